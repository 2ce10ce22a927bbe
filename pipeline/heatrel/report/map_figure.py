"""The map as a still figure, for the chapter."""

import numpy as np
import pandas as pd

from heatrel.core.locale import label, text
from heatrel.core.units import Array
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report.answer import VERDICTS
from heatrel.report.blocks import Figure
from heatrel.report.map import RISK_COLOURS, VERDICT_COLOURS, risk_classes
from heatrel.report.map_positions import MapPositions
from heatrel.report.plot_style import INK, figure_of, new_axes

VERDICT_MARKERS = ("^", "D", "o")


def map_figure(
    network: NetworkModel, positions: MapPositions, results: pd.DataFrame, failures: Array, lang: str
) -> Figure:
    """Draw the pipes by their risk, the consumers by their verdict in `results`, and the sources."""
    axes = new_axes(lang, "", "", (6.5, 5.0 if positions.is_schematic else 6.8))
    axes.set_axis_off()
    if not positions.is_schematic:
        axes.set_aspect("equal")
    size = min(1.0, 30 / np.sqrt(len(network.pipes)))  # a large network gets thinner lines and smaller markers
    risk = risk_classes(network, failures)[positions.stroke_pipe]
    for risk_class, colour in enumerate(RISK_COLOURS):
        if len(strokes := positions.strokes[risk == risk_class]):
            named = text(lang, f"map.risk_{risk_class}")
            width = 0.7 + 0.5 * risk_class * size
            # One line, broken by a NaN after each stroke, is drawn much sooner than a line for each.
            xy = np.c_[strokes, np.full((len(strokes), 2), np.nan)].reshape(-1, 2)
            axes.plot(*xy.T, color=colour, lw=width, solid_capstyle="butt", label=named)
    # Those that miss the norm are drawn last, on top.
    for verdict, colour, marker in reversed(list(zip(VERDICTS, VERDICT_COLOURS, VERDICT_MARKERS, strict=True))):
        if len(xy := positions.consumers[(results["verdict"] == verdict).to_numpy()]):
            named = f"{text(lang, 'map.norm')} {label(lang, 'verdict', verdict)}"
            axes.plot(*xy.T, marker, color=colour, markersize=5 * size, mec=INK, mew=0.3, label=named)
    if len(positions.sources):
        axes.plot(*positions.sources.T, "s", color=INK, markersize=8, label=text(lang, "map.source"))
    return figure_of(lang, "map", axes)
