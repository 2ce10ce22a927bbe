import io
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

from heatrel.audit.records import check_records, row_account
from heatrel.core.findings import findings_table
from heatrel.core.readings import texts_of
from heatrel.core.settings import Settings, parse_settings
from heatrel.ingest.reading import read_file
from heatrel.stages.pipeline import Pipeline, outside_workspace
from heatrel.store.snapshot import take_snapshot
from reference_data import DATA

ROOT = Path(__file__).parents[1]
HEATREL = [sys.executable, "-m", "heatrel"]
AS_OF = "2026-07-01"
needs_reference_data = pytest.mark.skipif(not DATA.is_dir(), reason="the third-party reference data are absent")


def write(workspace, settings=None, **files):
    """A workspace with each keyword as a CSV file: text, bytes or a frame."""
    (workspace / "inbox").mkdir(parents=True, exist_ok=True)
    if settings is not None:
        (workspace / "heatrel.toml").write_text(settings, encoding="utf-8")
    for name, content in files.items():
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path = workspace / "inbox" / (name if "." in name else f"{name}.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return workspace


class Tables(dict):
    """A run's tables, computed without the report or the store."""

    def __init__(self, workspace, as_of=AS_OF):
        snapshot = take_snapshot(workspace, as_of)
        with outside_workspace() as folder:
            run = Pipeline(snapshot).compute(folder)
            super().__init__({path.stem: run[path.stem] for path in folder.glob("*.parquet")})
        self.settings, self.as_of = snapshot.settings, snapshot.as_of


def checked(workspace, as_of=AS_OF):
    """The row account and the findings of the data checks, without any fit."""
    built = Pipeline(take_snapshot(workspace, as_of)).marts()
    return row_account(built) | {"findings": findings_table(check_records(built), "en"), "marts": built}


def read(content, name="table.csv", settings=""):
    """The first piece of one file."""
    raw = content if isinstance(content, bytes) else content.encode()
    return read_file(name, raw, parse_settings(settings)).parsed_tables[0]


def parameter(tables, target, model, name, group="all"):
    rows = tables["parameters"] if not isinstance(tables, pd.DataFrame) else tables
    return rows.set_index(["target", "model", "parameter", "group"]).sort_index().loc[target, model, name, group]


def results(tables, method):
    return tables["consumers"][tables["consumers"]["method"] == method].set_index("consumer_id")


def found(tables, code):
    return tables["findings"][tables["findings"]["code"] == code]


def yearly(*failures, first=2015, km=100):
    return pd.DataFrame({"year": range(first, first + len(failures)), "failures": failures, "length_km": km})


def fingerprint(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in folder.rglob("*")}


def xlsx(merges=(), **sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for merge in merges:
            sheet.merge_cells(merge)
    book.save(content)
    return content.getvalue()


GOOD = yearly(50, 61, 48, 55, 52, 58)


def published_rate(workspace):
    parameters = pd.read_parquet(workspace / "published/parameters.parquet")
    return parameter(parameters, "failure", "exponential", "lambda0").estimate


def parsed_tables(content, name="t.csv"):
    return read_file(name, content if isinstance(content, bytes) else content.encode(), Settings()).parsed_tables


OLD_PIPE = "segment_id,length_km\nA,50\n"


def regular_journal(days, pipe="A"):
    return pd.DataFrame(
        {"incident_id": [f"{pipe}{n}" for n in range(len(days))], "detected_at": days, "segment_id": pipe}
    )


def mean_rate(run):
    return parameter(run, "failure", "exponential", "lambda0").estimate


ONE_PIPE = "consumer_id,position,length_km,diameter_m,installed\nC,1,2,0.5,2016\n"


def assert_whole_town(run):
    """The reference case `whole_town`, as its workbooks give it to a careful reader."""
    segments, buildings, incidents = run["pipes"], run["buildings"], run["incidents"]
    assert [len(segments), segments["length_km"].sum()] == approx([411, 26.703], abs=5e-4)
    assert segments["diameter_m"].notna().all() and set(segments["laying"]) == {"подз. кан.", "надз.", "б/к"}
    assert segments.set_index("segment_id")["installed"]["ТК-1.11 – ТК-1.12"].year == 2017  # built in 1986
    assert "Age counted from relaying: 26" in texts_of(run["readings"].query("need == 'laying_year'"), "en")[0]
    assert len(run["sources"]) == 3 and len(buildings) == 186 and (buildings["route"] == "radial").all()
    assert buildings["design_load_gcal_h"].sum() == approx(40.125 + 7.757)  # heating and hot water
    assert buildings["category"].value_counts().to_dict() == {2: 184, 1: 2}
    assert incidents["kind"].value_counts().to_dict() == {"failure": 143, "pressure_test": 46}
    failed = incidents.query("kind == 'failure'").merge(segments, on="segment_id")
    assert len(failed) == 143 and run["rejected"].empty and "survivor_bias" not in set(run["findings"]["code"])
    assert [len(run["repairs"]), run["repairs"]["hours"].mean()] == approx([143, 5.5], abs=0.05)
    for row in failed.to_dict("records"):
        written = row["Место порыва"].upper().replace("ТК ", "ТК").replace("ТК-", "ТК")
        n_named = sum(row[end].upper().replace("ТК-", "ТК") in written for end in ("from_node", "to_node"))
        assert n_named >= (1 if written.startswith("В Р-НЕ") else 2), row
