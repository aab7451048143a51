"""The search for charges, and for where to charge, against grids and brute force."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers.design.search import landscape
from tests.problems import solved
from tests.solvers.design.grid import random_village
from tests.verdicts import seeds


def gain(problem, solver="paths"):
    return solved(problem, solver, gap=1e-8).summary["welfare_gain"]


@pytest.mark.parametrize("seed", seeds(6))
def test_the_search_comes_within_a_hundredth_of_a_fine_grid(seed):
    village = random_village(seed)
    result = solved(village.problem(), "paths", gap=1e-8)
    summary, best = result.summary, village.best_gain()
    assert summary["welfare_gain"] >= 0.99 * best
    charged = village.gains(result.charges["charge"].to_numpy()[None])[0]
    assert summary["welfare_gain"] == pytest.approx(charged, rel=1e-4, abs=1e-3)
    left = summary["objective_bound"] - summary["welfare"]
    assert summary["welfare_gain"] + left >= best - 1e-3


@pytest.fixture(scope="module")
def five_sites():
    """And the best gain at each one and each two of them."""
    village = replace(random_village(1), tollable=np.arange(5))
    sets = [each for size in (1, 2) for each in combinations(range(5), size)]
    return village, {own: replace(village, tollable=np.array(own)).best_gain() for own in sets}


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_the_sites_chosen_are_the_best_of_all_sets(five_sites, solver):
    village, by_set = five_sites
    result = solved(village.problem(max_links=2), solver, gap=1e-8)
    best = [max(gain for own, gain in by_set.items() if len(own) <= most) for most in (1, 2)]
    table = result.gain_by_links
    assert result.summary["tolled_links"] <= 2
    assert table["max_links"].tolist() == [0, 1, 2]
    assert table["welfare_gain"].tolist() == pytest.approx([0, *best], rel=1e-2)
    assert table["welfare_gain"].iloc[-1] == pytest.approx(result.summary["welfare_gain"])
    assert set(table["links"].iloc[-1]) == set(result.tolls["link_id"])
    assert result.plot("gain_by_links").axes


def test_an_edit_moves_the_site(five_sites):
    village, by_set = five_sites
    first, second = sorted((own for own in by_set if len(own) == 1), key=by_set.get)[:-3:-1]
    model = pigou.build(village.problem(max_links=1))
    model.not_there = pyo.Constraint(expr=model.charge[first[0] + 1] == 0)
    assert gain(model, "ipopt") == pytest.approx(by_set[second], rel=1e-2, abs=1e-2)


def test_five_booths_bring_about_the_optimum_of_nine_nodes():
    """Hearn and Ramana's fewest booths."""
    pricing = {"scheme": "second_best", "max_links": 5}
    table = solved(
        pigou.example("nine-node", overrides={"pricing": pricing}), "paths"
    ).gain_by_links
    assert table["gain_share"].is_monotonic_increasing
    assert table["gain_share"].iloc[-1] == pytest.approx(1, abs=1e-3)


def test_the_design_does_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr(landscape, "THREADED", 0)
    problem = random_village(2).problem()
    one, two = (solved(problem, "paths", gap=1e-8, threads=each).charges for each in (1, 2))
    assert one.equals(two)


def test_a_charge_at_the_top_of_our_range_says_so():
    """Nobody has another road, so revenue has no limit."""
    links = [{"from_node": 1, "to_node": 2, "free_flow_time": 10, "capacity": 100}]
    classes = [{"demand": [{"origin": 1, "destination": 2, "demand": 90}], "value_of_time": 60}]
    pricing = {"scheme": "second_best", "objective": "revenue"}
    problem = pigou.load({"network": {"links": links}, "classes": classes, "pricing": pricing})
    for solver in ("paths", "ipopt"):
        summary = pigou.solve(problem, solver).summary
        assert "a bound of ours" in " ".join(summary["notes"])
        assert summary["optimality_gap"] == 1
        capped = solved(pigou.vary(problem, {"pricing.max_toll": 2}), solver, gap=1e-8).summary
        assert "a bound of ours" not in " ".join(capped["notes"])
        assert capped["revenue"] == pytest.approx(180)


@pytest.mark.parametrize(
    ("pricing", "fault"),
    [({"max_links": 0}, "max_links"), ({"optimality_gap": 1.5}, "optimality_gap")],
)
def test_bad_keys_are_named(pricing, fault):
    with pytest.raises(pigou.InputError, match=fault):
        random_village(0).problem(**pricing)
