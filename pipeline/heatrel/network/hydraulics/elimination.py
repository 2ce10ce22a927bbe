"""Many linear networks of one shape, solved side by side.

A node is removed by the star-mesh transform, which only adds positive numbers and so loses no digits to a pipe that is
a
million times wider than its neighbour. Nodes that do not touch are removed together, in one array operation.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from heatrel.core.units import Array


@dataclass(frozen=True)
class Adder:
    """Adds rows of values into the rows `targets`, where several may go to one."""

    targets: Array
    matrix: sparse.csr_array

    def add(self, into: Array, values: Array) -> None:
        into[self.targets] += self.matrix @ values


def _adder(rows: Array) -> Adder:
    targets, at = np.unique(rows, return_inverse=True)
    return Adder(targets, sparse.csr_array((np.ones(len(rows)), (at, np.arange(len(rows)))), (len(targets), len(rows))))


@dataclass(frozen=True)
class Round:
    """A spoke joins one of `nodes` to a neighbour. Each pair of spokes of one node makes or strengthens a link."""

    nodes: Array
    owner: Array
    link: Array
    neighbour: Array
    pairs: Array
    to_owner: Adder
    to_neighbour: Adder
    to_link: Adder


@dataclass(frozen=True)
class Plan:
    n_links: int
    from_edges: Adder
    rounds: list[Round]


def _apart_and_thin(links_at: dict[int, dict[int, int]]) -> list[int]:
    """Nodes of about the least degree, no two of them neighbours."""
    most = max(min(map(len, links_at.values())) + 1, 2)
    chosen = []
    touched = set[int]()
    for node, links in links_at.items():
        if len(links) <= most and node not in touched:
            chosen.append(node)
            touched.update(links)
    return chosen


def plan_for(n_nodes: int, ends: Array) -> Plan:
    links_at: dict[int, dict[int, int]] = {node: {} for node in range(n_nodes)}
    n_links = 0

    def link_between(first: int, second: int) -> int:
        nonlocal n_links
        if second not in links_at[first]:
            links_at[first][second] = links_at[second][first] = n_links
            n_links += 1
        return links_at[first][second]

    from_edges = _adder(np.array([link_between(*pair) for pair in ends.tolist()], dtype=int))
    rounds = []
    while links_at:
        nodes = _apart_and_thin(links_at)
        spokes: list[tuple[int, int, int]] = []
        pairs: list[tuple[int, int, int]] = []
        for owner, node in enumerate(nodes):
            own = dict(enumerate(links_at[node], len(spokes)))
            spokes += [(owner, link, neighbour) for neighbour, link in links_at.pop(node).items()]
            for neighbour in own.values():
                del links_at[neighbour][node]
            pairs += [(a, b, link_between(own[a], own[b])) for a, b in combinations(own, 2)]
        owners, links, neighbours = np.array(spokes, dtype=int).reshape(-1, 3).T
        made = np.array(pairs, dtype=int).reshape(-1, 3).T
        rounds.append(
            Round(
                np.array(nodes),
                owners,
                links,
                neighbours,
                made[:2],
                _adder(owners),
                _adder(neighbours),
                _adder(made[2]),
            )
        )
    return Plan(n_links, from_edges, rounds)


def heads(plan: Plan, conductance: Array, to_ground: Array, inflow: Array) -> Array:
    """h with Σ c (h_i - h_j) + g_i h_i = inflow_i at every node.

    Each column is one network; the last two are used up.
    """
    links = np.zeros((plan.n_links, inflow.shape[1]))
    steps = []
    plan.from_edges.add(links, conductance)
    for each in plan.rounds:
        spokes = links[each.link]
        total = to_ground[each.nodes]
        each.to_owner.add(total, spokes)
        share = spokes / total[each.owner]
        each.to_link.add(links, share[each.pairs[0]] * spokes[each.pairs[1]])
        each.to_neighbour.add(to_ground, share * to_ground[each.nodes[each.owner]])
        each.to_neighbour.add(inflow, share * inflow[each.nodes[each.owner]])
        steps.append((each, share, inflow[each.nodes] / total))
    result = np.empty_like(inflow)
    for each, share, own in reversed(steps):
        each.to_owner.add(own, share * result[each.neighbour])
        result[each.nodes] = own
    return result
