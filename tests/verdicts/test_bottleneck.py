"""Random bottlenecks, on which no verdict may be wrong. Each test records its status."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from tests.verdicts import bottleneck_oracle as oracle
from tests.verdicts import seeds
from tests.verdicts.commuting import LIES, liar, plug_in, solve, some_limit

PRICINGS = ("none", "marginal", "capped", "steps", "pooled", "one step", "clock")
WRONG = 1e-5


def random_group(random, form):
    ideal, worth = random.uniform(7, 9), random.uniform(30, 50)
    fall, rise = random.uniform(2, 6), random.uniform(4, 10)
    if form == "linear":
        return {
            "home": {"intercept": worth + fall * ideal, "slope": -fall},
            "work": {"intercept": worth - rise * ideal, "slope": rise},
        }
    if form == "points":
        return {
            "home": [[ideal - 1, worth + fall], [ideal + 0.5, worth - fall]],
            "work": [[ideal - 1, worth - rise], [ideal, worth], [ideal, worth + 5], [11, 90]],
        }
    worth, tied = random.uniform(6, 50), form == "tied"
    return {
        "value_of_time": worth,
        "early_penalty": worth * (0.6 if tied else random.uniform(0.2, 0.8)),
        "late_penalty": worth * (2.4 if tied else random.uniform(1.2, 3)),
        "desired_arrival": 8.0 if tied else ideal,
    }


def random_scenario(random, pricing):
    total = 10 ** random.uniform(-2, 6)
    # Some peaks last only seconds.
    brief = pricing != "clock" and random.random() < 0.15
    hours = 10 ** random.uniform(-3, -0.5) if brief else random.uniform(0.7, 3)
    forms = [["linear"], ["classic"], ["tied"], ["linear", "classic", "points"]][random.integers(4)]
    groups = [
        {"name": f"g{at}", "demand": total * share, **random_group(random, random.choice(forms))}
        for at, share in enumerate(random.dirichlet([2] * int(random.integers(1, 5))))
    ]
    steps = {"scheme": "steps", "steps": int(random.integers(1, 4)), "compare": False}
    posted = [{}, {"coin": 0.5}, {"shortest_step": 0.5}, {"max_toll": 3}][random.integers(4)]
    settings = {
        "capped": {"scheme": "marginal", "max_toll": hours * random.uniform(0.2, 5)},
        "steps": steps,
        "pooled": steps | {"per_group": False, "max_toll": hours * random.uniform(2, 20)},
        "one step": steps | {"per_group": False, "steps": 1},
        "clock": steps | {"per_group": False, "clock_interval": 0.25, **posted},
    }.get(pricing, {"scheme": pricing})
    return {"kind": "bottleneck", "capacity": total / hours, "groups": groups, "pricing": settings}


def steps_of(result):
    return result.timetable[["start", "end", "toll"]].to_numpy()


def confirm(scenario, result):
    costs, revenue = result.groups["trip_cost"].tolist(), result.summary["revenue"]
    assert oracle.faults(scenario, result.curves, costs, steps_of(result), revenue) == []


def toll_curve(scenario):
    """The optimal toll as a function of time, and times throughout the peak."""
    scenario = scenario | {"pricing": {"scheme": "marginal"}}
    result = solve(pigou.load(scenario))
    confirm(scenario, result)
    costs = result.groups["trip_cost"].tolist()
    return lambda time: oracle.optimal_toll(scenario, costs, time), result.curves["time"].to_numpy()


def area(steps):
    return float((steps[:, 1] - steps[:, 0]) @ steps[:, 2])


def confirm_limits(scenario, steps):
    pricing, (curve, time) = scenario["pricing"], toll_curve(scenario)
    if pricing.get("objective", "revenue") == "revenue":
        inside = np.linspace(steps[:, 0], steps[:, 1], 300)[1:-1].ravel()
        allowed = WRONG * max(curve(time).max(), 0.1)
        assert (oracle.toll_at(steps, inside) <= curve(inside) + allowed).all()
    assert (steps[:, 2] <= pricing.get("max_toll", np.inf) * (1 + WRONG)).all()
    changes = np.unique(steps[:, :2])
    most = pricing["steps"] * (len(scenario["groups"]) if pricing.get("per_group", True) else 1)
    assert oracle.count_steps(oracle.toll_at(steps, (changes[1:] + changes[:-1]) / 2)) <= most
    assert (np.diff(changes) >= pricing.get("shortest_step", 0) - WRONG).all()
    for key, values in (("clock_interval", changes), ("coin", steps[:, 2])):
        if key in pricing:
            assert values / pricing[key] == pytest.approx(np.round(values / pricing[key]))


def check_unedited(scenario, problem, result):
    assert result.summary["status"] != "infeasible"
    if result.summary["status"] != "converged":
        assert result.summary["message"]
        return
    confirm(scenario, result)
    if (pricing := scenario["pricing"])["scheme"] == "steps":
        confirm_limits(scenario, steps := steps_of(result))
        assert result.summary["objective_bound"] >= result.summary["objective"]
        assert area(steps) >= area(steps_of(solve(problem))) * (1 - 100 * WRONG)
        if not (pricing.get("per_group", True) or "clock_interval" in pricing):
            curve, time = toll_curve(scenario)
            # With the middles, so that no rectangle spans the gap between two peaks.
            time = np.sort([*time, *(time[1:] + time[:-1]) / 2])
            best = oracle.best_rectangle(
                time, np.minimum(curve(time), pricing.get("max_toll", np.inf))
            )
            assert area(steps) >= best * (1 - 100 * WRONG)
            assert result.summary["objective_bound"] >= scenario["capacity"] * best * (1 - WRONG)


def back_end(pricing):
    return "highs" if pricing == "clock" else "ipopt"


@pytest.mark.parametrize("seed", seeds(14))
def test_a_solver_stopped_anywhere(seed, record_property):
    random = np.random.default_rng([1, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 7])
    problem = pigou.load(scenario)
    other = (
        "pyomo:highs"
        if pricing == "clock"
        else "dynamic-programming"
        if seed % 7 > 2
        else "first-order"
    )
    solver = str(random.choice(["auto", back_end(pricing), other]))
    result = solve(problem, solver, **some_limit(random, solver))
    record_property("status", result.summary["status"])
    check_unedited(scenario, problem, result)


@pytest.mark.parametrize("seed", [59, 129])
def test_a_stretch_that_closes_on_a_change_in_toll(seed):
    scenario = random_scenario(np.random.default_rng([1, seed]), "steps")
    result = solve(pigou.load(scenario))
    assert result.summary["status"] == "converged"
    confirm(scenario, result)


@pytest.mark.parametrize("seed", seeds(7))
def test_feasible_edits(seed, record_property):
    random = np.random.default_rng([2, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 7])
    problem = pigou.load(scenario)
    model, right = pigou.build(problem), solve(problem)
    assert right.summary["status"] == "converged"
    share, (curve, time) = random.uniform(0.2, 0.95), toll_curve(scenario)
    if scenario["pricing"]["scheme"] != "steps":
        most = right.groups["trip_cost"][0] * (1 + 10 ** random.uniform(-4, -1))
        model.edit = pyo.Constraint(expr=model.trip_cost["g0"] <= most)

        def holds(result):
            return result.groups["trip_cost"][0] <= most
    elif pricing == "one step":
        # Anywhere under the curve, which may be in another group's slots or another peak.
        at = random.choice(time[curve(time) > 0.05 * curve(time).max()])
        least = share * float(curve(at))
        model.edit = pyo.Constraint(expr=model.toll[1] >= least)
        model.start[1].setub(at)
        model.end[1].setlb(at)

        def holds(result):
            ((start, end, toll),) = steps_of(result)
            return start - WRONG <= at <= end + WRONG and toll >= least * (1 - WRONG)
    elif pricing == "clock" and "coin" not in scenario["pricing"] and len(steps_of(right)):
        # The best timetable at a share of its tolls, which are then none of the model's levels.
        start, _, toll = steps_of(right)[0]
        period = min(model.periods, key=lambda each: abs(model.time[each] - start))
        model.toll[period].fix(share * toll)

        def holds(result):
            return oracle.toll_at(steps_of(result), start + 0.1) == pytest.approx(share * toll)
    else:
        most = share * right.summary["revenue"]
        model.edit = pyo.Constraint(expr=model.revenue <= most)

        def holds(result):
            return result.summary["revenue"] <= most * (1 + WRONG)

    solver = str(random.choice(["auto", back_end(pricing)]))
    result = solve(model, solver, **(some_limit(random, solver) if random.random() < 0.3 else {}))
    record_property("status", status := result.summary["status"])
    assert status != "infeasible"
    if status == "converged":
        confirm(scenario, result)
        assert holds(result)
        if scenario["pricing"]["scheme"] == "steps":
            confirm_limits(scenario, steps_of(result))


@pytest.mark.parametrize("seed", seeds(7))
def test_infeasible_edits(seed, record_property):
    random = np.random.default_rng([3, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 7])
    problem = pigou.load(scenario)
    model, more = pigou.build(problem), 1 + 10 ** random.uniform(-2, 0)
    if scenario["pricing"]["scheme"] != "steps":
        model.harmless = pyo.Constraint(expr=model.trip_cost["g0"] >= -1)
        cost = solve(problem).groups["trip_cost"][0]
        model.edit = pyo.Constraint(expr=model.trip_cost["g0"] >= more * cost + 1e-4)
    else:
        curve, time = toll_curve(scenario)
        model.harmless = pyo.Constraint(expr=model.toll[1 - (pricing == "clock")] >= -1)
        if random.random() < 0.5:
            highest = more * curve(time).max() + 1e-4
            model.edit = pyo.Constraint(expr=model.toll[1 - (pricing == "clock")] >= highest)
        else:
            whole = scenario["capacity"] * np.trapezoid(curve(time), time)
            model.edit = pyo.Constraint(expr=model.revenue >= more * whole)
    solver = str(random.choice(["auto", back_end(pricing)]))
    limit = some_limit(random, solver) if random.random() < 0.3 else {}
    summary = solve(model, solver, **limit).summary
    record_property("status", summary["status"])
    assert summary["status"] != "converged"
    if not limit:
        assert (summary["status"], summary.get("conflicts")) == ("infeasible", ["edit"])


@pytest.mark.parametrize("seed", seeds(9))
def test_corrupted_timetables(seed, record_property):
    random = np.random.default_rng([4, seed])
    scenario = random_scenario(random, PRICINGS[3 + seed % 4])
    problem = pigou.load(scenario)
    right = solve(problem)
    assert right.summary["status"] == "converged"
    steps = steps_of(right) if len(steps_of(right)) or not seed % 9 else np.array([[7.0, 8.0, 1.0]])
    times = np.unique(steps[:, :2])
    tolls = oracle.toll_at(steps, (times[1:] + times[:-1]) / 2)
    size, at = 10 ** random.uniform(-2.5, -0.3), np.argmax(tolls) if len(tolls) else 0
    match seed % 9:
        case 1:
            tolls[at] *= 1 + size
        case 2:
            tolls *= 1 - size
        case 3:
            times += random.choice([-1, 1]) * size * np.diff(times).min()
        case 4:
            tolls[at] = 0
        case 5:
            times[-1] += size * np.diff(times).max()
        case 6:
            tolls = tolls[::-1] * (1 - size)
        case 7:
            # More revenue, from more steps than are allowed.
            curve, time = toll_curve(scenario)
            times = np.linspace(time[0], time[-1], 60)
            tolls = 0.999 * curve(np.linspace(times[:-1], times[1:], 200)).min(axis=0)
        case 8:
            times, tolls = times[:0], tolls[:0]
    result = solve(problem, plug_in(pigou.Timetable(times, tolls), "bottleneck"))
    record_property("status", result.summary["status"])
    assert seed % 9 or result.summary["status"] == "converged"
    check_unedited(scenario, problem, result)


@pytest.mark.parametrize("seed", seeds(9))
def test_a_dishonest_back_end(seed, record_property):
    random = np.random.default_rng([5, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 7])
    problem, lie = pigou.load(scenario), LIES[seed % len(LIES)]
    result = solve(problem, liar(lie, back_end(pricing), random))
    record_property("status", result.summary["status"])
    assert lie not in ("idle", "denial", "nan") or result.summary["status"] == "not_converged"
    check_unedited(scenario, problem, result)
