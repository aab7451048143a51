import numpy as np
import pytest
from hypothesis import given

import pigou
from pigou.data.network.flows import PathSet
from pigou.results.network.certificate import certify
from tests.problems import MARGINAL, parallel_links, random_mixed_problem, seeds, solved


def flows(*links, trips=20.0, paths=None):
    return pigou.Flows(np.array([[links]], dtype=float), np.array([trips]), paths)


def test_route_gap_by_hand():
    problem = parallel_links([(10, 1), (20, 1)], 20)
    assert certify(problem, flows(15, 5)).gap == 0
    assert certify(problem, flows(10, 10)).gap == pytest.approx((500 - 400) / 500)
    assert certify(pigou.vary(problem, MARGINAL), flows(15, 5)).gap > 0.1


@pytest.mark.parametrize(
    "wrong",
    [
        flows(0, 0),
        flows(12.5, 2.5, trips=15),
        flows(25, -5),
        flows(15, np.nan),
        flows(15, 5, paths=PathSet.from_routes([[(0,)]], [1])),
        flows(15, 5, paths=PathSet.from_routes([[(0,), (0, 1), ()]], [0.5, 0.25, 0.25])),
    ],
)
def test_flows_that_do_not_carry_the_demand_fail(wrong):
    assert certify(parallel_links([(10, 1), (20, 1)], 20), wrong).gap > 0.01


@given(seeds)
def test_any_step_away_from_equilibrium_shows(seed):
    problem = random_mixed_problem(seed)
    found = solved(problem, "paths").flows
    trips = found.trips.copy()
    trips[np.random.default_rng(seed).integers(len(trips))] += 1
    moved = pigou.Flows(found.paths.class_flow(problem, trips), trips, found.paths)
    assert certify(problem, moved).gap > 1e-5
