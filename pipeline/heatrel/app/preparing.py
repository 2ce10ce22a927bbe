"""The pages before a run: the workspace, its files and its settings."""

import json
import re
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from heatrel.app.request_context import InjectedContext, RequestContext, go_to
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.core.settings import Settings
from heatrel.jobs import editing, inbox, workspaces
from heatrel.jobs.confirm import confirm
from heatrel.jobs.understanding import kind_names, understand

router = APIRouter()
TEMPERATURES = ("design_temperature_c", "mean_temperature_c")


@router.get("/")
def start(context: InjectedContext) -> Response:
    """Redirect to the open workspace's result or files. With none open, or with `?choose`, show the start page."""
    state = context.state
    if state.workspace and "choose" not in context.fields:
        return go_to("/result" if (state.workspace / "published").is_dir() else "/files")
    existing = [] if state.is_fixed_workspace else sorted(path.parent.name for path in state.folder.glob("*/inbox"))
    return context.page("start", folder=state.folder, asks_name=not state.is_fixed_workspace, existing=existing)


@router.post("/")
def open_workspace(context: InjectedContext) -> Response:
    """Open the named workspace. It is first created from an example if one is chosen, or empty if it is new."""
    state = context.state
    example = context.field("example")
    name = context.field("name") or example
    if not state.is_fixed_workspace and (not name or inbox.UNSAFE_NAME.search(name)):
        raise InputError(text(context.lang, "app.bad_name"))
    if state.background_run and not state.background_run.is_done:
        raise TimeoutError  # shown to the user as "a run is in progress"
    folder = state.folder if state.is_fixed_workspace else state.folder / name
    if example:
        workspaces.create_example(folder, example)
    elif not (folder / "inbox").is_dir():
        workspaces.create_empty(folder)
    state.chosen = folder
    state.background_run = None
    return go_to("/")


@router.get("/files")
def files(context: InjectedContext) -> Response:
    """Show the questions, how each need is met, and how each file is read."""
    return context.page("files", understood=understand(context.workspace, context.lang), kinds=kind_names(context.lang))


@router.put("/files")
async def upload(context: InjectedContext, request: Request) -> Response:
    """Save the request's body as a file in the inbox. The size limit is checked before and during the transfer."""
    name = context.fields.get("name", "")
    content = bytearray()
    declared_size = request.headers.get("content-length", "")
    inbox.require_size(name, int(declared_size) if declared_size.isdigit() else 0)
    async for chunk in request.stream():
        content += chunk
        inbox.require_size(name, len(content))
    await run_in_threadpool(inbox.add_file, context.workspace, name, bytes(content))
    return Response(status_code=204)


@router.post("/files/remove")
def remove(context: InjectedContext) -> Response:
    """Move a file from the inbox to `removed/`."""
    inbox.remove_file(context.workspace, context.fields.get("file", ""))
    return go_to("/files")


@router.post("/files/answer")
def answer(context: InjectedContext) -> Response:
    """Write the user's answer to a question about the input into the workspace's settings."""
    try:
        _, section, settings = json.loads(context.field("answer"))
    except (ValueError, TypeError):
        raise InputError(text(context.lang, "app.choose_one")) from None
    editing.apply_answer(context.workspace, section, settings)
    return go_to("/files")


def _back_to_need(context: RequestContext) -> Response:
    return go_to(f"/files#{quote(context.field('need'))}")


def _target(context: RequestContext) -> dict[str, Any]:
    """Give the keys that aim an [[input]] block at the tables that the form is about."""
    try:
        return dict(json.loads(context.field("target")))
    except (ValueError, TypeError):
        raise InputError(text(context.lang, "app.choose_one")) from None


@router.post("/files/column")
def choose_column(context: InjectedContext) -> Response:
    """Give one of heatrel's columns another header or unit, or none, in all tables of a layout."""
    kind, name, header, unit, was = map(context.field, ("kind", "name", "header", "unit", "was"))
    if kind not in kind_names(context.lang):
        raise InputError(text(context.lang, "app.choose_one"))
    editing.map_column(context.workspace, _target(context), kind, name, header, unit, was)
    return _back_to_need(context)


@router.post("/files/word")
def choose_meaning(context: InjectedContext) -> Response:
    """Say what a word means in a column that sorts the rows."""
    words = {context.field("header"): {context.field("word"): context.field("meaning")}}
    editing.set_input(context.workspace, _target(context) | {"values": words})
    return _back_to_need(context)


@router.post("/files/table")
def correct_table(context: InjectedContext) -> Response:
    """Set a table's kind, its header's row, what its lengths measure, or when its ages were counted."""
    settings: dict[str, Any] = {name: context.field(name) for name in ("kind", "length_of") if context.field(name)}
    for name in ("header_row", "ages_counted_in"):
        if (number := context.number(name)) is not None:
            settings[name] = int(number)
    editing.set_input(context.workspace, _target(context) | settings)
    return _back_to_need(context)


@router.post("/files/keep")
def keep_rows(context: InjectedContext) -> Response:
    """Use only the rows with the ticked values in one column. With all or none ticked, every row is used."""
    values = [value for name, value in context.fields.items() if name.startswith("keep-")]
    kept = values if len(values) != context.number("n_values") else []
    editing.set_input(context.workspace, _target(context) | {"keep": {context.field("header"): kept}})
    return go_to("/files")


@router.post("/files/places")
def match_places(context: InjectedContext) -> Response:
    """Save the segments or nodes that the user has given for unmatched places, and any node chosen as a source."""
    numbers = [name.removeprefix("place-") for name in context.fields if name.startswith("place-")]
    places = {context.field(f"place-{n}"): target for n in numbers if (target := context.field(f"target-{n}"))}
    network: dict[str, Any] = {"places": places} if places else {}
    if source := context.field("source"):
        network["sources"] = [*(workspaces.settings_of(context.workspace).network.sources or ()), source]
    editing.set_settings(context.workspace, {"network": network})
    return _back_to_need(context)


@router.post("/files/climate")
def save_climate(context: InjectedContext) -> Response:
    """Save the two temperatures that stand in for a weather file."""
    editing.set_settings(context.workspace, {"season": {name: context.number(name) for name in TEMPERATURES}})
    return _back_to_need(context)


@router.post("/files/confirm")
def confirm_and_run(context: InjectedContext) -> Response:
    """Write the readings into the settings, and start a run."""
    confirm(context.workspace)
    context.state.start_run(context.workspace)
    return go_to("/run")


@router.get("/settings")
def settings_form(context: InjectedContext) -> Response:
    """Show the settings form. If the workspace's settings are invalid, show the error and the defaults."""
    try:
        return context.page("settings", settings=workspaces.settings_of(context.workspace))
    except InputError as error:
        context.state.notice = str(error)
        return context.page("settings", settings=Settings())


def _month_day(written: str) -> str | None:
    """Convert day.month ("15.09") to the settings' month-day ("09-15"). Other text is kept; empty gives None."""
    found = re.fullmatch(r"(\d\d?)\.(\d\d?)\.?", written)
    return f"{found[2]:0>2}-{found[1]:0>2}" if found else written or None


@router.post("/settings")
def save_settings(context: InjectedContext) -> Response:
    """Save the form's heating season and report settings, and go on to the run page."""
    season: dict[str, Any] = {name: context.number(name) for name in TEMPERATURES}
    season |= {name: _month_day(context.field(name)) for name in ("start", "end")}
    report = {name: context.field(name) or None for name in ("title", "method", "lang")}
    editing.set_settings(context.workspace, {"season": season, "report": report})
    return go_to("/run")
