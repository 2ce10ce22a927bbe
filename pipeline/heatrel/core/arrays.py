"""Names for array idioms that would otherwise read as tricks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.units import Array


def pick(values: Array, at: Array, default: Any) -> Array:
    """values[at], with `default` wherever `at` is -1."""
    return np.asarray(np.append(values, default)[at])


def group_numbers(values: Any) -> Array:
    """0, 1, 2... for the distinct values in order of appearance; -1 for a missing one."""
    numbers, _ = pd.factorize(values)
    return np.asarray(numbers)


def joint_numbers(columns: Iterable[Any]) -> Array:
    """The same for the rows of several columns, where missing values are alike."""
    key = np.zeros(1, dtype=np.int64)
    size = 1
    for column in columns:
        numbers = group_numbers(column) + 1
        n_levels = int(numbers.max(initial=0)) + 1
        if size * n_levels >= 2**62:
            key, size = group_numbers(key), len(key)
        key = key * n_levels + numbers
        size = size * n_levels
    return group_numbers(key)


def first_of_each(numbers: Array) -> Array:
    """Where each distinct whole number first appears, from the lowest number up. They must not lie far apart."""
    slots = numbers - numbers.min(initial=0)
    positions = np.full(slots.max(initial=0) + 1, len(numbers))
    np.minimum.at(positions, slots, np.arange(len(numbers)))
    return np.asarray(positions[positions < len(numbers)])
