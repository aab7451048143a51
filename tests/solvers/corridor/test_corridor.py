import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.results.corridor.certificate import certify
from pigou.results.corridor.layout import lay_out
from pigou.solvers.corridor.retrieval import CorridorAuction
from tests.problems import seeds, solved, three_roads

# Scheme: toll value of time, trip costs, travel and emission cost; then the paper's two costs.
TABLE = {
    "none": (0, (8.4461, 3.6708, 2.9244, 2.5596), (18852.78, 2470.90), (18852.78, 2471.57)),
    "congestion": (
        4.66,
        (8.2320, 5.1881, 4.6952, 4.2280),
        (13987.84, 2226.25),
        (13987.85, 2226.91),
    ),
    "environmental": (
        4.47,
        (8.7574, 5.6780, 5.1813, 4.7218),
        (13950.86, 2182.36),
        (13954.35, 2179.78),
    ),
}
PRICINGS = (
    {"scheme": "none"},
    {"scheme": "congestion", "toll_value_of_time": [21, 31, 26]},
    {"scheme": "environmental", "toll_value_of_time": [21, 31, 26]},
)


def corridor(scheme="none", value=None, **settings):
    pricing = {"scheme": scheme, "toll_value_of_time": value}
    return pigou.example("corridor", overrides={"pricing": pricing, **settings})


def costs(result):
    return result.summary["travel_cost"], result.summary["emission_cost"]


@pytest.mark.parametrize("solver", ["ipopt", "newton", "bfgs", "gauss-seidel"])
@pytest.mark.parametrize("scheme", TABLE)
def test_the_papers_comparison(scheme, solver):
    value, trip_costs, exact, printed = TABLE[scheme]
    if (scheme, solver) == ("environmental", "gauss-seidel"):
        with pytest.raises(pigou.SolverError, match="known order of arrival"):
            pigou.solve(corridor(scheme, value), solver)
        return
    result = solved(corridor(scheme, value), solver)
    assert result.groups["trip_cost"].tolist() == pytest.approx(trip_costs, rel=1e-4)
    assert result.groups["trip_cost_no_toll"].tolist() == pytest.approx(TABLE["none"][1], rel=1e-4)
    assert costs(result) == pytest.approx(exact, rel=1e-4)
    assert costs(solved(corridor(scheme, value, chords=20), solver)) == pytest.approx(
        printed, rel=2e-3
    )


@pytest.mark.parametrize("solver", ["ipopt", "newton", "bfgs"])
@pytest.mark.parametrize(
    ("scheme", "chords", "expected"),
    [("congestion", None, 4.67), ("environmental", None, 4.43), ("environmental", 20, 4.47)],
)
def test_the_optimal_toll(scheme, chords, expected, solver):
    found = solved(corridor(scheme, chords=chords), solver).roads["toll_value_of_time"].item()
    assert found == pytest.approx(expected, abs=0.05 if chords else 0.005)


def test_the_papers_arrival_orders():
    """Its Section 5.2, with a first group small enough to be enclosed by the second."""
    groups = [
        {"demand": 100, "value_of_time": 3.9, "early_penalty": 2.2, "late_penalty": 10},
        {"demand": 1920, "value_of_time": 4.1, "early_penalty": 2.24, "late_penalty": 10.2},
    ]

    def early(scheme):
        arrivals = solved(corridor(scheme, 4, groups=groups)).arrivals
        return "".join(arrivals.query("side == 'early'")["group"])

    assert [early(scheme) for scheme in TABLE] == ["21", "12", "212"]


@settings(max_examples=9)
@given(seeds, st.sampled_from(PRICINGS), st.sampled_from([None, 12]))
def test_the_routes_agree_on_three_roads(seed, pricing, chords):
    problem = three_roads(6, seed, pricing=pricing, chords=chords)
    newton = solved(problem, "newton")
    for solver in ("ipopt", "bfgs", "gauss-seidel")[: 3 - (pricing["scheme"] == "environmental")]:
        other = solved(problem, solver, 1e-8)
        assert other.groups["trip_cost"].to_numpy() == pytest.approx(
            newton.groups["trip_cost"], rel=1e-6
        )
        assert costs(other) == pytest.approx(costs(newton), rel=1e-6)


def test_the_designs_agree_on_three_roads():
    problem = three_roads(5, pricing={"scheme": "congestion"})
    model, search = (solved(problem, solver, 1e-8) for solver in ("ipopt", "bfgs"))
    assert model.summary["objective"] == pytest.approx(search.summary["objective"], rel=1e-8)


@settings(max_examples=10)
@given(seeds, st.sampled_from(PRICINGS), st.sampled_from([None, 12]))
def test_the_jacobian_matches_finite_differences(seed, pricing, chords):
    problem = three_roads(8, seed, pricing=pricing, chords=chords)
    auction = CorridorAuction(problem, solved(problem).groups["trip_cost"].to_numpy())
    steps = 1e-8 * np.eye(8)
    differences = [auction.retrieve(step)[0] - auction.retrieve(-step)[0] for step in steps]
    jacobian = auction.retrieve(np.zeros(8))[1].toarray()
    assert np.transpose(differences) / 2e-8 == pytest.approx(jacobian, rel=1e-4, abs=0.01)


@pytest.mark.parametrize("pricing", PRICINGS)
def test_the_curves_are_an_equilibrium_by_the_papers_own_equations(pricing):
    roads = [
        {"name": "free", "capacity": 3817, "length": 15, "free_flow_time": 0.25},
        {
            "name": "parking",
            "capacity": 2000,
            "length": 9,
            "free_flow_time": 0.15,
            "fixed_cost": 1.5,
        },
        {"name": "unused", "capacity": 3000, "length": 90, "free_flow_time": 2.0},
    ]
    result = solved(three_roads(5, pricing=pricing, roads=roads))
    curves, groups = result.curves, result.groups.set_index("group")
    road = {
        name: curves["road"].map({each["name"]: each.get(name, 0) for each in roads})
        for name in roads[1]
    }
    time = road["free_flow_time"] + road["length"] * (curves["flow"] / road["capacity"]) ** 4.08
    assert curves["travel_time"].to_numpy() == pytest.approx(time)
    for name, group in groups.iterrows():
        late = curves["time"] - 8
        schedule = np.maximum(-group["early_penalty"] * late, group["late_penalty"] * late)
        cost = road["fixed_cost"] + group["value_of_time"] * time + schedule + curves["toll"]
        assert cost[curves["group"] == name].to_numpy() == pytest.approx(group["trip_cost"])
        assert cost.min() >= group["trip_cost"] - 1e-8
    carried = sum(np.trapezoid(each["flow"], each["time"]) for _, each in curves.groupby("road"))
    assert carried == pytest.approx(groups["demand"].sum(), rel=2e-3)
    assert result.roads["commuters"].iloc[2] == 0


@pytest.mark.parametrize("solver", ["ipopt", "newton", "bfgs"])
@pytest.mark.parametrize("scheme", TABLE)
def test_groups_with_equal_ratios(scheme, solver):
    whole = corridor(scheme, TABLE[scheme][0])
    first, *others = whole.scenario.settings["groups"]
    halves = [first | {"name": name, "demand": 600} for name in ("a1", "a2")]
    split = solved(pigou.vary(whole, {"groups": halves + others}), solver, 1e-8)
    assert costs(split) == pytest.approx(costs(solved(whole)), rel=1e-7)


def test_state_route_91():
    problem = pigou.example("sr91")
    newton, ipopt = (solved(problem, solver, 1e-8) for solver in ("newton", "ipopt"))
    assert (len(newton.groups), newton.summary["total_demand"]) == (110, pytest.approx(11250))
    assert newton.groups["value_of_time"].mean() == pytest.approx(21, rel=0.02)
    assert costs(newton) == pytest.approx(costs(ipopt), rel=1e-7)


def test_the_certificate_sees_a_wrong_order_and_lost_commuters():
    result = solved(corridor())
    early = result.arrivals.query("side == 'early'")
    group, commuters = early["group"].map("abcd".index).to_numpy(), early["commuters"].to_numpy()
    wrong = pigou.Arrivals(0 * group, 0 * group, group[::-1], commuters[::-1])
    certificate = certify(result.problem, lay_out(result.problem, wrong))
    assert certificate.largest_gain > 1
    assert certificate.demand_residual > 100


def test_a_cap_on_a_road_is_priced():
    model = pigou.build(three_roads(4))
    on_road = sum(
        model.commuters[group, "2", side] for group in model.groups for side in model.sides
    )
    model.cap = pyo.Constraint(expr=on_road <= 300)
    result = solved(model, gap=1e-8)
    assert result.roads["commuters"][1] == pytest.approx(300)
    assert (result.flows.query("road == '2'")["shadow_price"] > 0).all()
    with pytest.raises(pigou.EditError, match="would ignore"):
        pigou.solve(model, "newton")


def test_a_design_honours_a_limit_and_a_new_demand():
    model = pigou.build(corridor("congestion"))
    model.limit = pyo.Constraint(expr=model.revenue <= 8000)
    model.demand["a"] = 1500
    result = solved(model, gap=1e-8)
    assert (result.summary["revenue"], result.summary["total_demand"]) == pytest.approx(
        (8000, 4300)
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"groups.c.early_penalty": 2.0},
            "row 3, column 'early_penalty': group 'c' needs an early",
        ),
        ({"roads.main.capacity": 0}, "row 1, column 'capacity': must be above 0"),
        ({"roads.main.free_flow_time": 0.01}, "give hours and kilometres"),
        ({"groups.a.demnad": 3}, "unknown column 'demnad'; did you mean 'demand'"),
        ({"pricing": {"scheme": "congestion", "toll_value_of_time": [1, 2]}}, "one for each of 1"),
        ({"pricing": {"scheme": "environmental", "toll_value_of_time": 1}}, "it must be above 3.4"),
        ({"kind": "coridor"}, "did you mean 'corridor'"),
    ],
)
def test_bad_input(changes, expected):
    with pytest.raises(pigou.InputError, match=expected):
        pigou.example("corridor", overrides=changes)
