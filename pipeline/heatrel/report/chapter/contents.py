"""The chapter's order, its conclusions and its annexes."""

from collections.abc import Callable

import pandas as pd

from heatrel.core.locale import catalogue, label, text
from heatrel.network.supply.methods import METHODS
from heatrel.report.answer import verdict_counts
from heatrel.report.blocks import TEXT, Block, Section
from heatrel.report.chapter import general, proposals, statistics, supply
from heatrel.report.chapter.subject import Subject

MOST_CONSUMERS = 1000


def _conclusions(subject: Subject) -> list[Block]:
    run = subject.run
    consumers = subject.consumers
    said = []
    if (rate := general.estimate_of(run, "failure", "lambda0", "exponential")) is not None:
        said.append(subject.say("concluded_rate", estimate=rate["estimate"]))
    if len(consumers):
        counts = verdict_counts(consumers)
        said.append(subject.say("verdicts", n=len(consumers), **counts))
        n_on_records = verdict_counts(run["consumers"].query("method == 'calibrated'"))["misses"]
        if n_on_records > counts["misses"] and not subject.network.fitted.is_normative:
            said.append(subject.say("records_are_worse", n=n_on_records))
    if consumers["availability"].notna().any():
        norm = run.settings.norm.availability
        n = int((consumers["availability"] < norm).sum())
        said.append(
            subject.say(
                "availability_below" if n else "availability_met", least=consumers["availability"].min(), norm=norm, n=n
            )
        )
    if consumers["undersupply_gcal"].notna().any():
        said.append(subject.say("undersupply", gcal=consumers["undersupply_gcal"].sum()))
    if subject.plan:
        said.append(proposals.plan_summary(subject, subject.plan))
    if run.settings.report.synthetic:
        said.append(text(subject.lang, "info.synthetic"))
    return [f"{number}. {each}" for number, each in enumerate(said or [subject.say("no_conclusions")], 1)]


def _other_methods(subject: Subject) -> list[Block]:
    rows = subject.run["consumers"]
    names = [subject.method_name, *(name for name in METHODS if name != subject.method_name)]
    if rows.empty:
        return []
    counts = pd.DataFrame([verdict_counts(rows[rows["method"] == name]) for name in names]).add_prefix("n_")
    counts["method"] = [label(subject.lang, "method", name) for name in names]
    chances = rows.pivot(index="consumer_id", columns="method", values="p_no_failure").add_prefix("p_")
    paths = subject.consumers.loc[subject.design_paths, ["consumer_id"]].join(chances, on="consumer_id")
    blocks: list[Block] = [
        subject.say("other_methods"),
        subject.table("methods", counts, {"method": TEXT, "n_meets": ".0f", "n_unproven": ".0f", "n_misses": ".0f"}),
    ]
    return blocks + (
        [subject.table("methods_paths", paths, {"consumer_id": TEXT} | {f"p_{name}": ".4f" for name in names})]
        if len(paths)
        else []
    )


def _remarks(subject: Subject) -> list[Block]:
    """One line for each kind of remark, in words that need no knowledge of the program."""
    findings = subject.run["findings"]
    codes = findings["code"][findings["severity"] != "info"]
    if subject.method_name != "calibrated":  # these are about the fit, which the chapter then does not rest on
        codes = codes[~codes.isin(["normative", "citywide_average", "shape_not_identified", "recent_level"])]
    said = [text(subject.lang, f"remark.{code}") for code in codes if f"remark.{code}" in catalogue()]
    rows = pd.Series(said, dtype=object, name="remark").value_counts(sort=False).rename("n_cases").reset_index()
    blocks: list[Block] = [subject.table("remarks", rows, {"remark": TEXT, "n_cases": ".0f"})] if said else []
    return [*blocks, subject.say("remarks" if len(codes) else "no_remarks", n=len(codes))]


def _every_consumer(subject: Subject) -> list[Block]:
    rows, formats = supply.consumer_rows(subject, subject.worst_first[:MOST_CONSUMERS])
    formats |= {"availability": ".6f", "undersupply_gcal": ".2f", "verdict": TEXT}
    cut: list[Block] = [text(subject.lang, "say.worst_only", n=len(rows), total=len(subject.consumers))]
    return (
        [subject.table("consumers", rows, formats), *(cut if len(rows) < len(subject.consumers) else [])]
        if len(rows)
        else []
    )


Part = Callable[[Subject], list[Block]]
SECTIONS: dict[str, Part] = {
    "provisions": general.provisions,
    "changes": general.changes,
    "failures": statistics.failures,
    "restorations": statistics.restorations,
    "reliability": supply.reliability,
    "availability": supply.availability,
    "undersupply": supply.undersupply,
    "proposals": proposals.proposals,
    "conclusions": _conclusions,
}
ANNEXES: dict[str, Part] = {"other_methods": _other_methods, "remarks": _remarks, "consumers": _every_consumer}


def chapter_sections(subject: Subject) -> list[Section]:
    parts = ((name, part(subject)) for name, part in (SECTIONS | ANNEXES).items())
    return [
        Section(name, text(subject.lang, f"title.{name}"), blocks, name in ANNEXES) for name, blocks in parts if blocks
    ]
