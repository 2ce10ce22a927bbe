"""The order of the chapter's sections, and the content of its conclusions and annexes."""

from collections.abc import Callable

import pandas as pd

from heatrel.core.locale import catalogue, label, text
from heatrel.network.supply.methods import METHODS
from heatrel.report.answer import verdict_counts
from heatrel.report.blocks import TEXT, Block, Section
from heatrel.report.chapter import general, proposals, statistics, supply
from heatrel.report.chapter.context import ChapterContext

MOST_CONSUMERS = 1000  # rows in the annex that lists the consumers


def _conclusions(context: ChapterContext) -> list[Block]:
    run = context.run
    consumers = context.consumers
    sentences = []
    if (rate := general.estimate_of(run, "failure", "lambda0", "exponential")) is not None:
        sentences.append(context.say("concluded_rate", estimate=rate["estimate"]))
    if len(consumers):
        counts = verdict_counts(consumers)
        sentences.append(context.say("verdicts", n=len(consumers), **counts))
        n_calibrated_misses = verdict_counts(run["consumers"].query("method == 'calibrated'"))["misses"]
        if n_calibrated_misses > counts["misses"] and not context.network.fitted.is_normative:
            sentences.append(context.say("records_are_worse", n=n_calibrated_misses))
    if consumers["availability"].notna().any():
        norm = run.settings.norm.availability
        n = int((consumers["availability"] < norm).sum())
        sentences.append(
            context.say(
                "availability_below" if n else "availability_met", least=consumers["availability"].min(), norm=norm, n=n
            )
        )
    if consumers["undersupply_gcal"].notna().any():
        sentences.append(context.say("undersupply", gcal=consumers["undersupply_gcal"].sum()))
    if context.plan:
        sentences.append(proposals.plan_summary(context, context.plan))
    if run.settings.report.synthetic:
        sentences.append(text(context.lang, "info.synthetic"))
    return [f"{number}. {each}" for number, each in enumerate(sentences or [context.say("no_conclusions")], 1)]


def _other_methods(context: ChapterContext) -> list[Block]:
    rows = context.run["consumers"]
    names = [context.method_name, *(name for name in METHODS if name != context.method_name)]
    if rows.empty:
        return []
    counts = pd.DataFrame([verdict_counts(rows[rows["method"] == name]) for name in names]).add_prefix("n_")
    counts["method"] = [label(context.lang, "method", name) for name in names]
    probabilities = rows.pivot(index="consumer_id", columns="method", values="p_no_failure").add_prefix("p_")
    paths = context.consumers.loc[context.design_paths, ["consumer_id"]].join(probabilities, on="consumer_id")
    blocks: list[Block] = [
        context.say("other_methods"),
        context.table("methods", counts, {"method": TEXT, "n_meets": ".0f", "n_unproven": ".0f", "n_misses": ".0f"}),
    ]
    return blocks + (
        [context.table("methods_paths", paths, {"consumer_id": TEXT} | {f"p_{name}": ".4f" for name in names})]
        if len(paths)
        else []
    )


def _remarks(context: ChapterContext) -> list[Block]:
    """Count the warnings of each kind, in words that need no knowledge of the program."""
    findings = context.run["findings"]
    codes = findings["code"][(findings["severity"] != "info") & (findings["code"] != "unconfirmed")]
    if context.method_name != "calibrated":  # these findings concern the fit, which a normative method does not use
        codes = codes[~codes.isin(["normative", "citywide_average", "shape_not_identified", "recent_level"])]
    remarks = [text(context.lang, f"remark.{code}") for code in codes if f"remark.{code}" in catalogue()]
    rows = pd.Series(remarks, dtype=object, name="remark").value_counts(sort=False).rename("n_cases").reset_index()
    blocks: list[Block] = [context.table("remarks", rows, {"remark": TEXT, "n_cases": ".0f"})] if remarks else []
    return [*blocks, context.say("remarks" if len(codes) else "no_remarks", n=len(codes))]


def _every_consumer(context: ChapterContext) -> list[Block]:
    rows, formats = supply.consumer_rows(context, context.worst_first[:MOST_CONSUMERS])
    formats |= {"availability": ".6f", "undersupply_gcal": ".2f", "verdict": TEXT}
    truncation_note: list[Block] = [text(context.lang, "say.worst_only", n=len(rows), total=len(context.consumers))]
    return (
        [context.table("consumers", rows, formats), *(truncation_note if len(rows) < len(context.consumers) else [])]
        if len(rows)
        else []
    )


SectionBuilder = Callable[[ChapterContext], list[Block]]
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


def chapter_sections(context: ChapterContext) -> list[Section]:
    """Build the chapter's sections and annexes in order, leaving out those with no content."""
    parts = ((name, part(context)) for name, part in (SECTIONS | ANNEXES).items())
    return [
        Section(name, text(context.lang, f"title.{name}"), blocks, name in ANNEXES) for name, blocks in parts if blocks
    ]
