"""Equilibria with a distributed value of time."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.results.network.certificate import certify
from tests.problems import (
    DISTRIBUTIONS,
    ELASTICITIES,
    MARGINAL,
    benchmark,
    parallel_links,
    random_problem,
    seeds,
    solved,
)

routes = pytest.mark.parametrize("solver", ["paths", "ipopt"])
VALUE = "classes.car.value_of_time"


def express_lane(toll, **settings):
    tolls = {"pricing.tolls": [{"link_id": 1, "toll": toll}]}
    return pigou.example("express-lane", overrides=tolls | settings)


@routes
@pytest.mark.parametrize(
    ("toll", "expected"),
    [
        (1, (1243.3876, 3370.9291, 4614.3167, 23.53289)),
        (3, (667.0141, 3924.9465, 4591.9606, 26.51383)),
    ],
)
def test_express_lane(solver, toll, expected):
    result = solved(express_lane(toll), solver, 1e-13)
    boundary = result.paths.query("toll > 0")["value_of_time_low"].item()
    found = (*result.links["flow"], result.summary["total_demand"], boundary)
    assert found == pytest.approx(expected, rel=1e-6)


@routes
def test_nobody_pays_the_papers_toll(solver):
    assert solved(express_lane(5), solver).summary["revenue"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("form", ["variable", "excess"])
def test_the_papers_first_example(form):
    links = [
        {"delay": "polynomial", "free_flow_time": 0, "a1": 0.5, "toll": 1},
        {"delay": "polynomial", "free_flow_time": 0, "a1": 1.5, "toll": 0},
    ]
    vehicles = {
        "value_of_time": {"distribution": "uniform", "of": "inverse", "low": 0.1, "high": 0.5},
        "elasticity": {"form": "linear", "gamma": 1.0},
    }
    problem = parallel_links(links, 1.0, vehicles, **{"network.time_unit": "h"})
    for result in (
        solved(pigou.build(problem, demand_form=form), gap=1e-13),
        solved(problem, "paths", 1e-13),
    ):
        assert result.links["flow"].tolist() == pytest.approx([0.3, 0.3], rel=1e-6)
        assert result.summary["objective"] == pytest.approx(0.23, rel=1e-9)
        assert result.paths["value_of_time_low"].max() == pytest.approx(1 / 0.3, rel=1e-6)


@settings(max_examples=16)
@given(seeds, st.sampled_from(list(DISTRIBUTIONS)), st.sampled_from(ELASTICITIES[:3]))
def test_the_routes_agree(seed, name, elasticity):
    changes = {VALUE: DISTRIBUTIONS[name]}
    changes |= {"classes.car.elasticity": elasticity} if elasticity else {}
    problem = random_problem(seed, **changes)
    engine, model = solved(problem, "paths", 1e-12), solved(problem, "ipopt", 1e-8)
    assert model.summary["objective"] == pytest.approx(engine.summary["objective"], rel=1e-7)
    assert engine.deciles["revenue"].sum() == pytest.approx(engine.summary["revenue"], rel=1e-6)
    assert engine.deciles["trips"].to_numpy() == pytest.approx(engine.summary["total_demand"] / 10)


def test_the_routes_agree_on_sioux_falls_under_marginal_tolls():
    tolls = solved(pigou.vary(benchmark("SiouxFalls"), {VALUE: 18} | MARGINAL), "paths").tolls
    changes = {
        VALUE: DISTRIBUTIONS["uniform"],
        "classes.car.elasticity": {"form": "exponential", "gamma": 0.3},
        "pricing": {"scheme": "fixed", "tolls": tolls},
    }
    problem = pigou.vary(benchmark("SiouxFalls"), changes)
    engine, model = solved(problem, "paths", 1e-12), solved(problem, "ipopt", 1e-9)
    assert model.summary["objective"] == pytest.approx(engine.summary["objective"], rel=1e-9)
    assert model.links["flow"].to_numpy() == pytest.approx(engine.links["flow"], rel=1e-4)


@pytest.mark.parametrize("solver", ["frank-wolfe", "msa"])
def test_the_baselines_approach_it(solver):
    flow = solved(express_lane(1), solver, 1e-4).links["flow"]
    assert flow.tolist() == pytest.approx([1243.3876, 3370.9291], rel=1e-2)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_classes_approach_the_distribution(name):
    problem = express_lane(1, **{VALUE: DISTRIBUTIONS[name], "classes.car.elasticity": None})
    exact = solved(problem, "paths", 1e-12).summary["objective"]
    errors = [
        solved(pigou.discretise(problem, count), "paths").summary["objective"] / exact - 1
        for count in (1, 8, 64)
    ]
    # A class is a restriction on who may take which path, so its objective is never lower.
    assert errors[0] > errors[1] > errors[2] > -1e-12
    assert errors[2] < errors[0] / 50


def test_classes_come_close_with_elastic_demand():
    flow = solved(pigou.discretise(express_lane(1), 256), "paths").links["flow"]
    assert flow.tolist() == pytest.approx([1243.3876, 3370.9291], rel=3e-4)


def test_a_pair_may_have_its_own_distribution():
    own = [{"origin": "suburb", "destination": "centre", "low": 10, "high": 50}]
    by_pair = solved(express_lane(3, **{f"{VALUE}.by_pair": own}))
    by_class = solved(express_lane(3, **{f"{VALUE}.low": 10, f"{VALUE}.high": 50}))
    assert by_pair.summary["revenue"] == pytest.approx(by_class.summary["revenue"])
    assert by_pair.summary["revenue"] > 3 * 667.1


def test_a_cap_is_priced_and_a_toll_can_change():
    model = pigou.build(express_lane(1))
    model.toll[1] = 3
    assert solved(model, gap=1e-12).links["flow"][0] == pytest.approx(667.0141, rel=1e-6)
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 500)
    capped = solved(model)
    assert capped.links["flow"][0] == pytest.approx(500)
    assert capped.links["shadow_price"][0] == pytest.approx(-model.dual[model.cap])
    assert model.dual[model.cap] < -0.1


def test_the_certificate_sees_a_misplaced_boundary():
    result = solved(express_lane(1), "paths", 1e-13)
    problem, flows = result.problem, result.flows
    paths = flows.paths._replace(share=flows.paths.share + np.array([0.01, -0.01]))
    moved = pigou.Flows(paths.class_flow(problem, flows.trips), flows.trips, paths)
    assert certify(problem, moved).route_gap > 1e-4
