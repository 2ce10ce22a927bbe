"""The page between dropping files and running."""

from playwright.sync_api import expect

from heatrel.store.runs import open_run
from helpers import assert_whole_town, needs_reference_data, write
from reference_data import DATA


@needs_reference_data
def test_a_small_towns_four_workbooks_go_from_upload_to_a_right_result_in_four_clicks(browser, start_app, tmp_path):
    files = sorted((DATA.parent / "cases/intake/whole_town/inbox").iterdir())
    page = browser.new_page(locale="ru-RU")
    page.goto(start_app())
    page.fill("[name=name]", "город")
    page.get_by_text("Начать со своих файлов").click()
    page.set_input_files("#upload", files)
    expect(page.locator("#need-length")).to_contain_text("26,703 км", timeout=60_000)
    expect(page.locator(".question")).to_have_count(0)
    page.get_by_text("подтвердить и рассчитать").click()
    page.wait_for_selector("#map-legend li", timeout=120_000)
    expect(page.locator("main")).not_to_contain_text("неподтверждённые")
    assert_whole_town(open_run(tmp_path / "город"))
    assert [(tmp_path / "город/inbox" / each.name).read_bytes() for each in files] == [
        each.read_bytes() for each in files
    ]


def test_any_need_takes_any_column_unit_word_or_place_and_the_totals_follow(browser, start_app, tmp_path):
    write(
        tmp_path,
        pipes="Начало;Конец;Длина, м;Zorp;Возраст\nS;ТК-1;400;6;30\nТК-1;ТК-2;600;8;10\n",
        consumers="consumer_id,node\nA,ТК-2\n",
        повреждения="Дата;Место;Период;Zork\n15.01.2024;у бани;зима;A\n15.06.2024;ТК-1 – ТК-2;опрессовка;A\n15.07.2024;S – ТК-1;лето;B\n",
    )
    page = browser.new_page(locale="en-US")
    page.set_default_timeout(60_000)
    page.goto(start_app(tmp_path))

    def choose(need, field, value, total):
        with page.expect_navigation():
            page.locator(f"#need-{need} {field}").first.select_option(value)
        expect(page.locator(f"#need-{need} .total")).to_contain_text(total)

    choose("length", "[name=unit]", "ft", "0.305 km")
    choose("length", "[name=length_of]", "both_pipes", "0.152 km")
    page.fill("[name=ages_counted_in]", "2020")
    page.locator("#need-laying_year button").click()
    expect(page.locator("#need-laying_year .total")).to_contain_text("from 1990 to 2010", timeout=60_000)
    page.locator("#need-diameter [name=header]").select_option("Zorp")
    page.get_by_label("it is in inches").check()
    page.get_by_text("Answer", exact=True).click()
    expect(page.locator("#need-diameter .total")).to_contain_text("From 152 to 203 mm", timeout=60_000)
    choose("failure_kind", ".word:has-text('лето') select", "planned", "1 failures; 1 pressure tests; 1 planned")
    page.fill("#need-failure_place [name=target-1]", "S – ТК-1")
    page.locator("#need-failure_place button").click()
    expect(page.locator("#need-failure_place .total")).to_contain_text("1 failures on their segment", timeout=60_000)
    page.locator("#need-sources button").click()
    expect(page.locator("#need-sources .total")).to_contain_text("reach 1 of 1", timeout=60_000)
    choose("failure_kind", "select[name=header]", "", "3 failures")
    page.locator("summary", has_text="повреждения.csv").click()
    page.locator(".keep").get_by_label("B", exact=True).uncheck()
    page.locator(".keep button").click()
    expect(page.locator("#need-failure_kind .total")).to_contain_text("2 failures", timeout=60_000)
