"""What a design says may be left to gain, and the first best that it is measured by."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import pigou
from pigou.solvers.design import tightening
from pigou.solvers.optimum.bounds import welfare_bound
from tests.problems import MARGINAL, parallel_links, random_mixed_problem, seeds, solved
from tests.solvers.design.grid import random_village

UNEQUAL = [
    {"name": "car", "value_of_time": 12},
    {"name": "van", "value_of_time": 120, "demand_factor": 0.3, "pce": 2},
]


def nine_node(**pricing):
    return pigou.example("nine-node", overrides={"pricing": {"scheme": "second_best", **pricing}})


def test_the_first_best_is_the_bound_that_comes_at_once():
    summary = solved(nine_node(links=[11, 12]), "paths").summary
    best = solved(nine_node(scheme="marginal"), "paths").summary["welfare"]
    assert summary["objective_bound"] == pytest.approx(best)
    assert summary["optimality_gap"] == pytest.approx(1 - summary["gain_share"])
    assert summary["local"]


@pytest.mark.parametrize("scheme", ["min_revenue", "min_max", "min_booths"])
def test_a_first_best_design_leaves_nothing(scheme):
    assert solved(nine_node(scheme=scheme)).summary["optimality_gap"] == 0


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_gap_of_a_hundredth_is_proven_on_request(seed):
    village = random_village(seed)
    summary = solved(village.problem(optimality_gap=0.01), gap=1e-8).summary
    assert summary["optimality_gap"] <= 0.01
    assert not summary["local"]
    left = summary["objective_bound"] - summary["welfare"]
    assert summary["welfare_gain"] + left >= village.best_gain() - 1e-3


def test_a_proof_finds_what_a_search_has_missed(monkeypatch):
    monkeypatch.setattr("pigou.solvers.design.search.whole.search_amounts", lambda landscape: None)
    village = random_village(1)
    summary = solved(village.problem(optimality_gap=0.01), gap=1e-8).summary
    assert summary["welfare_gain"] >= 0.99 * village.best_gain()


def test_a_gap_that_was_asked_for_and_not_proven_is_not_converged(monkeypatch):
    monkeypatch.setattr(tightening, "MOST_ORIGIN_LINKS", 1)
    summary = pigou.solve(nine_node(links=[11, 12], optimality_gap=0.01)).summary
    assert summary["status"] == "not_converged"
    assert "proofs end at 1" in summary["message"]


def test_revenue_is_bounded_by_what_the_free_road_costs():
    """A toll t leaves (300 - 10 t) / 2 on the first road, so 15 raises the most."""
    pricing = {"scheme": "second_best", "links": [1], "objective": "revenue"}
    problem = parallel_links([(10, 0.1), (20, 0.1)], 200, {"value_of_time": 60}, pricing=pricing)
    loose = solved(problem, "paths").summary
    tight = solved(pigou.vary(problem, {"pricing.optimality_gap": 0.01}), gap=1e-8).summary
    assert loose["revenue"] == pytest.approx(1125) == tight["revenue"]
    assert 1125 <= tight["objective_bound"] <= min(1125 / 0.99, loose["objective_bound"])


@settings(max_examples=8)
@given(seeds)
def test_no_tolls_beat_the_bound_on_welfare(seed):
    """Whatever flows the bound is made from, with unequal values of time and elastic demand."""
    problem = pigou.vary(random_mixed_problem(seed), {"classes.truck.value_of_time": 90} | MARGINAL)
    best, random = solved(problem, "paths", gap=1e-8), np.random.default_rng(seed)
    tolls = pd.DataFrame({"link_id": problem.network.link_ids, "toll": random.uniform(0, 2, 18)})
    fixed = pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}})
    other = solved(fixed, "paths", gap=1e-8)
    most = max(each.summary["welfare"] for each in (best, other))
    for each in (best, other):
        assert welfare_bound(best.problem, each.flows) >= most - 1e-6 * abs(most)


def test_the_first_best_keeps_a_road_clear_for_those_in_a_hurry():
    """Two like roads, shared evenly, are a stationary point. The best is found on a grid."""
    road = {"from_node": 1, "to_node": 2, "delay": "polynomial", "free_flow_time": 10, "a1": 0.1}
    classes = [
        {"name": name, "value_of_time": value}
        | {"demand": [{"origin": 1, "destination": 2, "demand": trips}]}
        for name, value, trips in (("car", 6, 160), ("van", 120, 40))
    ]
    problem = pigou.load({"network": {"links": [road, road]}, "classes": classes})
    cars, vans = np.meshgrid(np.linspace(0, 160, 801), np.linspace(0, 40, 201))
    cost = sum(
        (10 + 0.1 * (car + van)) * (0.1 * car + 2 * van)
        for car, van in ((cars, vans), (160 - cars, 40 - vans))
    )
    for solver in ("paths", "ipopt"):
        summary = solved(pigou.vary(problem, MARGINAL), solver, gap=1e-8).summary
        assert summary["welfare"] == pytest.approx(-cost.min(), rel=1e-5)
    proven = {"pricing": {"scheme": "min_revenue", "optimality_gap": 0.01}}
    summary = solved(pigou.vary(problem, proven), gap=1e-8).summary
    assert summary["welfare"] == pytest.approx(-cost.min(), rel=1e-5)
    assert summary["optimality_gap"] <= 0.01


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_no_design_beats_its_yardstick(seed):
    village = random_village(seed)
    problem = replace(village, tollable=np.arange(4)).problem(UNEQUAL)
    summary = solved(problem, "paths", gap=1e-8).summary
    first = solved(pigou.vary(problem, {"pricing": {"scheme": "marginal"}}), "paths").summary
    assert summary["gain_share"] <= 1 + 1e-6
    assert summary["welfare"] <= first["welfare"] + 1e-6 * abs(first["welfare"])
    assert first["welfare"] <= summary["objective_bound"] + 1e-6 * abs(first["welfare"])
