"""Logit route choice."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import expit

import pigou
from pigou.results.network.certificate import certify
from tests.problems import (
    DISTRIBUTIONS,
    MARGINAL,
    benchmark,
    parallel_links,
    random_links,
    random_mixed_problem,
    random_trips,
    seeds,
    simple_paths,
    solved,
)
from tests.solvers.logit.roads import LINKS, TOLLED, TRIPS, check_logit, logit, motorway, transit


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize(
    ("path_size", "pricing", "time", "revenue"),
    [(0, {}, 89730.20526, 0), (1, TOLLED, 95675.068296, 6528.00694)],
)
def test_the_reference_values(solver, path_size, pricing, time, revenue):
    model = pigou.build(motorway(pricing, route_choice=logit(path_size=path_size)))
    result = solved(model, solver, gap=1e-9)
    assert result.summary["total_travel_time"] == pytest.approx(time)
    assert result.summary["revenue"] == pytest.approx(revenue)
    assert result.summary["objective"] == pytest.approx(pyo.value(model.potential))
    check_logit(result)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_a_toll_road_shares_its_market_and_a_bias_counts_as_time(solver):
    roads = [{"delay": "polynomial", "free_flow_time": 10, "a1": 0.01, "toll": 2}, (15, 0.02)]
    car = {"value_of_time": 30, "route_choice": logit(toll_bias=3)}
    result = solved(parallel_links(roads, 1000, car), solver, gap=1e-9)
    paying = brentq(lambda x: x - 1000 * expit(0.2 * (35 - 0.02 * x - 17 - 0.01 * x)), 0, 1000)
    assert result.links["flow"][0] == pytest.approx(paying)
    logsum = -5 * np.logaddexp(-0.2 * (17 + 0.01 * paying), -0.2 * (35 - 0.02 * paying))
    assert result.od["cost"][0] == pytest.approx(logsum)
    assert result.summary["welfare"] == pytest.approx(2 * paying - 1000 * logsum / 2)


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.0, 0.3, 1.0, 100.0]), st.sampled_from([0, 4]))
def test_the_sets_hold_every_loop_free_path_within_the_detour(seed, detour, bias):
    random = np.random.default_rng(seed)
    links, routes = random_links(random), logit(max_detour=detour, toll_bias=bias, path_size=0.7)
    car = {"demand": random_trips(random), "value_of_time": 15, "route_choice": routes}
    result = solved(pigou.load({"network": {"links": links}, "classes": [car]}), "paths")
    check_logit(result)
    toll, ids = links["toll"].to_numpy(), links["link_id"].to_numpy()
    for (origin, end), held in result.paths.groupby(["origin", "destination"])["links"]:
        every = [list(path) for path in simple_paths(links, origin, end)]
        assert held.is_unique
        assert set(held) <= {tuple(ids[path]) for path in every}
        for time in (
            result.links["time"],
            result.problem.link_time(0 * result.flows.class_flow)[0],
        ):
            cost = np.asarray(time) + 4 * toll
            costs = np.array([cost[path].sum() + bias * toll[path].any() for path in every])
            within = costs <= (1 + detour) * costs.min()
            assert {tuple(ids[every[at]]) for at in np.flatnonzero(within)} <= set(held)


@settings(max_examples=15)
@given(seeds, st.integers(1, 12))
def test_without_congestion_a_set_is_the_cheapest_few(seed, most):
    random = np.random.default_rng(seed)
    links = random_links(random, 8).assign(delay="bpr", b=0.0, toll=0.0)
    links["free_flow_time"] = links["free_flow_time"].round(random.choice([-1, 0, 5]))  # with ties
    car = {"demand": random_trips(random, 8), "route_choice": logit(max_paths=most, max_detour=2)}
    paths = solved(pigou.load({"network": {"links": links}, "classes": [car]}), "paths").paths
    for (origin, end), held in paths.groupby(["origin", "destination"]):
        time = links["free_flow_time"].to_numpy()
        costs = sorted(time[list(path)].sum() for path in simple_paths(links, origin, end))
        wanted = [cost for cost in costs if cost <= 3 * costs[0] + 1e-9][:most]
        assert sorted(held["cost"]) == pytest.approx(wanted)
        assert held["links"].is_unique


@pytest.mark.parametrize("scale", [1e5, 1e9, 1e30])
@pytest.mark.parametrize("most", [1, 100])
def test_a_large_scale_gives_the_user_equilibrium(scale, most):
    wanted = solved(motorway(TOLLED), "paths")
    result = solved(motorway(TOLLED, route_choice=logit(scale, max_paths=most)), gap=1e-8)
    tolerance = max(100 / scale, 1e-6)
    assert result.links["time"].tolist() == pytest.approx(wanted.links["time"], rel=tolerance)
    assert result.summary["welfare"] == pytest.approx(wanted.summary["welfare"], rel=tolerance)


@pytest.mark.parametrize("scale", [600, 6e3, 1e5])
def test_a_city_settles_at_scales_that_stall_the_sweeps(scale):
    problem = pigou.vary(
        benchmark("SiouxFalls"), {"classes.car.route_choice": logit(scale, max_paths=10)}
    )
    result = solved(problem, "paths", gap=1e-8, max_iterations=30)
    assert result.summary["total_travel_time"] == pytest.approx(7480225, rel=10 / scale)


def test_a_tiny_scale_splits_the_trips_evenly():
    paths = solved(motorway(route_choice=logit(1e-12))).paths
    mean = paths.groupby(["origin", "destination"])["flow"].transform("mean")
    assert paths["flow"].tolist() == pytest.approx(mean)


def test_the_sets_of_a_city_depend_on_neither_threads_nor_start_and_hold_the_cheapest_path():
    plain = benchmark("SiouxFalls")
    problem = pigou.vary(plain, {"classes.car.route_choice": logit(30, max_paths=4, path_size=1)})
    one = solved(problem, "paths", gap=1e-9, threads=1)
    check_logit(one)
    assert one.paths.equals(solved(problem, "paths", gap=1e-9, threads=2).paths)
    held = one.paths.groupby(["origin", "destination"])["cost"]
    times = one.links[["link_id", "from_node", "to_node"]].assign(
        free_flow_time=one.links["time"], capacity=1.0, b=0.0
    )
    least = solved(pigou.vary(plain, {"network.links": times}), "paths").od["cost"]
    assert held.min().tolist() == pytest.approx(least)
    assert held.size().mean() < 4.2


def test_the_certificate_measures_the_distance_from_the_shares_and_misses_no_cheaper_path():
    problem = parallel_links([(10, 0), (12, 0), (14, 0)], 100, {"route_choice": logit()})
    paths = solved(problem).flows.paths

    def gap(paths):
        trips = problem.demand.potential
        return certify(problem, pigou.Flows(paths.class_flow(problem, trips), trips, paths)).gap

    assert gap(paths._replace(share=paths.share + np.array([0.01, -0.01, 0]))) == pytest.approx(
        0.02
    )
    others = paths.from_routes([[(1,), (2,)]], expit([0.4, -0.4]))
    assert gap(others) == pytest.approx(2 / 12)


@settings(max_examples=6)
@given(seeds)
def test_the_engine_and_ipopt_agree_among_other_classes_periods_and_prices(seed):
    routes = logit(np.random.default_rng(seed).choice([3, 30]), path_size=1, max_paths=4)
    problem = pigou.vary(random_mixed_problem(seed), {"classes.car.route_choice": routes})
    one, two = (solved(problem, solver, gap=1e-8) for solver in ("paths", "ipopt"))
    check_logit(one)
    if problem.toll_program == "convex":
        assert one.links["flow"].tolist() == pytest.approx(two.links["flow"], rel=1e-4, abs=1e-3)
        assert one.summary["welfare"] == pytest.approx(two.summary["welfare"], rel=1e-5)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_modes_are_chosen_by_the_logsum_of_routes(solver):
    problem = motorway(TOLLED, route_choice=logit(path_size=1), elasticity=transit())
    result = solved(problem, solver, gap=1e-9)
    check_logit(result)
    od = result.od
    share = expit(0.1 * (od["other_cost"] - od["cost"]))
    assert od["trips"].tolist() == pytest.approx(od["demand"] * share)
    assert result.summary["consumer_surplus"] == pytest.approx(-od["demand"] @ od["logsum"] / 3)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_a_logit_class_shares_the_road_with_a_distributed_value_of_time(solver):
    classes = [
        {"name": "car", "value_of_time": 20, "route_choice": logit()},
        {"name": "van", "value_of_time": DISTRIBUTIONS["uniform"]},
    ]
    classes = [each | {"demand": TRIPS, "demand_factor": 0.5} for each in classes]
    check_logit(solved(motorway(TOLLED | {"classes": classes}), solver, gap=1e-8))


def test_marginal_tolls_give_the_most_welfare():
    best = solved(motorway(MARGINAL, route_choice=logit(path_size=1)))
    for factor in (1, 0.9, 1.1):
        tolls = best.tolls.assign(toll=best.tolls["toll"] * factor)
        fixed = {"pricing": {"scheme": "fixed", "tolls": tolls}}
        welfare = solved(motorway(fixed, route_choice=logit(path_size=1))).summary["welfare"]
        loss = best.summary["welfare"] - welfare
        assert loss == pytest.approx(0, abs=1e-4) if factor == 1 else loss > 0.1


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize("most", [1, 100])
def test_a_cap_is_priced_as_the_toll_that_meets_it(solver, most):
    problem = motorway(route_choice=logit(max_paths=most))
    model = pigou.build(problem)
    model.cap = pyo.Constraint(expr=model.link_flow[2] <= 1800)
    result = solved(model, solver, gap=1e-8)
    assert result.summary["certified"] == "equilibrium"
    assert result.links["flow"][1] == pytest.approx(1800)
    del model.cap
    model.toll[2] = result.links["shadow_price_money"][1]
    assert solved(model, solver, gap=1e-8).links["flow"][1] == pytest.approx(1800, rel=1e-5)


def test_a_model_gains_the_paths_that_an_edit_calls_for():
    model = pigou.build(motorway(route_choice=logit(max_paths=1, path_size=1, toll_bias=2)))
    before = len(model.path_flow)
    model.toll[2] = model.toll[1] = 5
    result = solved(model, "ipopt", gap=1e-8)
    check_logit(result)
    assert len(model.path_flow) == len(result.paths) > before
    assert pyo.value(model.potential) == pytest.approx(result.summary["objective"])
    by_ipopt = [model.dual[row] for row in model.path_balance.values()]
    solved(model, "paths")
    assert [model.dual[row] for row in model.path_balance.values()] == pytest.approx(by_ipopt)
    model.path_size[11, 14, 0] = 0.123
    with pytest.raises(pigou.EditError, match="rewrite 'choice_cost'"):
        pigou.solve(model)


def test_a_floor_that_pays_drivers_and_an_impossible_cap():
    for solver in ("paths", "ipopt"):
        model = pigou.build(motorway(route_choice=logit(max_paths=2)))
        model.floor = pyo.Constraint(expr=model.link_flow[10] >= 1500)
        assert solved(model, solver, gap=1e-8).links["flow"][9] == pytest.approx(1500)
        model.cap = pyo.Constraint(expr=model.link_flow[2] + model.link_flow[5] <= 100)
        assert pigou.solve(model, solver).summary["conflicts"] == ["cap"]


def test_an_edit_in_path_flows_is_solved_as_it_stands():
    model = pigou.build(parallel_links([(10, 0), (12, 0), (14, 0)], 100, {"route_choice": logit()}))
    model.few = pyo.Constraint(expr=model.path_flow["a", "b", 0] <= 10)
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.links["flow"].tolist() == pytest.approx([10, *90 * expit([0.4, -0.4])])


def test_stated_paths_are_the_whole_set():
    problem = parallel_links([(10, 0), (12, 0), (14, 0)], 100, {"route_choice": logit()})
    model = pigou.build(problem, formulation="explicit", paths={("a", "b"): [[1], [3]]})
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "equilibrium"
    assert result.links["flow"].tolist() == pytest.approx(100 * expit([0.8, -np.inf, -0.8]))


def test_a_skim_has_the_logsum_of_pairs_without_trips():
    free = {"network.links": LINKS.assign(b=0.0)}
    whole = solved(motorway(free, route_choice=logit(path_size=1)))
    part = solved(motorway(free, route_choice=logit(path_size=1), demand=TRIPS.iloc[[0, 3]]))
    for name in ("cost", "distance"):
        pd.testing.assert_frame_equal(whole.skim(name), part.skim(name))
    assert part.skim().loc[11, 13] == pytest.approx(whole.od["cost"][0])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"classes.car.route_choice.scale": 0}, "route_choice.scale"),
        ({"classes.car.route_choice.max_paths": 0}, "route_choice.max_paths"),
        ({"classes.car.route_choice.toll_bias": -1}, "route_choice.toll_bias"),
        ({"classes.car.route_choice.detour": 1}, "max_detour"),
        ({"network.links": LINKS.drop(columns="length")}, "need the links' 'length'"),
        ({"classes.car.value_of_time": DISTRIBUTIONS["uniform"]}, "single 'value_of_time'"),
        ({"pricing": {"scheme": "attribute", "attribute": "length"}}, "scheme 'attribute'"),
        ({"pricing.scheme": "min_revenue"}, "scheme 'min_revenue'"),
    ],
)
def test_bad_input_is_named(changes, fault):
    with pytest.raises(pigou.InputError, match=fault):
        motorway(changes, route_choice=logit(path_size=1))


@pytest.mark.parametrize("solver", ["msa", "frank-wolfe", "fukushima"])
def test_solvers_without_logit_refuse(solver):
    with pytest.raises(pigou.SolverError, match="would ignore 'route_choice'"):
        pigou.solve(motorway(route_choice=logit()), solver)
