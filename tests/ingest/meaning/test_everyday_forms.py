"""Abbreviations, counts and repeated rows, as everyday files have them."""

import pandas as pd
import pytest
from pytest import approx

from heatrel.core.questions import Question
from heatrel.core.readings import in_words
from heatrel.jobs import editing
from heatrel.jobs.check import check
from heatrel.jobs.confirm import confirm
from heatrel.jobs.understanding import answers_to
from helpers import AS_OF, Tables, checked, read, results, write, xlsx


def totals(workspace, need):
    return in_words("en", next(each for each in check(workspace, AS_OF, "en").readings if each.need == need).totals)


def answer(workspace, words):
    (question,) = check(workspace, AS_OF, "en").errors
    (chosen,) = [each for each in answers_to(question, "en") if words in str(each)]
    editing.apply_answer(workspace, chosen.section, chosen.settings)


def test_abbreviated_headers():
    rows = read("Начало;Конец;Длина труб в однотр. исч., п.м;Ввод в экспл.\nA;B;300;1980 г.\n").rows
    assert [rows["length_km"].item(), rows["installed"].item().year] == [0.15, 1980]
    assert read("Начало;Конец;Длина, м;Год стр-ва\nA;B;300;1993 г.\n").rows["installed"].item().year == 1993
    assert read("Дата;Тнв ср.сут.\n15.01.2024;-7,5\n").rows["temperature_c"].item() == -7.5
    loads = read("Адрес;Отопление, МВт;Горячее водоснабжение, МВт\nМира 1;2;1,163\n").rows
    assert loads["hot_water_load_gcal_h"].item() == approx(1)
    assert read("Теплоисточник;Мощность, МВт\nТЭЦ;1,163\nБМК;2,326\n").rows["capacity_gcal_h"].tolist() == approx(
        [1, 2]
    )


def test_a_word_may_stand_between_the_two_years():
    settings = '[[input]]\nfiles = "*"\ncolumns = { installed = "Год", relaid = "Год" }'
    rows = read("segment_id;length_m;Год\nA;10;1982 г. (замена 2014)\n", settings=settings).rows
    assert [rows["installed"].item().year, rows["relaid"].item().year] == [1982, 2014]


def test_ages_count_from_the_year_in_their_header(tmp_path):
    write(tmp_path, pipes="segment_id;length_m;Период эксплуатации на 01.01.2020, лет\nA;10;40\nB;20;5\n")
    assert totals(tmp_path, "laying_year") == "Laid from 1980 to 2015."
    confirm(tmp_path, AS_OF)
    assert totals(tmp_path, "laying_year") == "Laid from 1980 to 2015."


@pytest.mark.parametrize(("sizes", "is_said"), [((57, 159), True), ((50, 150), False)])
def test_outer_diameters_are_pointed_out(tmp_path, sizes, is_said):
    write(tmp_path, pipes=pd.DataFrame({"segment_id": ["A", "B"], "length_m": 10, "diameter_mm": sizes}))
    assert ("outer diameters" in totals(tmp_path, "diameter")) == is_said


def test_a_subscribers_buildings_at_one_chamber_all_count(tmp_path):
    write(tmp_path, абоненты="Абонент;Точка подключения;Qот, Гкал/ч\nУК;ТК-1;0,12\nУК;ТК-1;0,09\nУК;ТК-1;0,09\n")
    assert totals(tmp_path, "load") == "In all, design load: 0.210 Gcal/h."  # the third row is a copy


def test_next_years_sheet_of_loads_adds_no_consumers(tmp_path):
    sheets = {
        year: [["Абонент", "Узел", "Qот, Гкал/ч"], ["Школа", "ТК-1", load]]
        for year, load in (("2023", 0.12), ("2024", 0.13))
    }
    assert totals(write(tmp_path, **{"абоненты.xlsx": xlsx(**sheets)}), "load") == "In all, design load: 0.120 Gcal/h."


def test_headers_that_only_begin_alike_are_passed_over():
    pipes = read(
        "segment_id;length_m;Экспл. организация (ввод);Срок эксплуатации (СНиП 41-02-2003), лет\nA;10;МУП;40\n"
    )
    assert pipes.rows["installed"].isna().all() and not pipes.has("installed")
    journal = read("Дата повреждения;Отклонение параметров теплоснабжения;Откл. домов\n15.01.2024;нет;3\n")
    assert journal.mapped["interrupted"].header == "Откл. домов"


def test_ids_that_only_number_each_files_rows_can_be_given_up(tmp_path):
    mains = pd.DataFrame({"id": range(1, 13), "from": range(12), "to": range(1, 13), "length_m": 100})
    services = pd.DataFrame({"id": range(1, 13), "at": range(1, 13), "length_m": range(11, 23)})
    answer(write(tmp_path, pipes=mains, service_pipes=services), "only numbers the rows")
    assert totals(tmp_path, "length") == "1.398 km of route in 24 segments."


def test_a_failure_is_not_lost_to_planned_work_that_starts_with_it(tmp_path):
    rows = [
        ("Мира 1", "плановое", 8),
        ("Мира 2", "плановое", 8),
        ("Луговая 3", "авария", 2),
        ("Луговая 4", "авария", 3),
    ]
    log = pd.DataFrame(rows, columns=["Адрес", "Вид события", "Продолжительность, ч"])
    write(tmp_path, log=log.assign(**{"Дата обнаружения": "2025-01-24 09:00"}))
    assert totals(tmp_path, "failure_kind") == "1 failures; 0 pressure tests; 1 planned or cancelled."
    assert totals(tmp_path, "repair_time").startswith("1 repairs: 3")


def test_a_days_readings_are_averaged_but_not_those_of_several_stations(tmp_path):
    weather = pd.DataFrame({"Дата": pd.date_range("2025-01-01", periods=10).repeat(3), "T": [-12, -9, -3] * 10})
    said = totals(write(tmp_path, weather=weather), "climate")
    assert said.startswith("10 days: -8.0 °C on average") and "not used" in said
    assert checked(tmp_path)["rejected"].empty
    answer(write(tmp_path, weather=weather.assign(Станция=["А", "А", "Б"] * 10)), "is А")
    assert totals(tmp_path, "climate").startswith("10 days: -10.5 °C on average")


def test_kelvins(tmp_path):
    weather = pd.DataFrame({"date": pd.date_range("2025-01-01", periods=10), "temperature": 263.15})
    answer(write(tmp_path, weather=weather), "kelvins")
    assert totals(tmp_path, "climate").startswith("10 days: -10.0 °C on average")


def test_fit_points_out_counts_and_refuses_what_it_mostly_cannot_read(cli, tmp_path):
    write(tmp_path, a="days,fail\n186,5\n606,16\n902,12\n", b="hours,failed\n4,0\n10,4\n14,2\n18,7\n")
    assert "'fail' is not used" in cli("fit", tmp_path / "inbox/a.csv").err
    refused = cli("fit", tmp_path / "inbox/b.csv")
    assert refused.code == 2 and "most rows cannot be used" in refused.err


SERVED = "Начало;Конец;Длина, м\nКотельная;ТК-1;100\nТК-1;Лесная 3;20\nТК-1;Лесная 32;50\nТК-1;ТК-2;70\nТК-2;Мира 1;9\n"
ONE_SOURCE = '[network]\nsources = ["Котельная"]'


def path_km_of(workspace):
    return results(Tables(workspace), "rd7")["path_km"].to_dict()


def test_a_path_goes_on_from_the_tapping_point_along_the_buildings_own_pipe(tmp_path):
    consumers = "Адрес;Точка подключения;Qот, Гкал/ч\nГараж, ул.Лесная д.32;ТК-1;0,1\nМира 1;ТК-1;0,1\n"
    write(tmp_path, ONE_SOURCE, сети=SERVED, абоненты=consumers)
    assert path_km_of(tmp_path) == approx({"Гараж, ул.Лесная д.32": 0.15, "Мира 1": 0.1})
    write(tmp_path, абоненты="consumer_id;node\nЛесная 32;ТК-1\n")  # heatrel's own names are taken at their word
    assert path_km_of(tmp_path) == approx({"Лесная 32": 0.1})


def test_an_address_may_stand_in_two_columns(tmp_path):
    write(tmp_path, ONE_SOURCE, сети=SERVED, абоненты="Улица;Дом;Qот, Гкал/ч\nЛесная;3;0,1\nЛесная;32;0,1\n")
    assert path_km_of(tmp_path) == approx({"Лесная 3": 0.12, "Лесная 32": 0.15})
    confirm(tmp_path, AS_OF)
    assert path_km_of(tmp_path) == approx({"Лесная 3": 0.12, "Лесная 32": 0.15})


def test_a_return_row_may_leave_its_ends_blank(tmp_path):
    write(tmp_path, сети="Начало;Конец;Труба;Ду;Длина, м\nA;B;Т1;100;300\n;;Т2;100;300\nB;C;Т1;80;50\n;;Т2;80;50\n")
    assert totals(tmp_path, "length").startswith("0.350 km of route in 2 segments.")


def test_equal_diameters_of_supply_and_return_are_no_question():
    pipes = "segment_id;length_m;Наружный диаметр, мм под.;Наружный диаметр, мм обр.\nA;10;108;{}\n"
    assert read(pipes.format(108)).rows["diameter_m"].item() == 0.108
    with pytest.raises(Question):
        read(pipes.format(89))
