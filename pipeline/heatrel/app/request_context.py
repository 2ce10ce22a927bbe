"""The context of one request: its language, its fields, and the rendering of the page that answers it."""

import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment

from heatrel.app.state import AppState
from heatrel.core.errors import InputError
from heatrel.core.locale import label, number, text
from heatrel.core.settings import Language
from heatrel.core.templates import templates_of

LANGUAGE_COOKIE = "heatrel-lang"


@cache
def templates(lang: str) -> Environment:
    """Give the app's Jinja environment for a language."""
    environment = templates_of(__package__, lang)
    environment.globals |= {
        "label": partial(label, lang),
        "number": partial(number, lang),
        "lang": lang,
    }
    return environment


def language_of(request: Request) -> Language:
    """Choose the language from the cookie, or else from the Accept-Language header. The default is English."""
    wanted = request.cookies.get(LANGUAGE_COOKIE) or request.headers.get("accept-language", "")
    return "ru" if wanted.startswith("ru") else "en"


@dataclass(frozen=True)
class RequestContext:
    """What a route needs to answer one request. `fields` holds the query parameters and the posted form."""

    state: AppState
    lang: Language
    fields: dict[str, str]

    @property
    def workspace(self) -> Path:
        """The open workspace. If there is none, the request is redirected to the start page."""
        if (workspace := self.state.workspace) is None:
            raise HTTPException(303, headers={"Location": "/"})
        return workspace

    def field(self, name: str) -> str:
        """Give a field's text without surrounding spaces, or "" if the field is absent."""
        return self.fields.get(name, "").strip()

    def number(self, name: str) -> float | None:
        """Read a field as a finite number, with a decimal comma or point. None if the field is empty."""
        try:
            value = float(self.field(name).replace(",", ".").replace("−", "-")) if self.field(name) else None
        except ValueError:
            value = math.nan
        if value is not None and not math.isfinite(value):
            raise InputError(text(self.lang, "app.not_a_number", given=self.field(name)))
        return value

    def page(self, name: str, **variables: Any) -> HTMLResponse:
        """Render the template `name`.html. Any pending notice is shown on it and then cleared."""
        notice = self.state.notice
        self.state.notice = ""
        template = templates(self.lang).get_template(f"{name}.html")
        return HTMLResponse(template.render(page=name, notice=notice, workspace=self.state.workspace, **variables))


def go_to(address: str) -> RedirectResponse:
    """Redirect the browser with status 303, so that it follows with a GET."""
    return RedirectResponse(address, 303)


async def _context_of(request: Request) -> RequestContext:
    is_form = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    form = {}
    if is_form and request.method == "POST":
        body = (await request.body()).decode(errors="replace")
        form = dict(parse_qsl(body))
    return RequestContext(request.app.state.app_state, language_of(request), dict(request.query_params) | form)


# FastAPI passes the request's context to a route parameter of this type.
InjectedContext = Annotated[RequestContext, Depends(_context_of)]
