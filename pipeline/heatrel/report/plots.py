"""The report's plots, drawn with matplotlib. Each returns None if the run has nothing to draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, MaxNLocator

from heatrel.core import norms
from heatrel.core.locale import label, number, text
from heatrel.core.units import Array
from heatrel.network.supply.consumers import path_table
from heatrel.network.supply.fitted_models import Duration, duration_of
from heatrel.network.supply.methods import method_of
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report.answer import calibrated_rows
from heatrel.report.blocks import Figure, safe
from heatrel.report.plot_style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SIZE_INCHES,
    figure_of,
    new_axes,
    start_at_zero,
    tick_labels,
)
from heatrel.store.runs import Run

WORST_PATHS = 4
LONGEST_NAME = 24
PALE_RED = "#f3d9c8"
PALE_BLUE = "#d9eaf3"
DOT_SIZE = 3.5
PROBABILITY_TICKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9, 0.999])


def _years_left_out(run: Run, shown: pd.Series) -> list[int]:
    """Give the years that copy another, and those within the records that have none; but none that is `shown`."""
    statistics = run["failure_statistics"]
    copied = statistics["year"][statistics["is_copied"].eq(True)]
    missing = set(range(statistics["year"].min(), statistics["year"].max())) - set(statistics["year"])
    return sorted({*copied, *missing} - set(shown))


def yearly_rate(run: Run, lang: str) -> Figure | None:
    """Plot each year's failure rate with its trend and the norm's λ0; or the counts, where no length is known."""
    series = run["failure_series"].query("dimension == 'all' and basis == 'year'")
    trends = run["trends"].query("dimension == 'all' and basis == 'year'")
    is_rate = series["km_years"].notna().any()
    left_out = _years_left_out(run, series["period"]) if len(series) else []
    series = series.dropna(subset="km_years") if is_rate else series.assign(km_years=1.0)
    if series.empty:
        return None
    axes = new_axes(lang, text(lang, "x.yearly_rate"), text(lang, "y.yearly_rate" if is_rate else "y.season"))
    for year in left_out:
        named = text(lang, "legend.excluded") if year == left_out[0] else None
        axes.axvspan(year - 0.45, year + 0.45, color=PALE_RED, linewidth=0, label=named)
    for (source, rows), colour in zip(series.groupby("source"), (BLUE, GREEN), strict=False):
        years = rows["period"].to_numpy(float)
        axes.plot(years, rows["failures"] / rows["km_years"], "o", color=colour, label=text(lang, f"legend.{source}"))
        for ratio in trends["ratio"][trends["source"] == source]:
            shape = ratio ** (years - years.mean())
            fitted = shape * rows["failures"].sum() / (shape @ rows["km_years"])
            axes.plot(years, fitted, color=colour, label=text(lang, "legend.trend", change=ratio - 1))
    if is_rate:
        lambda0 = norms.comparable_lambda0(run.settings)
        axes.axhline(lambda0, color=RED, linestyle="--", label=text(lang, "legend.norm_lambda0"))
    every_year = [*series["period"], *left_out]
    axes.set_xlim(min(every_year) - 0.7, max(every_year) + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    start_at_zero(axes)
    return figure_of(lang, "yearly_rate", axes)


def by_age(run: Run, lang: str) -> Figure | None:
    """Plot the observed, fitted and normative failure rates against age."""
    rows = run["fit_by_age"]
    rows = rows[rows["km_years"] > 0.002 * rows["km_years"].sum()]  # a few metres of old pipe would set the scale
    if rows.empty:
        return None
    age = (rows["age_from_years"] + rows["age_to_years"]) / 2
    rates = rows[["observed", "fitted", "normative"]].div(rows["km_years"], axis="index")
    error = np.sqrt(rows["observed"]) / rows["km_years"]
    axes = new_axes(lang, text(lang, "x.by_age"), text(lang, "y.by_age"))
    axes.errorbar(age, rates["observed"], error, fmt="o", color=INK, label=text(lang, "legend.observed"))
    axes.plot(age, rates["fitted"], "o-", color=BLUE, markersize=DOT_SIZE, label=text(lang, "legend.fitted"))
    axes.plot(age, rates["normative"], "o--", color=RED, markersize=DOT_SIZE, label=label(lang, "model", "norm"))
    axes.set_xlim(left=0)
    start_at_zero(axes)
    return figure_of(lang, "by_age", axes)


def _fitted(run: Run, target: str, model: str) -> Duration | None:
    rows = run["parameters"]
    rows = rows[(rows["target"] == target) & (rows["model"] == model) & (rows["group"] == "all")]
    return duration_of(rows) if len(rows) else None


def _curve(run: Run, target: str) -> pd.DataFrame:
    curves = run["survival_curves"].dropna(subset="survival")
    return curves[(curves["target"] == target) & (curves["group"] == "all") & (curves["time"] > 0)]


def _weibull_scale(survival: Array) -> Array:
    """ln(-ln S), on which a Weibull's survival is a straight line in ln t."""
    return np.asarray(np.log(-np.log(survival)))


def probability_plot(run: Run, lang: str) -> Figure | None:
    """Plot the lifetimes on Weibull paper, with their fit; or the repair times, if there are no lifetimes."""
    target = "lifetime" if _fitted(run, "lifetime", "weibull") else "repair"
    fit = _fitted(run, target, "weibull")
    points = _curve(run, target)
    points = points[points["survival"].between(1e-9, 1 - 1e-9)]
    if not fit or points.empty:
        return None
    span = np.array([points["time"].min() / 1.3, points["time"].max() * 1.3])
    recorded = _weibull_scale(points["survival"].to_numpy())
    fitted = np.log(span / fit.scale) / fit.spread
    axes = new_axes(lang, text(lang, f"x.{target}"), text(lang, "y.probability_plot"))
    axes.plot(points["time"], recorded, "o", color=INK, markersize=DOT_SIZE, label=text(lang, "legend.recorded"))
    axes.plot(span, fitted, color=BLUE, label=text(lang, "legend.weibull", shape=1 / fit.spread))
    axes.set_xscale("log")
    axes.minorticks_off()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if span[1] < 2000 * span[0] else (1,)))
    axes.xaxis.set_major_formatter(tick_labels(lang))
    limits = axes.get_ylim()  # the ticks below would widen them
    axes.set_yticks(
        _weibull_scale(1 - PROBABILITY_TICKS), [number(lang, 100 * each, "g") for each in PROBABILITY_TICKS]
    )
    axes.set_ylim(limits)
    return figure_of(lang, "probability_plot", axes)


def repair(run: Run, lang: str) -> Figure | None:
    """Plot the share of repairs that last longer than each time: recorded and fitted, beside SP 124's limits."""
    points = _curve(run, "repair")
    if points.empty:
        return None
    own_limits = run["repairs"]["limit_hours"].dropna().tolist() or norms.SP124_HOURS
    limits = sorted({min(own_limits), max(own_limits)})
    end = 1.1 * max([*limits, *points["time"][points["survival"] >= 0.03]])
    axes = new_axes(lang, text(lang, "x.repair"), text(lang, "y.repair"))
    percent = 100 * np.r_[1, points["survival"]]
    axes.step(np.r_[0, points["time"]], percent, where="post", color=INK, lw=2, label=text(lang, "legend.recorded"))
    hours = np.linspace(0, end, 150)
    for model, colour in (("exponential", ORANGE), ("weibull", BLUE), ("lognormal", GREEN)):
        if fit := _fitted(run, "repair", model):
            axes.plot(hours, 100 * fit.survival(hours), color=colour, lw=1.3, label=label(lang, "model", model))
    named = text(lang, "legend.sp124", hours=" – ".join(f"{limit:.0f}" for limit in limits))
    axes.vlines(limits, 0, 100, color=RED, linestyle="--", label=named)
    axes.set(xlim=(0, end), ylim=(0, 101))
    return figure_of(lang, "repair", axes)


def backtest(run: Run, lang: str) -> Figure | None:
    """Plot the share of the next year's failures that fell on the length that each model ranked worst."""
    curves = run["capture_curves"]
    if curves.empty:
        return None
    axes = new_axes(lang, text(lang, "x.backtest"), text(lang, "y.backtest"))
    axes.plot([0, 100], [0, 100], color=GREY, lw=0.8)
    styles = {"selected": (BLUE, "-"), "past_breaks": (GREEN, "-."), "age": (ORANGE, ":"), "norm": (RED, "--")}
    for model, (colour, dashes) in styles.items():
        percent = 100 * curves[["length_share", "failure_share"]][curves["model"] == model]
        named = label(lang, "model", model)
        axes.plot(percent["length_share"], percent["failure_share"], dashes, color=colour, label=named)
    axes.set(xlim=(0, 100), ylim=(0, 101))
    return figure_of(lang, "backtest", axes)


def along_paths(
    tables: dict[str | None, pd.DataFrame], norm: float, lang: str, size_inches: tuple[float, float] = SIZE_INCHES
) -> Figure:
    """Plot the running probability along each consumer's path table. One under None is left out of the legend."""
    axes = new_axes(lang, text(lang, "x.paths"), text(lang, "y.paths"), size_inches)
    for (name, path), colour in zip(tables.items(), (BLUE, ORANGE, GREEN, PURPLE), strict=False):
        short = name if name is None or len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        named = None if short is None else text(lang, "legend.consumer", name=safe(short))
        km = np.r_[0, path["distance_km"]]
        axes.plot(km, np.r_[1, path["p_running"]], "o-", color=colour, markevery=[len(path)], label=named)
    axes.axhline(norm, color=RED, linestyle="--", label=text(lang, "legend.norm", value=norm))
    axes.update_datalim([(0, norm)])
    axes.autoscale_view()
    axes.set_xlim(left=0)
    return figure_of(lang, "paths", axes)


def paths(run: Run, network: NetworkModel, lang: str) -> Figure | None:
    """Plot the calibrated running probability along the worst consumers' paths."""
    consumers = calibrated_rows(run)
    worst = consumers[consumers["path_km"] > 0].nsmallest(WORST_PATHS, "p_no_failure")
    if worst.empty:
        return None
    method = method_of(network, "calibrated")
    ids = network.buildings["consumer_id"]
    tables = {name: path_table(network, method, int(np.argmax(ids == name))) for name in worst["consumer_id"]}
    return along_paths(tables, run.settings.norm.network, lang)


def season(run: Run, lang: str) -> Figure | None:
    """Plot the failures expected in each month of the season."""
    months = run["season_months"]
    if months.empty:
        return None
    axes = new_axes(lang, "", text(lang, "y.season"))
    names = [label(lang, "month", str(month))[:3] for month in months["month"]]
    axes.bar(range(len(months)), months["expected_failures"], color=BLUE, tick_label=names)
    axes.xaxis.grid(False)
    start_at_zero(axes)
    return figure_of(lang, "season", axes)


def history(runs: Sequence[Run], lang: str) -> Figure | None:
    """Plot the mean failure rate, with its interval, from run to run. `runs` are in order."""
    rated = [(run.as_of, rate) for run in runs if (rate := run.manifest["summary"]["headlines"].get("rate"))]
    if len(rated) < 2:
        return None
    rates = pd.DataFrame([rate for _, rate in rated], dtype=float)
    axes = new_axes(lang, text(lang, "x.history"), text(lang, "y.history"))
    axes.fill_between(rates.index, rates["lower"], rates["upper"], color=PALE_BLUE, label=text(lang, "legend.interval"))
    axes.plot(rates["estimate"], "o-", color=BLUE, markersize=DOT_SIZE, label=text(lang, "say.mean_rate"))
    labelled = np.unique(np.linspace(0, len(rated) - 1, 4).astype(int))
    axes.set_xticks(labelled, [text(lang, "say.date", day=rated[at][0]) for at in labelled])
    start_at_zero(axes)
    return figure_of(lang, "history", axes)
