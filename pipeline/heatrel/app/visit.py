"""One request: its language, its form, and the page that answers it."""

import math
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment

from heatrel.app.desk import Desk
from heatrel.core.errors import InputError
from heatrel.core.locale import label, number, text
from heatrel.core.settings import Language
from heatrel.core.templates import templates_of

LANGUAGE_COOKIE = "heatrel-lang"


@cache
def templates(lang: str) -> Environment:
    environment = templates_of(__package__, lang)
    environment.globals |= {
        "label": partial(label, lang),
        "number": partial(number, lang),
        "lang": lang,
    }
    return environment


def language_of(request: Request) -> Language:
    wanted = request.cookies.get(LANGUAGE_COOKIE) or request.headers.get("accept-language", "")
    return "ru" if wanted.startswith("ru") else "en"


@dataclass(frozen=True)
class Visit:
    """`given` holds the fields of the address and of the form."""

    desk: Desk
    lang: Language
    given: dict[str, str]

    @property
    def workspace(self) -> Path:
        if (workspace := self.desk.workspace) is None:
            raise HTTPException(303, headers={"Location": "/"})
        return workspace

    def field(self, name: str) -> str:
        return self.given.get(name, "").strip()

    def number(self, name: str) -> float | None:
        """With a decimal comma or point. None if the field is empty."""
        try:
            value = float(self.field(name).replace(",", ".").replace("−", "-")) if self.field(name) else None
        except ValueError:
            value = math.nan
        if value is not None and not math.isfinite(value):
            raise InputError(text(self.lang, "app.not_a_number", given=self.field(name)))
        return value

    def page(self, name: str, **context: Any) -> HTMLResponse:
        notice = self.desk.notice
        self.desk.notice = ""
        template = templates(self.lang).get_template(f"{name}.html")
        return HTMLResponse(template.render(page=name, notice=notice, workspace=self.desk.workspace, **context))


def go_to(address: str) -> RedirectResponse:
    return RedirectResponse(address, 303)


async def _visit(request: Request) -> Visit:
    is_form = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    form = (
        dict(parse_qsl((await request.body()).decode(errors="replace"))) if is_form and request.method == "POST" else {}
    )
    return Visit(request.app.state.desk, language_of(request), dict(request.query_params) | form)


Visiting = Annotated[Visit, Depends(_visit)]
