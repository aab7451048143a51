"""Edited models on the path engine, against closed forms and against Ipopt."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import pigou
from tests.problems import (
    DISTRIBUTIONS,
    MARGINAL,
    benchmark,
    parallel_links,
    random_mixed_problem,
    random_problem,
    seeds,
    solved,
)

CURVE = {
    "curve": [{"speed": 5, "rate": 420}, {"speed": 60, "rate": 150}, {"speed": 130, "rate": 160}]
}


def two_roads():
    return pigou.build(parallel_links([(10, 1), (20, 1)], 20))


@pytest.mark.parametrize(
    ("limit", "flow", "dual"),
    [
        (lambda flow: flow[1] <= 12, 12, -6),
        (lambda flow: flow[2] >= 8, 12, 6),
        (lambda flow: 2 * flow[1] - flow[2] == 31, 17, 4 / 3),
        (lambda flow: flow[1] <= 18, 15, 0),
        (lambda flow: flow[1] ** 2 <= 144, 12, -0.25),
        (lambda flow: flow[1] / flow[2] <= 1.5, 12, -6 / (20 / 64)),
        (lambda flow: pyo.sqrt(flow[2]) >= 3, 11, 48),
    ],
)
def test_each_kind_of_limit(limit, flow, dual):
    model = two_roads()
    model.limit = pyo.Constraint(expr=limit(model.link_flow))
    assert solved(model, "paths").links["flow"][0] == pytest.approx(flow)
    assert (model.link_flow[1].value, model.dual[model.limit]) == pytest.approx(
        (flow, dual), abs=1e-6
    )
    model.impossible = pyo.Constraint(expr=model.link_flow[1] >= 25)
    summary = pigou.solve(model, "paths").summary
    assert summary["status"] == "infeasible"
    assert summary["conflicts"] == ["impossible"]
    model.impossible.deactivate()
    model.limit.deactivate()
    assert solved(model, "paths").links["flow"][0] == pytest.approx(15)


@pytest.mark.parametrize(
    ("cost", "widening"),
    [
        (lambda w: 4 * w, 3),
        (lambda w: 1.5 * w**2, 2),
        (lambda w: 12 * w, 0),
        (lambda w: -8 * pyo.log(10 - w), 7.5 - 10.25**0.5),
    ],
)
def test_the_users_own_variables(cost, widening):
    model = two_roads()
    model.widening = pyo.Var(bounds=(0, 10))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 10 + model.widening)
    model.potential.expr += cost(model.widening)
    result = solved(model, "paths")
    assert (model.widening.value, result.links["flow"][0]) == pytest.approx(
        (widening, 10 + widening), abs=1e-6
    )
    assert result.summary["objective"] == pytest.approx(pyo.value(model.potential))


def compared(make, gap=1e-9):
    """The same model by the engine and by Ipopt."""
    models = make(), make()
    results = [
        solved(model, solver, gap) for model, solver in zip(models, ("paths", "ipopt"), strict=True)
    ]
    assert results[0].summary["objective"] == pytest.approx(
        results[1].summary["objective"], rel=1e-6
    )
    assert results[0].links["flow"].tolist() == pytest.approx(
        results[1].links["flow"], rel=1e-3, abs=0.05
    )
    return models


@settings(max_examples=6)
@given(seeds)
def test_flows_and_duals_match_ipopts(seed):
    problem = random_mixed_problem(seed)
    links = solved(problem, "paths").links
    busiest = links.loc[links["flow"].idxmax()]

    def make():
        model = pigou.build(problem)
        flow = model.link_flow[busiest["link_id"], busiest["period"]]
        model.cap = pyo.Constraint(expr=flow <= 0.9 * busiest["flow"])
        return model

    ours, theirs = compared(make, 1e-8)
    assert ours.dual[ours.cap] == pytest.approx(theirs.dual[theirs.cap], rel=1e-3)


@pytest.mark.parametrize("formulation", ["path", "link"])
@pytest.mark.parametrize("scheme", ["none", "marginal"])
def test_the_balances_get_ipopts_duals(formulation, scheme):
    def make():
        model = pigou.build(
            pigou.example("braess", overrides={"pricing.scheme": scheme}), formulation=formulation
        )
        model.cap = pyo.Constraint(expr=model.link_flow[5] <= 300)
        return model

    ours, theirs = compared(make)
    assert len(ours.dual) == len(theirs.dual)
    for row, dual in theirs.dual.items():
        assert ours.dual[ours.find_component(row.name)] == pytest.approx(dual, abs=1e-5), row.name


@pytest.mark.parametrize(
    "pricing",
    [
        {
            "pricing": {
                "scheme": "attribute",
                "attribute": "length",
                "function": [[0, 0], [8, 0.5], [30, 4]],
            }
        },
        {"pricing": {"scheme": "attribute", "attribute": "time", "function": [[0, 0], [60, 3]]}},
        {"classes.car.value_of_time": DISTRIBUTIONS["inverse"]},
        MARGINAL,
    ],
    ids=["length", "time", "distributed", "marginal"],
)
def test_a_cap_and_a_floor_that_makes_circles_pay(pricing):
    problem = random_problem(3, **pricing)
    links = solved(problem, "paths").links.set_index("link_id")["flow"]

    def make():
        model = pigou.build(problem)
        model.cap = pyo.Constraint(expr=model.link_flow[links.idxmax()] <= 0.9 * links.max())
        model.floor = pyo.Constraint(expr=model.link_flow[links.idxmin()] >= 150)
        return model

    ours, theirs = compared(make, 1e-8)
    assert ours.dual[ours.floor] == pytest.approx(theirs.dual[theirs.floor], rel=1e-3)
    assert ours.dual[ours.floor] > 1


def test_new_objectives():
    problem = pigou.example("city")
    optimum = solved(pigou.vary(problem, MARGINAL), "paths")
    model = pigou.build(problem)
    model.potential.deactivate()
    model.saving = pyo.Objective(expr=-model.total_travel_time / 60, sense=pyo.maximize)
    result = solved(model, "paths", 1e-9)
    assert -60 * result.summary["objective"] == pytest.approx(
        optimum.summary["total_travel_time"], rel=1e-8
    )
    model.saving.expr = -(model.total_travel_time**2) / 1e9
    assert solved(model, "paths", 1e-9).links["flow"].tolist() == pytest.approx(
        optimum.links["flow"], abs=0.5
    )


@pytest.mark.parametrize("share", [0.985, 2])
def test_a_ratio_of_totals(share):
    model = pigou.build(pigou.example("nine-node"))
    for link in model.links:
        model.link_time[link] = (
            model.free_flow_time[link] + model.link_flow[link] / model.capacity[link]
        )
    solved(model)
    mean = model.total_travel_time / sum(model.link_flow.values())
    model.cap = pyo.Constraint(expr=mean <= share * pyo.value(mean))
    ours, theirs = compared(model.clone)
    assert ours.dual[ours.cap] == pytest.approx(theirs.dual[theirs.cap], rel=1e-4, abs=1e-6)


def test_the_least_worst_saturation():
    def make():
        model = pigou.build(pigou.example("nine-node"))
        model.worst = pyo.Var()
        model.below = pyo.Constraint(
            model.links, rule=lambda m, link: m.link_flow[link] <= m.worst * m.capacity[link]
        )
        model.potential.expr += 2000 * model.worst
        return model

    ours, theirs = compared(make)
    assert ours.worst.value == pytest.approx(theirs.worst.value, rel=1e-6)


def test_a_cap_on_emissions():
    problem = pigou.example(
        "nine-node",
        overrides={
            "classes.car.emissions": {"CO2": CURVE},
            "network.links": pigou.example("nine-node").network.columns.assign(length=5),
        },
    )
    free, clean = pigou.build(problem), pigou.build(problem)
    clean.potential.expr += 0.01 * clean.emissions["CO2"]
    solved(free)
    solved(clean, "ipopt", 1e-8)
    limit = pyo.value(clean.emissions["CO2"])
    assert limit < 0.999 * pyo.value(free.emissions["CO2"])

    def make():
        model = free.clone()
        model.cap = pyo.Constraint(expr=model.emissions["CO2"] <= limit)
        return model

    ours, theirs = compared(make)
    assert [ours.dual[ours.cap], theirs.dual[theirs.cap]] == pytest.approx([-0.01, -0.01], rel=1e-4)


def test_caps_at_the_flows_under_tolls_find_those_tolls():
    problem = benchmark("Chicago-Sketch")
    links = solved(problem, "paths").links
    chosen = links.assign(spent=links["flow"] * links["time"]).nlargest(8, "spent")
    tolls = chosen[["link_id"]].assign(toll=20.0)
    tolled = solved(
        pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}}), "paths", 1e-12
    )
    flow = tolled.links.set_index("link_id")["flow"]
    model = pigou.build(problem)
    model.cap = pyo.Constraint(
        tolls["link_id"].tolist(), rule=lambda m, link: m.link_flow[link] <= flow[link]
    )
    first = solved(model, gap=1e-9)
    assert first.summary["solver"] == "paths"
    assert model.is_deferred("markets")
    assert first.links["flow"].tolist() == pytest.approx(flow.tolist(), abs=1)
    # A road that keeps its flow under any toll has no price of its own.
    assert first.links["shadow_price_money"][chosen.index].median() == pytest.approx(20, rel=1e-3)
    assert solved(model, gap=1e-9).summary["iterations"] <= 2

    model.only_exit = pyo.Constraint(expr=model.link_flow[2950] <= 0.9 * flow[2950])
    assert pigou.solve(model).summary["conflicts"] == ["only_exit"]


def test_a_back_end_starts_from_the_engines_paths():
    city = pigou.generate_city(6, 10, zones=34)
    links = solved(city, "paths").links.set_index("link_id")
    # A zone's connector has no way round it.
    roads = links.query("from_node > 34 and to_node > 34")["flow"].nlargest(2)
    model = pigou.build(city)
    model.cap = pyo.Constraint(
        roads.index.tolist(), rule=lambda m, link: m.link_flow[link] <= 0.7 * roads[link]
    )
    result = solved(model, "ipopt", 1e-8)
    assert result.links.set_index("link_id").loc[roads.index, "flow"].tolist() == pytest.approx(
        (0.7 * roads).tolist()
    )
    assert result.summary["iterations"] <= 2


def test_results_do_not_depend_on_threads():
    def flows(threads):
        model = pigou.build(benchmark("Anaheim"))
        model.total = pyo.Constraint(
            expr=sum(model.link_flow[link] for link in range(100, 140)) <= 90_000
        )
        return solved(model, "paths", 1e-8, threads=threads).flows.class_flow

    assert np.array_equal(flows(1), flows(2))
