"""Classes solved as one give the answer that they give apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import pigou
from pigou.solvers.paths.distributed import alike
from tests.problems import DISTRIBUTIONS, seeds, solved

PER_KM = {"scheme": "fixed", "per_km": 0.1}
FEW_TOLLS = {"scheme": "fixed", "links": [30, 35, 40, 45], "per_km": 0.5}


@pytest.fixture(autouse=True, scope="module")
def pooling_on_small_problems():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(alike, "MANY_MARKETS", 0)
        yield


def city(classes, pricing, seed=0, own_tables=True, **more):
    """Each class has a part of the city's trips: in its own pattern, or in the same."""
    plain, random = pigou.generate_city(3, 6, seed=seed), np.random.default_rng(seed)
    zones, demand = plain.network.zone_ids, plain.demand
    trips = pd.DataFrame({"origin": zones[demand.origin], "destination": zones[demand.destination]})

    def table():
        part = random.choice([0, 1e-9, 0.3, 0.6, 1], len(trips)) if own_tables else 0.5
        return trips.assign(demand=part * demand.potential).query("demand > 0")

    listed = [
        {"name": f"c{number}", "demand": table()} | each for number, each in enumerate(classes)
    ]
    return pigou.vary(plain, {"classes": listed, "pricing": pricing} | more)


def values(*amounts):
    return [{"value_of_time": each} for each in amounts]


def assert_same_as_apart(problem, **arguments):
    assert alike.groups_to_pool(problem)
    pooled = solved(problem, "paths", 1e-12, **arguments)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(alike, "MANY_MARKETS", np.inf)
        apart = solved(problem, "paths", 1e-12)
    assert pooled.links["flow"].to_numpy() == pytest.approx(apart.links["flow"], abs=1e-2)
    assert pooled.od["cost"].to_numpy() == pytest.approx(apart.od["cost"], rel=1e-6)
    return pooled


@pytest.mark.parametrize("pricing", [PER_KM, FEW_TOLLS], ids=["all links", "few links"])
@pytest.mark.parametrize("own_tables", [True, False])
@settings(max_examples=2)
@given(seeds)
def test_values_of_time(pricing, own_tables, seed):
    assert_same_as_apart(city(values(6, 12, 12, 20, 48), pricing, seed, own_tables))


def test_trucks_and_carpools_are_pooled_beside_classes_that_cannot_be():
    others = [
        {"value_of_time": 40, "pce": 2.5},
        {"value_of_time": 20, "toll_share": 0.5},
        {"value_of_time": 20, "toll_share": 0},
        {"value_of_time": 15, "elasticity": {"form": "linear", "gamma": 0.4}},
        {"value_of_time": DISTRIBUTIONS["uniform"]},
    ]
    problem = city(values(6, 12) + others, PER_KM, periods=["morning", "evening"])
    assert [list(each) for each in alike.groups_to_pool(problem)] == [[0, 1, 2, 3, 4], [5], [6]]
    assert_same_as_apart(problem)


def test_classes_that_are_quite_alike_split_in_proportion():
    classes = [{"value_of_time": 10}, {"value_of_time": 40, "pce": 2}]
    flow = assert_same_as_apart(
        city(classes, {"scheme": "none"}, own_tables=False)
    ).flows.class_flow
    assert flow[0] == pytest.approx(flow[1])


def test_a_warm_start_is_pooled_too():
    problem = city(values(6, 12, 20), PER_KM)
    again = assert_same_as_apart(problem, start=solved(problem, "paths", 1e-13))
    assert again.summary["iterations"] == 1


def test_ipopt_agrees():
    links = [
        {"from_node": 1, "to_node": 2, "free_flow_time": time, "capacity": 100, "toll": toll}
        for time, toll in [(10, 2), (14, 1), (20, 0)]
    ]
    trips = [{"origin": 1, "destination": 2, "demand": 90}]
    classes = [{"name": f"c{each}", "value_of_time": each, "demand": trips} for each in (5, 15, 45)]
    problem = pigou.load({"network": {"links": links}, "classes": classes})
    assert alike.groups_to_pool(problem)
    found, expected = (solved(problem, each).flows.class_flow for each in ("paths", "ipopt"))
    assert found == pytest.approx(expected, abs=1e-4)
