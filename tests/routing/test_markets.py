import numpy as np
import pytest
from hypothesis import given

import pigou
from pigou.routing.markets import cheapest_paths
from tests.problems import random_links, random_trips, seeds, simple_paths


@pytest.mark.parametrize("subsidised", [0, 2])
@given(seeds)
def test_cheapest_paths_match_brute_force(subsidised, seed):
    random = np.random.default_rng(seed)
    links = random_links(random)
    problem = pigou.load(links, random_trips(random))
    cost = random.integers(0, 9, len(links)).astype(float)
    cost[random.choice(len(links), subsidised)] = -12
    least, paths = cheapest_paths(problem, cost.reshape(problem.shape))
    nodes, demand = problem.network.node_ids, problem.demand
    expected = [
        min(cost[list(path)].sum() for path in simple_paths(links, origin, destination))
        for origin, destination in zip(nodes[demand.origin], nodes[demand.destination], strict=True)
    ]
    assert least == pytest.approx(expected)
    assert paths.totals(problem, cost) == pytest.approx(expected)
