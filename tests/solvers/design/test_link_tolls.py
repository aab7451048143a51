"""First-best and second-best link tolls."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.solvers.design import first_best_workspace
from pigou.solvers.design.search.sensitivity import aim_and_gradient
from tests.problems import MARGINAL, parallel_links, random_mixed_problem, seeds, solved, tntp_files
from tests.solvers.design.helpers import exported_optimum, two_classes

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


@pytest.mark.parametrize("payer", ["car", "van"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_first_best_when_one_class_pays(scheme, payer):
    """The optimum has 700/11 on link 1. Vans can make room for the cars, but not the reverse."""
    result = pigou.solve(two_classes(scheme=scheme, classes=[payer]))
    assert result.summary["status"] == ("converged" if payer == "van" else "infeasible")
    if payer == "van":
        assert result.links["flow"].tolist() == pytest.approx([700 / 11, 1500 / 11])
        assert result.charges["charge"].tolist() == pytest.approx([5, 0])
        assert result.summary["revenue"] == pytest.approx(5 * (700 / 11 - 40))


def test_tolls_by_vehicle_sort_the_classes_on_sioux_falls():
    """Such tolls exist whenever everyone pays, but only for one split of the optimum."""
    links, trips = map(str, tntp_files("SiouxFalls"))
    classes = [
        {
            "name": name,
            "demand": trips,
            "demand_factor": 1 / 3,
            "pce": pce,
            "value_of_time": 60 * pce,
        }
        for name, pce in (("car", 1), ("truck", 2))
    ]
    pricing = {"scheme": "min_revenue", "toll_unit": "vehicle"}
    problem = pigou.load({"network": {"links": links}, "classes": classes, "pricing": pricing})
    assert solved(problem).summary["gain_share"] == pytest.approx(1)


def test_first_best_may_use_either_of_two_constant_roads():
    """Only the one without a standing toll needs no more than 0.5 on the first."""
    road = {"delay": "polynomial", "free_flow_time": 2, "a1": 0, "toll": 0}
    pricing = {"scheme": "min_revenue", "links": [1]}
    for last in ([road, road | {"toll": 1}], [road | {"toll": 1}, road]):
        problem = parallel_links([road | {"free_flow_time": 1, "a1": 1}, *last], pricing=pricing)
        assert solved(problem).charges["charge"].tolist() == pytest.approx([0.5])


def test_one_optimum_of_too_many_is_no_proof(monkeypatch):
    monkeypatch.setattr(first_best_workspace, "MOST_MOVABLE", 0)
    roads = [(1, 1), (2, 0), (2, 0)]
    found = solved(parallel_links(roads, pricing={"scheme": "min_revenue"})).summary
    assert "not unique" in " ".join(found["notes"])
    none = pigou.solve(
        parallel_links(roads, pricing={"scheme": "min_revenue", "links": [2]})
    ).summary
    assert (none["status"], "there are others" in none["message"]) == ("not_converged", True)


def test_no_tolls_for_a_local_optimum_is_no_proof():
    problem = two_classes(scheme="min_revenue", links=[2])
    summary = pigou.solve(pigou.vary(problem, {"classes.van.value_of_time": 90})).summary
    assert (summary["status"], "only local" in summary["message"]) == ("not_converged", True)


def test_too_few_booths_are_proven_too_few():
    model = pigou.build(nine_node("min_booths"))
    model.loose = pyo.Constraint(expr=model.charge[1] <= 100)
    model.few = pyo.Constraint(expr=sum(model.booth.values()) <= 2)
    summary = pigou.solve(model).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["few"])


@pytest.mark.parametrize("scheme", ["min_booths", "second_best"])
def test_an_edit_may_ask_for_more_than_our_own_bound(scheme):
    model = pigou.build(two_classes(scheme=scheme))
    model.floor = pyo.Constraint(expr=model.charge[2] >= 500)
    charges = solved(model, gap=1e-8).charges["charge"]
    assert (charges[1] >= 500 - 1e-6, charges[0] - charges[1]) == (True, pytest.approx(5, abs=1e-3))


def test_an_edit_holds_on_the_equilibrium_that_is_returned():
    model = pigou.build(two_classes(scheme="second_best", links=[1]))
    model.cap = pyo.Constraint(expr=model.class_flow[1, "van"] <= 25)
    result = solved(model, gap=1e-8)
    assert result.class_links.set_index(["link_id", "class"])["vehicles"][1, "van"] <= 25.0001
    assert "more than one equilibrium" in " ".join(result.summary["notes"])


def test_second_best_is_infeasible_only_with_a_proof():
    model = pigou.build(two_classes(scheme="second_best", links=[1]))
    model.floor = pyo.Constraint(expr=model.link_flow[1] >= 150)  # a toll only takes flow away
    summary = pigou.solve(model).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["floor"])
    model = pigou.build(nine_node("second_best", links=[11, 12], starts=1))
    model.target = pyo.Constraint(expr=model.welfare >= 0)
    assert pigou.solve(model).summary["status"] != "converged"


def test_the_dual_of_an_edit_is_the_rise_in_the_aim():
    def with_cap(cap):
        model = pigou.build(two_classes(scheme="second_best", links=[1], starts=1))
        model.cap = pyo.Constraint(expr=model.charge[1] <= cap)
        return solved(model, gap=1e-8).summary["objective"], model.dual[model.cap]

    (low, _), (_, dual), (high, _) = map(with_cap, (1.9, 2, 2.1))
    assert dual == pytest.approx((high - low) / 0.2, rel=1e-4)


@pytest.mark.parametrize("claim", ["solved", "infeasible"])
@pytest.mark.parametrize("scheme", [*SCHEMES, "second_best", "attribute"])
def test_an_idle_back_end_earns_no_verdict(scheme, claim):
    pigou.register_solver("idle", takes="model")(lambda model, run: claim)
    problem = pigou.example("distance-toll") if scheme == "attribute" else nine_node(scheme)
    assert pigou.solve(problem, "idle").summary["status"] == "not_converged"


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (lambda: nine_node("min_revenue"), 887.572),
        (lambda: nine_node("min_booths"), 5),
        (lambda: two_classes(scheme="min_revenue", classes=["van"]), 5 * (700 / 11 - 40)),
    ],
)
def test_an_exported_model_solves_to_the_same_design(problem, expected, tmp_path):
    assert exported_optimum(problem(), tmp_path) == pytest.approx(expected, abs=5e-4)
