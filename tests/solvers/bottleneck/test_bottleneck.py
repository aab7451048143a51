from itertools import combinations_with_replacement

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

import pigou
from tests.problems import random_bottleneck, seeds, solved

solvers = pytest.mark.parametrize("solver", ["ipopt", "first-order", "dynamic-programming"])
CLASSIC = [{"demand": 8000, "value_of_time": 6.4, "early_penalty": 3.9, "late_penalty": 15.21}]


def one_group(**pricing):
    return pigou.example(
        "bottleneck", overrides={f"pricing.{key}": each for key, each in pricing.items()}
    )


def two_groups(demand, intercept, convention):
    changes = {"groups.earlier.demand": demand, "groups.earlier.work.intercept": intercept}
    return pigou.example("bottleneck-two-groups", overrides={"convention": convention, **changes})


@pytest.mark.parametrize("solver", ["ipopt", "first-order"])
def test_no_toll_and_the_optimal_toll(solver):
    summary = solved(one_group(scheme="none"), solver).summary
    longest = summary["longest_queue_no_toll"], summary["longest_queue_departure"]
    assert longest == pytest.approx((0.319445, 0.259035), abs=5e-7)
    assert summary["queue_cost_no_toll"] == pytest.approx(91413.3, abs=0.05)
    optimal = solved(one_group(scheme="marginal"), solver).summary
    assert (optimal["removal_rate"], optimal["revenue"]) == pytest.approx((1, 91413.33))


@solvers
def test_removal_rates(solver):
    rates = [solved(one_group(steps=m), solver).summary["removal_rate"] for m in (1, 2, 3, 5, 10)]
    assert rates == pytest.approx([0.577350, 0.736150, 0.809061, 0.877516, 0.935723], abs=5e-7)
    three = solved(one_group(), solver)
    assert three.timetable["toll"][:3].tolist() == pytest.approx(
        [5.9205, 11.0600, 15.1133], abs=5e-5
    )
    assert three.summary["queue_cost_removed"] == pytest.approx(73958.9, abs=0.05)


@solvers
@pytest.mark.parametrize("steps", [1, 4])
def test_alpha_beta_gamma(solver, steps):
    result = solved(pigou.vary(one_group(steps=steps), {"groups": CLASSIC}), solver)
    assert result.summary["removal_rate"] == pytest.approx(steps / (steps + 1))
    assert result.groups["trip_cost"].item() == pytest.approx(3.9 * 15.21 / 19.11 * 2)


@solvers
@pytest.mark.parametrize(
    ("demand", "intercept", "paper", "consistent"),
    [
        (4000, 25, (9.8438, 8.7860, 0.59981), (9.3131, 9.3131, 0.59977)),
        (4000, 40, (6.3761, 4.3061, 0.65018), (5.1400, 5.1400, 0.66313)),
        (4000, 50, (2.9193, 2.8878, 0.57748), (2.9035, 2.9035, 0.57746)),
        (6000, 40, (14.3901, 7.7594, 0.65265), (11.3100, 8.6980, 0.64473)),
        (6000, 47, (10.0511, 5.4096, 0.64982), (9.0160, 6.7960, 0.62785)),
    ],
)
def test_two_groups(solver, demand, intercept, paper, consistent):
    for convention, expected in (("paper", paper), ("consistent", consistent)):
        result = solved(two_groups(demand, intercept, convention), solver)
        assert result.timetable["toll"].iloc[[0, -1]].tolist() == pytest.approx(
            expected[:2], abs=5e-5
        )
        assert result.summary["removal_rate"] == pytest.approx(expected[2], abs=5e-6)


@pytest.mark.parametrize("solver", ["ipopt", "first-order"])
@pytest.mark.parametrize(
    ("demand", "change", "scenarios"),
    [
        (4000, 38.427, "IV II"),
        (4000, 43.047, "II I"),
        (6000, 46.065, "IV III"),
        (6000, 48.610, "III I"),
    ],
)
def test_the_scenario_changes(solver, demand, change, scenarios):
    either_side = (two_groups(demand, change + step, "paper") for step in (-5e-4, 5e-4))
    assert [solved(each, solver).summary["scenario"] for each in either_side] == scenarios.split()


@settings(max_examples=10)
@given(seeds, st.integers(1, 4))
def test_a_queue_simulation_confirms_the_equilibrium(seed, groups):
    """Commuters leave at the result's departure rate and are served first in, first out."""
    problem = random_bottleneck(seed, groups)
    result = solved(problem)
    curves, count = result.curves, 40_000
    size = problem.demand.sum() / count
    departure = np.interp(
        size * (np.arange(count) + 0.5), curves["cumulative"], curves["departure_time"]
    )
    served = np.arange(count) * size / problem.capacity
    arrival = served + np.maximum.accumulate(departure - served)
    who = curves["group"].to_numpy()[
        np.searchsorted(curves["cumulative"], size * (np.arange(count) + 0.5))
    ]
    time = np.linspace(0, 16, 320_001)
    for group, cost in zip(problem.groups, result.groups["trip_cost"], strict=True):
        home, work = (np.cumsum(each(time)) * time[1] for each in (group.home, group.work))
        utility = np.interp(departure, time, home) - np.interp(arrival, time, work)
        borne, own = np.max(home - work) - utility, who == group.name
        assert own.sum() * size == pytest.approx(group.demand, abs=2 * size)
        assert np.quantile(np.abs(borne[own] - cost), 0.999) < 0.02
        assert borne.min() > cost - 0.02


@settings(max_examples=6)
@given(seeds, st.sampled_from(["none", "marginal"]))
def test_the_pyomo_equilibrium_follows_its_parameters(seed, scheme):
    problem = random_bottleneck(seed, 2, ["linear"], pricing={"scheme": scheme})
    model = pigou.build(problem)
    model.capacity = 3990
    expected = solved(pigou.vary(problem, {"capacity": 3990})).groups["trip_cost"]
    assert solved(model, gap=1e-8).groups["trip_cost"].to_numpy() == pytest.approx(expected)


def test_groups_with_parallel_isocost_curves():
    groups = [CLASSIC[0] | {"demand": 4000, "desired_arrival": time} for time in (8, 8.25, 8.25)]
    result = solved(pigou.load({"kind": "bottleneck", "capacity": 4000, "groups": groups}))
    assert result.summary["peak_end"] - result.summary["peak_start"] == pytest.approx(3)
    assert result.groups["trip_cost"][1] == pytest.approx(result.groups["trip_cost"][2])


@pytest.mark.parametrize("seed", range(3))
def test_steps_for_all_groups_match_a_global_search(seed):
    problem = random_bottleneck(
        seed, 3, pricing={"scheme": "steps", "steps": 2, "per_group": False}
    )
    result = solved(problem, gap=1e-8)
    curves = solved(pigou.vary(problem, {"pricing.scheme": "marginal"})).curves
    time = np.linspace(curves["time"].min(), curves["time"].max(), 2000)
    ceiling = np.interp(time, curves["time"], curves["toll"])

    def loss(ends):
        toll = np.zeros(len(time))
        for start, stop in np.sort(ends.reshape(2, 2)).astype(int):
            toll[start:stop] = np.maximum(toll[start:stop], ceiling[start : stop + 1].min())
        return -problem.capacity * toll.sum() * (time[1] - time[0])

    best = -differential_evolution(
        loss, [(0, len(time) - 1)] * 4, seed=0, popsize=25, tol=1e-3, polish=False
    ).fun
    assert best * (1 - 1e-4) <= result.summary["objective"] <= best * 1.02
    exact = solved(problem, "dynamic-programming", 1e-8).summary["objective"]
    assert result.summary["objective"] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize("limits", [{}, {"coin": 2, "max_toll": 13}, {"shortest_step": 0.5}])
def test_steps_on_the_clock_match_enumeration(limits):
    result = solved(one_group(steps=2, clock_interval=0.25, **limits))
    times = np.arange(-0.75, 1.51, 0.25)
    optimal = np.maximum(17.14 * (1 - (times - 17 / 34.28) ** 2), 0)
    best = 0
    for outer_start, start, stop, outer_stop in combinations_with_replacement(range(len(times)), 4):
        toll = np.zeros(len(times) - 1)
        for first, last in ((outer_start, outer_stop), (start, stop)):
            level = min(optimal[first : last + 1].min(), limits.get("max_toll", np.inf))
            toll[first:last] = level // 2 * 2 if "coin" in limits else level
        changes = times[np.diff(toll, prepend=0, append=0) != 0]
        if (np.diff(changes) >= limits.get("shortest_step", 0)).all():
            best = max(best, 1000 * toll.sum())
    assert result.summary["revenue"] == pytest.approx(best)
    assert result.timetable["start_clock"].str.fullmatch(r"\d\d:(00|15|30|45):00").all()


@solvers
def test_the_best_number_of_steps(solver):
    nets = [
        solved(one_group(steps=m), "first-order").summary["revenue"] - 2000 * m for m in range(1, 9)
    ]
    summary = solved(one_group(steps=None, step_cost=2000), solver).summary
    assert (summary["steps"], summary["objective"]) == (
        1 + np.argmax(nets),
        pytest.approx(max(nets)),
    )


def test_edits_to_the_steps():
    model = pigou.build(one_group())
    model.not_early = pyo.Constraint(model.steps, rule=lambda m, step: m.start[step] >= 0)
    model.toll[1].setub(12)
    timetable = solved(model).timetable
    assert (timetable["start"].min(), timetable["toll"].max()) == pytest.approx((0, 12), abs=1e-7)
    model.impossible = pyo.Constraint(expr=model.toll[3] >= 20)
    assert pigou.solve(model).summary["status"] == "infeasible"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"groups.all.home": 57, "groups.all.work": 40}, "group 'all': .* never cross"),
        ({"groups.all.demand": 30000}, "group 'all': the marginal utility of work turns negative"),
        ({"groups.all.home.slope": 1}, "column 'home_slope': the utility of home must not rise"),
        ({"groups.all.work": [[0, 9], [1, 5]]}, "column 'work_points': expected pairs"),
        ({"pricing.steps": None}, "needs 'steps'"),
    ],
)
def test_bad_input(changes, expected):
    with pytest.raises(pigou.InputError, match=expected):
        pigou.example("bottleneck", overrides=changes)


def test_a_utility_that_turns_negative_in_a_shared_peak():
    with pytest.raises(pigou.InputError, match="group 'earlier'.* turns negative"):
        pigou.solve(two_groups(20000, 40, "consistent"))
