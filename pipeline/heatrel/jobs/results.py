"""Opening a stored run, and reading its tables. Quick to import."""

from pathlib import Path
from typing import TYPE_CHECKING

from heatrel.core import schema
from heatrel.core.settings import Language
from heatrel.store import runs
from heatrel.store.runs import Run

if TYPE_CHECKING:
    import pandas as pd


def stored(workspace: Path, run_id: str | None = None) -> Run:
    """Open the published run, or the one whose id starts or ends with `run_id`."""
    return runs.open_run(workspace, run_id)


def table_of_run(run: Run, name: str | None, lang: Language | None) -> "pd.DataFrame":
    """Read one of a run's tables, with its messages in `lang` if that is given. With no name, list the tables."""
    import pandas as pd

    from heatrel.core.findings import translated

    if name is None:
        listed = [(table.name, f"one row for each {table.grain}") for table in schema.run_tables().values()]
        return pd.DataFrame(listed, columns=["table", "holds"])
    return translated(name, run[name], lang) if lang else run[name]
