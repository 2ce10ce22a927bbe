import os

# Before numpy and Prefect are first imported, here and in every child process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")
for name in ("PREFECT_API_URL", "PREFECT_HOME"):
    os.environ.pop(name, None)

import io  # noqa: E402
from types import SimpleNamespace  # noqa: E402

import pandas as pd  # noqa: E402
import pytest  # noqa: E402

import heatrel  # noqa: E402
from heatrel import runner, workspaces  # noqa: E402
from heatrel.cli.main import main  # noqa: E402
from heatrel.store.runs import Run  # noqa: E402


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
