"""The whole workflow of a new user, from upload to the chapter, in a browser and in Russian."""

import shutil

import docx
import pandas as pd
from playwright.sync_api import expect

from helpers import ROOT

HEADERS = {
    "segment_id": "Номер участка",
    "from_node": "Начало участка",
    "to_node": "Конец участка",
    "length_km": "Длина, км",
    "diameter_m": "Диаметр, м",
    "installed": "Г/п",
    "laying": "Способ прокладки",
    "network": "Вид сети",
    "incident_id": "Номер повреждения",
    "detected_at": "Дата обнаружения",
    "kind": "Вид события",
    "started_at": "Начало отключения",
    "restored_at": "Дата восстановления",
    "consumer_id": "Потребитель",
    "node": "Узел",
    "name": "Наименование",
    "load_gcal_h": "Средняя нагрузка, Гкал/ч",
    "category": "Категория",
    "source_id": "Источник",
    "date": "Дата",
    "temperature_c": "Температура воздуха",
}
BOOKS = {
    "segments": "участки",
    "incidents": "повреждения",
    "recoveries": "ремонты",
    "consumers": "потребители",
    "sources": "источники",
    "weather": "погода",
    "valves": "задвижки",
    "nodes": "узлы",
}


def russian_workbooks(folder):
    files = sorted((ROOT / "data/town/inbox").rglob("*.csv"))
    for kind, name in BOOKS.items():
        table = pd.concat([pd.read_csv(path) for path in files if kind in path.name])
        table.rename(columns=HEADERS).to_excel(folder / f"{name}.xlsx", index=False)
    return sorted(folder.glob("*.xlsx"))


def test_from_an_empty_workspace_to_the_chapter(browser, start_app, tmp_path, cli):
    address, troubles = start_app(), []
    page = browser.new_page(locale="ru-RU")
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda sent: sent.url.startswith(address.partition("?")[0]) or troubles.append(sent.url))
    page.goto(address)
    page.fill("[name=name]", "город")
    page.get_by_text("Начать со своих файлов").click()
    page.set_input_files("#upload", russian_workbooks(tmp_path))
    expect(page.locator(".question")).to_contain_text("Г/п", timeout=60_000)
    page.get_by_label("да, это он").check()
    page.get_by_text("Ответить").click()
    expect(page.locator("#totals")).to_contain_text("1200 участков")
    page.get_by_text("метод и название").click()
    page.fill("[name=title]", "Город <b>")
    page.get_by_text("Сохранить и продолжить").click()
    page.click("#start-run")
    page.wait_for_selector("#stages")
    page.reload()
    page.wait_for_selector("#map-legend li", timeout=120_000)

    again = shutil.copytree(tmp_path / "город/inbox", tmp_path / "again/inbox").parent
    shutil.copy(tmp_path / "город/heatrel.toml", again)
    assert cli("run", again).code == 0
    counts = (
        cli("show", again, "consumers", "--format", "csv")
        .table.query("method == 'calibrated'")["verdict"]
        .value_counts()
    )
    assert page.locator(".counts strong").all_inner_texts() == [
        str(counts[name]) for name in ("misses", "unproven", "meets")
    ]
    segment = cli("show", again, "ranking", "--format", "csv").table["segment_id"][0]
    page.fill("#outage [name=outdoor]", "-20,5")
    page.fill("#map-search", segment)
    page.press("#map-search", "Enter")
    cold = cli("outage", again, segment, "--outdoor", "-20.5", "--format", "csv").table
    expect(page.locator("#table-outage td:last-child").first).to_have_text(
        f"{cold['hours_to_limit'][0]:.1f}".replace(".", ",")
    )
    expect(page.locator("#table-outage tbody tr")).to_have_count(len(cold))
    page.get_by_text("Добавить и проверить").click()
    expect(page.locator("#changes li")).to_have_text(f"Замена участка: {segment}", timeout=30_000)
    page.fill("#plan [name=budget_km]", "1")
    page.press("#plan [name=budget_km]", "Enter")
    planned = cli("plan", again, "--budget-km", "1", "--format", "csv").table
    expect(page.locator("#table-plan tbody tr")).to_have_count(len(planned), timeout=30_000)
    with page.expect_download(timeout=60_000) as download:
        page.click("#chapter")
    words = " ".join(paragraph.text for paragraph in docx.Document(download.value.path()).paragraphs)
    assert "Город <b>" in words and f"не выполнен у {counts['misses']}, не доказан у {counts['unproven']}" in words
    assert f"{planned['length_km'].sum():.3f}".replace(".", ",") + " км" in words and troubles == []
