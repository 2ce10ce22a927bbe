"""The report's plots. Each returns None if the run has nothing to draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from heatrel.core import norms
from heatrel.core.locale import label, number, text
from heatrel.core.norms import comparable_lambda0
from heatrel.core.units import Array
from heatrel.network.supply.case import Case
from heatrel.network.supply.consumers import path_table
from heatrel.network.supply.methods import method_of
from heatrel.network.supply.published import Duration, duration_of
from heatrel.report.answer import calibrated_rows
from heatrel.report.blocks import Figure, figure_of, safe
from heatrel.report.drawing.chart import (
    BLUE,
    DASH_DOT,
    DASHED,
    DOTTED,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SIZE_INCHES,
    Axis,
    Band,
    Chart,
    Line,
    Mark,
    Points,
    level_line,
    linear_axis,
    log_axis,
    span_of,
    upright_lines,
)
from heatrel.store.runs import Run

WORST_PATHS, LONGEST_NAME = 4, 24
PALE_RED, PALE_BLUE, DOT_SIZE = "#f3d9c8", "#d9eaf3", 3.5
PROBABILITY_TICKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9, 0.999])


def _from_zero(title: str, lang: str, *values: ArrayLike) -> Axis:
    _, high = span_of([0], *values)
    return linear_axis(text(lang, title), lang, 0, high)


def yearly_rate(run: Run, lang: str) -> Figure | None:
    series, trends, findings = run["failure_series"], run["trends"], run["findings"]
    series = series[(series["dimension"] == "all") & (series["basis"] == "year")]
    is_rate = series["km_years"].notna().any()
    series = series.dropna(subset="km_years") if is_rate else series.assign(km_years=1.0)
    if series.empty:
        return None
    excluded = findings["year"][findings["code"].isin(["copied_year", "missing_year"])].dropna().unique()
    marks: list[Mark] = []
    for (source, rows), colour in zip(series.groupby("source"), (BLUE, GREEN), strict=False):
        years = rows["period"].to_numpy(float)
        marks.append(Points(years, rows["failures"] / rows["km_years"], colour, text(lang, f"legend.{source}")))
        own = trends[(trends["source"] == source) & (trends["dimension"] == "all") & (trends["basis"] == "year")]
        for ratio in own["ratio"]:
            shape = ratio ** (years - years.mean())
            fitted = shape * rows["failures"].sum() / (shape @ rows["km_years"])
            marks.append(Line(years, fitted, colour, text(lang, "legend.trend", change=ratio - 1)))
    shown = np.r_[series["period"].to_numpy(float), np.asarray(excluded, dtype=float)]
    x = linear_axis(text(lang, "x.yearly_rate"), lang, *span_of(shown - 0.5, shown + 0.5), least_step=1)
    if is_rate:
        marks.append(level_line(x, comparable_lambda0(run.settings), text(lang, "legend.norm_lambda0")))
    y = _from_zero("y.yearly_rate" if is_rate else "y.season", lang, *(mark.y for mark in marks))
    named = text(lang, "legend.excluded")
    bands = [
        Band([year - 0.45, year + 0.45], [0, 0], [y.high, y.high], PALE_RED, None if count else named)
        for count, year in enumerate(excluded)
    ]
    return figure_of(lang, "yearly_rate", Chart(x, y, [*bands, *marks]))


def by_age(run: Run, lang: str) -> Figure | None:
    rows = run["fit_by_age"]
    rows = rows[rows["km_years"] > 0.002 * rows["km_years"].sum()]  # a few metres of old pipe would set the scale
    if rows.empty:
        return None
    age, km_years = (rows["age_from_years"] + rows["age_to_years"]) / 2, rows["km_years"]
    observed, fitted, normative = (rows[name] / km_years for name in ("observed", "fitted", "normative"))
    error = np.sqrt(rows["observed"]) / km_years
    marks: list[Mark] = [
        upright_lines(age, observed - error, observed + error, INK),
        Points(age, observed, INK, text(lang, "legend.observed")),
        Line(age, fitted, BLUE, text(lang, "legend.fitted")),
        Points(age, fitted, BLUE, size=DOT_SIZE),
        Line(age, normative, RED, label(lang, "model", "norm"), DASHED),
        Points(age, normative, RED, size=DOT_SIZE),
    ]
    x, y = _from_zero("x.by_age", lang, age), _from_zero("y.by_age", lang, observed + error, fitted, normative)
    return figure_of(lang, "by_age", Chart(x, y, marks))


def _fitted(run: Run, target: str, model: str) -> Duration | None:
    rows = run["parameters"]
    rows = rows[(rows["target"] == target) & (rows["model"] == model) & (rows["group"] == "all")]
    return duration_of(rows) if len(rows) else None


def _curve(run: Run, target: str) -> pd.DataFrame:
    curves = run["survival_curves"]
    return curves[(curves["target"] == target) & (curves["group"] == "all") & (curves["time"] > 0)].dropna(
        subset="survival"
    )


def _weibull_scale(survival: Array) -> Array:
    return np.asarray(np.log(-np.log(survival)))


def probability_plot(run: Run, lang: str) -> Figure | None:
    """Of the lifetimes if there are any, else of the repair times."""
    target = "lifetime" if _fitted(run, "lifetime", "weibull") else "repair"
    fit, points = _fitted(run, target, "weibull"), _curve(run, target)
    points = points[points["survival"].between(1e-9, 1 - 1e-9)]
    if not fit or points.empty:
        return None
    span = np.array([points["time"].min() / 1.3, points["time"].max() * 1.3])
    recorded, fitted = _weibull_scale(points["survival"].to_numpy()), np.log(span / fit.scale) / fit.spread
    marks: list[Mark] = [
        Points(np.log(points["time"]), recorded, INK, text(lang, "legend.recorded"), DOT_SIZE),
        Line(np.log(span), fitted, BLUE, text(lang, "legend.weibull", shape=1 / fit.spread)),
    ]
    ticks = {float(_weibull_scale(1 - tick)): number(lang, 100 * tick, "g") for tick in PROBABILITY_TICKS}
    y = Axis(text(lang, "y.probability_plot"), *span_of(recorded, fitted), ticks)
    return figure_of(lang, "probability_plot", Chart(log_axis(text(lang, f"x.{target}"), lang, *span), y, marks))


def repair(run: Run, lang: str) -> Figure | None:
    points, limits = _curve(run, "repair"), run["repairs"]["limit_hours"].dropna()
    if points.empty:
        return None
    shown = sorted({limits.min(), limits.max()} if len(limits) else {min(norms.SP124_HOURS), max(norms.SP124_HOURS)})
    end = 1.1 * max(
        *shown, points["time"][points["survival"] >= 0.03].max() if (points["survival"] >= 0.03).any() else 0
    )
    hours, n_shown = np.linspace(0, end, 150), int((points["time"] <= end).sum())
    steps = np.r_[0, np.repeat(points["time"], 2)], 100 * np.repeat(np.r_[1, points["survival"]], 2)[:-1]
    drawn = slice(2 * n_shown + 2)  # as far as the first corner beyond the axis
    marks: list[Mark] = [Line(steps[0][drawn], steps[1][drawn], INK, text(lang, "legend.recorded"), width=2)]
    for model, colour in (("exponential", ORANGE), ("weibull", BLUE), ("lognormal", GREEN)):
        if fit := _fitted(run, "repair", model):
            marks.append(Line(hours, 100 * fit.survival(hours), colour, label(lang, "model", model), width=1.3))
    named = text(lang, "legend.sp124", hours=" – ".join(f"{limit:.0f}" for limit in shown))
    marks.append(upright_lines(shown, 0, 100, RED, named, DASHED))
    x, y = linear_axis(text(lang, "x.repair"), lang, 0, end), linear_axis(text(lang, "y.repair"), lang, 0, 101)
    return figure_of(lang, "repair", Chart(x, y, marks))


def backtest(run: Run, lang: str) -> Figure | None:
    curves = run["capture_curves"]
    if curves.empty:
        return None
    marks = [Line([0, 100], [0, 100], GREY, width=0.8)]
    styles = {"selected": (BLUE, ()), "past_breaks": (GREEN, DASH_DOT), "age": (ORANGE, DOTTED), "norm": (RED, DASHED)}
    for model, (colour, dashes) in styles.items():
        x, y = (100 * curves[name][curves["model"] == model] for name in ("length_share", "failure_share"))
        marks.append(Line(x, y, colour, label(lang, "model", model), dashes))
    across, upward = text(lang, "x.backtest"), text(lang, "y.backtest")
    return figure_of(
        lang, "backtest", Chart(linear_axis(across, lang, 0, 100), linear_axis(upward, lang, 0, 101), marks)
    )


def along_paths(
    tables: dict[str | None, pd.DataFrame], norm: float, lang: str, size_inches: tuple[float, float] = SIZE_INCHES
) -> Figure:
    """The running probability in each consumer's path table. One under None is left out of the legend."""
    marks: list[Mark] = []
    for (name, path), colour in zip(tables.items(), (BLUE, ORANGE, GREEN, PURPLE), strict=False):
        short = name if name is None or len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        km, chance = np.r_[0, path["distance_km"]], np.r_[1, path["p_running"]]
        named = None if short is None else text(lang, "legend.consumer", name=safe(short))
        marks += [Line(km, chance, colour, named), Points(km[-1:], chance[-1:], colour)]
    x = _from_zero("x.paths", lang, *(mark.x for mark in marks))
    marks.append(level_line(x, norm, text(lang, "legend.norm", value=norm)))
    y = linear_axis(text(lang, "y.paths"), lang, *span_of(*(mark.y for mark in marks)))
    return figure_of(lang, "paths", Chart(x, y, marks, size_inches))


def paths(run: Run, case: Case, lang: str) -> Figure | None:
    consumers = calibrated_rows(run)
    worst = consumers[consumers["path_km"] > 0].nsmallest(WORST_PATHS, "p_no_failure")
    if worst.empty:
        return None
    method, ids = method_of(case, "calibrated"), case.buildings["consumer_id"]
    tables = {name: path_table(case, method, int(np.argmax(ids == name))) for name in worst["consumer_id"]}
    return along_paths(tables, run.settings.norm.network, lang)


def season(run: Run, lang: str) -> Figure | None:
    months = run["season_months"]
    if months.empty:
        return None
    bars = [Band([at - 0.4, at + 0.4], [0, 0], [n, n], BLUE) for at, n in enumerate(months["expected_failures"])]
    ticks = {float(at): label(lang, "month", str(month))[:3] for at, month in enumerate(months["month"])}
    x = Axis("", -0.7, len(months) - 0.3, ticks, has_grid=False)
    return figure_of(lang, "season", Chart(x, _from_zero("y.season", lang, months["expected_failures"]), bars))


def history(runs: Sequence[Run], lang: str) -> Figure | None:
    """`runs` in order; each is drawn at its as-of date."""
    rated = [(run.as_of, rate) for run in runs if (rate := run.manifest["summary"]["headlines"].get("rate"))]
    if len(rated) < 2:
        return None
    rates = pd.DataFrame([rate for _, rate in rated], dtype=float)
    marks: list[Mark] = [
        Band(rates.index, rates["lower"], rates["upper"], PALE_BLUE, text(lang, "legend.interval")),
        Line(rates.index, rates["estimate"], BLUE, text(lang, "say.mean_rate")),
        Points(rates.index, rates["estimate"], BLUE, size=DOT_SIZE),
    ]
    ticks = {at: text(lang, "say.date", day=rated[at][0]) for at in np.linspace(0, len(rated) - 1, 4).astype(int)}
    x = Axis(text(lang, "x.history"), *span_of(rates.index), ticks)
    return figure_of(lang, "history", Chart(x, _from_zero("y.history", lang, rates.to_numpy()), marks))
