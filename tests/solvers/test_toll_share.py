"""A class's `toll_share`, under each scheme."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import DISTRIBUTIONS, random_links, random_trips, solved

CURVE = [[0, 0], [5, 0.2], [30, 3]]
CHARGED = {
    "own tolls": {"scheme": "none"},
    "fixed": {"scheme": "fixed", "per_km": 0.1, "cordon": {"nodes": [2], "charge": 1}},
    "length": {"scheme": "attribute", "attribute": "length", "function": CURVE},
    "time": {"scheme": "attribute", "attribute": "time", "function": CURVE},
}


def two_classes(pricing, **carpool):
    random = np.random.default_rng(3)
    links = random_links(random)
    classes = [
        {"name": "car", "value_of_time": 12, "demand": random_trips(random)},
        {"name": "carpool", "value_of_time": 12, "demand": random_trips(random), **carpool},
    ]
    return pigou.load({"network": {"links": links}, "classes": classes, "pricing": pricing})


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
@pytest.mark.parametrize("pricing", CHARGED.values(), ids=CHARGED)
def test_half_the_toll_steers_like_twice_the_value_of_time(pricing, solver):
    half = solved(two_classes(pricing, toll_share=0.5), solver, gap=1e-9)
    rich = solved(two_classes(pricing, value_of_time=24), "paths")
    assert half.links["flow"].to_numpy() == pytest.approx(rich.links["flow"], abs=1e-3)
    paid = rich.totals["revenue"].to_numpy() * [1, 0.5]
    assert half.totals["revenue"].to_numpy() == pytest.approx(paid, rel=1e-5)


def test_a_distributed_value_of_time_takes_a_share_too():
    spread = DISTRIBUTIONS["uniform"]
    half = two_classes(CHARGED["fixed"], toll_share=0.5, value_of_time=spread)
    rich = two_classes(CHARGED["fixed"], value_of_time=spread | {"low": 12, "high": 60})
    flows = [solved(each, "paths").links["flow"].to_numpy() for each in (half, rich)]
    assert flows[0] == pytest.approx(flows[1], abs=1e-3)


@pytest.mark.parametrize("share", [0, 0.5, 3])
def test_marginal_tolls_are_shared_and_can_be_charged_again(share):
    problem = two_classes({"scheme": "marginal"}, toll_share=share)
    model = pigou.build(problem)
    by_model, result = solved(model, "ipopt", gap=1e-9), solved(problem, "paths")
    assert by_model.links["flow"].to_numpy() == pytest.approx(result.links["flow"], abs=1e-3)
    assert pyo.value(model.revenue) == pytest.approx(by_model.summary["revenue"])
    car, carpool = result.class_links["toll"].to_numpy().reshape(2, -1)
    assert carpool == pytest.approx(share * car)

    assert list(result.tolls) == ["link_id", "toll"]
    again = solved(pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": result.tolls}}))
    assert again.links["flow"].to_numpy() == pytest.approx(result.links["flow"], abs=1e-3)

    conditions = pigou.build(problem, formulation="conditions")
    assert pyo.value(conditions.revenue) == pytest.approx(result.summary["revenue"], rel=1e-5)


def test_a_design_charges_the_share_and_keeps_its_yardstick():
    pricing = {"scheme": "second_best", "links": [10, 20], "starts": 1}
    full, half = (
        solved(two_classes(pricing, toll_share=share), "paths", gap=1e-8) for share in (1, 0.5)
    )
    car, carpool = half.class_links["toll"].to_numpy().reshape(2, -1)
    assert carpool == pytest.approx(car / 2)
    best = [each.summary["welfare"] - each.summary["welfare_gain"] for each in (full, half)]
    gains = [each.summary["first_best_gain"] for each in (full, half)]
    assert best[0] + gains[0] == pytest.approx(best[1] + gains[1])


def test_a_curve_for_those_who_pay_half_is_twice_as_high():
    problem = pigou.example("distance-toll", overrides={"pricing.function": None})
    results = []
    for share in (1, 0.5):
        shared = pigou.vary(problem, {"classes.0.toll_share": share})
        model = pigou.build(shared, formulation="least_revenue")
        results.append(solved(model, gap=1e-8))
        assert pyo.value(model.revenue) == pytest.approx(results[-1].summary["revenue"], rel=1e-5)
    full, half = results
    assert half.summary["exists"]
    assert half.curve["toll"].max() == pytest.approx(2 * full.curve["toll"].max(), rel=1e-5)


def test_a_share_is_not_negative():
    with pytest.raises(pigou.InputError, match="toll_share"):
        two_classes(CHARGED["fixed"], toll_share=-1)
