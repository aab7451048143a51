"""The Pyomo models of targets and credits, and their edits."""

import pickle

import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import solved
from tests.solvers.rationing.roads import CREDITS, SPEED, corridor, two_roads

both = pytest.mark.parametrize("solver", ["paths", "ipopt"])
CAP = {"scheme": "target", "links": [1], "max_flow": 700}


def toll(model, solver):
    summary = solved(model, solver, gap=1e-8).summary
    return summary.get("max_toll", summary.get("credit_price"))


@pytest.mark.parametrize("formulation", ["path", "link", "explicit"])
def test_every_formulation_holds_the_solution(formulation):
    model = pigou.build(corridor(SPEED), formulation=formulation)
    result = solved(model, "ipopt", gap=1e-8)
    assert model.charge[2].value == pytest.approx(2.027491, rel=1e-6)
    assert model.toll[2, "carpool"].value == pytest.approx(2.027491 / 2, rel=1e-6)
    assert pyo.value(model.link_time[2]) == pytest.approx(13.1 / 80 * 60)
    assert pyo.value(model.potential) == pytest.approx(result.summary["objective"])
    assert pyo.value(model.revenue) == pytest.approx(result.summary["revenue"])


def test_with_one_value_of_time_the_first_dual_is_the_toll():
    model = pigou.build(two_roads(CAP, values_of_time=[30]))
    with pytest.warns(UserWarning, match="frozen"):
        pyo.SolverFactory("pigou.ipopt").solve(model)
    assert model.link_flow[1].value == pytest.approx(700)
    assert model.dual[model.target[1]] == pytest.approx(-6)
    result = solved(model, "ipopt", gap=1e-8)
    assert (result.summary["max_toll"], result.summary["iterations"]) == (pytest.approx(3), 2)


@both
def test_parameters_are_followed_from_solve_to_solve(solver):
    model = pigou.build(two_roads(CAP))
    assert toll(model, solver) == pytest.approx(6)
    model.max_flow[1] = 800
    assert toll(model, solver) == pytest.approx(4)
    model.toll[1] = 1  # it stands, and the charge comes on top
    assert toll(model, solver) == pytest.approx(3)
    assert model.toll[1].value == pytest.approx(4)
    model.max_toll[1] = 2
    assert solved(model, solver, gap=1e-8).summary["targets_missed"] == 1
    model.target[1].deactivate()
    assert toll(model, solver) == 0


@both
def test_the_credits_can_be_edited(solver):
    model = pigou.build(corridor(CREDITS))
    model.credits = 2 * 58100
    for link in model.credit_links:
        model.link_credits[link] = 2 * model.link_credits[link].value
    assert toll(model, solver) == pytest.approx(0.0776165 / 2, rel=1e-5)
    assert pyo.value(model.credits_used) == pytest.approx(2 * 58100)
    assert model.credit_price.value == pytest.approx(0.0776165 / 2, rel=1e-5)


@both
def test_a_speed_follows_a_rewritten_time(solver):
    model = pigou.build(corridor(SPEED))
    model.link_time[2] = 7.86 + model.link_flow[2] / 1000 + model.link_flow[5] / 5000
    result = solved(model, solver, gap=1e-8)
    assert result.links["speed"][1] == pytest.approx(80)
    assert result.summary["max_toll"] > 0


@both
def test_a_constraint_has_its_own_price_beside_the_toll(solver):
    roads = [(10, 0.01), (20, 0.01), (30, 0.01)]
    model = pigou.build(two_roads(CAP, roads, values_of_time=(60, 120)))
    model.cap = pyo.Constraint(expr=model.link_flow[2] <= 100)
    result = solved(model, solver, gap=1e-8)
    assert result.links["flow"].tolist() == pytest.approx([700, 100, 200])
    assert result.summary["max_toll"] == pytest.approx(32 - 17)
    assert result.links["shadow_price"].tolist() == pytest.approx([0, 32 - 21, 0], abs=1e-5)


@both
def test_a_term_in_a_scaled_objective(solver):
    model = pigou.build(two_roads(CAP))
    model.potential.expr = 2 * model.potential.expr + 2 * model.link_flow[1]
    assert toll(model, solver) == pytest.approx(5)


@both
def test_a_constraint_in_conflict_with_a_target_is_named(solver):
    model = pigou.build(two_roads(CAP))
    model.floor = pyo.Constraint(expr=model.link_flow[1] >= 800)
    summary = pigou.solve(model, solver).summary
    assert (summary["status"], set(summary["conflicts"])) == ("infeasible", {"floor", "target[1]"})


def test_an_edit_without_a_price_is_solved_as_it_stands():
    model = pigou.build(
        two_roads(CAP, [(10, 0.01), (20, 0.01), (30, 0.01)]), formulation="explicit"
    )
    model.path_flow["a", "b", 1].setub(100)
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.summary["max_toll"] == pytest.approx(32 - 17)


def replace_objective(m):
    m.potential.expr = m.total_travel_time


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (replace_objective, "lacks the potential"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.revenue >= 1)), "set 'min_toll'"),
        (lambda m: m.target[1].set_value(m.link_flow[1] <= 5), "'target' was edited"),
        (lambda m: m.flow_limit[1].set_value(5), "works it out afresh"),
        (lambda m: m.max_flow[1].set_value(-5), r"'max_flow\[1\]' is -5"),
        (lambda m: m.min_speed[1].set_value(50), "needs a length"),
    ],
)
def test_edits_that_would_come_to_nothing_are_refused(edit, fault):
    model = pigou.build(two_roads(CAP))
    edit(model)
    with pytest.raises(pigou.EditError, match=fault):
        pigou.solve(model)


def test_copies_are_their_own_and_the_limits_count_as_built_in(capsys):
    model = pigou.build(corridor(SPEED))
    toll(model, "ipopt")
    assert model.pigou.baseline.changes(model) == {}
    pigou.describe(model)
    assert "<= flow_limit[target]" in capsys.readouterr().out
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        copy.min_speed[2] = 85
        assert toll(copy, "paths") > 2.1
    assert model.charge[2].value == pytest.approx(2.027491, rel=1e-6)


def test_an_exported_model_is_solved_first(tmp_path):
    with pytest.warns(UserWarning, match="frozen terms"):
        pigou.export(corridor(CREDITS), tmp_path / "credits.nl")
