"""Each pipe's multiplier on the selected model's λ0: as the pipe is, and as its replacement would be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.pipes import doubts
from heatrel.fit.pipes.estimation import USUAL_FRAILTY_VARIANCE, Fit
from heatrel.fit.pipes.level import Level
from heatrel.fit.pipes.models import covariate_columns, pipe_columns
from heatrel.fit.pipes.neighbours import neighbour_ratio, patch_frailties
from heatrel.fit.pipes.unplaced import placing_of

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
                chosen[column] = float(np.average(km.index, weights=km)) if numeric else str(km.idxmax())
    for column, value in settings.plan.new_pipe.items():
        place = f"heatrel.toml: plan.new_pipe.{column}"
        if column not in columns:
            raise InputError(f"{place}: a replacement has no such covariate. {suggest(column, columns)}")
        if pd.api.types.is_float_dtype(pipes[column]):
            if isinstance(value, str):
                raise InputError(f"{place}: this column holds numbers; write one without quotes.")
        elif value not in (known := set(map(str, pipes[column].dropna().unique()))):
            raise InputError(f"{place}: no pipe has '{value}', so its rate is unknown. {suggest(str(value), known)}")
        chosen[column] = value
    return chosen


@dataclass(frozen=True)
class SelectedModel:
    """The selected fit with its widened covariance, and all else that the published forecast rests on."""

    fit: Fit
    covariance: Array
    rivals: list[tuple[Fit, float]]
    level: Level
    with_neighbours: bool


def _frailty_columns(selected_model: SelectedModel, at: Array) -> tuple[Array, dict[str, Array]]:
    """Each pipe's ratio from its own record and its neighbours', and the gamma shapes of what stays unknown."""
    fit = selected_model.fit
    own = selected_model.fit.posterior
    ratio = own.multiplier
    shape = own.shape
    fresh_shape = np.inf
    if fit.likelihood.frailty:
        fresh_shape = 1 / fit.frailty_variance
        shape = np.minimum(shape, fresh_shape + fit.history.counts)
    elif len(fit.history.event_pipe):  # too few failures to fit a frailty, not a proof that there is none
        shape = 1 / USUAL_FRAILTY_VARIANCE + fit.history.counts
        fresh_shape = 1 / USUAL_FRAILTY_VARIANCE
    groups = {"batch": (own.batch, own.batch_shape)}
    if fit.has_frailty and (levels := patch_frailties(fit)):
        ratio = ratio * neighbour_ratio(fit, levels) if selected_model.with_neighbours else ratio
        groups |= {
            name: (level.number, level.shape) for name, level in zip(("district", "street"), levels, strict=True)
        }
    columns = {"frailty_shape": pick(shape, at, default=fresh_shape), "replaced_shape": np.full(len(at), fresh_shape)}
    for name, (number, shared_shape) in groups.items():
        columns[name] = pick(number, at, default=number.max() + 1)
        columns[f"{name}_shape"] = pick(shared_shape, at, default=np.inf)
    return pick(ratio, at, default=1.0), columns


def _replaced(pipes: pd.DataFrame, changes: dict[str, str | float], as_of_year: float) -> pd.DataFrame:
    """Each pipe's replacement. Text is categorical, so that it is not sorted into classes again for each model."""
    first = np.zeros(len(pipes), dtype=np.int8)
    same = {name: pd.Categorical([new]).take(first) if isinstance(new, str) else new for name, new in changes.items()}
    return pipes.assign(installed_year=as_of_year - 1, **same)


def failure_multipliers(
    selected_model: SelectedModel, pipes: pd.DataFrame, as_of_year: float, settings: Settings
) -> pd.DataFrame:
    """For `pipes`, whose `inventory_index` points into the history's, or is -1 for a pipe known only from a path."""
    fit = selected_model.fit
    history = selected_model.fit.history
    coefficients = fit.optimum.theta[1 : fit.likelihood.x.size]
    x = design.matrix(fit.terms, pipes)[:, 1:]
    at = history.pipes.index.get_indexer(pipes["inventory_index"]) if history.has_inventory else np.full(len(pipes), -1)
    changes = new_pipe_covariates(history.pipes, settings) if history.has_inventory else {}
    described = pipes.filter(pipe_columns(settings))
    replaced = _replaced(described, changes, as_of_year)
    placing = placing_of(fit)
    of_place = selected_model.level.ratio * pick(placing.ratio, at, default=1.0)
    of_record, columns = _frailty_columns(selected_model, at)
    columns |= doubts.model_doubts(fit, selected_model.rivals, pipes, replaced, selected_model.covariance, as_of_year)
    columns |= doubts.silent_part_doubts(history, at)
    if selected_model.level.log_sd:
        columns["doubt_x:level"] = np.full(len(pipes), selected_model.level.log_sd)
    if placing.doubt.any():
        columns["doubt_x:unplaced_failures"] = pick(placing.doubt, at, default=0.0)
    if fit.is_age_only and len(history.event_pipe):
        columns |= doubts.unfitted_diameter(fit, pipes)
    last_seen = history.pipes["retired_year"].fillna(np.inf).clip(upper=history.periods["end"].max())
    columns |= {
        "failure_multiplier": np.exp(x @ coefficients) * of_place * of_record,
        "replaced_multiplier": np.exp(design.matrix(fit.terms, replaced)[:, 1:] @ coefficients) * of_place,
        "held_age_years": np.where(pipes["installed_year"].isna(), history.typical_age_years, np.nan),
        "oldest_seen_years": (last_seen - history.pipes["installed_year"]).max(),
    }
    covariates = {f"failure_x:{name}": each for name, each in zip(design.names_of(fit.terms), x.T, strict=True)}
    return pd.DataFrame(covariates | columns | doubts.unsteady_record_doubts(history, selected_model.level), copy=False)
