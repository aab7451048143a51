"""Random steps for welfare and for the queue, and edits that move steps or limit trip costs."""

from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.results.bottleneck.certificate import certify
from pigou.solvers.bottleneck.references import references
from pigou.solvers.run import Run
from tests.verdicts import bottleneck_oracle as oracle
from tests.verdicts import seeds
from tests.verdicts.commuting import LIES, liar, plug_in, solve, some_limit
from tests.verdicts.test_bottleneck import (
    WRONG,
    area,
    confirm,
    confirm_limits,
    random_scenario,
    steps_of,
    toll_curve,
)

FIGURES = {"revenue": "revenue", "welfare": "welfare_gain", "queue": "queue_cost_removed"}


def random_design(random, pricing, objective):
    scenario = random_scenario(random, pricing)
    scenario["pricing"] |= {"objective": objective, "per_group": False}
    return scenario


def charged(problem, timetables):
    """The figures and trip costs under each timetable, by the equilibrium solver."""
    known = references(problem, Run("grid", 1e-8))
    for steps in timetables:
        slots = known.under(Run("grid", 1e-7), 0.0, pigou.Timetable.of_steps(steps))
        if certify(slots).gap <= 1e-6:
            yield known.figures(slots), slots.cost


def single_steps(result, times, tolls):
    """A grid over the peak, and up to the highest trip cost without a toll."""
    summary, top = result.summary, result.groups["trip_cost_no_toll"].max()
    windows = combinations(
        np.linspace(summary["peak_start"], summary["peak_end"], times + 2)[1:-1], 2
    )
    return [
        [(*window, toll)] for window, toll in product(windows, np.linspace(0, top, tolls + 2)[1:-1])
    ]


def check(scenario, result):
    summary = result.summary
    assert summary["status"] != "infeasible"
    if summary["status"] != "converged":
        assert summary["message"]
        return False
    confirm(scenario, result)
    confirm_limits(scenario, steps_of(result))
    costs = result.groups
    gain = costs["gain"] @ costs["demand"] + summary["revenue"]
    assert summary["welfare_gain"] == pytest.approx(gain, abs=WRONG * abs(summary["welfare"]))
    assert summary["welfare_low"] <= summary["welfare"] <= summary["welfare_high"]
    return True


@pytest.mark.parametrize("seed", seeds(2))
def test_no_step_on_a_grid_does_better(seed, record_property):
    random, objective = np.random.default_rng([11, seed]), ("welfare", "queue")[seed % 2]
    scenario = random_design(random, "one step", objective)
    result = solve(problem := pigou.load(scenario))
    record_property("status", result.summary["status"])
    assert check(scenario, result)
    summary, name = result.summary, FIGURES[objective]
    best = max(figures[name] for figures, _ in charged(problem, single_steps(result, 5, 4)))
    ties = summary["queue_cost"] - summary["queue_cost_low"]
    assert best <= (summary[name] + ties) * (1 + WRONG)
    assert summary[name] <= summary["objective_bound"]


@pytest.mark.parametrize("seed", seeds(4))
def test_a_search_stopped_anywhere(seed, record_property):
    random, objective = np.random.default_rng([12, seed]), ("welfare", "queue")[seed % 2]
    scenario = random_design(random, ("pooled", "clock")[seed // 2 % 2], objective)
    solver = str(random.choice(["auto", "ipopt", "differential-evolution"]))
    limit = some_limit(random, solver) if random.random() < 0.4 else {}
    result = solve(pigou.load(scenario), solver, **limit)
    record_property("status", result.summary["status"])
    if check(scenario, result):
        for_revenue = solve(pigou.vary(result.problem, {"pricing.objective": "revenue"})).summary
        name, allowed = FIGURES[objective], 2e-3 * for_revenue["queue_cost_no_toll"]
        ties = result.summary["queue_cost"] - result.summary["queue_cost_low"]
        assert result.summary[name] + ties >= for_revenue[name] - allowed


@pytest.mark.parametrize("seed", seeds(3))
def test_a_step_goes_where_its_edits_leave_most(seed, record_property):
    random = np.random.default_rng([13, seed])
    scenario = random_design(random, "one step", "revenue")
    model, (curve, time) = pigou.build(pigou.load(scenario)), toll_curve(scenario)
    time = np.sort([*time, *(time[1:] + time[:-1]) / 2])
    ceiling, moment = curve(time), np.quantile(time, random.uniform(0.2, 0.8))
    match seed % 3:
        case 0:
            cap = random.uniform(0.05, 0.5) * ceiling.max()
            model.edit, ceiling = pyo.Constraint(expr=model.toll[1] <= cap), ceiling.clip(max=cap)
        case 1:
            model.edit = pyo.Constraint(expr=model.start[1] >= moment)
            ceiling *= time >= moment
        case 2:
            model.end[1].setub(moment)
            ceiling *= time <= moment
    result = solve(model)
    record_property("status", result.summary["status"])
    assert check(scenario, result)
    assert area(steps_of(result)) == pytest.approx(oracle.best_rectangle(time, ceiling), rel=0.05)
    assert area(steps_of(result)) >= oracle.best_rectangle(time, ceiling) * (1 - 100 * WRONG)


@pytest.mark.parametrize("seed", seeds(3))
def test_limits_on_trip_costs(seed, record_property):
    """Some random step meets them, and so the design must do at least as well as that."""
    random, objective = np.random.default_rng([14, seed]), list(FIGURES)[seed % 3]
    scenario = random_design(random, "one step", objective)
    problem, (curve, time) = pigou.load(scenario), toll_curve(scenario)
    while True:
        start, end = np.sort(random.choice(time, 2))
        toll = random.uniform(0.3, 1) * curve(np.linspace(start, end, 500)).min()
        if start < end and toll > 0:
            break
    ((figures, costs),) = charged(problem, [[(start, end, toll)]])
    model, most = pigou.build(problem), costs * (1 + 10 ** random.uniform(-4, -2))
    limits = dict(zip(model.groups, most.tolist(), strict=True))
    model.fair = pyo.Constraint(model.groups, rule=lambda m, g: m.trip_cost[g] <= limits[g])
    result = solve(model)
    record_property("status", result.summary["status"])
    if check(scenario, result):
        assert (result.groups["trip_cost"] <= most * (1 + WRONG)).all()
        ties = result.summary["queue_cost"] - result.summary["queue_cost_low"]
        assert result.summary["objective"] + ties >= figures[FIGURES[objective]] * (1 - 100 * WRONG)


@pytest.mark.parametrize("seed", seeds(2))
def test_trip_costs_that_no_steps_give(seed, record_property):
    random = np.random.default_rng([15, seed])
    scenario = random_design(random, "one step", list(FIGURES)[seed % 3])
    model = pigou.build(pigou.load(scenario))
    alone = solve(
        pigou.load(scenario | {"groups": scenario["groups"][:1], "pricing": {"scheme": "none"}})
    )
    most = random.uniform(0.3, 0.99) * alone.groups["trip_cost"][0]
    model.harmless = pyo.Constraint(expr=model.toll[1] >= -1)
    model.edit = pyo.Constraint(expr=model.trip_cost["g0"] <= most)
    summary = solve(model).summary
    record_property("status", summary["status"])
    assert (summary["status"], summary.get("conflicts")) == ("infeasible", ["edit"])


@pytest.mark.parametrize("seed", seeds(3))
def test_dishonest_solvers(seed, record_property):
    random = np.random.default_rng([16, seed])
    scenario = random_design(random, "one step", "welfare")
    right = solve(problem := pigou.load(scenario))
    if seed % 3:
        solver = liar(LIES[random.integers(len(LIES))], "ipopt", random)
    else:
        ((start, end, toll),) = steps_of(right)
        solver = plug_in(
            pigou.Timetable([start, end], [toll * random.uniform(0.5, 1.5)]), "bottleneck"
        )
    result = solve(problem, solver)
    record_property("status", result.summary["status"])
    if check(scenario, result):
        assert result.summary["welfare_gain"] >= right.summary["welfare_gain"] * (1 - 0.01)
