"""The `heatrel` command. Each command imports what it needs when it runs, so that start-up stays quick."""

import errno
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from heatrel import __version__
from heatrel.cli import browser, history, recalibration, results, schedules, statistics, what_if, workspaces
from heatrel.cli.options import BAD_INPUT, FAULT
from heatrel.cli.output import say, warn
from heatrel.core.errors import InputError

# The commands under each heading of `heatrel --help`.
GROUPS: dict[str, list[Callable[..., None]]] = {
    "Start": [
        browser.app,
        workspaces.demo,
        workspaces.init,
        recalibration.check,
        recalibration.confirm,
        recalibration.run,
        workspaces.simulate,
    ],
    "Results": [results.show, results.path, results.plan, what_if.outage, what_if.try_changes, results.export],
    "Statistics": [statistics.audit, statistics.backtest, statistics.fit],
    "Operations": [
        schedules.serve,
        schedules.close_season,
        schedules.fleet,
        history.history,
        history.diff,
        history.publish,
        history.replay,
    ],
}
# Commands whose name is not their function's name.
NAMES: dict[Callable[..., None], str] = {what_if.try_changes: "try"}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    epilog=(
        "First steps: `heatrel app`, or `heatrel demo`; or `heatrel init my-town`, put your tables in "
        "my-town/inbox, then "
        "`heatrel run my-town`."
    ),
)
for panel, commands in GROUPS.items():
    for command in commands:
        app.command(NAMES.get(command), rich_help_panel=panel)(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"heatrel {__version__}")
        raise typer.Exit


@app.callback()
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Reliability of district-heating networks, from a utility's own failure and repair records."""


def _explain(error: OSError) -> str:
    if error.errno == errno.ENOSPC:
        return "The disk is full. The published run is whole; free some space and run again."
    if error.filename:
        return f"{error.filename}: {error.strerror}. Close it in other programs, check the rights to it, and try again."
    return str(error)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input and operating-system errors end in a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page may lack characters such as λ
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="heatrel")
    except InputError as error:
        warn(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        warn(f"Error: {_explain(error)}")
        sys.exit(FAULT)
