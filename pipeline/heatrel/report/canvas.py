"""One look for every plot, with numbers written as the language writes them and users' text left as text."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from threading import Lock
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
_ONE_AT_A_TIME = Lock()  # matplotlib's style is global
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


def _drawn(name: str, lang: str, paint: Callable[[Axes], None], size_inches: tuple[float, float], form: str) -> bytes:
    with _ONE_AT_A_TIME, rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text with its own fonts
        drawing = Drawing(figsize=size_inches)
        axes = drawing.subplots()
        axes.set(xlabel=text(lang, f"x.{name}"), ylabel=text(lang, f"y.{name}"))
        paint(axes)
        _localise(axes.xaxis, lang)
        _localise(axes.yaxis, lang)
        # Fixed margins: a layout engine would draw everything twice.
        n_lines, (width, height) = (len(axes.get_legend_handles_labels()[1]) + 1) // 2, size_inches
        left, below = (0.87, 0.58) if axes.axison else (0.05, 0.1)
        drawing.subplots_adjust(left / width, (below + 0.23 * n_lines) / height, 0.97, 0.97)
        if n_lines:
            drawing.legend(loc="lower center", ncols=2, borderaxespad=0)
        options: Any = {"dpi": 170, "pil_kwargs": {"compress_level": 3}}
        if form == "svg":
            options = {"metadata": dict.fromkeys(["Date", "Creator", "Format", "Type"])}
        drawing.savefig(content := io.BytesIO(), format=form, **options)
    return content.getvalue()


def draw(name: str, lang: str, paint: Callable[[Axes], None], size_inches: tuple[float, float] = SIZE_INCHES) -> Figure:
    """`paint` fills the axes; their labels are the texts `x.<name>` and `y.<name>` unless it sets its own."""
    return Figure(name, text(lang, f"section.{name}"), partial(_drawn, name, lang, paint, size_inches))
