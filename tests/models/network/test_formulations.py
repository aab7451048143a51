import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import pigou
from tests.problems import (
    MARGINAL,
    PRICINGS,
    parallel_links,
    random_mixed_problem,
    random_problem,
    seeds,
    solved,
)

FORMS = [("path", "variable"), ("path", "excess"), ("link", "variable"), ("link", "excess")]
SOLVERS = ["ipopt", "highs", "paths", "frank-wolfe"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_pigous_two_roads(solver):
    untolled = solved(parallel_links([(1, 1), (2, 0)]), solver, 1e-9)
    tolled = solved(parallel_links([(1, 1), (2, 0)], **MARGINAL), solver, 1e-9)
    assert untolled.links["flow"].tolist() == pytest.approx([1, 0], abs=1e-4)
    assert tolled.links["flow"].tolist() == pytest.approx([0.5, 0.5], abs=1e-7)
    assert tolled.links["toll"].tolist() == pytest.approx([0.5, 0], abs=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("form", "wanted"),
    [("linear", lambda cost: 1 - 0.05 * cost), ("exponential", lambda cost: np.exp(-0.05 * cost))],
)
def test_elastic_demand_on_one_link(solver, form, wanted):
    problem = parallel_links([(5, 0.1)], 100, {"elasticity": {"form": form, "gamma": 3}})
    trips = brentq(lambda x: x - 100 * wanted(5 + 0.1 * x), 0, 100)
    assert solved(problem, solver, 1e-7).summary["total_demand"] == pytest.approx(trips, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_demand_that_is_priced_out_stops_at_zero(solver):
    problem = parallel_links([(50, 0.1)], 100, {"elasticity": {"form": "linear", "gamma": 3}})
    assert solved(problem, solver, 1e-8).summary["total_demand"] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
@pytest.mark.parametrize("cross", [(0.6, 0.6), (0.9, 0.3)])
def test_cross_period_effects_solve_the_linear_system(solver, cross):
    gamma = np.array([[3.0, cross[0]], [cross[1], 2.0]])
    elasticity = {"form": "linear", "gamma": gamma.tolist()}
    problem = parallel_links([(5, 0.1)], 100, {"elasticity": elasticity}, periods=["am", "pm"])
    slopes = 100 / 60 * gamma * [[1, -1], [-1, 1]]
    trips = np.linalg.solve(np.eye(2) + 0.1 * slopes, 100 - slopes @ [5, 5])
    assert solved(problem, solver).od["trips"].to_numpy() == pytest.approx(trips)


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
def test_preload_congests_but_pays_no_toll(solver):
    links = [{"delay": "polynomial", "free_flow_time": 1, "a1": 1, "preload": 0.2}, (2, 0)]
    result = solved(parallel_links(links, **MARGINAL), solver)
    assert result.links["flow"].tolist() == pytest.approx([0.6, 0.6])
    assert result.summary["revenue"] == pytest.approx(0.4 * 0.4)


@given(seeds)
@settings(max_examples=10)
def test_every_route_finds_the_same_flows(seed):
    problem = random_problem(seed, **(MARGINAL if seed % 2 else {}))
    flow = solved(problem, "paths", 1e-12).links["flow"].to_numpy()
    for formulation in ("path", "link"):
        for solver in ("ipopt", "highs"):
            result = solved(pigou.build(problem, formulation=formulation), solver, 1e-8)
            assert result.links["flow"].to_numpy() == pytest.approx(flow, abs=1e-2)


@pytest.mark.parametrize(("formulation", "demand_form"), FORMS)
@given(seeds)
@settings(max_examples=8)
def test_classes_periods_and_elastic_demand_match_the_engine(formulation, demand_form, seed):
    problem = random_mixed_problem(seed)
    model = pigou.build(problem, formulation=formulation, demand_form=demand_form)
    by_model, by_paths = solved(model, "ipopt", 1e-8), solved(problem, "paths")
    assert by_model.links["flow"].to_numpy() == pytest.approx(by_paths.links["flow"], abs=1e-2)
    assert by_model.od["trips"].to_numpy() == pytest.approx(by_paths.od["trips"], abs=1e-2)
    if problem.program != "none":
        assert pyo.value(model.potential) == pytest.approx(by_model.summary["objective"], rel=1e-9)
    assert not by_paths.flows.class_flow[problem.banned].any()


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
@pytest.mark.parametrize("scheme", ["none", "marginal"])
def test_two_half_classes_equal_one(solver, scheme):
    whole = pigou.generate_city(2, 5, overrides={"pricing.scheme": scheme})
    car = {"demand": "trips.csv", "value_of_time": 15}
    car["elasticity"] = {"form": "exponential", "gamma": 1}
    halves = [car | {"name": name, "demand_factor": 1.5} for name in ("one", "other")]
    one = solved(pigou.vary(whole, {"classes": [car | {"demand_factor": 3}]}), solver)
    two = solved(pigou.vary(whole, {"classes": halves}), solver)
    assert two.links["flow"].to_numpy() == pytest.approx(one.links["flow"], abs=1e-3)
    for key in ("objective", "revenue", "welfare"):
        assert two.summary[key] == pytest.approx(one.summary[key], rel=1e-7)


@given(seeds)
def test_marginal_tolls_for_all_never_lower_welfare(seed):
    fixed = {"classes.car.elasticity": None, "classes.truck.elasticity": None}
    fixed["classes.car.elasticity"] = {"form": "exponential", "gamma": 1.5}
    base = pigou.vary(random_mixed_problem(seed, PRICINGS[:1]), fixed)
    links = base.network.columns.assign(toll=0)
    base = pigou.vary(base, {"network.links": links})
    tolled = solved(pigou.vary(base, MARGINAL), "paths")
    assert tolled.summary["welfare"] >= solved(base, "paths").summary["welfare"] - 1e-6


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
def test_unequal_values_of_time_make_the_optimum_local(solver):
    problem = pigou.example(
        "hangzhou", overrides=MARGINAL | {"classes.freight.value_of_time": 2000}
    )
    result = solved(problem, solver, 1e-8)
    assert any("optimum is local" in note for note in result.summary["notes"])
    link = result.class_links.query("link_id == 2 and period == 'peak'")
    flow = link["vehicles"] @ [2, 1]
    per_car = 18 * 0.15 * 4 * flow**3 / 4000**4 * (link["vehicles"] @ [2000 / 60, 11])
    assert link["toll"].tolist() == pytest.approx([2 * per_car, per_car])


def test_indices_are_the_users_ids():
    model = pigou.build(pigou.example("hangzhou"))
    assert isinstance(model, pyo.ConcreteModel)
    assert (2, "peak") in model.link_flow
    assert (2, "peak", "freight") in model.class_flow
    assert ("north", "east", "off_peak", "freight") in model.trips
