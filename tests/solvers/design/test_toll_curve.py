"""Whether a toll on a trip's attribute can bring about the optimum."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import pigou
from tests.problems import (
    MARGINAL,
    parallel_links,
    random_links,
    random_trips,
    seeds,
    simple_paths,
    solved,
)
from tests.solvers.design.helpers import exported_optimum

BY_LENGTH = {"scheme": "attribute", "attribute": "length"}


def by_hand(lengths, vehicles=None):
    links = [
        {"delay": "polynomial", "free_flow_time": time, "a1": slope, "length": length}
        for time, slope, length in zip((1, 2), (1, 0), lengths, strict=True)
    ]
    return parallel_links(links, vehicles=vehicles, pricing=BY_LENGTH)


def charged(problem, result):
    return solved(pigou.vary(problem, {"pricing.function": result.curve}), "paths", 1e-12)


@pytest.mark.parametrize("formulation", [None, "milp", "least_revenue"])
def test_a_curve_exists_when_the_congested_road_is_the_longer(formulation):
    problem = by_hand((2, 1))
    result = solved(pigou.build(problem, formulation=formulation) if formulation else problem)
    assert (result.summary["exists"], result.summary["deviation"]) == (True, pytest.approx(0))
    assert result.summary["revenue"] == pytest.approx(0.25, abs=1e-12)
    assert result.curve.to_numpy() == pytest.approx(np.array([[1, 0], [2, 0.5]]), abs=1e-12)


def test_none_exists_when_it_is_the_shorter():
    result = solved(by_hand((1, 2)))
    assert (result.summary["exists"], result.summary["deviation"]) == (False, pytest.approx(1))
    assert (result.summary["gain_share"], len(result.missed_links)) == (pytest.approx(0), 2)
    least = pigou.solve(pigou.build(by_hand((1, 2)), formulation="least_revenue")).summary
    assert (least["status"], least["exists"]) == ("infeasible", False)


def test_the_lpcc_finds_a_curve_but_cannot_rule_one_out():
    found = solved(by_hand((2, 1)), "ipopt", 1e-8).summary
    assert (found["exists"], found["local"], found["gain_share"]) == (True, True, pytest.approx(1))
    stuck = pigou.solve(by_hand((1, 2)), "ipopt").summary
    assert (stuck["exists"], stuck["status"]) == (None, "not_converged")
    assert stuck["deviation"] == pytest.approx(1)


def small_problem(seed, attribute="length", **more):
    random = np.random.default_rng(seed)
    links = random_links(random, 4).drop(columns="toll").assign(delay="bpr", power=2)
    # Quick roads tend to be long, or few paths would be eligible.
    links["length"] = (11 - links["free_flow_time"] + random.uniform(0, 2, len(links))).round() / 10
    trips = random_trips(random, 4, 3).query("origin != destination")
    trips = (
        trips.assign(demand=4 * trips["demand"])
        if len(trips)
        else [{"origin": 1, "destination": 2, "demand": 500}]
    )
    pricing = {"pricing": BY_LENGTH | {"attribute": attribute}}
    return pigou.load(links, trips, overrides=pricing | more), links


def exhaustive(problem, links):
    """The least deviation, and the least revenue with none, over every set of cheapest paths."""
    optimum = solved(pigou.vary(problem, MARGINAL), "paths", 1e-13)
    time, flow, od = optimum.links["time"].to_numpy(), optimum.links["flow"].to_numpy(), optimum.od
    paths = []
    for pair, (origin, destination) in enumerate(zip(od["origin"], od["destination"], strict=True)):
        every = [
            np.isin(range(len(links)), path) for path in simple_paths(links, origin, destination)
        ]
        figures = [(time @ path, round(links["length"] @ path, 9)) for path in every]
        paths += [
            (pair, path, t, g)
            for path, (t, g) in zip(every, figures, strict=True)
            if not any(other < t - 1e-7 and amount <= g for other, amount in figures)
        ]
    pair, incidence, cost, amount = map(np.array, zip(*paths, strict=True))
    owns = pair[:, None] == np.arange(len(od))
    levels, level = np.unique(amount, return_inverse=True)
    # The variables are the curve's rises, then the trip costs.
    excess = np.hstack([level[:, None] >= np.arange(len(levels)), -1.0 * owns])
    least, revenue, eye = np.inf, np.inf, np.eye(len(links))
    for used in map(np.array, product([False, True], repeat=len(paths))):
        if not owns[used].any(axis=0).all():
            continue
        tolls = linprog(
            np.append(0 * levels, od["demand"]),
            np.vstack([-excess, excess[used]]),
            np.append(cost, 1e-7 - cost[used]),
        )
        if tolls.status == 0:
            flows = linprog(
                np.append(np.zeros(used.sum()), np.ones(2 * len(links))),
                A_eq=np.block(
                    [
                        [incidence[used].T, eye, -eye],
                        [owns[used].T, np.zeros((len(od), 2 * len(links)))],
                    ]
                ),
                b_eq=np.append(flow, od["demand"]),
            )
            least = min(least, flows.fun)
            revenue = min(revenue, tolls.fun - flow @ time) if flows.fun < 1e-4 else revenue
    return least, revenue


def test_the_milp_matches_exhaustive_search(tmp_path):
    answers = []
    for seed in range(30):
        problem, links = small_problem(seed)
        result = solved(problem)
        least, revenue = exhaustive(problem, links)
        assert exported_optimum(problem, tmp_path) == pytest.approx(least, abs=1e-3), seed
        assert result.summary["exists"] == (least < 1e-4)
        if result.summary["exists"]:
            assert result.summary["revenue"] == pytest.approx(revenue, abs=1e-2), seed
        answers.append((result.summary["exists"], result.summary["revenue"] > 1))
    assert {(True, True), (False, True), (False, False)} <= set(answers)


@settings(max_examples=25)
@given(seeds, st.sampled_from(["length", "emissions", "time"]), st.booleans())
def test_a_curve_that_exists_reproduces_the_optimum(seed, attribute, elastic):
    more = {"classes.car.elasticity": {"form": "exponential", "gamma": 1.0}} if elastic else {}
    problem, _ = small_problem(seed, attribute, **more)
    result = solved(problem, gap=1e-8)
    optimal = result.links["optimal_flow"].to_numpy()
    if result.summary["exists"]:
        assert charged(problem, result).links["flow"].to_numpy() == pytest.approx(optimal, abs=0.01)
    else:
        assert result.summary["gain_share"] < 1 - 1e-7
    if elastic:
        milp = solved(pigou.build(problem, formulation="milp"), gap=1e-8)
        assert milp.summary["exists"] == result.summary["exists"]


def test_the_example():
    problem = pigou.example("distance-toll")
    result = solved(problem)
    assert (result.summary["exists"], len(result.missed_links)) == (True, 0)
    time = solved(pigou.vary(problem, MARGINAL)).summary["total_travel_time"]
    assert charged(problem, result).summary["total_travel_time"] == pytest.approx(time)


def test_a_cap_on_the_toll_is_honoured():
    model = pigou.build(pigou.example("distance-toll"))
    model.cap = pyo.Constraint(model.levels, rule=lambda m, level: m.toll[level] <= 1)
    result = solved(model)
    assert (result.summary["exists"], result.curve["toll"].max() <= 1) == (False, True)


def test_without_time_the_answer_is_undecided():
    summary = pigou.solve(
        pigou.example("city", overrides={"pricing": BY_LENGTH}), time_limit=1e-3
    ).summary
    assert (summary["exists"], summary["status"]) == (None, "not_converged")
    assert summary["deviation_bound"] <= summary["deviation"]


def test_both_back_ends_design_the_same_curve():
    problem = pigou.example("distance-toll")
    highs, ipopt = (solved(problem, solver, 1e-8) for solver in ("highs", "ipopt"))
    assert ipopt.summary["revenue"] == pytest.approx(6961.503, abs=1e-3)
    assert np.interp(highs.curve["amount"], *ipopt.curve.T.to_numpy()) == pytest.approx(
        highs.curve["toll"], abs=1e-6
    )


def test_the_nearest_curve_is_nearer_than_no_toll():
    problem = pigou.example("hangzhou", overrides={"pricing": BY_LENGTH})
    result = solved(problem)
    optimal = result.links["optimal_flow"]
    miss = (charged(problem, result).links["flow"] - optimal).abs().sum()
    assert result.summary["deviation_bound"] <= result.summary["deviation"] == pytest.approx(miss)
    assert miss < (result.links["untolled_flow"] - optimal).abs().sum() / 2


def test_any_optimum_will_do_where_times_are_constant():
    """The optimum may use either of the last two, but only the short one can be made to pay."""
    links = [(1, 1, 2), (2, 0, 3), (2, 0, 1)]
    rows = [{"delay": "polynomial", "free_flow_time": t, "a1": a, "length": g} for t, a, g in links]
    for order in (rows, rows[::-1]):
        summary = solved(parallel_links(order, pricing=BY_LENGTH)).summary
        assert (summary["exists"], summary["revenue"]) == (True, pytest.approx(0.25))


def test_an_edit_may_ask_for_more_than_the_big_m():
    model = pigou.build(by_hand((2, 1)))
    model.steep = pyo.Constraint(expr=model.toll[1] >= model.toll[0] + 50)
    result = solved(model)
    assert result.summary["exists"] is False
    assert np.ptp(result.curve["toll"]) >= 50 - 1e-6


@pytest.mark.parametrize("formulation", ["milp", "lpcc", "least_revenue"])
def test_edits_that_no_curve_meets_are_named(formulation):
    model = pigou.build(by_hand((2, 1)), formulation=formulation)
    model.loose = pyo.Constraint(expr=model.toll[1] <= 100)
    model.floor = pyo.Constraint(expr=model.toll[0] >= 3)
    model.toll[1].setub(2)
    summary = pigou.solve(model).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["floor", "toll[1]"])


@pytest.mark.parametrize(("most", "status"), [(0, "infeasible"), (20_000, "not_converged")])
def test_a_deviation_that_only_the_models_costs_rule_out_is_not_infeasible(most, status):
    """The model's least is 35,056, though no toll at all misses by 12,301."""
    model = pigou.build(pigou.example("hangzhou", overrides={"pricing": BY_LENGTH}))
    model.near = pyo.Constraint(expr=model.shortfall <= most)
    assert pigou.solve(model).summary["status"] == status
