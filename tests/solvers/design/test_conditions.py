"""The equilibrium as complementarity conditions, under a goal of the user's."""

import gc
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar

import pigou
from tests.problems import benchmark, parallel_links, random_mixed_problem, solved

ROADS = [{"free_flow_time": 10, "capacity": 1000}, {"free_flow_time": 15, "capacity": 2000}]


def conditions(problem, **how):
    return pigou.build(problem, formulation="conditions", **how)


def bpr(free, capacity, flow):
    return free * (1 + 0.15 * (flow / capacity) ** 4)


def widen(model, added):
    for link, more in added.items():
        flow, capacity = model.link_flow[link], model.capacity[link] + more
        model.link_time[link] = bpr(model.free_flow_time[link], capacity, flow)


def test_widening_a_road_matches_a_search_on_closed_forms():
    def total_time(added):
        first = brentq(lambda x: bpr(10, 1000 + added, x) - bpr(15, 2000, 5000 - x), 0, 5000)
        return 5000 * bpr(15, 2000, 5000 - first)

    best = minimize_scalar(lambda y: total_time(y) + 30 * y, bounds=(0, 2000), method="bounded")
    model = conditions(parallel_links(ROADS, 5000))
    model.added = pyo.Var(bounds=(0, 2000))
    widen(model, {1: model.added})
    model.goal.expr = model.total_travel_time + 30 * model.added
    summary = solved(model, gap=1e-8).summary
    assert (summary["certified"], summary["objective"]) == ("optimality", pytest.approx(best.fun))
    assert summary["total_travel_time"] == pytest.approx(total_time(model.added.value))
    gc.collect()
    assert solved(model.clone(), gap=1e-8).summary["objective"] == pytest.approx(best.fun)


@pytest.mark.parametrize(("seed", "form"), list(product(range(2), ["variable", "excess"])))
def test_without_decisions_it_is_the_equilibrium(seed, form):
    """With classes, periods, elastic demand and marginal tolls. The model's own rows must hold."""
    problem = random_mixed_problem(seed + 3 * (form == "excess"))
    model, plain = conditions(problem, demand_form=form), solved(problem, "paths", 1e-12)
    for row in model.component_data_objects(pyo.Constraint):
        assert pyo.value(row.body) == pytest.approx(row.ub, abs=1e-6), row.name
    for name in ("total_travel_time", "revenue", "welfare"):
        assert pyo.value(model.component(name)) == pytest.approx(plain.summary[name], rel=1e-3)
    assert solved(model, gap=1e-8).links["time"].to_numpy() == pytest.approx(plain.links["time"])


def test_a_toll_of_ones_own_is_chosen_as_by_second_best():
    model = conditions(pigou.example("nine-node"))
    model.charge = pyo.Var([11, 12], bounds=(0, 5))
    for link, charge in model.charge.items():
        model.link_toll[link] = charge
    result = solved(model, gap=1e-8)
    assert result.summary["total_travel_time"] == pytest.approx(2451.043, abs=5e-4)
    assert result.tolls["toll"].tolist() == pytest.approx([1.15, 1.15], abs=5e-3)


def test_a_toll_may_depend_on_flow_or_be_a_subsidy():
    """Times are 1 + x and 2, and the optimum has half on each."""
    for link, toll, expected in (
        (1, lambda m: m.rate * m.link_flow[1], 1),
        (2, lambda m: m.rate, -0.5),
    ):
        model = conditions(parallel_links([(1, 1), (2, 0)]))
        model.rate = pyo.Var(initialize=-0.1 if link == 2 else 0.1)
        model.link_toll[link] = toll(model)
        assert solved(model, gap=1e-8).links["flow"].tolist() == pytest.approx([0.5, 0.5], abs=1e-5)
        assert model.rate.value == pytest.approx(expected, abs=1e-5)


def test_marginal_tolls_follow_the_decision():
    """At the optimum, total time is 2 - (1 + y) / 4."""
    model = conditions(parallel_links([(1, 1), (2, 0)], pricing={"scheme": "marginal"}))
    model.y = pyo.Var(bounds=(0, 0.8))
    model.link_time[1] = 1 + model.link_flow[1] / (1 + model.y)
    model.goal.expr = model.total_travel_time + model.y**2
    result = solved(model, gap=1e-8)
    assert (model.y.value, result.links["toll"][0]) == pytest.approx((1 / 8, 0.5), abs=1e-6)


def test_whole_choices_are_the_best_of_all():
    links, problem = [3, 6, 9, 11], pigou.example("nine-node")
    model = conditions(problem)
    model.built = pyo.Var(links, within=pyo.Binary)
    widen(model, {link: 15 * model.built[link] for link in links})
    model.budget = pyo.Constraint(expr=sum(model.built.values()) <= 2)

    def total_time(built):
        table = problem.network.columns.copy()
        table.iloc[np.subtract(links, 1), table.columns.get_loc("capacity")] += 15 * np.array(built)
        return solved(pigou.vary(problem, {"network.links": table}), "paths").summary[
            "total_travel_time"
        ]

    best = min(total_time(each) for each in product([0, 1], repeat=4) if sum(each) <= 2)
    assert solved(model, gap=1e-8).summary["objective"] == pytest.approx(best)
    model.built[3].domain = pyo.NonNegativeIntegers
    with pytest.raises(pigou.EditError, match="too many combinations"):
        pigou.solve(model)


def test_a_pole_moves_with_the_decision():
    model = conditions(parallel_links(ROADS, 2500))
    model.added = pyo.Var(bounds=(0, 1000))
    flow = model.link_flow[1]
    model.link_time[1] = 10 * (1 + 0.25 * flow / (1000 + model.added - flow))
    assert solved(model, gap=1e-8).links["flow"][0] > 1300


def test_a_budget_that_cannot_be_kept_is_named():
    model = conditions(parallel_links(ROADS, 5000))
    model.added = pyo.Var([1, 2], bounds=(100, 2000))
    widen(model, model.added)
    model.loose = pyo.Constraint(expr=model.link_flow[1] <= 6000)
    model.budget = pyo.Constraint(expr=sum(model.added.values()) <= 150)
    summary = pigou.solve(model).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["budget"])


def test_without_its_conditions_the_model_is_solved_as_it_stands():
    model = conditions(parallel_links([(1, 1), (2, 0)]))
    model.cheapest["a", 2].deactivate()
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.links["flow"].tolist() == pytest.approx([0.5, 0.5], abs=1e-6)
    assert not model.cheapest["a", 2].active


def test_what_the_conditions_cannot_state_is_refused():
    with pytest.raises(pigou.InputError, match="not 'conditions'"):
        conditions(pigou.example("express-lane"))
    with pytest.raises(pigou.SolverError, match="paths does not apply"):
        pigou.solve(conditions(pigou.example("braess")), "paths")


def test_a_benefit_that_the_model_cannot_integrate_is_not_converged():
    elastic = {"elasticity": {"form": "linear", "gamma": 0.5}}
    model = conditions(parallel_links([(1, 1)], 2, elastic))
    model.inverse_demand["a", "b"] = 3 / model.trips["a", "b"]
    assert solved(model, gap=1e-8).links["flow"][0] == pytest.approx((13**0.5 - 1) / 2)
    model.charge = pyo.Var(bounds=(0, 5))
    model.link_toll[1], model.goal.expr = model.charge, -model.welfare
    assert "too steep" in pigou.solve(model).summary["message"]


def test_ten_links_of_sioux_falls_under_a_budget():
    links = [16, 17, 19, 20, 25, 26, 29, 39, 48, 74]
    model = conditions(benchmark("SiouxFalls"))
    model.added = pyo.Var(links, bounds=(0, 25_000))
    widen(model, model.added)
    model.budget = pyo.Constraint(expr=sum(model.added.values()) <= 20_000)
    best = solved(model, gap=1e-8).summary["total_travel_time"]

    def total_time(added):
        plain = pigou.build(benchmark("SiouxFalls"))
        widen(plain, dict(zip(links, added, strict=True)))
        return solved(plain, "paths").summary["total_travel_time"]

    assert best == pytest.approx(total_time(each.value for each in model.added.values()))
    assert best < 0.99 * total_time([2000] * 10)
