"""Workspaces stored by earlier releases still open."""

import json
import zipfile

import pandas as pd
import pyarrow.parquet as pq

import heatrel
from heatrel.core import schema
from heatrel.network.supply.network_model import network_model_of
from heatrel.network.verdicts import judge_consumers
from heatrel.network.whole_network import assess_network
from heatrel.store import runs
from heatrel.store.files import write_checksums
from heatrel.store.tables import conform
from helpers import ROOT, Tables, parameter, published_rate, results, write, yearly


def test_files_carry_their_format_and_units_and_a_newer_one_is_refused(cli, workspace):
    marks = json.loads(pq.read_schema(runs.open_run(workspace).path / "segments.parquet").metadata[b"heatrel"])
    assert (marks["format_version"], marks["units"]["length_km"]) == (2, "km")
    newer = {"heatrel": json.dumps(marks | {"format_version": 99})}
    pq.write_table(pq.read_table(workspace / runs.PUBLISHED).replace_schema_metadata(newer), workspace / runs.PUBLISHED)
    for command in (("run", workspace), ("show", workspace, "parameters")):
        result = cli(*command)
        assert result.code == 2 and "Upgrade heatrel" in result.err


def test_a_workspace_stored_in_format_1_opens_whole(cli, tmp_path):
    """The archive is never regenerated. A new format adds an archive beside it."""
    with zipfile.ZipFile(ROOT / "tests/stored/format-1.zip") as archive:
        archive.extractall(tmp_path)
    run = runs.open_run(tmp_path)
    for path in run.path.glob("*.parquet"):
        stored = pq.read_table(path)
        assert len(run[path.stem]) == stored.num_rows
        assert set(stored.column_names) <= set(schema.outputs()[path.stem].columns) or schema.outputs()[path.stem].open
    assert parameter(run, "failure", "exponential", "lambda0").estimate == published_rate(tmp_path)
    again = Tables(tmp_path, run.as_of)
    pd.testing.assert_frame_equal(run["graph"], again["graph"])  # stored without it
    assert len(run["graph"]) == len(run["pipes"]) + len(run["sources"]) + len(run["buildings"])
    assert set(results(run, "calibrated")["verdict"]) <= {"misses", "unproven"}  # stored with no verdict
    assert cli("history", tmp_path, "--format", "csv").table["status"].tolist() == ["published", "season"]
    for command in (
        ["plan"],
        ["path", "C1"],
        ["export", "--format", "html"],
        ["export", "--format", "xlsx"],
        ["export", "--format", "docx"],
        ["outage", "S3"],
        ["show", "findings", "--lang", "ru"],
    ):
        assert cli(command[0], tmp_path, *command[1:]).code == 0
    assert heatrel.run(tmp_path, "2026-07-02").status == "published"


def test_the_network_stage_needs_only_the_runs_tables(town):
    network = network_model_of(town, town.settings)
    again = judge_consumers(network, town, town.as_of.year).tables | assess_network(network, town).tables
    for name in ("consumers", "connectivity", "importance"):
        pd.testing.assert_frame_equal(conform(name, again[name]), town[name])


def test_a_workspace_stored_in_format_2_opens_whole(cli, tmp_path):
    with zipfile.ZipFile(ROOT / "tests/stored/format-2.zip") as archive:
        archive.extractall(tmp_path)
    run = runs.open_run(tmp_path)
    assert all(len(run[path.stem]) == pq.read_metadata(path).num_rows for path in run.path.glob("*.parquet"))
    assert len(run["shortfalls"]) and len(run["geometry"]) == 2 * len(run["pipes"])
    for command in (["outage", "S3"], ["path", "C1"], ["export", "--format", "docx"]):
        assert cli(command[0], tmp_path, *command[1:]).code == 0


def test_a_published_run_with_a_column_from_a_later_release_stops_no_run(workspace):
    folder = runs.open_run(workspace).path
    table = pq.read_table(folder / "consumers.parquet")
    pq.write_table(table.append_column("later", table["method"]), folder / "consumers.parquet")
    write_checksums(folder)
    result = heatrel.run(write(workspace, more=yearly(57, first=2021)), "2026-07-02")
    assert result.status == "published" and "is missing or damaged" in result.warnings[0]
