"""Create a workspace (empty, from a bundled example, or synthetic), and look up simple facts about one."""

import shutil
from datetime import datetime
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from heatrel.core import schema
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import FILE_NAME, Settings, load_settings
from heatrel.store.runs import all_runs
from heatrel.store.snapshot import digest_of, require_workspace

EXAMPLES = ("nizhnevartovsk", "town")
SETTINGS_TEMPLATE = """\
# Every setting is optional. Remove the # before a line to use it.

[records]                 # the period that the incident records cover; inferred if not set
# start = 2010-01-01
# end = 2026-01-01        # the day after the last one covered

[season]
# hours = 6600
# start = "09-01"         # month and day
# end = "06-01"
# design_temperature_c = -43   # these two stand in for a weather file
# mean_temperature_c = -9.9

[report]
# lang = "ru"
# title = "Name of the utility"

# `heatrel confirm` writes [[input]] blocks below. To correct a reading, edit one, or write your own:
# [[input]]
# files = "breaks*.csv"
# kind = "incidents"
# columns = { incident_id = "ID", detected_at = "DATE", segment_id = "PIPE" }
"""
# The files that an example or a synthetic town writes outside inbox/.
WRITTEN_BESIDE_INBOX = (FILE_NAME, "README.md", "truth.toml", "truth.csv")


def require_empty(workspace: Path) -> None:
    """Refuse a folder in which an example would overwrite the user's files or be mixed with their records."""
    if workspace.is_file():
        raise InputError(f"{workspace} is a file. Name a folder.")
    if any(workspace.glob("inbox/*")) or any((workspace / name).exists() for name in WRITTEN_BESIDE_INBOX):
        raise InputError(f"{workspace} already holds files. Name a new folder.")


def create_empty(workspace: Path) -> None:
    """Create a workspace with a settings file and CSV templates. In an existing one, only what is missing is added."""
    if workspace.is_file():
        raise InputError(f"{workspace} is a file. Name a folder.")
    for folder in ("inbox", "templates"):
        (workspace / folder).mkdir(parents=True, exist_ok=True)
    contents = {workspace / FILE_NAME: SETTINGS_TEMPLATE}
    for kind, table in schema.inputs().items():
        omitted = [name for name, column in table.columns.items() if "not_in_templates" in column.traits]
        omitted += ["repair_hours"] if kind == "paths" else []
        names = sorted(set(table.columns) - set(omitted), key=[*table.required[0], *table.columns].index)
        if kind not in ("printed", "nodes", "places"):
            contents[workspace / "templates" / f"{kind}.csv"] = ",".join(names) + "\n"
    for path, content in contents.items():
        if not path.exists():
            path.write_text(content, encoding="utf-8")


def create_example(workspace: Path, name: str) -> None:
    """Copy one of the bundled `EXAMPLES` into a new workspace."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    require_empty(workspace)
    with as_file(files("heatrel.examples")) as examples:
        for source in sorted((examples / name).rglob("*")):
            if source.is_file():  # copy no permissions, as the installed files may be read-only
                target = workspace / source.relative_to(examples / name)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)


def simulate(workspace: Path, **truth: Any) -> None:
    """Write a synthetic town into a new workspace. The keyword arguments are the fields of `synthetic.truth.Truth`."""
    from heatrel.synthetic.town import town_files
    from heatrel.synthetic.truth import Truth

    require_empty(workspace)
    for name, content in town_files(Truth(**truth)).items():
        (workspace / name).parent.mkdir(parents=True, exist_ok=True)
        (workspace / name).write_text(content, encoding="utf-8", newline="\n")


def settings_of(workspace: Path) -> Settings:
    """Check that the folder is a workspace, and load its settings."""
    require_workspace(workspace)
    return load_settings(workspace)


def short_name(folder: Path, length: int) -> str:
    """Give `length` hexadecimal digits of a hash of the folder's full path, to tell apart two folders of one name."""
    return digest_of(folder.resolve())[:length]


def first_run_time(workspace: Path) -> datetime | None:
    """Give the time at which the oldest stored run was made; None if there is no run."""
    return next((datetime.fromisoformat(run.manifest["created_at"]) for run in all_runs(workspace)), None)
