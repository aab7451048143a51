"""Designs whose models are rewritten."""

import pickle

import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import parallel_links, solved
from tests.solvers.design.helpers import exported_optimum, two_classes

DESIGNS = [
    ({"scheme": "min_revenue"}, "highs"),
    ({"scheme": "min_max"}, "ipopt"),
    ({"scheme": "min_booths"}, "highs"),
    ({"scheme": "second_best", "links": [1], "starts": 2}, "ipopt"),
    ({"scheme": "second_best", "links": [1], "starts": 2}, "paths"),
    ({"scheme": "attribute", "attribute": "length"}, "highs"),
]
ROADS = [
    {"delay": "polynomial", "free_flow_time": time, "a1": slope, "length": length}
    for time, slope, length in ((1, 1, 2), (2, 0, 1))
]
ELASTIC = {"elasticity": {"form": "linear", "gamma": 0.5}}


def first_road(result):
    """Its flow, and what its drivers pay."""
    toll = result.paths.set_index("links")["toll"].to_dict()[1,]
    return result.links["flow"][0], toll


@pytest.mark.parametrize(("pricing", "solver"), DESIGNS)
def test_a_design_follows_link_time(pricing, solver):
    """1 + 3 x^2 = 2 at the optimum, where the toll is 2 x^2."""
    model = pigou.build(parallel_links(ROADS, pricing=pricing))
    model.link_time[1] = 1 + model.link_flow[1] ** 2
    for _ in range(2):
        result = solved(model, solver, 1e-8)
        assert first_road(result) == pytest.approx((3**-0.5, 2 / 3), rel=1e-4)
        assert result.summary["gain_share"] == pytest.approx(1)
        model = pickle.loads(pickle.dumps(model))


@pytest.mark.parametrize(("pricing", "solver"), DESIGNS)
def test_a_design_follows_inverse_demand(pricing, solver):
    """1 + 2 x = 4 - x^2 at the optimum, where the toll is x."""
    model = pigou.build(parallel_links(ROADS[:1], 2, ELASTIC, pricing=pricing))
    model.inverse_demand["a", "b"] = 4 - model.trips["a", "b"] ** 2
    assert first_road(solved(model, solver, 1e-8)) == pytest.approx((1, 1), rel=1e-4)


@pytest.mark.parametrize(("pricing", "solver"), DESIGNS)
def test_a_design_follows_links_that_delay_each_other(pricing, solver):
    """Total time is x (1 + x) + (1 - x) (2 + x / 2)."""
    model = pigou.build(parallel_links(ROADS, pricing=pricing))
    model.link_time[2] = 2 + model.link_flow[1] / 2
    assert first_road(solved(model, solver, 1e-8)) == pytest.approx((0.5, 0.75), rel=1e-4)


def test_a_benefit_without_bound_is_left_to_the_search():
    """1 + 2 x = 3 / x at the optimum."""
    model = pigou.build(parallel_links(ROADS[:1], 2, ELASTIC, pricing=DESIGNS[3][0]))
    model.inverse_demand["a", "b"] = 3 / model.trips["a", "b"]
    assert first_road(solved(model, gap=1e-8)) == pytest.approx((1, 1), rel=1e-4)


def test_edits_outlast_a_new_optimum(tmp_path):
    model = pigou.build(parallel_links(ROADS, pricing={"scheme": "min_revenue"}))
    model.floor = pyo.Constraint(expr=model.revenue >= 1)
    model.free_flow_time[2] = 1.5
    assert exported_optimum(model, tmp_path) == pytest.approx(1)
    assert solved(model).charges["charge"].tolist() == pytest.approx([1.1875, 0.9375])


def test_an_edit_on_the_former_levels_is_not_lost():
    model = pigou.build(parallel_links(ROADS, pricing=DESIGNS[-1][0]))
    model.link_time[1] = 1 + model.link_flow[1] ** 2
    model.cap = pyo.Constraint(expr=model.toll[1] <= 0.5)
    with pytest.raises(pigou.EditError, match="names 'toll'.*solve once"):
        pigou.solve(model)
    model.cap.deactivate()
    solved(model)
    model.new_cap = pyo.Constraint(expr=model.toll[1] <= 0.5)
    assert solved(model).summary["exists"] is False


def test_a_decision_needs_a_model_that_can_choose_it():
    for pricing, solver in (DESIGNS[0], DESIGNS[4], DESIGNS[5]):
        model = pigou.build(parallel_links(ROADS, pricing=pricing))
        model.y = pyo.Var(bounds=(0, 0.8))
        model.link_time[1] = 1 + model.link_flow[1] / (1 + model.y)
        with pytest.raises(pigou.EditError, match="'y'"):
            pigou.solve(model, solver)


def test_tolls_and_roads_are_chosen_together():
    model = pigou.build(parallel_links(ROADS, pricing=DESIGNS[3][0]))
    model.y = pyo.Var(bounds=(0, 0.8))
    model.link_time[1] = 1 + model.link_flow[1] / (1 + model.y)
    model.aim.expr = model.welfare - model.y**2
    summary = solved(model, gap=1e-8).summary
    assert (model.y.value, summary["gain_share"]) == pytest.approx((1 / 8, 1), abs=1e-5)
    assert summary["certified"] == "optimality"


@pytest.mark.parametrize("scheme", ["min_revenue", "second_best"])
def test_the_quantities_are_those_of_the_result(scheme):
    pricing = {"scheme": scheme} | ({"starts": 1} if scheme == "second_best" else {})
    model = pigou.build(pigou.example("hangzhou", overrides={"pricing": pricing}))
    summary = solved(model, gap=1e-8).summary
    for name in ("total_travel_time", "revenue"):
        assert pyo.value(model.component(name)) == pytest.approx(summary[name], rel=1e-2)
    assert pyo.value(model.emissions["CO"]) == pytest.approx(summary["emissions"]["CO"], rel=0.1)
    assert model.pigou.baseline.changes(model) == {}


def test_an_edit_on_a_class_may_choose_the_split():
    for least in (60, 70):
        model = pigou.build(two_classes(scheme="min_revenue"))
        model.floor = pyo.Constraint(expr=model.class_flow[1, "van"] >= least)
        result = pigou.solve(model)
        if least < 700 / 11:
            assert result.summary["status"] == "converged"
            assert result.class_links["vehicles"][2] >= least - 1e-4
        else:
            assert result.summary["conflicts"] == ["floor"]


def test_a_first_best_model_is_solved_as_it_stands():
    model = pigou.build(parallel_links(ROADS, pricing={"scheme": "min_revenue"}))
    model.link_cost["a", 2].deactivate()
    summary = solved(model).summary
    assert (summary["certified"], summary["revenue"], summary["gain_share"]) == ("optimality", 0, 0)


def test_a_curve_may_be_allowed_to_fall():
    model = pigou.build(parallel_links(ROADS, pricing=DESIGNS[-1][0]), formulation="milp")
    model.rising.deactivate()
    model.falling = pyo.Constraint(expr=model.toll[0] == model.toll[1] + 0.25)
    result = solved(model, gap=1e-8)
    assert (result.summary["certified"], result.summary["exists"]) == ("optimality", None)
    assert result.links["flow"].tolist() == pytest.approx([1, 0])


def test_a_replaced_balance_in_a_second_best_model():
    """A quarter of a car of buses leaves the marginal cost at 1 + 2 x + 1 / 4."""
    model = pigou.build(parallel_links(ROADS, pricing=DESIGNS[3][0]))
    model.link_balance[1].deactivate()
    model.buses = pyo.Constraint(expr=model.link_flow[1] == model.class_flow[1] + 0.25)
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.links["flow"].tolist() == pytest.approx([0.625, 0.625], abs=1e-5)


@pytest.mark.parametrize("pricing", [each for each, _ in DESIGNS[::5]])
def test_a_script_may_use_the_names_that_were_added(pricing):
    model = pigou.build(parallel_links(ROADS, pricing=pricing))
    for name in ("capacity", "reach", "waste", "optimal_cost", "trips", "link_flow"):
        model.add_component(name, pyo.Var(bounds=(1, 2)))
    model.mine = pyo.Constraint(
        expr=model.revenue >= model.reach / 4 + model.trips - model.link_flow + 1
    )
    assert first_road(solved(model)) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("pricing", [each for each, _ in DESIGNS])
def test_every_component_is_described(pricing):
    model = pigou.build(parallel_links(ROADS, vehicles=ELASTIC, pricing=pricing))
    parts = model.component_objects(descend_into=False)
    assert not [each.name for each in parts if not each.doc and each.ctype is not pyo.Suffix]
