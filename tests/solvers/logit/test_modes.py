"""Logit choice between the car and another mode."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from scipy.optimize import minimize_scalar
from scipy.special import expit, logsumexp

import pigou
from tests.problems import (
    DISTRIBUTIONS,
    MARGINAL,
    parallel_links,
    random_mixed_problem,
    seeds,
    solved,
)
from tests.solvers.logit.roads import TOLLED, TRANSIT, TRIPS, motorway, transit

BY_CAR, TIME = 3105.047551, 63270.02323


def other_costs(problem):
    od = solved(problem, "paths").od.set_index(["origin", "destination"])
    return od["other_cost"].dropna().to_dict()


@pytest.mark.parametrize(
    ("solver", "form"),
    [
        ("paths", {}),
        ("ipopt", {}),
        ("ipopt", {"demand_form": "excess"}),
        ("ipopt", {"formulation": "link"}),
        ("ipopt", {"formulation": "explicit"}),
        ("ipopt", {"formulation": "conditions"}),
    ],
)
def test_every_model_has_the_reference_split(solver, form):
    model = pigou.build(motorway(elasticity=transit()), **form)
    assert model.pigou.baseline.changes(model) == {}
    summary = solved(model, solver, gap=1e-8).summary
    assert summary["total_demand"] == pytest.approx(BY_CAR)
    assert summary["other_mode_demand"] == pytest.approx(TRIPS["demand"].sum() - BY_CAR)
    assert summary["total_travel_time"] == pytest.approx(TIME)
    if form.get("formulation") == "conditions":
        assert pyo.value(model.welfare) == pytest.approx(summary["welfare"])
    else:
        assert pyo.value(model.potential) == pytest.approx(summary["objective"])


@pytest.mark.parametrize("solver", ["highs", "frank-wolfe", "fukushima"])
def test_the_other_solvers_come_close(solver):
    result = solved(motorway(elasticity=transit()), solver, gap=1e-4)
    assert result.summary["total_demand"] == pytest.approx(BY_CAR, rel=1e-3)


def test_welfare_is_the_logsum_and_a_pair_without_a_cost_drives():
    result = solved(motorway(TOLLED, elasticity=transit(cost=TRANSIT[:3])), "paths")
    od = result.od
    utility = -0.1 * od[["cost", "other_cost"]].fillna(np.inf).to_numpy()
    assert od["trips"].tolist() == pytest.approx(od["demand"] * expit(utility @ [1, -1]))
    assert od["logsum"].tolist() == pytest.approx(-10 * logsumexp(utility, axis=1))
    assert (od["trips"] + od["other_trips"]).tolist() == pytest.approx(od["demand"])
    assert result.summary["consumer_surplus"] == pytest.approx(-od["demand"] @ od["logsum"] / 3)
    assert result.totals["other_trips"].sum() == pytest.approx(od["other_trips"].sum())
    assert any("no cost for 1 OD pair(s), whose 462 trips" in n for n in result.summary["notes"])


@pytest.mark.parametrize("solver", ["paths", "auto"])
@pytest.mark.parametrize(
    ("scale", "cost", "trips"),
    [(1e-6, 30, 500), (1e6, 30, 400), (1e12, 30, 400), (1e6, 90, 1000), (1e6, 5, 0), (6, 1e5, 1e3)],
)
def test_extreme_scales_reach_their_limits(solver, scale, cost, trips):
    other = transit(scale, [{"origin": "a", "destination": "b", "cost": cost}])
    problem = parallel_links([(10, 0.05)], 1000, {"elasticity": other, "value_of_time": 60})
    summary = solved(problem, solver, gap=1e-8).summary
    assert summary["total_demand"] == pytest.approx(trips, abs=1e-3)
    if scale > 1:
        assert summary["welfare"] == pytest.approx(-1000 * min(cost, 60), rel=1e-5)


def test_the_best_toll_on_one_road_is_the_marginal_one():
    other = transit(6, [{"origin": "a", "destination": "b", "cost": 40}])
    problem = parallel_links([(10, 0.05)], 1000, {"elasticity": other, "value_of_time": 60})

    def social_cost(cars):
        variety = -10 * sum(each * np.log(each / 1000) for each in (cars, 1000 - cars))
        return cars * (10 + 0.05 * cars) + 40 * (1000 - cars) - variety

    best = minimize_scalar(social_cost, bounds=(1, 999), options={"xatol": 1e-9})
    for scheme in ("marginal", "second_best", "min_revenue"):
        result = pigou.solve(pigou.vary(problem, {"pricing.scheme": scheme}))
        assert result.summary["status"] == "converged"
        assert result.summary["welfare"] == pytest.approx(-best.fun)
        assert result.links["toll"][0] == pytest.approx(0.05 * best.x, rel=1e-3)


def test_the_nearest_toll_curve_takes_no_bound_of_ours_for_an_edit():
    pricing = {"scheme": "attribute", "attribute": "length"}
    summary = pigou.solve(pigou.example("cordon-transit", overrides={"pricing": pricing})).summary
    assert (summary["status"], summary["exists"]) == ("converged", False)
    assert 0 < summary["gain_share"] < 1


@settings(max_examples=4)
@given(seeds)
def test_the_engine_and_ipopt_agree_among_other_classes_and_periods(seed):
    random = np.random.default_rng(seed)
    costs = pd.DataFrame(random.uniform(5, 40, (6, 6)), range(1, 7), range(1, 7))
    other = transit(random.uniform(1, 20), {"peak": costs, "night": 1.5 * costs})
    problem = pigou.vary(random_mixed_problem(seed), {"classes.car.elasticity": other})
    one, two = (solved(problem, solver, gap=1e-9) for solver in ("paths", "ipopt"))
    if problem.toll_program == "convex":
        assert one.od["trips"].tolist() == pytest.approx(two.od["trips"], rel=1e-5, abs=1e-4)


def test_a_distributed_value_of_time_chooses_by_its_mean_cost():
    tolled = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": 2, "toll": 1}]}}
    problem = motorway(tolled, elasticity=transit(), value_of_time=DISTRIBUTIONS["uniform"])
    od = solved(problem, "paths").od
    share = expit(0.1 * (od["other_cost"] - od["cost"]))
    assert od["trips"].tolist() == pytest.approx(od["demand"] * share)


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_the_model_follows_its_other_cost_and_a_rewritten_curve(solver):
    dearer = transit(cost=TRANSIT.assign(cost=TRANSIT["cost"] + 5))
    wanted = solved(motorway(MARGINAL, elasticity=dearer), "paths").summary
    by_parameter, by_curve = (pigou.build(motorway(MARGINAL, elasticity=transit())) for _ in "12")
    for market in by_curve.logit_markets:
        by_parameter.other_cost[market] = by_parameter.other_cost[market].value + 5
        by_curve.inverse_demand[market] = by_curve.inverse_demand[market].expr + 5
    for model in (by_parameter, by_curve):
        summary = solved(model, solver, gap=1e-9).summary
        for name in ("total_demand", "welfare"):
            assert summary[name] == pytest.approx(wanted[name])


def test_a_cap_moves_drivers_to_the_other_mode():
    results = []
    for solver in ("paths", "ipopt"):
        model = pigou.build(motorway(elasticity=transit()))
        model.cap = pyo.Constraint(expr=model.link_flow[2] + model.link_flow[5] <= 2000)
        results.append(solved(model, solver, gap=1e-8))
    assert results[0].summary["total_demand"] == pytest.approx(2000)
    assert results[0].od["trips"].tolist() == pytest.approx(results[1].od["trips"], rel=1e-5)


def test_costs_come_as_matrices_in_which_zero_and_infinity_mean_no_service(tmp_path):
    h5py = pytest.importorskip("h5py")
    zones, matrix = [11, 12, 13, 14, 99], np.zeros((5, 5))
    matrix[0, 2:], matrix[1, 2] = (27.4, np.inf, 50), 23.6
    with h5py.File(tmp_path / "skims.omx", "w") as file:
        file["data/bus"], file["data/rail"], file["lookup/zone"] = matrix, 2 * matrix, zones
    frame = pd.DataFrame(matrix, zones, zones)
    frame.replace(np.inf, np.nan).to_csv(tmp_path / "square.csv")
    series = TRANSIT.set_index(["origin", "destination"])["cost"].iloc[[1, 3]]
    omx = {"file": tmp_path / "skims.omx", "matrix": "bus"}
    for source in (omx, frame, tmp_path / "square.csv", series):
        problem = motorway({"classes.car.elasticity": transit(cost=source)})
        assert other_costs(problem) == {(11, 13): 27.4, (12, 13): 23.6}


@pytest.mark.parametrize(
    ("elasticity", "fault"),
    [
        ({"form": "logit", "scale": 6}, "takes 'scale' and 'other_cost'"),
        (transit() | {"gamma": 1}, "takes 'scale' and 'other_cost'"),
        ({"form": "exponential", "gamma": 1, "scale": 6}, "belong to the form 'logit'"),
        (transit(0), "greater than 0"),
        (transit(cost=TRIPS), "no column 'cost'"),
        (transit(cost=TRANSIT.assign(cost=-1)), "row 1, column 'cost': -1 is negative"),
        (transit(cost=TRANSIT.assign(origin=77)), "row 1, column 'origin': zone '77'"),
        (transit(cost=TRANSIT.assign(origin=11)), "row 3.*repeats the OD pair"),
        (transit(cost=TRANSIT.assign(cost=np.nan)), "no OD pair that has trips has a cost"),
        (transit(cost={"peak": TRANSIT}), "names 'peak'"),
    ],
)
def test_bad_input_is_named(elasticity, fault):
    with pytest.raises(pigou.InputError, match=fault):
        motorway(elasticity=elasticity)
