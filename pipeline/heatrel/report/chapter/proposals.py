"""Proposals: replacement by year, standby in the network, and standby at the sources."""

from heatrel.core.locale import label, number, text
from heatrel.network.plan.tables import PlanReport
from heatrel.network.plan.works import works_table
from heatrel.network.supply.verdict import SURE_ENOUGH
from heatrel.report.blocks import TEXT, Block, Placeholder, Subheading, yes_no
from heatrel.report.chapter.context import ChapterContext

MOST_NAMED = 6  # a longer list of names is abridged
REMEDIES_SHOWN = 5  # rows for each kind of remedy
TRIED_SHOWN = 15  # consumers in the table of changes tried


def _abridged_list(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= MOST_NAMED else ", ".join([*names[: MOST_NAMED - 2], "…", names[-1]])


def plan_summary(context: ChapterContext, plan: PlanReport) -> str:
    """Summarise the plan, or say why it is empty: no replacement is needed, or none would help."""
    facts = plan.facts
    if facts["n"]:
        first, last = plan.segments["year"].agg(["min", "max"])
        return context.say("plan", years=str(first) if first == last else f"{first}–{last}", **facts)
    return context.say("plan_useless" if facts["cannot_be_helped"] + facts["over_budget"] else "plan_needless", **facts)


def _replacement(context: ChapterContext, plan: PlanReport) -> list[Block]:
    facts = plan.facts
    outcomes = plan.outcomes
    blocks: list[Block] = [plan_summary(context, plan)]
    if facts["over_budget"]:
        blocks.append(context.say("plan_over_budget", **facts))
    if facts["cannot_be_helped"]:
        names = _abridged_list(outcomes["consumer_id"][outcomes["status"] == "cannot_be_helped"].tolist())
        blocks.append(context.say("plan_hopeless", names=names, **facts))
    if not facts["n"]:
        return blocks
    if len(chances := plan.consumers["p_meets_after"][outcomes["status"] == "reaches_target"].dropna()):
        blocks.append(context.say("plan_margin", n=len(chances), n_sure=int((chances >= SURE_ENOUGH).sum())))
    works = works_table(plan)
    sizes = works[["smallest_m", "largest_m"]].to_numpy() * 1000
    works = works.assign(
        position=works.index + 1,
        n_segments=works["segment_ids"].map(len),
        segments=works["segment_ids"].map(_abridged_list),
        metres=works["length_km"] * 1000,
        sizes=["–".join(dict.fromkeys(number(context.lang, each, ".0f") for each in pair)) for pair in sizes],
        oldest=works["installed"].dt.year,
    )
    years = works.groupby("year").agg(
        n_works=("year", "size"),
        n_segments=("n_segments", "sum"),
        km=("length_km", "sum"),
        cost=("cost", lambda costs: costs.sum(skipna=False)),
    )
    formats = {
        "position": ".0f",
        "year": ".0f",
        "from_node": TEXT,
        "to_node": TEXT,
        "segments": TEXT,
        "metres": ".0f",
        "sizes": TEXT,
        "oldest": ".0f",
    }
    blocks += [
        context.table(
            "plan_years",
            years.reset_index(),
            {"year": ".0f", "n_works": ".0f", "n_segments": ".0f", "km": ".3f", "cost": ".0f"},
        ),
        context.say("works"),
        context.table("works", works, formats),
    ]
    return blocks if works["cost"].notna().all() else [*blocks, Placeholder(context.say("gap_costs"))]


def _network_standby(context: ChapterContext) -> list[Block]:
    blocks: list[Block] = []
    for action, rows in context.run["remedies"].groupby("action", sort=False):
        formats = {"segment_id": TEXT, "node": TEXT, "diameter_m": ".3f", "n_consumers": ".0f"}
        blocks += [
            context.say(f"remedy_{action}"),
            context.table(
                f"remedy_{action}", rows[:REMEDIES_SHOWN].rename(columns={"consumers": "n_consumers"}), formats
            ),
        ]
    if (tried := context.tried) is None:
        return [*blocks, Placeholder(context.say("gap_ties"))]
    misses = {when: int((tried[f"verdict_{when}"] == "misses").sum()) for when in ("before", "after")}
    rows = tried[:TRIED_SHOWN].assign(
        verdict=lambda each: [label(context.lang, "verdict", verdict) for verdict in each["verdict_after"]]
    )
    formats = {"consumer_id": TEXT, "p_verdict_before": ".4f", "p_verdict_after": ".4f", "verdict": TEXT}
    return [
        *blocks,
        context.say("tried", changes="; ".join(context.changes), **misses),
        context.table("tried", rows, formats),
    ]


def _source_standby(context: ChapterContext) -> list[Block]:
    sources = context.run["sources"]
    norm = context.run.settings.norm.source
    rated = sources[sources["basis"] == "given"]
    if rated.empty:
        return [context.say("sources_assumed", norm=norm), Placeholder(context.say("gap_standby"))]
    rows = rated.assign(
        standby=[text(context.lang, f"standby.{each}") for each in rated["standby"]],
        meets=yes_no(context.lang, rated["meets_norm"]),
        p_source=rated["p_no_failure"],
    )
    below_norm = rated["source_id"][~rated["meets_norm"].astype(bool)].tolist()
    sentence = context.say(
        "sources_short" if below_norm else "sources_fine", norm=norm, names=_abridged_list(below_norm)
    )
    return [
        sentence,
        context.table("sources", rows, {"source_id": TEXT, "standby": TEXT, "p_source": ".4f", "meets": TEXT}),
        Placeholder(context.say("gap_standby")),
    ]


def proposals(context: ChapterContext) -> list[Block]:
    """Build the section of proposals: replacement, standby in the network, and standby at the sources."""
    return [
        Subheading(context.say("h_replacement")),
        *(_replacement(context, context.plan) if context.plan else [Placeholder(context.say("gap_consumers"))]),
        Subheading(context.say("h_standby")),
        *_network_standby(context),
        Subheading(context.say("h_sources")),
        *_source_standby(context),
    ]
