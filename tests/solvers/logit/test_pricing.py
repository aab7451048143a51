"""Logit choice under prices that are found, and among turns, facilities and areas."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq, minimize_scalar

import pigou
from pigou.solvers.design.search.landscape import true_aim
from pigou.solvers.design.search.sensitivity import aim_and_gradient
from tests.problems import parallel_links, seeds, simple_paths, solved
from tests.solvers.logit.roads import LINKS, TRIPS, check_logit, logit, motorway, transit
from tests.virtual.oracle import random_scenario

CHOICES = {
    "route": {"route_choice": logit(path_size=1)},
    "mode": {"elasticity": transit()},
    "both": {"route_choice": logit(path_size=1), "elasticity": transit()},
}


def under_toll(toll, choices):
    fixed = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": 2, "toll": float(toll)}]}}
    return solved(motorway(fixed, **choices), "paths")


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize("choices", CHOICES.values(), ids=CHOICES)
def test_a_target_has_the_toll_that_root_finding_gives(solver, choices):
    target = {"pricing": {"scheme": "target", "links": [2], "min_speed": 95}}
    result = solved(motorway(target, **choices), solver, gap=1e-8)
    toll = brentq(lambda toll: under_toll(toll, choices).links["speed"][1] - 95, 0, 40, xtol=1e-7)
    assert result.links["toll"][1] == pytest.approx(toll, rel=1e-5)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_a_market_for_credits_clears(solver):
    credits = {"pricing": {"scheme": "credits", "links": [2], "per_km": 1, "credits": 13100}}
    result = solved(motorway(credits, **CHOICES["both"]), solver, gap=1e-8)
    assert result.links["flow"][1] == pytest.approx(1000)
    assert under_toll(result.links["toll"][1], CHOICES["both"]).links["flow"][1] == pytest.approx(
        1000
    )


def test_a_bias_is_refused_where_no_price_may_fit():
    target = {"pricing": {"scheme": "target", "links": [2], "min_speed": 95}}
    with pytest.raises(pigou.InputError, match="toll_bias.*'target'"):
        motorway(target, route_choice=logit(toll_bias=1))


def test_rules_that_cost_nothing_change_nothing():
    idle = {
        "network.turns": [{"from_link": 1, "to_link": 10, "penalty": 0.0}],
        "pricing": {
            "scheme": "fixed",
            "area": {"nodes": [2, 3], "charge": 0.0},
            "facilities": [{"name": "motorway", "links": [1, 2, 3], "per_km": 0.0}],
        },
    }
    routes = logit(path_size=1, toll_bias=5)
    plain, ruled = (solved(motorway(each, route_choice=routes)) for each in (None, idle))
    assert sorted(ruled.paths["links"]) == sorted(plain.paths["links"])
    assert ruled.summary["welfare"] == pytest.approx(plain.summary["welfare"])


def test_a_ban_removes_its_paths_and_an_area_draws_the_bias():
    rules = {
        "network.turns": [{"from_link": 1, "to_link": 10, "penalty": "banned"}],
        "pricing": {"scheme": "fixed", "area": {"nodes": [2, 3], "charge": 1.0}},
    }
    result = solved(motorway(rules, route_choice=logit(path_size=1, toll_bias=5)))
    check_logit(result)
    every = {tuple(1 + link for link in path) for path in simple_paths(LINKS, 11, 14)}
    held = result.paths.query("origin == 11 and destination == 14")
    assert set(held["links"]) == {path for path in every if path[1:3] != (1, 10)}
    assert set(held["toll"]) == {0, 1}


def test_a_trip_that_must_loop_still_has_a_choice():
    ends = ["ab", "ab", "bc", "bd", "de", "eb"]
    links = pd.DataFrame(map(list, ends), columns=["from_node", "to_node"])
    links = links.assign(free_flow_time=1.0, capacity=100.0)
    turns = [{"from_link": each, "to_link": 3, "penalty": "banned"} for each in (1, 2)]
    car = {"demand": [{"origin": "a", "destination": "c", "demand": 10}], "route_choice": logit()}
    paths = solved(
        pigou.load({"network": {"links": links, "turns": turns}, "classes": [car]})
    ).paths
    assert sorted(paths["links"]) == [(1, 4, 5, 6, 3), (2, 4, 5, 6, 3)]
    assert paths["flow"].tolist() == pytest.approx([5, 5])


@settings(max_examples=12)
@given(seeds)
def test_logit_holds_among_any_rules(seed):
    scenario = random_scenario(seed)
    scenario["classes"][0]["route_choice"] = logit(path_size=1, max_paths=5, toll_bias=seed % 2)
    try:
        problem = pigou.load(scenario)
    except pigou.InputError:  # the rules may leave no pair a path
        return
    result = solved(problem, "paths", gap=1e-9)
    check_logit(result)
    assert not result.paths.duplicated(["origin", "destination", "period", "class", "links"]).any()


SECOND_BEST = {"scheme": "second_best", "links": [2]}


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize("objective", ["welfare", "revenue"])
@pytest.mark.parametrize("choices", CHOICES.values(), ids=CHOICES)
def test_the_second_best_toll_is_the_one_that_a_line_search_finds(solver, objective, choices):
    problem = motorway(
        {"pricing": SECOND_BEST | {"objective": objective, "max_toll": 8}}, **choices
    )
    result = solved(problem, solver, gap=1e-8)
    best = minimize_scalar(
        lambda toll: -under_toll(toll, choices).summary[objective], bounds=(0, 8)
    )
    assert result.summary[objective] == pytest.approx(-best.fun, rel=1e-6)
    assert result.links["toll"][1] == pytest.approx(best.x, abs=0.02)


@pytest.mark.parametrize("objective", ["welfare", "revenue"])
def test_the_slopes_of_a_design_are_those_of_differences(objective):
    classes = [
        {"name": "car", "value_of_time": 20, **CHOICES["both"]},
        {"name": "van", "value_of_time": 35, "pce": 1.5, "route_choice": logit(30)},
        {"name": "truck", "value_of_time": 50, "pce": 2},
    ]
    classes = [each | {"demand": TRIPS, "demand_factor": 0.3} for each in classes]
    pricing = SECOND_BEST | {"links": [2, 5, 3], "objective": objective}
    problem, amounts = motorway({"classes": classes, "pricing": pricing}), np.array([3, 0.5, 1])

    def at(amounts):
        return amounts, solved(problem.charging(amounts), "paths", gap=1e-13).flows

    aim, slopes = aim_and_gradient(problem, *at(amounts))
    assert aim == pytest.approx(true_aim(problem, *at(amounts)))
    for step, slope in zip(1e-4 * np.eye(3), slopes, strict=True):
        ahead, behind = (true_aim(problem, *at(amounts + way * step)) for way in (1, -1))
        assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_a_design_finds_the_way_round_its_toll_and_measures_its_gain_on_one_set(solver):
    roads, car = (
        [(10, 0.001), (25, 0.001)],
        {"value_of_time": 60, "route_choice": logit(60, max_detour=0)},
    )
    pricing = {"scheme": "second_best", "links": [1], "objective": "revenue"}
    result = solved(parallel_links(roads, 1000, car, pricing=pricing), solver, gap=1e-8)
    car["route_choice"]["max_detour"] = 10
    whole = solved(parallel_links(roads, 1000, car, pricing=pricing), gap=1e-8)
    for name in ("revenue", "welfare_gain"):
        assert result.summary[name] == pytest.approx(whole.summary[name], rel=1e-4, abs=0.5)
    assert 10 < result.links["toll"][0] < 15


def test_the_model_of_a_design_takes_edits_and_other_classes_but_no_bias():
    classes = [{"name": "car", **CHOICES["both"]}, {"name": "van"}]
    classes = [
        each | {"demand": TRIPS, "demand_factor": 0.6, "value_of_time": 20} for each in classes
    ]
    problem = motorway({"classes": classes, "pricing": SECOND_BEST})
    model = pigou.build(problem)
    free = solved(model, "ipopt", gap=1e-8)
    assert pyo.value(model.welfare) == pytest.approx(free.summary["welfare"])
    assert free.summary["welfare"] == pytest.approx(solved(problem, gap=1e-8).summary["welfare"])
    model.cap = pyo.Constraint(expr=model.link_flow[2] <= free.links["flow"][1] - 200)
    assert solved(model, gap=1e-8).links["flow"][1] == pytest.approx(free.links["flow"][1] - 200)
    biased = pigou.vary(problem, {"classes.car.route_choice.toll_bias": 1})
    check_logit(solved(biased, gap=1e-8))
    with pytest.raises(pigou.SolverError, match="toll_bias"):
        pigou.build(biased)
