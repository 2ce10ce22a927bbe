"""The command that starts the app."""

import webbrowser
from pathlib import Path
from threading import Thread
from typing import Annotated

from typer import Argument, Option

from heatrel.cli.output import warn


def app(
    workspace: Annotated[
        Path | None, Argument(metavar="[WORKSPACE]", help="Default: choose or make one in this folder.")
    ] = None,
    port: Annotated[int, Option(min=0, max=65535, help="Default: any free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Work in the browser, from the files to the chapter. Only this machine can reach it.

    Example: heatrel app my-town
    """
    from heatrel.app.server import serve

    def announce(address: str) -> None:
        print(address, flush=True)
        warn("Open this address. Ctrl+C stops the app.")
        if not no_browser:
            Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    serve(workspace, port, announce)
