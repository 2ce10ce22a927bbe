import base64
import re
from html import unescape

import docx
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import heatrel
from heatrel.core.locale import label
from heatrel.network.supply.network_model import network_model_of
from heatrel.report.html import render_html
from heatrel.store.runs import Run
from helpers import AS_OF, Tables, found, parameter, results, write, yearly

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$", "{{x}}", "[red]", "a'; drop table run; --"]


@pytest.mark.parametrize("lang", ["en", "ru"])
@pytest.mark.parametrize("example", ["nizhnevartovsk", "town"])
def test_the_report_in_a_browser(browser, request, tmp_path, example, lang):
    run, path, troubles = request.getfixturevalue(example), tmp_path / "report.html", []
    path.write_text(
        render_html(run.path.parents[1], run, network_model_of(run, run.settings), None, lang), encoding="utf-8"
    )
    page = browser.new_page(viewport={"width": 375, "height": 700}, offline=True)
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda sent: sent.url.startswith(("data:", path.as_uri())) or troubles.append(sent.url))
    page.goto(path.as_uri())
    assert troubles == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (
        page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length")
        == {"town": 7, "nizhnevartovsk": 3}[example]
    )

    def cells(table):
        return page.eval_on_selector_all(
            f"#table-{table} tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )

    def value(cell):
        assert ("." if lang == "ru" else ",") not in cell
        return float(cell.replace(",", "."))

    rate, stored = parameter(run, "failure", "exponential", "lambda0"), results(run, "calibrated")
    assert [value(cell) for cell in cells("headline")[0][1:4]] == approx(
        [rate.estimate, rate.lower, rate.upper], abs=5e-4
    )
    assert re.search(r"(\d+) (?:of|из) (\d+)", page.inner_text("#answer p")).groups() == (
        str((~stored["meets_norm"]).sum()),
        str(len(stored)),
    )
    assert len(cells("worst_consumers")) >= 12
    for row in cells("worst_consumers"):
        assert label(lang, "verdict", stored["verdict"][row[0]]) in row
        numbers = [cell for cell in row[1:] if re.fullmatch(r"\d[.,]\d{4}", cell)]
        expected = [
            *stored.loc[row[0], ["p_no_failure", "p_lower", "p_upper", "p_no_undercooling"]],
            results(run, "rd7")["p_no_failure"][row[0]],
        ]
        assert [value(cell) for cell in numbers[:5]] == approx(expected, abs=5.1e-5)
    assert ("synthetic" in page.title() or "синтетические" in page.title()) == (example == "town")


def test_a_section_without_data_names_the_file_that_would_fill_it(nizhnevartovsk):
    assert "No data. A recoveries file" in (nizhnevartovsk.path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("lang", ["en", "ru"])
@pytest.mark.parametrize("example", ["nizhnevartovsk", "town"])
def test_exported_paths_put_back_give_the_same_result(cli, request, tmp_path, example, lang):
    run = request.getfixturevalue(example)
    assert cli("export", run.path.parents[1], "--lang", lang, "--output", tmp_path / "inbox/chapter.xlsx").code == 0
    again = Tables(tmp_path)
    assert len(results(again, "rd7")) == {"town": 30, "nizhnevartovsk": 12}[example]
    for method in ("rd7", "order212"):
        ours = results(again, method)[["p_no_failure", "availability"]]
        pd.testing.assert_frame_equal(ours, results(run, method).loc[ours.index, ours.columns], rtol=1e-12)
    assert (
        again["rejected"].empty
        and found(again, "printed_result_mismatch").empty
        and found(again, "printed_path_mismatch").empty
    )


def test_the_workbook_holds_numbers_and_the_document_russian_terms(cli, town, tmp_path):
    for form in ("xlsx", "docx"):
        cli(
            "export",
            town.path.parents[1],
            "--format",
            form,
            "--lang",
            "ru",
            "--paths",
            "2",
            "--output",
            tmp_path / f"c.{form}",
        )
    book = openpyxl.load_workbook(tmp_path / "c.xlsx")
    first = next(book["Готовность"].iter_rows(min_row=4, max_col=6))
    assert (first[-1].value, first[-1].number_format) == (
        approx(results(town, "calibrated")["availability"][first[0].value]),
        "0.000000",
    )
    counted = sum(
        row[6]
        for row in book["Отказы"].iter_rows(values_only=True)
        if isinstance(row[6], int) and row[:2] == ("все сети", "испытания")
    )
    assert counted == len(town["incidents"].query("kind == 'pressure_test' and detected_at >= '2025'"))
    document = docx.Document(tmp_path / "c.docx")
    words = " ".join(paragraph.text for paragraph in document.paragraphs).lower()
    assert all(
        term in words
        for term in (
            "интенсивность отказов",
            "вероятность безотказной работы",
            "коэффициент готовности",
            "недоотпуск",
            "синтетические",
        )
    )
    assert re.fullmatch(r"0,\d\d", document.tables[0].cell(1, 1).text)


def test_users_text_stays_text_everywhere(cli, tmp_path, browser):
    paths = pd.DataFrame(
        {"consumer_id": NAMES, "position": 1, "from_node": NAMES, "length_km": [6, 5, 4, 3, 2, 1], "installed": 1990}
    )
    run = Run(heatrel.run(write(tmp_path, paths=paths, yearly=yearly(50, 60)), AS_OF).path)
    page = (run.path / "report.html").read_text(encoding="utf-8")
    drawn = "".join(base64.b64decode(each).decode() for each in re.findall(r"base64,([^\"]+)", page))
    assert NAMES[0] not in page + drawn and all(f"to {name}"[:20] in unescape(drawn) for name in NAMES[:4])
    tab = browser.new_page()
    tab.goto((run.path / "report.html").as_uri())
    for name in NAMES:
        tab.fill("#map-search", name)
        tab.press("#map-search", "Enter")
        assert tab.text_content("#map-card h3") == name
    for form in ("xlsx", "docx"):
        cli("export", tmp_path, "--format", form, "--output", tmp_path / f"c.{form}")
    in_book = {
        cell.value
        for sheet in openpyxl.load_workbook(tmp_path / "c.xlsx")
        for row in sheet
        for cell in row
        if cell.data_type == "s"
    }
    in_document = {cell.text for table in docx.Document(tmp_path / "c.docx").tables for cell in table._cells}
    for name in NAMES:
        assert (
            name in unescape(page)
            and name in in_book
            and name in in_document
            and name in cli("show", tmp_path, "consumers").out
        )


def test_a_second_run_shows_the_last_one_and_the_history(tmp_path):
    heatrel.run(write(tmp_path, yearly=yearly(50, 60)), AS_OF)
    page = (heatrel.run(write(tmp_path, yearly=yearly(50, 60, 76)), "2026-07-02").path / "report.html").read_text(
        encoding="utf-8"
    )
    assert re.search(r"0\.620</td>.*0\.550</td>", page) and 'alt="Parameter history"' in page
