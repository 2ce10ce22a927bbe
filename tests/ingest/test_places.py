"""Places in words, sources by name, relaid pipes, supply and return rows, and systems that number their chambers alike."""

import json

import docx
import pandas as pd
import pytest
from pytest import approx

from heatrel import InputError
from heatrel.core.questions import InputErrors
from heatrel.ingest.names import NameFinder
from heatrel.jobs import editing
from heatrel.jobs.check import check
from heatrel.jobs.confirm import confirm
from helpers import AS_OF, Tables, checked, found, mean_rate, read, results, write, xlsx

PIPES = "from_node;to_node;length_m;diameter_mm\nКот. №1;ТК-1;100;300\nТК-1;ТК-1.2;200;200\nТК-1;ТК-3;300;100\nТК-3;ул. Мира, 5;40;50\n"
CONSUMERS = "consumer_id;name;node\nA;ул. Мира, 5;ул. Мира, 5\nB;Лесная ул., д. 7;тк 1.2\n"


def journal(*places):
    return pd.DataFrame({"detected_at": pd.date_range("2025-01-10", periods=len(places)), "Место порыва": places})


def segments_of_failures(workspace):
    return (
        checked(workspace)["marts"]
        .warehouse.read("incidents", rest="order by row_key")["segment_id"]
        .fillna("")
        .tolist()
    )


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("между ТК-1.2 и ТК-1", ["ТК-1.2", "ТК-1"]),
        ("от тк 1 до TK1.2", ["ТК-1", "ТК-1.2"]),
        ("ТК1-ТК3", ["ТК-1", "ТК-3"]),
        ("котельная 1, 20 м в сторону ТК-3", ["Кот. №1", "ТК-3"]),
        ("у ж/д Мира д.5", ["ул. Мира, 5"]),
        *(
            (text, [])
            for text in (
                "ТК-1а",
                "ТК-1 а",
                "ТК-1бис",
                "ТК-1'",
                "ТК-1.3",
                "ТК-13",
                "ул. Мира, 5/2",
                "пер. Мира, 5",
                "Котельная №12",
            )
        ),
    ],
)
def test_a_name_is_found_in_any_spelling_and_never_inside_another(text, names):
    finder = NameFinder(["Кот. №1", "ТК-1", "ТК-1.2", "ТК-3", "ул. Мира, 5"])
    assert [each for (each,) in finder.find(text).places] == names


def test_failures_go_to_their_segment_or_node_and_the_rest_can_be_matched(tmp_path, cli):
    places = ["от тк 3 до ТК1", "в р-не ТК-3", "Лесная 7", "между ТК-1 и ТК-9", "ТК-1.2 – ТК-3", "у старой бани"]
    write(tmp_path, pipes=PIPES, consumers=CONSUMERS, sources="source_id,node\nS,Кот. №1\n", journal=journal(*places))
    placed = ["ТК-1 – ТК-3", "ТК-1 – ТК-3", "ТК-1 – ТК-1.2"]
    assert segments_of_failures(tmp_path) == [*placed, "", "", ""]
    run = Tables(tmp_path)
    assert run["rejected"].empty and found(run, "survivor_bias").empty
    unmatched = run["places"].set_index("place")
    assert list(unmatched.index) == places[3:] and "ТК-1 – ТК-1.2" in unmatched["candidates"]["ТК-1.2 – ТК-3"]

    write(tmp_path, matches=run["places"].assign(matched_to=["Кот. №1 – ТК-1", None, None]))
    editing.set_settings(tmp_path, {"network": {"places": {"У старой бани": "ул. Мира, 5"}}})
    assert segments_of_failures(tmp_path) == [*placed, "Кот. №1 – ТК-1", "", "ТК-3 – ул. Мира, 5"]
    editing.set_settings(tmp_path, {"network": {"places": {"У старой бани": "ТК-77"}}})
    assert "«у старой бани» ≈" in cli("check", tmp_path).out  # a mistyped match leaves it unmatched


def test_matching_a_failures_place_to_a_node_merges_no_nodes(tmp_path):
    write(tmp_path, '[network.places]\n"ТК-3" = "ТК-1.2"\n"тк 1" = "ТК-1"', pipes=PIPES + "тк 1;Баня;10;50\n")
    pipes = checked(tmp_path)["marts"].failure_records.pipes
    assert set(pipes["from_node"]) == {"Кот. №1", "ТК-1", "ТК-3"}


def test_two_columns_of_ends_are_matched_one_by_one(tmp_path):
    failures = "detected_at,from_node,to_node\n2025-01-10,2,1\n2025-02-10,тк7,8\n"
    write(tmp_path, pipes="from_node,to_node,length_m\n1,2,50\n2,1.2,50\n2,ТК-7,50\nТК-7,8,50\n", повреждения=failures)
    assert segments_of_failures(tmp_path) == ["1 – 2", "ТК-7 – 8"]


def test_a_copied_sheet_does_not_double_the_network(tmp_path):
    rows = [["Номер участка", "Длина, м", "Год прокладки"], ["У1", 400, 1990], ["У2", 600, 1991]]
    pipes = checked(write(tmp_path, **{"сети.xlsx": xlsx(a=rows, b=rows)}))["marts"].failure_records.pipes
    assert pipes["length_km"].tolist() == [0.4, 0.6]


def test_a_route_is_relaid_only_once_both_its_pipes_are(tmp_path):
    pipes = "from_node,to_node,length_km,installed,relaid,line\nS,A,,1980,2020,supply\nS,A,3,1980,,return\n"
    route = checked(write(tmp_path, pipes=pipes))["marts"].failure_records.pipes
    assert route[["length_km", "installed_year"]].to_numpy().tolist() == [[3, 1980.5]]


def test_a_consumer_of_no_known_system_does_not_join_the_systems(tmp_path):
    def pipes(source):
        return f"Начало;Конец;Длина, м\n{source};ТК-1;100\nТК-1;ТК-2;100\n"

    write(
        tmp_path,
        a=pipes("A"),
        b=pipes("B"),
        sources="source_id,node\nA,A\nB,B\n",
        consumers="consumer_id,node\nC,ТК-2\n",
    )
    run = Tables(tmp_path)
    assert len(run["pipes"]) == 4 and results(run, "rd7")["verdict"].item() == "unproven"
    assert len(found(run, "system_unknown")) == 1


def test_a_source_is_found_by_its_name(tmp_path):
    sources = "Наименование котельной;Мощность, Гкал/ч\nКотельная №1 «Центральная»;5\n"
    run = Tables(write(tmp_path, pipes=PIPES, consumers=CONSUMERS, котельные=sources))
    assert results(run, "rd7")["path_km"].to_dict() == approx({"A": 0.44, "B": 0.3})


@pytest.mark.parametrize("files", [{}, {"котельные": "Наименование котельной;Мощность, Гкал/ч\nЦентральная;5\n"}])
def test_a_source_that_is_not_found_is_proposed_and_asked_about(tmp_path, files):
    write(tmp_path, pipes=PIPES, consumers=CONSUMERS, **files)
    with pytest.raises(InputErrors, match=r"«Кот.*1»"):
        Tables(tmp_path)
    (question,) = check(tmp_path, AS_OF, "en").errors
    editing.apply_answer(tmp_path, question.section, question.choices[0].settings)
    assert results(Tables(tmp_path), "rd7")["path_km"].to_dict() == approx({"A": 0.44, "B": 0.3})


def test_a_workspace_that_has_published_without_sources_goes_on(tmp_path):
    (write(tmp_path, pipes=PIPES, consumers=CONSUMERS) / "published").mkdir()
    assert set(results(Tables(tmp_path), "rd7")["verdict"]) == {"unproven"}


def test_a_relaid_pipe_is_young_and_the_old_one_keeps_its_failures_and_exposure(tmp_path):
    days = ["2016-02-01", "2017-02-01", "2018-02-01", "2019-02-01", "2024-02-01"]
    write(
        tmp_path,
        "[records]\nstart = 2016-01-01\nend = 2026-01-01",
        pipes="Участок;Длина, км;Год постройки;Год перекладки\na;1;1980;2020\nb;1;1980;\nc;0,5;1980;2030\n",
        journal=pd.DataFrame({"incident_id": range(5), "detected_at": days, "segment_id": "a"}),
    )
    run = Tables(tmp_path)
    assert run["pipes"]["age_years"].tolist() == [6, 46, 46] and run["rejected"].empty
    assert mean_rate(run) == approx(5 / 25)
    records = checked(tmp_path)["marts"].failure_records
    assert records.pipes["installed_year"][records.failures["pipe"]].tolist() == [1980.5] * 4 + [2020.5]
    assert Tables(tmp_path, "2019-07-01")["pipes"]["age_years"].tolist() == [39] * 3


@pytest.mark.parametrize("ids", ["1 2 3 4", "1 1 2 2"])
def test_supply_and_return_rows_are_one_route_with_the_failures_of_both(tmp_path, ids):
    rows = ["S;A;100;2010;подача", "A;S;104;1990;обратка", "A;B;200;2000;Т2", "A;B;200;2000;Т1"]
    pipes = "Номер участка;Начало;Конец;Длина, м;Год прокладки;Трубопровод\n"
    pipes += "".join(f"{name};{row}\n" for name, row in zip(ids.split(), rows, strict=True))
    failures = pd.DataFrame({"incident_id": range(4), "detected_at": "2025-01-10", "segment_id": ids.split()})
    ends = {"sources": "source_id,node\nS,S\n", "consumers": "consumer_id,node\nC,B\n"}
    run = Tables(write(tmp_path, pipes=pipes, journal=failures, **ends))
    assert results(run, "rd7").loc["C", ["route", "path_km"]].tolist() == ["radial", approx(0.3)]
    assert run["pipes"]["installed"].dt.year.tolist() == [1990, 2000] and run["rejected"].empty
    assert run["incidents"]["segment_id"].value_counts().to_dict() == dict.fromkeys(run["pipes"]["segment_id"], 2)


def test_pipes_out_of_service_are_left_out_with_their_size(tmp_path):
    pipes = "Участок;Длина, м;Состояние\na;100;в работе\nb;250;демонтирован\nc;50;проектируемый\nd;10;ветхий\n"
    readings = check(write(tmp_path, pipes=pipes), AS_OF, "en").readings_table.set_index("need")["text"]
    assert readings["length"].startswith("0.110 km") and "not yet built: 2 (0.300 km)" in readings["status"]


def test_both_ends_in_one_column():
    rows = read(
        "Наименование участка;Длина, м\nТеплотрасса от котельной до ТК-1;10\nТК-1 – ТК-2;20\nТК-2-ТК-3;30\n"
    ).rows
    assert rows[["from_node", "to_node"]].to_numpy().tolist() == [
        ["котельной", "ТК-1"],
        ["ТК-1", "ТК-2"],
        ["ТК-2", "ТК-3"],
    ]


def test_chambers_numbered_from_1_on_each_boiler_houses_sheet_make_no_loop(tmp_path):
    def sheet(source, length_m):
        nodes = [source, "ТК-1", "ТК-2", "ТК-3"]
        return [["Начало", "Конец", "Длина, м"], *([*nodes[n : n + 2], length_m] for n in range(3))]

    run = Tables(
        write(
            tmp_path,
            котельные="Котельная\nКот. №1\nКот. №2\n",
            consumers="Адрес;Камера;Отопление, Гкал/ч\nКотельная №1;;\nМира 1;ТК-3;0,1\nКотельная №2 (ЦРБ);;\nМира 2;ТК-3;0,1\n",
            journal=journal("ТК-1 – ТК-2", "ТК-1 – ТК-2").assign(Котельная=["№2", "Кот. 1"]),
            **{"сети.xlsx": xlsx(first=sheet("Кот. №1", 100), second=sheet("Кот. №2", 300))},
        )
    )
    assert results(run, "rd7")[["route", "path_km"]].to_numpy().tolist() == [
        ["radial", approx(0.3)],
        ["radial", approx(0.9)],
    ]
    assert run["incidents"].merge(run["pipes"], on="segment_id")["length_km"].tolist() == [0.3, 0.1]


def test_a_continued_table_in_word_stays_with_its_boiler_house(tmp_path):
    content = docx.Document()
    header = ["Начало участка", "Конец участка", "Длина, м"]
    chain = [["ТК-1", "ТК-2", "100"], ["ТК-2", "ТК-3", "100"]]
    for caption, rows in [
        ("Таблица 1", [header, ["A", "ТК-1", "100"], *chain]),
        ("Таблица 2", [header, ["B", "ТК-1", "100"]]),
        ("Продолжение таблицы 2", [["1", "2", "3"], *chain]),
    ]:
        content.add_paragraph(caption)
        for cells, row in zip(content.add_table(len(rows), 3).rows, rows, strict=True):
            for cell, text in zip(cells.cells, row, strict=True):
                cell.text = text
    write(tmp_path, sources="source_id,node\nA,A\nB,B\n", consumers="consumer_id,node,source_id\nC,ТК-3,B\n")
    content.save(tmp_path / "inbox/схема.docx")
    assert results(Tables(tmp_path), "rd7").loc["C", ["route", "path_km"]].tolist() == ["radial", approx(0.3)]


def test_two_kinds_that_explain_a_table_equally_are_asked_about(cli, tmp_path):
    asked = cli("check", write(tmp_path, table="date,temperature_c,duration,failed\n2020-01-01,-5,100,1\n"))
    assert asked.code == 2 and 'kind = "weather"' in asked.err and 'kind = "lifetimes"' in asked.err


def test_a_summary_beside_the_inventory_is_not_added_to_it_unasked(cli, tmp_path):
    summary = "Диаметр, мм;Способ прокладки;Протяженность, м\n300;канальная;100\n200;надземная;540\n"
    asked = cli("check", write(tmp_path, pipes=PIPES, summary=summary))
    assert asked.code == 2 and "Are these further pipes?" in asked.err


def test_a_lone_row_that_looks_like_units_is_data():
    assert read("consumer_id,node\nH,C\n").rows["consumer_id"].tolist() == ["H"]


def test_a_year_of_relaying_among_words_is_pointed_out_and_can_be_mapped(tmp_path):
    rows = "a;100;1980;заменен в 2012\nb;100;1985;кап. ремонт 2017\nc;100;1990;план замены 2019\n"
    write(tmp_path, pipes="Участок;Длина, м;Год прокладки;Замена\n" + rows)
    assert "'Замена' is not used" in found(Tables(tmp_path), "column_unused")["message"].item()
    write(tmp_path, '[[input]]\nfiles = "*"\ncolumns = { relaid = "Замена" }')
    pipes = checked(tmp_path)["marts"].failure_records.pipes
    assert pipes[pipes["retired_year"].isna()]["installed"].dt.year.tolist() == [2012, 2017, 1990]


def test_a_journal_that_is_read_as_repairs_only_is_pointed_out(tmp_path):
    write(tmp_path, pipes=PIPES, log="incident_id,duration_hours\n1,5\n2,7\n")
    readings = check(tmp_path, AS_OF, "en").readings_table.set_index("need")
    assert "«log.csv» is read as repairs only" in readings["text"]["failure_date"]


def test_a_match_holds_for_a_consumer_with_coordinates(tmp_path):
    settings = '[network]\nsources = ["Кот. №1"]\nplaces = { "0" = "ТК-1.2" }'
    write(tmp_path, settings, pipes=PIPES, consumers="consumer_id,node,lat,lon\nA,0,55.1,37.2\n")
    assert results(Tables(tmp_path), "rd7")["path_km"].item() == approx(0.3)


def layer(*shapes, **fields):
    features = [{"type": "Feature", "properties": fields, "geometry": shape} for shape in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features})


def street(latitude, step=0.001):
    return [
        {"type": "LineString", "coordinates": [[37 + n * step, latitude], [37 + (n + 1) * step, latitude]]}
        for n in range(3)
    ]


@pytest.mark.parametrize(("step", "n_warnings"), [(0.001, 1), (0.002, 0)])
def test_two_layers_like_supply_and_return_are_pointed_out(tmp_path, step, n_warnings):
    write(tmp_path, **{"a.geojson": layer(*street(55)), "b.geojson": layer(*street(55.00002, step))})
    assert sum("This layer and a.geojson" in each for each in Tables(tmp_path)["findings"]["message"]) == n_warnings


def test_a_source_on_a_map_needs_no_name(tmp_path):
    start, end = ({"type": "Point", "coordinates": [x, 55]} for x in (37, 37.003))
    layers = {"pipes": layer(*street(55)), "plant": layer(start, source_id=None), "house": layer(end, consumer_id="A")}
    settings = '[[input]]\nfiles = "plant.*"\nkind = "sources"'
    run = Tables(write(tmp_path, settings, **{f"{name}.geojson": text for name, text in layers.items()}))
    assert results(run, "rd7")["path_km"].item() == approx(0.192, rel=0.01)  # 0.003° of longitude at 55° N


def test_the_numbered_empty_rows_of_a_form_are_no_pipes():
    table = read("segment_id;length_m;installed\n1;100;1990\n2;200;1995\n" + "".join(f"{n};;\n" for n in range(3, 30)))
    assert len(table.rows) == 2 and set(table.aside["key"]) == {"note"}


def test_a_typical_years_weather_is_not_taken_for_lifetimes_and_its_lack_of_a_year_is_named():
    weather = "RW;MM;DD;HH;t;p\n" + "".join(f"4;1;1;{hour};{hour - 2};990\n" for hour in range(1, 9))
    with pytest.raises(InputError, match="kind"):
        read(weather)
    columns = 'columns = { date_month = "MM", date_day = "DD", temperature_c = "t" }'
    with pytest.raises(InputError, match="but not date_year"):
        read(weather, settings=f'[[input]]\nsheets = "*"\nkind = "weather"\n{columns}')


def test_repairs_whose_numbers_start_again_each_year_are_no_copies(tmp_path):
    def acts(*rows):
        return "Акт №;Дата;Простой, ч\n" + "".join(f"{n};{row}\n" for n, row in enumerate(rows, 1))

    old = acts("01.03.2020;4", "01.11.2020;8", "01.02.2021;6")
    marts = checked(write(tmp_path, инциденты=old, новые=acts("15.01.2025;5", "15.02.2025;8")))["marts"]
    assert sorted(marts.warehouse.read("repairs", rest="where aside is null")["hours"]) == [4, 5, 6, 8, 8]


@pytest.mark.parametrize("is_confirmed", [False, True])
def test_a_column_of_two_years_that_is_chosen_for_relaying_still_gives_the_laying(tmp_path, is_confirmed):
    write(tmp_path, pipes="Участок;Длина, м;Год постройки\na;100;1980/2012\nb;100;1985\n")
    if is_confirmed:
        confirm(tmp_path, AS_OF)
    target = {"headers": ["Участок", "Длина, м", "Год постройки"]}
    editing.map_column(tmp_path, target, "segments", "relaid", "Год постройки", "", "")
    pipes = checked(tmp_path)["marts"].failure_records.pipes
    assert sorted(pipes["installed"].dt.year) == [1980, 1985, 2012]


def test_a_class_is_one_whatever_its_case_or_closing_point(tmp_path):
    write(tmp_path, segments="segment_id,length_m,laying\nA,10,надз.\nB,20,Надз\nC,30,надз.\nD,40,подз.\n")
    pipes = checked(tmp_path)["marts"].warehouse.read("inventory", rest="order by segment_id")
    assert pipes["laying"].tolist() == ["надз.", "надз.", "надз.", "подз."]
