"""The run and what follows it: the result, questions to it, downloads and the history."""

import json
from dataclasses import replace
from typing import Any, Literal

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from heatrel.app.desk import STAGES
from heatrel.app.visit import Visit, Visiting, go_to, templates
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.jobs import history, screens
from heatrel.jobs.export import ExportChoice, export_run
from heatrel.jobs.inbox import BRIEF_WAIT_SECONDS
from heatrel.jobs.what_if import WhatIf

router = APIRouter()
MOST_YEARS = 15


def _network(visit: Visit) -> WhatIf:
    return visit.desk.network(visit.workspace, visit.field("run") or None)


def _years(visit: Visit) -> int | None:
    if (years := visit.number("years")) is not None and years not in range(1, MOST_YEARS + 1):
        raise InputError(text(visit.lang, "app.bad_years", most=MOST_YEARS))
    return None if years is None else int(years)


def _replied(visit: Visit, reply: screens.Reply) -> Response:
    html = templates(visit.lang).get_template("reply.html").render(reply=reply)
    return JSONResponse({"html": html, "pipes": reply.pipes, "consumers": reply.consumers})


@router.get("/run")
def run_page(visit: Visiting) -> Response:
    return visit.page("run", work=visit.workspace and visit.desk.work, stages=STAGES)


@router.post("/run")
def start_run(visit: Visiting) -> Response:
    visit.desk.start_run(visit.workspace)
    return go_to("/run")


@router.get("/run/state")
def run_state(visit: Visiting) -> Response:
    work = visit.desk.work
    is_shown = work and work.result and work.result.status in ("published", "unchanged") and not work.result.warnings
    return JSONResponse(
        {"stage": work and work.stage, "next": "/result" if is_shown else "/run" if not work or work.is_done else None}
    )


@router.get("/result")
def result(visit: Visiting) -> Response:
    runs = screens.past_runs(visit.workspace)
    if not visit.field("run") and not any(run["status"] == "published" for run in runs):
        return visit.page("result", network=None)
    network = _network(visit)
    status = next(run["status"] for run in runs if run["run_id"] == network.run.run_id)
    shown = {"opening": screens.opening(network, visit.lang), "worst": screens.worst_consumers(network, visit.lang)}
    return visit.page(
        "result", network=network, status=status, runs=runs, has_flows=network.design is not None, **shown
    )


@router.post("/ask/outage")
def outage(visit: Visiting) -> Response:
    return _replied(visit, screens.outage(_network(visit), visit.field("segment"), visit.number("outdoor"), visit.lang))


@router.post("/ask/try")
def trial(visit: Visiting) -> Response:
    changes = []
    for fields in json.loads(visit.field("changes") or "[]"):
        one = replace(visit, given=fields)
        named: dict[str, Any] = {
            name: one.field(name) or None for name in ("action", "segment_id", "node", "from_node", "to_node")
        }
        sizes = {"length_km": one.number("length_m"), "diameter_m": one.number("diameter_mm")}
        changes.append(named | {name: size and size / 1000 for name, size in sizes.items()})
    return _replied(visit, screens.trial(_network(visit), changes, visit.lang))


@router.post("/ask/plan")
def plan(visit: Visiting) -> Response:
    return _replied(visit, screens.plan(_network(visit), visit.number("budget_km"), _years(visit), visit.lang))


@router.get("/download/{form}")
def download(visit: Visiting, form: Literal["docx", "xlsx", "html"]) -> Response:
    run = _network(visit).run
    choice = ExportChoice(
        budget_km=visit.number("budget_km"), years=_years(visit), compare=visit.field("compare") or None
    )
    headers = {"Content-Disposition": f'attachment; filename="{run.run_id}-{visit.lang}.{form}"'}
    return Response(
        export_run(visit.workspace, run, form, visit.lang, choice),
        headers=headers,
        media_type="application/octet-stream",
    )


@router.get("/history")
def past_runs(visit: Visiting) -> Response:
    return visit.page("history", runs=screens.past_runs(visit.workspace))


@router.post("/history")
def publish(visit: Visiting) -> Response:
    _, warnings = history.publish(visit.workspace, visit.field("run"), BRIEF_WAIT_SECONDS)
    visit.desk.notice = " ".join(warnings)
    if visit.desk.work and visit.desk.work.is_done:
        visit.desk.work = None
    return go_to("/history")
