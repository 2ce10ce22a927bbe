"""The inputs that all sections of the chapter share: one run, the adopted method, the systems and the design paths."""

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

FEW_PATHS = 15  # if no more consumers than this have a path, every path is a design path
PATHS_OF_A_SYSTEM = 4  # design paths for each system, if there are at most three systems; otherwise one each
MOST_SHARED = 0.5  # the largest share of a design path's pipes that may lie on paths already chosen


@dataclass(frozen=True)
class ChapterContext:
    """What the chapter is written from: a run, the adopted method and the user's choices.

    `earlier` is the run to compare with. `path_ids` or `n_paths` choose the design paths. `changes` describes each
    change to the network in words, and `tried` is the result of `heatrel try` for them.
    """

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
        """Give the text `chapter.<key>` in the chapter's language."""
        return text(self.lang, f"chapter.{key}", **details)

    def table(self, name: str, rows: pd.DataFrame, formats: dict[str, str], **details: Any) -> Table:
        """Build a Table from the columns named in `formats`, leaving out those with no values.

        The title is the text `caption.<name>`. Each header is the text `head.<column>`, except that a year is kept.
        """
        shown = [column for column in formats if rows[column].notna().any()]
        headers = [column if column.isdigit() else text(self.lang, f"head.{column}") for column in shown]
        cells = rows[shown].astype(object).to_numpy().tolist()
        return Table(
            text(self.lang, f"caption.{name}", **details), headers, [formats[column] for column in shown], cells, name
        )

    def captioned(self, figure: Figure | None, name: str, **details: Any) -> list[Figure]:
        """Give the figure with the caption `caption.<name>`, in a list that is empty if there is no figure."""
        return [replace(figure, description=text(self.lang, f"caption.{name}", **details))] if figure else []

    @cached_property
    def method(self) -> Method:
        """The adopted method's failures and repair times for each pipe."""
        return method_of(self.network, self.method_name)

    @cached_property
    def pipe_systems(self) -> pd.Series:
        """Each pipe's heat supply system: as the inventory gives it, or else named after the sources that feed it."""
        pipes = self.network.pipes
        graph = self.network.graph
        tree = self.network.routes.tree
        names = np.full(len(pipes), None, dtype=object)
        if len(tree.edge) > 1:
            # For each tree node, the first pipe on its path from the source.
            first = np.rint(tree.sum_from_root(np.where(tree.parent == 0, tree.edge, 0).clip(0))).astype(int)
            names[tree.edge[1:]] = pipes["from_node"].to_numpy()[first[1:]]
        if graph:
            sources = self.run["sources"]["source_id"].groupby(graph.island[graph.sources]).agg(", ".join)
            names[: len(graph.ends)] = sources.reindex(graph.island[graph.ends[:, 0]])
        return pipes["system"].where(pipes["system"].notna(), names).fillna(self.say("unnamed_system"))

    @cached_property
    def consumers(self) -> pd.DataFrame:
        """The adopted method's results in the order of `buildings`, with each consumer's system, name and load."""
        rows = self.run["consumers"]
        buildings = self.network.buildings
        routes = self.network.routes
        pipe = np.where(routes.node > 0, routes.tree.edge[routes.node], -1)
        if graph := self.network.graph:
            # A consumer with no pipe in the route tree takes the system of any pipe at its node.
            at_node = np.full(graph.n_nodes, -1)
            has_node = buildings["node"].notna().to_numpy()
            at_node[graph.ends] = np.arange(len(graph.ends))[:, None]
            pipe[has_node] = np.where(pipe[has_node] < 0, at_node[graph.consumers], pipe[has_node])
        system = self.pipe_systems.reindex(pipe).fillna(self.say("unnamed_system")).to_numpy()
        rows = rows[rows["method"] == self.method_name].reset_index(drop=True)
        return rows.assign(system=system, name=buildings["name"], load_gcal_h=buildings["load_gcal_h"])

    @property
    def worst_first(self) -> pd.DataFrame:
        """`consumers`, sorted by verdict and then by the probability that the verdict tests."""
        rows = self.consumers
        return rows.assign(order=rows["verdict"].map(VERDICTS.index)).sort_values(["order", "p_verdict"], kind="stable")

    def pipes_of(self, consumer: int) -> Array:
        """Give the rows of the pipes whose failure interrupts this consumer."""
        return np.flatnonzero(
            self.network.routes.served(np.arange(len(self.consumers)) == consumer, len(self.network.pipes)) > 0.5
        )

    def _distinct_worst(self, rows: pd.DataFrame, most: int) -> list[int]:
        """Pick up to `most` of the worst consumers, skipping any whose pipes lie mostly on paths already picked."""
        chosen = list[int]()
        seen = np.zeros(len(self.network.pipes), dtype=bool)
        for consumer in rows.index[:300]:
            if len(chosen) < most and seen[pipes := self.pipes_of(consumer)].mean() <= MOST_SHARED:
                chosen.append(consumer)
                seen[pipes] = True
        return chosen

    @cached_property
    def design_paths(self) -> list[int]:
        """The rows of `consumers` whose paths the chapter shows segment by segment.

        These are the consumers in `path_ids`; or the `n_paths` worst; or all, if there are few; or else the worst of
        each system.
        """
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
