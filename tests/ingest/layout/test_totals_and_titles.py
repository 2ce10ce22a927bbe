"""Totals and titles are told from pipes."""

import pytest

from helpers import parsed_tables, read, xlsx


@pytest.mark.parametrize("second_header", ["№ участка;Длина, м\n", ""])
@pytest.mark.parametrize(
    "names", [("1-1", "1-2"), ("от ТЭЦ-1 до ул. Мира, 5", "от ТЭЦ-1 до школы"), ("ТЭЦ-1 – ул. Мира", "ТЭЦ-1 – школа")]
)
def test_stacked_paths_stay_apart(names, second_header):
    text = f"Расчетный путь {names[0]}\n№ участка;Длина, м\n1;100\n2;250\nРасчетный путь {names[1]}\n{second_header}3;400\n"
    assert [(piece.rows["consumer_id"][0], len(piece.rows)) for piece in parsed_tables(text)] == [
        (names[0], 2),
        (names[1], 1),
    ]


@pytest.mark.parametrize("last", ["Общий итог;700", "По котельной №1;700", "Итого;700\nв т.ч. надземная;300"])
def test_a_total_is_no_pipe(last):
    assert len(read(f"Участок;Длина, м\nУч 1;100\nУч 2;250\nУч 3;350\n{last}\n").rows) == 3


def test_a_pipe_as_long_as_those_above_it_is_no_total():
    assert len(read("Участок;Длина, м\nУч 1;100\nУч 2;100\nУч 3;100\nУч 4;300\n").rows) == 4


def test_a_merged_heading_over_both_ends():
    rows = [["Участок", None, "Длина, м"], ["начало", "конец", None], ["ТК1", "ТК2", 50], ["ТК1", "ТК3", 70]]
    assert read(xlsx(["A1:B1", "C1:C2"], s=rows), "t.xlsx").rows["to_node"].tolist() == ["ТК2", "ТК3"]


def test_units_may_change_under_a_repeated_header():
    text = "Участок;Длина\n;м\na;100\nУчасток;Длина\n;км\nb;0,3\n"
    assert [piece.rows["length_km"].item() for piece in parsed_tables(text)] == [0.1, 0.3]


def test_paths_titled_below_one_header():
    text = "Длина, м;Диаметр, мм\nРасчетный путь 1\n100;200\nРасчетный путь 2\n300;200\n"
    assert [piece.rows["consumer_id"].item() for piece in parsed_tables(text)] == ["1", "2"]
