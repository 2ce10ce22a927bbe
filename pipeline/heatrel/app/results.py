"""The pages from the run onward: its progress, the result, what-if queries, downloads and the history."""

import json
from dataclasses import replace
from typing import Any, Literal

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from heatrel.app.request_context import InjectedContext, RequestContext, go_to, templates
from heatrel.app.state import STAGES
from heatrel.core.errors import InputError
from heatrel.core.locale import text
from heatrel.jobs import history, screens
from heatrel.jobs.export import ExportChoice, export_run
from heatrel.jobs.inbox import BRIEF_WAIT_SECONDS
from heatrel.jobs.what_if import WhatIf

router = APIRouter()
MOST_YEARS = 15  # the longest period that a plan can be spread over


def _network(context: RequestContext) -> WhatIf:
    return context.state.network(context.workspace, context.field("run") or None)


def _years(context: RequestContext) -> int | None:
    if (years := context.number("years")) is not None and years not in range(1, MOST_YEARS + 1):
        raise InputError(text(context.lang, "app.bad_years", most=MOST_YEARS))
    return None if years is None else int(years)


def _json_reply(context: RequestContext, reply: screens.Reply) -> Response:
    """Send a query's answer to app.js: the HTML to show, and the pipes and consumers to highlight on the map."""
    html = templates(context.lang).get_template("reply.html").render(reply=reply)
    return JSONResponse({"html": html, "pipes": reply.pipes, "consumers": reply.consumers})


@router.get("/run")
def run_page(context: InjectedContext) -> Response:
    """Show the progress or the outcome of the background run, or the button that starts one."""
    # Reading `workspace` redirects to the start page if none is open.
    background_run = context.workspace and context.state.background_run
    return context.page("run", background_run=background_run, stages=STAGES)


@router.post("/run")
def start_run(context: InjectedContext) -> Response:
    """Start a recalibration in the background, and show its progress."""
    context.state.start_run(context.workspace)
    return go_to("/run")


@router.get("/run/state")
def run_state(context: InjectedContext) -> Response:
    """Tell app.js the run's current stage, and the page to go to next; that is null while the run continues."""
    background_run = context.state.background_run
    outcome = background_run.result if background_run else None
    if outcome and outcome.status in ("published", "unchanged") and not outcome.warnings:
        next_page = "/result"
    elif not background_run or background_run.is_done:
        next_page = "/run"
    else:
        next_page = None
    return JSONResponse({"stage": background_run and background_run.stage, "next": next_page})


@router.get("/result")
def result(context: InjectedContext) -> Response:
    """Show the result of the requested run, by default the published one."""
    runs = screens.past_runs(context.workspace)
    if not context.field("run") and not any(run["status"] == "published" for run in runs):
        return context.page("result", network=None)
    network = _network(context)
    status = next(run["status"] for run in runs if run["run_id"] == network.run.run_id)
    shown = {"opening": screens.opening(network, context.lang), "worst": screens.worst_consumers(network, context.lang)}
    return context.page(
        "result",
        notices=network.run.notices(context.lang),
        network=network,
        status=status,
        runs=runs,
        has_flows=network.design is not None,
        **shown,
    )


@router.post("/ask/outage")
def outage(context: InjectedContext) -> Response:
    """Answer what happens to the consumers if one segment fails."""
    return _json_reply(
        context, screens.outage(_network(context), context.field("segment"), context.number("outdoor"), context.lang)
    )


@router.post("/ask/try")
def trial(context: InjectedContext) -> Response:
    """Answer what a list of changes to the network would do. The field `changes` holds the list as JSON."""
    changes = []
    for fields in json.loads(context.field("changes") or "[]"):
        change = replace(context, fields=fields)
        named: dict[str, Any] = {
            name: change.field(name) or None for name in ("action", "segment_id", "node", "from_node", "to_node")
        }
        # The form gives m and mm. Dividing by 1000 below converts them to km and m.
        sizes = {"length_km": change.number("length_m"), "diameter_m": change.number("diameter_mm")}
        changes.append(named | {name: size and size / 1000 for name, size in sizes.items()})
    return _json_reply(context, screens.trial(_network(context), changes, context.lang))


@router.post("/ask/plan")
def plan(context: InjectedContext) -> Response:
    """Answer with a replacement plan for the given budget in km and number of years."""
    return _json_reply(
        context, screens.plan(_network(context), context.number("budget_km"), _years(context), context.lang)
    )


@router.get("/download/{form}")
def download(context: InjectedContext, form: Literal["docx", "xlsx", "html"]) -> Response:
    """Send a run as the chapter (docx), the workbook (xlsx) or the report (html)."""
    run = _network(context).run
    choice = ExportChoice(
        budget_km=context.number("budget_km"), years=_years(context), compare=context.field("compare") or None
    )
    headers = {"Content-Disposition": f'attachment; filename="{run.run_id}-{context.lang}.{form}"'}
    return Response(
        export_run(context.workspace, run, form, context.lang, choice),
        headers=headers,
        media_type="application/octet-stream",
    )


@router.get("/history")
def past_runs(context: InjectedContext) -> Response:
    """Show the list of stored runs."""
    return context.page("history", runs=screens.past_runs(context.workspace))


@router.post("/history")
def publish(context: InjectedContext) -> Response:
    """Publish a stored run: approve a held one, or go back to an earlier one."""
    _, warnings = history.publish(context.workspace, context.field("run"), BRIEF_WAIT_SECONDS)
    context.state.notice = " ".join(warnings)
    if context.state.background_run and context.state.background_run.is_done:
        context.state.background_run = None
    return go_to("/history")
