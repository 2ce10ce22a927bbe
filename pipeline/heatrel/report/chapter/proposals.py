"""Proposals: replacement by year, standby in the network, and standby at the sources."""

from heatrel.core.locale import label, number, text
from heatrel.network.plan.tables import PlanReport
from heatrel.network.plan.works import works_table
from heatrel.report.blocks import TEXT, Block, Placeholder, Subheading, yes_no
from heatrel.report.chapter.subject import Subject

MOST_NAMED = 6  # a longer list of names is abridged
REMEDIES_SHOWN = 5  # rows for each kind of remedy
TRIED_SHOWN = 15  # consumers in the table of changes tried


def _abridged_list(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= MOST_NAMED else ", ".join([*names[: MOST_NAMED - 2], "…", names[-1]])


def plan_summary(subject: Subject, plan: PlanReport) -> str:
    """Summarise the plan, or say why it is empty: no replacement is needed, or none would help."""
    facts = plan.facts
    if facts["n"]:
        first, last = plan.segments["year"].agg(["min", "max"])
        return subject.say("plan", years=str(first) if first == last else f"{first}–{last}", **facts)
    return subject.say("plan_useless" if facts["cannot_be_helped"] + facts["over_budget"] else "plan_needless", **facts)


def _replacement(subject: Subject, plan: PlanReport) -> list[Block]:
    facts = plan.facts
    outcomes = plan.outcomes
    blocks: list[Block] = [plan_summary(subject, plan)]
    if facts["over_budget"]:
        blocks.append(subject.say("plan_over_budget", **facts))
    if facts["cannot_be_helped"]:
        names = _abridged_list(outcomes["consumer_id"][outcomes["status"] == "cannot_be_helped"].tolist())
        blocks.append(subject.say("plan_hopeless", names=names, **facts))
    if not facts["n"]:
        return blocks
    if len(chances := plan.consumers["p_meets_after"][outcomes["status"] == "reaches_target"].dropna()):
        blocks.append(subject.say("plan_margin", n=len(chances), n_sure=int((chances >= 0.9).sum())))
    works = works_table(plan)
    sizes = works[["smallest_m", "largest_m"]].to_numpy() * 1000
    works = works.assign(
        position=works.index + 1,
        n_segments=works["segment_ids"].map(len),
        segments=works["segment_ids"].map(_abridged_list),
        metres=works["length_km"] * 1000,
        sizes=["–".join(dict.fromkeys(number(subject.lang, each, ".0f") for each in pair)) for pair in sizes],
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
        subject.table(
            "plan_years",
            years.reset_index(),
            {"year": ".0f", "n_works": ".0f", "n_segments": ".0f", "km": ".3f", "cost": ".0f"},
        ),
        subject.say("works"),
        subject.table("works", works, formats),
    ]
    return blocks if works["cost"].notna().all() else [*blocks, Placeholder(subject.say("gap_costs"))]


def _network_standby(subject: Subject) -> list[Block]:
    blocks: list[Block] = []
    for action, rows in subject.run["remedies"].groupby("action", sort=False):
        formats = {"segment_id": TEXT, "node": TEXT, "diameter_m": ".3f", "n_consumers": ".0f"}
        blocks += [
            subject.say(f"remedy_{action}"),
            subject.table(
                f"remedy_{action}", rows[:REMEDIES_SHOWN].rename(columns={"consumers": "n_consumers"}), formats
            ),
        ]
    if (tried := subject.tried) is None:
        return [*blocks, Placeholder(subject.say("gap_ties"))]
    misses = {when: int((tried[f"verdict_{when}"] == "misses").sum()) for when in ("before", "after")}
    rows = tried[:TRIED_SHOWN].assign(
        verdict=lambda each: [label(subject.lang, "verdict", verdict) for verdict in each["verdict_after"]]
    )
    formats = {"consumer_id": TEXT, "p_verdict_before": ".4f", "p_verdict_after": ".4f", "verdict": TEXT}
    return [
        *blocks,
        subject.say("tried", changes="; ".join(subject.changes), **misses),
        subject.table("tried", rows, formats),
    ]


def _source_standby(subject: Subject) -> list[Block]:
    sources = subject.run["sources"]
    norm = subject.run.settings.norm.source
    rated = sources[sources["basis"] == "given"]
    if rated.empty:
        return [subject.say("sources_assumed", norm=norm), Placeholder(subject.say("gap_standby"))]
    rows = rated.assign(
        standby=[text(subject.lang, f"standby.{each}") for each in rated["standby"]],
        meets=yes_no(subject.lang, rated["meets_norm"]),
        p_source=rated["p_no_failure"],
    )
    below_norm = rated["source_id"][~rated["meets_norm"].astype(bool)].tolist()
    sentence = subject.say(
        "sources_short" if below_norm else "sources_fine", norm=norm, names=_abridged_list(below_norm)
    )
    return [
        sentence,
        subject.table("sources", rows, {"source_id": TEXT, "standby": TEXT, "p_source": ".4f", "meets": TEXT}),
        Placeholder(subject.say("gap_standby")),
    ]


def proposals(subject: Subject) -> list[Block]:
    """Build the section of proposals: replacement, standby in the network, and standby at the sources."""
    return [
        Subheading(subject.say("h_replacement")),
        *(_replacement(subject, subject.plan) if subject.plan else [Placeholder(subject.say("gap_consumers"))]),
        Subheading(subject.say("h_standby")),
        *_network_standby(subject),
        Subheading(subject.say("h_sources")),
        *_source_standby(subject),
    ]
