"""Joint random draws of all that is uncertain in the calibrated method, summed along each consumer's path."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from heatrel.core.arrays import first_of_each, joint_numbers
from heatrel.core.sampling import N_DRAWS, normal_draws
from heatrel.core.units import Array
from heatrel.network.supply.cooling import WHOLE_SEASON, bins_of
from heatrel.network.supply.drawn_rates import Rates
from heatrel.network.supply.fitted_models import Duration
from heatrel.network.supply.methods import Method, harmful_shares, partial_harm
from heatrel.network.supply.network_model import NetworkModel
from heatrel.network.topology.routes import PartialSupply, Routes

# With more building classes than this, they are put in this many groups by speed of cooling, and each takes the
# relative uncertainty of its group's middle class.
MOST_CLASSES_DRAWN = 4
# An estimate below this is too small for single precision, so its drawn ratios are set to 1.
NEXT_TO_NOTHING = 1e-10
# Cap on a drawn mean repair time, against overflow in single precision.
LONGEST_MEAN_HOURS = 1e9
# About this many consumers or pipes form one block.
ROWS_AT_ONCE = 1024


class Totals(NamedTuple):
    """What is expected in a season, for each consumer (rows) and, in `Drawn`, each draw (columns).

    `failures` are its interruptions. `harmful` are the failures that last until its building has cooled to its limit.
    """

    failures: Array
    harmful: Array
    outage_hours: Array


class Drawn(NamedTuple):
    """A block of draws, as ratios to the estimates, for these `consumers` (rows) and each draw (columns).

    `now` has the totals of the coming season, and `later` the interruptions at the forecast horizon.
    """

    consumers: Array
    now: Totals
    later: Array


def can_be_drawn(network: NetworkModel, method: str) -> bool:
    """Tell whether the method has draws: only `calibrated` does, with a fitted rate, some pipes and some consumers.

    The norm's λ0 has no stated uncertainty, and an interval that left it out would mislead.
    """
    return (
        method == "calibrated" and not network.fitted.is_normative and len(network.buildings) * len(network.pipes) > 0
    )


def _representatives(network: NetworkModel) -> tuple[Array, Array]:
    """Give the cooling times of the building classes that are drawn, and which of them stands for each consumer."""
    outdoor_c, shares = bins_of(network.climate)
    of_consumer = network.building_classes.of_consumer
    limit_hours = network.cooling_hours(outdoor_c)
    if len(limit_hours) <= MOST_CLASSES_DRAWN:
        return limit_hours, of_consumer
    order = np.argsort((1 / limit_hours) @ shares, kind="stable")
    groups = np.array_split(order, MOST_CLASSES_DRAWN)
    group_of = np.empty(len(order), dtype=int)
    group_of[order] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    return limit_hours[[group[len(group) // 2] for group in groups]], group_of[of_consumer]


def _relative_harm(network: NetworkModel, method: Method, partial_supply: PartialSupply) -> Array:
    """Give each entry's harmful share divided by that of a total loss of flow. This ratio is the same in every draw."""
    repair_class, harm = harmful_shares(network, method)
    whole = harm[network.building_classes.of_consumer[partial_supply.member], repair_class[partial_supply.pipe]]
    return np.asarray(np.divide(partial_harm(network, method), whole, out=np.zeros(len(whole)), where=whole > 0))


class _Repairs:
    """Draws of each repair class's mean hours, and of its harmful share for each drawn building class."""

    def __init__(self, network: NetworkModel, method: Method, rng: np.random.Generator) -> None:
        covariates = network.columns_named("repair_x:")
        self.of_pipe = joint_numbers([method.repair_hours, *covariates.to_numpy().T])
        first = first_of_each(self.of_pipe)
        fitted = network.fitted.repair
        drawn = network.fitted.repair_draws
        # `stand_in` is, for each consumer, the drawn building class that stands for its own.
        self.limit_hours, self.stand_in = _representatives(network)
        shares = bins_of(network.climate, of_failures=True).shares
        self.has_climate = len(shares) > 0
        self.harm_routes = (
            network.routes.with_partial_weights(lambda partial_supply: _relative_harm(network, method, partial_supply))
            if self.has_climate
            else network.routes
        )
        self.estimate = self._hours_and_harm(fitted, method.repair_hours[first] / fitted.mean, shares)

        # Each draw shifts the failures between the temperature bins, by the uncertainty of the effect of cold.
        cold_log_sd = network.climate["doubt_x"][network.climate["month"] == WHOLE_SEASON].fillna(0).to_numpy(float)
        drawn_shares = shares * np.exp(normal_draws(np.eye(1), rng) * cold_log_sd)
        drawn_shares /= np.maximum(drawn_shares.sum(axis=1, keepdims=True), 1e-300)

        if drawn.empty:  # the repair time is the norm's, which has no draws
            models = [(fitted, method.repair_hours[first] / fitted.mean)] * N_DRAWS
        else:
            stretches = np.exp(drawn[covariates.columns].to_numpy() @ covariates.to_numpy()[first].T)
            durations = (
                Duration(row.family == "lognormal", np.exp(row.location), np.exp(row.spread))
                for row in drawn.itertuples()
            )
            models = list(zip(durations, stretches, strict=True))
        results = [self._hours_and_harm(*model, each) for model, each in zip(models, drawn_shares, strict=True)]
        hours, harm = (np.stack(part, axis=-1) for part in zip(*results, strict=True))
        self.hours = np.minimum(hours, LONGEST_MEAN_HOURS).astype(np.float32)
        self.harm = harm.astype(np.float32)

    def _hours_and_harm(self, duration: Duration, stretch: Array, shares: Array) -> tuple[Array, Array]:
        """Give each repair class's mean hours and harmful shares, when its repair time is `duration` · `stretch`."""
        return stretch * duration.mean, duration.survival(self.limit_hours[:, None, :] / stretch[:, None]) @ shares

    def totals(self, routes: Routes, failures: Array) -> Totals:
        """Give each consumer's totals at the estimates, with the same stand-in building classes as the draws."""
        hours, harm = self.estimate
        harmful = np.zeros(len(routes.node))
        for index, shares in enumerate(harm if self.has_climate else ()):
            harmful = np.where(self.stand_in == index, self.harm_routes.sums(failures * shares[self.of_pipe]), harmful)
        return Totals(routes.sums(failures), harmful, routes.sums(failures * hours[self.of_pipe]))


# The parts that are summed along the paths, as indices of the first axis: failures now and at the horizon, outage
# hours, and from HARMFUL on, the harmful failures of each drawn building class.
NOW, LATER, HOURS, HARMFUL = range(4)


def _partial_sums(partial_supply: PartialSupply | None, on_pipes: Callable[[Array], Array], parts: slice) -> Array:
    """Sum over the failures that leave a part of the flow, for each of `parts`, group of consumers and draw."""
    assert partial_supply
    matrix = partial_supply.matrix.tocsc().astype(np.float32)
    pipes = np.flatnonzero(np.diff(matrix.indptr))
    blocks = np.array_split(pipes, len(pipes) // ROWS_AT_ONCE + 1)
    return np.asarray(sum(np.array([matrix[:, each] @ part for part in on_pipes(each)[parts]]) for each in blocks))


def _on_pipes(rates: Rates, repairs: _Repairs, failures: Array, pipes: Array) -> Array:
    """Give the drawn values for each part, each of `pipes` and each draw.

    `failures` has every pipe's estimate in two rows: now, and at the horizon.
    """
    ratios = rates.ratios(pipes)
    values = np.empty((HARMFUL + len(repairs.harm), len(pipes), N_DRAWS), dtype=np.float32)
    for part in (NOW, LATER):
        np.multiply(ratios[part], failures[part, pipes, None], out=values[part])
    for part, factors in enumerate((repairs.hours, *repairs.harm), HOURS):
        np.multiply(values[NOW], factors[repairs.of_pipe[pipes]], out=values[part])
    return values


def _on_paths(routes: Routes, on_pipes: Callable[[Array], Array], repairs: _Repairs) -> Iterator[tuple[Array, Array]]:
    """Yield blocks of consumers, with the sums along their paths for each part, consumer and draw.

    The tree is walked one depth at a time, so only the draws of one depth's pipes are held at once.
    """
    consumers = [np.flatnonzero(routes.node <= 0)]  # at a source, or with no path
    ends = [np.zeros((HARMFUL + 1, len(consumers[0]), N_DRAWS), dtype=np.float32)]
    sums = np.zeros((HARMFUL + len(repairs.harm), 1, N_DRAWS), dtype=np.float32)
    n_held = len(consumers[0])
    for layer in routes.layers():
        if n_held >= ROWS_AT_ONCE:
            yield np.concatenate(consumers), np.concatenate(ends, axis=1)
            consumers = []
            ends = []
            n_held = 0
        sums = sums.take(layer.parent, axis=1)
        sums += on_pipes(layer.pipes)
        parts = np.broadcast_arrays(NOW, LATER, HOURS, HARMFUL + repairs.stand_in[layer.consumers])
        consumers.append(layer.consumers)
        ends.append(sums[np.array(parts), layer.ends])
        n_held += len(layer.consumers)
    yield np.concatenate(consumers), np.concatenate(ends, axis=1)


def drawn_ratios(network: NetworkModel, method: Method, later: Array, replaced: Array | None = None) -> Iterator[Drawn]:
    """Yield every consumer's draws once, in blocks small enough to stay in the processor's cache.

    `later` is each pipe's interruptions at the horizon. `replaced` lists the pipes that `method` and `later` already
    take as new.
    """
    rng = np.random.default_rng(network.settings.model.seed)
    routes = network.routes
    rates = Rates(network, np.array([], dtype=int) if replaced is None else replaced, rng)
    repairs = _Repairs(network, method, rng)
    on_pipes = partial(_on_pipes, rates, repairs, np.array([method.failures, later], dtype=np.float32))
    failures, harmful, outage_hours = repairs.totals(routes, method.failures)
    estimates = np.array([failures, routes.sums(later), outage_hours, harmful])
    if partial_supply := routes.partial_supply:
        partial_totals = _partial_sums(partial_supply, on_pipes, slice(HARMFUL))
        partial_harmful = _partial_sums(repairs.harm_routes.partial_supply, on_pipes, slice(HARMFUL, None))
    for consumers, drawn in _on_paths(routes, on_pipes, repairs):
        if partial_supply:
            drawn[:HARMFUL] += partial_totals[:, partial_supply.of_consumer[consumers]]
            drawn[HARMFUL] += partial_harmful[repairs.stand_in[consumers], partial_supply.of_consumer[consumers]]
        is_expected = estimates[:, consumers] > NEXT_TO_NOTHING
        drawn /= np.where(is_expected, estimates[:, consumers], 1).astype(np.float32)[:, :, None]
        drawn[~is_expected] = 1
        yield Drawn(consumers, Totals(drawn[NOW], drawn[HARMFUL], drawn[HOURS]), drawn[LATER])
