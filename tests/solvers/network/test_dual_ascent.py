"""Edits to models with so many markets that the path engine estimates their prices."""

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import pigou
from pigou.solvers.network import column_generation
from tests.problems import parallel_links, random_mixed_problem, seeds, solved


@pytest.fixture(autouse=True, scope="module")
def every_model_counts_as_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(column_generation, "COLD_START_MARKETS", 0)
        yield


@pytest.mark.parametrize(
    ("limit", "flow", "dual"),
    [
        (lambda flow: flow[1] <= 12, 12, -6),
        (lambda flow: flow[2] >= 8, 12, 6),
        (lambda flow: 2 * flow[1] - flow[2] == 31, 17, 4 / 3),
        (lambda flow: flow[1] <= 18, 15, 0),
        (lambda flow: flow[1] ** 2 <= 144, 12, -0.25),
    ],
)
def test_each_kind_of_limit(limit, flow, dual):
    model = pigou.build(parallel_links([(10, 1), (20, 1)], 20))
    model.limit = pyo.Constraint(expr=limit(model.link_flow))
    assert solved(model, gap=1e-8).links["flow"][0] == pytest.approx(flow)
    assert model.dual[model.limit] == pytest.approx(dual, abs=1e-6)
    model.impossible = pyo.Constraint(expr=model.link_flow[1] >= 25)
    assert pigou.solve(model).summary["status"] == "infeasible"
    model.impossible.deactivate()
    model.limit.deactivate()
    assert solved(model, gap=1e-8).links["flow"][0] == pytest.approx(15)


@settings(max_examples=4)
@given(seeds)
def test_classes_and_periods_agree_with_the_link_formulation(seed):
    elastic = {"form": "exponential", "gamma": 1.5}
    changes = {f"classes.{name}.elasticity": elastic for name in ("car", "truck")}
    problem = pigou.vary(random_mixed_problem(seed, [{"scheme": "none"}]), changes)
    links = solved(problem, "paths").links
    busiest = links.loc[links["flow"].idxmax()]
    objectives = []
    for formulation in ("path", "link"):
        model = pigou.build(problem, formulation=formulation)
        flow = model.link_flow[busiest["link_id"], busiest["period"]]
        model.cap = pyo.Constraint(expr=flow <= 0.8 * busiest["flow"])
        objectives.append(solved(model, gap=1e-8).summary["objective"])
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-7)


def test_caps_on_a_city_need_few_rounds():
    city = pigou.generate_city(6, 10, zones=34)
    links = solved(city, "paths").links.set_index("link_id")
    # A zone's connector has no way round it.
    roads = links.query("from_node > 34 and to_node > 34")["flow"].nlargest(2)
    model = pigou.build(city)
    model.cap = pyo.Constraint(
        roads.index.tolist(), rule=lambda m, link: m.link_flow[link] <= 0.7 * roads[link]
    )
    result = solved(model, gap=1e-8)
    capped = result.links.set_index("link_id").loc[roads.index]
    assert capped["flow"].tolist() == pytest.approx((0.7 * roads).tolist())
    assert (capped["shadow_price"] > 0).all()
    assert result.summary["iterations"] <= 2
