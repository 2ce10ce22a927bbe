"""Names for array idioms that would otherwise read as tricks."""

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


def first_of_each(numbers: Array) -> Array:
    """Where each distinct number first appears, from the lowest number up."""
    _, positions = np.unique(numbers, return_index=True)
    return positions
