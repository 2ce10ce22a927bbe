"""`heatrel confirm`: write the present guesses into heatrel.toml, so that heatrel guesses no more."""

from pathlib import Path

from heatrel.core.progress import Progress, silent
from heatrel.core.questions import InputErrors
from heatrel.ingest.pins import pinning_blocks
from heatrel.jobs.check import Checked, check
from heatrel.jobs.editing import write_pins


def confirm(workspace: Path, as_of: str | None = None, progress: Progress = silent) -> Checked:
    """Pin the way in which every table is read now, and give that reading. An open question is raised instead."""
    checked = check(workspace, as_of, None, progress)
    if checked.errors:
        raise InputErrors(checked.errors)
    write_pins(workspace, pinning_blocks(checked.every_table, checked.skipped_layouts))
    return checked
