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
    book = xlsx(**{"Вывод 1": network(100), "Вывод 2": second, "ГВС": network(102)})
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


def path_km_of(workspace, sheets, sources, consumer, settings=None):
    files = {"сети.xlsx": xlsx(**sheets), "consumers": f"consumer_id;source_id;node\n{consumer}\n"}
    run = Tables(write(workspace, settings, **files, **({"sources": sources} if sources else {})))
    return results(run, "rd7")["path_km"].to_dict()


def test_a_source_may_have_several_sheets(tmp_path):
    south = [HEADER, ["К2", "ТК-7", 50]]
    sheets = {"Кот. №1": network(100, "К1"), "Вывод на север": network(3000, "К2"), "Вывод на юг": south}
    sources = "source_id;node\nКотельная №1;К1\nКотельная №2;К2\n"
    assert path_km_of(tmp_path, sheets, sources, "B;Котельная №2;ТК-2") == approx({"B": 6.01})


def test_a_later_sheet_goes_to_the_source_that_it_names(tmp_path):
    sheets = {"Кот. №1": network(3000), "Кот. №2": network(50), "Кот. №1 квартальные": [HEADER, ["ТК-2", "ТК-7", 160]]}
    sources = "source_id;capacity_gcal_h\nКотельная №1;5\nКотельная №2;5\n"
    assert path_km_of(tmp_path, sheets, sources, "D;№1;ТК-7") == approx({"D": 6.17})


def test_consumers_tell_that_sheets_are_sources(tmp_path):
    south = [HEADER, ["Котельная", "ТК-1", 3000], ["ТК-1", "ТК-3", 3000], ["ТК-3", "ТК-2", 3000]]
    sheets = {"Северная": network(100), "Южная": south}
    found_km = path_km_of(tmp_path, sheets, None, "A;Северная;ТК-2\nB;Южная;ТК-2", '[network]\nsources = ["Котельная"]')
    assert found_km == approx({"A": 0.21, "B": 9})


@pytest.mark.parametrize("second_m", [1005, 2000])
def test_another_years_sheet_is_no_other_source(tmp_path, second_m):
    book = xlsx(**{"2023": network(1000), "2024": network(second_m)})
    run = checked(write(tmp_path, '[network]\nsources = ["Котельная"]', **{"сети.xlsx": book}))
    assert run["marts"].failure_records.pipes["length_km"].sum() == approx(2.01)
    assert len(found(run, "networks_merged")) == (second_m == 2000)
