"""What the values decide, what is asked, and that an answer as printed gives the right number."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel import InputError
from heatrel.core.questions import Question
from helpers import ONE_PIPE, Tables, checked, found, mean_rate, read, regular_journal, results, write

LIVES = [5, 9, 14, 22, 30, 30]


def answered(content, choice):
    """Read the table with the settings block that its question prints, and one of the answers uncommented."""
    with pytest.raises(Question) as asked:
        read(content)
    lines = str(asked.value)[str(asked.value).index("[[input]]") :].splitlines()
    with pytest.raises(InputError):  # as printed, the block decides nothing
        read(content, settings="\n".join(lines))
    return read(content, settings="\n".join(line.removeprefix("# ") if choice in line else line for line in lines))


@pytest.mark.parametrize(
    ("header", "failure", "survivor"),
    [
        ("censored", 0, 1),
        ("suspended", "no", "yes"),
        ("status", 1, 0),
        ("Zork", "F", "S"),
        ("Состояние", "отказ", "в работе"),
        ("Цензурировано", "нет", "да"),
        ("censoring", "failed", "right"),
    ],
)
def test_survivors_are_told_from_failures(header, failure, survivor):
    table = pd.DataFrame({"duration": LIVES, header: [failure] * 4 + [survivor] * 2})
    assert read(table.to_csv(index=False)).rows["failed"].tolist() == list("111100")


@pytest.mark.parametrize(("header", "failure", "survivor"), [("status", 2, 1), ("Zork", 1, 0), ("mark", "A", "B")])
def test_a_two_valued_column_among_lifetimes_is_asked_about(header, failure, survivor, cli, tmp_path):
    content = pd.DataFrame({"duration": LIVES, header: [failure] * 4 + [survivor] * 2}).to_csv(index=False)
    assert answered(content, f"«{failure}» marks").rows["failed"].tolist() == list("111100")
    (file := tmp_path / "lives.csv").write_text(content)
    asked = cli("fit", file)
    assert asked.code == 2 and f'--failed "{header}={failure}"' in asked.err and "[[input]]" not in asked.err
    assert cli("fit", file, "--failed", f"{header}={failure}", "--format", "csv").table["n_events"][0] == 4


def test_a_class_of_rows_that_comes_only_in_summer_is_asked_about():
    days = [f"2020-{month:02}-03" for month in range(1, 13)] + [f"2020-07-{day}" for day in range(10, 22)]
    content = regular_journal(days).assign(Zork=["A"] * 12 + ["B"] * 12).to_csv(index=False)
    assert answered(content, "pressure tests").rows["kind"].tolist() == ["failure"] * 12 + ["pressure_test"] * 12
    assert answered(content, "all rows are failures").rows["kind"].isna().all()


def test_an_answer_keeps_the_unit_of_the_header():
    assert answered("segment_id,installed,Zork (m)\na,1990,120\nb,1991,80\n", "Zork").rows["length_km"].tolist() == [
        0.12,
        0.08,
    ]
    assert answered("segment_id,length_m,Zork\na,120,1990\nb,80,1991\n", "yes, it is").rows[
        "installed"
    ].dt.year.tolist() == [1990, 1991]
    mapped = '[[input]]\nfiles = "*"\ncolumns = { temperature_c = "air (°F)" }'
    assert read("date,air (°F)\n2020-01-01,14\n", settings=mapped).rows["temperature_c"].item() == approx(-10)


@pytest.mark.parametrize(
    ("cell", "year"),
    [("до 1990", 1989), ("1985/2012", 1985), ("2012, 1985 гг.", 1985), ("после 2003", 2004), ("1980-е", 1980)],
)
def test_a_vague_year_is_read_cautiously_and_said(cell, year):
    piece = read(f"Участок;Длина, м;Год прокладки\na;100;{cell}\n")
    assert piece.rows["installed"].dt.year.item() == year and [each.code for each in piece.findings] == ["vague_year"]


def test_ages_count_from_the_stated_year():
    piece = read("segment_id,length_m,age\na,100,12\n", settings='[[input]]\nfiles = "*"\nages_counted_in = 2020')
    assert piece.rows["installed"].item() == pd.Timestamp("2008-07-01")


def test_minima_and_maxima_with_flags_are_weather():
    piece = read("Date,Max Temp (°C),Max Temp Flag,Min Temp (°C),Min Temp Flag\n2020-01-01,-2,E,-10,\n")
    assert (piece.kind, piece.rows["temperature_c"].item()) == ("weather", -6)


def test_zulu_tables_by_their_russian_captions(tmp_path):
    run = Tables(
        write(
            tmp_path,
            a="Sys;Номер источника;Наименование начала участка;Наименование конца участка;Длина участка, м;Внутренний диаметр подающего трубопровода, м\n2;1;Котельная;ТК-1;700;0,2\n4;1;ТК-1;Дом А;300;0,1\n",
            b="Sys;Наименование предприятия;Наименование источника;Номер источника;Геодезическая отметка, м\n1;МУП;Котельная;1;100\n",
            c="Sys;Адрес узла ввода;Наименование узла;Номер источника;Расчетная нагрузка на отопление, Гкал/ч\n5;ул. Мира, 1;Дом А;1;0,5\n",
        )
    )
    assert results(run, "rd7")["path_km"].tolist() == [1] and run["buildings"]["design_load_gcal_h"].item() == 0.5


def test_a_segment_with_no_length_cuts_nobody_off(tmp_path):
    segments = "segment_id,from_node,to_node,length_m\na,S,A,100\nb,A,B,\nc,B,C,300\n"
    run = Tables(
        write(tmp_path, segments=segments, sources="source_id,node\nS,S\n", consumers="consumer_id,node\nHouse,C\n")
    )
    assert results(run, "rd7")["path_km"].item() == approx(0.6) and found(run, "no_length")["row"].item() == 3


def test_years_for_dates_lose_no_half_year(tmp_path):
    journal = regular_journal(np.repeat([2021, 2022, 2023], 100))
    assert mean_rate(Tables(write(tmp_path, segments="segment_id,length_km\nA,50\n", journal=journal))) == approx(2)


def test_an_outage_log_beside_the_journal_adds_no_failures(tmp_path):
    days = pd.date_range("2021-01-05 08:00", periods=30, freq="36D")
    log = pd.DataFrame(
        {"detected_at": days, "started_at": days, "restored_at": days + pd.to_timedelta(range(1, 31), "h")}
    )
    used = checked(write(tmp_path, journal=regular_journal(days), log=log))["inputs"].groupby("kind")["rows_used"].sum()
    assert used.to_dict() == {"incidents": 30, "recoveries": 30}


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"segments": pd.DataFrame({"segment_id": range(12), "length_km": 150})}, "1800 km"),
        ({"journal": regular_journal(["soon"] * 11 + ["2020-01-01"]), "paths": ONE_PIPE}, "11 of its 12 rows"),
        ({"log": pd.DataFrame({"incident_id": range(12), "duration_hours": range(2994, 3006)})}, "3000 hours"),
    ],
)
def test_an_absurd_total_stops_the_run_until_it_is_accepted(tmp_path, cli, files, said):
    for command in ("check", "run"):
        result = cli(command, write(tmp_path, **files))
        assert result.code == 2 and said in result.err
    assert cli("check", write(tmp_path, "[records]\naccept_implausible = true")).code == 0


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp932", "管の番号,長さ,布設された年,ダクタイル鋳鉄"), ("cp949", "관로번호,길이,매설연도,재질,지역난방 배관")],
)
def test_an_unknown_code_page_is_refused_and_a_stated_one_is_read(encoding, words):
    content = f"segment_id;length_m;material\na;100;{words}\n".encode(encoding)
    assert answered(content, encoding).rows["material"].item() == words


def test_a_segment_and_a_date_are_failures_only_if_something_says_so():
    assert read("Участок;Дата\na;15.01.2020\n", "повреждения.csv").kind == "incidents"
    with pytest.raises(Question, match="kind of table"):
        read("Участок;Дата\na;15.01.2020\n", "осмотры.csv")


def test_among_a_databases_many_fields_a_weak_likeness_only_warns(tmp_path):
    fields = {f"Zork_{letter}": [1, 2, 2] for letter in "abcdefghij"}
    run = checked(
        write(
            tmp_path,
            consumers=pd.DataFrame({"consumer_id": list("ABC"), **fields}),
            sources="source_id,node,Zork\nS,a,4\nT,b,7\n",
        )
    )
    assert "'Zork_a' is not used, though its values could be category" in found(run, "column_unused")["message"].item()
