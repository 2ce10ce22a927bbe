"""The report's plots. Each returns None if the run has nothing to draw."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from heatrel.core import norms
from heatrel.core.locale import label, number, text
from heatrel.core.norms import comparable_lambda0
from heatrel.core.units import Array
from heatrel.network.supply.case import Case
from heatrel.network.supply.consumers import path_table
from heatrel.network.supply.methods import method_of
from heatrel.network.supply.published import Duration, duration_of
from heatrel.report.blocks import Figure
from heatrel.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, draw, short, whole_numbers
from heatrel.store.runs import Run

WORST_PATHS = 4
PROBABILITY_TICKS = np.array([1e-4, 0.001, 0.01, 0.05, 0.2, 0.5, 0.9, 0.999])


def yearly_rate(run: Run, lang: str) -> Figure | None:
    series, trends, findings = run["failure_series"], run["trends"], run["findings"]
    series = series[(series["dimension"] == "all") & (series["basis"] == "year")]
    is_rate = series["km_years"].notna().any()
    series = series.dropna(subset="km_years") if is_rate else series.assign(km_years=1.0)
    if series.empty:
        return None
    excluded = findings["year"][findings["code"].isin(["copied_year", "missing_year"])].dropna().unique()

    def paint(axes: Axes) -> None:
        for (source, rows), colour in zip(series.groupby("source"), (BLUE, GREEN), strict=False):
            years = rows["period"].to_numpy(float)
            axes.plot(
                years, rows["failures"] / rows["km_years"], "o", color=colour, label=text(lang, f"legend.{source}")
            )
            own = trends[(trends["source"] == source) & (trends["dimension"] == "all") & (trends["basis"] == "year")]
            for ratio in own["ratio"]:
                shape = ratio ** (years - years.mean())
                fitted = shape * rows["failures"].sum() / (shape @ rows["km_years"])
                axes.plot(years, fitted, color=colour, label=text(lang, "legend.trend", change=ratio - 1))
        for count, year in enumerate(excluded):
            axes.axvspan(
                year - 0.45, year + 0.45, color="#f3d9c8", label=None if count else text(lang, "legend.excluded")
            )
        if is_rate:
            axes.axhline(comparable_lambda0(run.settings), color=RED, ls="--", label=text(lang, "legend.norm_lambda0"))
        else:
            axes.set_ylabel(text(lang, "y.season"))
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
        whole_numbers(axes.xaxis)

    return draw("yearly_rate", lang, paint)


def by_age(run: Run, lang: str) -> Figure | None:
    rows = run["fit_by_age"]
    rows = rows[rows["km_years"] > 0.002 * rows["km_years"].sum()]  # a few metres of old pipe would set the scale
    if rows.empty:
        return None

    def paint(axes: Axes) -> None:
        age, km_years = (rows["age_from_years"] + rows["age_to_years"]) / 2, rows["km_years"]
        error = np.sqrt(rows["observed"]) / km_years
        axes.errorbar(age, rows["observed"] / km_years, error, fmt="o", color=INK, label=text(lang, "legend.observed"))
        axes.plot(age, rows["fitted"] / km_years, ".-", color=BLUE, label=text(lang, "legend.fitted"))
        axes.plot(age, rows["normative"] / km_years, ".--", color=RED, label=label(lang, "model", "norm"))
        axes.set(xlim=(0, None), ylim=(0, None))

    return draw("by_age", lang, paint)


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

    def paint(axes: Axes) -> None:
        span = np.array([points["time"].min() / 1.3, points["time"].max() * 1.3])
        axes.plot(
            points["time"],
            _weibull_scale(points["survival"].to_numpy()),
            ".",
            color=INK,
            label=text(lang, "legend.recorded"),
        )
        axes.plot(
            span,
            np.log(span / fit.scale) / fit.spread,
            color=BLUE,
            label=text(lang, "legend.weibull", shape=1 / fit.spread),
        )
        limits = axes.get_ylim()
        axes.set_yticks(
            _weibull_scale(1 - PROBABILITY_TICKS), [number(lang, 100 * tick, "g") for tick in PROBABILITY_TICKS]
        )
        axes.set(xscale="log", ylim=limits, xlabel=text(lang, f"x.{target}"))
        if span[1] < 10 * span[0]:
            axes.xaxis.set_major_locator(MaxNLocator(5))
        elif span[1] < 300 * span[0]:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))

    return draw("probability_plot", lang, paint)


def repair(run: Run, lang: str) -> Figure | None:
    points, limits = _curve(run, "repair"), run["repairs"]["limit_hours"].dropna()
    if points.empty:
        return None
    shown = sorted({limits.min(), limits.max()} if len(limits) else {min(norms.SP124_HOURS), max(norms.SP124_HOURS)})
    end = 1.1 * max(
        *shown, points["time"][points["survival"] >= 0.03].max() if (points["survival"] >= 0.03).any() else 0
    )

    def paint(axes: Axes) -> None:
        hours = np.linspace(0, end, 150)
        axes.step(
            np.r_[0, points["time"]],
            100 * np.r_[1, points["survival"]],
            where="post",
            color=INK,
            lw=2,
            label=text(lang, "legend.recorded"),
        )
        for model, colour in (("exponential", ORANGE), ("weibull", BLUE), ("lognormal", GREEN)):
            if fit := _fitted(run, "repair", model):
                axes.plot(hours, 100 * fit.survival(hours), color=colour, lw=1.3, label=label(lang, "model", model))
        named = text(lang, "legend.sp124", hours=" – ".join(f"{limit:.0f}" for limit in shown))
        axes.vlines(shown, 0, 100, color=RED, ls="--", label=named)
        axes.set(xlim=(0, end), ylim=(0, 101))

    return draw("repair", lang, paint)


def backtest(run: Run, lang: str) -> Figure | None:
    curves = run["capture_curves"]
    if curves.empty:
        return None

    def paint(axes: Axes) -> None:
        for model, colour, style in (
            ("selected", BLUE, "-"),
            ("past_breaks", GREEN, "-."),
            ("age", ORANGE, ":"),
            ("norm", RED, "--"),
        ):
            rows = curves[curves["model"] == model]
            axes.plot(
                100 * rows["length_share"],
                100 * rows["failure_share"],
                style,
                color=colour,
                label=label(lang, "model", model),
            )
        axes.plot([0, 100], [0, 100], color=GREY, lw=0.8)
        axes.set(xlim=(0, 100), ylim=(0, 101))

    return draw("backtest", lang, paint)


def paths(run: Run, case: Case, lang: str) -> Figure | None:
    consumers = run["consumers"][run["consumers"]["method"] == "calibrated"]
    worst = consumers[consumers["path_km"] > 0].nsmallest(WORST_PATHS, "p_no_failure")
    if worst.empty:
        return None
    norm = run.settings.norm.network
    method = method_of(case, "calibrated")

    def paint(axes: Axes) -> None:
        for name, colour in zip(worst["consumer_id"], (BLUE, ORANGE, GREEN, PURPLE), strict=False):
            path = path_table(case, method, int(np.argmax(case.buildings["consumer_id"] == name)))
            named = text(lang, "legend.consumer", name=short(name))
            axes.plot(
                np.r_[0, path["distance_km"]],
                np.r_[1, path["p_running"]],
                "o-",
                color=colour,
                markevery=[-1],
                label=named,
            )
        axes.axhline(norm, color=RED, ls="--", label=text(lang, "legend.norm", value=norm))
        axes.set_xlim(left=0)

    return draw("paths", lang, paint)


def season(run: Run, lang: str) -> Figure | None:
    months = run["season_months"]
    if months.empty:
        return None

    def paint(axes: Axes) -> None:
        axes.bar(range(len(months)), months["expected_failures"], color=BLUE)
        axes.set_xticks(range(len(months)), [label(lang, "month", str(month))[:3] for month in months["month"]])
        axes.grid(axis="x", visible=False)

    return draw("season", lang, paint)


def history(runs: Sequence[Run], lang: str) -> Figure | None:
    """`runs` in order; each is drawn at its as-of date."""
    rated = [(run.as_of, rate) for run in runs if (rate := run.manifest["summary"]["headlines"].get("rate"))]
    if len(rated) < 2:
        return None

    def paint(axes: Axes) -> None:
        rates = pd.DataFrame([rate for _, rate in rated], dtype=float)
        axes.fill_between(
            rates.index,
            rates["lower"],
            rates["upper"],
            color=BLUE,
            alpha=0.15,
            lw=0,
            label=text(lang, "legend.interval"),
        )
        axes.plot(rates["estimate"], ".-", color=BLUE, label=text(lang, "say.mean_rate"))
        ticks = np.unique(np.linspace(0, len(rated) - 1, 4).astype(int))
        axes.set_xticks(ticks, [text(lang, "say.date", day=rated[tick][0]) for tick in ticks])
        axes.set_ylim(0, axes.get_ylim()[1] * 1.1)

    return draw("history", lang, paint)
