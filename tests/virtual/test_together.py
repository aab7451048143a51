"""Each way of charging, with classes, periods, elastic demand and a distributed value of time."""

import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import DISTRIBUTIONS, solved
from tests.virtual.turnpike import BY_DISTANCE, CAR, TRUCK, TURNS, turnpike

VEHICLES = (
    CAR
    | {
        "value_of_time": DISTRIBUTIONS["uniform"],
        "elasticity": {"form": "exponential", "gamma": 0.3},
        "demand_factor": {"peak": 1, "late": 0.7},
    },
    TRUCK | {"toll_share": 3},
)
AREA = {"name": "centre", "nodes": [2, 3], "charge": 0.7}
RULES = {"turns": TURNS, "facilities": [BY_DISTANCE], "area": AREA}
TARGET = {"scheme": "target", "links": [1, 2], "min_speed": 97}
CREDITS = {"scheme": "credits", "links": [1, 2, 3], "per_km": 1, "credits": 60_000}
PARTS = {
    "turns": {"turns": TURNS, "per_km": 0.05, "links": [2]},
    "facility": {"facilities": [BY_DISTANCE]},
    "area": {"area": AREA},
    "target": TARGET,
    "credits": CREDITS,
    "target and rules": TARGET | RULES,
    "credits and rules": CREDITS | RULES,
}
parts = pytest.mark.parametrize("part", PARTS.values(), ids=PARTS)


def problem(part):
    return turnpike(vehicles=VEHICLES, times=("peak", "late"), **part)


@parts
def test_skims_and_select_link_add_up(part):
    result = solved(problem(part), "paths")
    paid = time = 0.0
    for (name, period), od in result.od.groupby(["class", "period"]):
        trips = od.set_index(["origin", "destination"])["trips"]
        who = {"vehicle_class": name, "period": period}
        paid += (result.skim("toll", **who).stack() * trips).sum()
        time += (result.skim("time", **who).stack() * trips).sum()
    summary = result.summary
    credits = summary.get("credit_price", 0) * summary.get("credits_used", 0)
    assert paid == pytest.approx(summary["revenue"] + credits)
    assert time == pytest.approx(summary["total_travel_time"])
    on_link = result.class_links.query("link_id == 2")["vehicles"].sum()
    assert result.select_link(2).od["trips"].sum() == pytest.approx(on_link)


@parts
def test_the_engine_and_ipopt_agree_on_an_edited_model(part):
    flow = solved(problem(part), "paths").links.set_index(["link_id", "period"])["flow"]
    limit, results = 0.9 * flow[6, "peak"], []
    for solver in ("paths", "ipopt"):
        model = pigou.build(problem(part))
        model.cap = pyo.Constraint(expr=model.link_flow[6, "peak"] <= limit)
        results.append(solved(model, solver, gap=1e-8))
        assert results[-1].summary["certified"] == "equilibrium"
        assert model.link_flow[6, "peak"].value == pytest.approx(limit)
    engine, ipopt = results
    assert engine.links["flow"].to_numpy() == pytest.approx(ipopt.links["flow"], abs=1)
    assert engine.summary["welfare"] == pytest.approx(ipopt.summary["welfare"], rel=1e-4)
