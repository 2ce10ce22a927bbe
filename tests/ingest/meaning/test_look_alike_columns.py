"""The right column is taken where several look alike."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from heatrel import InputError
from helpers import checked, found, parsed_tables, read, write, xlsx

JOURNAL = "Номер повреждения;Дата обнаружения"


def keys(piece):
    return [finding.key for finding in piece.findings]


@pytest.mark.parametrize(
    ("content", "column", "value"),
    [
        (
            "Sys;Наименование узла;Расчетная нагрузка на отопление, Гкал/ч;Расчетная средняя нагрузка на ГВС, Гкал/ч\n9;Д1;0,5;0,05",
            "design_load_gcal_h",
            0.5,
        ),
        ("Потребитель;Нагрузка, ГДж/ч\nД1;4,1868", "load_gcal_h", 1.0),
        ("Потребитель;Нагрузка, т/ч;Категория\nД1;12;2", "load_gcal_h", np.nan),
        ("Год;Число повреждений;Протяженность, км;Недоотпуск всего, Гкал\n2020;30;100;240", "failures", 30),
        (
            "Год;Общее время устранения повреждений, ч;Число повреждений;Протяженность, км\n2020;240;30;100",
            "failures",
            30,
        ),
        (
            "Год;Число повреждений;Протяженность ветхих сетей, км;Протяженность сетей, км\n2020;30;12;100",
            "length_km",
            100,
        ),
        ("Дата;Температура воздуха;Средняя температура почвы\n01.01.2020;-20;2", "temperature_c", -20),
        ("Date;Max.TemperatureC;Mean.TemperatureC;Min.TemperatureC\n2020-01-01;-1;-5;-9", "temperature_c", -5),
        ("Адрес;Нагрузка, Гкал/ч;;\n;Qот;Qгвс ср.;Всего\nМира 1;0,5;0,1;0,6", "design_load_gcal_h", 0.5),
        ("Участок;Длина, м;\n;надземная;канальная\na;;120", "length_km", 0.12),
        ("Участок;Длина, м;Подающий трубопровод Дн, мм\na;1;219", "diameter_m", 0.219),
        ("Участок;Длина подземная, м;Длина надземная, км\na;;0,5", "length_km", 0.5),
        ("Год;Повреждений;Протяженность, тыс. км\n2020;30;1,2", "length_km", 1200),
        ("Номер повреждения;Продолжительность\n1;2-05", "duration_hours", 2 + 5 / 60),
        (f"{JOURNAL};Время локализации;Время восстановления\n1;15.01.2020 10:00;00:30;04:00", "duration_hours", 4),
        ("DATE;TAVG;TMAX (°F);TMIN (°F)\n2020-01-01;;41;23", "temperature_c", 0),
        ("Дата;Тн.в.;Т1;Т2\n01.01.2020;-20;95;70", "temperature_c", -20),
        ("Дата;Температура\n01.01.2020;(12,5)", "temperature_c", -12.5),
        ("Участок;L трассы, км;Ду\na;0,2;50", "length_km", 0.2),
        ("Участок;Длина, п.м Т1;Длина, п.м Т2\na;120;125", "length_km", 0.12),
        ("Участок;Длина, м;Труба, Дн×s\na;120;325х6", "diameter_m", 0.325),
        ("Дата;Температура\n01.01.2020;- 4 ° C", "temperature_c", -4),
        ("Дата;Температура\n01.01.2020;+10°С", "temperature_c", 10),
        ("Дата;Температура, °C\n01.01.2020;-7°", "temperature_c", -7),
        ("Дата;Температура\n01.01.2020;14 °F", "temperature_c", -10),
        ("Дата;Температура\n01.01.2020;12,5-", "temperature_c", -12.5),
        ("Местное время в Москве (ВДНХ);T;Po\n01.01.2020 21:00;-20;745", "temperature_c", -20),
        ("segment_id,length_km,Diameter_in\na,1,10", "diameter_m", 0.254),
        ("segment_id,length_km,Diameter_in\na,1,0.2", "diameter_m", 0.2),
        ("Участок;Протяженность в 1-тр. исч., м;Протяженность в 2-тр. исч., м\na;240;120", "length_km", 0.12),
        ("Участок;Длина подающего трубопровода, м;Длина обратного трубопровода, м\na;120;125", "length_km", 0.12),
        ("Участок;L уч., м;Длина пути от источника, м\na;120;900", "length_km", 0.12),
        ("Номер повреждения;Время устранения, минуты\n1;240", "duration_hours", 4),
        ("Номер повреждения;Продолжительность, сутки\n5;2", "duration_hours", 48),
        ("Номер повреждения;Продолжительность, ч.мин\n1;4.30", "duration_hours", 4.5),
        (f"{JOURNAL};Время устранения\n1;15.01.2020 14:00;3:30", "duration_hours", 3.5),
        (f"{JOURNAL};Продолжительность\n1;15.01.2020 10:00;18:00", "duration_hours", 18),
        ("№ п/п;Дата обнаружения;Адрес;Продолжительность, ч\n1;15.01.2020;ул. Мира;6", "duration_hours", 6),
    ],
)
def test_the_right_number_is_taken(content, column, value):
    assert parsed_tables(content + "\n")[-1].rows[column].item() == approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Дата восстановления благоустройства;Дата устранения", "20.05.2020 12:00;15.01.2020 18:00"),
        ("Плановая дата восстановления;Дата устранения", "16.01.2020 12:00;15.01.2020 18:00"),
        ("Срок устранения;Дата выполнения", "16.01.2020 12:00;15.01.2020 18:00"),
        ("Estimated restoration;Date completed", "16.01.2020 12:00;15.01.2020 18:00"),
        ("Дата восстановления;Время включения", "15.01.2020;18:00"),
    ],
)
def test_the_real_end_of_a_repair_is_taken(headers, cells):
    _, repairs = parsed_tables(f"{JOURNAL};{headers}\n1;15.01.2020 10:00;{cells}\n")
    assert repairs.rows["restored_at"].tolist() == [datetime(2020, 1, 15, 18)]


@pytest.mark.parametrize(
    ("headers", "cells", "hours"),
    [
        ("Время отключения;Время включения", "14:00;16:30", 2.5),
        ("Время отключения;Время восстановления", "10:00;18:00", 8),
        ("Откл.;Вкл.", "22:15;02-45", 4.5),
        ("Время откл.;Время вкл.", "22:00;17.01.2020 06:00", 32),
        ("Откл.;Вкл.", "22-00;07-00 17.01", 33),
        ("Время отключения;Продолжительность, ч", "10:00;2-6", 4),
        ("Время отключения;Продолжительность", "10:00;до 90 мин", 0.75),
    ],
)
def test_a_repair_is_timed_from_clocks_beside_one_date(tmp_path, headers, cells, hours):
    marts = checked(write(tmp_path, повреждения=f"№ п/п;Дата;{headers}\n1;15.01.2020;{cells}\n"))["marts"]
    assert marts.warehouse.read("repairs")["hours"].tolist() == [hours]


def test_a_time_cell_of_over_a_day_is_a_duration():
    book = xlsx(s=[["Номер повреждения", "Продолжительность"], [1, datetime(1900, 1, 1, 6)], [2, timedelta(hours=5)]])
    assert read(book, "t.xlsx").rows["duration_hours"].tolist() == [30, 5]


def test_slips_in_dates():
    years = [1988, 1990, datetime(1899, 12, 30) + timedelta(1995), "1900-01-01", 19885]
    piece = read(
        xlsx(s=[["segment_id", "length_km", "installed"], *([n, 1, year] for n, year in enumerate(years))]), "t.xlsx"
    )
    assert piece.rows["installed"].dt.year.tolist() == approx([1988, 1990, 1995, np.nan, np.nan], nan_ok=True)
    assert [each.details["cell"] for each in piece.findings] == ["19885"]
    assert read(f"{JOURNAL}\n1;15.01.2020 10:00-12:00\n").aside["key"].tolist() == ["bad_date"]


@pytest.mark.parametrize(
    ("content", "key"),
    [
        ("Участок;Протяженность в 1-тр. исч., м\na;100", "unit_suspect__halved"),
        ("Год;Повреждений;Протяженность в 1-тр. исч., км\n2020;9;100", "unit_suspect__single_pipe"),
        ("Участок;Длина, км\na;0,1\nb;0,2\nc;145", "unit_suspect__one_length"),
        ("Участок;Длина, м;Примечание\na;100;\nb;100;демонтирован", "status_unused"),
        (f"{JOURNAL};Примечание\n1;15.06.2020;гидравлические испытания", "kind_suspect"),
        (f"{JOURNAL};Выявлено при ГИ\n1;15.06.2020;да", "kind_inferred"),
        (f"{JOURNAL};Опрессовка выполнена\n1;15.06.2020;да", "kind_suspect"),
        (f"{JOURNAL};Характер\n1;15.06.2020;откл. эл. энергии", "kind_suspect__off_network"),
        (f"{JOURNAL}\n1;15.01.2020\nПримечание: после испытаний\n2;15.06.2020", "kind_suspect"),
        ("Протяженность указана в однотрубном исчислении\nУчасток;Длина, м;Ду\na;100;50", "unit_suspect__halved"),
        (f"{JOURNAL};Время отключения, ч\n1;15.06.2020;4,5", "column_unused__repair"),
        (f"{JOURNAL};Способ обнаружения\n1;15.06.2020;опрессовка", "kind_inferred"),
    ],
)
def test_what_may_change_the_result_is_pointed_out(content, key):
    assert keys(read(content + "\n")) == [key]


def test_negations_and_patrols_are_not_tests_or_planned_work():
    piece = read(f"{JOURNAL};Период\n1;15.06.2020;не при испытаниях\n2;16.06.2020;плановый обход\n")
    assert piece.rows["kind"].isna().all()


@pytest.mark.parametrize(
    "content", ["Участок;Длина, м\na;1,250\nb;350\n", "Year;Failures;Length, km\n2019;1,251;1,425\n"]
)
def test_a_comma_that_may_group_thousands_is_not_guessed(content):
    with pytest.raises(InputError, match="as thousands"):
        read(content)


@pytest.mark.parametrize(
    "rows",
    [
        "Примечание\n1;15.06.2020;\n;;опрессовка\n2;16.06.2020;",
        "Мероприятия\n1;15.06.2020;замена, опрессовка\n2;16.06.2020;хомут",
        "Опрессовка при сдаче\n1;15.06.2020;да\n2;16.06.2020;нет",
    ],
)
def test_words_about_the_repair_filter_no_failure(rows):
    assert read(f"{JOURNAL};{rows}\n").rows["kind"].fillna("failure").tolist() == ["failure"] * 2


@pytest.mark.parametrize(
    ("header", "cell", "column", "value"),
    [
        ("Год замены компенсаторов", "2020", "relaid", None),
        ("Год частичной замены", "2020", "relaid", None),
        ("Год прокладки (перекладки)", "1985-1987", "relaid", None),
        ("Состояние", "подлежит демонтажу", "status", None),
        ("Состояние", "планируемая перекладка", "status", None),
        ("Вид сети", "отопление и ГВС", "network", "отопление и ГВС"),
        ("Примечание", "\nОбщая протяженность в однотрубном исчислении 200 м", "length_km", 0.1),
    ],
)
def test_a_pipe_is_not_made_younger_shorter_or_absent_by_a_likeness(header, cell, column, value):
    got = read(f"Участок;Длина, м;{header}\na;100;{cell}\n").rows[column].item()
    assert got == value if value else pd.isna(got)


def test_a_ditto_mark_is_the_cell_above():
    rows = read("Участок;Длина, м;Год прокладки;Способ прокладки\na;1;1985;канальная\nb;1;-//-;то же\n").rows
    assert rows["installed"].dt.year.tolist() == [1985, 1985] and set(rows["laying"]) == {"канальная"}


def test_the_boilers_under_one_merged_name_add_up():
    book = xlsx(
        ["A2:A3"], s=[["Наименование котельной", "Уст. мощность, Гкал/ч"], ["Кот. 1", 2], [None, 2.15], ["Кот. 2", 3]]
    )
    assert read(book, "t.xlsx").rows["capacity_gcal_h"].tolist() == [4.15, 4.15, 3]


def test_a_short_last_row_is_no_signature():
    assert len(read("Потребитель;Узел;Нагрузка, Гкал/ч\nА;a;0,1\nБ;b;0,1\nМастер на час;c;\n").rows) == 3


def test_subheadings_give_kinds_and_categories():
    rows = read(f"{JOURNAL}\n1;15.01.2020\nПовреждения при испытаниях\n2;15.06.2020\n").rows
    assert rows["kind"].fillna("failure").tolist() == ["failure", "pressure_test"]
    listed = "Потребитель;Узел;Нагрузка, Гкал/ч\nПотребители 1 категории\nА;a;0,1\nБ;b;0,1\nПотребители III категории\nВ;c;0,2\n"
    assert read(listed).rows[["consumer_id", "category"]].to_numpy().tolist() == [["А", "1"], ["Б", "1"], ["В", "3"]]


def test_a_hospital_is_known_by_its_name_and_a_houses_number_is_no_category():
    rows = read("Абонент;Узел\nГБУЗ «Районная больница»;a\n3;b\nШкола № 1;c\nул. Больничная, 2;d\n").rows
    assert rows["category"].fillna("").tolist() == ["1", "", "", ""]
    assert read("Абонент;Категория\nА;1 (особая)\nБ;перв.\nВ;III кат.\n").rows["category"].tolist() == ["1", "1", "3"]


def test_two_years_in_one_cell_are_laying_and_relaying():
    rows = read("Участок;Длина, м;Год прокладки (перекладки)\na;1;1970 (1995)\nb;1;1980\n").rows
    assert rows["installed"].dt.year.tolist() == [1970, 1980]
    assert rows["relaid"].dt.year.tolist() == approx([1995, np.nan], nan_ok=True)


def test_a_log_of_outages_with_places_is_a_journal_and_the_outage_beats_the_work():
    header = "№;Адрес;Начало работ;Отключено;Окончание работ;Подано тепло\n"
    times = ";".join(f"15.01.2020 {hour}:00" for hour in (9, 10, 18, 16))
    failures, repairs = parsed_tables(f"{header}1;Мира 1;{times}\n2;Мира 2;{times}\n")
    assert failures.kind == "incidents" and len(failures.rows) == 2
    assert (repairs.rows["restored_at"] - repairs.rows["started_at"]).tolist() == [timedelta(hours=6)] * 2


def test_a_length_in_the_units_of_a_projection_gives_way_to_the_line():
    assert not read('id;Shape__Length;geometry\na;200;"LINESTRING (0 0, 100 0)"\n').has("length_km")


def test_a_sheet_of_pressure_tests():
    rows = [JOURNAL.split(";"), [1, "15.06.2020"]]
    book = xlsx(**{"Гидравлические испытания": rows, "Отказы без испытаний": rows})
    assert [piece.rows["kind"].fillna("").item() for piece in parsed_tables(book, "t.xlsx")] == ["pressure_test", ""]


def test_row_numbers_are_not_ids(tmp_path):
    header = "№ п/п;Дата обнаружения;Адрес;Продолжительность, ч\n"
    files = {
        "north": header + "1;15.01.2020;ул. Мира;4\n2;20.02.2020;ул. Мира;5\n",
        "north_again": header + "1;20.02.2020;ул. Мира;5\n2;25.03.2020;ул. Мира;6\n",
        "south": header + "1;15.01.2020;ул. Южная;7\n",
    }
    run = checked(write(tmp_path, **files))
    assert run["inputs"].groupby("kind")["rows_used"].sum().tolist() == [4, 4] and run["rejected"].empty


def test_supply_and_return_listed_apart_are_pointed_out(tmp_path):
    run = checked(write(tmp_path, segments="from_node,to_node,length_km\na,b,1\nb,a,1\nb,c,2\nc,b,2\n"))
    assert found(run, "twin_segments")["message"].item().startswith("4 segments")


def test_a_journal_is_never_taken_for_an_inventory_nor_the_reverse():
    assert read("Дата повреждения;Участок;Длина, м\n15.01.2020;a;3\n").kind == "incidents"
    assert read("№ п/п;Участок;Длина, м;Дата последнего повреждения\n1;a;30;15.01.2020\n").kind == "segments"


@pytest.mark.parametrize("cell", ["1609840800000", "1609840800", "2021010510", "202101051000", "20210105100000"])
def test_a_date_in_digits_alone(cell):
    assert read(f"incident_id,detected_at\n1,{cell}\n").rows["detected_at"].item() == datetime(2021, 1, 5, 10)
