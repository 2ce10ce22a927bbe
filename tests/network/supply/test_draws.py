"""The ways of drawing for a large network give what those for a small one do."""

import numpy as np
import pandas as pd
from pytest import approx

from heatrel.core.trees import Tree
from heatrel.network.supply import drawn_rates
from heatrel.network.topology.routes import Routes
from helpers import Tables, results


def test_frailties_from_pools_give_the_limits_that_fresh_draws_do(town, monkeypatch):
    monkeypatch.setattr(drawn_rates, "MOST_DRAWN_AFRESH", 10)
    pooled, afresh = (np.log(results(run, "calibrated")["p_lower"]) for run in (Tables(town.path.parents[1]), town))
    assert pooled.sum() / afresh.sum() == approx(1, abs=0.04)


def test_the_draws_come_to_the_same_in_blocks_of_any_size(town, monkeypatch):
    monkeypatch.setattr("heatrel.network.supply.draws.ROWS_AT_ONCE", 7)
    in_small_blocks = Tables(town.path.parents[1])
    assert results(town, "calibrated")["p_meets"].between(0.1, 0.9).sum() > 20
    for name in ("consumers", "forecast"):
        pd.testing.assert_frame_equal(in_small_blocks[name], town[name], rtol=1e-5, obj=name)


def test_passes_over_a_tree_give_what_a_walk_up_each_path_does():
    rng = np.random.default_rng(0)
    parent = np.array([0, *(rng.integers(max(node - 4, 0), node) for node in range(1, 60))])
    tree, values, on_pipes = Tree(parent, rng.integers(0, 40, 60)), rng.random(60), rng.random(45)

    def path(node):
        return [node, *path(parent[node])] if node else [0]

    below = [[other for other in range(60) if node in path(other)] for node in range(60)]
    assert tree.sum_from_root(values) == approx([values[path(node)].sum() for node in range(60)])
    assert tree.sum_below(values) == approx([values[nodes].sum() for nodes in below])
    assert tree.least_below(values).tolist() == [values[nodes].min() for nodes in below]
    assert tree.least_from_root(values).tolist() == [values[path(node)].min() for node in range(60)]
    routes, sums, by_layers = Routes(tree, np.r_[0, rng.integers(0, 50, 30)]), np.zeros(1), np.zeros(31)
    for layer in routes.layers():
        sums = sums[layer.parent] + on_pipes[layer.pipes]
        by_layers[layer.consumers] = sums[layer.ends]
    assert by_layers == approx([on_pipes[tree.edge[path(node)[:-1]]].sum() for node in routes.node])
