"""What all the report's matplotlib figures share: colours, axes, legends, and saving as SVG or PNG."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import FuncFormatter

from heatrel.core.locale import number, text
from heatrel.report.blocks import Figure

# Okabe and Ito's colours, which stay apart in colour blindness and in grey print.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
GREY = "#888888"
INK = "#222222"

SIZE_INCHES = (5.8, 3.7)
DOTS_PER_INCH = 170
# With a longer label than this, two columns of a legend would not fit the figure's width.
LONGEST_PAIRED_LABEL = 32
# In inches. The margins are fixed, because matplotlib's own layout draws every figure twice.
EDGE = 0.15
Y_LABELS_WIDTH = 0.75
TEXT_LINE = 0.21
# In SVG, text stays text, and the ids of its elements are the same every time.
SVG_SETTINGS: dict[Any, str] = {"svg.fonttype": "none", "svg.hashsalt": "heatrel"}
# matplotlib's settings are shared by all threads, so only one thread draws at a time.
_DRAWING = RLock()


@contextmanager
def own_style() -> Iterator[None]:
    """Set aside the user's matplotlibrc while figures are built and saved, so that it cannot change or fail a run."""
    with _DRAWING, matplotlib.rc_context(dict(matplotlib.rcParamsDefault)):
        yield


def tick_labels(lang: str) -> FuncFormatter:
    """Write an axis's numbers as that language does, with no offset or exponent set apart."""
    return FuncFormatter(lambda value, _: number(lang, round(value, 10), ".8g").replace("-", "−"))


def new_axes(lang: str, x_title: str, y_title: str, size_inches: tuple[float, float] = SIZE_INCHES) -> Axes:
    """Start a figure with one pair of axes. pyplot is not used, so no window opens and no global state is kept."""
    axes = Drawing(figsize=size_inches).add_subplot(xlabel=x_title, ylabel=y_title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    axes.set_axisbelow(True)
    axes.xaxis.set_major_formatter(tick_labels(lang))
    axes.yaxis.set_major_formatter(tick_labels(lang))
    return axes


def start_at_zero(axes: Axes) -> None:
    """Show the y axis from 0, with room above the highest mark."""
    axes.update_datalim([(0, 0)], updatex=False)
    axes.autoscale_view(scalex=False)
    axes.set_ylim(bottom=0)


def figure_of(lang: str, name: str, axes: Axes) -> Figure:
    """Finish a figure: put the legend of its labelled marks under it, and caption it with its `[section]` text."""
    drawing = axes.get_figure(root=True)
    assert drawing
    marks, labels = axes.get_legend_handles_labels()
    n_columns = 2 if max(map(len, labels), default=0) <= LONGEST_PAIRED_LABEL else 1
    if labels:
        legend = drawing.legend(marks, labels, loc="lower center", ncols=n_columns, frameon=False, fontsize=9.5)
        for words in legend.get_texts():
            words.set_parse_math(False)  # a consumer's name may hold dollar signs

    n_lines_below = math.ceil(len(labels) / n_columns) + axes.axison + bool(axes.get_xlabel())
    left = EDGE + Y_LABELS_WIDTH * axes.axison
    bottom = 1.5 * EDGE + TEXT_LINE * n_lines_below
    width, height = drawing.get_size_inches()
    drawing.subplots_adjust(left / width, bottom / height, 1 - 2 * EDGE / width, 1 - EDGE / height)
    return Figure(name, text(lang, f"section.{name}"), drawing)


def image_of(figure: Figure, form: Literal["svg", "png"]) -> bytes:
    """Save a figure. The same figure always gives the same bytes."""
    content = io.BytesIO()
    metadata = {"Date": None, "Creator": None, "Format": None, "Type": None} if form == "svg" else None
    with _DRAWING, matplotlib.rc_context(SVG_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # a letter of a name is then drawn as a box
        figure.drawing.savefig(content, format=form, dpi=DOTS_PER_INCH, metadata=metadata)
    return content.getvalue()
