"""General provisions, the adopted method, and the changes since the last update."""

from typing import Any

import pandas as pd

from heatrel.core.columns import is_among
from heatrel.core.heating_season import calendar_of
from heatrel.core.locale import label, number, text
from heatrel.network.supply.cooling import is_from_weather
from heatrel.network.supply.partial_supply import has_unsolved_loops
from heatrel.report.answer import verdict_counts
from heatrel.report.blocks import TEXT, Block, Formula, Placeholder, Subheading
from heatrel.report.chapter.context import ChapterContext
from heatrel.store.runs import Run

RECENT_YEARS = 5  # with no earlier run to compare, pipes laid this many years back count as changes
MOST_LISTED = 60  # new or rebuilt segments in the table of changes
# Each is printed between the texts `chapter.before_<name>` and `chapter.where_<name>`.
FORMULAS = {
    "intensity": "λ(τ) = λ_{0}·(0.1·τ)^{α−1}",
    "calibrated": "ω = λ(τ)·k·l·s",
    "order212": "ω = \\frac{λ(τ)·n·l·T}{8760}",
    "sokolov": "z_{r} = a·[1 + (b + c·l_{s})·d^{1.2}]",
    "rd7": "ω = 3·10^{−5}·m·K_{c}·d^{0.208}·l·T",
    "ageing": "K_{c} = 3·(\\frac{τ}{30})^{2.6}",
    "misi": "z_{r} = 5.06 + 14.93·d",
    "path": "P = e^{−Σω}",
    "cooling": "z = β·ln \\frac{t_{i} − t_{e}}{t_{min} − t_{e}},  t_{e} = t + q·(t_{i} − t)",
    "availability": "K = \\frac{T}{T + Σω·z_{r}}",
    "availability_rd7": "K = \\frac{8760 − z_{0} − Σω·z_{r}}{8760}",
    "undersupply": "ΔQ = Q·Σ(1 − q)·ω·z_{r}",
}
# The formulas that describe each method, in order.
STEPS = {
    "calibrated": ("intensity", "calibrated"),
    "order212": ("intensity", "order212", "sokolov"),
    "rd7": ("rd7", "ageing", "misi"),
}


def text_values(context: ChapterContext) -> dict[str, Any]:
    """Collect the settings and other values that the chapter's texts quote."""
    settings = context.run.settings
    values = (
        settings.norm.model_dump()
        | settings.buildings.model_dump()
        | settings.season.model_dump()
        | settings.hydraulics.model_dump()
    )
    young, old = settings.norm.age_bands_years
    return values | {
        "hours": calendar_of(settings.season).hours,
        "young": young,
        "old": old,
        "method": context.method_name,
    }


def formula(context: ChapterContext, name: str) -> list[Block]:
    """Give a formula between its introduction and the key to its symbols. Russian uses decimal commas."""
    written = FORMULAS[name].replace(",", ";").replace(".", ",") if context.lang == "ru" else FORMULAS[name]
    return [context.say(f"before_{name}"), Formula(written), context.say(f"where_{name}", **text_values(context))]


def estimate_of(run: Run, target: str, parameter: str, model: str | None = None) -> pd.Series | None:
    """Find a whole-network parameter's row in `parameters`, for `model` or else the selected model. None if absent."""
    rows = run["parameters"]
    rows = rows[(rows["target"] == target) & (rows["parameter"] == parameter) & (rows["group"] == "all")]
    rows = rows[rows["model"] == model] if model else rows[rows["selected"]]
    return rows.iloc[0] if len(rows) else None


def _method(context: ChapterContext) -> list[Block]:
    run = context.run
    name = context.method_name
    values = text_values(context)
    blocks: list[Block] = [context.say(f"adopted_{name}")]
    for step in (*STEPS[name], "path"):
        blocks += formula(context, step)
    if name == "order212" or (name == "calibrated" and context.network.fitted.is_normative):
        blocks.append(context.say("normative_rate", **values))
    if name != "calibrated" and values["age_cap_years"]:
        blocks.append(context.say("age_cap", **values))
    uses_cooling = name != "rd7" and len(run["climate"]) > 0
    if uses_cooling:
        blocks += formula(context, "cooling")
        blocks.append(context.say("climate_weather" if is_from_weather(run["climate"]) else "climate_curve", **values))
    blocks.append(context.say("judged_warm" if uses_cooling else "judged_strict", **values))
    if graph := context.network.graph:
        blocks.append(context.say("valves_assumed" if graph.valves is None else "valves_known"))
        blocks += [context.say("flows", **values)] if (run["standby"]["tap"] >= 0).any() else []
        blocks += [context.say("flows_unchecked")] if has_unsolved_loops(run["buildings"], run["standby"]) else []
    return [
        *blocks,
        context.say("three_verdicts" if name == "calibrated" else "three_verdicts_norm"),
        context.say(f"unverified_{name}"),
    ]


def _source_data(context: ChapterContext) -> list[Block]:
    rows = context.run["inputs"].groupby("kind", sort=False).sum(numeric_only=True).reset_index()
    rows = rows[rows["kind"] != "printed"].assign(
        kind=lambda each: [label(context.lang, "kind", kind).capitalize() for kind in each["kind"]]
    )
    counts = dict.fromkeys(["rows_read", "rows_used", "rows_filtered", "rows_rejected"], ".0f")
    systems = context.network.pipes.groupby(context.pipe_systems)["length_km"].agg(n_segments="size", km="sum")
    systems = systems.join(
        context.consumers.groupby("system").agg(
            n_consumers=("system", "size"), load_gcal_h=("load_gcal_h", lambda loads: loads.sum(min_count=1))
        )
    )
    blocks: list[Block] = [
        context.say("source_data", day=context.run.as_of),
        context.table("source_data", rows, {"kind": TEXT, **counts}),
    ]
    if len(systems):
        formats = {"system": TEXT, "n_segments": ".0f", "km": ".3f", "n_consumers": ".0f", "load_gcal_h": ".2f"}
        blocks += [
            context.say("systems"),
            context.table("systems", systems.rename_axis("system").reset_index(), formats),
        ]
    return blocks


def provisions(context: ChapterContext) -> list[Block]:
    """Build the general provisions: the norms, the adopted method and the source data."""
    values = text_values(context)
    names = ("source", "network", "consumer", "chain", "availability")
    norms = pd.DataFrame({"indicator": [context.say(f"norm_{name}") for name in names]})
    norms["least"] = [values[name] for name in names]
    return [
        Subheading(context.say("h_norms")),
        context.say("purpose"),
        context.table("norms", norms, {"indicator": TEXT, "least": ".2f"}),
        context.say("categories"),
        Subheading(context.say("h_method")),
        *_method(context),
        Subheading(context.say("h_data")),
        *_source_data(context),
    ]


def _indicators(context: ChapterContext, run: Run) -> dict[str, Any]:
    rows = run["consumers"][run["consumers"]["method"] == context.method_name]
    rate = estimate_of(run, "failure", "lambda0", "exponential")
    counts = {"n_consumers": len(rows)} | {f"n_{name}": n for name, n in verdict_counts(rows).items()}
    values = {
        "km": (run["pipes"]["length_km"].sum(), ".3f"),
        "mean_rate": (None if rate is None else rate["estimate"], ".3f"),
    }
    values |= {name: (n, ".0f") for name, n in counts.items()} | {
        "undersupply_gcal": (rows["undersupply_gcal"].sum(min_count=1), ".1f")
    }
    return {name: number(context.lang, *each) for name, each in values.items()}


def _since(context: ChapterContext, earlier: Run) -> list[Block]:
    """Compare the indicators and the pipes with those of an `earlier` run."""
    then = _indicators(context, earlier)
    now = _indicators(context, context.run)
    rows = pd.DataFrame(
        {
            "indicator": [text(context.lang, f"head.{name}") for name in now],
            "then": list(then.values()),
            "now": list(now.values()),
        }
    )
    pipes = context.network.pipes
    before = earlier["pipes"].drop_duplicates("segment_id").set_index("segment_id")["installed"]
    is_new = pd.Series(~is_among(pipes["segment_id"], before.index), pipes.index)
    is_rebuilt = ~is_new & (pipes["installed"].dt.year > before.dt.year.reindex(pipes["segment_id"]).to_numpy())
    km = {"new_km": pipes["length_km"][is_new].sum(), "rebuilt_km": pipes["length_km"][is_rebuilt].sum()}
    blocks: list[Block] = [
        context.say("compared", then=earlier.as_of, now=context.run.as_of),
        context.table("changes", rows, {"indicator": TEXT, "then": "", "now": ""}),
        context.say("pipes_changed", n_new=int(is_new.sum()), n_rebuilt=int(is_rebuilt.sum()), **km),
    ]
    if len(changed := pipes[is_new | is_rebuilt].nlargest(MOST_LISTED, "length_km")):
        changed = changed.assign(
            change=is_new.map({True: context.say("is_new"), False: context.say("is_rebuilt")}),
            laid=changed["installed"].dt.year,
        )
        blocks.append(
            context.table(
                "changed_pipes",
                changed,
                {"segment_id": TEXT, "change": TEXT, "length_km": ".3f", "diameter_m": ".3f", "laid": ".0f"},
            )
        )
    return blocks


def changes(context: ChapterContext) -> list[Block]:
    """Build the section on changes: a comparison with the earlier run, or else the pipes laid in recent years."""
    if context.earlier:
        return [*_since(context, context.earlier), Placeholder(context.say("gap_causes"))]
    pipes = context.network.pipes
    recent = pipes[pipes["installed"].dt.year >= context.run.as_of.year - RECENT_YEARS]
    rows = (
        recent.groupby(recent["installed"].dt.year.rename("year"))["length_km"]
        .agg(n_segments="size", km="sum")
        .reset_index()
    )
    laid: list[Block] = (
        [
            context.say("recently_laid"),
            context.table("recently_laid", rows, {"year": ".0f", "n_segments": ".0f", "km": ".3f"}),
        ]
        if len(rows)
        else []
    )
    return [*laid, Placeholder(context.say("gap_changes"))]
