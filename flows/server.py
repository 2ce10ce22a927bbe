"""The Prefect API to use: the user's at PREFECT_API_URL, or an embedded server on loopback.

Prefect's own temporary server stops at exit and can lose the last task records. This one stops after they arrive.
"""

import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from heatrel.core.errors import InputError
from heatrel.core.progress import Progress

from .home import prefect_home

# The longest wait for the embedded server to start.
START_SECONDS = 180
# The longest wait for it to stop before it is killed.
STOP_SECONDS = 20
LOOPBACK = "127.0.0.1"


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name)
            else:
                os.environ[name] = value


def _free_port(wanted: int) -> int:
    """Give the port `wanted` after checking that it is free, or any free port if `wanted` is 0."""
    with socket.socket() as probe:
        if wanted and probe.connect_ex((LOOPBACK, wanted)) == 0:
            raise InputError(
                f"Port {wanted} is in use. Choose another with --port, or set PREFECT_API_URL to use the server there."
            )
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return wanted or int(probe.getsockname()[1])


def _wait_until_up(process: "subprocess.Popen[bytes]", url: str, log: Path) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{url}/health", timeout=2):
            return
        time.sleep(0.1)
    raise OSError(
        f"The embedded Prefect server did not start; see {log}. `heatrel run` without --prefect needs no server."
    )


def _exit_if_it_dies(process: "subprocess.Popen[bytes]", is_stopping: threading.Event, log: Path) -> None:
    """Kill this process and its children if the embedded server ends unexpectedly.

    Without its server, Prefect's client retries for minutes, and `serve` would look alive while it runs nothing. A kill
    at any moment is safe for the workspace, and a service manager restarts `serve` on exit status 1.
    """
    process.wait()
    if not is_stopping.is_set():
        print(
            f"Error: the embedded Prefect server has died; see {log}. Start heatrel again.", file=sys.stderr, flush=True
        )
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        os._exit(1)


@contextmanager
def _embedded(folder: Path, ui_port: int | None) -> Iterator[str]:
    """Start an embedded server, yield its API's address, and stop it on exit. With `ui_port` it also serves the UI."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder.")
    home, note = prefect_home(folder)
    if note:
        print(note, file=sys.stderr)
    home.mkdir(parents=True, exist_ok=True)
    port = _free_port(ui_port or 0)
    url = f"http://{LOOPBACK}:{port}/api"
    log = home / "server.log"
    no_proxy = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), LOOPBACK]))
    server_only = {
        "PREFECT_SERVER_UI_ENABLED": str(ui_port is not None),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),  # by default it is unpacked into site-packages
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "0.5",
    }
    with _environment(PREFECT_HOME=str(home), PREFECT_API_URL=url, no_proxy=no_proxy), log.open("ab") as output:
        # In a session of its own, so that Ctrl+C reaches the client first and it can finish with the server.
        process = subprocess.Popen(
            [sys.executable, "-m", f"{__package__}.embedded", str(port)],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | server_only,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        is_stopping = threading.Event()
        try:
            from . import recording  # noqa: F401  (Prefect loads here while the server starts)

            _wait_until_up(process, url, log)
            threading.Thread(target=_exit_if_it_dies, args=(process, is_stopping, log), daemon=True).start()
            yield url
        finally:
            is_stopping.set()
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=STOP_SECONDS)
            process.kill()


@contextmanager
def prefect_api(folder: Path, progress: Progress, ui_port: int | None = None) -> Iterator[str]:
    """Connect to Prefect and yield the API's address. Without PREFECT_API_URL, an embedded server is started.

    `prefect_home(folder)` says where that server keeps its database. With `ui_port`, it also serves Prefect's UI.
    """
    with ExitStack() as stack:
        if ui_port is None:  # a one-off command prints its own output; Prefect's log still goes to the server
            stack.enter_context(_environment(PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL"))
        if not (url := os.environ.get("PREFECT_API_URL")):
            progress("starting Prefect")
            url = stack.enter_context(_embedded(folder, ui_port))
        from .recording import connected

        stack.enter_context(connected(url))
        progress("running the flow")
        yield url
