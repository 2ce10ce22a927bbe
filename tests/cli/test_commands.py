"""The commands, run as a user would run them."""

import inspect
import json
import re
import subprocess
import sys

import pytest

import heatrel
from heatrel.cli.main import GROUPS, NAMES
from heatrel.core import schema
from helpers import fingerprint, write, yearly


def test_the_public_api_is_small_and_fixed():
    assert heatrel.__all__ == ["InputError", "fit_lifetimes", "run"]
    assert list(inspect.signature(heatrel.run).parameters) == ["workspace", "as_of"]
    assert list(inspect.signature(heatrel.fit_lifetimes).parameters)[:4] == ["duration", "failed", "entry", "count"]


def test_starting_up_imports_no_heavy_library():
    code = "import sys, heatrel.cli.main; print({'pandas', 'scipy', 'prefect', 'duckdb'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_init_run_and_show_say_what_to_do_next(cli, tmp_path):
    assert "heatrel init" in cli("run", tmp_path).err
    assert cli("init", tmp_path).code == 0
    assert "no records found" in cli("run", tmp_path).err and "heatrel run" in cli("show", tmp_path, "parameters").err
    assert "not a date" in cli("run", tmp_path, "--as-of", "soon").err
    before = fingerprint(tmp_path)
    assert cli("init", tmp_path, "--example", "town").code == 2 and fingerprint(tmp_path) == before
    for template in (tmp_path / "templates").iterdir():
        write(tmp_path, **{template.stem: template.read_text()})
    write(tmp_path, data=yearly(5))
    kinds = cli("check", tmp_path, "--format", "csv").table.set_index("file")["kind"].drop("data.csv")
    assert all(file == f"{kind}.csv" for file, kind in kinds.items()) and len(kinds) == 10
    summary = cli("run", tmp_path)
    assert summary.code == 0 and "Mean failure rate" in summary.out and "report.html" in summary.out


def test_every_table_prints_in_every_format_at_full_precision(cli, town):
    workspace = town.path.parents[1]
    for name in schema.run_tables():
        assert cli("show", workspace, name).code == 0
        assert len(json.loads(cli("show", workspace, name, "--format", "json").out)) == len(town[name])
    rows = json.loads(cli("show", workspace, "parameters", "--format", "json").out)
    assert [row["estimate"] for row in rows] == town["parameters"]["estimate"].tolist()
    assert "Did you mean 'consumers'" in cli("show", workspace, "consumer").err
    assert "Данные синтетические" in cli("show", workspace, "findings", "--lang", "ru", "--format", "csv").out


def test_backtest_prints_the_runs_own_scores(cli, town):
    table = cli("backtest", town.path.parents[1], "--format", "csv").table
    assert table["deviance"].tolist() == pytest.approx(town["backtest"]["deviance"].tolist(), nan_ok=True)
    assert {"selected", "norm", "age", "past_breaks"} < set(table["model"])


def test_every_command_has_an_example_in_its_help(cli):
    for command in (command for commands in GROUPS.values() for command in commands):
        name = NAMES.get(command, command.__name__.replace("_", "-"))
        assert f"Example: heatrel {name}" in re.sub(r"\x1b\[[0-9;]*m", "", cli(name, "--help").out)
