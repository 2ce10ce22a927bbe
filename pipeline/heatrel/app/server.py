"""The app, and serving it on loopback."""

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
from heatrel.app.desk import Desk
from heatrel.app.guard import Guard
from heatrel.app.visit import LANGUAGE_COOKIE, go_to, language_of
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.jobs.screens import report_asset

PAGES = ("/files", "/settings", "/run", "/result", "/history")


def _page_before(request: Request) -> str:
    path = urlsplit(request.headers.get("referer", "")).path
    return path if path in PAGES else "/?choose"


def _say_it_on_the_page(request: Request, error: Exception) -> Response:
    """A script gets the words. A form goes back to its page, which shows them."""
    said = text(language_of(request), "app.busy") if isinstance(error, TimeoutError) else str(error)
    if request.method == "PUT" or request.url.path.startswith("/ask/"):
        return PlainTextResponse(said, 409 if isinstance(error, TimeoutError) else 422)
    request.app.state.desk.notice = said
    is_page = request.method == "GET" and request.url.path in PAGES
    return go_to(("/history" if request.url.path == "/result" else "/?choose") if is_page else _page_before(request))


def _static(name: Literal["app.css", "app.js", "opening.css", "map.js"]) -> Response:
    content = (
        files(__package__).joinpath(name).read_text(encoding="utf-8") if name.startswith("app") else report_asset(name)
    )
    return Response(content, media_type="text/css" if name.endswith(".css") else "text/javascript")


def _set_language(lang: Literal["en", "ru"], request: Request) -> Response:
    response = go_to(_page_before(request))
    response.set_cookie(LANGUAGE_COOKIE, lang, max_age=10**8, samesite="strict")
    return response


def create_app(workspace: Path | None, key: str, port: int) -> Guard:
    app = FastAPI(openapi_url=None)
    for fault in (InputError, OSError):
        app.add_exception_handler(fault, _say_it_on_the_page)
    app.state.desk = Desk((workspace or Path.cwd()).resolve(), is_given=workspace is not None)
    app.include_router(preparing.router)
    app.include_router(results.router)
    app.get("/static/{name}")(_static)
    app.get("/language/{lang}")(_set_language)
    return Guard(app, key, port)


def serve(workspace: Path | None, port: int, announce: Callable[[str], None]) -> None:
    """Until it is interrupted. Port 0 is any free one."""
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
