import os

# Before numpy and Prefect are first imported, here and in every child process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
for name in ("PREFECT_API_URL", "PREFECT_HOME"):
    os.environ.pop(name, None)

import io
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest

import heatrel
from heatrel.cli.main import main
from heatrel.jobs import recalibrate as runner
from heatrel.jobs import workspaces
from heatrel.report import html
from heatrel.store.runs import Run
from helpers import AS_OF, GOOD, write


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(runner, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(runner, "PAUSE_SECONDS", 0)


@pytest.fixture
def cli(capfd):
    """The command line in this process. `.table` is its CSV output."""

    def call(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        out, err = capfd.readouterr()
        table = pd.read_csv(io.StringIO(out)) if "csv" in arguments and out else None
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err, table=table)

    return call


def _example(factory, name):
    workspace = factory.mktemp(name)
    workspaces.create_example(workspace, name)
    return Run(heatrel.run(workspace, "2026-07-01").path)


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    return _example(tmp_path_factory, "town")


@pytest.fixture(scope="session")
def nizhnevartovsk(tmp_path_factory):
    return _example(tmp_path_factory, "nizhnevartovsk")


@pytest.fixture
def no_report(monkeypatch):
    """The report is tested on its own."""
    monkeypatch.setattr(html, "render_html", lambda *_: "")
    monkeypatch.setattr("heatrel.stages.planning.quick_plan", lambda *_: None)


@pytest.fixture(scope="session")
def _published_once(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("small"), yearly=GOOD, paths="consumer_id,position,length_km\nC,1,0.2\n")
    assert heatrel.run(folder, AS_OF).status == "published"
    return folder


@pytest.fixture
def workspace(tmp_path, _published_once, no_report):
    """Six yearly totals and one path, with a published run."""
    return shutil.copytree(_published_once, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def town_copy(tmp_path, town, no_report):
    """The town's workspace, with its published run, free to be changed."""
    return shutil.copytree(town.path.parents[1], tmp_path, dirs_exist_ok=True)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not path:
        pytest.skip("no Chromium is installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
