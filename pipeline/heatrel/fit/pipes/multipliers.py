"""Each pipe's multiplier on the selected model's λ0: as the pipe is, and as its replacement would be."""

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Settings
from heatrel.fit import design
from heatrel.fit.pipes.estimation import Fit
from heatrel.fit.pipes.models import covariate_columns

RECENT_LENGTH_SHARE = 0.1
# These belong to the place, not to the pipe, and outlive a replacement.
KEPT_ON_REPLACEMENT = ("diameter_m", "network", "system")


def new_pipe_covariates(pipes: pd.DataFrame, settings: Settings) -> dict[str, str | float]:
    """What the newest tenth of the network is mostly made of, unless the settings say otherwise."""
    columns = [name for name in covariate_columns(settings) if name not in KEPT_ON_REPLACEMENT and name in pipes]
    by_date = pipes.groupby("installed_year")["length_km"].sum()[::-1].cumsum()
    chosen: dict[str, str | float] = {}
    if len(by_date):
        recent = pipes[pipes["installed_year"] >= by_date.index[by_date >= RECENT_LENGTH_SHARE * by_date.iloc[-1]][0]]
        for column in columns:
            if len(km := recent.groupby(column, observed=True)["length_km"].sum()):
                numeric = pd.api.types.is_float_dtype(pipes[column])
                chosen[column] = float(np.average(km.index, weights=km)) if numeric else km.idxmax()
    for column, value in settings.plan.new_pipe.items():
        place = f"heatrel.toml: plan.new_pipe.{column}"
        if column not in columns:
            raise InputError(f"{place}: a replacement has no such covariate. {suggest(column, columns)}")
        if pd.api.types.is_float_dtype(pipes[column]):
            if isinstance(value, str):
                raise InputError(f"{place}: this column holds numbers; write one without quotes.")
        elif value not in (known := set(pipes[column].dropna())):
            raise InputError(f"{place}: no pipe has '{value}', so its rate is unknown. {suggest(str(value), known)}")
        chosen[column] = value
    return chosen


def failure_multipliers(fit: Fit, pipes: pd.DataFrame, as_of_year: float, settings: Settings) -> pd.DataFrame:
    """For `pipes`, whose `inventory_index` points into the history's, or is -1 for a pipe known only from a path."""
    history, own = fit.history, fit.posterior
    coefficients = fit.optimum.theta[1 : fit.likelihood.x.shape[1]]
    x = design.matrix(fit.terms, pipes)[:, 1:]
    at = history.pipes.index.get_indexer(pipes["inventory_index"]) if history.has_inventory else np.full(len(pipes), -1)
    fresh_shape = np.exp(-fit.optimum.theta[-1]) if fit.likelihood.frailty else np.inf
    changes = new_pipe_covariates(history.pipes, settings) if history.has_inventory else {}
    replaced = pipes.assign(installed_year=as_of_year - 1, **changes)
    table = pd.DataFrame(x, columns=[f"failure_x:{name}" for name in design.names_of(fit.terms)])
    return table.assign(
        failure_multiplier=np.exp(x @ coefficients) * pick(own.multiplier, at, default=1.0),
        frailty_shape=pick(own.shape, at, default=fresh_shape),
        batch=pick(own.batch, at, default=own.batch.max() + 1),
        batch_shape=pick(own.batch_shape, at, default=np.inf),
        replaced_multiplier=np.exp(design.matrix(fit.terms, replaced)[:, 1:] @ coefficients),
        held_age_years=np.where(pipes["installed_year"].isna(), history.typical_age_years, np.nan),
        oldest_seen_years=(
            history.pipes["retired_year"].fillna(np.inf).clip(upper=history.periods["end"].max())
            - history.pipes["installed_year"]
        ).max(),
    )
