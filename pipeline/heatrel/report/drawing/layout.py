"""A chart as things on a page: in points, from its top left corner."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from heatrel.core.units import Array
from heatrel.report.drawing.chart import INK, Axis, Band, Chart, Line, Mark, Points

POINTS_PER_INCH = 72
TEXT_SIZE, LEGEND_SIZE, LEGEND_LINE, KEY_WIDTH, TICK, GAP = 10.5, 9.5, 15.0, 20.0, 3.5, 5.0
# Of a letter in a wide font, over the font's size. The reader's own font draws an SVG, so widths are never exact.
LETTER_WIDTH = 0.62
GRID_COLOUR = "#e8e8e8"
_AROUND = np.linspace(0, 2 * np.pi, 16, endpoint=False)
MARKER_CORNERS = {
    "circle": np.column_stack([np.cos(_AROUND), np.sin(_AROUND)]) / 2,
    "square": np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]),
    "diamond": np.array([[0, -0.7], [0.7, 0], [0, 0.7], [-0.7, 0]]),
    "triangle": np.array([[0, -0.6], [0.6, 0.5], [-0.6, 0.5]]),
}


@dataclass(frozen=True)
class Stroke:
    corners: Array
    colour: str
    width: float
    dashes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Shape:
    corners: Array
    colour: str
    outline: str | None = None


@dataclass(frozen=True)
class Label:
    """`y` is the middle of its line. One that `is_upright` reads from below, and is anchored at its middle."""

    x: float
    y: float
    words: str
    anchor: Literal["start", "middle", "end"] = "middle"
    size: float = TEXT_SIZE
    is_upright: bool = False


Item = Stroke | Shape | Label


@dataclass(frozen=True)
class Page:
    width: float
    height: float
    items: list[Item]


@dataclass(frozen=True)
class _Scale:
    axis: Axis
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> Array:
        """What lies beyond the axis is drawn at its end, and an infinite value not at all."""
        share = (np.asarray(values, dtype=float) - self.axis.low) / (self.axis.high - self.axis.low)
        return np.where(np.isinf(share), np.nan, self.start + np.clip(share, 0, 1) * (self.end - self.start))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        slack = 1e-9 * (self.axis.high - self.axis.low)
        low, high = self.axis.low - slack, self.axis.high + slack
        return [(float(self(value)), words) for value, words in self.axis.ticks.items() if low <= value <= high]


def _width(words: str, size: float = TEXT_SIZE) -> float:
    return LETTER_WIDTH * size * len(words)


def _unbroken(corners: Array) -> list[Array]:
    """The stretches between rows that have a NaN."""
    is_known = np.isfinite(corners).all(axis=1)
    edges = np.flatnonzero(np.diff(is_known, prepend=False, append=False))
    return [corners[start:end] for start, end in edges.reshape(-1, 2)]


def _placed(mark: Mark, x: _Scale, y: _Scale) -> list[Item]:
    corners = np.column_stack([x(mark.x), y(mark.y)])
    if isinstance(mark, Line):
        return [Stroke(each, mark.colour, mark.width, mark.dashes) for each in _unbroken(corners) if len(each) > 1]
    if isinstance(mark, Points):
        marker = mark.size * MARKER_CORNERS[mark.marker]
        return [Shape(at + marker, mark.colour, mark.outline) for at in corners[np.isfinite(corners).all(axis=1)]]
    stretches = _unbroken(np.column_stack([corners, x(mark.x), y(mark.other_y)]))
    return [Shape(np.vstack([each[:, :2], each[::-1, 2:]]), mark.colour) for each in stretches if len(each) > 1]


def _grid(x: _Scale, y: _Scale) -> Iterator[Item]:
    for at, _ in x.ticks if x.axis.has_grid else ():
        yield Stroke(np.array([[at, y.start], [at, y.end]]), GRID_COLOUR, 0.8)
    for at, _ in y.ticks if y.axis.has_grid else ():
        yield Stroke(np.array([[x.start, at], [x.end, at]]), GRID_COLOUR, 0.8)


def _axes(x: _Scale, y: _Scale, page_width: float) -> Iterator[Item]:
    yield Stroke(np.array([[x.start, y.end], [x.start, y.start], [x.end, y.start]]), INK, 0.8)
    for at, words in x.ticks:
        yield Stroke(np.array([[at, y.start], [at, y.start + TICK]]), INK, 0.8)
        yield Label(min(at, page_width - _width(words) / 2), y.start + TICK + GAP + TEXT_SIZE / 2, words)
    for at, words in y.ticks:
        yield Stroke(np.array([[x.start - TICK, at], [x.start, at]]), INK, 0.8)
        yield Label(x.start - TICK - GAP, at, words, "end")
    middle = min((x.start + x.end) / 2, page_width - _width(x.axis.title) / 2)
    yield Label(max(middle, page_width / 2), y.start + TICK + 2 * GAP + 1.5 * TEXT_SIZE, x.axis.title)
    yield Label(TEXT_SIZE * 0.7, (y.start + y.end) / 2, y.axis.title, is_upright=True)


def _key(mark: Mark, left: float, middle: float) -> list[Item]:
    """A sample of the mark, and its label."""
    sample: Mark = replace(mark, x=[0, 1], y=[0.5, 0.5])
    if isinstance(mark, Points):
        sample = replace(mark, x=[0.5], y=[0.5], size=max(mark.size, 4))
    elif isinstance(mark, Band):
        sample = replace(mark, x=[0, 1], y=[0, 0], other_y=[1, 1])
    whole = Axis("", 0, 1)
    drawn = _placed(sample, _Scale(whole, left, left + KEY_WIDTH), _Scale(whole, middle - 4, middle + 4))
    return [*drawn, Label(left + KEY_WIDTH + GAP, middle, mark.label or "", "start", LEGEND_SIZE)]


def _legend(marks: list[Mark], width: float, height: float) -> tuple[list[Item], float]:
    """At the foot of the page, in two columns if they fit; and its height."""
    widths = [KEY_WIDTH + 3 * GAP + _width(mark.label or "", LEGEND_SIZE) for mark in marks]
    n_lines = (len(marks) + 1) // 2
    first, second = max(widths[:n_lines], default=0), max(widths[n_lines:], default=0)
    if first + second > width:
        n_lines, first, second = len(marks), max(widths), 0
    left, top = max(width - first - second, 0) / 2, height - (n_lines - 0.5) * LEGEND_LINE
    places = [(left + first * (at // n_lines), top + LEGEND_LINE * (at % n_lines)) for at in range(len(marks))]
    keys = [item for mark, place in zip(marks, places, strict=True) for item in _key(mark, *place)]
    return keys, n_lines * LEGEND_LINE


def _to_one_scale(x: _Scale, y: _Scale) -> tuple[_Scale, _Scale]:
    """The axis that is stretched more is drawn shorter, about its middle."""
    x_stretch, y_stretch = (abs(each.end - each.start) / (each.axis.high - each.axis.low) for each in (x, y))

    def shortened(scale: _Scale, share: float) -> _Scale:
        spare = (scale.end - scale.start) * (1 - min(share, 1)) / 2
        return _Scale(scale.axis, scale.start + spare, scale.end - spare)

    return shortened(x, y_stretch / x_stretch), shortened(y, x_stretch / y_stretch)


def lay_out(chart: Chart) -> Page:
    width, height = (POINTS_PER_INCH * inches for inches in chart.size_inches)
    legend, legend_height = _legend([mark for mark in chart.marks if mark.label], width, height)
    has_axes, left, below = bool(chart.x.ticks or chart.y.ticks), 2 * GAP, GAP
    if has_axes:
        left = 1.4 * TEXT_SIZE + max(map(_width, chart.y.ticks.values()), default=0) + TICK + 2 * GAP
        below = TICK + 2 * GAP + TEXT_SIZE + (TEXT_SIZE + GAP if chart.x.title else 0)
    x, y = _Scale(chart.x, left, width - 2 * GAP), _Scale(chart.y, height - legend_height - below, 2 * GAP)
    if chart.is_to_scale:
        x, y = _to_one_scale(x, y)
    marks = [item for mark in chart.marks for item in _placed(mark, x, y)]
    return Page(width, height, [*_grid(x, y), *marks, *(_axes(x, y, width) if has_axes else ()), *legend])
