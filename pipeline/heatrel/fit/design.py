"""Turn covariates into the columns of a design matrix, each with a weak prior that stabilises small groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.errors import NoEstimateError
from heatrel.core.units import Array

# Prior standard deviations of log rate ratios. They are wide: about two failures in a group outweigh them.
CATEGORY_SD = 0.8  # of a category, about the mean of all categories
DECADE_STEP_SD = 0.4  # from one decade of laying to the next
DOUBLING_SD = 0.7  # for a doubling of diameter or length
UNDATED_SD = 0.7  # of pipes with no laying year

# A column with more categories than this has its rarest merged into OTHER.
MOST_CATEGORIES = 15
# Only this many of the latest decades are told apart. Older pipes join the earliest of them.
MOST_DECADES = 9
# A floor on a value before its logarithm is taken.
LOG_FLOOR = 0.001
# The category of an empty cell.
UNKNOWN = "(unknown)"
OTHER = "(other)"


@dataclass(frozen=True)
class Term:
    """One covariate's part of a design matrix.

    source: the column of the data that it reads. "decade" and "" (for undated pipes) read the laying year.
    names: the names of its coefficients.
    columns: gives a frame's design columns, one for each of `names`.
    precision: the precision matrix of the coefficients' normal prior.
    reference: describes the reference pipe, for which all the columns are zero.
    """

    source: str
    names: list[str]
    columns: Callable[[pd.DataFrame], Array]
    precision: Array
    reference: str


def _indicators(codes: Array, weights: Array) -> Array:
    """Give an indicator column for each category but the first. An unseen one, code -1, gets the network's shares."""
    return np.asarray(np.vstack([np.eye(len(weights)), weights / weights.sum()]).T[1:].take(codes, axis=1).T)


def _codes_and_categories(values: pd.Series) -> tuple[Array, list[str]]:
    classes = values.array if values.dtype == "category" else pd.Categorical(values)
    return classes.codes.astype(np.intp), [str(name) for name in classes.categories]


def _category_codes(values: pd.Series, categories: list[str]) -> Array:
    """Give each value's position in `categories`, else that of OTHER (or UNKNOWN, if it is missing), else -1."""
    codes, seen = _codes_and_categories(values)
    position = {category: index for index, category in enumerate(categories)}
    lookup = [position.get(name, position.get(OTHER, -1)) for name in seen]
    return pick(np.array(lookup, dtype=int), codes, default=position.get(UNKNOWN, -1))


def factor(rows: pd.DataFrame, column: str, weights: Array) -> Term | None:
    """Build the term of a categorical column: a ratio for each category against the one with the most weight.

    The prior shrinks every category toward the mean of them all. Gives None if the column is absent or constant.
    """
    if column not in rows:
        return None
    codes, seen = _codes_and_categories(rows[column])
    weight_by_category = zip([UNKNOWN, *seen], np.bincount(codes + 1, weights, len(seen) + 1), strict=True)
    ranked = sorted((each for each in weight_by_category if each[1] > 0), key=lambda each: (-each[1], each[0]))
    if len(ranked) > MOST_CATEGORIES:
        ranked[MOST_CATEGORIES - 1 :] = [(OTHER, sum(size for _, size in ranked[MOST_CATEGORIES - 1 :]))]
    categories = [category for category, _ in ranked]
    sizes = np.array([size for _, size in ranked])
    if len(categories) < 2:
        return None
    return Term(
        column,
        [f"ratio:{column}={category}" for category in categories[1:]],
        lambda frame: _indicators(_category_codes(frame[column], categories), sizes),
        (np.eye(len(categories) - 1) - 1 / len(categories)) / CATEGORY_SD**2,
        f"{column}={categories[0]}",
    )


def _weighted_median(values: Array, weights: Array) -> float:
    codes, distinct = pd.factorize(values, sort=True)
    running = np.bincount(codes + 1, weights)[1:].cumsum()
    return float(distinct[np.searchsorted(running, running[-1] / 2)])


def numeric(rows: pd.DataFrame, column: str, weights: Array, doubling: bool) -> Term | None:
    """Build the term of a numeric column: a ratio for each doubling, or for each unit, about the weighted median.

    A missing value counts as the median. Gives None if the column is absent or constant. With `doubling`, a value of 0
    or less raises NoEstimateError, and a positive one under LOG_FLOOR counts as that.
    """
    if column not in rows:
        return None
    if rows[column].dtype == "category":
        raise TypeError(f"The column '{column}' holds classes or yes/no, not numbers. Use `factor` for it.")
    values = rows[column].to_numpy(float)
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        return None
    if doubling and (values <= 0).any():
        raise NoEstimateError("column_not_positive")
    centre = _weighted_median(values, weights)

    def columns(frame: pd.DataFrame) -> Array:
        given = frame[column].to_numpy(float)[:, None]
        scaled = np.log2(np.maximum(given, LOG_FLOOR) / max(centre, LOG_FLOOR)) if doubling else given - centre
        return np.asarray(np.nan_to_num(scaled))

    # Per unit, the prior on the log ratio has a standard deviation of 1 for each standard deviation of the column.
    precision = 1 / DOUBLING_SD**2 if doubling else float(np.nanvar(values))
    name = f"ratio:{column}" + ("*2" if doubling else "+1")
    return Term(column, [name], columns, np.array([[precision]]), f"{column}={centre:.4g}")


def decade(rows: pd.DataFrame, weights: Array) -> Term | None:
    """Build the term of the decade of laying, or None if it does not vary.

    The prior is a random walk, so a decade with few failures is shrunk toward the adjacent ones.
    """
    laid = np.floor(rows["installed_year"].to_numpy(float) / 10)
    if np.isnan(laid).all() or np.nanmin(laid) == np.nanmax(laid):
        return None
    last = int(np.nanmax(laid))
    first = max(int(np.nanmin(laid)), last - MOST_DECADES + 1)
    reference = int(_weighted_median(np.clip(laid, first, last), weights))
    others = [each for each in range(first, last + 1) if each != reference]
    steps = np.delete(np.diff(np.eye(last - first + 1), axis=0), reference - first, axis=1)

    def columns(frame: pd.DataFrame) -> Array:
        return np.asarray(
            np.clip(np.floor(frame["installed_year"].to_numpy(float) / 10), first, last)[:, None] == others
        )

    names = [f"ratio:decade={each}0s" for each in others]
    return Term("decade", names, columns, steps.T @ steps / DECADE_STEP_SD**2, f"decade={reference}0s")


def undated(rows: pd.DataFrame) -> Term | None:
    """Build a term that gives pipes with no laying year their own rate, so that their assumed age cannot bias α."""
    if not np.isnan(rows["installed_year"].to_numpy(float)).any():
        return None
    precision = np.array([[1 / UNDATED_SD**2]])
    return Term("", ["ratio:undated"], lambda f: f["installed_year"].isna().to_numpy()[:, None], precision, "")


def covariate_terms(rows: pd.DataFrame, columns: Sequence[str], weights: Array) -> list[Term]:
    """Build a term for each of `columns` that `rows` has and that varies: numeric for floats, else categorical."""
    terms = [
        numeric(rows, column, weights, doubling=column == "diameter_m")
        if pd.api.types.is_float_dtype(rows[column])
        else factor(rows, column, weights)
        for column in columns
        if column in rows
    ]
    return [term for term in terms if term]


def matrix(terms: Sequence[Term], rows: pd.DataFrame) -> Array:
    """Build the design matrix: an intercept and the terms' columns. It is column-major, for speed."""
    x = np.ones((len(rows), 1 + sum(len(term.names) for term in terms)), order="F")
    at = 1
    for term in terms:
        x[:, at : at + len(term.names)] = term.columns(rows)
        at += len(term.names)
    return x


def names_of(terms: Sequence[Term]) -> list[str]:
    """List the names of the terms' coefficients, in the order of the design matrix."""
    return [name for term in terms for name in term.names]


def prior_precision(terms: Sequence[Term], *after: Array) -> Array:
    """Build the block-diagonal prior precision: zero for the intercept, then the terms' blocks, then `after`."""
    blocks = [*(term.precision for term in terms), *after]
    at = 1
    precision = np.zeros((1 + sum(map(len, blocks)),) * 2)
    for block in blocks:
        precision[at : at + len(block), at : at + len(block)] = block
        at += len(block)
    return precision


def describe(terms: Sequence[Term]) -> str | None:
    """Describe the reference pipe of these terms, for the `conditional_on` column."""
    return "; ".join(term.reference for term in terms if term.reference) or None
