"""Bottlenecks that are capped, edited, exported, cut short or answered by plug-ins."""

import pickle
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers import registry
from tests.problems import solved
from tests.solvers.bottleneck.test_bottleneck import CLASSIC, one_group, two_groups
from tests.verdicts.commuting import plug_in

KEYS = "demand", "value_of_time", "early_penalty", "late_penalty"


def bottleneck(capacity, rows, **pricing):
    groups = [dict(zip(KEYS, row, strict=True)) for row in rows]
    return pigou.load(
        {"kind": "bottleneck", "capacity": capacity, "groups": groups, "pricing": pricing}
    )


def queue():
    return pigou.vary(two_groups(4000, 40, "consistent"), {"pricing.scheme": "none"})


@pytest.mark.parametrize("solver", ["first-order", "ipopt"])
def test_a_capped_toll_leaves_the_top_of_the_triangle_to_the_queue(solver):
    result = solved(
        pigou.vary(one_group(scheme="marginal", max_toll=1), {"groups": CLASSIC}), solver
    )
    top = 3.9 * 15.21 / 19.11 * 2
    assert result.curves["toll"].max() == pytest.approx(1)
    assert result.summary["removal_rate"] == pytest.approx(1 - (1 - 1 / top) ** 2)
    assert result.summary["total_travel_time"] == pytest.approx(result.summary["queue_cost"] / 6.4)


def test_keys_of_step_tolls_are_not_passed_over_in_silence():
    notes = solved(one_group(scheme="marginal", coin=0.5)).summary["notes"]
    assert any("'pricing.coin' is not used" in each for each in notes)


def test_groups_that_tie_within_every_step():
    """The group with the higher value of time takes the slots with the higher toll."""
    rows = (6123, 27.7, 16.62, 66.48), (1645, 13.8, 8.28, 33.12)
    curves = solved(bottleneck(3300, rows, scheme="steps", steps=1), gap=1e-8).curves
    tolls = curves.groupby("group")["toll"]
    assert tolls.min()["1"] >= tolls.max()["2"]


@pytest.mark.parametrize("solver", ["auto", "highs", "first-order"])
@pytest.mark.parametrize("scheme", ["marginal", "steps"])
def test_many_groups_out_of_time(scheme, solver):
    rows = [(80, 10 + 0.02 * at, 3 + 0.003 * at, 15) for at in range(100)]
    summary = pigou.solve(
        bottleneck(4000, rows, scheme=scheme, steps=2), solver, time_limit=1e-3
    ).summary
    assert summary["message"] == "the time limit of 0.001 s was reached"


def test_a_replaced_condition_is_solved_as_it_stands():
    expected = solved(pigou.vary(queue(), {"groups.later.demand": 5000}))
    model = pigou.build(queue())
    model.everyone_travels["later"].deactivate()
    model.trip_cost["later"].fix(expected.groups["trip_cost"][0])
    result = solved(model, gap=1e-8)
    assert result.summary["certified"] == "optimality"
    assert result.groups["end"].to_numpy() == pytest.approx(expected.groups["end"])


def test_steps_without_their_limit_on_number():
    model = pigou.build(one_group(steps=1, clock_interval=0.25))
    model.few_steps.deactivate()
    summary = solved(model, gap=1e-8).summary
    expected = solved(one_group(steps=20, clock_interval=0.25)).summary
    assert (summary["certified"], expected["certified"]) == ("optimality", "equilibrium")
    assert summary["revenue"] == pytest.approx(expected["revenue"])


def test_a_count_of_steps_is_held_to_the_timetable():
    """The model's own count may include steps that raise no toll."""
    model = pigou.build(one_group(steps=9, clock_interval=0.5))
    model.many = pyo.Constraint(expr=model.step_count >= 5)
    result = pigou.solve(model)
    assert result.summary["status"] == "not_converged"
    assert result.summary["steps"] < 5


def test_auto_finds_a_new_order_of_groups(tmp_path):
    model = pigou.build(queue())
    model.capacity = 9000
    assert "change the order" in pigou.solve(model, "ipopt").summary["message"]
    expected = solved(pigou.vary(queue(), {"capacity": 9000})).groups["trip_cost"]
    assert solved(model).groups["trip_cost"].to_numpy() == pytest.approx(expected)
    with pytest.raises(pigou.EditError, match="change the order"):
        pigou.export(model, tmp_path / "queue.nl")


def test_auto_falls_back_on_the_global_search(monkeypatch):
    idle = replace(registry.find_solver("ipopt"), function=lambda model, run: "solved")
    monkeypatch.setitem(registry._solvers, "ipopt", idle)
    summary = solved(one_group()).summary
    assert summary["solver"] == "dynamic-programming"
    assert summary["removal_rate"] == pytest.approx(0.809061, abs=5e-7)


def test_exports(tmp_path):
    posted = one_group(clock_interval=0.25)
    pigou.export(posted, tmp_path / "clock.lp")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "clock.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(solved(posted).summary["objective"])
    for problem, held in ((one_group(), "which step stands on which"), (queue(), "the order")):
        with pytest.warns(UserWarning, match=held):
            pigou.export(problem, tmp_path / "model.nl")


@pytest.mark.parametrize(
    "problem",
    [
        one_group(),
        one_group(scheme="marginal", max_toll=5),
        one_group(clock_interval=0.25, shortest_step=0.5),
    ],
)
def test_a_model_is_documented_and_can_be_pickled(problem):
    model = pigou.build(problem)
    assert [each.name for each in model.component_objects() if not each.doc] in ([], ["dual"])
    copy = pickle.loads(pickle.dumps(model))
    assert solved(copy, gap=1e-8).summary["revenue"] == pytest.approx(
        solved(problem).summary["revenue"]
    )


@pytest.mark.parametrize(
    ("times", "tolls", "expected"),
    [
        ([0, 1], [1, 2], "one time more"),
        ([0, 1], [np.nan], "not finite"),
        ([1, 0], [1], "not in order"),
        ([0, 1], [-1], "negative toll"),
        ([0, 1], ["high"], "not made of numbers"),
    ],
)
def test_malformed_timetables(times, tolls, expected):
    with pytest.raises(pigou.SolverError, match=expected):
        pigou.solve(one_group(), plug_in(pigou.Timetable(times, tolls), "bottleneck"))


@pytest.mark.parametrize(
    ("pricing", "times", "tolls", "expected"),
    [
        ({}, [0, 1], [13], "above the optimal toll"),
        ({}, [0, 1], [12], "another search did better"),
        ({"max_toll": 5}, [0, 1], [12], "max_toll"),
        ({"steps": 1}, [0, 0.5, 1], [11, 12], "pricing.steps"),
        ({"coin": 5}, [0, 1], [12], "coin"),
        ({"clock_interval": 0.25}, [0, 0.9], [12], "clock_interval"),
        ({"clock_interval": 0.25, "shortest_step": 1.25}, [0, 1], [12], "shortest_step"),
    ],
)
def test_timetables_that_are_no_solution(pricing, times, tolls, expected):
    summary = pigou.solve(
        one_group(**pricing), plug_in(pigou.Timetable(times, tolls), "bottleneck")
    ).summary
    assert summary["status"] == "not_converged"
    assert expected in summary["message"]
