"""The pages before a run: the workspace, its files and its settings."""

import json
import re
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from heatrel.app.visit import Visiting, go_to
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.core.settings import Settings
from heatrel.jobs import editing, inbox, workspaces
from heatrel.jobs.understanding import kind_names, understand

router = APIRouter()


@router.get("/")
def start(visit: Visiting) -> Response:
    desk = visit.desk
    if desk.workspace and "choose" not in visit.given:
        return go_to("/result" if (desk.workspace / "published").is_dir() else "/files")
    existing = [] if desk.is_given else sorted(path.parent.name for path in desk.folder.glob("*/inbox"))
    return visit.page("start", folder=desk.folder, asks_name=not desk.is_given, existing=existing)


@router.post("/")
def open_workspace(visit: Visiting) -> Response:
    desk = visit.desk
    example = visit.field("example")
    name = visit.field("name") or example
    if not desk.is_given and (not name or inbox.UNSAFE_NAME.search(name)):
        raise InputError(text(visit.lang, "app.bad_name"))
    if desk.work and not desk.work.is_done:
        raise TimeoutError
    folder = desk.folder if desk.is_given else desk.folder / name
    if example:
        workspaces.create_example(folder, example)
    elif not (folder / "inbox").is_dir():
        workspaces.create_empty(folder)
    desk.chosen = folder
    desk.work = None
    return go_to("/")


@router.get("/files")
def files(visit: Visiting) -> Response:
    return visit.page("files", understood=understand(visit.workspace, visit.lang), kinds=kind_names(visit.lang))


@router.put("/files")
async def upload(visit: Visiting, request: Request) -> Response:
    name = visit.given.get("name", "")
    content = bytearray()
    stated = request.headers.get("content-length", "")
    inbox.require_size(name, int(stated) if stated.isdigit() else 0)
    async for chunk in request.stream():
        content += chunk
        inbox.require_size(name, len(content))
    await run_in_threadpool(inbox.add_file, visit.workspace, name, bytes(content))
    return Response(status_code=204)


@router.post("/files/remove")
def remove(visit: Visiting) -> Response:
    inbox.remove_file(visit.workspace, visit.given.get("file", ""))
    return go_to("/files")


@router.post("/files/answer")
def answer(visit: Visiting) -> Response:
    try:
        _, section, settings = json.loads(visit.field("answer"))
    except (ValueError, TypeError):
        raise InputError(text(visit.lang, "app.choose_one")) from None
    editing.apply_answer(visit.workspace, section, settings)
    return go_to("/files")


@router.post("/files/correct")
def correct(visit: Visiting) -> Response:
    settings: dict[str, Any] = {"files": visit.given.get("file", "")} | (
        {"sheets": visit.given["sheet"]} if visit.field("sheet") else {}
    )
    header = visit.field("header")
    meaning = visit.field("meaning")
    if visit.field("kind"):
        settings["kind"] = visit.field("kind")
    else:
        settings |= {"columns": {meaning: header}} if meaning else {"ignore": [header]}
    editing.set_input(visit.workspace, settings)
    return go_to("/files")


@router.get("/settings")
def settings_form(visit: Visiting) -> Response:
    try:
        return visit.page("settings", settings=workspaces.settings_of(visit.workspace))
    except InputError as error:
        visit.desk.notice = str(error)
        return visit.page("settings", settings=Settings())


def _month_day(written: str) -> str | None:
    """ "15.09" as people write it, or "09-15" as the settings do."""
    found = re.fullmatch(r"(\d\d?)\.(\d\d?)\.?", written)
    return f"{found[2]:0>2}-{found[1]:0>2}" if found else written or None


@router.post("/settings")
def save_settings(visit: Visiting) -> Response:
    season: dict[str, Any] = {name: visit.number(name) for name in ("design_temperature_c", "mean_temperature_c")}
    season |= {name: _month_day(visit.field(name)) for name in ("start", "end")}
    report = {name: visit.field(name) or None for name in ("title", "method", "lang")}
    editing.set_settings(visit.workspace, {"season": season, "report": report})
    return go_to("/run")
