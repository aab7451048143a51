"""What a corridor's design says of itself: how far from the best it may be, and what holds it."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers.corridor.retrieval import CorridorAuction
from tests.problems import solved, three_roads
from tests.solvers.corridor.test_corridor import corridor

KEYS = "demand", "value_of_time", "early_penalty", "late_penalty"
MOTORWAY = {"roads.0.free_flow_time": 0.1364}
schemes = pytest.mark.parametrize("scheme", ["congestion", "environmental"])


def groups(*rows):
    return [dict(zip(KEYS, row, strict=True)) for row in rows]


def design(scheme, *rows):
    return pigou.vary(three_roads(3), {"groups": groups(*rows), "pricing.scheme": scheme})


def notes(result):
    return " ".join(result.summary["notes"])


@schemes
@pytest.mark.parametrize("late_penalty", [20, 30])
def test_groups_that_tie_take_no_more_work(scheme, late_penalty, monkeypatch):
    """With the higher late penalty the second group arrives early, where it ties with the first."""
    other = 2500, 20, 8, 50
    merged = solved(design(scheme, (5000, 10, 5, 20), other), "newton", 1e-8)
    calls, retrieve = [], CorridorAuction.retrieve
    monkeypatch.setattr(
        CorridorAuction, "retrieve", lambda *a, **k: calls.append(0) or retrieve(*a, **k)
    )
    problem = design(scheme, (2000, 10, 5, 20), (3000, 10, 5, late_penalty), other)
    split = solved(problem, "newton", 1e-8)
    assert split.summary["objective"] == pytest.approx(merged.summary["objective"], rel=1e-7)
    assert len(calls) < 2000


def test_one_group_reaches_the_first_best():
    summary = solved(design("congestion", (5000, 10, 5, 20)), gap=1e-8).summary
    assert summary["objective_bound"] == pytest.approx(summary["objective"], rel=1e-9)
    assert summary["optimality_gap"] == 0


@schemes
def test_the_bound_against_a_planner_on_a_grid(scheme):
    """Any flows cost at least the bound, and the best of them hardly more."""
    rows = (2000, 6, 4, 15), (2000, 2, 1.5, 5)
    summary = solved(corridor(scheme, groups=groups(*rows)), gap=1e-8).summary
    demand, worth, early, late = np.array(rows).T
    curve, hours = corridor(scheme).delay_curves[0], 0.05
    time = hours * (np.arange(-100, 30) + 0.5)
    schedule = np.maximum(-np.outer(early, time), np.outer(late, time))

    commuters = np.ones(schedule.shape)
    for _ in range(3000):
        commuters *= demand[:, None] / commuters.sum(axis=1, keepdims=True)
        flow = commuters.sum(axis=0)
        delay = 15 * (flow / hours / 3817) ** 4.08
        emitted, toll, _ = np.array(curve.emissions(delay)) * (scheme == "environmental")
        own = np.outer(worth, 0.25 + delay) + schedule
        best = np.sum(commuters * (own + emitted))
        marginal = own + toll + 4.08 * delay * (worth @ commuters) / flow
        commuters = commuters * np.exp(-0.02 * marginal) + 1e-12
    assert summary["objective_bound"] <= best <= 1.01 * summary["objective_bound"]
    assert best < summary["objective"]
    assert 0 < summary["optimality_gap"] < 0.1


def test_given_tolls_are_no_design_and_another_objective_has_no_bound():
    assert "optimality_gap" not in solved(corridor("congestion", 5)).summary
    model = pigou.build(corridor("congestion"))
    model.system_cost.expr += 0.1 * model.revenue
    summary = solved(model, gap=1e-8).summary
    assert np.isnan(summary["objective_bound"])
    assert summary["optimality_gap"] == 1


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_design_on_its_bound_says_so(solver):
    result = solved(corridor("environmental", **MOTORWAY), solver, 1e-8)
    assert "rests on its lower bound of 63.36. At 110 km/h" in notes(result)
    assert "no toll at all does better for welfare, by 1,152" in notes(result)
    assert result.summary["optimality_gap"] == 1


def test_other_designs_do_not_speak_of_a_bound():
    assert "bound" not in notes(solved(corridor("congestion", **MOTORWAY), gap=1e-8))
    model = pigou.build(corridor("environmental", **MOTORWAY))
    model.toll_value_of_time["main"].setlb(63.4)
    assert "bound" not in notes(solved(model, gap=1e-8))


def test_a_cap_prices_groups_differently_and_a_charge_does_not():
    problem = three_roads(3)
    cap, results = 0.8 * solved(problem).roads["commuters"][1], {}
    for formulation in ("convex", "stretches"):
        model = pigou.build(problem, formulation=formulation)
        model.cap = pyo.Constraint(expr=sum(model.commuters[:, "2", :]) <= cap)
        if formulation == "stretches":
            model.road_charge["2"].unfix()
        results[formulation] = result = solved(model, gap=1e-8)
        assert result.roads["commuters"][1] == pytest.approx(cap)
    prices = results["convex"].flows.query("road == '2'")["shadow_price"]
    assert f"differently, from {prices.min():.4g} to {prices.max():.4g}" in notes(results["convex"])
    assert "'road_charge'" in notes(results["convex"])
    assert prices.min() < results["stretches"].roads["road_charge"][1] < prices.max()
    assert "differently" not in notes(results["stretches"])


def test_a_cap_that_does_not_bind_has_no_note():
    model = pigou.build(three_roads(3))
    model.cap = pyo.Constraint(expr=sum(model.commuters[:, "2", :]) <= 1e5)
    assert "differently" not in notes(solved(model, gap=1e-8))
