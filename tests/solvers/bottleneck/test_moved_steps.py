"""Edits that move steps to another peak or stack, or that limit what a group bears."""

import pickle

import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import solved
from tests.solvers.bottleneck.test_bottleneck import one_group
from tests.solvers.bottleneck.test_objectives import design, notes

KEYS = "demand", "value_of_time", "early_penalty", "late_penalty", "desired_arrival"
# The optimal toll is a triangle 18 high over 0.75 hours, and one 4.8 high over 2 hours.
TWO_PEAKS = [
    dict(zip(KEYS, row, strict=True)) for row in ((3000, 40, 30, 120, 9), (8000, 10, 3, 12, 6))
]


def two_peaks(steps=1):
    return pigou.build(pigou.vary(design(steps=steps), {"groups": TWO_PEAKS}))


def test_a_capped_step_moves_to_the_other_peak_and_back():
    model = two_peaks()
    model.cap = pyo.Constraint(expr=model.toll[1] <= 2)
    assert solved(model, gap=1e-8).summary["revenue"] == pytest.approx(28_000 / 3)
    assert model.end[1].value < 7
    model.cap.deactivate()
    assert solved(model, gap=1e-8).summary["revenue"] == pytest.approx(13_500)


def test_a_step_moves_onto_another():
    """Side by side they raise 13,500 + 9,600, and stacked in the high peak 2/3 of 27,000."""
    model = two_peaks(2)
    assert list(model.below.values()) == [0, 0]
    model.late = pyo.Constraint(model.steps, rule=lambda m, step: m.start[step] >= 8)
    assert solved(model, gap=1e-8).summary["revenue"] == pytest.approx(18_000)
    assert list(model.below.values()) == [2, 0]
    assert model.dual[model.inscribed[1, "start"]] != 0


def test_a_step_that_starts_late():
    model = pigou.build(
        pigou.example("bottleneck-two-groups", overrides={"pricing.per_group": False})
    )
    model.late = pyo.Constraint(expr=model.start[1] >= 1)
    assert solved(model, gap=1e-8).summary["revenue"] == pytest.approx(11_323.76, abs=0.01)


def test_a_groups_own_step_moves_to_its_other_side():
    """The first group has 0.8 hours before the second, and 0.2 after it."""
    model = pigou.build(design(per_group=True))
    model.start[1].setlb(8)
    timetable = solved(model, gap=1e-8).timetable
    assert timetable.iloc[-1, :3].tolist() == pytest.approx([8.2, 8.3, 1.6])


def test_a_limit_on_a_groups_trip_cost():
    """The step of most revenue leaves the second group its cost of 20.8 without a toll."""
    model = pigou.build(design())
    assert solved(model, gap=1e-8).groups["trip_cost"][1] == pytest.approx(
        model.trip_cost["2"].value
    )
    model.fair = pyo.Constraint(expr=model.trip_cost["2"] <= 15)
    result = solved(model, gap=1e-8)
    assert result.groups["trip_cost"][1] <= 15
    assert result.summary["revenue"] == pytest.approx(3.2 * 4000)
    assert "may not in the others" in notes(result)
    copy = pickle.loads(pickle.dumps(model))
    assert solved(copy, gap=1e-8).summary["revenue"] == pytest.approx(3.2 * 4000)


def test_nobody_loses():
    model = pigou.build(design(objective="welfare"))
    model.fair = pyo.Constraint(
        model.groups, rule=lambda m, g: m.trip_cost[g] <= m.trip_cost_no_toll[g]
    )
    assert solved(model, gap=1e-8).summary["welfare_gain"] == pytest.approx(4000 * 10.4 * 13 / 14)


def test_an_objective_with_a_variable_of_ones_own():
    """The second group gains at most 6.4, when its toll replaces the first group's queue."""
    model = pigou.build(design())
    model.saving = pyo.Var()
    model.saved = pyo.Constraint(
        expr=model.saving
        <= sum(
            model.demand[g] * (model.trip_cost_no_toll[g] - model.trip_cost[g])
            for g in model.groups
        )
    )
    model.net_revenue.set_value(model.saving)
    summary = solved(model, gap=1e-8).summary
    assert summary["objective"] == pytest.approx(4000 * 6.4)
    assert summary["optimality_gap"] == 1


def test_steps_under_one_curve_leave_trip_costs_as_they_are():
    model = pigou.build(one_group(steps=1))
    model.fair = pyo.Constraint(expr=model.trip_cost["all"] <= 18)
    assert solved(model).summary["removal_rate"] == pytest.approx(3**-0.5)
    model.fair.set_value(model.trip_cost["all"] <= 17)
    assert pigou.solve(model).summary["conflicts"] == ["fair"]


@pytest.mark.parametrize("objective", ["revenue", "welfare"])
def test_demand_and_capacity_are_followed(objective):
    problem = design(objective=objective)
    model = pigou.build(problem)
    model.demand["2"], model.capacity = 3000, 3500
    expected = solved(pigou.vary(problem, {"groups.1.demand": 3000, "capacity": 3500}), gap=1e-8)
    assert solved(model, gap=1e-8).summary["objective"] == pytest.approx(
        expected.summary["objective"]
    )
    assert model.trip_cost_no_toll["2"].value == pytest.approx(
        expected.groups["trip_cost_no_toll"][1]
    )


def test_a_script_may_use_the_newer_names():
    model = two_peaks()
    model.trip_cost = pyo.Var(bounds=(0, 2))
    model.below = pyo.Constraint(expr=model.toll[1] <= model.trip_cost)
    model.order = pyo.Param(initialize=1)
    summary = solved(model, gap=1e-8).summary
    assert (summary["revenue"], summary["certified"]) == (pytest.approx(28_000 / 3), "equilibrium")
    assert model.below.ctype is pyo.Constraint


def test_an_edit_to_what_was_laid_is_kept():
    model = pigou.build(design(objective="welfare"))
    model.calm = pyo.Constraint(expr=model.order.slot[3] >= 7.4)
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.timetable["start"].item() == pytest.approx(7.4)
    model.capacity = 3000
    with pytest.raises(pigou.EditError, match="cannot be laid anew"):
        pigou.solve(model)


def test_trip_costs_on_the_clock():
    problem = design(clock_interval=0.2)
    model = pigou.build(problem, formulation="nlp")
    expected = solved(problem).summary["revenue"]
    assert solved(model, gap=1e-8).summary["revenue"] == pytest.approx(expected)
    model.fair = pyo.Constraint(expr=model.trip_cost["2"] <= 15)
    timetable = solved(model, gap=1e-8).timetable
    assert timetable.iloc[0, :3].tolist() == pytest.approx([7.2, 8.2, 3.2])


def test_an_export_holds_the_steps_where_the_edit_puts_them(tmp_path):
    model = two_peaks()
    model.toll[1].setub(2)
    with pytest.warns(UserWarning, match="which step stands on which"):
        pigou.export(model, tmp_path / "steps.nl")
    assert model.place[1, "start"] == 0
