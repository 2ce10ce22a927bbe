"""A network at one moment, from a run's tables alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from heatrel.core.heating_season import calendar_of
from heatrel.core.settings import Settings
from heatrel.core.trees import Tree
from heatrel.core.units import Array
from heatrel.network.supply.cooling import cooling_hours
from heatrel.network.supply.published import Published, read_published
from heatrel.network.topology.routes import Routes


class BuildingClasses(NamedTuple):
    of_consumer: Array
    limits: Array  # for each class: the lowest indoor temperature in °C, and β in hours


@dataclass(frozen=True)
class Case:
    """A network at one moment, as the stored `pipes`, `buildings`, `route_tree` and `climate` tables describe it."""

    pipes: pd.DataFrame
    buildings: pd.DataFrame
    routes: Routes
    climate: pd.DataFrame
    published: Published
    season_hours: float
    settings: Settings

    def column(self, name: str, default: float = np.nan) -> Array:
        """Of the pipes or their multipliers, with `default` where it is empty."""
        values = np.asarray((self.pipes if name in self.pipes else self.published.multipliers)[name], dtype=float)
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)

    def columns_named(self, prefix: str) -> pd.DataFrame:
        """The multipliers' further columns that start so, under the rest of their names."""
        multipliers = self.published.multipliers
        names = {name: name.removeprefix(prefix) for name in multipliers if name.startswith(prefix)}
        return multipliers[list(names)].rename(columns=names)

    @cached_property
    def model_age_years(self) -> Array:
        """An undated pipe's coming year is centred on the age at which the fit held it."""
        age = self.column("age_years")
        return np.where(np.isnan(age), np.nan_to_num(self.column("held_age_years"), nan=10.5) - 0.5, age)

    @cached_property
    def building_classes(self) -> BuildingClasses:
        limits = self.buildings[["min_indoor_c", "accumulation_hours"]].to_numpy(float)
        classes, of_consumer = np.unique(limits, axis=0, return_inverse=True)
        return BuildingClasses(of_consumer.ravel(), classes)

    def cooling_hours(self, outdoor_c: Array) -> Array:
        """For each building class (rows) and temperature."""
        min_indoor_c, accumulation_hours = self.building_classes.limits.T[:, :, None]
        return cooling_hours(outdoor_c[None, :], self.settings.buildings.indoor_c, min_indoor_c, accumulation_hours)


class Tables(Protocol):
    """A run's tables by name: a stored run, or a dictionary."""

    def __getitem__(self, name: str, /) -> pd.DataFrame: ...


def case_of(tables: Tables, settings: Settings) -> Case:
    tree = Tree(*(tables["route_tree"][name].to_numpy(int) for name in ("parent", "pipe")))
    routes = Routes(tree, tables["buildings"]["route_node"].to_numpy(int))
    published = read_published(*(tables[name] for name in ("parameters", "covariance", "multipliers", "repair_draws")))
    hours = calendar_of(settings.season).hours
    return Case(tables["pipes"], tables["buildings"], routes, tables["climate"], published, hours, settings)
