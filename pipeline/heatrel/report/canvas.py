"""One look for every plot, with numbers written as the language writes them and users' text left as text."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from heatrel.core.locale import number, text
from heatrel.report.blocks import Figure, safe

# Okabe and Ito's colours, which stay apart in colour blindness and in grey print.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY, INK = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#888888",
    "#222222",
)
SIZE_INCHES, LONGEST_LABEL = (5.8, 3.7), 24
STYLE: Any = {
    "font.size": 10.5,
    "text.parse_math": False,  # a node named $x$ is not a formula
    "svg.fonttype": "none",
    "svg.hashsalt": "heatrel",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
}


def short(name: str) -> str:
    return safe(name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…")


def whole_numbers(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _localise(axis: Axis, lang: str) -> None:
    """Only matplotlib's own automatic formatters are replaced, never labels that a plot has set."""
    if type(axis.get_major_formatter()).__name__.startswith(("Scalar", "Log")):
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(lang, value, ".8g").replace("-", "−")))
        axis.set_minor_formatter(NullFormatter())


def draw(name: str, lang: str, paint: Callable[[Axes], None]) -> Figure:
    """`paint` fills the axes; their labels are the texts `x.<name>` and `y.<name>` unless it sets its own."""
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text with its own fonts
        drawing = Drawing(figsize=SIZE_INCHES)
        axes = drawing.subplots()
        axes.set(xlabel=text(lang, f"x.{name}"), ylabel=text(lang, f"y.{name}"))
        paint(axes)
        _localise(axes.xaxis, lang)
        _localise(axes.yaxis, lang)
        # Fixed margins: a layout engine would draw everything twice.
        n_lines = (len(axes.get_legend_handles_labels()[1]) + 1) // 2
        drawing.subplots_adjust(left=0.15, right=0.97, top=0.97, bottom=0.16 + 0.06 * n_lines)
        if n_lines:
            drawing.legend(loc="lower center", ncols=2)
        svg = io.StringIO()
        drawing.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return Figure(name, text(lang, f"section.{name}"), svg.getvalue())
