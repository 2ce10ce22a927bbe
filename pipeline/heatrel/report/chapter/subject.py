"""What the chapter is about: one run by one method, its heat supply systems and its design paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from heatrel.core.errors import InputError, suggest
from heatrel.core.locale import text
from heatrel.core.units import Array
from heatrel.network.plan.tables import PlanReport
from heatrel.network.supply.methods import Method, method_of
from heatrel.network.supply.network_model import NetworkModel
from heatrel.report.answer import VERDICTS
from heatrel.report.blocks import Figure, Table
from heatrel.store.runs import Run

FEW_PATHS = 15
PATHS_OF_A_SYSTEM = 4
MOST_SHARED = 0.5


@dataclass(frozen=True)
class Subject:
    """`tried` is what `heatrel try` gave for the `changes`, each said in words."""

    run: Run
    network: NetworkModel
    lang: str
    method_name: str
    plan: PlanReport | None = None
    earlier: Run | None = None
    path_ids: Sequence[str] = ()
    n_paths: int | None = None
    changes: Sequence[str] = ()
    tried: pd.DataFrame | None = None

    def say(self, key: str, /, **details: Any) -> str:
        return text(self.lang, f"chapter.{key}", **details)

    def table(self, name: str, rows: pd.DataFrame, formats: dict[str, str], **details: Any) -> Table:
        """Columns that are empty throughout are left out. One that is named by a year keeps that name."""
        shown = [column for column in formats if rows[column].notna().any()]
        headers = [column if column.isdigit() else text(self.lang, f"head.{column}") for column in shown]
        cells = rows[shown].astype(object).to_numpy().tolist()
        return Table(
            text(self.lang, f"caption.{name}", **details), headers, [formats[column] for column in shown], cells, name
        )

    def captioned(self, figure: Figure | None, name: str, **details: Any) -> list[Figure]:
        return [replace(figure, description=text(self.lang, f"caption.{name}", **details))] if figure else []

    @cached_property
    def method(self) -> Method:
        return method_of(self.network, self.method_name)

    @cached_property
    def pipe_systems(self) -> pd.Series:
        """As the inventory says; or else named for the sources that feed the pipe."""
        pipes = self.network.pipes
        graph = self.network.graph
        tree = self.network.routes.tree
        names = np.full(len(pipes), None, dtype=object)
        if len(tree.edge) > 1:
            first = np.rint(tree.sum_from_root(np.where(tree.parent == 0, tree.edge, 0).clip(0))).astype(int)
            names[tree.edge[1:]] = pipes["from_node"].to_numpy()[first[1:]]
        if graph:
            sources = self.run["sources"]["source_id"].groupby(graph.island[graph.sources]).agg(", ".join)
            names[: len(graph.ends)] = sources.reindex(graph.island[graph.ends[:, 0]])
        return pipes["system"].where(pipes["system"].notna(), names).fillna(self.say("unnamed_system"))

    @cached_property
    def consumers(self) -> pd.DataFrame:
        """By the adopted method, in the order of the buildings."""
        rows = self.run["consumers"]
        buildings = self.network.buildings
        routes = self.network.routes
        pipe = np.where(routes.node > 0, routes.tree.edge[routes.node], -1)
        if graph := self.network.graph:
            at_node = np.full(graph.n_nodes, -1)
            has_node = buildings["node"].notna().to_numpy()
            at_node[graph.ends] = np.arange(len(graph.ends))[:, None]
            pipe[has_node] = np.where(pipe[has_node] < 0, at_node[graph.consumers], pipe[has_node])
        system = self.pipe_systems.reindex(pipe).fillna(self.say("unnamed_system")).to_numpy()
        rows = rows[rows["method"] == self.method_name].reset_index(drop=True)
        return rows.assign(system=system, name=buildings["name"], load_gcal_h=buildings["load_gcal_h"])

    @property
    def worst_first(self) -> pd.DataFrame:
        rows = self.consumers
        return rows.assign(order=rows["verdict"].map(VERDICTS.index)).sort_values(["order", "p_verdict"], kind="stable")

    def pipes_of(self, consumer: int) -> Array:
        return np.flatnonzero(
            self.network.routes.served(np.arange(len(self.consumers)) == consumer, len(self.network.pipes)) > 0.5
        )

    def _distinct_worst(self, rows: pd.DataFrame, most: int) -> list[int]:
        """The worst, passing over one whose pipes are mostly those of another."""
        chosen = list[int]()
        seen = np.zeros(len(self.network.pipes), dtype=bool)
        for consumer in rows.index[:300]:
            if len(chosen) < most and seen[pipes := self.pipes_of(consumer)].mean() <= MOST_SHARED:
                chosen.append(consumer)
                seen[pipes] = True
        return chosen

    @cached_property
    def design_paths(self) -> list[int]:
        """Rows of `consumers`."""
        rows = self.worst_first[self.worst_first["path_km"] > 0]
        for name in self.path_ids:
            if name not in set(rows["consumer_id"]):
                raise InputError(
                    f"There is no consumer '{name}' with a path. {suggest(name, rows['consumer_id'][:5000])}"
                )
        if self.path_ids:
            return list(pd.Index(self.consumers["consumer_id"]).get_indexer(list(dict.fromkeys(self.path_ids))))
        if self.n_paths is not None or len(rows) <= FEW_PATHS:
            return sorted(rows.index[: self.n_paths])
        most = PATHS_OF_A_SYSTEM if rows["system"].nunique() <= 3 else 1
        return [each for _, own in rows.groupby("system") for each in self._distinct_worst(own, most)]
