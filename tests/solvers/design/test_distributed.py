"""Second-best charges under a distributed value of time."""

import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import pigou
from tests.problems import DISTRIBUTIONS, parallel_links, solved
from tests.solvers.design.grid import random_village


def express_lane(pricing, **settings):
    return pigou.example("express-lane", overrides={"pricing": pricing, **settings})


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize(
    ("objective", "kind"),
    [
        ("revenue", "uniform"),
        ("welfare", "uniform"),
        ("revenue", "lognormal"),
        ("welfare", "histogram"),
    ],
)
def test_the_express_lane_has_the_toll_that_a_line_search_finds(solver, objective, kind):
    spread = {"classes.car.value_of_time": DISTRIBUTIONS[kind]}

    def loss(toll):
        fixed = {"scheme": "fixed", "tolls": [{"link_id": 1, "toll": float(toll)}]}
        return -solved(express_lane(fixed, **spread), "paths", 1e-13).summary[objective]

    best = minimize_scalar(loss, bounds=(0.2, 3.5))
    pricing = {"scheme": "second_best", "links": [1], "objective": objective}
    result = solved(express_lane(pricing, **spread), solver, gap=1e-8)
    assert result.summary[objective] == pytest.approx(-best.fun, rel=1e-5)
    assert result.charges["charge"][0] == pytest.approx(best.x, abs=0.01)
    assert result.summary["objective_bound"] >= -best.fun
    assert result.summary["gain_share"] <= 1 + 1e-6


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_the_most_revenue_from_a_road_that_saves_an_hour(solver):
    """Those above the toll pay it, so it is half of the highest value of time."""
    pricing = {"scheme": "second_best", "links": [1], "objective": "revenue"}
    car = {"value_of_time": DISTRIBUTIONS["uniform"]}
    result = solved(parallel_links([(10, 0), (70, 0)], 240, car, pricing=pricing), solver, 1e-8)
    assert result.charges["charge"][0] == pytest.approx(15, rel=1e-3)
    assert result.summary["revenue"] == pytest.approx(15 * 150)


def test_the_model_takes_an_edit():
    model = pigou.build(express_lane({"scheme": "second_best", "links": [1]}))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 500)
    result = solved(model, gap=1e-8)
    assert result.links["flow"][0] == pytest.approx(500, rel=1e-4)


def test_two_charges_on_a_network_are_a_local_optimum():
    village = random_village(1)
    vehicles = [{"value_of_time": DISTRIBUTIONS["uniform"]}]
    problem = village.problem(vehicles)
    result = solved(problem, "paths", gap=1e-8)
    charges = result.charges.rename(columns={"name": "link_id", "charge": "toll"})
    for step in ([0.05, 0], [-0.05, 0], [0, 0.05], [0, -0.05]):
        tolls = charges[["link_id"]].assign(toll=(charges["toll"] + step).clip(lower=0))
        fixed = pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}})
        near = solved(fixed, "paths", 1e-13).summary["welfare"]
        assert near <= result.summary["welfare"] + 1e-3 * result.summary["welfare_gain"]
