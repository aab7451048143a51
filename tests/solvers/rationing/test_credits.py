"""Tradable credits."""

import pytest

import pigou
from tests.problems import DISTRIBUTIONS, solved
from tests.solvers.rationing.roads import CREDITS, charged_again, corridor, two_roads

both = pytest.mark.parametrize("solver", ["paths", "ipopt"])


def credits(issued, cost=(2, 0), **keys):
    tolls = [{"link_id": link, "toll": each} for link, each in enumerate(cost, start=1)]
    return {"scheme": "credits", "tolls": tolls, "credits": issued, **keys}


@pytest.mark.parametrize("solver", ["paths", "ipopt", "highs"])
def test_the_price_clears_the_market(solver):
    summary = solved(corridor(CREDITS), solver, gap=1e-8).summary
    assert summary["total_travel_time"] == pytest.approx(87734.969165)
    assert summary["credit_price"] == pytest.approx(0.077617, abs=1e-6)
    assert (summary["credits_used"], summary["revenue"]) == pytest.approx((58100, 0))


@both
@pytest.mark.parametrize(
    ("pricing", "price"),
    [
        (credits(1400), 3),
        (credits(2000), 0),
        (credits(9999), 0),
        (credits(0), 10),  # the least price that empties the link
        (credits(1000, (2, 1)), 20),  # just enough for the paths that take fewest
    ],
)
def test_closed_forms(solver, pricing, price):
    summary = solved(two_roads(pricing), solver, gap=1e-8).summary
    assert summary["credit_price"] == pytest.approx(price, rel=5e-5, abs=1e-6)


@both
def test_too_few_credits_are_proven_so_unless_trips_can_be_given_up(solver):
    problem = two_roads(credits(999, (2, 1)))
    summary = pigou.solve(problem, solver).summary
    assert (summary["status"], summary["conflicts"]) == ("infeasible", ["credit_market"])
    assert "need 1,000 credits" in summary["message"]
    elastic = {"classes.0.elasticity": {"form": "exponential", "gamma": 0.3}}
    summary = solved(pigou.vary(problem, elastic), solver, gap=1e-8).summary
    assert summary["credits_used"] == pytest.approx(999)


@both
def test_periods_shares_and_distributions_trade_in_one_market(solver):
    classes = {"solo": (DISTRIBUTIONS["uniform"], 0.8, 1), "carpool": (30, 0.2, 0.5)}
    changes = {"periods": ["peak", "late"], "network.capacity_factor": {"late": 1.2}}
    problem = corridor(CREDITS | {"credits": 90_000}, classes, **changes)
    result = solved(problem, solver, gap=1e-8)
    again = solved(charged_again(problem, result), "paths").summary
    assert again["revenue"] == pytest.approx(90_000 * result.summary["credit_price"], rel=1e-5)
    assert again["welfare"] == pytest.approx(result.summary["welfare"])


@pytest.mark.parametrize(
    ("allocation", "handed"),
    [("equal", [300, 300]), ({"class_0": 3, "class_1": 1}, [450, 150]), ("auction", [0, 0])],
)
def test_gains_count_what_each_class_buys_or_sells(allocation, handed):
    problem = two_roads(credits(600, allocation=allocation), values_of_time=(60, 120))
    base = pigou.vary(problem, {"pricing": {"scheme": "none"}})
    comparison = pigou.compare_policies(base, {"credits": problem}, solver="paths")
    result = comparison.results["credits"]
    # 300 in a hurry take 13 minutes, and all others 27, where everyone took 20.
    assert result.summary["credit_price"] == pytest.approx(14)
    assert result.credits["handed_out"].tolist() == pytest.approx(handed)
    assert result.credits["bought"].tolist() == pytest.approx([-handed[0], 600 - handed[1]])
    assert result.summary["revenue"] == pytest.approx(14 * (600 - sum(handed)))
    gains = [-7 * 500 + 14 * handed[0], -14 * 500 + 14 * handed[1]]
    assert comparison.gains["gain"].tolist() == pytest.approx(gains)
    net_cost = [27 - 14 * handed[0] / 500, 27 - 7 * handed[1] / 500]
    assert result.od["net_cost"].tolist() == pytest.approx(net_cost)
    better = [500 * (each < 20) for each in net_cost]
    assert comparison.gains["trips_better_off"].tolist() == better


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"credits": None}, "needs 'credits'"),
        ({"per_km": None}, "needs 'tolls', 'per_km' or 'cordon'"),
        ({"tolls": [{"link_id": 3, "toll": -9}]}, "link 3 costs a negative number"),
        ({"allocation": {"hihg": 1}}, "names 'hihg'"),
        ({"allocation": {"high": 0}}, "no trip is handed any"),
        ({"untolled_links": [1, 2, 3]}, "no link costs"),
    ],
)
def test_faults(changes, fault):
    with pytest.raises(pigou.InputError, match=fault):
        corridor({key: each for key, each in (CREDITS | changes).items() if each is not None})
