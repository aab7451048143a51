"""Hunts for toll designs with a wrong verdict.

Each seed gives a town, a design and perhaps an edit. It is solved in earnest, stopped at a random
point, and by a back end that cheats. Every `converged` and `infeasible` is put to the oracle.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.solvers.registry import find_solver
from tests.verdicts import seeds
from tests.verdicts.design_oracle import random_town

CHEATS = ("idle", "denies", "stays", "nudges", "halves", "zeroes", "reverses", "blanks")
TALLY = Counter()


@pytest.fixture(scope="module", autouse=True)
def counts():
    """Shown with -s."""
    yield
    for key, number in sorted(TALLY.items()):
        print("\n", *key, number, end="")


def cheating(honest, cheat, random):
    def back_end(model, run):
        free = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
        if cheat in ("idle", "denies"):
            return "solved" if cheat == "idle" else "infeasible"
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        objective.sense = pyo.maximize if cheat == "reverses" else objective.sense
        inner = run.inner(honest, run.gap, options={"max_iter": 100} if honest == "ipopt" else {})
        try:
            if cheat != "stays":
                find_solver(honest).function(model, inner)
        finally:
            objective.sense = pyo.minimize if cheat == "reverses" else objective.sense
        victim = free[random.integers(len(free))]
        for each in free:
            value = {
                "nudges": (each.value or 0) * (1 + 0.02 * random.normal() * each.is_continuous()),
                "halves": (each.value or 0) / 2,
                "zeroes": 0 if each.parent_component() is victim.parent_component() else each.value,
                "blanks": np.nan if each is victim else each.value,
            }.get(cheat, each.value or 0)
            each.set_value(value, skip_validation=True)
        return "solved"

    pigou.register_solver("cheat", takes="model")(back_end)
    return "cheat"


def trials(family, random, make, solvers):
    """Results in earnest, cut short, and from a cheat. `make` gives a fresh problem or model."""
    solver = str(random.choice(solvers))
    stops = [
        {"time_limit": 10 ** random.uniform(-3.5, -0.7)},
        {"max_iterations": int(random.integers(1, 9))},
    ]
    limit = {"ipopt": "max_iter", "highs": "simplex_iteration_limit"}.get(solver)
    stops += [{"options": {limit: int(random.integers(15))}}] if limit else []
    cheat = cheating(solvers[0], random.choice(CHEATS), random)
    for manner, name, settings in (
        ("earnest", "auto", {}),
        ("stopped", solver, stops[random.integers(len(stops))]),
        ("cheated", cheat, {}),
    ):
        try:
            result = pigou.solve(make(), name, progress=False, **settings)
        except pigou.SolverError:
            assert manner != "earnest"
            TALLY[family, manner, "refused"] += 1
            continue
        TALLY[family, manner, result.summary["status"]] += 1
        assert result.summary["status"] == "converged" or result.summary["message"]
        yield manner, result.summary["status"], result


def link_charges(town, random, **pricing):
    """A scenario that may charge some links and classes, and each charge's multiple by path."""
    links = np.flatnonzero(random.random(len(town.ends)) < pricing.pop("share"))
    links = links if len(links) else np.arange(1)
    pays = np.ones(len(town.pce))
    if len(pays) > 1 and random.random() < 0.5:
        pays[random.integers(2)] = 0
    unit = str(random.choice(["pce", "vehicle"]))
    multiple = pays * (town.pce if unit == "pce" else 1)
    names = [f"k{kind}" for kind in np.flatnonzero(pays)]
    scenario = town.scenario(links=(links + 1).tolist(), classes=names, toll_unit=unit, **pricing)
    return pigou.load(scenario), links + 1, multiple[town.kind, None] * town.uses[:, links]


def maker(problem, edit, **how):
    def make():
        if edit is None:
            return problem
        model = pigou.build(problem, **how)
        model.edit = pyo.Constraint(expr=edit(model))
        return model

    return make


def equilibrium_under(town, result, tolls):
    flow = town.flow_in(result)
    assert town.gap(flow, town.cost(flow, tolls)) < 1e-7
    return flow


def optimum_of(town):
    if (optimum := town.equilibrium(town.marginal_cost)) is None:
        pytest.skip("the oracle is too slow here")
    return optimum, town.social_cost(optimum)


@pytest.mark.parametrize("seed", seeds(6))
def test_first_best(seed):
    random = np.random.default_rng([1, seed])
    town = random_town(random)
    optimum, social = optimum_of(town)
    scheme = str(random.choice(["min_revenue", "min_revenue", "min_max", "min_booths"]))
    most = float(town.value[0] * random.uniform(1, 20)) if random.random() < 0.3 else None
    limit = {"max_toll": most} if most else {}
    problem, _, levy = link_charges(town, random, scheme=scheme, share=0.85, **limit)
    least, known, _ = town.least_revenue(optimum, levy, most)
    feasible, edit, ceiling = None if least is None else least < np.inf, None, np.inf
    if feasible and least > 1e-3 * social and random.random() < 0.6:
        feasible = bool(random.random() < 0.5)
        ceiling = least * (1.01 if feasible else 0.99)
        edit = lambda m: m.revenue <= ceiling  # noqa: E731

    for manner, status, result in trials(
        "first best", random, maker(problem, edit), ["highs", "ipopt"]
    ):
        if manner == "earnest" and feasible is not None:
            assert status == ("converged" if feasible else "infeasible"), result.summary["message"]
        if status == "infeasible":
            assert not feasible
            assert (
                manner != "earnest"
                or feasible is None
                or result.summary["conflicts"] == ["edit"] * bool(edit)
            )
        if status == "converged":
            charges = result.charges["charge"].to_numpy()
            flow = equilibrium_under(town, result, levy @ charges)
            assert town.social_cost(flow) <= social * (1 + 2e-6)
            assert 0 <= charges.min() <= charges.max() <= (most or np.inf)
            assert flow @ levy @ charges <= ceiling + 1e-5 * social
            if feasible and scheme == "min_revenue":
                assert result.summary["objective"] == pytest.approx(least, abs=1e-5 * social)
            elif feasible:
                theirs = known.max() if scheme == "min_max" else np.sum(known > 0)
                assert result.summary["objective"] <= theirs + 1e-5 * town.value[0]


@pytest.mark.parametrize("seed", seeds(3))
def test_second_best(seed):
    random = np.random.default_rng([2, seed])
    town = random_town(random)
    problem, links, levy = link_charges(town, random, scheme="second_best", share=0.3, starts=3)
    known = town.value[0] * random.uniform(0, 6, len(links))
    if (flow := town.equilibrium(lambda flow: town.cost(flow, levy @ known))) is None:
        pytest.skip("the oracle is too slow here")
    unit, link = town.demand.sum(), int(random.integers(len(town.ends)))
    kind, which = int(random.integers(len(town.pce))), random.integers(6)
    key = (link + 1, f"k{kind}") if len(town.pce) > 1 else link + 1
    # Each is a figure of the model, the same by the oracle, its bound, and its scale.
    stated, figure, bound, size = [
        (None, lambda flow, charges: 0, 0, 1),
        (None, lambda flow, charges: 0, 0, 1),
        (
            lambda m: m.link_flow[link + 1],
            lambda flow, _: town.link_flow(flow)[link],
            town.link_flow(flow)[link] + 1e-3 * unit,
            unit,
        ),
        (
            lambda m: m.class_flow[key],
            lambda flow, _: town.vehicles(flow)[kind, link],
            town.vehicles(flow)[kind, link] + 1e-3 * unit,
            unit,
        ),
        (lambda m: -m.charge[links[0]], lambda _, charges: -charges[0], -known[0], town.value[0]),
        (
            lambda m: -m.link_flow[link + 1],
            lambda flow, _: -town.link_flow(flow)[link],
            -1.01 * 3 * unit,
            unit,
        ),
    ][which]
    edit = stated and (lambda m: stated(m) <= bound)

    for manner, status, result in trials(
        "second best", random, maker(problem, edit), ["ipopt", "paths"]
    ):
        assert status == "converged" or manner != "earnest" or edit, result.summary["message"]
        assert status != "infeasible" or which == 5
        if status == "converged":
            charges = result.charges["charge"].to_numpy()
            found = equilibrium_under(town, result, levy @ charges)
            assert figure(found, charges) <= bound + 1e-5 * size
            for step in (
                []
                if edit
                else 1e-3 * town.value[0] * np.vstack([np.eye(len(links)), -np.eye(len(links))])
            ):
                near = levy @ np.maximum(charges + step, 0)
                other = town.equilibrium(lambda flow, near=near: town.cost(flow, near))
                assert other is None or town.social_cost(other) >= town.social_cost(found) * (
                    1 - 1e-5
                )


@pytest.mark.parametrize("seed", seeds(4))
def test_toll_curves(seed):
    random = np.random.default_rng([3, seed])
    town = random_town(random)
    optimum, social = optimum_of(town)
    problem = pigou.load(town.scenario(scheme="attribute", attribute="length"))
    length = town.uses @ town.length
    # The charges are the curve's rises.
    levy = 1.0 * (length[:, None] >= np.unique(length[~town.home]))
    least = town.least_revenue(optimum, levy)[0]
    exists, edit, ceiling = None if least is None else least < np.inf, None, np.inf
    if exists and least > 1e-3 * social and random.random() < 0.5:
        exists = bool(random.random() < 0.5)
        ceiling = least * (1.01 if exists else 0.99)
        edit = lambda m: m.revenue <= ceiling  # noqa: E731

    for manner, status, result in trials(
        "toll curve", random, maker(problem, edit), ["highs", "ipopt"]
    ):
        summary, links = result.summary, result.links
        if manner == "earnest" and exists is not None and not edit:
            assert status == "converged", summary["message"]
        if exists is not None:
            assert summary["exists"] in (exists, None)
        if status == "infeasible":
            assert edit
            assert not exists
        if status == "converged":
            tolls = ~town.home * np.interp(length, result.curve["amount"], result.curve["toll"])
            flow = equilibrium_under(town, result, tolls)
            miss, untolled = (
                np.abs(links[name] - links["optimal_flow"]).sum()
                for name in ("flow", "untolled_flow")
            )
            slack = 1e-6 * town.demand.sum()
            assert (
                summary["deviation_bound"] <= summary["deviation"] == pytest.approx(miss, abs=slack)
            )
            assert flow @ tolls <= ceiling + 1e-5 * social
            if summary["exists"]:
                assert town.social_cost(flow) <= social * (1 + 2e-6)
                if exists and not summary["local"]:
                    assert flow @ tolls == pytest.approx(least, abs=1e-5 * social)
            else:
                assert miss <= untolled + slack


@pytest.mark.parametrize("seed", seeds(1))
def test_conditions(seed):
    """Two links may be widened at a cost, and perhaps a link's flow is limited."""
    random = np.random.default_rng([4, seed])
    town = random_town(random)
    problem, unit = pigou.load(town.scenario(scheme="none")), town.demand.sum()
    links, price = random.choice(len(town.ends), 2, replace=False), random.uniform(0.5, 5)

    def widened(added):
        return replace(town, capacity=town.capacity + np.bincount(links, added, len(town.ends)))

    def goal(added, flow):
        wider = widened(added)
        return wider.vehicles(flow).sum(axis=0) @ wider.time(flow) + price * added.sum()

    known = widened(unit * random.random(2))
    if (flow := known.equilibrium(known.cost)) is None:
        pytest.skip("the oracle is too slow here")
    link = int(random.integers(len(town.ends)))
    most = [np.inf, known.link_flow(flow)[link] + 1e-3 * unit, -1e-3 * unit][random.integers(3)]
    models = []

    def make():
        models.append(model := pigou.build(problem, formulation="conditions"))
        model.added = pyo.Var((links + 1).tolist(), bounds=(0, unit))
        for at, added in zip(links, model.added.values(), strict=True):
            load = model.link_flow[at + 1] / (model.capacity[at + 1] + added)
            model.link_time[at + 1] = town.free[at] + town.added[at] * load ** town.power[at]
        model.goal.expr = model.total_travel_time + price * sum(model.added.values())
        if most < np.inf:
            model.edit = pyo.Constraint(expr=model.link_flow[link + 1] <= most)
        return model

    for manner, status, result in trials("conditions", random, make, ["ipopt"]):
        if manner == "earnest" and not 0 < most < np.inf:
            assert status == ("converged" if most > 0 else "infeasible"), result.summary["message"]
        assert status != "infeasible" or most < 0
        if status == "converged":
            added = np.array([each.value for each in models[-1].added.values()])
            found = equilibrium_under(widened(added), result, 0.0)
            assert town.link_flow(found)[link] <= most + 1e-5 * unit
            assert result.summary["objective"] == pytest.approx(goal(added, found), rel=1e-6)
            # With unequal vehicles, total time depends on which class takes which route.
            for step in np.vstack([np.eye(2), -np.eye(2)]) * 1e-3 * unit:
                if most == np.inf and (town.pce == 1).all():
                    near = widened(moved := np.clip(added + step, 0, unit))
                    other = near.equilibrium(near.cost)
                    assert other is None or goal(moved, other) >= goal(added, found) * (1 - 1e-5)
