"""Edits that have no price, and the explicit formulation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from scipy.optimize import brentq

import pigou
from tests.problems import (
    benchmark,
    parallel_links,
    random_links,
    random_mixed_problem,
    random_trips,
    seeds,
    simple_paths,
    solved,
)


def two_roads(formulation="path"):
    return pigou.build(parallel_links([(10, 1), (20, 1)], 20), formulation=formulation)


def as_it_stands(model, solver="auto"):
    result = solved(model, solver, 1e-8)
    assert result.summary["certified"] == "optimality"
    assert any("as it stands" in note for note in result.summary["notes"])
    return result


@pytest.mark.parametrize("formulation", ["path", "link", "explicit"])
@pytest.mark.parametrize("solver", ["ipopt", "highs", "paths"])
def test_a_replaced_balance(formulation, solver):
    model = two_roads(formulation)
    model.link_balance[1].deactivate()
    model.with_buses = pyo.Constraint(expr=model.link_flow[1] == model.class_flow[1] + 4)
    result = as_it_stands(model, solver)
    assert model.class_flow[1].value == pytest.approx(13)
    assert result.links["flow"].tolist() == pytest.approx([17, 7])
    assert result.links["time"].tolist() == pytest.approx([27, 27])
    assert result.summary["solver"] == ("ipopt" if solver == "paths" else solver)


def test_one_origins_flow_can_be_limited():
    model = two_roads("link")
    model.own = pyo.Constraint(expr=model.origin_flow["a", 1] <= 12)
    assert as_it_stands(model).links["flow"].tolist() == pytest.approx([12, 8])
    assert model.dual[model.own] == pytest.approx(-6)
    model.other = pyo.Constraint(expr=model.origin_flow["a", 2] <= 7)
    model.loose = pyo.Constraint(expr=model.origin_flow["a", 2] <= 70)
    summary = pigou.solve(model).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["own", "other"])


def test_a_detour_and_an_integer_on_the_path_formulation():
    model = two_roads()
    next(model.detour_flow.values()).fix(1)
    assert as_it_stands(model).links["flow"].tolist() == pytest.approx([19, 1])
    model = two_roads()
    model.buses = pyo.Var(within=pyo.Integers)
    model.full = pyo.Constraint(expr=model.link_flow[1] == 4 * model.buses)
    assert as_it_stands(model).links["flow"].tolist() == pytest.approx([16, 4])


def test_a_complementarity_condition_of_the_users():
    model = two_roads()
    model.one_road = Complementarity(
        expr=complements(model.link_flow[1] >= 0, model.link_flow[2] >= 0)
    )
    assert as_it_stands(model).links["flow"].tolist() == pytest.approx([20, 0], abs=1e-5)


def test_what_no_back_end_takes_is_refused_by_name():
    model = two_roads()
    model.either = Disjunction(expr=[[model.link_flow[1] <= 1], [model.link_flow[2] <= 1]])
    with pytest.raises(pigou.EditError, match=r"'either.*plain constraints"):
        pigou.solve(model)


def test_a_variable_in_a_time_is_chosen_with_the_potential():
    model = pigou.build(parallel_links([(10, 1)], 20))
    model.lanes = pyo.Var(bounds=(1, 9), initialize=1)
    model.link_time[1] = 10 + model.link_flow[1] / model.lanes
    model.potential.expr += 8 * model.lanes
    assert as_it_stands(model).links["time"][0] == pytest.approx(14)
    assert model.lanes.value == pytest.approx(5)


def test_paths_grow_under_a_replaced_balance():
    problem = benchmark("SiouxFalls")
    model = pigou.build(problem)
    model.link_balance[28].deactivate()
    model.with_buses = pyo.Constraint(expr=model.link_flow[28] == model.class_flow[28] + 9000)
    result = as_it_stands(model)
    preload = {
        "network.links": problem.network.columns.assign(preload=9000 * (np.arange(76) == 27))
    }
    assert result.links["flow"].tolist() == pytest.approx(
        solved(pigou.vary(problem, preload)).links["flow"], rel=1e-4
    )
    assert result.summary["cheaper_path_outside"] is False


def test_paths_grow_until_a_cap_can_be_met():
    priced, restated = (pigou.build(benchmark("SiouxFalls")) for _ in range(2))
    restated.link_balance[1].deactivate()
    restated.again = pyo.Constraint(expr=restated.link_flow[1] == restated.class_flow[1])
    for model in (priced, restated):
        model.cap = pyo.Constraint(expr=model.link_flow[16] <= 2000)
    assert as_it_stands(restated).summary["objective"] == pytest.approx(
        solved(priced).summary["objective"]
    )


def test_too_few_paths_prove_nothing():
    model = pigou.build(benchmark("SiouxFalls"))
    for flow in model.detour_flow.values():
        flow.setub(0)
    model.closed = pyo.Constraint(expr=model.link_flow[28] <= 0)
    summary = pigou.solve(model, "ipopt").summary
    assert summary["status"] == "not_converged"
    assert "does not hold every path" in summary["message"]


def test_entropy_on_stated_paths_gives_logit():
    problem = parallel_links([(2, 1), (1.5, 2), (1, 9)], 4)
    model = pigou.build(problem, formulation="explicit", paths={("a", "b"): [[1], [2]]})
    model.potential.expr += 2 * sum(flow * (pyo.log(flow) - 1) for flow in model.path_flow.values())
    result = as_it_stands(model)
    first = brentq(lambda x: 2 * np.log(x / (4 - x)) + 2 + x - 1.5 - 2 * (4 - x), 1e-9, 4 - 1e-9)
    assert result.links["flow"].tolist() == pytest.approx([first, 4 - first, 0])
    assert result.summary["cheaper_path_outside"] is True
    assert [model.path_links[path] for path in model.paths] == [(1,), (2,)]
    assert pyo.value(model.path_time["a", "b", 0]) == pytest.approx(2 + first)


@settings(max_examples=4)
@given(seeds)
def test_every_path_gives_the_equilibrium(seed):
    problem = random_mixed_problem(seed)
    result = solved(pigou.build(problem, formulation="explicit"), gap=1e-8)
    assert result.links["flow"].tolist() == pytest.approx(
        solved(problem, "paths").links["flow"], abs=0.5
    )
    assert result.summary["cheaper_path_outside"] is False


@pytest.mark.parametrize("name", ["express-lane", "braess"])
def test_an_unedited_explicit_model_is_certified_as_an_equilibrium(name):
    curve = {
        "pricing": {"scheme": "attribute", "attribute": "length", "function": [[0, 0], [9, 3]]}
    }
    problem = pigou.example(name, overrides=curve if name == "braess" else {})
    result = solved(pigou.build(problem, formulation="explicit"), gap=1e-8)
    assert result.summary["certified"] == "equilibrium"
    assert result.summary["revenue"] == pytest.approx(
        solved(problem, "paths", 1e-12).summary["revenue"], rel=1e-4
    )


@settings(max_examples=10)
@given(seeds)
def test_the_rules_match_brute_force(seed):
    random = np.random.default_rng(seed)
    links = random_links(random).assign(delay="bpr", toll=0)
    problem = pigou.load(links, random_trips(random, pairs=3))
    for rule in ({"cheapest": 3}, {"detour": 0.4}, {"cheapest": 2, "detour": 0.2}):
        model = pigou.build(problem, formulation="explicit", paths=rule)
        for market in model.markets:
            times = sorted(
                links["free_flow_time"].iloc[list(path)].sum()
                for path in simple_paths(links, *market)
            )
            wanted = [time for time in times if time <= (1 + rule.get("detour", 1e9)) * times[0]]
            held = [path for path in model.paths if path[:2] == market]
            found = [
                sum(model.free_flow_time[link].value for link in model.path_links[path])
                for path in held
            ]
            assert found == pytest.approx(wanted[: rule.get("cheapest")])


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ({("a", "b"): [[7]]}, "7, which is not a link"),
        ({("a", "b"): [[1, 2]]}, "does not lead"),
        ({("a", "b"): [1, 2]}, "not a list of link ids"),
        ({("a", "b"): []}, "no path that is open to OD pair a to b"),
        ({("a", "b"): [[1]], ("b", "a"): [[1]]}, "no trips have this OD pair"),
        ({"shortest": 3}, "no rule 'shortest'"),
        ({"cheapest": 0}, "whole number above 0"),
        ([[1], [2]], "must map OD pairs"),
    ],
)
def test_bad_paths_are_named(paths, expected):
    with pytest.raises(pigou.InputError, match=expected):
        pigou.build(parallel_links([(10, 1), (20, 1)], 20), formulation="explicit", paths=paths)


def test_too_many_paths_ask_for_a_rule():
    with pytest.raises(pigou.InputError, match="too many paths.*cheapest"):
        pigou.build(benchmark("SiouxFalls"), formulation="explicit")
