"""Covariates as columns of a design matrix, each with a weak prior that steadies thin groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.units import Array

# Priors on log rate ratios. They are wide: about two failures in a group outweigh them.
LEVEL_SD = 0.8
DECADE_STEP_SD = 0.4
DOUBLING_SD = 0.7
UNDATED_SD = 0.7
MOST_LEVELS = 15
MOST_DECADES = 9
SHORTEST_KM = 0.001
UNKNOWN = "(unknown)"
OTHER = "(other)"


@dataclass(frozen=True)
class Term:
    """`columns` gives one column for each of `names`; `reference` describes a pipe for which all are zero."""

    source: str
    names: list[str]
    columns: Callable[[pd.DataFrame], Array]
    precision: Array
    reference: str


def _indicators(codes: Array, weights: Array) -> Array:
    """A column for each level but the first. Code -1, a level never seen, takes the network's mix."""
    return np.asarray(np.vstack([np.eye(len(weights)), weights / weights.sum()]).T[1:].take(codes, axis=1).T)


def _coded(values: pd.Series) -> tuple[Array, list[str]]:
    classes = values.array if values.dtype == "category" else pd.Categorical(values)
    return classes.codes.astype(np.intp), [str(name) for name in classes.categories]


def _level_codes(values: pd.Series, levels: list[str]) -> Array:
    codes, seen = _coded(values)
    position = {level: index for index, level in enumerate(levels)}
    lookup = [position.get(name, position.get(OTHER, -1)) for name in seen]
    return pick(np.array(lookup, dtype=int), codes, default=position.get(UNKNOWN, -1))


def factor(rows: pd.DataFrame, column: str, weights: Array) -> Term | None:
    """Ratios against the commonest level. The prior pulls every level toward the mean of them all."""
    codes, seen = _coded(rows[column])
    weighed = zip([UNKNOWN, *seen], np.bincount(codes + 1, weights, len(seen) + 1), strict=True)
    ranked = sorted((each for each in weighed if each[1] > 0), key=lambda each: (-each[1], each[0]))
    if len(ranked) > MOST_LEVELS:
        ranked[MOST_LEVELS - 1 :] = [(OTHER, sum(size for _, size in ranked[MOST_LEVELS - 1 :]))]
    levels = [level for level, _ in ranked]
    sizes = np.array([size for _, size in ranked])
    if len(levels) < 2:
        return None
    return Term(
        column,
        [f"ratio:{column}={level}" for level in levels[1:]],
        lambda frame: _indicators(_level_codes(frame[column], levels), sizes),
        (np.eye(len(levels) - 1) - 1 / len(levels)) / LEVEL_SD**2,
        f"{column}={levels[0]}",
    )


def _weighted_median(values: Array, weights: Array) -> float:
    codes, distinct = pd.factorize(values, sort=True)
    running = np.bincount(codes + 1, weights)[1:].cumsum()
    return float(distinct[np.searchsorted(running, running[-1] / 2)])


def numeric(rows: pd.DataFrame, column: str, weights: Array, doubling: bool) -> Term | None:
    """A ratio for each doubling, or for each unit, about the median. A missing value counts as the median."""
    values = rows[column].to_numpy(float)
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        return None
    centre = _weighted_median(values, weights)

    def columns(frame: pd.DataFrame) -> Array:
        given = frame[column].to_numpy(float)[:, None]
        scaled = np.log2(np.maximum(given, SHORTEST_KM) / max(centre, SHORTEST_KM)) if doubling else given - centre
        return np.asarray(np.nan_to_num(scaled))

    precision = 1 / DOUBLING_SD**2 if doubling else float(np.nanvar(values))
    name = f"ratio:{column}" + ("*2" if doubling else "+1")
    return Term(column, [name], columns, np.array([[precision]]), f"{column}={centre:.4g}")


def decade(rows: pd.DataFrame, weights: Array) -> Term | None:
    """Decade of laying, as a random walk: a thin decade resembles its neighbours."""
    laid = np.floor(rows["installed_year"].to_numpy(float) / 10)
    if np.isnan(laid).all() or np.nanmin(laid) == np.nanmax(laid):
        return None
    last = int(np.nanmax(laid))
    first = max(int(np.nanmin(laid)), last - MOST_DECADES + 1)
    middle = int(_weighted_median(np.clip(laid, first, last), weights))
    others = [each for each in range(first, last + 1) if each != middle]
    steps = np.delete(np.diff(np.eye(last - first + 1), axis=0), middle - first, axis=1)

    def columns(frame: pd.DataFrame) -> Array:
        return np.asarray(
            np.clip(np.floor(frame["installed_year"].to_numpy(float) / 10), first, last)[:, None] == others
        )

    names = [f"ratio:decade={each}0s" for each in others]
    return Term("decade", names, columns, steps.T @ steps / DECADE_STEP_SD**2, f"decade={middle}0s")


def undated(rows: pd.DataFrame) -> Term | None:
    """Pipes with no laying year get a level of their own, so that a guessed age cannot bend α."""
    if not np.isnan(rows["installed_year"].to_numpy(float)).any():
        return None
    precision = np.array([[1 / UNDATED_SD**2]])
    return Term("", ["ratio:undated"], lambda f: f["installed_year"].isna().to_numpy()[:, None], precision, "")


def covariate_terms(rows: pd.DataFrame, columns: Sequence[str], weights: Array) -> list[Term]:
    terms = [
        numeric(rows, column, weights, doubling=column == "diameter_m")
        if pd.api.types.is_float_dtype(rows[column])
        else factor(rows, column, weights)
        for column in columns
        if column in rows
    ]
    return [term for term in terms if term]


def matrix(terms: Sequence[Term], rows: pd.DataFrame) -> Array:
    """An intercept and the terms' columns, in column order for speed."""
    x = np.ones((len(rows), 1 + sum(len(term.names) for term in terms)), order="F")
    at = 1
    for term in terms:
        x[:, at : at + len(term.names)] = term.columns(rows)
        at += len(term.names)
    return x


def names_of(terms: Sequence[Term]) -> list[str]:
    return [name for term in terms for name in term.names]


def prior_precision(terms: Sequence[Term], *after: Array) -> Array:
    """For the intercept (flat), the terms, and whatever parameters follow them: their blocks down the diagonal."""
    blocks = [*(term.precision for term in terms), *after]
    at = 1
    precision = np.zeros((1 + sum(map(len, blocks)),) * 2)
    for block in blocks:
        precision[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return precision


def describe(terms: Sequence[Term]) -> str | None:
    return "; ".join(term.reference for term in terms if term.reference) or None
