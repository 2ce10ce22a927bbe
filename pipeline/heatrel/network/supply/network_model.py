"""A network at one moment, from a run's tables alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from heatrel.core.arrays import first_of_each, joint_numbers
from heatrel.core.heating_season import calendar_of
from heatrel.core.settings import Settings
from heatrel.core.trees import Tree
from heatrel.core.units import Array, decimal_years
from heatrel.network.supply.cooling import cooling_hours
from heatrel.network.supply.fitted_models import FittedModels, fitted_models_of
from heatrel.network.supply.reduced import reduced_of
from heatrel.network.topology.graph import Graph
from heatrel.network.topology.routes import NO_ROUTE, Routes, with_network_routes
from heatrel.network.topology.sections import shortest_routes
from heatrel.network.topology.tables import stored_graph

SHARE_STEP = 0.005


class ReducedClasses(NamedTuple):
    of_entry: Array
    building_class: Array
    share: Array


class AgeClasses(NamedTuple):
    of_pipe: Array
    age_years: Array


class BuildingClasses(NamedTuple):
    of_consumer: Array
    limits: Array  # for each class: the lowest indoor temperature in °C, and β in hours


@dataclass(frozen=True)
class NetworkModel:
    """A network at one moment, as the stored `pipes`, `buildings`, `route_tree` and `climate` tables describe it."""

    pipes: pd.DataFrame
    buildings: pd.DataFrame
    routes: Routes
    climate: pd.DataFrame
    fitted: FittedModels
    season_hours: float
    settings: Settings
    graph: Graph | None = None

    def column(self, name: str, default: float = np.nan) -> Array:
        """Of the pipes or their multipliers, with `default` where it is empty."""
        values = np.asarray((self.pipes if name in self.pipes else self.fitted.multipliers)[name], dtype=float)
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)

    def columns_named(self, prefix: str) -> pd.DataFrame:
        """The multipliers' further columns that start so, under the rest of their names."""
        multipliers = self.fitted.multipliers
        named = {name.removeprefix(prefix): multipliers[name] for name in multipliers if name.startswith(prefix)}
        return pd.DataFrame(named, multipliers.index, copy=False)

    @cached_property
    def model_age_years(self) -> Array:
        """An undated pipe's coming year is centred on the age at which the fit held it."""
        age = self.column("age_years")
        return np.where(np.isnan(age), np.nan_to_num(self.column("held_age_years"), nan=10.5) - 0.5, age)

    @cached_property
    def age_classes(self) -> AgeClasses:
        return AgeClasses(*pd.factorize(self.model_age_years))

    @cached_property
    def consumers_served(self) -> Array:
        """For each pipe, how many consumers its failure interrupts."""
        return np.rint(self.routes.served(np.ones(len(self.buildings)), len(self.pipes)))

    @cached_property
    def building_classes(self) -> BuildingClasses:
        limits = self.buildings[["min_indoor_c", "accumulation_hours"]].to_numpy(float)
        kind = joint_numbers(limits.T)
        classes, of_kind = np.unique(limits[first_of_each(kind)], axis=0, return_inverse=True)
        return BuildingClasses(of_kind.ravel()[kind], classes)

    @cached_property
    def whole_age_years(self) -> Array:
        """The as-of year less the laying year."""
        laid = decimal_years(self.pipes["installed"])
        return np.asarray(np.floor(laid + self.column("age_years") + 1e-9) - np.floor(laid + 1e-9))

    @cached_property
    def without_standby(self) -> "NetworkModel":
        """Each consumer on its shortest route alone."""
        if self.graph is None or not (self.buildings["route"] == "looped").any():
            return replace(self, routes=self.routes.whole_losses)
        length_km = self.column("length_km")[: len(self.graph.ends)]
        shortest = shortest_routes(self.graph, length_km)
        tabled = Routes(self.routes.tree, np.where(self.buildings["route"] == "table", self.routes.node, NO_ROUTE))
        routes = with_network_routes(tabled, shortest, self.buildings["node"].notna().to_numpy())
        return replace(self, routes=replace(routes, node=np.where(self.routes.node == NO_ROUTE, NO_ROUTE, routes.node)))

    @cached_property
    def reduced_classes(self) -> ReducedClasses:
        """Where the shares are many, each is rounded down to a step."""
        reduced = self.routes.reduced
        assert reduced
        many = len(pd.unique(reduced.share)) > 1 / SHARE_STEP
        of_share, shares = pd.factorize(np.floor(reduced.share / SHARE_STEP) * SHARE_STEP if many else reduced.share)
        of_entry, keys = pd.factorize(self.building_classes.of_consumer[reduced.member] * len(shares) + of_share)
        return ReducedClasses(of_entry, keys // max(len(shares), 1), shares[keys % max(len(shares), 1)])

    def reduced_cooling_hours(self, outdoor_c: Array, building_class: Array, share: Array) -> Array:
        min_indoor_c, accumulation_hours = self.building_classes.limits[building_class].T[:, :, None]
        return cooling_hours(
            outdoor_c[None, :], self.settings.buildings.indoor_c, min_indoor_c, accumulation_hours, share[:, None]
        )

    def cooling_hours(self, outdoor_c: Array) -> Array:
        """For each building class (rows) and temperature."""
        min_indoor_c, accumulation_hours = self.building_classes.limits.T[:, :, None]
        return cooling_hours(outdoor_c[None, :], self.settings.buildings.indoor_c, min_indoor_c, accumulation_hours)


class Tables(Protocol):
    """A run's tables by name: a stored run, or a dictionary."""

    def __getitem__(self, name: str, /) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Overlay:
    """A run's tables, with some replaced."""

    tables: Tables
    changed: dict[str, pd.DataFrame]

    def __getitem__(self, name: str, /) -> pd.DataFrame:
        return self.changed[name] if name in self.changed else self.tables[name]


def network_model_of(tables: Tables, settings: Settings) -> NetworkModel:
    tree = Tree(*(tables["route_tree"][name].to_numpy(int) for name in ("parent", "pipe")))
    graph = stored_graph(tables["graph"])
    buildings = tables["buildings"]
    reduced = None
    if graph:
        reduced = reduced_of(graph, buildings, tables["standby"], tables["shortfalls"], len(tables["pipes"]), settings)
    routes = Routes(tree, buildings["route_node"].to_numpy(int), reduced)
    fitted = fitted_models_of(*(tables[name] for name in ("parameters", "covariance", "multipliers", "repair_draws")))
    hours = calendar_of(settings.season).hours
    return NetworkModel(tables["pipes"], buildings, routes, tables["climate"], fitted, hours, settings, graph)
