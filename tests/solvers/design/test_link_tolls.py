"""First-best and second-best link tolls."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.solvers.design.sensitivity import aim_and_gradient
from tests.problems import MARGINAL, random_mixed_problem, seeds, solved

SCHEMES = ("min_revenue", "min_max", "min_booths")
OPTIMUM = 2253.918


def nine_node(scheme, **more):
    return pigou.example("nine-node", overrides={"pricing": {"scheme": scheme, **more}})


def test_untolled_and_marginal():
    assert solved(nine_node("none")).summary["total_travel_time"] == pytest.approx(
        2455.870, abs=5e-4
    )
    assert solved(nine_node("marginal")).summary["revenue"] == pytest.approx(1493.533, abs=5e-4)


@pytest.mark.parametrize(
    ("scheme", "figure", "expected"),
    [
        ("min_revenue", "revenue", 887.572),
        ("min_max", "max_toll", 8),
        ("min_booths", "tolled_links", 5),
    ],
)
def test_first_best_on_nine_nodes(scheme, figure, expected):
    result = solved(nine_node(scheme))
    assert result.summary[figure] == pytest.approx(expected, abs=5e-4)
    assert result.summary["gain_share"] == pytest.approx(1)
    again = solved(nine_node("fixed", tolls=result.tolls), "paths", 1e-13)
    assert again.summary["total_travel_time"] == pytest.approx(OPTIMUM, abs=5e-4)


@pytest.mark.parametrize("limits", [{"links": [11, 12]}, {"max_toll": 7.9}])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_such_tolls(scheme, limits):
    summary = pigou.solve(nine_node(scheme, **limits)).summary
    assert (summary["status"], "no tolls" in summary["message"]) == ("infeasible", True)


def test_limits_and_edits_are_honoured():
    bounds = [{"link_id": 1, "min_toll": 2}]
    result = solved(nine_node("min_revenue", untolled_links=[3], bounds=bounds, max_toll=15))
    toll = result.links.set_index("link_id")["toll"]
    assert (toll[3], toll[1] >= 2, toll.max() <= 15) == (0, True, True)
    model = pigou.build(nine_node("min_revenue"))
    model.same = pyo.Constraint(expr=model.charge[11] == model.charge[12] + 1)
    toll = solved(model).links.set_index("link_id")["toll"]
    assert toll[11] - toll[12] == pytest.approx(1)


@settings(max_examples=12)
@given(seeds, st.sampled_from(SCHEMES[:2]))
def test_first_best_with_classes_periods_and_elastic_demand(seed, scheme):
    mixed = random_mixed_problem(seed)
    links = mixed.network.columns.drop(columns="toll")
    problem = pigou.vary(mixed, {"network.links": links, "pricing": {"scheme": scheme}})
    result, marginal = solved(problem), solved(pigou.vary(problem, MARGINAL), "paths", 1e-13)
    assert result.links["time"].to_numpy() == pytest.approx(marginal.links["time"], rel=1e-5)
    if scheme == "min_revenue":
        assert result.summary["revenue"] <= marginal.summary["revenue"] * (1 + 1e-7)


@pytest.mark.parametrize(("objective", "top"), [("welfare", 3), ("revenue", 9)])
def test_second_best_routes_agree_and_match_a_grid(objective, top):
    def aim(tolls):
        rows = [{"link_id": link, "toll": toll} for link, toll in zip((11, 12), tolls, strict=True)]
        return solved(nine_node("fixed", tolls=rows), "paths").summary[objective]

    best, reach = np.full(2, top / 2), top / 2
    for _ in range(4):
        around = (np.linspace(max(each - reach, 0), each + reach, 5) for each in best)
        best, reach = max(product(*around), key=aim), reach / 2
    grid = aim(best)
    problem = nine_node("second_best", links=[11, 12], objective=objective)
    model, search = (solved(problem, solver) for solver in ("ipopt", "paths"))
    assert model.summary["objective"] == pytest.approx(search.summary["objective"], rel=1e-7)
    assert grid <= model.summary["objective"] <= grid + 0.01 * abs(grid)
    assert (model.summary["local"], search.summary["local"]) == (True, True)
    if objective == "welfare":
        assert model.summary["total_travel_time"] <= 2451.0435
        assert model.charges["charge"].tolist() == pytest.approx([1.15, 1.15], abs=5e-3)


@pytest.mark.parametrize(
    "pricing",
    [
        {"cordon": {"nodes": ["east"]}, "periods": ["peak"]},
        {"links": [2, 3, 5], "emission_prices": {"CO": 0.05}},
        {"links": [2, 5], "common_charge": True, "objective": "revenue"},
    ],
)
def test_second_best_with_classes_and_cross_elastic_demand(pricing):
    settings = {"pricing": {"scheme": "second_best", "starts": 3, **pricing}}
    problem = pigou.example("hangzhou", overrides=settings)
    model, search = (solved(problem, solver).summary for solver in ("ipopt", "paths"))
    assert model["objective"] == pytest.approx(search["objective"], rel=2e-4)
    assert model["revenue"] > 0


def test_a_cordon_charge_is_the_best_on_a_grid():
    cordon = {"nodes": [5, 6]}, {"nodes": [7]}
    best = solved(nine_node("second_best", cordon=list(cordon), common_charge=True), "paths")
    for charge in np.linspace(0, 8, 9):
        fixed = nine_node("fixed", cordon=[each | {"charge": charge} for each in cordon])
        assert solved(fixed, "paths").summary["welfare"] <= best.summary["welfare"] + 1e-6


def test_a_second_best_model_takes_edits():
    model = pigou.build(nine_node("second_best", links=[11, 12], starts=2))
    model.target = pyo.Constraint(expr=model.revenue >= 150)
    assert solved(model).summary["revenue"] == pytest.approx(150, rel=1e-5)
    with pytest.raises(pigou.EditError, match="would ignore the constraint 'target'"):
        pigou.solve(model, "paths")


@settings(max_examples=10)
@given(seeds, st.sampled_from(["welfare", "revenue"]))
def test_the_gradient_matches_finite_differences(seed, objective):
    pricing = {
        "scheme": "second_best",
        "links": [10, 20, 70],
        "objective": objective,
        "toll_unit": "pce",
    }
    problem = pigou.vary(
        random_mixed_problem(seed), {"pricing": pricing, "classes.truck.value_of_time": 40}
    )
    random = np.random.default_rng(seed)
    amounts, direction = random.uniform(0.1, 0.5, 6), random.normal(size=6)

    def at(step):
        there = amounts + step * direction
        return aim_and_gradient(
            problem, there, solved(problem.charging(there), "paths", 1e-13).flows
        )

    difference = (at(1e-5)[0] - at(-1e-5)[0]) / 2e-5
    assert at(0)[1] @ direction == pytest.approx(difference, rel=2e-3, abs=1e-2)
