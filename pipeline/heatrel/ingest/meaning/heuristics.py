"""Heuristics for whether a column's values look like a given input column. A match leads only to asking or warning."""

import re
from collections.abc import Callable

import numpy as np

from heatrel.core.units import Array
from heatrel.ingest.cells import as_text
from heatrel.ingest.meaning.evidence import MOST_CELLS_SAMPLED, NEARLY_ALL, Profile

NOMINAL_SIZES_MM = (
    15, 20, 25, 32, 40, 50, 65, 70, 80, 100, 125, 150, 175, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000,
    1200, 1400,
)  # fmt: skip
# Of steel pipe.
OUTER_SIZES_MM = (38, 45, 57, 76, 89, 108, 114, 133, 159, 219, 273, 325, 377, 426, 530, 630, 720, 820, 920, 1020, 1220)
PIPE_SIZES_MM = np.array([*NOMINAL_SIZES_MM, *OUTER_SIZES_MM])
# "Ду 200", "2Ø219" and "2x219" (two pipes), "219x6" (with the wall), "219 мм", "219/315" (with the casing)
SPELT_DIAMETER = re.compile(
    r"(?:[24]\s?[xх×*]\s?|2\s?(?=[dдø⌀ф]))?(?:d[nyу]?|д[ун]?|[ø⌀ф])?\s?=?\s?(\d{2,4})"
    r"(?:\s?[xх×*]\s?\d\d?(?:[.,]\d)?)?(?:\s?/\s?\d{2,4})?(?:\s?(?:мм|mm))?"
)
Heuristic = Callable[[Profile], bool]


def share_of_pipe_sizes(sizes_mm: Array) -> float:
    """Give the share of the sizes that are within 4% of a standard one, as inner diameters are."""
    distinct, counts = np.unique(sizes_mm, return_counts=True)
    return float(np.average(np.abs(distinct[:, None] / PIPE_SIZES_MM - 1).min(axis=1) <= 0.04, weights=counts))


def _pipe_sizes(column: Profile) -> bool:
    """Tell whether a few sizes repeat, nearly all of them standard in m or mm."""
    if len(column.distinct) > min(60, 2 + len(column.filled) / 2):
        return False
    spelt = (SPELT_DIAMETER.fullmatch(as_text(cell).lower()) for cell in column.filled[:MOST_CELLS_SAMPLED])
    sizes = column.numbers if len(column.numbers) else np.array([float(each[1]) if each else 1 for each in spelt])
    sizes = sizes[sizes > 0]
    return len(sizes) > 0 and share_of_pipe_sizes(sizes * (1000 if np.median(sizes) < 1 else 1)) >= NEARLY_ALL


def _dated(column: Profile) -> bool:
    return column.holds_dates or column.holds_years


def _ages(column: Profile) -> bool:
    is_spread = len(column.distinct) > 4 and column.lies_within(0, 90) and np.median(column.numbers) > 5
    return bool(is_spread and not column.has_fractions and not (column.is_unique and column.holds_row_numbers))


def _measured(least: float, most: float) -> Heuristic:
    """Make a heuristic for numbers in a range that are neither years nor row numbers."""
    return lambda column: (
        column.lies_within(least, most)
        and not column.holds_years
        and not (column.is_unique and column.holds_row_numbers)
    )


def _few_within(least: float, most: float) -> Heuristic:
    """Make a heuristic for a few distinct whole numbers in a range."""
    return lambda column: column.lies_within(least, most) and len(column.distinct) <= 8 and not column.has_fractions


# For each input column, whether a profile could be that column.
LOOKS_LIKE: dict[str, Heuristic] = {
    "length_km": _measured(1e-4, 1e5),
    "installed": lambda column: _dated(column) and column.filled_share > 0.5,
    "age_years": _ages,
    "retired": lambda column: _dated(column) and column.filled_share <= 0.5,
    "relaid": _dated,
    "status": lambda column: bool({"out_of_service", "planned", "closed"} & set(column.choices("status"))),
    "kind": lambda column: bool({"pressure_test", "planned", "cancelled"} & set(column.choices("kind"))),
    "diameter_m": _pipe_sizes,
    "detected_at": _dated,
    "started_at": lambda column: column.holds_dates,
    "restored_at": lambda column: column.holds_dates,
    "duration_hours": _measured(0, 1e5),
    "year": _dated,
    "failures": lambda column: _measured(0, 1e6)(column) and not column.has_fractions,
    "date": lambda column: column.holds_dates,
    "temperature_c": lambda column: column.lies_within(-70, 110),
    "load_gcal_h": lambda column: column.lies_within(0, 1e5) and column.has_fractions,
    "design_load_gcal_h": lambda column: column.lies_within(0, 1e5) and column.has_fractions,
    "category": lambda column: (
        len(column.distinct) > 1 and (_few_within(1, 3)(column) or column.holds_choices_of("category"))
    ),
    "min_indoor_c": _few_within(5, 20),
    "accumulation_hours": _few_within(21, 150),
    "failure_rate_per_hour": lambda column: column.lies_within(1e-9, 0.01),
    "repair_hours": _measured(0.5, 1000),
    "duration": _measured(0, 1e12),
    "count": lambda column: _measured(0, 1e6)(column) and not column.has_fractions and len(column.distinct) > 2,
    "node": lambda column: column.holds_labels and not column.holds_classes,
    "source_id": lambda column: column.is_unique,
    "consumer_id": lambda column: column.holds_labels,
    "incident_id": lambda column: column.is_unique,
    "segment_id": lambda column: column.is_unique,
    "position": lambda column: column.holds_row_numbers,
}
