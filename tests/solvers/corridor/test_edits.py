"""Corridor models that are edited, exported, cut short or answered by plug-ins."""

import pickle

import casadi
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers.corridor import clearing
from tests.problems import solved, three_roads
from tests.solvers.corridor.test_corridor import corridor
from tests.verdicts.commuting import plug_in


@pytest.mark.parametrize(
    ("scheme", "solver"), [("none", "ipopt"), ("none", "highs"), ("congestion", "ipopt")]
)
def test_a_replaced_constraint_is_solved_as_it_stands(scheme, solver):
    model = pigou.build(corridor(scheme))
    model.everyone_travels["a"].deactivate()
    model.half = pyo.Constraint(expr=sum(model.commuters["a", :, :]) == 600)
    result = solved(model, solver, 1e-8)
    expected = solved(corridor(scheme, **{"groups.a.demand": 600}))
    assert (result.summary["certified"], expected.summary["certified"]) == (
        "optimality",
        "equilibrium",
    )
    assert result.summary["total_demand"] == pytest.approx(3400)
    assert result.summary["certificate"]["stationarity"] < 1e-8
    assert "everyone_travels[a]" in result.summary["notes"][-1]
    if scheme == "none":
        assert result.groups["trip_cost"].to_numpy() == pytest.approx(expected.groups["trip_cost"])


def test_an_edit_without_a_price():
    model = pigou.build(corridor())
    model.calm = pyo.Constraint(expr=model.pressure["c", "main", "early"] <= 1000)
    assert solved(model, gap=1e-8).summary["certified"] == "optimality"
    assert model.pressure["c", "main", "early"].value == pytest.approx(1000)


def test_an_edit_to_the_order_is_kept():
    model = pigou.build(corridor("congestion"))
    top = model.order.saturation["main", "early", 3]
    top.setub(0.35)
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.curves["flow"].max() == pytest.approx(0.35 * 3817)


def test_an_integer_choice():
    model = pigou.build(three_roads(3))
    model.open = pyo.Var(within=pyo.Binary)
    model.gate = pyo.Constraint(expr=sum(model.commuters[:, "2", :]) <= 1e4 * model.open)
    model.potential.expr += 1e4 * model.open
    result = solved(model, gap=1e-8)
    assert (result.summary["solver"], result.summary["certified"]) == ("highs", "optimality")
    assert result.roads["commuters"][1] == pytest.approx(0, abs=1e-6)
    assert "shadow_price" in result.flows


def test_a_failed_design_is_not_called_infeasible():
    model = pigou.build(corridor("congestion"))
    model.greedy = pyo.Constraint(expr=model.revenue <= -1)
    summary = pigou.solve(model).summary
    assert summary["status"] == "not_converged"
    assert "one order of arrival" in summary["message"]


def test_a_conflict_with_a_fixed_toll():
    model = pigou.build(corridor("congestion"))
    model.toll_value_of_time["main"].fix(3)
    model.modest = pyo.Constraint(expr=model.revenue <= 100)
    summary = pigou.solve(model).summary
    assert summary["conflicts"] == ["modest", "toll_value_of_time[main]"]


def test_what_cannot_be_followed_is_refused_by_name():
    model = pigou.build(corridor())
    model.value_of_time["a"] = 9
    with pytest.raises(pigou.EditError, match="'value_of_time' was changed"):
        pigou.solve(model)
    model = pigou.build(corridor())
    model.del_component("commuters")
    with pytest.raises(pigou.EditError, match="read from 'commuters'"):
        pigou.solve(model)


@pytest.mark.parametrize("scheme", ["none", "congestion"])
def test_a_script_may_use_the_newer_names(scheme):
    model = pigou.build(corridor(scheme))
    model.length = pyo.Constraint(expr=model.commuters["a", "main", "early"] <= 1200)
    assert solved(model, gap=1e-8).summary["certified"] == "equilibrium"


@pytest.mark.parametrize("problem", [corridor(), corridor("environmental", 5, chords=3)])
def test_a_model_is_documented_and_can_be_pickled(problem):
    model = pigou.build(problem)
    assert [each.name for each in model.component_objects() if not each.doc] in ([], ["dual"])
    copy = pickle.loads(pickle.dumps(model))
    assert solved(copy, gap=1e-8).summary["objective"] == pytest.approx(
        solved(problem).summary["objective"]
    )


def test_an_exported_model_solves_to_the_equilibrium(tmp_path):
    model = pigou.build(corridor())
    pigou.export(model, tmp_path / "corridor.nl")
    read = casadi.NlpBuilder()
    read.import_nl(str(tmp_path / "corridor.nl"))
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}}
    found = casadi.nlpsol("solver", "ipopt", read, quiet)(
        x0=read.x_init, lbx=read.x_lb, ubx=read.x_ub, lbg=read.g_lb, ubg=read.g_ub
    )
    solved(model, "newton")
    assert float(found["f"]) == pytest.approx(pyo.value(model.potential))


def test_an_exported_design_is_solved_first(tmp_path):
    model = pigou.build(corridor("congestion"))
    with pytest.warns(UserWarning, match="order of arrival"):
        pigou.export(model, tmp_path / "design.nl")
    assert model.toll_value_of_time["main"].value == pytest.approx(4.67, abs=0.005)


def test_auto_falls_back(monkeypatch):
    monkeypatch.setattr(clearing, "newton", lambda auction, shift, tolerance, run: shift)
    summary = solved(corridor(), gap=1e-8).summary
    assert summary["solver"] == "bfgs"
    assert any("newton fell short" in each for each in summary["notes"])


def test_an_equilibrium_under_other_tolls_is_no_design():
    given = solved(corridor("congestion", 6))
    rows = pd.concat(
        [given.arrivals.query("side == 'early'"), given.arrivals.query("side == 'late'")[::-1]]
    )
    group, side = rows["group"].map("abcd".index), (rows["side"] == "late").astype(int)
    arrivals = pigou.Arrivals(0 * group, side, group, rows["commuters"], [6])
    assert solved(corridor("congestion", 6), plug_in(arrivals, "corridor")).summary["gap"] < 1e-10
    summary = pigou.solve(corridor("congestion"), plug_in(arrivals, "corridor")).summary
    assert (summary["status"], summary["message"][:25]) == (
        "not_converged",
        "the design is not optimal",
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"road": [0, 1]}, "a road that is not a whole number from 0 to 0"),
        ({"group": [0, -1]}, "a group that is not"),
        ({"side": [0, 0.5]}, "a side that is not"),
        ({"commuters": [1, np.nan]}, "not finite"),
        ({"commuters": [1]}, "rows of one length"),
        ({"commuters": ["a", "b"]}, "not made of numbers"),
        ({"toll_value_of_time": None}, "did not design"),
        ({"toll_value_of_time": [-50]}, "cannot be charged"),
    ],
)
def test_malformed_arrivals(change, expected):
    arrivals = pigou.Arrivals([0, 0], [0, 1], [0, 1], [5, 5], [4])._replace(**change)
    with pytest.raises(pigou.SolverError, match=expected):
        pigou.solve(corridor("congestion"), plug_in(arrivals, "corridor"))


@pytest.mark.parametrize("solver", ["auto", "gauss-seidel", "ipopt"])
def test_a_large_corridor_out_of_time(solver):
    roads = pd.DataFrame(
        {"capacity": 100, "length": np.linspace(9, 15, 20), "free_flow_time": 0.25}
    )
    problem = three_roads(
        2000, roads=roads, pricing={"scheme": "congestion", "toll_value_of_time": 9}
    )
    result = pigou.solve(problem, solver, time_limit=0.01)
    assert result.summary["message"] == "the time limit of 0.01 s was reached"
    assert np.isnan(result.summary["welfare_gain"])
