"""The plot of `heatrel fit --plot`: the records against the fits, as a survival curve and on Weibull paper."""

import io

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from heatrel.core.errors import InputError
from heatrel.core.locale import number as number_text
from heatrel.network.supply.fitted_models import duration_of

MOST_GROUPS = 8  # further groups are not drawn


def lifetime_plot(parameters: pd.DataFrame, curves: pd.DataFrame | None, form: str) -> bytes:
    """Draw each group's empirical survival curve and its fit, and give the image in the file format `form`.

    The fit is the Weibull where the group has one, and otherwise the exponential.
    """
    if curves is None:
        raise InputError("There is nothing to plot, as no unit has failed.")
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    survival_axes, weibull_axes = figure.subplots(1, 2)
    for number, (group, curve) in enumerate(list(curves.groupby("group", sort=False))[:MOST_GROUPS]):
        rows = parameters[parameters["group"] == group]
        colour = f"C{number}"
        model = "weibull" if (rows["model"] == "weibull").any() else "exponential"
        fitted = duration_of(rows[rows["model"] == model])
        # matplotlib reads text between dollar signs as a formula.
        name = str(group).replace("$", r"\$")
        ages = np.geomspace(curve["time"].min() / 2, curve["time"].max() * 1.2, 200)
        # A survival of 0 or 1 has no position on Weibull paper.
        plottable = curve[curve["survival"].between(0, 1, inclusive="neither")]
        survival_axes.step([0, *curve["time"]], [1, *curve["survival"]], where="post", color=colour, lw=1, alpha=0.6)
        survival_axes.plot(
            ages,
            fitted.survival(ages),
            color=colour,
            label=f" {name}: shape {1 / fitted.spread:.3g}, scale {number_text('en', fitted.scale)}",
        )
        weibull_axes.loglog(plottable["time"], -np.log(plottable["survival"]), "o", color=colour, ms=4, alpha=0.6)
        weibull_axes.loglog(ages, (ages / fitted.scale) ** (1 / fitted.spread), color=colour)

    unit = parameters["unit"][parameters["parameter"] == "rate"].iloc[0].removeprefix("1/")
    age = "Age" if unit == "time" else f"Age, {unit}"
    survival_axes.set(xlabel=age, ylabel="Share still working", ylim=(0, 1.02), title="Records (steps) and the fit")
    weibull_axes.set(xlabel=age, ylabel="Cumulative hazard", title="Weibull paper: the slope is the shape")
    for axis in (weibull_axes.xaxis, weibull_axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    survival_axes.legend(frameon=False)
    figure.savefig(content := io.BytesIO(), format=form, dpi=130)
    return content.getvalue()
