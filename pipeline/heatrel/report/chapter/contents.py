"""The order of the chapter's sections, and the content of its conclusions and annexes."""

from collections.abc import Callable

import pandas as pd

from heatrel.core.locale import catalogue, label, text
from heatrel.network.supply.methods import METHODS
from heatrel.report.answer import verdict_counts
from heatrel.report.blocks import TEXT, Block, Section
from heatrel.report.chapter import general, proposals, statistics, supply
from heatrel.report.chapter.subject import Subject

MOST_CONSUMERS = 1000  # rows in the annex that lists the consumers


def _conclusions(subject: Subject) -> list[Block]:
    run = subject.run
    consumers = subject.consumers
    sentences = []
    if (rate := general.estimate_of(run, "failure", "lambda0", "exponential")) is not None:
        sentences.append(subject.say("concluded_rate", estimate=rate["estimate"]))
    if len(consumers):
        counts = verdict_counts(consumers)
        sentences.append(subject.say("verdicts", n=len(consumers), **counts))
        n_calibrated_misses = verdict_counts(run["consumers"].query("method == 'calibrated'"))["misses"]
        if n_calibrated_misses > counts["misses"] and not subject.network.fitted.is_normative:
            sentences.append(subject.say("records_are_worse", n=n_calibrated_misses))
    if consumers["availability"].notna().any():
        norm = run.settings.norm.availability
        n = int((consumers["availability"] < norm).sum())
        sentences.append(
            subject.say(
                "availability_below" if n else "availability_met", least=consumers["availability"].min(), norm=norm, n=n
            )
        )
    if consumers["undersupply_gcal"].notna().any():
        sentences.append(subject.say("undersupply", gcal=consumers["undersupply_gcal"].sum()))
    if subject.plan:
        sentences.append(proposals.plan_summary(subject, subject.plan))
    if run.settings.report.synthetic:
        sentences.append(text(subject.lang, "info.synthetic"))
    return [f"{number}. {each}" for number, each in enumerate(sentences or [subject.say("no_conclusions")], 1)]


def _other_methods(subject: Subject) -> list[Block]:
    rows = subject.run["consumers"]
    names = [subject.method_name, *(name for name in METHODS if name != subject.method_name)]
    if rows.empty:
        return []
    counts = pd.DataFrame([verdict_counts(rows[rows["method"] == name]) for name in names]).add_prefix("n_")
    counts["method"] = [label(subject.lang, "method", name) for name in names]
    probabilities = rows.pivot(index="consumer_id", columns="method", values="p_no_failure").add_prefix("p_")
    paths = subject.consumers.loc[subject.design_paths, ["consumer_id"]].join(probabilities, on="consumer_id")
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
    """Count the warnings of each kind, in words that need no knowledge of the program."""
    findings = subject.run["findings"]
    codes = findings["code"][findings["severity"] != "info"]
    if subject.method_name != "calibrated":  # these findings concern the fit, which a normative method does not use
        codes = codes[~codes.isin(["normative", "citywide_average", "shape_not_identified", "recent_level"])]
    remarks = [text(subject.lang, f"remark.{code}") for code in codes if f"remark.{code}" in catalogue()]
    rows = pd.Series(remarks, dtype=object, name="remark").value_counts(sort=False).rename("n_cases").reset_index()
    blocks: list[Block] = [subject.table("remarks", rows, {"remark": TEXT, "n_cases": ".0f"})] if remarks else []
    return [*blocks, subject.say("remarks" if len(codes) else "no_remarks", n=len(codes))]


def _every_consumer(subject: Subject) -> list[Block]:
    rows, formats = supply.consumer_rows(subject, subject.worst_first[:MOST_CONSUMERS])
    formats |= {"availability": ".6f", "undersupply_gcal": ".2f", "verdict": TEXT}
    truncation_note: list[Block] = [text(subject.lang, "say.worst_only", n=len(rows), total=len(subject.consumers))]
    return (
        [subject.table("consumers", rows, formats), *(truncation_note if len(rows) < len(subject.consumers) else [])]
        if len(rows)
        else []
    )


SectionBuilder = Callable[[Subject], list[Block]]
SECTIONS: dict[str, SectionBuilder] = {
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
ANNEXES: dict[str, SectionBuilder] = {
    "other_methods": _other_methods,
    "remarks": _remarks,
    "consumers": _every_consumer,
}


def chapter_sections(subject: Subject) -> list[Section]:
    """Build the chapter's sections and annexes in order, leaving out those with no content."""
    parts = ((name, part(subject)) for name, part in (SECTIONS | ANNEXES).items())
    return [
        Section(name, text(subject.lang, f"title.{name}"), blocks, name in ANNEXES) for name, blocks in parts if blocks
    ]
