"""Each pipe's multiplier on the selected model's λ0: as the pipe is, and as its replacement would be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from heatrel.core.arrays import pick
from heatrel.core.errors import InputError, suggest
from heatrel.core.settings import Settings
from heatrel.core.units import Array
from heatrel.fit import design
from heatrel.fit.pipes import extra_uncertainty, worst_cases
from heatrel.fit.pipes.estimation import USUAL_FRAILTY_VARIANCE, Fit
from heatrel.fit.pipes.level import Level
from heatrel.fit.pipes.models import covariate_columns, pipe_columns
from heatrel.fit.pipes.neighbours import neighbour_ratio, patch_frailties
from heatrel.fit.pipes.unplaced import unplaced_adjustment

# A replacement is made like the newest pipes, which make up this share of the length.
RECENT_LENGTH_SHARE = 0.1
# A replacement keeps these covariates, since they depend on the pipe's place in the network.
KEPT_ON_REPLACEMENT = ("length_km", "diameter_m", "network", "system")


def new_pipe_covariates(pipes: pd.DataFrame, fits: list[Fit], settings: Settings) -> dict[str, str | float]:
    """Give a replacement's covariates: those of `plan.new_pipe`, or else typical of the newest tenth of the network.

    Typical is the commonest category, or the mean of a number, by length. Raises InputError for an unusable setting.
    """
    read_by_a_model = [term.source for fit in fits for term in fit.terms]
    columns = [
        name
        for name in dict.fromkeys([*covariate_columns(settings), *read_by_a_model])
        if name not in KEPT_ON_REPLACEMENT and name in pipes
    ]
    by_date = pipes.groupby("installed_year")["length_km"].sum()[::-1].cumsum()
    chosen: dict[str, str | float] = {}
    if len(by_date):
        recent = pipes[pipes["installed_year"] >= by_date.index[by_date >= RECENT_LENGTH_SHARE * by_date.iloc[-1]][0]]
        for column in columns:
            if len(km := recent.groupby(column, observed=True)["length_km"].sum()):
                numeric = pd.api.types.is_float_dtype(pipes[column])
                chosen[column] = float(np.average(km.index, weights=km)) if numeric else str(km.idxmax())
    for column, given in settings.plan.new_pipe.items():
        value = str(given) if isinstance(given, bool) else given  # a flag's categories are "True" and "False"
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
    """The selected fit with its widened covariance, and all else that the published forecast depends on.

    alternatives: the other frailty models, each with its weight in the model uncertainty.
    with_neighbours: whether the patch frailties change the forecast.
    """

    fit: Fit
    covariance: Array
    alternatives: list[tuple[Fit, float]]
    level: Level
    with_neighbours: bool


def _frailty_columns(selected_model: SelectedModel, at: Array) -> tuple[Array, dict[str, Array]]:
    """Give each pipe's mean frailty, and the columns of its groups and of the frailties' gamma shapes.

    `at` is each pipe's position in the history, or -1.
    """
    fit = selected_model.fit
    own = selected_model.fit.posterior
    ratio = own.multiplier
    shape = own.shape
    prior_shape = np.inf
    if fit.has_frailty:
        prior_shape = 1 / fit.frailty_variance
        shape = np.minimum(shape, prior_shape + fit.history.counts)
    elif len(fit.history.event_pipe):  # no frailty could be fitted, but there may be one: assume the usual variance
        shape = 1 / USUAL_FRAILTY_VARIANCE + fit.history.counts
        prior_shape = 1 / USUAL_FRAILTY_VARIANCE
    groups = {"batch": (own.batch, own.batch_shape)}
    if fit.has_frailty and (by_size := patch_frailties(fit)):
        ratio = ratio * neighbour_ratio(fit, by_size) if selected_model.with_neighbours else ratio
        # The stored names of the large patches and the small ones.
        groups |= {
            name: (patches.number, patches.shape) for name, patches in zip(("district", "street"), by_size, strict=True)
        }
    columns = {"frailty_shape": pick(shape, at, default=prior_shape), "replaced_shape": np.full(len(at), prior_shape)}
    for name, (number, shared_shape) in groups.items():
        columns[name] = pick(number, at, default=number.max() + 1)
        columns[f"{name}_shape"] = pick(shared_shape, at, default=np.inf)
    return pick(ratio, at, default=1.0), columns


def _replaced(pipes: pd.DataFrame, changes: dict[str, str | float], as_of_year: float) -> pd.DataFrame:
    """Give each pipe's replacement, one year old. Text is made categorical once, so that no model has to encode it."""
    first = np.zeros(len(pipes), dtype=np.int8)
    same = {name: pd.Categorical([new]).take(first) if isinstance(new, str) else new for name, new in changes.items()}
    return pipes.assign(installed_year=as_of_year - 1, **same)


def failure_multipliers(
    selected_model: SelectedModel, pipes: pd.DataFrame, as_of_year: float, settings: Settings
) -> pd.DataFrame:
    """Build the failure columns of the `multipliers` table, with a row for each of `pipes`.

    `inventory_index` in `pipes` is an index label of the history's pipes, or -1 for a pipe known only from a path.
    """
    fit = selected_model.fit
    history = selected_model.fit.history
    coefficients = fit.optimum.theta[1 : fit.likelihood.x.size]
    x = design.matrix(fit.terms, pipes)[:, 1:]
    at = history.pipes.index.get_indexer(pipes["inventory_index"]) if history.has_inventory else np.full(len(pipes), -1)
    fits = [fit, *(other for other, _ in selected_model.alternatives)]
    changes = new_pipe_covariates(history.pipes, fits, settings) if history.has_inventory else {}
    described = pipes.filter(pipe_columns(settings))
    replaced = _replaced(described, changes, as_of_year)

    # A replacement keeps `location_ratio`, but not the old pipe's frailty.
    unplaced = unplaced_adjustment(fit)
    location_ratio = selected_model.level.ratio * pick(unplaced.ratio, at, default=1.0)
    frailty_ratio, columns = _frailty_columns(selected_model, at)

    columns |= extra_uncertainty.model_uncertainty(
        fit, selected_model.alternatives, pipes, replaced, selected_model.covariance, as_of_year
    )
    columns |= worst_cases.silent_part_columns(history, at)
    if selected_model.level.log_sd:
        columns["doubt_x:level"] = np.full(len(pipes), selected_model.level.log_sd)
    if unplaced.signed_log_sd.any():
        columns["doubt_x:unplaced_failures"] = pick(unplaced.signed_log_sd, at, default=0.0)
    if fit.is_age_only and len(history.event_pipe):
        columns |= extra_uncertainty.diameter_uncertainty(fit, pipes)

    last_seen = history.pipes["retired_year"].fillna(np.inf).clip(upper=history.periods["end"].max())
    columns |= {
        "failure_multiplier": np.exp(x @ coefficients) * location_ratio * frailty_ratio,
        "replaced_multiplier": np.exp(design.matrix(fit.terms, replaced)[:, 1:] @ coefficients) * location_ratio,
        "held_age_years": np.where(pipes["installed_year"].isna(), history.typical_age_years, np.nan),
        "oldest_seen_years": (last_seen - history.pipes["installed_year"]).max(),
    }
    covariates = {f"failure_x:{name}": each for name, each in zip(design.names_of(fit.terms), x.T, strict=True)}
    whole_network = worst_cases.whole_network_columns(history, selected_model.level)
    return pd.DataFrame(covariates | columns | whole_network, copy=False)
