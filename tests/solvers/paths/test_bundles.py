"""The engine's short cuts change its speed and not its answers."""

import numpy as np
import pytest
from hypothesis import given, settings

import pigou
from pigou.data.network import flows
from pigou.solvers.paths import balancing, engine
from tests.problems import DISTRIBUTIONS, MARGINAL, seeds, solved


def link_flows(problem):
    return solved(problem, "paths", 1e-12).links["flow"].to_numpy()


def test_markets_that_share_a_choice_split_as_one_would():
    """Ten trips from each of two origins meet before links of 10 + flow and 20 + flow."""
    links = [
        {"from_node": tail, "to_node": head, "delay": "polynomial"}
        | {"free_flow_time": time, "a1": slope}
        for tail, head, time, slope in [(1, 3, 1, 0), (2, 3, 7, 0), (3, 4, 10, 1), (3, 4, 20, 1)]
    ]
    trips = [{"origin": origin, "destination": 4, "demand": 10} for origin in (1, 2)]
    scenario = {"network": {"links": links}, "classes": [{"name": "car", "demand": trips}]}
    result = solved(pigou.load(scenario), "paths")
    assert result.links["flow"].tolist() == pytest.approx([10, 10, 15, 5])
    assert result.paths.groupby("origin")["flow"].sum().tolist() == pytest.approx([10, 10])


PER_KM = {"pricing": {"scheme": "fixed", "per_km": 0.1}}
FEW_TOLLS = {"pricing": {"scheme": "fixed", "links": [30, 35, 40, 45], "per_km": 0.5}}
ELASTIC = {"classes.car.elasticity": {"form": "exponential", "gamma": 1}}
KINDS = {
    "plain": {},
    "marginal": MARGINAL,
    "elastic": ELASTIC,
    "priced out": {"classes.car.elasticity": {"form": "linear", "gamma": 1.5}} | PER_KM,
    "distributed": {"classes.car.value_of_time": DISTRIBUTIONS["lognormal"]} | PER_KM,
    "equal tolls": {"classes.car.value_of_time": DISTRIBUTIONS["histogram"]} | FEW_TOLLS | ELASTIC,
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seeds)
def test_bundles_agree_with_single_markets(kind, seed):
    busy = {"classes.car.demand_factor": 2} | KINDS[kind]
    city = pigou.generate_city(4, 7, seed=seed, overrides=busy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(balancing, "MANY_ELASTIC", 0)
        bundled = solved(city, "paths", 1e-12)
    paths = bundled.flows.paths
    assert paths.share.min() >= 0
    assert np.bincount(paths.market, paths.share) == pytest.approx(1, abs=1e-12)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(balancing.Balancer, "_can_bundle", lambda *_: False)
        assert link_flows(city) == pytest.approx(bundled.links["flow"], abs=1e-2)


@pytest.mark.parametrize("kind", ["plain", "marginal", "elastic", "distributed"])
def test_halves_side_by_side_give_the_same_flows_on_any_number_of_threads(kind, monkeypatch):
    city = pigou.generate_city(6, 10, overrides={"classes.car.demand_factor": 2} | KINDS[kind])
    whole = link_flows(city)
    monkeypatch.setattr(balancing, "MANY_BUNDLES", 0)
    monkeypatch.setattr(balancing, "MANY_ELASTIC", 0)
    one, three = (solved(city, "paths", 1e-12, threads=count).flows for count in (1, 3))
    assert np.array_equal(one.class_flow, three.class_flow)
    assert one.class_flow.ravel() == pytest.approx(whole, abs=1e-2)


def test_a_jammed_city_is_solved_in_few_searches():
    """Sweeps without momentum are still above 1e-9 after a hundred."""
    city = pigou.generate_city(6, 10, overrides={"classes.car.demand_factor": 12})
    assert solved(city, "paths", 1e-12).summary["iterations"] < 60


@pytest.mark.parametrize("value_of_time", [15, DISTRIBUTIONS["uniform"]], ids=["one", "spread"])
def test_the_limits_on_memory_leave_the_answer_alone(value_of_time, monkeypatch):
    pricing = {"scheme": "fixed", "per_km": 0.1}
    changes = {"classes.car.value_of_time": value_of_time, "pricing": pricing}
    expected = link_flows(pigou.generate_city(4, 7, overrides=changes))
    monkeypatch.setattr(flows, "LINKS_PER_BATCH", 50)
    monkeypatch.setattr(engine, "MOST_REMEMBERED", 0)
    monkeypatch.setattr(engine, "BLOCK_WORK", 0)
    found = link_flows(pigou.generate_city(4, 7, overrides=changes))
    assert found == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("kind", ["plain", "elastic", "distributed"])
def test_periods_side_by_side_give_the_same_flows_on_any_number_of_threads(kind):
    periods = {
        "periods": ["am", "md", "pm"],
        "classes.car.demand_factor": {"am": 2, "md": 1, "pm": 3},
    }
    city = pigou.generate_city(4, 7, overrides=periods | KINDS[kind])
    one, three = (solved(city, "paths", 1e-9, threads=count).flows for count in (1, 3))
    assert np.array_equal(one.class_flow, three.class_flow)
