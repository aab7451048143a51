import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers.edits.baseline import present
from tests.problems import parallel_links, solved

RATE = {"curve": [{"speed": 1, "rate": 150}, {"speed": 200, "rate": 150}]}


@pytest.mark.parametrize("name", ["city", "hangzhou", "express-lane"])
def test_deferred_components_appear_under_every_name(name):
    model = pigou.build(pigou.example(name))
    deferred, before = set(model._deferred), {each.name for each in present(model)}
    assert {each.name for each in model.component_objects()} - before == deferred
    assert model.pigou.baseline.changes(model) == {}


def test_paths_that_are_made_late_hold_the_solution():
    model = pigou.build(pigou.example("city"))
    model.cap = pyo.Constraint(expr=model.link_flow[35] <= 2000)
    result = solved(model, "paths", 1e-9)
    assert model.is_deferred("detour_flow")
    assert max(abs(pyo.value(row.body)) for row in model.class_balance.values()) < 1e-6
    cost = result.class_links["cost"] + result.class_links["shadow_price"]
    assert [model.dual[row] for row in model.class_balance.values()] == pytest.approx(cost.tolist())
    assert pyo.value(model.potential) == pytest.approx(result.summary["objective"])


def test_the_user_may_take_the_name_of_a_newer_component(caplog):
    model = pigou.build(parallel_links([(10, 1), (20, 1)], 20))
    model.length = {1: 5}
    model.pce = pyo.Param(initialize=7)
    model.add_component("congestion", pyo.Var(bounds=(0, 2)))
    model.inverse_demand = pyo.Var()
    model.revenue = pyo.Constraint(expr=model.link_flow[1] <= 10 + model.congestion)
    for solver in ("ipopt", "paths"):
        result = solved(model, solver, 1e-8)
        assert (result.summary["certified"], result.links["flow"][0]) == (
            "equilibrium",
            pytest.approx(12),
        )
    assert not caplog.records


def test_a_term_of_the_potential_can_be_rewritten():
    model = pigou.build(parallel_links([(10, 1), (20, 1)], 20))
    model.outlay = 4 * model.link_flow[1]
    result = solved(model, gap=1e-8)
    assert (result.summary["certified"], result.links["flow"][0]) == (
        "optimality",
        pytest.approx(13),
    )


@pytest.mark.parametrize("scheme", ["fixed", "marginal", "attribute"])
def test_the_quantities_match_the_result(scheme):
    pricing = {
        "fixed": {"per_km": 0.3},
        "marginal": {"classes": ["freight"]},
        "attribute": {"attribute": "length", "function": [[0, 0], [50, 9]]},
    }[scheme]
    settings = {f"classes.{name}.emissions": {"CO2": RATE} for name in ("freight", "residential")}
    model = pigou.build(
        pigou.example("hangzhou", overrides={"pricing": {"scheme": scheme, **pricing}, **settings})
    )
    summary = solved(model, "paths").summary
    assert pyo.value(model.total_travel_time) == pytest.approx(summary["total_travel_time"])
    assert pyo.value(model.revenue) == pytest.approx(summary["revenue"])
    assert pyo.value(model.emissions["CO2"]) == pytest.approx(summary["emissions"]["CO2"])


def test_rounded_emission_rates_are_pointed_out():
    links = [
        {"free_flow_time": 10, "capacity": 1000, "length": 5.1},
        {"free_flow_time": 12, "capacity": 1000, "length": 4},
    ]
    model = pigou.build(parallel_links(links, 1200, {"emissions": {"CO": "private_car_co"}}))
    model.potential.expr += 1e-3 * model.emissions["CO"]
    assert any("rounded corners" in note for note in pigou.solve(model).summary["notes"])


def test_own_columns_are_parameters():
    links = [{"free_flow_time": 1, "capacity": 9, "length": 12, "noise dB": 3, "demand": 4}]
    model = pigou.build(parallel_links(links, 20))
    assert (model.length[1], model.noise_db[1].value, model.demand_column[1].value) == (12, 3, 4)
