"""Merged cells, years across, and tables one below another."""

from heatrel.core.settings import Settings
from heatrel.ingest.reading import read_file
from helpers import read, xlsx


def test_merged_two_row_headers_and_merged_cells_in_the_body():
    rows = [
        ["Участок", "Камера", None, "Длина,", "Год прокладки"],
        [None, "начальная", "конечная", "м", None],
        ["a", "1", "2", 50, 1990],
        ["b", "2", "3", 70, None],
    ]
    piece = read(xlsx(["A1:A2", "B1:C1", "E1:E2", "E3:E4"], s=rows), "t.xlsx")
    assert piece.rows[["segment_id", "from_node", "to_node", "length_km"]].to_numpy().tolist() == [
        ["a", "1", "2", 0.05],
        ["b", "2", "3", 0.07],
    ]
    assert piece.rows["installed"].dt.year.tolist() == [1990, 1990]


def test_years_across_and_stacked_tables():
    rows = read("Показатель;2021;2022\nКоличество повреждений;30;40\nПротяженность, км;100,5;101\n").rows
    assert (rows["year"].dt.year.tolist(), rows["failures"].tolist(), rows["length_km"].tolist()) == (
        [2021, 2022],
        [30, 40],
        [100.5, 101],
    )
    stacked = "Расчетный путь 1\nДлина, м;Диаметр, мм\n10;200\n20;100\n30;\n\nРасчетный путь 2\nДиаметр, мм;Длина, м\n300;40\n"
    parsed_tables = read_file("t.csv", stacked.encode(), Settings()).parsed_tables
    assert [(piece.rows["consumer_id"][0], piece.rows["length_km"].tolist()) for piece in parsed_tables] == [
        ("1", [0.01, 0.02]),
        ("2", [0.04]),
    ]
