"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heatrel.cli.output import Format
from heatrel.core.settings import Language

# Exit statuses.
BAD_INPUT = 2
HELD = 3  # the run was stored, but the publication gate held it
FAULT = 1  # any other failure, such as a full disk or a replay that differs


class Method(StrEnum):
    """The calculation methods that `--method` accepts."""

    calibrated = "calibrated"
    rd7 = "rd7"
    order212 = "order212"


Workspace = Annotated[Path, Argument(metavar="WORKSPACE", help="The folder that holds inbox/.", show_default=False)]
AsOf = Annotated[
    str | None, Option("--as-of", metavar="DATE", help="Use only what was known before this date. Default: today.")
]
RunId = Annotated[
    str | None, Option("--run", metavar="ID", help="A run from `heatrel history`. Default: the published one.")
]
Form = Annotated[Format, Option("--format", help="csv and json print the whole table at full precision.")]
Lang = Annotated[Language | None, Option("--lang", help="Language of the report and findings. Default: the settings'.")]
WithPrefect = Annotated[
    bool, Option("--prefect", help="Run as a Prefect flow, on PREFECT_API_URL or an embedded server.")
]
MethodChoice = Annotated[
    Method, Option("--method", help="calibrated uses the utility's records; the others are normative.")
]
