"""Heat supply systems that each have a sheet, and number their chambers alike."""

import pytest
from pytest import approx

from helpers import Tables, checked, found, results, write, xlsx

HEADER = ["Начало участка", "Конец участка", "Длина, м"]


def network(first_m, source="Котельная"):
    return [HEADER, [source, "ТК-1", first_m], ["ТК-1", "ТК-2", first_m + 10]]


@pytest.mark.parametrize(
    ("sheets", "of_consumers", "sources"),
    [
        (["Кот. №1", "Кот. №2"], ["№1", "№2"], ["Котельная №1", "Котельная №2"]),
        (["Северная", "Южная"], ["Северная", "Южная"], ["Котельная «Северная»", "Котельная «Южная»"]),
        (["Кот. №1", "Кот. №2"], ["№1", "№2"], None),
        (["Северная", "Южная"], ["Северная", "Южная"], None),
    ],
)
def test_sheets_that_all_start_at_the_boiler_house_stay_apart(tmp_path, sheets, of_consumers, sources):
    files = {
        "сети.xlsx": xlsx(**{sheets[0]: network(100), sheets[1]: network(700)}),
        "consumers": f"consumer_id;Котельная;node\nA;{of_consumers[0]};ТК-2\nB;{of_consumers[1]};ТК-2\n",
    }
    files |= {"котельные": "Наименование котельной;Мощность, Гкал/ч\n" + ";5\n".join([*sources, ""])} if sources else {}
    run = Tables(write(tmp_path, None if sources else '[network]\nsources = ["Котельная"]', **files))
    assert results(run, "rd7")["path_km"].to_dict() == approx({"A": 0.21, "B": 1.41})
    assert set(run["buildings"]["route"]) == {"radial"} and run["rejected"].empty
    assert found(run, "networks_merged").empty


def test_two_outlets_of_one_boiler_house_keep_one_source(tmp_path):
    second = [HEADER, ["Котельная", "ТК-5", 50], ["ТК-5", "ТК-6", 60]]
    book = xlsx(**{"Вывод 1": network(100), "Вывод 2": second, "ГВС": network(100)})
    run = checked(write(tmp_path, '[network]\nsources = ["Котельная"]', **{"сети.xlsx": book}))
    assert run["marts"].inputs.tables["sources"]["source_id"].tolist() == ["Котельная"]
    assert found(run, "networks_merged").empty


def test_networks_that_cannot_be_told_apart_are_warned_of(tmp_path):
    run = checked(write(tmp_path, **{"сети.xlsx": xlsx(Лист1=network(100, "0"), Лист2=network(700, "0"))}))
    assert found(run, "networks_merged")["sheet"].item() == "Лист2"
    assert "сети.xlsx [Лист1]:2" in run["rejected"]["reason"].iloc[0]


def test_a_consumers_source_may_be_given_by_its_number(tmp_path):
    sources = "source_id;node\nКотельная №1;S1\nКотельная №2;S2\n"
    run = checked(write(tmp_path, sources=sources, consumers="consumer_id;source_id;node\nA;№2;T\nB;ТЭЦ;U\n"))
    assert run["marts"].inputs.tables["consumers"]["source_id"].tolist() == ["Котельная №2", "ТЭЦ"]
