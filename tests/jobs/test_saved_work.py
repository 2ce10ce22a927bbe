"""What is skipped, recalled, or done in bulk or on two threads never changes a result."""

import io
import os
import re
import shutil
import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm
from lifelines import KaplanMeierFitter
from pytest import approx
from statsmodels.stats.multitest import multipletests

import heatrel
from heatrel.audit.trends import holm, regress
from heatrel.core import columns, parallel
from heatrel.core.trees import Tree
from heatrel.fit.durations.curves import survival_curve
from heatrel.fit.durations.lifetimes import lifetime_sample
from heatrel.fit.pipes import backtest, failures, multipliers
from heatrel.ingest import plain
from heatrel.ingest.formats import text
from heatrel.jobs import calibration, reuse, stages
from heatrel.jobs.export import ExportChoice, export_run, quick_plan
from heatrel.jobs.recalibrate import recalibrate
from heatrel.network import results as network_results
from heatrel.network.supply import drawn_rates
from heatrel.network.topology.routes import Routes
from heatrel.records.places import places_of
from heatrel.report import html
from heatrel.store import memos
from heatrel.store.runs import Run
from helpers import Tables, fingerprint, read, results, write, yearly


def test_a_quiet_night_stores_nothing_until_a_week_has_passed(cli, workspace):
    before = fingerprint(workspace)
    assert (
        "Unchanged" in cli("run", workspace, "--as-of", "2026-07-07", "--skip-quiet").out
        and fingerprint(workspace) == before
    )
    assert "Published" in cli("run", workspace, "--as-of", "2026-07-08", "--skip-quiet").out
    assert "Published" in cli("run", workspace, "--as-of", "2026-07-09").out
    write(workspace, more=yearly(57, first=2021))
    assert "Published" in cli("run", workspace, "--as-of", "2026-07-10", "--skip-quiet").out


def test_a_night_is_not_quiet_if_a_row_was_waiting_for_it(cli, workspace):
    heatrel.run(write(workspace, weather="date,temperature_c\n2026-07-01,18\n"), "2026-07-01")
    assert "Published" in cli("run", workspace, "--as-of", "2026-07-02", "--skip-quiet").out


def test_the_backtest_is_recalled_only_while_the_past_is_the_same(cli, town_copy, monkeypatch):
    calls, journal = [], max(town_copy.glob("inbox/incidents/*.csv"))
    monkeypatch.setattr(
        reuse, "run_backtest", lambda *given, **named: calls.append(1) or backtest.run_backtest(*given, **named)
    )
    journal.write_text(journal.read_text() + "NEW,2026-03-01 10:00,S1,failure\n")
    heatrel.run(town_copy, "2026-07-02")
    assert not calls and cli("replay", town_copy, "--format", "csv").table["same"].all() and len(calls) == 1
    journal.write_text(journal.read_text() + "LATE,2025-03-01 10:00,S1,failure\n")
    heatrel.run(town_copy, "2026-07-02")
    assert len(calls) == 2 and len(list(town_copy.glob("cache/backtest-*.memo"))) == 1


def test_the_places_are_recalled_only_while_the_pipes_join_as_they_did(tmp_path):
    calls = []

    def places(pipes, source):
        work = lambda *given: calls.append(1) or places_of(*given)  # noqa: E731
        return memos.kept_in(tmp_path)("places", work, pipes, pd.Series([source]))

    pipes = pd.DataFrame({"from_node": list("ABB"), "to_node": list("BCD"), "diameter_m": 0.1, "retired_year": np.nan})
    first, second = (places(pipes, "A") for _ in range(2))
    assert len(calls) == 1 and first.tree.parent.tolist() == second.tree.parent.tolist() == [0, 0, 1, 2, 2]
    assert second.node.tolist() == [2, 3, 4] and np.array_equal(first.patches, second.patches)
    assert places(pipes.assign(from_node=list("ABC")), "A").tree.parent.tolist() == [0, 0, 1, 2, 3]
    assert places(pipes.assign(from_node=list("ABC")), "D").node.tolist() == [4, 3, 2]


def test_the_searches_of_a_large_network_are_recalled_only_while_it_is_the_same(cli, town, tmp_path, monkeypatch):
    workspace = shutil.copytree(town.path.parents[1], tmp_path, dirs_exist_ok=True)
    (workspace / "inbox/synthetic_nodes.csv").unlink()  # so that the map is a schematic
    kept, keep = set(), memos.keep
    monkeypatch.setattr(stages, "MANY_ROWS", 10)
    monkeypatch.setattr(memos, "keep", lambda *given: kept.add(given[1]) or keep(*given))

    def worked_out(as_of):
        kept.clear()
        run = Run(recalibrate(workspace, as_of, publish=False).path)
        assert cli("replay", workspace, run.run_id, "--format", "csv").table["same"].all()
        drawn = re.search(r'id="map-data">[^<]+', (run.path / "report.html").read_text(encoding="utf-8"))[0]
        assert drawn in html.render_html(workspace, run, "en", partial(quick_plan, run))
        return kept

    searches = {"digits", "places", "nodes", "supply", "islands", "apart", "shortest", "schematic", "map"}
    assert worked_out("2026-07-02") >= searches
    assert not worked_out("2026-07-03")
    segments = pd.read_csv(path := workspace / "inbox/synthetic_segments.csv")
    segments.loc[len(segments) - 1, "from_node"] = "N7"
    segments.to_csv(path, index=False)
    assert worked_out("2026-07-03") >= searches
    consumers = pd.read_csv(path := workspace / "inbox/synthetic_consumers.csv")
    consumers.assign(name=consumers["consumer_id"] + " (renamed)").to_csv(path, index=False)
    assert "map" in worked_out("2026-07-03")


def test_the_flows_are_recalled_only_while_the_network_is_the_same(cli, town_copy, monkeypatch):
    calls, solve = [], reuse.standby_tables
    monkeypatch.setattr(reuse, "standby_tables", lambda *given: calls.append(1) or solve(*given))

    def is_solved_again(as_of):
        calls.clear()
        result = recalibrate(town_copy, as_of, publish=False)
        return bool(calls), result.table("shortfalls")

    again, before = is_solved_again("2026-07-02")
    assert not again and len(before)
    assert cli("replay", town_copy, "2026-07-02", "--format", "csv").table["same"].all()
    memo = next(town_copy.glob("cache/flows-*.memo"))
    memo.write_bytes(memo.read_bytes().replace(b"section", b"sectiom", 1))
    again, after = is_solved_again("2026-07-03")
    assert again and after.equals(before)
    segments = pd.read_csv(path := town_copy / "inbox/synthetic_segments.csv")
    segments.loc[segments["segment_id"] == before["segment_id"][0], "diameter_m"] = 0.1
    segments.to_csv(path, index=False)
    again, after = is_solved_again("2026-07-03")
    assert again and not after.equals(before)


@pytest.mark.parametrize(("example", "fewest_rows"), [("town", 1), ("town", 400), ("nizhnevartovsk", 1)])
def test_text_in_arrow_gives_what_python_objects_do(example, fewest_rows, request, monkeypatch, tmp_path):
    """Only long columns stay in Arrow, so the small tables of the other tests never do."""
    run = Run(request.getfixturevalue(example).path)  # with no tables in common with other tests

    def handed_in(run):
        files = (export_run(tmp_path, run, form, "en", ExportChoice(n_paths=1)) for form in ("docx", "xlsx"))
        parts = [zipfile.ZipFile(io.BytesIO(each)) for each in files]
        return [part.read(name) for part in parts for name in part.namelist() if "docProps" not in name]

    as_objects = handed_in(run)
    shutil.copytree(
        run.path.parents[1],
        tmp_path,
        dirs_exist_ok=True,
        ignore=lambda *_: {"cache", "runs", "published", "journal.json"},
    )
    monkeypatch.setattr(columns, "FEWEST_ARROW_ROWS", fewest_rows)
    result = heatrel.run(tmp_path, run.as_of)
    assert Run(result.path)["pipes"]["segment_id"].dtype == columns.TEXT
    for path in run.path.glob("*.parquet"):
        expected = columns.with_object_text(run[path.stem])
        pd.testing.assert_frame_equal(result.table(path.stem), expected, check_exact=True, obj=path.stem)
    assert (result.path / "report.html").read_bytes() == (run.path / "report.html").read_bytes()
    assert handed_in(Run(result.path)) == as_objects


def test_a_command_loads_only_the_libraries_that_it_needs(town_copy):
    def loaded(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "heatrel", arguments[0], town_copy, *arguments[1:]]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        return {line.rpartition("|")[2].strip() for line in said.splitlines() if line.startswith("import time")}

    never = {"matplotlib", "prefect", "statsmodels", "lifelines", "scipy.stats"}
    assert loaded("run", "--as-of", "2026-07-02", "--skip-quiet") & {"typer", "numpy", *never} == {"typer"}
    assert loaded("show", "consumers") & {"pandas", "scipy", "duckdb", *never} == {"pandas"}
    assert loaded("path", "C1") & {"pandas", "scipy.optimize", "duckdb", *never} == {"pandas"}
    assert loaded("outage", "S5") & {"pandas", "scipy.optimize", "duckdb", *never} == {"pandas"}
    assert loaded("run", "--as-of", "2026-07-02") & {"duckdb", *never} == {"duckdb"}


def test_the_quick_ending_loses_no_output_and_runs_the_exit_handlers():
    script = """
import atexit, sys
import heatrel.cli.main as cli
from heatrel.__main__ import start
cli.main = lambda: (atexit.register(print, "handler", end=""), print("said, ", end=""), sys.exit(3))
start()
"""
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=buffered)
    assert (ended.returncode, ended.stdout) == (3, "said, handler")


def test_the_ways_of_a_large_network_give_the_same_on_any_number_of_threads(town, monkeypatch):
    monkeypatch.setattr(drawn_rates, "MOST_DRAWN_AFRESH", 10)
    for module in (backtest, calibration, failures, multipliers, network_results, stages):
        monkeypatch.setattr(module, "MANY_ROWS", 10)
    two = Tables(town.path.parents[1])
    monkeypatch.setattr(parallel, "N_THREADS", 1)
    for name, table in Tables(town.path.parents[1]).items():
        pd.testing.assert_frame_equal(table, two[name], check_exact=True, obj=name)
    pooled, afresh = (np.log(results(run, "calibrated")["p_lower"]) for run in (two, town))
    assert pooled.sum() / afresh.sum() == approx(1, abs=0.04)


def test_the_draws_come_to_the_same_in_blocks_of_any_size(town, monkeypatch):
    monkeypatch.setattr("heatrel.network.supply.draws.ROWS_AT_ONCE", 7)
    in_small_blocks = Tables(town.path.parents[1])
    assert results(town, "calibrated")["p_meets"].between(0.1, 0.9).sum() > 20
    for name in ("consumers", "forecast"):
        pd.testing.assert_frame_equal(in_small_blocks[name], town[name], rtol=1e-5, obj=name)


def test_passes_over_a_tree_give_what_a_walk_up_each_path_does():
    rng = np.random.default_rng(0)
    parent = np.array([0, *(rng.integers(max(node - 4, 0), node) for node in range(1, 60))])
    tree, values, on_pipes = Tree(parent, rng.integers(0, 40, 60)), rng.random(60), rng.random(45)

    def path(node):
        return [node, *path(parent[node])] if node else [0]

    below = [[other for other in range(60) if node in path(other)] for node in range(60)]
    assert tree.sum_from_root(values) == approx([values[path(node)].sum() for node in range(60)])
    assert tree.sum_below(values) == approx([values[nodes].sum() for nodes in below])
    assert tree.least_below(values).tolist() == [values[nodes].min() for nodes in below]
    assert tree.least_from_root(values).tolist() == [values[path(node)].min() for node in range(60)]
    routes, sums, by_levels = Routes(tree, np.r_[0, rng.integers(0, 50, 30)]), np.zeros(1), np.zeros(31)
    for level in routes.levels():
        sums = sums[level.above] + on_pipes[level.pipes]
        by_levels[level.consumers] = sums[level.ends]
    assert by_levels == approx([on_pipes[tree.edge[path(node)[:-1]]].sum() for node in routes.node])


@pytest.mark.parametrize(
    "odd",
    [
        " 7 ",
        "12.0",
        "н/д",
        "Итого",
        "# 1",
        "ТК 1",
        "a  b",
        "2021-02-30",
        "2021-02-03 24:00",
        "03.02.2021",
        "1900-01-01",
        "2021",
        "１２",
        "",
    ],
)
def test_a_long_table_is_read_as_it_would_be_cell_by_cell(odd, monkeypatch):
    rows = [f"I{n};2021-01-{n % 28 + 1:02} 10:{n % 60:02};S{n};ул. Мира {n}" for n in range(400)]
    rows[100:104] = [f"{odd};2021-01-01;S1;a", f"J1;{odd};S1;a", f"J2;2021-01-01;{odd};a", f"J3;2021-01-01;S1;{odd}"]
    content = "\r\n".join(["incident_id;detected_at;segment_id;Адрес", *rows])
    quick = read(content)
    monkeypatch.setattr(plain, "FEWEST_CELLS", np.inf)
    monkeypatch.setattr(text, "FEWEST_CHARACTERS", np.inf)
    slow = read(content)
    pd.testing.assert_frame_equal(quick.rows, slow.rows)
    assert quick.aside.equals(slow.aside) and quick.findings == slow.findings


def test_our_small_estimators_agree_with_the_libraries_that_are_slow_to_load():
    rng = np.random.default_rng(0)
    years, km, p_values = np.arange(12.0), rng.uniform(50, 90, 12), rng.random(9) ** 3
    counts = rng.poisson(km * rng.gamma(9, 1 / 9, 12)).astype(float)
    theirs, ours = (
        sm.GLM(counts, sm.add_constant(years), sm.families.Poisson(), exposure=km).fit(),
        regress(counts, km, years),
    )
    assert [ours.ratio, ours.dispersion, ours.deviance] == approx(
        [np.exp(theirs.params[1]), theirs.pearson_chi2 / 10, theirs.deviance]
    )
    assert holm(p_values) == approx(multipletests(p_values, method="holm")[1])
    entry, failed = rng.integers(0, 4, 80).astype(float), rng.random(80) < 0.7
    ages = entry + rng.integers(1, 12, 80)
    curve = survival_curve("lifetime", "all", lifetime_sample(ages, np.full(80, np.nan), failed, entry, np.ones(80)))
    assert curve["survival"].tolist() == approx(
        KaplanMeierFitter().fit(ages, failed, entry=entry).predict(curve["time"]).tolist()
    )


def test_a_kept_array_comes_back_as_it_was(tmp_path):
    arrays = [np.zeros((0, 2)), np.array([True, False]), np.arange(6, dtype=np.int32).reshape(2, 3).T, np.ones(9)[::4]]
    memos.keep(tmp_path, "arrays", "key", arrays)
    for recalled, array in zip(memos.recall(tmp_path, "arrays", "key"), arrays, strict=True):
        np.testing.assert_array_equal(recalled, array, strict=True)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("n_rows", [3, 900])
def test_line_ends_and_split_letters_read_alike_in_a_short_table_and_a_long_one(line_end, n_rows):
    lines = ["segment_id,length_km", *(f"Маи\u0306ская {n},0.25" for n in range(n_rows)), ""]
    rows = read(line_end.join(lines)).rows
    assert rows["segment_id"].tolist() == [f"Ма\u0439ская {n}" for n in range(n_rows)]
    assert rows["length_km"].sum() == n_rows / 4


@pytest.mark.parametrize("n_rows", [3, 5000])
def test_a_frame_from_arrow_has_the_same_cells_at_any_length(n_rows):
    days = np.datetime64("2020-01-01") + np.arange(n_rows)
    notes = ["2020-01-01", *[None] * (n_rows - 1)]
    frame = columns.frame_of(pa.table({"day": days, "note": notes, "nothing": pa.nulls(n_rows, pa.string())}))
    assert (frame["day"] == days).all() and frame["note"].tolist() == notes
    assert frame["nothing"].tolist() == [None] * n_rows


def test_long_text_is_stacked_with_short_text_and_with_none():
    long = pd.DataFrame({"name": columns.same_text("a", 3000), "only_here": columns.same_text("x", 3000), "n": 1})
    both = columns.stacked([long, pd.DataFrame({"name": ["b"], "n": 2})])
    assert both["name"].dtype == columns.TEXT and both["name"].tolist() == ["a"] * 3000 + ["b"]
    assert both["only_here"].tolist() == ["x"] * 3000 + [None] and both["n"].tolist() == [1] * 3000 + [2]
