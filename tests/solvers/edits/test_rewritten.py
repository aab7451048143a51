"""Rewritten link times and demand curves, and delay formulas."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, fsolve

import pigou
from tests.problems import MARGINAL, benchmark, parallel_links, solved

TWO = [
    {"free_flow_time": 10, "capacity": 1000, "length": 12},
    {"free_flow_time": 15, "capacity": 2000, "length": 8},
]
ROUTES = pytest.mark.parametrize(
    ("formulation", "solver"),
    [("path", "ipopt"), ("link", "ipopt"), ("path", "highs"), ("path", "paths")],
)
BOTH = pytest.mark.parametrize("solver", ["ipopt", "paths"])
LINEAR = {"elasticity": {"form": "linear", "gamma": 0.5}}


def davidson(free, capacity, flow):
    return free * (1 + 0.25 * flow / (capacity - flow))


def with_davidson(problem, formulation="path"):
    model = pigou.build(problem, formulation=formulation)
    for link in model.links:
        model.link_time[link] = davidson(
            model.free_flow_time[link], model.capacity[link], model.link_flow[link]
        )
    return model


@ROUTES
@pytest.mark.parametrize("demand", [2000, 2900])
def test_davidsons_function_needs_no_bound(formulation, solver, demand):
    model = with_davidson(parallel_links(TWO, demand), formulation)
    result = solved(model, solver, 1e-8)
    first = brentq(
        lambda x: davidson(10, 1000, x) - davidson(15, 2000, demand - x),
        max(demand - 1999, 1),
        999.9,
    )
    area = (
        quad(lambda x: davidson(10, 1000, x), 0, first)[0]
        + quad(lambda x: davidson(15, 2000, x), 0, demand - first)[0]
    )
    time = davidson(10, 1000, first)
    assert result.links["flow"][0] == pytest.approx(first, rel=1e-6)
    assert result.summary["total_travel_time"] == pytest.approx(demand * time, rel=1e-6)
    assert result.skim("time").loc["a", "b"] == pytest.approx(time, rel=1e-6)
    assert [result.summary["objective"], pyo.value(model.potential)] == pytest.approx(
        [area, area], rel=1e-8
    )


def test_demand_beyond_every_pole_is_not_converged():
    summary = pigou.solve(with_davidson(parallel_links(TWO, 3100)), "paths").summary
    assert summary["status"] == "not_converged"
    assert "pole" in summary["message"]


@BOTH
def test_marginal_tolls_follow_a_rewritten_time(solver):
    def toll(free, capacity, flow):
        return flow * free * 0.25 * capacity / (capacity - flow) ** 2

    def cost(*link):
        return davidson(*link) + toll(*link)

    model = with_davidson(parallel_links(TWO, 2000, **MARGINAL))
    result = solved(model, solver, 1e-9)
    first = brentq(lambda x: cost(10, 1000, x) - cost(15, 2000, 2000 - x), 1, 999)
    assert result.links["toll"].tolist() == pytest.approx(
        [toll(10, 1000, first), toll(15, 2000, 2000 - first)], rel=1e-6
    )
    assert pyo.value(model.revenue) == pytest.approx(result.summary["revenue"], rel=1e-9)


@BOTH
def test_a_parameter_moves_the_pole_and_a_time_can_be_put_back(solver):
    problem = parallel_links(TWO, 2000)
    model = pigou.build(problem)
    built = model.link_time[1].expr
    model.link_time[1] = davidson(10, model.capacity[1], model.link_flow[1])
    solved(model, solver, 1e-8)
    model.capacity[1] = 2500
    assert solved(model, solver, 1e-8).links["flow"][0] > 1500
    model.link_time[1], model.capacity[1] = built, 1000
    assert solved(model, solver).summary["objective"] == pytest.approx(
        solved(problem).summary["objective"]
    )


def test_the_whole_component_can_be_replaced():
    model = pigou.build(parallel_links(TWO, 20))
    model.del_component(model.link_time)
    model.link_time = pyo.Expression(
        model.links, rule=lambda m, link: 10 * link + m.link_flow[link]
    )
    result = solved(model)
    assert result.links["flow"].tolist() == pytest.approx([15, 5])
    assert (result.summary["certified"], pyo.value(model.total_travel_time)) == (
        "equilibrium",
        pytest.approx(500),
    )


@BOTH
@pytest.mark.parametrize("cross", [(0.004, 0.002), (0.004, 0.004), (0.012, -0.004)])
@pytest.mark.parametrize("tolled", [[], [1], [1, 2]])
def test_links_that_delay_each_other(solver, cross, tolled):
    pricing = {"pricing": {"scheme": "marginal", "links": tolled}} if tolled else {}
    model = pigou.build(parallel_links(TWO, 2000, **pricing))
    slopes = np.array([[0.01, cross[0]], [cross[1], 0.015]])
    for link, free in ((1, 10), (2, 15)):
        model.link_time[link] = free + sum(
            float(slopes[link - 1, other - 1]) * model.link_flow[other] for other in (1, 2)
        )
    pays = np.isin([1, 2], tolled)

    def difference(first):
        flow = np.array([first, 2000 - first])
        return np.diff([10, 15] + slopes @ flow + pays * (slopes.T @ (pays * flow)))[0]

    assert solved(model, solver, 1e-9).links["flow"][0] == pytest.approx(
        brentq(difference, 0, 2000), rel=1e-6
    )


@BOTH
def test_a_time_may_count_each_class_in_its_own_way(solver):
    trips = [{"origin": "a", "destination": "b", "demand": 500}]
    classes = [
        {"name": "car", "demand": trips, "demand_factor": 4},
        {"name": "truck", "demand": trips, "banned_links": [2]},
    ]
    model = pigou.build(pigou.vary(parallel_links(TWO), {"classes": classes}))
    model.link_time[1] = (
        10 + 0.01 * model.class_flow[1, "car"] + 0.03 * model.class_flow[1, "truck"]
    )
    model.link_time[2] = 15 + 0.02 * model.link_flow[2]
    assert solved(model, solver, 1e-9).links["flow"].tolist() == pytest.approx(
        [1500, 1000], rel=1e-6
    )


def test_a_time_that_falls_with_its_flow_draws_a_warning():
    model = pigou.build(parallel_links(TWO, 2000))
    model.link_time[2] = 15 - 0.001 * model.link_flow[2]
    assert any(
        "on link 2 the time falls" in note for note in solved(model, gap=1e-8).summary["notes"]
    )


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda m: m.capacity.__setitem__(1, 1000 + m.added), "rewrite 'link_time'"),
        (lambda m: m.free_flow_time[1].set_value(m.added), "rewrite 'link_time'"),
        (lambda m: m.demand.__setitem__(("a", "b"), 2 * m.added), "rewrite 'inverse_demand'"),
        (lambda m: m.toll.__setitem__(1, m.added), "'link_toll'"),
        (lambda m: m.link_time[1].set_value(m.link_flow[1] - 5), "-5 before any trip"),
    ],
)
def test_what_cannot_be_followed_is_an_error(edit, expected):
    model = pigou.build(parallel_links(TWO, 2000))
    model.added = pyo.Var(initialize=1)
    with pytest.raises(pigou.EditError, match=expected):  # noqa: PT012
        edit(model)
        pigou.solve(model)


@pytest.mark.parametrize("solver", ["ipopt", "highs", "paths", "frank-wolfe", "fukushima"])
def test_a_formula_in_the_scenario_on_every_solver(solver):
    links = [each | {"delay": "steep", "rate": 1.0} for each in TWO]
    problem = parallel_links(
        links, 2000, **{"network.delays": {"steep": "free_flow_time * exp(rate * flow / capacity)"}}
    )

    def first(rate):
        return brentq(
            lambda x: 10 * math.exp(rate * x / 1000) - 15 * math.exp((2000 - x) / 2000), 0, 2000
        )

    assert solved(problem, solver, 1e-7).links["flow"][0] == pytest.approx(first(1), rel=1e-5)
    model = pigou.build(problem)
    model.rate[1] = 2
    assert solved(model, solver, 1e-7).links["flow"][0] == pytest.approx(first(2), rel=1e-5)


@BOTH
@pytest.mark.parametrize("form", ["variable", "excess"])
def test_an_own_demand_curve(solver, form):
    model = pigou.build(parallel_links([(10, 0.01)], 3000, LINEAR), demand_form=form)
    model.inverse_demand["a", "b"] = 60 * (1 - model.trips["a", "b"] / 3000) ** 2
    summary = solved(model, solver, 1e-9).summary
    trips = brentq(lambda x: 10 + 0.01 * x - 60 * (1 - x / 3000) ** 2, 0, 3000)
    benefit = 60_000 * (1 - (1 - trips / 3000) ** 3)
    assert summary["total_demand"] == pytest.approx(trips, rel=1e-7)
    assert summary["consumer_surplus"] == pytest.approx(
        benefit - trips * (10 + 0.01 * trips), rel=1e-6
    )
    assert pyo.value(model.potential) == pytest.approx(summary["objective"], rel=1e-9)


@BOTH
def test_constant_elasticity_may_exceed_the_trip_table(solver):
    model = pigou.build(parallel_links([(10, 0.001)], 3000, LINEAR))
    model.inverse_demand["a", "b"] = 20 * (model.trips["a", "b"] / 3000) ** -2
    summary = solved(model, solver, 1e-9).summary
    assert summary["total_demand"] == pytest.approx(
        brentq(lambda x: 10 + 0.001 * x - 20 * (x / 3000) ** -2, 1, 9000)
    )
    assert any("count from the trip table" in note for note in summary["notes"])


@BOTH
def test_a_curve_may_depend_on_another_period(solver):
    model = pigou.build(parallel_links([(10, 0.01)], 3000, LINEAR, periods=["am", "pm"]))

    def worth(am, pm, exp):
        return [70 * exp(-am / 2000) - 0.004 * pm, 50 - 0.02 * pm - 0.002 * am]

    for key, each in zip(model.trips, worth(*model.trips.values(), pyo.exp), strict=True):
        model.inverse_demand[key] = each
    trips = fsolve(lambda x: worth(*x, np.exp) - (10 + 0.01 * x), [1000, 1000])
    assert solved(model, solver, 1e-9).od["trips"].tolist() == pytest.approx(trips, rel=1e-6)


def test_times_rewritten_on_sioux_falls_match_the_built_in_function():
    problem = benchmark("SiouxFalls")
    model = pigou.build(problem)
    for link in model.links:
        saturation = model.link_flow[link] / model.capacity[link]
        model.link_time[link] = model.free_flow_time[link] * (
            1 + 0.15 * saturation**2 * saturation**2
        )
    assert solved(model).summary["objective"] == pytest.approx(4231335.287107, rel=1e-10)


@BOTH
def test_a_flat_curve(solver):
    model = pigou.build(parallel_links([(10, 0.1), (20, 0.1)], 300, LINEAR))
    model.inverse_demand["a", "b"] = 25
    assert solved(model, solver, 1e-8).summary["total_demand"] == pytest.approx(200)


def test_a_rising_curve_draws_a_warning():
    model = pigou.build(parallel_links([(10, 0.1), (20, 0.1)], 300, LINEAR))
    model.inverse_demand["a", "b"] = 90 * (1 - model.trips["a", "b"] / 300) ** 2
    model.floor = pyo.Constraint(expr=model.trips["a", "b"] >= 400)
    summary = pigou.solve(model, "paths", max_iterations=12).summary
    assert any("worth of a trip rises" in note for note in summary["notes"])


@BOTH
def test_a_pole_that_moves_with_another_link(solver):
    model = pigou.build(parallel_links([(10, 0.1), (20, 0.1)], 300))
    model.link_time[1] = 10 / (1 - (model.link_flow[1] + 0.2 * model.link_flow[2]) / 100)
    first = brentq(lambda x: 10 / (0.4 - 0.008 * x) - (50 - 0.1 * x), 0, 49)
    assert solved(model, solver, 1e-8).links["flow"][0] == pytest.approx(first, rel=1e-5)


@BOTH
def test_a_bound_beyond_a_pole_changes_nothing(solver):
    model = pigou.build(benchmark("SiouxFalls"))
    for link in model.links:
        model.link_time[link] = davidson(
            model.free_flow_time[link], 2.2 * model.capacity[link], model.link_flow[link]
        )
    free = solved(model.clone(), "paths", 1e-8).summary["objective"]
    model.link_flow[16].setub(20_000)
    summary = solved(model, solver, 1e-8).summary
    assert (summary["certified"], summary["objective"]) == ("equilibrium", pytest.approx(free))
