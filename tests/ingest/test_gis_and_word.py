"""Networks that come as maps, and tables that come in a document."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import shapely
from pytest import approx

from heatrel import InputError
from heatrel.core.settings import Settings
from heatrel.ingest.formats.workbooks import document_sheets
from heatrel.ingest.reading import read_file
from helpers import ROOT, Tables, checked, found, regular_journal, results, write, xlsx
from sample_files import document, layer_files, zipped

ORIGIN = np.array([500_000.0, 6_200_000.0])  # on the central meridian of UTM zone 37, where the scale is 0.9996
STREET = shapely.linestrings(ORIGIN + np.array([[[0, 0], [300, 0]], [[300, 400], [300, 0.2]]]))
PIPES = pd.DataFrame({"Участок": ["Магистраль", "Ввод в школу"], "Ду": [200, 100], "installed": [1990, 2005]})


def named(stem, files):
    return {f"{stem}{suffix}": content for suffix, content in files.items()}


def ends(workspace):
    source, house = ORIGIN, ORIGIN + np.array([305, 400])
    return write(
        workspace,
        sources=f"source_id,x,y\nS,{source[0]},{source[1]}\n",
        consumers=f"consumer_id,x,y\nC,{house[0]},{house[1]}\n",
    )


@pytest.mark.parametrize(
    ("form", "encoding"),
    [
        ("shp", "cp1251"),
        ("shp", "cp866"),
        ("shp", "utf-8"),
        ("gpkg", None),
        ("geojson", None),
        ("mif", "cp1251"),
        ("tab", "cp1251"),
        ("zip", "cp1251"),
    ],
)
def test_each_format_gives_lengths_nodes_and_russian_text(tmp_path, form, encoding):
    files = layer_files(
        PIPES.rename(columns={"Участок": "segment_id", "Ду": "DN"}),
        STREET,
        "shp" if form == "zip" else form,
        encoding=encoding,
    )
    run = Tables(write(ends(tmp_path), **named("сеть", {".zip": zipped(files)} if form == "zip" else files)))
    assert run["pipes"].set_index("segment_id")["length_km"].to_dict() == approx(
        {"Магистраль": 0.3, "Ввод в школу": 0.4}, rel=2e-3
    )
    assert results(run, "rd7")["path_km"].item() == approx(0.7, rel=2e-3) and len(run["geometry"]) == 4
    assert found(run, "skipped").empty


def test_web_mercator_does_not_double_the_length(tmp_path):
    at_60_north = shapely.linestrings([[[4e6, 8_399_738], [4e6 + 1000, 8_399_738]]])
    run = checked(write(tmp_path, **named("net", layer_files(PIPES[:1], at_60_north, "gpkg", "EPSG:3857"))))
    assert run["marts"].failure_records.pipes["length_km"].item() == approx(0.5, rel=5e-3)


def test_a_lone_dbf_is_a_table_and_half_a_shapefile_is_refused(tmp_path):
    files = layer_files(PIPES.assign(L=[300, 400]), STREET, "shp", encoding="cp1251")
    assert checked(write(tmp_path / "a", **{"net.dbf": files[".dbf"]}))["marts"].failure_records.pipes[
        "length_km"
    ].sum() == approx(0.7)
    with pytest.raises(InputError, match=r"net.shp: its .shx and .dbf file is missing"):
        checked(write(tmp_path / "b", **{"net.shp": files[".shp"]}))


def test_a_map_beside_the_inventory_and_a_layer_of_roads_add_no_pipes(tmp_path):
    roads = layer_files(pd.DataFrame({"Название": ["Мира", "Ленина"]}), STREET, "gpkg")
    files = named("roads", roads) | named("net", layer_files(PIPES, STREET, "gpkg"))
    assert len(checked(write(tmp_path, **files))["marts"].failure_records.pipes) == 2
    run = Tables(write(tmp_path, table=PIPES.assign(length_m=[310, 420])))
    assert run["pipes"]["length_km"].sum() == approx(0.73) and len(run["geometry"]) == 4


def test_an_incident_is_placed_within_reach_whichever_column_is_the_northing(tmp_path):
    places = ORIGIN + np.array([[100, 10], [310, 200], [150, -5], [100, 300]])
    journal = (
        regular_journal([f"2020-0{month}-01" for month in range(1, 5)])
        .drop(columns="segment_id")
        .assign(x=places[:, 1], y=places[:, 0])
    )
    run = checked(write(tmp_path, journal=journal, **named("net", layer_files(PIPES, STREET, "gpkg"))))
    assert run["marts"].inputs.tables["incidents"]["segment_id"].fillna("").tolist() == [
        "Магистраль",
        "Ввод в школу",
        "Магистраль",
        "",
    ]
    assert found(run, "placed_by_map")["row"].item() == 5


def test_the_town_as_a_shapefile_with_no_nodes_gives_the_same_paths(tmp_path, town):
    inbox = ROOT / "data/town/inbox"
    pipes, consumers, sources = (
        pd.read_csv(inbox / f"synthetic_{kind}.csv") for kind in ("segments", "consumers", "sources")
    )
    names = pd.unique(pipes[["from_node", "to_node"]].to_numpy().ravel())
    xy = pd.DataFrame(ORIGIN + np.random.default_rng(1).uniform(0, 9000, (len(names), 2)), names)
    lines = shapely.linestrings(np.stack([xy.loc[pipes[end]].to_numpy() for end in ("from_node", "to_node")], axis=1))
    journal = pd.concat(map(pd.read_csv, sorted(inbox.glob("incidents/*.csv"))))
    spots = shapely.line_interpolate_point(
        lines[pd.Index(pipes["segment_id"]).get_indexer(journal["segment_id"])], 0.37, normalized=True
    )
    spots[journal["segment_id"].isna()] = None
    layers = {
        "участки": (pipes.drop(columns=["from_node", "to_node"]).rename(columns={"segment_id": "Участок"}), lines),
        "повреждения": (
            journal.drop(columns="segment_id").rename(columns={"incident_id": "Номер акта", "detected_at": "Дата"}),
            spots,
        ),
        "потребители": (
            consumers[["consumer_id", "load_gcal_h", "category"]].set_axis(["Абонент", "Нагрузка", "category"], axis=1),
            shapely.points(xy.loc[consumers["node"]].to_numpy()),
        ),
        "источники": (sources[["source_id"]], shapely.points(xy.loc[sources["node"]].to_numpy())),
    }
    valves = pd.read_csv(inbox / "synthetic_valves.csv").merge(pipes.assign(line=lines))
    near_its_end = np.where(valves["node"] == valves["from_node"], 0.01, 0.99)
    layers["задвижки"] = (
        valves[["diameter_m"]],
        shapely.line_interpolate_point(valves["line"].to_numpy(), near_its_end, normalized=True),
    )
    for stem, (table, shapes) in layers.items():
        write(
            tmp_path,
            (ROOT / "data/town/heatrel.toml").read_text(),
            **named(stem, layer_files(table, shapes, "shp", encoding="cp1251")),
        )
    run, columns = Tables(tmp_path), ["route", "path_km", "p_no_failure"]
    pd.testing.assert_frame_equal(results(run, "rd7")[columns], results(town, "rd7")[columns])
    assert sorted(run["incidents"]["segment_id"].dropna()) == sorted(town["incidents"]["segment_id"].dropna())


def test_a_document_gives_its_path_tables_and_names_the_others(tmp_path):
    header = ["Начальная камера участка", "Конечная камера участка", "Длина, м", "Год прокладки"]
    content = document(
        "Сокращения",
        [["ТК", "тепловая камера"], ["ЦТП", "центральный тепловой пункт"]],
        "Таблица 2. Расчетный путь 1-1",
        [header, ["ТЭЦ", "ТК-1", "500,5", 1990], ["ТК-1", "Школа", 300, 1990]],
    )
    run = Tables(write(tmp_path, **{"глава.docx": content, ".old.csv": "a,b\n"}))
    assert results(run, "rd7")["path_km"].to_dict() == approx({"1-1": 0.8005})
    assert found(run, "skipped")[["file", "sheet"]].fillna("").to_numpy().tolist() == [
        [".old.csv", ""],
        ["глава.docx", "table 1"],
    ]


def test_a_shapefile_exported_again_passes_the_gate_and_replays(tmp_path, cli, no_report):
    for laid in (2005, 2006):
        files = layer_files(PIPES.assign(note=str(laid)), STREET, "shp", encoding="cp1251")
        assert cli("run", write(ends(tmp_path), **named("net", files))).code == 0
    assert cli("replay", tmp_path, "--format", "csv").table["same"].all()


@pytest.mark.parametrize(
    ("xml", "text"),
    [
        ("<w:p><w:r><w:t>40</w:t><w:br/><w:t>600</w:t></w:r></w:p>", "40\n600"),
        ("<w:p><w:r><w:t>40</w:t></w:r></w:p><w:p><w:r><w:t>600</w:t></w:r></w:p>", "40\n600"),
        ("<w:p><w:r><w:t>TK</w:t><w:noBreakHyphen/><w:t>1</w:t></w:r></w:p>", "TK-1"),
        (
            '<w:p><w:r><w:t>100</w:t></w:r><w:r><w:rPr><w:vertAlign w:val="superscript"/></w:rPr><w:t>1</w:t></w:r></w:p>',
            "100¹",
        ),
        ("<w:p><w:moveFrom><w:r><w:t>9</w:t></w:r></w:moveFrom><w:ins><w:r><w:t>75</w:t></w:r></w:ins></w:p>", "75"),
        ("<w:p><w:r><w:rPr><w:vanish/></w:rPr><w:t>9</w:t></w:r><w:r><w:t>75</w:t></w:r></w:p>", "75"),
    ],
)
def test_a_word_cell_reads_as_it_prints_even_inside_content_controls(xml, text):
    control = "<w:sdt><w:sdtPr/><w:sdtContent>{}</w:sdtContent></w:sdt>".format
    row = control("<w:tr>" + control(f"<w:tc>{xml}</w:tc>") + "<w:tc><w:p><w:r><w:t>b</w:t></w:r></w:p></w:tc></w:tr>")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("_rels/.rels", '<a><b Type="x/officeDocument" Target="word/document.xml"/></a>')
        archive.writestr(
            "word/document.xml", f'<w:document xmlns:w="w"><w:body><w:tbl>{row}</w:tbl></w:body></w:document>'
        )
    assert document_sheets("t.docx", content.getvalue())[0].cells.tolist() == [[text, "b"]]


def test_tables_in_a_zip_are_read_and_its_other_files_are_named():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("2024/incidents.csv", "incident_id,detected_at\n1,2024-01-05\n")
        archive.writestr("pipes.xlsx", xlsx(north=[["segment_id", "length_km"], ["a", 2]]))
        archive.writestr("scan.pdf", "%PDF")
        archive.writestr("__MACOSX/._pipes.xlsx", "litter")
    reading = read_file("export.zip", content.getvalue(), Settings())
    assert [(each.sheet, each.kind, len(each.rows)) for each in reading.parsed_tables] == [
        ("2024/incidents.csv", "incidents", 1),
        ("pipes.xlsx north", "segments", 1),
    ]
    assert [(each.key, each.sheet) for each in reading.findings] == [("skipped__type", "scan.pdf")]
