"""The chapter's sections on the probability of failure-free supply, availability and under-supply."""

import numpy as np
import pandas as pd

from heatrel.core.locale import label, text
from heatrel.network.supply.consumers import path_table
from heatrel.report import plots
from heatrel.report.answer import PLACE_FORMATS, VERDICTS, verdict_counts
from heatrel.report.blocks import TEXT, Block, Placeholder, Subheading
from heatrel.report.chapter.context import ChapterContext
from heatrel.report.chapter.general import formula
from heatrel.report.map_figure import map_figure
from heatrel.report.map_positions import map_positions_of

WORST_SHOWN = 15  # consumers in each table of the worst


def consumer_rows(context: ChapterContext, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """Prepare consumers' rows for a table: translate the verdicts, and give the formats of the leading columns."""
    formats = {"consumer_id": TEXT, "name": TEXT, "category": ".0f", "p_no_failure": ".4f"}
    if (context.consumers["verdict_basis"] != "p_no_failure").any():
        formats["p_verdict"] = ".4f"
    return rows.assign(verdict=[label(context.lang, "verdict", each) for each in rows["verdict"]]), formats


def _design_path(context: ChapterContext, consumer: int) -> list[Block]:
    row = context.consumers.loc[consumer]
    path = path_table(context.network, context.method, consumer)
    norm = context.run.settings.norm.network
    name = row["consumer_id"]
    lang = context.lang
    riskiest = path.nlargest(1, "risk_share").iloc[0]
    sentences = [context.say("path", n=len(path), km=row["path_km"], p=row["p_no_failure"])]
    sentences += (
        [context.say("path_limits", lower=row["p_lower"], upper=row["p_upper"])] if pd.notna(row["p_lower"]) else []
    )
    sentences += [context.say("path_warm", p=row["p_verdict"])] if row["verdict_basis"] != "p_no_failure" else []
    sentences += [
        context.say(f"path_{row['verdict']}", doubt=row["doubt"]),
        context.say("path_heaviest", segment=riskiest["segment_id"], share=riskiest["risk_share"]),
    ]
    path = path.assign(
        laid=path["installed"].dt.year, supply_share=path["supply_share"].where(path["supply_share"] > 0)
    )
    formats = {"position": ".0f", **PLACE_FORMATS, "diameter_m": ".3f", "laid": ".0f"}
    formats |= {"season_failures": ".5f", "supply_share": ".2f", "p_running": ".4f"}
    title = ", ".join(each for each in (name, row["name"]) if isinstance(each, str))
    return [
        Subheading(context.say("h_path", name=title, system=row["system"])),
        " ".join(sentences),
        *context.captioned(plots.along_paths({None: path}, norm, lang, (6.5, 2.7)), "path_plot", path=name),
        context.table("path", path, formats, path=name),
    ]


def reliability(context: ChapterContext) -> list[Block]:
    """Build the section on failure-free supply: verdicts, the map, the worst consumers and the design paths."""
    consumers = context.consumers
    if consumers.empty:
        return [Placeholder(context.say("gap_consumers"))]
    systems = (
        pd.crosstab(consumers["system"], consumers["verdict"]).reindex(columns=VERDICTS, fill_value=0).add_prefix("n_")
    )
    systems = systems.join(
        consumers.groupby("system").agg(n_consumers=("system", "size"), least_p=("p_verdict", "min"))
    ).reset_index()
    counts = dict.fromkeys(["n_consumers", "n_meets", "n_unproven", "n_misses"], ".0f")
    worst, formats = consumer_rows(context, context.worst_first[:WORST_SHOWN])
    blocks: list[Block] = [
        Subheading(context.say("h_by_system")),
        context.say("verdicts", n=len(consumers), **verdict_counts(consumers)),
        context.table("verdicts", systems, {"system": TEXT, **counts, "least_p": ".4f"}),
        *(text(context.lang, "say.unproven", n=n, doubt=code) for code, n in consumers["doubt"].value_counts().items()),
    ]
    if positions := map_positions_of(context.network, context.run["geometry"]):
        figure = map_figure(context.network, positions, consumers, context.method.failures, context.lang)
        blocks += context.captioned(figure, "schematic" if positions.is_schematic else "map")
    formats |= {"p_source": ".4f", "p_chain": ".4f", "verdict": TEXT}
    blocks += [
        context.say(
            "worst", n=int(consumers["meets_chain_norm"].eq(False).sum()), chain=context.run.settings.norm.chain
        ),
        context.table("worst", worst, formats),
    ]
    return blocks + [block for consumer in context.design_paths for block in _design_path(context, consumer)]


def availability(context: ChapterContext) -> list[Block]:
    """Build the section on availability, with the state probabilities of the segments on the design paths."""
    consumers = context.consumers.dropna(subset="availability")
    network = context.network
    method = context.method
    if consumers.empty:
        return [Placeholder(context.say("gap_consumers"))]
    norm = network.settings.norm.availability
    n_below = int((consumers["availability"] < norm).sum())
    blocks = formula(context, "availability_rd7" if method.name == "rd7" else "availability")
    blocks.append(
        context.say(
            "availability_below" if n_below else "availability_met",
            least=consumers["availability"].min(),
            norm=norm,
            n=n_below,
        )
    )
    if not context.design_paths:
        return blocks
    formats = {"consumer_id": TEXT, "system": TEXT, "path_km": ".3f", "outage_hours": ".2f", "availability": ".6f"}
    # Failures per hour for each pipe. The table gives flows, intensities and state probabilities in millionths.
    flow = method.outage_hours / method.repair_hours / network.season_hours
    states = network.pipes.assign(
        flow=1e6 * flow,
        repair_hours=method.repair_hours,
        restoration=1 / method.repair_hours,
        intensity=1e6 * flow / network.column("length_km"),
    )
    states["p_state"] = 1e6 * flow * method.repair_hours / (1 + flow @ method.repair_hours)
    on_paths = pd.unique(
        np.concatenate([path_table(network, method, consumer)["pipe"] for consumer in context.design_paths])
    )
    state_formats = {
        "segment_id": TEXT,
        "length_km": ".4f",
        "age_years": ".0f",
        "intensity": ".2f",
        "flow": ".3f",
        "repair_hours": ".1f",
        "restoration": ".4f",
        "p_state": ".2f",
    }
    return [
        *blocks,
        context.table("availability", context.consumers.loc[context.design_paths], formats),
        context.say("states"),
        context.table("states", states.iloc[on_paths], state_formats),
    ]


def undersupply(context: ChapterContext) -> list[Block]:
    """Build the section on expected under-supply in Gcal: the total, each system, and the worst consumers."""
    consumers = context.consumers
    if consumers["undersupply_gcal"].isna().all():
        return [Placeholder(context.say("gap_loads"))]
    parts = ["load_gcal_h", "undersupply_gcal", "undersupply_sources_gcal"]
    formats = dict.fromkeys(parts, ".2f")
    totals = consumers[parts].sum(min_count=1)
    n_unknown = int(consumers["undersupply_gcal"].isna().sum())
    return [
        *formula(context, "undersupply"),
        context.say("undersupply", gcal=totals["undersupply_gcal"])
        + (" " + context.say("undersupply_in_part", n=n_unknown) if n_unknown else ""),
        context.say("undersupply_sources", gcal=totals["undersupply_sources_gcal"])
        if pd.notna(totals["undersupply_sources_gcal"])
        else Placeholder(context.say("gap_sources")),
        context.table(
            "undersupply",
            consumers.groupby("system")[parts].sum(min_count=1).reset_index(),
            {"system": TEXT, **formats},
        ),
        context.table(
            "undersupply_worst",
            consumers.nlargest(WORST_SHOWN, "undersupply_gcal"),
            {"consumer_id": TEXT, "name": TEXT, **formats},
        ),
    ]
