"""A nightly run is skipped if nothing is new, and a command loads only the libraries that it needs."""

import subprocess
import sys

import heatrel
from helpers import fingerprint, write, yearly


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


def test_a_command_loads_only_the_libraries_that_it_needs(town_copy):
    def loaded(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "heatrel", arguments[0], town_copy, *arguments[1:]]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        return {line.rpartition("|")[2].strip() for line in said.splitlines() if line.startswith("import time")}

    slow = {"matplotlib", "prefect", "statsmodels", "lifelines", "scipy.stats"}
    assert loaded("run", "--as-of", "2026-07-02", "--skip-quiet") & {"typer", "numpy", *slow} == {"typer"}
    assert loaded("show", "consumers") & {"pandas", "scipy", "duckdb", *slow} == {"pandas"}
    assert loaded("path", "C1") & {"pandas", "scipy.optimize", "duckdb", *slow} == {"pandas"}
    assert loaded("outage", "S5") & {"pandas", "scipy.optimize", "duckdb", *slow} == {"pandas"}
    assert loaded("run", "--as-of", "2026-07-02") & {"duckdb", "prefect"} == {"duckdb"}
    assert loaded("check") & {"duckdb", *slow} == {"duckdb"}
