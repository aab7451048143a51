"""Edits that name turns, ramp pairs and areas; and the certificate on their graph."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from pigou.data.network.flows import PathSet
from pigou.results.network.certificate import certify
from tests.problems import solved
from tests.virtual.turnpike import BY_TABLE, CAR, LINKS, RAMPS, TRUCK, TURNS, turnpike, turns

AREA = {"name": "centre", "nodes": [3], "charge": 0.3}
WAYS = [("path", "paths"), ("path", "ipopt"), ("link", "ipopt"), ("explicit", "ipopt")]


def everything(rules=TURNS, **changes):
    return turnpike(rules, **{"facilities": BY_TABLE, "area": AREA} | changes)


def same_flows(one, other):
    assert one.links["flow"].tolist() == pytest.approx(other.links["flow"].tolist(), abs=1e-2)


@pytest.mark.parametrize(("formulation", "solver"), WAYS)
def test_the_price_of_a_cap_on_a_turn_is_the_penalty_that_holds_it(formulation, solver):
    model = pigou.build(everything(), formulation=formulation)
    model.cap = pyo.Constraint(expr=model.turn_flow[1, 2] <= 2000)
    capped = solved(model, solver, gap=1e-9)
    turn = capped.turns.set_index(["from_link", "to_link"]).loc[1, 2]
    assert (turn["flow"], turn["shadow_price"]) == pytest.approx((2000, -model.dual[model.cap]))
    dearer = [TURNS[0], *turns((1, 2, 0.5 + turn["shadow_price"])), *TURNS[2:]]
    same_flows(capped, solved(everything(dearer), "paths"))
    for total in ("revenue", "total_travel_time"):
        assert pyo.value(model.component(total)) == pytest.approx(capped.summary[total])


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_penalties_and_tolls_are_parameters(solver):
    model = pigou.build(everything())
    model.free_flow_time["turn 1 to 2"], model.toll["pike 1 to 3"], model.toll["centre"] = 2, 2, 0.5
    ramps = BY_TABLE | {"tolls": [RAMPS[0], RAMPS[1] | {"toll": 2}, *RAMPS[2:]]}
    rules = [TURNS[0], *turns((1, 2, 2)), *TURNS[2:]]
    stated = everything(rules, facilities=ramps, area=AREA | {"charge": 0.5})
    same_flows(solved(model, solver), solved(stated, "paths"))


@pytest.mark.parametrize("solver", ["paths", "ipopt"])
def test_a_turn_whose_time_rises_with_its_flow(solver):
    model = pigou.build(everything())
    model.link_time["turn 1 to 2"] = (model.turn_flow[1, 2] / 1000) ** 2
    result = solved(model, solver, gap=1e-9)
    turn = result.turns.set_index(["from_link", "to_link"]).loc[1, 2]
    assert turn["penalty"] == pytest.approx((turn["flow"] / 1000) ** 2)
    rules = [TURNS[0], *turns((1, 2, turn["penalty"])), *TURNS[2:]]
    same_flows(result, solved(everything(rules), "paths"))


def test_components_by_period_and_class():
    rules = [*TURNS, TURNS[1] | {"penalty": 1, "class": "truck"}]
    model = pigou.build(everything(rules, vehicles=(CAR, TRUCK), times=("am", "pm")))
    result = solved(model, "paths")
    assert {link for link, _ in model.links} == {each["link_id"] for each in LINKS}
    assert ("turn 1 to 2 for truck", "am") in model.all_links
    for name, table, key, column in (
        ("turn", result.turns, ["from_link", "to_link"], "vehicles"),
        ("ramp", result.ramp_pairs, ["facility", "entry_node", "exit_node"], "trips"),
        ("facility", result.facilities, ["facility"], "trips"),
        ("area", result.areas, ["area"], "trips"),
    ):
        trips = table.set_index([*key, "period", "class"])[column]
        for index, each in model.component(f"{name}_trips").items():
            assert pyo.value(each) == pytest.approx(trips[index])
        for index, each in model.component(f"{name}_flow").items():
            assert pyo.value(each) == pytest.approx(
                trips[*index, "car"] + 2 * trips[*index, "truck"]
            )


def test_an_impossible_cap_on_an_area_is_proven():
    model = pigou.build(turnpike(area={"name": "centre", "nodes": [12, 2], "charge": 1}))
    model.cap = pyo.Constraint(expr=model.area_flow["centre"] <= 4000)
    summary = pigou.solve(model, "paths").summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["cap"])


def test_a_free_area_changes_nothing_where_an_edit_pays_for_detours():
    def with_floor(problem):
        model = pigou.build(problem)
        model.floor = pyo.Constraint(expr=model.link_flow[10] >= 1500)
        return solved(model, "paths", gap=1e-9)

    same_flows(with_floor(turnpike(area={"nodes": [2], "charge": 0})), with_floor(turnpike()))


def test_stated_paths_list_only_real_links():
    trips = CAR | {"demand": [{"origin": 11, "destination": 13, "demand": 3000}]}
    problem, ways = (
        everything(vehicles=[trips]),
        [(4, 5), (7, 1, 2, 12), (4, 9, 10, 5), (7, 1, 10, 5)],
    )
    model = pigou.build(problem, formulation="explicit", paths={(11, 13): ways})
    assert list(model.path_links.values()) == ways
    result = solved(model, "ipopt", gap=1e-8)
    same_flows(result, solved(problem, "paths"))
    times = result.links.set_index("link_id")["time"]
    assert pyo.value(model.path_time[11, 13, 0]) == pytest.approx(times[4] + 2.5 + times[5])
    with pytest.raises(pigou.InputError, match="takes a turn or a pair of ramps that is banned"):
        pigou.build(problem, formulation="explicit", paths={(11, 13): [(4, 9, 2, 12)]})


@pytest.mark.parametrize("dodged", ["turn 1 to 2", "pike 1 to 4", "centre"])
def test_the_certificate_sees_paths_that_dodge_a_virtual_link(dodged):
    problem = everything()
    flows, link = solved(problem, "paths").flows, problem.network.link_ids.get_loc(dodged)
    assert certify(problem, flows).imbalance < 1e-12
    paths = flows.paths
    routes = [
        [tuple(each for each in paths.route(path) if each != link) for path in range(*ends)]
        for ends in np.column_stack([paths.first_path[:-1], paths.first_path[1:]])
    ]
    paths = PathSet.from_routes(routes, paths.share)
    cheating = replace(flows, paths=paths, class_flow=paths.class_flow(problem, flows.trips))
    assert certify(problem, cheating).imbalance > 0.1


@pytest.mark.parametrize("solver", ["frank-wolfe", "fukushima"])
def test_the_baselines(solver):
    result, exact = solved(everything(), solver, gap=1e-4), solved(everything(), "paths")
    assert result.summary["objective"] == pytest.approx(exact.summary["objective"], rel=2e-4)
