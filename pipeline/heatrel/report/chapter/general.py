"""General provisions, the adopted method, and the changes since the last update."""

from typing import Any

import pandas as pd

from heatrel.core.columns import is_among
from heatrel.core.heating_season import calendar_of
from heatrel.core.locale import label, number, text
from heatrel.network.supply.cooling import is_from_weather
from heatrel.network.supply.reduced import has_unsolved_loops
from heatrel.report.answer import verdict_counts
from heatrel.report.blocks import TEXT, Block, Formula, Placeholder, Subheading
from heatrel.report.chapter.subject import Subject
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


def text_values(subject: Subject) -> dict[str, Any]:
    """Collect the settings and other values that the chapter's texts quote."""
    settings = subject.run.settings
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
        "method": subject.method_name,
    }


def formula(subject: Subject, name: str) -> list[Block]:
    """Give a formula between its introduction and the key to its symbols. Russian uses decimal commas."""
    written = FORMULAS[name].replace(",", ";").replace(".", ",") if subject.lang == "ru" else FORMULAS[name]
    return [subject.say(f"before_{name}"), Formula(written), subject.say(f"where_{name}", **text_values(subject))]


def estimate_of(run: Run, target: str, parameter: str, model: str | None = None) -> pd.Series | None:
    """Find a whole-network parameter's row in `parameters`, for `model` or else the selected model. None if absent."""
    rows = run["parameters"]
    rows = rows[(rows["target"] == target) & (rows["parameter"] == parameter) & (rows["group"] == "all")]
    rows = rows[rows["model"] == model] if model else rows[rows["selected"]]
    return rows.iloc[0] if len(rows) else None


def _method(subject: Subject) -> list[Block]:
    run = subject.run
    name = subject.method_name
    values = text_values(subject)
    blocks: list[Block] = [subject.say(f"adopted_{name}")]
    for step in (*STEPS[name], "path"):
        blocks += formula(subject, step)
    if name == "order212" or (name == "calibrated" and subject.network.fitted.is_normative):
        blocks.append(subject.say("normative_rate", **values))
    if name != "calibrated" and values["age_cap_years"]:
        blocks.append(subject.say("age_cap", **values))
    uses_cooling = name != "rd7" and len(run["climate"]) > 0
    if uses_cooling:
        blocks += formula(subject, "cooling")
        blocks.append(subject.say("climate_weather" if is_from_weather(run["climate"]) else "climate_curve", **values))
    blocks.append(subject.say("judged_warm" if uses_cooling else "judged_strict", **values))
    if graph := subject.network.graph:
        blocks.append(subject.say("valves_assumed" if graph.valves is None else "valves_known"))
        blocks += [subject.say("flows", **values)] if (run["standby"]["tap"] >= 0).any() else []
        blocks += [subject.say("flows_unchecked")] if has_unsolved_loops(run["buildings"], run["standby"]) else []
    return [
        *blocks,
        subject.say("three_verdicts" if name == "calibrated" else "three_verdicts_norm"),
        subject.say(f"unverified_{name}"),
    ]


def _source_data(subject: Subject) -> list[Block]:
    rows = subject.run["inputs"].groupby("kind", sort=False).sum(numeric_only=True).reset_index()
    rows = rows[rows["kind"] != "printed"].assign(
        kind=lambda each: [label(subject.lang, "kind", kind).capitalize() for kind in each["kind"]]
    )
    counts = dict.fromkeys(["rows_read", "rows_used", "rows_filtered", "rows_rejected"], ".0f")
    systems = subject.network.pipes.groupby(subject.pipe_systems)["length_km"].agg(n_segments="size", km="sum")
    systems = systems.join(
        subject.consumers.groupby("system").agg(
            n_consumers=("system", "size"), load_gcal_h=("load_gcal_h", lambda loads: loads.sum(min_count=1))
        )
    )
    blocks: list[Block] = [
        subject.say("source_data", day=subject.run.as_of),
        subject.table("source_data", rows, {"kind": TEXT, **counts}),
    ]
    if len(systems):
        formats = {"system": TEXT, "n_segments": ".0f", "km": ".3f", "n_consumers": ".0f", "load_gcal_h": ".2f"}
        blocks += [
            subject.say("systems"),
            subject.table("systems", systems.rename_axis("system").reset_index(), formats),
        ]
    return blocks


def provisions(subject: Subject) -> list[Block]:
    """Build the general provisions: the norms, the adopted method and the source data."""
    values = text_values(subject)
    names = ("source", "network", "consumer", "chain", "availability")
    norms = pd.DataFrame({"indicator": [subject.say(f"norm_{name}") for name in names]})
    norms["least"] = [values[name] for name in names]
    return [
        Subheading(subject.say("h_norms")),
        subject.say("purpose"),
        subject.table("norms", norms, {"indicator": TEXT, "least": ".2f"}),
        subject.say("categories"),
        Subheading(subject.say("h_method")),
        *_method(subject),
        Subheading(subject.say("h_data")),
        *_source_data(subject),
    ]


def _indicators(subject: Subject, run: Run) -> dict[str, Any]:
    rows = run["consumers"][run["consumers"]["method"] == subject.method_name]
    rate = estimate_of(run, "failure", "lambda0", "exponential")
    counts = {"n_consumers": len(rows)} | {f"n_{name}": n for name, n in verdict_counts(rows).items()}
    values = {
        "km": (run["pipes"]["length_km"].sum(), ".3f"),
        "mean_rate": (None if rate is None else rate["estimate"], ".3f"),
    }
    values |= {name: (n, ".0f") for name, n in counts.items()} | {
        "undersupply_gcal": (rows["undersupply_gcal"].sum(min_count=1), ".1f")
    }
    return {name: number(subject.lang, *each) for name, each in values.items()}


def _since(subject: Subject, earlier: Run) -> list[Block]:
    """Compare the indicators and the pipes with those of an `earlier` run."""
    then = _indicators(subject, earlier)
    now = _indicators(subject, subject.run)
    rows = pd.DataFrame(
        {
            "indicator": [text(subject.lang, f"head.{name}") for name in now],
            "then": list(then.values()),
            "now": list(now.values()),
        }
    )
    pipes = subject.network.pipes
    before = earlier["pipes"].drop_duplicates("segment_id").set_index("segment_id")["installed"]
    is_new = pd.Series(~is_among(pipes["segment_id"], before.index), pipes.index)
    is_rebuilt = ~is_new & (pipes["installed"].dt.year > before.dt.year.reindex(pipes["segment_id"]).to_numpy())
    km = {"new_km": pipes["length_km"][is_new].sum(), "rebuilt_km": pipes["length_km"][is_rebuilt].sum()}
    blocks: list[Block] = [
        subject.say("compared", then=earlier.as_of, now=subject.run.as_of),
        subject.table("changes", rows, {"indicator": TEXT, "then": "", "now": ""}),
        subject.say("pipes_changed", n_new=int(is_new.sum()), n_rebuilt=int(is_rebuilt.sum()), **km),
    ]
    if len(changed := pipes[is_new | is_rebuilt].nlargest(MOST_LISTED, "length_km")):
        changed = changed.assign(
            change=is_new.map({True: subject.say("is_new"), False: subject.say("is_rebuilt")}),
            laid=changed["installed"].dt.year,
        )
        blocks.append(
            subject.table(
                "changed_pipes",
                changed,
                {"segment_id": TEXT, "change": TEXT, "length_km": ".3f", "diameter_m": ".3f", "laid": ".0f"},
            )
        )
    return blocks


def changes(subject: Subject) -> list[Block]:
    """Build the section on changes: a comparison with the earlier run, or else the pipes laid in recent years."""
    if subject.earlier:
        return [*_since(subject, subject.earlier), Placeholder(subject.say("gap_causes"))]
    pipes = subject.network.pipes
    recent = pipes[pipes["installed"].dt.year >= subject.run.as_of.year - RECENT_YEARS]
    rows = (
        recent.groupby(recent["installed"].dt.year.rename("year"))["length_km"]
        .agg(n_segments="size", km="sum")
        .reset_index()
    )
    laid: list[Block] = (
        [
            subject.say("recently_laid"),
            subject.table("recently_laid", rows, {"year": ".0f", "n_segments": ".0f", "km": ".3f"}),
        ]
        if len(rows)
        else []
    )
    return [*laid, Placeholder(subject.say("gap_changes"))]
