"""Equilibria under a toll on a trip's attribute."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.routing.choice import RouteChoice
from tests.problems import ELASTICITIES, random_links, random_problem, seeds, simple_paths, solved

CURVES = (
    [[0, 0], [8, 6]],  # a cap
    [[0, 2], [5, 2], [30, 12]],  # a minimum charge
    [[0, 0], [6, 0], [6, 3], [12, 9]],  # an allowance, then a step
)


def toll_on(attribute, function, **more):
    return {"pricing": {"scheme": "attribute", "attribute": attribute, "function": function} | more}


@settings(max_examples=40)
@given(seeds, st.sampled_from(CURVES))
def test_labels_match_enumeration(seed, curve):
    random = np.random.default_rng(seed)
    links = random_links(random, 7)[["from_node", "to_node"]]
    # Small whole numbers give ties and cycles that cost nothing.
    time, length = random.integers(0, 4, (2, len(links)))
    links = links.assign(free_flow_time=time, length=length * 2, b=0)
    trips = pd.DataFrame({"origin": 1, "destination": range(2, 8), "demand": 1})
    problem = pigou.load(links, trips, overrides=toll_on("length", curve))
    choice = RouteChoice(problem, np.zeros(problem.shape))
    least = choice.least_costs()
    eligible = choice.search((0, 0)).eligible(slice(0, 6), 1e-9, 1e-9)
    for market in range(6):
        every = {
            path: (time[list(path)].sum(), 2 * length[list(path)].sum())
            for path in simple_paths(links, 1, market + 2)
        }
        spent, amount = np.array(list(every.values()), dtype=float).T
        assert least[market] == pytest.approx(
            min(spent + problem.attribute_toll.curve.tolls(amount))
        )
        assert sorted(map(eligible.route, np.flatnonzero(eligible.market == market))) == sorted(
            path for path, (t, g) in every.items() if not ((spent < t) & (amount <= g)).any()
        )


def test_the_label_limit_stops_the_search():
    with pytest.raises(pigou.SolverError, match="limit of 3 labels; raise 'pricing.label_limit'"):
        pigou.solve(random_problem(0, **toll_on("length", CURVES[0], label_limit=3)))


@given(seeds)
def test_a_straight_curve_is_a_toll_per_kilometre(seed):
    by_curve = solved(random_problem(seed, **toll_on("length", [[0, 0]], final_slope=0.7)), "paths")
    by_link = solved(random_problem(seed, pricing={"scheme": "fixed", "per_km": 0.7}), "paths")
    for name in ("objective", "revenue"):
        assert by_curve.summary[name] == pytest.approx(by_link.summary[name], rel=1e-6)


@settings(max_examples=15)
@given(seeds, st.sampled_from(CURVES), st.sampled_from(ELASTICITIES[:3]))
def test_the_solvers_agree_on_a_distance_toll(seed, curve, elasticity):
    elastic = {"classes.car.elasticity": elasticity} if elasticity else {}
    problem = random_problem(seed, **toll_on("length", curve), **elastic)
    objective = solved(problem, "paths").summary["objective"]
    for solver, gap in (("ipopt", 1e-8), ("fukushima", 1e-6)):
        assert solved(problem, solver, gap).summary["objective"] == pytest.approx(
            objective, 2 * gap
        )


@settings(max_examples=12)
@given(seeds, st.sampled_from(["time", "emissions"]), st.sampled_from(ELASTICITIES[:3]))
def test_the_solvers_agree_where_the_attribute_follows_flow(seed, attribute, elasticity):
    random = np.random.default_rng(seed)
    elastic = {"classes.car.elasticity": elasticity} if elasticity else {}
    links = random_links(random)
    links["length"] = links["free_flow_time"] * random.uniform(0.3, 0.9, len(links))
    changes = {"network.links": links, **elastic, **toll_on(attribute, CURVES[1], final_slope=0.4)}
    problem = random_problem(seed, **changes)
    time = solved(problem, "paths").links["time"].to_numpy()
    for solver, gap in (("ipopt", 1e-8), ("fukushima", 1e-6)):
        assert solved(problem, solver, gap).links["time"].to_numpy() == pytest.approx(time, 2e-3)


def test_fast_links_are_outside_the_emission_function():
    notes = solved(pigou.example("city", overrides=toll_on("emissions", CURVES[0]))).summary[
        "notes"
    ]
    assert any("faster than 56.52 km/h" in note for note in notes)


@pytest.mark.parametrize(
    ("pricing", "expected"),
    [
        (toll_on("width", CURVES[0]), "no column 'width'"),
        (toll_on("length", [[0, 2], [5, 1]]), "row 2, column 'toll': 1 is below the toll before"),
        (toll_on("length", [[4, 0], [3, 1]]), "row 2, column 'amount'"),
    ],
)
def test_bad_curves(pricing, expected):
    with pytest.raises(pigou.InputError, match=expected):
        random_problem(0, **pricing)
