"""Propose, confirm, pin: what is shown, what is written, and what holds a run afterwards."""

import tomllib

import docx
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from heatrel.jobs import editing
from heatrel.jobs.check import check
from heatrel.jobs.confirm import confirm
from heatrel.jobs.fleet import run_one
from helpers import AS_OF, checked, write, xlsx

PIPES = "Начало участка;Конец участка;Длина, м;Год прокладки;Zorp\nКотельная;ТК-1;400;1990;6\nТК-1;ТК-2;600;1995;8\n"
HEADER = "Дата;Место повреждения;Когда выявлено\n"
SEASON = '[season]\nstart = "09-15"\nend = "05-15"\n'


def journal(year, last_word="в работе"):
    words = ["в работе", "в работе", "опрессовка", last_word]
    return HEADER + "".join(f"15.{3 * n + 1:02}.{year};от тк 1 до тк 2;{word}\n" for n, word in enumerate(words))


@pytest.fixture
def utility(tmp_path):
    return write(
        tmp_path,
        "# Our own note\n[report]\ntitle = 'Town'  # and another\n",
        pipes=PIPES,
        journal2023=journal(2023),
        journal2024=journal(2024),
        sources="source_id,node\nBoiler,Котельная\n",
        consumers="Адрес;Камера;Отопление, Гкал/ч;Назначение\nул. Мира, 1;ТК-2;0,5;больница\nул. Мира, 2;ТК-1;0,25;школа\n",
    )


def readings(workspace):
    return check(workspace, AS_OF, "en").readings_table.drop_duplicates("need").set_index("need")


def test_each_need_says_where_it_was_met_or_what_was_assumed(utility):
    table = readings(utility)
    assert table.loc["length", ["file", "header", "basis"]].tolist() == ["pipes.csv", "Длина, м", "guessed"]
    assert table["text"]["length"] == "1.000 km of route in 2 segments. Read as length: 400 m; 600 m."
    assert table["basis"]["sources"] == "exact" and "reach 2 of 2 consumers" in table["text"]["sources"]
    assert table["basis"]["diameter"] == "assumed" and table["text"]["diameter"].endswith("may hold it: «Zorp».")
    assert "0.750 Gcal/h" in table["text"]["load"] and "First: 1; second: 1" in table["text"]["category"]
    assert "6 failures; 2 pressure tests" in table["text"]["failure_kind"]


def test_confirming_keeps_comments_writes_one_block_for_a_layout_and_is_repeatable(utility):
    confirm(utility, AS_OF)
    written = (utility / "heatrel.toml").read_text(encoding="utf-8")
    assert written.startswith("# Our own note\n[report]\ntitle = 'Town'  # and another\n")
    (block,) = (each for each in tomllib.loads(written)["input"] if each["kind"] == "incidents")
    assert "files" not in block and block["columns"] == {"detected_at": "Дата", "place": "Место повреждения"}
    assert block["values"] == {"Когда выявлено": {"в работе": "failure", "опрессовка": "pressure_test"}}
    assert "guessed" not in set(readings(utility)["basis"])

    annotated = written.replace('length_m = "Длина, м"', 'length_m = "Длина, м"  # measured in 2020')
    confirm(write(utility, annotated), AS_OF)
    assert annotated != written and (utility / "heatrel.toml").read_text(encoding="utf-8") == annotated


def test_every_output_says_that_guesses_are_unconfirmed_until_they_are(utility, cli):
    ran = cli("run", utility, "--as-of", AS_OF)
    assert ran.code == 0 and ran.out.count("unconfirmed guess") == 1
    for command in (
        ["run", "--as-of", AS_OF],
        ["show", "consumers"],
        ["path", "ул. Мира, 1"],
        ["outage", "ТК-1 – ТК-2"],
    ):
        assert "unconfirmed guess" in cli(command[0], utility, *command[1:]).err, command
    assert "unconfirmed guess" in run_one(utility, AS_OF)["message"]
    for form in ("docx", "xlsx"):
        assert cli("export", utility, "--format", form, "--output", utility / f"out.{form}").code == 0
    assert any("unconfirmed guess" in each.text for each in docx.Document(utility / "out.docx").paragraphs)
    first_sheet = openpyxl.load_workbook(utility / "out.xlsx").worksheets[0]
    assert any("unconfirmed guess" in str(cell) for row in first_sheet.values for cell in row)
    assert "unconfirmed guess" in next(utility.glob("runs/*/report.html")).read_text(encoding="utf-8")
    assert (
        b'"unconfirmed_guesses": 0' not in pq.read_schema(utility / "published/parameters.parquet").metadata[b"heatrel"]
    )

    before = cli("show", utility, "consumers", "--format", "csv").table
    assert cli("confirm", utility).code == 0
    ran = cli("run", utility, "--as-of", AS_OF)
    after = cli("show", utility, "consumers", "--format", "csv")
    assert ran.code == 0 and "unconfirmed" not in ran.out + ran.err + after.err
    pd.testing.assert_frame_equal(before, after.table)


@pytest.mark.parametrize("command", ["backtest", "close-season"])
def test_the_studies_of_the_records_say_so_too(utility, cli, command):
    write(utility, SEASON, **{f"journal{year}": journal(year) for year in (2020, 2021, 2022, 2025)})
    assert "unconfirmed guess" in cli(command, utility, "--as-of", AS_OF).err


@pytest.mark.parametrize(
    ("new_file", "reason"),
    [
        ({"journal2025": journal(2025)}, None),
        ({"journal2025": journal(2025, "при ГИ")}, "journal2025.csv has new words, «при ГИ», in 'Когда выявлено'"),
        ({"journal2025": journal(2025, "обход")}, "new words, «обход»"),
        ({"journal2025": journal(2025).replace("Дата", "Дата обнаружения")}, "journal2025.csv has a layout"),
        (
            {"more": "segment_id,length_km,Zork\nX,0.01,A\n"},
            "more.csv has a layout or a unit that is not confirmed: 'Zork'",
        ),
    ],
)
def test_in_a_confirmed_workspace_only_something_new_holds_the_run(utility, cli, no_report, new_file, reason):
    confirm(utility, AS_OF)
    ran = cli("run", write(utility, **new_file), "--as-of", AS_OF)
    assert ran.code == (3 if reason else 0) and (utility / "published").exists() == (not reason)
    if reason:
        assert reason in ran.err
        confirm(utility, AS_OF)
        assert "guessed" not in set(check(utility, AS_OF, "en").readings_table["basis"])


def test_confirming_adds_to_an_answer_that_was_pasted_as_an_inline_table(utility):
    timed = journal(2023).replace("\n", ";2\n").replace("выявлено;2", "выявлено;Простой, ч")
    write(utility, journal2023=timed, journal2024=timed.replace("2023", "2024"))
    answer = 'headers = ["Дата", "Место повреждения", "Когда выявлено", "Простой, ч"]\nvalues = { "Когда выявлено" = { "опрессовка" = "planned" } }'
    confirm(write(utility, f"[[input]]\n{answer}    # our answer\n"), AS_OF)
    assert "guessed" not in set(check(utility, AS_OF, "en").readings_table["basis"])
    assert "0 pressure tests; 2 planned" in readings(utility)["text"]["failure_kind"]
    assert "# our answer" in (utility / "heatrel.toml").read_text(encoding="utf-8")


def test_comments_stay_where_they_were_and_so_do_windows_line_ends(utility):
    own = '[[input]]\r\nfiles = "*.pdf"\r\nkind = "ignore"\r\n\r\n# Our season\r\n[season]\r\nhours = 5000\r\n'
    (utility / "heatrel.toml").write_bytes(own.encode())
    confirm(utility, AS_OF)
    written = (utility / "heatrel.toml").read_bytes().decode()
    assert "# Our season\r\n[season]" in written and written.count("\n") == written.count("\r\n") > 30


def test_what_depends_on_a_title_or_on_the_rows_is_not_pinned_to_the_layout(tmp_path):
    def log(year):
        return "Адрес;Отключено;Включено\n" + "".join(
            f"Мира {n};1{n}.03.{year} 10:00;1{n}.03.{year} 1{n}:30\n" for n in range(4)
        )

    pipes = "Участок;Длина, м\n{};400\n"
    days = pd.DataFrame({"incident_id": range(4), "detected_at": pd.date_range("2023-03-10", periods=4)})
    write(tmp_path, a="Сети в однотрубном исчислении\n" + pipes.format("a"), journal=days, log2023=log(2023))
    confirm(tmp_path, AS_OF)
    table = readings(write(tmp_path, b=pipes.format("b"), log2024=log(2024)))
    assert table["text"]["length"].startswith("0.600 km") and table["text"]["failure_date"].startswith("8 records")


def test_lengths_that_cannot_be_in_the_confirmed_unit_are_asked_about_for_that_file(tmp_path):
    confirm(write(tmp_path, a="Участок;Длина\na;400\nb;600\n"), AS_OF)
    (question,) = check(write(tmp_path, b="Участок;Длина\nc;0,4\nd;0,6\n"), AS_OF, "en").errors
    editing.apply_answer(tmp_path, "input", question.target | question.choices[1].settings)
    assert readings(tmp_path)["text"]["length"].startswith("2.000 km")


def test_a_new_word_among_the_rows_that_keep_leaves_out_is_a_guess(tmp_path):
    rows = "incident_id,detected_at,Ресурс\n1,2024-01-10,тепло\n2,2024-02-10,ХВС\n"
    confirm(write(tmp_path, '[[input]]\nfiles = "*"\nkeep = { "Ресурс" = ["тепло"] }', journal=rows), AS_OF)
    assert "guessed" not in set(readings(tmp_path)["basis"])
    assert "New: «ТС»" in readings(write(tmp_path, journal=rows + "3,2024-03-10,ТС\n"))["text"]["failure_kind"]
    confirm(tmp_path, AS_OF)
    assert "guessed" not in set(readings(tmp_path)["basis"])


def test_a_confirmed_layout_is_guessed_at_no_more(tmp_path):
    block = '[[input]]\nheaders = ["Участок", "Длина", "Ду"]\nkind = "segments"\ncolumns = { segment_id = "Участок", length_km = "Длина" }\n'
    files = {"pipes": "Ду;Участок;длина\n200;a;12\n"}
    assert checked(write(tmp_path, block, **files))["marts"].failure_records.pipes["diameter_m"].item() == 0.2
    pipes = checked(write(tmp_path, block + "confirmed = true", **files))["marts"].failure_records.pipes
    assert pipes["length_km"].item() == 12 and pipes["diameter_m"].isna().all()


def test_a_question_is_asked_once_for_all_sheets_and_files_of_a_layout(tmp_path):
    def sheet(name):
        return [["Участок", "Длина"], [f"{name}1", 3], [f"{name}2", 6]]

    write(tmp_path, **{"a.xlsx": xlsx(north=sheet("n"), south=sheet("s")), "b.xlsx": xlsx(east=sheet("e"))})
    (question,) = check(tmp_path, AS_OF, "en").errors
    editing.apply_answer(tmp_path, "input", question.target | question.choices[1].settings)
    write(tmp_path, **{"next_year.xlsx": xlsx(west=sheet("w"))})
    assert readings(tmp_path)["text"]["length"].startswith("36.000 km")


def test_tables_of_one_layout_that_were_read_differently_are_pinned_apart(tmp_path):
    write(tmp_path, mains="Участок;Длина\na;0,4\nb;0,6\n", services="Участок;Длина\nc;40\nd;60\n")
    confirm(tmp_path, AS_OF)
    blocks = tomllib.loads((tmp_path / "heatrel.toml").read_text(encoding="utf-8"))["input"]
    assert [(block["files"], *block["columns"]) for block in blocks] == [
        ("mains.csv", "segment_id", "length_km"),
        ("services.csv", "segment_id", "length_m"),
    ]
    assert readings(tmp_path)["text"]["length"].startswith("1.100 km")


def test_nothing_is_confirmed_while_a_question_is_open(tmp_path, cli):
    refused = cli("confirm", write(tmp_path, pipes="Участок;Длина\na;3\nb;6\n"))
    assert refused.code == 2 and "metres or kilometres" in refused.err and not (tmp_path / "heatrel.toml").exists()


def test_a_mostly_rejected_table_is_asked_about_as_a_reading(tmp_path, cli):
    days = pd.date_range("2020-01-15", periods=12, freq="MS")
    rows = pd.DataFrame({"incident_id": range(12), "Дата": "см. акт", "Zork": days.strftime("%Y-%m-%d")})
    asked = cli("check", write(tmp_path, journal=rows))
    assert asked.code == 2 and 'columns = { detected_at = "Zork" }' in asked.err
