"""What a chart shows, in the units of its data. Each colour is "#rrggbb", and each size is in points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from heatrel.core.locale import number

# Okabe and Ito's colours, which stay apart in colour blindness and in grey print.
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY, INK = "#888888", "#222222"
# Lengths drawn and skipped in turn.
DASHED, DOTTED, DASH_DOT = (5.5, 2.5), (1.5, 2.5), (9.0, 2.5, 1.5, 2.5)
SIZE_INCHES, MARGIN_SHARE, MOST_STEPS = (5.8, 3.7), 0.05, 7
Marker = Literal["circle", "square", "diamond", "triangle"]


@dataclass(frozen=True)
class Line:
    """A NaN breaks it."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    label: str | None = None
    dashes: tuple[float, ...] = ()
    width: float = 1.5


@dataclass(frozen=True)
class Points:
    x: ArrayLike
    y: ArrayLike
    colour: str
    label: str | None = None
    size: float = 6.0
    marker: Marker = "circle"
    outline: str | None = None


@dataclass(frozen=True)
class Band:
    """The area between `y` and `other_y`."""

    x: ArrayLike
    y: ArrayLike
    other_y: ArrayLike
    colour: str
    label: str | None = None


Mark = Line | Points | Band


@dataclass(frozen=True)
class Axis:
    """`ticks` gives the label at each value. Those outside `low` to `high` are left out."""

    title: str
    low: float
    high: float
    ticks: dict[float, str] = field(default_factory=dict)
    has_grid: bool = True


@dataclass(frozen=True)
class Chart:
    """Later marks cover earlier ones. With no ticks on either axis, the axes are not drawn.

    In one that `is_to_scale`, a unit is as long across as it is upward.
    """

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    size_inches: tuple[float, float] = SIZE_INCHES
    is_to_scale: bool = False


def span_of(*values: ArrayLike) -> tuple[float, float]:
    """From a little below the least finite value to a little above the greatest."""
    every = np.concatenate([np.asarray(each, dtype=float).ravel() for each in values])
    finite = every[np.isfinite(every)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    margin = MARGIN_SHARE * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 1.0)
    return low - margin, high + margin


def round_values(low: float, high: float, least_step: float = 0.0) -> list[float]:
    """The multiples between them of 1, 2 or 5 times a power of ten: the finest of which a few steps span them."""
    rough = max((high - low) / MOST_STEPS, least_step)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    return [count * step for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def _written(lang: str, value: float) -> str:
    return number(lang, value, ".8g").replace("-", "−")


def linear_axis(title: str, lang: str, low: float, high: float, least_step: float = 0.0) -> Axis:
    return Axis(title, low, high, {value: _written(lang, value) for value in round_values(low, high, least_step)})


def log_axis(title: str, lang: str, low: float, high: float) -> Axis:
    """Marks are placed on it by the natural logarithms of their values."""
    if high < 10 * low:
        values = round_values(low, high)
    else:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        factors = (1, 3) if high < 2000 * low else (1,)
        values = [factor * 10.0**power for power in powers[:: len(powers) // 10 + 1] for factor in factors]
    return Axis(title, math.log(low), math.log(high), {math.log(value): _written(lang, value) for value in values})


def level_line(x: Axis, y: float, label: str) -> Line:
    """A norm, across the whole chart."""
    return Line([x.low, x.high], [y, y], RED, label, DASHED)


def upright_lines(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str | None = None, dashes: tuple[float, ...] = ()
) -> Line:
    ends = np.column_stack(np.broadcast_arrays(low, high, np.full(np.shape(x), np.nan)))
    return Line(np.repeat(np.asarray(x, dtype=float), 3), ends.ravel(), colour, label, dashes)
