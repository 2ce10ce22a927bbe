"""Assembles the web app and serves it on the loopback interface."""

import secrets
import socket
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse

from heatrel.app import preparing, results
from heatrel.app.guard import Guard
from heatrel.app.request_context import LANGUAGE_COOKIE, go_to, language_of
from heatrel.app.state import AppState
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.jobs.screens import report_asset

PAGES = ("/files", "/settings", "/run", "/result", "/history")  # the pages that a redirect may return to


def _referring_page(request: Request) -> str:
    path = urlsplit(request.headers.get("referer", "")).path
    return path if path in PAGES else "/?choose"


def _show_error(request: Request, error: Exception) -> Response:
    """Report an error: as plain text to a request from app.js, otherwise as a notice on the page redirected to."""
    message = text(language_of(request), "app.busy") if isinstance(error, TimeoutError) else str(error)
    if request.method == "PUT" or request.url.path.startswith("/ask/"):
        return PlainTextResponse(message, 409 if isinstance(error, TimeoutError) else 422)
    request.app.state.app_state.notice = message
    if request.method == "GET" and request.url.path in PAGES:
        # The page itself failed, so returning to it could loop.
        return go_to("/history" if request.url.path == "/result" else "/?choose")
    return go_to(_referring_page(request))


def _static(name: Literal["app.css", "app.js", "opening.css", "map.js"]) -> Response:
    content = (
        files(__package__).joinpath(name).read_text(encoding="utf-8") if name.startswith("app") else report_asset(name)
    )
    return Response(content, media_type="text/css" if name.endswith(".css") else "text/javascript")


def _set_language(lang: Literal["en", "ru"], request: Request) -> Response:
    response = go_to(_referring_page(request))
    response.set_cookie(LANGUAGE_COOKIE, lang, max_age=10**8, samesite="strict")
    return response


def create_app(workspace: Path | None, key: str, port: int) -> Guard:
    """Build the ASGI app behind its access guard. With no `workspace`, the user picks one in the current folder."""
    app = FastAPI(openapi_url=None)
    for error_type in (InputError, OSError):
        app.add_exception_handler(error_type, _show_error)
    app.state.app_state = AppState((workspace or Path.cwd()).resolve(), is_fixed_workspace=workspace is not None)
    app.include_router(preparing.router)
    app.include_router(results.router)
    app.get("/static/{name}")(_static)
    app.get("/language/{lang}")(_set_language)
    return Guard(app, key, port)


def serve(workspace: Path | None, port: int, announce: Callable[[str], None]) -> None:
    """Serve the app on 127.0.0.1 until interrupted.

    Port 0 takes any free port. `announce` is called with the URL, which includes the access key.
    """
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError:
        raise InputError(f"Port {port} is taken or not allowed. Choose another, or leave --port out.") from None
    with listener:
        key = secrets.token_urlsafe(24)
        port = listener.getsockname()[1]
        config = uvicorn.Config(
            create_app(workspace, key, port), log_level="warning", lifespan="off", ws="none", proxy_headers=False
        )
        announce(f"http://127.0.0.1:{port}/?key={key}")
        uvicorn.Server(config).run([listener])
