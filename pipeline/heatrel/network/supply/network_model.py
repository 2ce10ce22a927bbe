"""`NetworkModel`: the inputs of every consumer's result, rebuilt from a run's stored tables alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from heatrel.core.arrays import first_of_each, group_numbers, joint_numbers
from heatrel.core.heating_season import calendar_of
from heatrel.core.settings import Settings
from heatrel.core.trees import Tree
from heatrel.core.units import Array, decimal_years
from heatrel.network.supply.cooling import cooling_hours
from heatrel.network.supply.fitted_models import FittedModels, fitted_models_of
from heatrel.network.supply.partial_supply import partial_supply_of
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import NO_ROUTE, Routes, with_network_routes
from heatrel.network.topology.sections import shortest_routes, steps_from_sources
from heatrel.network.topology.tables import stored_graph

# Where there are over 1/SHARE_STEP distinct supply shares, they are rounded down to a multiple of this.
SHARE_STEP = 0.005


class PartialClasses(NamedTuple):
    """The entries of `PartialSupply`, grouped by building class and supply share, which fix the cooling time.

    `of_entry` is each entry's class. `building_class` and `share` have a value for each class.
    """

    of_entry: Array
    building_class: Array
    share: Array


class AgeClasses(NamedTuple):
    """The pipes grouped by age: each pipe's class, and each class's age."""

    of_pipe: Array
    age_years: Array


class BuildingClasses(NamedTuple):
    """The consumers grouped by how their buildings cool: each consumer's class, and each class's limits."""

    of_consumer: Array
    limits: Array  # for each class: the lowest indoor temperature in °C, and β in hours


@dataclass(frozen=True)
class NetworkModel:
    """A network on the run's as-of date, with its fitted models.

    Throughout the package, an array "for each pipe" follows the rows of `pipes`, and one "for each consumer" the rows
    of `buildings`. `routes` says which pipes' failures interrupt which consumers. `climate` has the bins of outdoor
    temperature, and may be empty. `graph` is None unless the segments, sources and consumers have nodes.

    `buildings["route"]` says what is known of a consumer's path:

    - `table`: a path table lists it;
    - `radial`: it was found in the graph, and is the only one;
    - `looped`: it was found in the graph, with a loop or a second source on the way;
    - `unreachable`: no source reaches the consumer's node;
    - `broken`: a row of its path table was rejected;
    - `none`: nothing is known.
    """

    pipes: pd.DataFrame
    buildings: pd.DataFrame
    routes: Routes
    climate: pd.DataFrame
    fitted: FittedModels
    season_hours: float
    settings: Settings
    graph: Graph | None = None

    def column(self, name: str, default: float = np.nan) -> Array:
        """Give a column of `pipes`, or else of the fitted `multipliers`, as floats with `default` for nulls."""
        values = np.asarray((self.pipes if name in self.pipes else self.fitted.multipliers)[name], dtype=float)
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)

    def columns_named(self, prefix: str) -> pd.DataFrame:
        """Give the columns of `multipliers` whose names start with `prefix`, with the prefix removed."""
        multipliers = self.fitted.multipliers
        named = {name.removeprefix(prefix): multipliers[name] for name in multipliers if name.startswith(prefix)}
        return pd.DataFrame(named, multipliers.index, copy=False)

    @cached_property
    def model_age_years(self) -> Array:
        """Each pipe's age for the fitted model.

        An undated pipe's coming year is centred on the age that the fit assumed for it, or else on 10.5 years.
        """
        age = self.column("age_years")
        return np.where(np.isnan(age), np.nan_to_num(self.column("held_age_years"), nan=10.5) - 0.5, age)

    @cached_property
    def age_classes(self) -> AgeClasses:
        """The distinct values of `model_age_years`, so that ageing is computed once for each."""
        return AgeClasses(*pd.factorize(self.model_age_years))

    @cached_property
    def consumers_served(self) -> Array:
        """For each pipe, how many consumers its failure interrupts."""
        return np.rint(self.routes.served(np.ones(len(self.buildings)), len(self.pipes)))

    @cached_property
    def _steps_from_sources(self) -> Array:
        assert self.graph
        return steps_from_sources(self.graph)

    def cutting_pipes(self, consumer: int) -> Array:
        """Give the pipes whose failure cuts off this row of `buildings`, in order from the source."""
        _, toward_source = self.routes.tree.paths(self.routes.node[[consumer]])
        pipes = toward_source[::-1]
        if self.graph is None or self.graph.valves is None or self.buildings["route"].iloc[consumer] == "table":
            return pipes
        # The tree has the valve sections in order, but not the pipes within each.
        section = group_numbers(self.graph.sections.of_pipe[pipes])
        return np.asarray(pipes[np.lexsort((self._steps_from_sources[pipes], section))])

    @cached_property
    def building_classes(self) -> BuildingClasses:
        """The distinct pairs of lowest indoor temperature and heat accumulation coefficient β."""
        limits = self.buildings[["min_indoor_c", "accumulation_hours"]].to_numpy(float)
        kind = joint_numbers(limits.T)
        classes, of_kind = np.unique(limits[first_of_each(kind)], axis=0, return_inverse=True)
        return BuildingClasses(of_kind.ravel()[kind], classes)

    @cached_property
    def whole_age_years(self) -> Array:
        """Each pipe's age in calendar years: the as-of year less the laying year."""
        laid = decimal_years(self.pipes["installed"])
        return np.asarray(np.floor(laid + self.column("age_years") + 1e-9) - np.floor(laid + 1e-9))

    @cached_property
    def without_standby(self) -> "NetworkModel":
        """The same network with no credit for loops or second sources: each consumer has only its shortest route.

        A consumer with a path table keeps that path.
        """
        if self.graph is None or not (self.buildings["route"] == "looped").any():
            return replace(self, routes=self.routes.without_partial_supply)
        length_km = self.column("length_km")[: len(self.graph.ends)]
        shortest = shortest_routes(self.graph, length_km)
        from_tables = Routes(self.routes.tree, np.where(self.buildings["route"] == "table", self.routes.node, NO_ROUTE))
        routes = with_network_routes(from_tables, shortest, self.buildings["node"].notna().to_numpy())
        node = np.where(self.routes.node == NO_ROUTE, NO_ROUTE, routes.node)
        return replace(self, routes=replace(routes, node=node))

    @cached_property
    def partial_classes(self) -> PartialClasses:
        """The classes of the entries of `PartialSupply`. Many distinct shares are rounded down to `SHARE_STEP`."""
        partial_supply = self.routes.partial_supply
        assert partial_supply
        are_many = len(pd.unique(partial_supply.share)) > 1 / SHARE_STEP
        share = np.floor(partial_supply.share / SHARE_STEP) * SHARE_STEP if are_many else partial_supply.share
        of_share, shares = pd.factorize(share)
        # Each pair of building class and share is packed into one integer key, and unpacked below.
        of_entry, keys = pd.factorize(self.building_classes.of_consumer[partial_supply.member] * len(shares) + of_share)
        return PartialClasses(of_entry, keys // max(len(shares), 1), shares[keys % max(len(shares), 1)])

    def partial_cooling_hours(self, outdoor_c: Array, building_class: Array, share: Array) -> Array:
        """Give the hours to cool to the limit, for each pair of class and supply share (rows) and temperature."""
        min_indoor_c, accumulation_hours = self.building_classes.limits[building_class].T[:, :, None]
        return cooling_hours(
            outdoor_c[None, :], self.settings.buildings.indoor_c, min_indoor_c, accumulation_hours, share[:, None]
        )

    def cooling_hours(self, outdoor_c: Array) -> Array:
        """Give the hours to cool to the limit with no heat, for each building class (rows) and temperature."""
        min_indoor_c, accumulation_hours = self.building_classes.limits.T[:, :, None]
        return cooling_hours(outdoor_c[None, :], self.settings.buildings.indoor_c, min_indoor_c, accumulation_hours)


class Tables(Protocol):
    """A run's tables by name: a stored run, or a dictionary."""

    def __getitem__(self, name: str, /) -> pd.DataFrame: ...


@dataclass(frozen=True)
class TablesWithChanges:
    """A view of a run's `tables` in which those in `changed` take the place of the ones of the same name."""

    tables: Tables
    changed: dict[str, pd.DataFrame]

    def __getitem__(self, name: str, /) -> pd.DataFrame:
        return self.changed[name] if name in self.changed else self.tables[name]


def network_model_of(tables: Tables, settings: Settings, graph: Graph | None = None) -> NetworkModel:
    """Build the `NetworkModel` from a run's tables. Pass the run's `graph` if it is at hand."""
    tree = Tree(*(tables["route_tree"][name].to_numpy(int) for name in ("parent", "pipe")))
    graph = graph or stored_graph(tables["graph"])
    buildings = tables["buildings"]
    partial_supply = None
    if graph:
        partial_supply = partial_supply_of(
            graph, buildings, tables["standby"], tables["shortfalls"], len(tables["pipes"]), settings
        )
    routes = Routes(tree, buildings["route_node"].to_numpy(int), partial_supply)
    fitted = fitted_models_of(*(tables[name] for name in ("parameters", "covariance", "multipliers", "repair_draws")))
    hours = calendar_of(settings.season).hours
    return NetworkModel(tables["pipes"], buildings, routes, tables["climate"], fitted, hours, settings, graph)
