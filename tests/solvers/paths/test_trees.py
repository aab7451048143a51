"""Trees that follow their last order of scanning, against SciPy's Dijkstra."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from pigou.data.network.graph import Graph
from pigou.routing.search_tools import Star
from pigou.solvers.paths.trees import UNKNOWN, Tree, grow_tree
from tests.problems import seeds


def least_costs(graph, cost, source):
    table = np.full((graph.size, graph.size), np.inf)
    np.minimum.at(table, (graph.tail, graph.head), cost)
    return dijkstra(csgraph_from_dense(table, null_value=np.inf), indices=source)


@settings(max_examples=100)
@given(seeds)
def test_a_tree_is_right_however_costs_change(seed):
    """Sparse random links give dead ends, parallel links and vertices out of reach."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 60))
    tail = random.integers(size, size=random.integers(1, 4 * size), dtype=np.int32)
    head = ((tail + random.integers(1, size, len(tail))) % size).astype(np.int32)
    graph, source = Graph(tail, head, np.arange(size), size), int(tail[0])
    star, tree = Star.of(graph), Tree.blank(graph)
    order = np.full(len(graph.junctions), UNKNOWN, np.int32)
    base = random.integers(0, 5, len(tail)).astype(float)
    for change in (0, 0.01, 0.3, 5, 0):
        cost = base * random.lognormal(0, change, len(tail))
        cost[random.random(len(tail)) < 0.05] = np.inf
        grow_tree(star, cost, source, tree, order)
        assert tree.distance == pytest.approx(least_costs(graph, cost, source), rel=1e-12)
        assert sorted(order) == graph.junctions.tolist()
        for end in np.flatnonzero(np.isfinite(tree.distance)):
            vertex, links = end, []
            while vertex != source and len(links) < size:
                links.append(tree.last_link[vertex])
                vertex = tail[links[-1]]
            assert vertex == source
            assert cost[links].sum() == pytest.approx(tree.distance[end], rel=1e-12)
