"""Small NumPy helpers for indexing and for numbering groups."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array


def pick(values: Array, at: Array, default: Any) -> Array:
    """Give values[at], with `default` wherever `at` is -1."""
    return np.asarray(np.append(values, default)[at])


def group_numbers(values: Any) -> Array:
    """Number the distinct values 0, 1, 2... in order of appearance. A missing value gets -1."""
    numbers, _ = pd.factorize(values)
    return np.asarray(numbers)


def joint_numbers(columns: Iterable[Any]) -> Array:
    """Number the distinct rows of several columns 0, 1, 2... in order of appearance. Missing values count as equal."""
    key = np.zeros(1, dtype=np.int64)
    size = 1
    for column in columns:
        numbers = group_numbers(column) + 1
        n_categories = int(numbers.max(initial=0)) + 1
        if size * n_categories >= 2**62:  # renumber the key before it overflows int64
            key = group_numbers(key)
            size = len(key)
        key = key * n_categories + numbers
        size = size * n_categories
    return group_numbers(key)


def first_of_each(numbers: Array) -> Array:
    """Give the position at which each distinct integer first appears, from the lowest integer up.

    The integers must span a small range, as one slot is allocated for each value in it.
    """
    slots = numbers - numbers.min(initial=0)
    positions = np.full(slots.max(initial=0) + 1, len(numbers))
    np.minimum.at(positions, slots, np.arange(len(numbers)))
    return np.asarray(positions[positions < len(numbers)])
