"""Random corridors, on which no verdict may be wrong. Each test records the status that it saw."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from tests.verdicts import seeds
from tests.verdicts.commuting import LIES, liar, plug_in, solve, some_limit
from tests.verdicts.corridor_oracle import SIDES, judge

POLLUTANTS = [{"name": "NOx", "rate": 0.5658, "speed_factor": 0.0371, "price": 0.49404}]
PRICINGS = ("none", "one toll", "congestion", "environmental", "design")
# Far above the loosest target gap.
WRONG = 1e-5


def random_scenario(random, pricing):
    total, count = 10 ** random.uniform(-2, 6), int(random.integers(1, 4))
    # Some roads are all but empty.
    capacity = total if random.random() < 0.8 else total * 10 ** random.uniform(0, 3)
    roads = [
        {
            "name": f"r{at}",
            "capacity": capacity * random.uniform(0.2, 1.2),
            "length": (length := random.uniform(5, 20)),
            "free_flow_time": length / random.uniform(40, 65),
            "fixed_cost": random.choice([0, random.uniform(0, 2)]),
        }
        for at in range(min(count, 2) if pricing == "design" else count)
    ]
    tied = random.random() < 0.2
    groups = [
        {
            "name": f"g{at}",
            "demand": total * share,
            "value_of_time": (worth := random.uniform(5, 35)),
            "early_penalty": worth * (0.6 if tied else random.uniform(0.1, 0.9)),
            "late_penalty": worth * (2.4 if tied else random.uniform(1.1, 4)),
        }
        for at, share in enumerate(random.dirichlet([2] * int(random.integers(1, 5))))
    ]
    values = random.uniform(4, 30, len(roads)).tolist()
    settings = {
        "none": {"scheme": "none"},
        "one toll": {"scheme": "congestion", "toll_value_of_time": values[0]},
        "design": {"scheme": str(random.choice(["congestion", "environmental"]))},
    }.get(pricing, {"scheme": pricing, "toll_value_of_time": values})
    return {
        "kind": "corridor",
        "kappa": float(random.choice([2, 3, 4.08])),
        "roads": roads,
        "groups": groups,
        "pollutants": POLLUTANTS,
        "pricing": settings,
    }


def stretches_of(result):
    rows = result.arrivals[["road", "side", "group", "commuters"]].itertuples(
        index=False, name=None
    )
    rows = list(rows)
    return [row for row in rows if row[1] == "early"] + [
        row for row in rows[::-1] if row[1] == "late"
    ]


def confirmed(scenario, result):
    """The oracle's figures for a result, which must be an equilibrium with those figures."""
    flows = result.flows.set_index(["group", "road", "side"])
    prices = flows["shadow_price"].to_dict() if "shadow_price" in flows else None
    tolls, charges = result.roads["toll_value_of_time"], result.roads["road_charge"]
    figures = judge(scenario, stretches_of(result), tolls, charges, prices)
    assert figures["error"] < WRONG
    assert result.groups["trip_cost"].tolist() == pytest.approx(figures["trip_cost"], rel=1e-5)
    for name in ("revenue", "emission_cost", "travel_cost"):
        allowed = 1e-5 * figures["travel_cost"]
        assert result.summary[name] == pytest.approx(figures[name], rel=1e-5, abs=allowed)
    return figures


def system_cost(scenario, figures):
    environmental = scenario["pricing"]["scheme"] == "environmental"
    return figures["travel_cost"] + environmental * figures["emission_cost"]


def check_unedited(scenario, problem, result):
    assert result.summary["status"] != "infeasible"
    if result.summary["status"] != "converged":
        assert result.summary["message"]
        return
    cost = system_cost(scenario, confirmed(scenario, result))
    if problem.toll_value_of_time is None:
        assert result.summary["objective_bound"] <= cost * (1 + WRONG)
        # No toll beside the designed one does better.
        tolls = result.roads["toll_value_of_time"].to_numpy()
        for step in np.vstack([np.diag(0.02 * tolls), np.diag(-0.02 * tolls)]):
            if (tolls + step >= problem.design_range[0]).all():
                other = solve(
                    pigou.vary(problem, {"pricing.toll_value_of_time": list(tolls + step)})
                )
                assert system_cost(scenario, confirmed(scenario, other)) > cost * (1 - WRONG)


def on_road(model, road):
    return sum(model.commuters[:, road, :])


def back_ends(problem):
    return ["auto", "ipopt", "highs"][: 3 if problem.is_convex else 2]


@pytest.mark.parametrize("seed", seeds(10))
def test_a_solver_stopped_anywhere(seed, record_property):
    random = np.random.default_rng([1, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 5])
    problem = pigou.load(scenario)
    solvers = [*back_ends(problem), "newton", "bfgs"] + ["gauss-seidel"] * (pricing in PRICINGS[:3])
    solver = str(random.choice(solvers))
    result = solve(problem, solver, **some_limit(random, solver))
    record_property("status", result.summary["status"])
    check_unedited(scenario, problem, result)


@pytest.mark.parametrize("seed", seeds(2))
def test_designs_for_groups_that_tie(seed, record_property):
    random = np.random.default_rng([6, seed])
    scenario = random_scenario(random, "design")
    scenario["roads"].append(scenario["roads"][0] | {"name": "twin", "fixed_cost": 0.3})
    for at, group in enumerate(scenario["groups"][:2]):
        other = str(random.choice(["demand", "demand", "early_penalty", "late_penalty"]))
        scenario["groups"].append(group | {"name": f"twin{at}", other: 0.9 * group[other]})
    problem = pigou.load(scenario)
    result = solve(problem, "newton")
    record_property("status", result.summary["status"])
    assert result.summary["status"] == "converged"
    check_unedited(scenario, problem, result)


@pytest.mark.parametrize("seed", seeds(10))
def test_feasible_edits(seed, record_property):
    random = np.random.default_rng([2, seed])
    scenario = random_scenario(random, PRICINGS[seed % 5])
    problem = pigou.load(scenario)
    model, slack = pigou.build(problem), 1 + 10 ** random.uniform(-4, -1)
    names = [each["name"] for each in scenario["roads"]]
    if problem.is_convex:
        # Any split among the roads will do.
        caps = dict(
            zip(names, random.dirichlet([2] * len(names)) * problem.demand.sum(), strict=True)
        )
        most_revenue = np.inf
    else:
        tolls = problem.toll_value_of_time
        tolls = (
            problem.design_range[0] + random.uniform(1, 20, len(names)) if tolls is None else tolls
        )
        witness = solve(pigou.vary(problem, {"pricing.toll_value_of_time": list(tolls)}))
        most_revenue = slack * confirmed(scenario, witness)["revenue"]
        caps = dict(
            zip(names, witness.roads["commuters"] + 1e-6 * problem.demand.sum(), strict=True)
        )
        model.modest = pyo.Constraint(expr=model.revenue <= most_revenue)
    model.caps = pyo.Constraint(names, rule=lambda m, road: on_road(m, road) <= slack * caps[road])
    solver = str(random.choice(back_ends(problem)))
    result = solve(model, solver, **(some_limit(random, solver) if random.random() < 0.3 else {}))
    record_property("status", status := result.summary["status"])
    assert status != "infeasible"
    if status == "converged":
        assert confirmed(scenario, result)["revenue"] <= most_revenue * (1 + WRONG)
        room = slack * np.array(list(caps.values())) - result.roads["commuters"]
        assert (room > -WRONG * problem.demand.sum()).all()
        if problem.is_convex:
            # A price is never a reward, and is paid only where a cap binds.
            price = result.flows.groupby("road")["shadow_price"].agg(["min", "max"]).to_numpy()
            outlay = result.summary["travel_cost"] + result.summary["revenue"]
            assert (price[:, 0] > -WRONG * outlay / problem.demand.sum()).all()
            assert price[:, 1] @ room < WRONG * outlay


@pytest.mark.parametrize("seed", seeds(10))
def test_infeasible_edits(seed, record_property):
    random = np.random.default_rng([3, seed])
    scenario = random_scenario(random, pricing := PRICINGS[seed % 5])
    problem = pigou.load(scenario)
    model, short = pigou.build(problem), 1 - 10 ** random.uniform(-3.5, -0.5)
    names = [each["name"] for each in scenario["roads"]]
    model.harmless = pyo.Constraint(expr=on_road(model, names[0]) <= 2 * problem.demand.sum())
    if pricing == "environmental":
        cost = confirmed(scenario, solve(problem))["trip_cost"][0]
        model.cheap = pyo.Constraint(expr=model.trip_cost["g0"] <= short * cost)
        expected = ["cheap"]
    else:
        caps = dict(
            zip(names, random.dirichlet([2] * len(names)) * problem.demand.sum(), strict=True)
        )
        model.caps = pyo.Constraint(
            names, rule=lambda m, road: on_road(m, road) <= short * caps[road]
        )
        expected = [f"caps[{road}]" for road in names]
    solver = str(random.choice(back_ends(problem)))
    limit = some_limit(random, solver) if random.random() < 0.3 else {}
    summary = solve(model, solver, **limit).summary
    record_property("status", summary["status"])
    assert summary["status"] != "converged"
    if not limit:
        assert summary["status"] == "infeasible"
        # Under given tolls, fewer of the caps conflict with the one equilibrium.
        assert set() < set(summary["conflicts"]) <= set(expected)
        assert pricing == "congestion" or summary["conflicts"] == expected


@pytest.mark.parametrize("seed", seeds(18))
def test_corrupted_arrivals(seed, record_property):
    random = np.random.default_rng([4, seed])
    scenario = random_scenario(random, PRICINGS[seed % 5])
    problem = pigou.load(scenario)
    right = solve(problem)
    assert right.summary["status"] == "converged"
    rows, tolls = stretches_of(right), right.roads["toll_value_of_time"].to_numpy()
    columns = zip(zip(*rows, strict=True), (problem.roads, SIDES, problem.groups), strict=False)
    road, side, group = (np.array([names.index(each) for each in own]) for own, names in columns)
    commuters, at = np.array([row[3] for row in rows]), random.integers(len(rows))
    size, order = 10 ** random.uniform(-4, -0.3), np.arange(len(rows))
    match seed % 9:
        case 1:
            commuters[at] *= 1 + random.choice([-1, 1]) * size
        case 2:
            order = random.permutation(order)
        case 3:
            side[at] = 1 - side[at]
        case 4:
            road[at] = (road[at] + 1) % len(problem.roads)
        case 5:
            group[at] = (group[at] + 1) % len(problem.groups)
        case 6:
            moved, other = size * commuters[at], random.choice(np.flatnonzero(group == group[at]))
            commuters[[at, other]] += (-moved, moved) if other != at else (0, 0)
        case 7:
            tolls = tolls * (1 + size) if problem.toll_value_of_time is None else tolls
            order = order[::-1]
        case 8:
            commuters[at] = -commuters[at]
    arrivals = pigou.Arrivals(road[order], side[order], group[order], commuters[order], tolls)
    result = solve(problem, plug_in(arrivals, "corridor"))
    record_property("status", result.summary["status"])
    assert seed % 9 or result.summary["status"] == "converged"
    check_unedited(scenario, problem, result)
    named = [
        (problem.roads[r], SIDES[s], problem.groups[g], count)
        for r, s, g, count in zip(*arrivals[:4], strict=True)
    ]
    assert judge(scenario, named, tolls)["error"] < WRONG or result.summary["status"] != "converged"


@pytest.mark.parametrize("seed", seeds(9))
def test_a_dishonest_back_end(seed, record_property):
    random = np.random.default_rng([5, seed])
    scenario = random_scenario(random, PRICINGS[seed % 5])
    problem, lie = pigou.load(scenario), LIES[seed % len(LIES)]
    result = solve(problem, liar(lie, "ipopt", random), max_iterations=2)
    record_property("status", result.summary["status"])
    assert lie not in ("idle", "denial", "nan") or result.summary["status"] == "not_converged"
    check_unedited(scenario, problem, result)
