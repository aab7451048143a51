"""Compared policies share one set of logit paths."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pigou
from tests.problems import parallel_links, solved
from tests.solvers.logit.roads import LINKS, check_logit, logit, motorway

# Untolled, the slow road is beyond the detour. A toll of 6 brings it within.
ROADS, CAR = [(10, 0), (16, 0)], {"value_of_time": 60, "route_choice": logit(max_detour=0.2)}
BOTH = 100 * 5 * np.logaddexp(-2, -3.2)  # the untolled welfare with both roads


def toll(amount, link=1):
    return {"pricing": {"scheme": "fixed", "tolls": [{"link_id": link, "toll": amount}]}}


def sets(result):
    return sorted(
        zip(*(result.paths[name] for name in ("origin", "destination", "links")), strict=True)
    )


def test_a_path_that_only_the_policy_finds_is_not_counted_as_its_gain():
    base, tolled = parallel_links(ROADS, 100, CAR), parallel_links(ROADS, 100, CAR, **toll(6))
    assert (
        solved(tolled).summary["welfare"] > solved(base).summary["welfare"] == pytest.approx(-1000)
    )
    loss = solved(tolled).summary["welfare"] - BOTH
    assert loss < 0
    for given in (base, solved(base), pigou.build(base)):
        table = pigou.compare_policies(given, {"toll": tolled}).table
        assert table["welfare"][0] == pytest.approx(BOTH)
        assert table["welfare_change"][1] == pytest.approx(loss)
    for given in (tolled, solved(tolled)):
        assert pigou.appraise(given).summary["change"]["welfare"] == pytest.approx(loss)


def test_the_points_of_a_sweep_share_a_set_unless_they_vary_its_limits(tmp_path):
    base = parallel_links(ROADS, 100, CAR, **toll(0))

    def welfare(values):
        table = pigou.sweep(base, values, workers=1, out=tmp_path)
        return table["welfare"].tolist(), table["resumed"].tolist()

    key = "pricing.tolls.0.toll"
    assert welfare({key: [0]}) == ([pytest.approx(-1000)], [False])
    first, resumed = welfare({key: [0, 6]})
    assert (first[0], resumed) == (pytest.approx(BOTH), [False, False])
    assert welfare({key: [0, 6]}) == (pytest.approx(first), [True, True])
    assert welfare({"classes.car.route_choice.max_detour": [0.2, 1]})[0] == pytest.approx(
        [-1000, BOTH]
    )


def test_paths_carry_over_to_other_links_rules_and_trips_where_they_are_open():
    base = motorway(route_choice=logit(max_paths=2, path_size=1))
    policies = {
        "area": {"pricing": {"scheme": "fixed", "area": {"nodes": [2, 3], "charge": 9}}},
        "facility": {
            "pricing": {
                "scheme": "fixed",
                "facilities": [{"name": "m", "links": [1, 2], "per_km": 0.3}],
            }
        },
        "ban": {"network.turns": [{"from_link": 2, "to_link": 3, "penalty": "banned"}]},
        "closure": {"network.links": LINKS[LINKS["link_id"] != 12].iloc[::-1]},
    }
    results = pigou.compare_policies(base, policies).results
    whole = sets(results["base"])
    assert len(whole) > len(solved(base).paths)
    assert sets(results["area"]) == sets(results["facility"]) == whole
    # The way round the ban, off the motorway and on again, is a loop that only the ban calls for.
    direct = [each for each in sets(results["ban"]) if not {11, 12} <= set(each[2])]
    assert direct == [each for each in whole if not {2, 3} <= set(each[2])] != sets(results["ban"])
    assert sets(results["closure"]) == [each for each in whole if 12 not in each[2]]
    for each in results.values():
        assert each.summary["status"] == "converged"
        check_logit(each)


def test_a_design_and_a_target_share_the_set_too():
    base = motorway(route_choice=logit(max_paths=1))
    policies = {
        "design": {"pricing": {"scheme": "second_best", "links": [1]}},
        "target": {"pricing": {"scheme": "target", "links": [3], "min_speed": 99}},
    }
    results = pigou.compare_policies(base, policies).results
    assert sets(results["base"]) == sets(results["design"]) == sets(results["target"])
    gain = results["design"].summary["welfare"] - results["base"].summary["welfare"]
    assert results["design"].summary["welfare_gain"] == pytest.approx(gain, abs=1e-3)


def test_a_result_that_cannot_be_solved_again_draws_a_warning():
    model = pigou.build(parallel_links(ROADS, 100, CAR))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 500)
    with pytest.warns(UserWarning, match="base: .* sets of paths alone"):
        pigou.compare_policies(solved(model), {"toll": parallel_links(ROADS, 100, CAR, **toll(6))})
