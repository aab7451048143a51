"""Steps for welfare and for the queue, how far from the best they may be, and their equilibria."""

import pickle
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.solvers.bottleneck.extremes import extremes
from pigou.solvers.bottleneck.references import references
from pigou.solvers.bottleneck.search.estimates import Estimator
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.run import Run
from tests.problems import random_bottleneck, seeds, solved
from tests.solvers.bottleneck.test_bottleneck import one_group, two_groups
from tests.solvers.bottleneck.test_edits import bottleneck
from tests.verdicts.commuting import plug_in
from tests.verdicts.test_step_designs import charged

# Without a toll the first group travels in the outer hour, and the second in the inner one.
UNEQUAL = (4000, 8, 4, 16), (4000, 24, 14, 56)
EQUAL_RATIOS = (4000, 8, 4, 16), (4000, 24, 12, 48)
ONE_STEP = {"scheme": "steps", "steps": 1, "per_group": False, "compare": False}


def design(rows=UNEQUAL, **pricing):
    return bottleneck(4000, rows, **ONE_STEP | pricing)


def notes(result):
    return " ".join(result.summary["notes"])


@pytest.mark.parametrize("objective", ["welfare", "queue"])
def test_unequal_values_of_time(objective):
    """The second group would pay 20.8 - 11.2 w for a window of w hours, which is most at 13/14."""
    result = solved(design(objective=objective), gap=1e-8)
    ((start, end, toll),) = result.timetable[["start", "end", "toll"]].to_numpy()
    assert (end - start, toll) == pytest.approx((13 / 14, 10.4))
    summary = result.summary
    assert summary["objective"] == pytest.approx(4000 * 10.4 * 13 / 14)
    assert summary["objective_bound"] == pytest.approx(67_200)
    assert summary["optimality_gap"] == pytest.approx(1 - summary["removal_rate"])
    assert summary["unique"]


def test_the_search_alone_comes_near_the_model():
    problem = design(objective="welfare", steps=2)
    found, polished = (solved(problem, each, 1e-8) for each in ("differential-evolution", "ipopt"))
    assert 0.998 < found.summary["objective"] / polished.summary["objective"] <= 1 + 1e-9


def test_the_other_objectives_are_reported(tmp_path):
    result = solved(design(compare=True), gap=1e-8)
    table = result.objectives.set_index("objective")
    assert table["welfare_gain"].to_numpy() == pytest.approx([18_514, 38_629, 38_629], rel=1e-3)
    assert "'welfare', other steps gain 38,6" in notes(result)
    result.write(tmp_path)
    assert pigou.load_result(tmp_path).objectives.equals(result.objectives)
    assert pickle.loads(pickle.dumps(result)).objectives.equals(result.objectives)
    assert "objectives" not in solved(design(), gap=1e-8).table_names


@pytest.mark.parametrize("solver", ["ipopt", "first-order", "dynamic-programming"])
def test_for_one_group_welfare_is_revenue(solver):
    result = solved(one_group(objective="welfare"), solver, 1e-8)
    assert result.summary["objective"] == pytest.approx(73958.9, abs=0.05)
    assert 0 < result.summary["optimality_gap"] < 0.005
    assert "objectives" not in result.table_names


@pytest.mark.parametrize("solver", ["first-order", "dynamic-programming"])
def test_solvers_for_revenue_refuse_other_objectives(solver):
    with pytest.raises(pigou.SolverError, match="revenue"):
        pigou.solve(design(objective="queue"), solver)


def test_the_papers_convention_keeps_under_the_optimal_toll():
    problem = two_groups(4000, 40, "paper")
    result = solved(pigou.vary(problem, {"pricing.objective": "welfare"}))
    assert result.summary["removal_rate"] == pytest.approx(0.65018, abs=5e-6)
    assert "bound" in notes(result)


def test_for_welfare_a_step_may_span_two_peaks():
    rows = [{"demand": 4000, "value_of_time": 8, "early_penalty": 4, "late_penalty": 4}] * 2
    groups = [row | {"desired_arrival": time} for row, time in zip(rows, (7, 9), strict=True)]
    problem = pigou.vary(design(objective="welfare"), {"groups": groups})
    result = solved(problem, gap=1e-8)
    assert result.timetable["start"].item() < 7 < 9 < result.timetable["end"].item()
    # One step in one peak removes half of its queue.
    assert result.summary["removal_rate"] > 0.26


def test_steps_on_the_clock_match_a_grid():
    problem = design(objective="welfare", clock_interval=0.5, coin=4)
    grid = product(combinations(np.arange(6.5, 9, 0.5), 2), (4, 8, 12, 16))
    figures = charged(problem, [[(*window, toll)] for window, toll in grid])
    best = max(each["welfare_gain"] for each, _ in figures)
    assert solved(problem, gap=1e-8).summary["welfare_gain"] == pytest.approx(best)


def test_the_number_of_steps_for_welfare():
    """The second step gains about 11,000 more, and the third under 4,000."""
    summary = solved(design(objective="welfare", steps=3, step_cost=6000), gap=1e-8).summary
    assert summary["steps"] == 2
    assert summary["objective"] == pytest.approx(summary["welfare_gain"] - 12_000)
    assert solved(design(objective="welfare", step_cost=5e4), gap=1e-8).summary["steps"] == 0


def test_a_design_on_the_most_steps_says_so():
    assert "bound of 50 steps" in notes(solved(one_group(steps=None, step_cost=1), "first-order"))


def test_the_bound_on_revenue():
    assert solved(one_group(clock_interval=0.25, compare=False)).summary["optimality_gap"] == 0
    summary = pigou.solve(one_group(), plug_in(pigou.Timetable([0, 1], [12]), "bottleneck")).summary
    assert 73958.9 < summary["objective_bound"] < 1.005 * 73958.9
    assert summary["optimality_gap"] == pytest.approx(1 - 48_000 / summary["objective_bound"])


def test_a_window_that_one_group_fills():
    """With a toll of 3.2 in the inner hour, the second group's cost may be anything from 12.8,
    at which it has no queue at the window's ends, to 19.2, at which it would travel outside.
    """
    result = solved(design(EQUAL_RATIOS, max_toll=3.2), gap=1e-8)
    assert result.timetable[["start", "end"]].to_numpy().tolist() == [pytest.approx([7.2, 8.2])]
    summary = result.summary
    low, high = (4000 * (3.2 - 6.4 - cost) for cost in (19.2, 12.8))
    assert (summary["welfare_low"], summary["welfare_high"]) == pytest.approx((low, high))
    assert summary["welfare"] == pytest.approx(high)
    assert not summary["unique"]
    assert "not unique: the slots of '2' exactly fill a window" in notes(result)
    assert "welfare ranges from -89,600 to -64,000" in notes(result)


def test_groups_with_equal_ratios_can_swap_slots():
    """The step covers 2/3 of an hour. Outside it the groups tie, and whichever is nearer pays
    0.4 w in hours of schedule delay at a width of w, for its value of time.
    """
    result = solved(design(EQUAL_RATIOS), gap=1e-8)
    summary = result.summary
    assert not summary["unique"]
    assert "'1', '2' tie, and can swap slots" in notes(result)
    assert summary["welfare_low"] == summary["welfare_high"] == summary["welfare"]
    # The second group's other third of an hour is at widths from 2/3 to 1, or from 5/3 to 2.
    spread = summary["queue_cost_high"] - summary["queue_cost_low"]
    assert spread == pytest.approx(4000 / 3 * 0.4 * (24 - 8), rel=1e-3)


def test_two_curved_groups_that_fill_a_window():
    """The extremes are the limits of the equilibria with a slightly wider or narrower window."""

    def group(demand, worth, fall, rise):
        home, work = ({"intercept": worth - 8 * each, "slope": each} for each in (-fall, rise))
        return {"demand": demand, "home": home, "work": work}

    groups = [group(4000, 12, 1, 4), group(2000, 50, 3, 20), group(2000, 60, 8, 60)]
    known = references(pigou.vary(design(), {"groups": groups}), run := Run("test", 1e-9))

    def under(half):
        return known.under(
            run.inner("test", 1e-9), 0.0, pigou.Timetable.of_steps([8 - half, 8 + half, 0.5])
        )

    cheapest, dearest = extremes(under(0.5), run)
    assert cheapest.cost == pytest.approx(under(0.5005).cost, rel=5e-3)
    assert dearest.cost == pytest.approx(under(0.4995).cost, rel=5e-3)
    assert (dearest.cost[1:] > 1.1 * cheapest.cost[1:]).all()


@settings(max_examples=6)
@given(seeds, st.integers(1, 4))
def test_estimates_agree_with_the_equilibrium(seed, groups):
    problem = random_bottleneck(seed, groups, pricing=ONE_STEP | {"objective": "welfare"})
    known = references(problem, Run("test", 1e-8))
    space = Space(known, np.zeros(2, dtype=int))
    guess = space.from_unit(np.random.default_rng(seed).random((1, 2, 3))) * [1, 1, 0.3]
    (design,), (area,) = space.allowed(guess)
    timetable = pigou.Timetable.of_steps(design)
    assert area == pytest.approx(np.diff(timetable.times) @ timetable.tolls)
    ((figures, cost),) = charged(problem, [design])
    estimate = Estimator(known.untolled, space.nodes)(design[None])
    assert estimate.trip_cost[0] == pytest.approx(cost, abs=0.01 * cost.mean())
    assert estimate.revenue[0] == pytest.approx(figures["revenue"], abs=0.03 * known.stake)
