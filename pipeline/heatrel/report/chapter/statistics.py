"""The chapter's sections on recorded failures and restorations."""

from dataclasses import replace

import numpy as np
import pandas as pd

from heatrel.core import norms
from heatrel.core.locale import text
from heatrel.network.supply.partial_supply import lost_share
from heatrel.report import plots
from heatrel.report.blocks import TEXT, Block, Placeholder, Table
from heatrel.report.chapter.context import ChapterContext
from heatrel.report.chapter.general import estimate_of
from heatrel.report.sheets import STATISTICS_YEARS, failure_statistics


def _whole_years(context: ChapterContext) -> list[int]:
    table = context.run["failure_statistics"]
    return sorted(set(table["year"][table["is_whole"]]))[-STATISTICS_YEARS:]


def _pipe_rows(context: ChapterContext, segment_ids: pd.Series) -> pd.Series:
    """Find the first row of `pipes` with each segment id; NaN for an unknown id."""
    ids = context.network.pipes["segment_id"].drop_duplicates()
    return segment_ids.map(pd.Series(ids.index, ids))


def _by_system(context: ChapterContext) -> list[Block]:
    """Tabulate failures by heat supply system and year, from `failure_series` or else from the incidents."""
    series = context.run["failure_series"]
    years = _whole_years(context)
    # The stored column `level` holds the category, which here is the system's name.
    rows = series[(series["dimension"] == "system") & series["period"].isin(years)].drop_duplicates(["level", "period"])
    if rows.empty and context.pipe_systems.nunique() > 1:
        incidents = context.run["incidents"].query("kind == 'failure'")
        system = _pipe_rows(context, incidents["segment_id"]).map(context.pipe_systems)
        counts = incidents.groupby([system, incidents["detected_at"].dt.year]).size()
        km = context.network.pipes["length_km"].groupby(context.pipe_systems).sum()
        cells = pd.MultiIndex.from_product([km.index, years], names=["level", "period"])
        rows = counts.reindex(cells, fill_value=0).rename("failures").reset_index() if len(counts) else rows
        rows = rows.assign(km_years=rows["level"].map(km))
    if rows.empty:
        return [Placeholder(context.say("gap_systems"))] if context.pipe_systems.nunique() > 1 else []
    table = rows.pivot(index="level", columns="period", values="failures").rename(columns=str)
    sums = rows.groupby("level")[["failures", "km_years"]].sum()
    formats = {"system": TEXT, **dict.fromkeys(table, ".0f"), "mean_rate": ".3f"}
    table = table.assign(system=table.index, mean_rate=sums["failures"] / sums["km_years"].where(sums["km_years"] > 0))
    return [context.say("by_system"), context.table("failures_by_system", table, formats)]


def _with_totals(context: ChapterContext, table: Table) -> Table:
    """Add a row that sums the whole network over all occasions and, for counts, a column that sums the years."""
    whole = [row for row in table.rows if row[0] == text(context.lang, "network.all")]
    rows = table.rows
    if len(whole) > 1:
        rows = [
            *rows,
            [whole[0][0], text(context.lang, "say.total").lower(), *np.nansum([row[2:] for row in whole], axis=0)],
        ]
    if table.name != "failure_counts":
        return replace(table, rows=rows)
    rows = [[*row, np.nansum(row[2:])] for row in rows]
    return replace(
        table, headers=[*table.headers, text(context.lang, "say.total")], formats=[*table.formats, ".0f"], rows=rows
    )


def failures(context: ChapterContext) -> list[Block]:
    """Build the section on failures: counts and rates, the trend, ageing and the backtest."""
    run = context.run
    lang = context.lang
    if run["failure_statistics"].empty:
        return [Placeholder(context.say("gap_failures"))]
    blocks: list[Block] = [context.say("failure_statistics")]
    blocks += [
        _with_totals(context, block) if isinstance(block, Table) else block for block in failure_statistics(run, lang)
    ]
    blocks += _by_system(context)
    if (rate := estimate_of(run, "failure", "lambda0", "exponential")) is not None:
        blocks.append(context.say("mean_rate", **rate[["estimate", "lower", "upper", "n_events"]]))
    for trend in run["trends"].query("dimension == 'all' and basis == 'year'")[:1].itertuples():
        blocks.append(
            context.say(
                "trend" if trend.is_trend else "no_trend",
                change=trend.ratio - 1,
                first=trend.first_year,
                last=trend.last_year,
            )
        )
    blocks += context.captioned(plots.yearly_rate(run, lang), "yearly_rate")
    if (alpha := estimate_of(run, "failure", "alpha", "weibull")) is not None:
        lambda0_row = run["parameters"].query(
            "target == 'failure' and model == 'weibull' and parameter == 'lambda0' and group == 'all'"
        )
        lambda0 = lambda0_row["estimate"].item()
        key = "ageing" if alpha["lower"] > 1 else "no_ageing"
        blocks.append(context.say(key, lambda0=lambda0, **alpha[["estimate", "lower", "upper"]]))
        blocks += context.captioned(plots.by_age(run, lang), "by_age")
    for row in (
        run["backtest"].query("model == 'selected' and capture_top10 > 0 and journal_failures > 0").to_dict("records")
    ):
        blocks += [text(lang, "say.backtest", **row)] if context.method_name == "calibrated" else []
    return blocks


def _recorded_repairs(context: ChapterContext) -> list[Block]:
    repairs = context.run["repairs"].dropna(subset=["hours", "started_at"])
    network = context.network
    repairs = repairs.assign(year=repairs["started_at"].dt.year)
    repairs = repairs[repairs["year"].isin(_whole_years(context) or sorted(set(repairs["year"]))[-STATISTICS_YEARS:])]
    if repairs.empty:
        return []
    incidents = (
        context.run["incidents"]
        .assign(year=lambda rows: rows["detected_at"].dt.year)
        .drop_duplicates(["incident_id", "year"])
    )
    repairs = repairs.merge(incidents[["incident_id", "year", "segment_id"]], how="left")
    pipe = _pipe_rows(context, repairs["segment_id"])
    load = network.buildings["load_gcal_h"]
    # For each pipe, the heat load that consumers lose while it is out of service.
    lost_gcal_h = pd.Series(
        network.routes.with_partial_weights(lost_share).served(load.fillna(0).to_numpy(float), len(network.pipes))
        if load.notna().any()
        else np.nan,
        network.pipes.index,
    )
    repairs = repairs.assign(
        system=pipe.map(context.pipe_systems),
        gcal=pipe.map(lost_gcal_h) * repairs["hours"],
        is_over=repairs["hours"] > repairs["limit_hours"],
    )
    sums = {
        "n_repairs": ("hours", "size"),
        "mean_hours": ("hours", "mean"),
        "longest_hours": ("hours", "max"),
        "n_over_limit": ("is_over", "sum"),
        "mean_undersupply": ("gcal", "mean"),
    }
    formats = {
        "n_repairs": ".0f",
        "mean_hours": ".1f",
        "longest_hours": ".1f",
        "n_over_limit": ".0f",
        "mean_undersupply": ".1f",
    }
    if repairs["limit_hours"].isna().all():
        del formats["n_over_limit"]
    blocks: list[Block] = [
        context.say("repairs", n=len(repairs), hours=repairs["hours"].mean()),
        context.table("repairs_by_year", repairs.groupby("year").agg(**sums).reset_index(), {"year": ".0f", **formats}),
    ]
    if repairs["system"].nunique() > 1:
        blocks.append(
            context.table(
                "repairs_by_system", repairs.groupby("system").agg(**sums).reset_index(), {"system": TEXT, **formats}
            )
        )
    return blocks


def restorations(context: ChapterContext) -> list[Block]:
    """Build the section on restorations: recorded repairs, and the adopted times against the SP 124 limits."""
    recorded = _recorded_repairs(context) + context.captioned(plots.repair(context.run, context.lang), "repair")
    blocks = recorded or [Placeholder(context.say("gap_repairs"))]
    pipes = context.network.pipes.assign(hours=context.method.repair_hours).dropna(subset="diameter_m")
    if pipes.empty:
        return blocks
    size = norms.sp124_class(pipes["diameter_m"])
    rows = pipes.groupby(size).agg(
        smallest_m=("diameter_m", "min"),
        largest_m=("diameter_m", "max"),
        km=("length_km", "sum"),
        adopted_hours=("hours", "mean"),
    )
    rows["limit_hours"] = np.array(norms.SP124_HOURS)[rows.index]
    basis = context.method_name if context.method_name != "calibrated" or len(context.run["repairs"]) else "rd7"
    formats = {"smallest_m": ".3f", "largest_m": ".3f", "km": ".3f", "adopted_hours": ".1f", "limit_hours": ".0f"}
    closing = context.say("times_over" if (rows["adopted_hours"] > rows["limit_hours"]).any() else "times_within")
    return [*blocks, context.say(f"times_{basis}"), context.table("repair_times", rows, formats), closing]
