"""A stored run as the app shows it: the report's opening and map, small tables, and the list of past runs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heatrel.core.columns import is_among
from heatrel.core.locale import label, text
from heatrel.jobs import what_if
from heatrel.jobs.export import ExportChoice, works_plan
from heatrel.network.plan.trial import Change
from heatrel.report import answer
from heatrel.report.blocks import TEXT, Table, table_of
from heatrel.report.opening import asset, map_of, opening_html, opening_of
from heatrel.stages.planning import quick_plan
from heatrel.store import journal
from heatrel.store.runs import all_runs, published_id

# A table on screen is cut to this many rows.
ROWS_SHOWN = 200
# The solver's time limit for a plan asked for in the app.
PLAN_SECONDS = 20.0


@dataclass(frozen=True)
class Reply:
    """The app's answer to a what-if question. `pipes` and `consumers` are the row numbers to mark on the map."""

    sentences: list[str]
    table: Table | None
    pipes: list[int]
    consumers: list[int]


def report_asset(name: str) -> str:
    """Give the text of one of the report's static files, such as its style sheet."""
    return asset(name)


def opening(stored: what_if.WhatIf, lang: str) -> str:
    """Render the report's opening section and map as HTML."""
    run = stored.run
    plan = quick_plan(stored.run, stored.network)
    return opening_html(opening_of(run, plan, lang), map_of(run, stored.network, plan, lang), lang)


def worst_consumers(stored: what_if.WhatIf, lang: str) -> Table:
    """Give the table of the ten least reliable consumers."""
    return answer.worst_consumers(stored.run, lang, 10)


def _rows_of(stored: what_if.WhatIf, consumer_ids: Any) -> list[int]:
    return [int(row) for row in np.flatnonzero(is_among(stored.network.buildings["consumer_id"], consumer_ids))]


def _reply(said: list[str], table: Table, n_rows: int, pipes: Any, consumers: list[int], lang: str) -> Reply:
    cut = [text(lang, "app.first_rows", n=ROWS_SHOWN, total=n_rows)] if n_rows > ROWS_SHOWN else []
    return Reply(said + cut, table if n_rows else None, [int(pipe) for pipe in pipes], consumers)


def outage(stored: what_if.WhatIf, segment_id: str, outdoor_c: float | None, lang: str) -> Reply:
    """Show which valves close and who loses heat if this segment fails, as `WhatIf.outage` finds them."""
    result = stored.outage(segment_id, outdoor_c)
    formats = {"consumer_id": TEXT, "name": TEXT, "category": ".0f", "supply_share": ".0%", "hours_to_limit": ".1f"}
    table = table_of(lang, "outage", result.consumers[:ROWS_SHOWN], formats)
    rows = _rows_of(stored, result.consumers["consumer_id"])
    return _reply(what_if.outage_sentences(result, lang), table, len(rows), result.shut, rows, lang)


def trial(stored: what_if.WhatIf, changes: list[dict[str, Any]], lang: str) -> Reply:
    """Try changes to the network, and show the consumers whose result moves. Each dict holds a `Change`'s fields."""
    tried = stored.tried([Change(place=text(lang, "say.row", row=row), **each) for row, each in enumerate(changes, 1)])
    moved = tried[~np.isclose(tried["p_verdict_after"], tried["p_verdict_before"], rtol=0, atol=5e-5, equal_nan=True)]
    words = {
        f"verdict_{when}": [label(lang, "verdict", each) for each in moved[f"verdict_{when}"]]
        for when in ("before", "after")
    }
    formats = {
        "consumer_id": TEXT,
        "p_verdict_before": ".4f",
        "p_verdict_after": ".4f",
        "verdict_before": TEXT,
        "verdict_after": TEXT,
    }
    table = table_of(lang, "tried", moved.assign(**words)[:ROWS_SHOWN], formats)
    return _reply(
        [what_if.trial_sentence(tried, lang)], table, len(moved), [], _rows_of(stored, moved["consumer_id"]), lang
    )


def plan(stored: what_if.WhatIf, budget_km: float | None, years: int | None, lang: str) -> Reply:
    """Show a replacement plan, within `budget_km` and spread over `years` if these are given."""
    result = works_plan(stored.run, stored.network, ExportChoice(budget_km=budget_km, years=years), PLAN_SECONDS)
    if result is None:
        return Reply([text(lang, "say.no_consumers")], None, [], [])
    table = table_of(
        lang, "plan", result.segments[:ROWS_SHOWN], {"year": ".0f", **answer.SEGMENT_FORMATS, "consumers_served": ".0f"}
    )
    return _reply(answer.plan_sentences(result, lang), table, len(result.segments), result.plan.chosen, [], lang)


def past_runs(workspace: Path) -> list[dict[str, Any]]:
    """List the stored runs, newest first. `status` is published, earlier, held, unpublished or season."""
    last = {event["run_id"]: event for event in journal.events(workspace)}
    current = published_id(workspace)
    rows = []
    for run in reversed(all_runs(workspace)):
        event = last.get(run.run_id, {})
        status = event["event"] if event.get("event") in ("held", "unpublished", "season") else "earlier"
        said = {
            "run_id": run.run_id,
            "as_of": run.as_of,
            "made": run.manifest["created_at"][:16].replace("T", " "),
            "reasons": event.get("reasons", []),
        }
        rows.append(run.manifest["summary"] | said | {"status": "published" if run.run_id == current else status})
    return rows
