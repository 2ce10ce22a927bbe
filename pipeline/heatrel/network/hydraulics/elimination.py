"""Solve many linear networks of the same topology at once, by node elimination.

A node is removed by the star-mesh transform. That only adds positive numbers, so it loses no precision even where one
pipe conducts a million times more than its neighbour. Nodes that are not adjacent are removed together, in one array
operation.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from heatrel.core.units import Array


@dataclass(frozen=True)
class Adder:
    """A prepared scatter-add: it adds rows of values into the rows `targets`, where several may go to one."""

    targets: Array
    matrix: sparse.csr_array

    def add(self, into: Array, values: Array) -> None:
        into[self.targets] += self.matrix @ values


def _adder(rows: Array) -> Adder:
    targets, at = np.unique(rows, return_inverse=True)
    return Adder(targets, sparse.csr_array((np.ones(len(rows)), (at, np.arange(len(rows)))), (len(targets), len(rows))))


@dataclass(frozen=True)
class Round:
    """The elimination of a set of `nodes`, no two of them adjacent.

    A spoke joins one of them to a neighbour. For each spoke, `owner` is its node's position in `nodes`, `link` its link
    and `neighbour` its other end. Each of the `pairs` of one node's spokes adds to the link between their neighbours.
    """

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
    """The order of elimination for one topology. `from_edges` sums the conductances of parallel edges into links."""

    n_links: int
    from_edges: Adder
    rounds: list[Round]


def _independent_low_degree_nodes(links_at: dict[int, dict[int, int]]) -> list[int]:
    """Choose nodes of about the least degree, no two of them adjacent."""
    most = max(min(map(len, links_at.values())) + 1, 2)
    chosen = []
    touched = set[int]()
    for node, links in links_at.items():
        if len(links) <= most and node not in touched:
            chosen.append(node)
            touched.update(links)
    return chosen


def plan_for(n_nodes: int, ends: Array) -> Plan:
    """Plan the elimination of every node, lowest degree first. `ends` has each edge's two nodes."""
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
        nodes = _independent_low_degree_nodes(links_at)
        spokes: list[tuple[int, int, int]] = []
        pairs: list[tuple[int, int, int]] = []
        for owner, node in enumerate(nodes):
            neighbour_of_spoke = dict(enumerate(links_at[node], len(spokes)))
            spokes += [(owner, link, neighbour) for neighbour, link in links_at.pop(node).items()]
            for neighbour in neighbour_of_spoke.values():
                del links_at[neighbour][node]
            pairs += [
                (a, b, link_between(neighbour_of_spoke[a], neighbour_of_spoke[b]))
                for a, b in combinations(neighbour_of_spoke, 2)
            ]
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
    """Solve Σ c (h_i - h_j) + g_i h_i = inflow_i for the head h at every node.

    c is each edge's `conductance`, and g each node's conductance `to_ground`. Each column is one network. `to_ground`
    and `inflow` are overwritten.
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

    # Back substitution.
    result = np.empty_like(inflow)
    for each, share, head in reversed(steps):
        each.to_owner.add(head, share * result[each.neighbour])
        result[each.nodes] = head
    return result
