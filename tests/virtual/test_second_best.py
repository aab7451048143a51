"""The best rate for a facility and the best charge for an area, against scans of fixed tolls."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import pigou
from tests.problems import solved
from tests.virtual.turnpike import BY_DISTANCE, BY_TABLE, CAR, PIKE, TRUCK, TURNS, faults, turnpike

ELASTIC = CAR | {"elasticity": {"form": "exponential", "gamma": 0.3}}
SPREAD = CAR | {"value_of_time": {"distribution": "uniform", "low": 8, "high": 40}}
RATE, CHARGE = "pricing.facilities.per_km", "pricing.area.charge"
AREA = {"name": "centre", "nodes": [2, 3]}


def designed(problem, solver="paths"):
    return solved(problem, solver, gap=1e-8)


def fixed(problem, amounts):
    return solved(pigou.vary(problem, {"pricing.scheme": "fixed"} | amounts), "paths").summary


def best_by_scan(problem, key, top, aim):
    def loss(amount):
        return -fixed(problem, {key: float(amount)})[aim]

    grid = np.linspace(0, top, 9)
    best = min(grid, key=loss)
    bounds = max(best - grid[1], 0), best + grid[1]
    return -minimize_scalar(
        loss, bounds=bounds, method="bounded", options={"xatol": 1e-4 * top}
    ).fun


@pytest.mark.parametrize(
    ("vehicles", "aim", "pricing", "key", "top"),
    [
        (CAR, "welfare", {"facilities": PIKE}, RATE, 0.3),
        (ELASTIC, "revenue", {"facilities": BY_DISTANCE | {"maximum": 3}}, RATE, 0.3),
        (SPREAD, "welfare", {"facilities": BY_DISTANCE | {"maximum": 3}}, RATE, 0.3),
        (CAR, "welfare", {"area": AREA}, CHARGE, 4),
    ],
)
def test_one_charge(vehicles, aim, pricing, key, top):
    problem = turnpike(None, [vehicles], scheme="second_best", objective=aim, **pricing)
    best = best_by_scan(problem, key, top, aim)
    for solver in ("paths", "ipopt")[: 1 + (vehicles is not SPREAD)]:
        result = designed(problem, solver)
        summary, (row,) = result.summary, result.charges.itertuples()
        assert summary[aim] == pytest.approx(best, abs=0.01)
        assert fixed(problem, {key: row.charge})[aim] == pytest.approx(summary[aim], abs=1e-3)
        assert row.revenue == pytest.approx(summary["revenue"])
        assert summary["max_toll"] == pytest.approx(result.paths["toll"].max())


def test_a_rate_and_a_charge_by_period():
    pricing = {"facilities": BY_DISTANCE | {"maximum": 4}, "area": AREA | {"nodes": [12]}}
    quieter = ELASTIC | {"demand_factor": {"pm": 0.8}}
    problem = turnpike(TURNS, [quieter], ("am", "pm"), scheme="second_best", starts=2, **pricing)
    by_search, by_model = designed(problem), designed(problem, "ipopt")
    assert by_search.charges["name"].tolist() == ["pike", "centre"] * 2
    assert by_search.summary["welfare"] == pytest.approx(by_model.summary["welfare"], abs=0.1)
    one = turnpike(TURNS, [ELASTIC], scheme="second_best", **pricing)
    amounts = dict(zip((RATE, CHARGE), by_model.charges["charge"][:2], strict=True))
    reached = fixed(one, amounts)["welfare"]
    for key in amounts:
        for factor in (0.95, 1.05):
            assert fixed(one, amounts | {key: factor * amounts[key]})["welfare"] <= reached + 1e-6


def test_a_best_rate_at_which_a_use_just_reaches_the_maximum():
    pike = BY_DISTANCE | {"maximum": 2.5}
    model = pigou.build(turnpike(None, (CAR, TRUCK), scheme="second_best", facilities=pike))
    model.aim.expr = model.link_toll["pike 1 to 4", "car"] - model.charge["pike"]
    assert designed(model, "ipopt").charges["charge"][0] == pytest.approx(2.5 / 26.7, rel=1e-5)


def test_a_cap_on_a_facilitys_link():
    problem = turnpike(scheme="second_best", facilities=BY_DISTANCE | {"maximum": 5})
    model = pigou.build(problem)
    model.cap = pyo.Constraint(expr=model.link_flow[2] <= 2300)
    result = designed(model, "ipopt")
    assert result.links["flow"][1] == pytest.approx(2300)
    assert pyo.value(model.revenue) == pytest.approx(result.summary["revenue"])


def test_what_is_charged():
    def names(**pricing):
        return turnpike(scheme="second_best", **pricing).charges.names

    assert names(facilities=PIKE, area=AREA, links=[5]) == [5, "pike", "centre"]
    assert names(area=AREA, cordon={"nodes": [13]}) == ["cordon_1", "centre"]
    assert names(facilities=BY_TABLE, area=AREA) == ["centre"]
    halves = [{"links": [1], "per_km": 1}, {"links": [2, 3]}]
    assert names(facilities=halves, common_charge=True) == ["common"]
    mixed = {"facilities": PIKE, "area": AREA, "common_charge": True}
    assert "a rate by distance cannot also be a flat charge" in faults(
        scheme="second_best", **mixed
    )


def test_bounds_and_a_choice_of_one():
    pricing = {"scheme": "second_best", "facilities": PIKE, "area": AREA}
    bounds = [{"link_id": "pike", "max_toll": 0.02}, {"link_id": "centre", "max_toll": 0.5}]
    assert designed(turnpike(bounds=bounds, **pricing)).charges["charge"].tolist() == pytest.approx(
        [0.02, 0.5]
    )
    chosen = designed(turnpike(max_links=1, **pricing)).charges["charge"]
    assert chosen.tolist() == pytest.approx([0.0972, 0], abs=1e-4)
