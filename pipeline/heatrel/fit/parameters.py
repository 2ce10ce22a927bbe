"""Rows of the `parameters` and `covariance` tables."""

from dataclasses import dataclass
from typing import TypeVarTuple, cast

import numpy as np
import pandas as pd

from heatrel.core.units import Array

# With fewer events than this, the failure rate is shrunk toward the norm and no covariate is fitted.
ENOUGH_EVENTS = 30
Floats = TypeVarTuple("Floats")


@dataclass(frozen=True)
class Parameter:
    """One row of the `parameters` table: an estimate with its 95% interval. See `core/schema/outputs.toml`."""

    target: str
    model: str
    parameter: str
    estimate: float
    lower: float = np.nan
    upper: float = np.nan
    unit: str = "1"
    basis: str = "fitted"
    interval_method: str = "profile"
    n_events: float = 0
    selected: bool = False
    group: str = "all"
    conditional_on: str | None = None


def exp_of(*logs: *Floats) -> tuple[*Floats]:
    """Exponentiate values from the log scale, on which every fit works. An unbounded limit becomes 0 or infinity."""
    with np.errstate(over="ignore"):
        return cast("tuple[*Floats]", tuple(np.exp(np.array(logs, dtype=float)).tolist()))


def covariance_table(target: str, model: str, names: list[str], covariance: Array) -> pd.DataFrame:
    """Build the `covariance` rows: one for each ordered pair of `names`, which are the matrix's leading parameters."""
    return pd.DataFrame(
        {
            "target": target,
            "model": model,
            "parameter": np.repeat(names, len(names)),
            "other_parameter": np.tile(names, len(names)),
            "covariance": covariance[: len(names), : len(names)].ravel(),
        }
    )
