"""Tolls that hold speeds and flows."""

import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import pigou
from pigou.results.network.result import Answer
from pigou.results.rationing.result import Rationed
from pigou.results.result import Record
from pigou.solvers.rationing.family import certify
from tests.problems import DISTRIBUTIONS, ELASTICITIES, random_links, random_trips, seeds, solved
from tests.solvers.rationing.roads import SPEED, charged_again, corridor, two_roads

both = pytest.mark.parametrize("solver", ["paths", "ipopt"])


def target(**keys):
    return {"scheme": "target", "links": [1], **keys}


@pytest.mark.parametrize("solver", ["paths", "ipopt", "highs"])
def test_the_least_toll_that_holds_a_speed(solver):
    result = solved(corridor(SPEED), solver, gap=1e-8)
    figures = [result.summary[key] for key in ("total_travel_time", "revenue", "max_toll")]
    assert figures == pytest.approx([97879.98029, 3935.868252, 2.027491], rel=1e-6)
    assert result.summary["targets_missed"] == 0
    assert result.targets["speed"].item() == pytest.approx(80)


@both
def test_a_cap_that_is_too_low_is_charged_and_the_miss_is_listed(solver):
    result = solved(corridor(SPEED | {"max_toll": 1.2}), solver, gap=1e-8)
    figures = [result.summary[key] for key in ("total_travel_time", "revenue")]
    assert figures == pytest.approx([93467.971823, 2679.148433], rel=1e-6)
    assert (result.summary["max_toll"], result.summary["targets_missed"]) == (1.2, 1)
    assert result.targets.query("missed")["link_id"].tolist() == [2]
    assert any("missed on link 2" in note for note in result.summary["notes"])


@both
@pytest.mark.parametrize(
    ("keys", "values_of_time", "toll"),
    [
        ({"max_flow": 700}, (60,), 6),
        ({"max_flow": 700}, (60, 120), 6),  # the last driver off has the lower value of time
        ({"max_flow": 300}, (60, 120), 28),  # and here the higher
        ({"max_flow": 2000}, (60,), 0),
        ({"max_flow": 700, "min_toll": 8}, (60,), 8),
        # Any toll from 10 to 20 leaves just the one class on the link.
        ({"max_flow": 500}, (60, 120), 10),
        # Any toll from 40 up empties it.
        ({"max_flow": 0}, (60, 120), 40),
    ],
)
def test_closed_forms(solver, keys, values_of_time, toll):
    result = solved(two_roads(target(**keys), values_of_time=values_of_time), solver, gap=1e-8)
    assert result.summary["max_toll"] == pytest.approx(toll, rel=5e-5)


@both
def test_roads_that_are_all_just_full_need_only_the_difference(solver):
    limits = [{"link_id": 1, "max_flow": 700}, {"link_id": 2, "max_flow": 300}]
    result = solved(two_roads({"scheme": "target", "targets": limits}), solver, gap=1e-8)
    assert result.targets["toll"].tolist() == pytest.approx([6, 0], abs=1e-3)


@both
def test_roads_whose_times_are_constant_share_the_trips_at_the_limit(solver):
    result = solved(two_roads(target(max_flow=400), [(10, 0), (15, 0)]), solver, gap=1e-8)
    assert result.summary["max_toll"] == pytest.approx(5)
    assert result.links["flow"].tolist() == pytest.approx([400, 600])


@both
@pytest.mark.parametrize("second", [700, 701, 900])
def test_of_targets_in_series_the_tightest_takes_the_toll(solver, second):
    ends = [("a", "m", 5, 0.005), ("m", "b", 5, 0.005), ("a", "b", 20, 0.01)]
    links = pd.DataFrame(ends, columns=["from_node", "to_node", "free_flow_time", "a1"])
    limits = [{"link_id": 1, "max_flow": 700}, {"link_id": 2, "max_flow": second}]
    problem = pigou.vary(
        two_roads({"scheme": "target", "targets": limits}),
        {"network.links": links.assign(delay="polynomial")},
    )
    tolls = solved(problem, solver, gap=1e-8).targets["toll"]
    assert tolls.sum() == pytest.approx(6)
    assert second == 700 or tolls[1] == pytest.approx(0, abs=1e-6)


@both
def test_a_common_charge_is_the_least_that_holds_every_target(solver):
    problem = corridor(SPEED | {"links": [1, 2, 3], "min_speed": 85, "common_charge": True})
    result = solved(problem, solver, gap=1e-8)

    def slowest(toll):
        tolls = [{"link_id": link, "toll": toll} for link in (1, 2, 3)]
        fixed = pigou.vary(problem, {"pricing": {"scheme": "fixed", "tolls": tolls}})
        return solved(fixed, "paths").links["speed"][:3].min() - 85

    assert result.targets["toll"].tolist() == pytest.approx([brentq(slowest, 0, 9, xtol=1e-7)] * 3)


@both
def test_a_distributed_value_of_time_has_the_toll_of_its_last_payer(solver):
    problem = two_roads(target(max_flow=250), values_of_time=[DISTRIBUTIONS["uniform"]])
    # The top quarter value their time at 24 or more, and save 15 minutes.
    assert solved(problem, solver, gap=1e-8).summary["max_toll"] == pytest.approx(6)


@both
def test_each_period_has_its_own_toll(solver):
    table = [{"link_id": 2, "period": "night", "max_saturation": 0.5}]
    changes = {"periods": ["peak", "night"]}
    changes["classes.low.elasticity"] = {"form": "linear", "gamma": [[0.8, 0.3], [0.1, 0.6]]}
    problem = corridor(SPEED | {"targets": table}, **changes)
    result = solved(problem, solver, gap=1e-8)
    peak, night = result.targets.to_dict("records")
    assert (peak["speed"], night["saturation"]) == pytest.approx((80, 0.5))
    again = solved(charged_again(problem, result), "paths")
    assert again.links["flow"].to_numpy() == pytest.approx(result.links["flow"], abs=0.01)


@both
@pytest.mark.parametrize(
    ("problem", "cause", "conflicts"),
    [
        (corridor(SPEED | {"min_speed": 101}), "above the free-flow speed on link 2", [2]),
        (two_roads(target(max_flow=900), [(10, 0.01)]), "no other way", [1]),
        (corridor(target(links=[1, 2, 5], max_flow=2000)), "link 2, link 5", [2, 5]),
    ],
)
def test_a_target_that_no_toll_can_hold(solver, problem, cause, conflicts):
    summary = pigou.solve(problem, solver).summary
    assert summary["status"] == "infeasible"
    assert cause in summary["message"]
    assert summary["conflicts"] == [f"target[{link}]" for link in conflicts]
    capped = solved(pigou.vary(problem, {"pricing.max_toll": 50}), solver, gap=1e-8).summary
    assert (capped["max_toll"], capped["targets_missed"] > 0) == (50, True)


def test_free_carpools_that_fill_the_lane_are_named_as_the_cause():
    problem = two_roads(target(max_flow=300), values_of_time=(60, 60))
    summary = pigou.solve(pigou.vary(problem, {"classes.1.toll_share": 0}), "paths").summary
    assert summary["status"] == "not_converged"
    assert "pay nothing" in summary["message"]


@pytest.mark.parametrize(
    ("toll", "status"), [(5, "not_converged"), (6, "converged"), (7, "not_converged")]
)
def test_the_certificate_refuses_an_equilibrium_at_another_toll(toll, status):
    problem, amounts = two_roads(target(max_flow=700)), np.array([float(toll)])
    flows = solved(problem.rationed(amounts), "paths").flows
    found = Rationed(problem, amounts, Answer(problem.rationed(amounts), flows))
    summary = certify(found, Record("test", 1e-8, 0.0, [], None, [])).summary
    assert summary["status"] == status
    assert summary["certificate"]["clearing_gap"] == pytest.approx(
        abs(toll - 6) * 50 / 700, abs=1e-9
    )


def test_a_solve_that_is_cut_short_says_so():
    for solver in ("paths", "ipopt"):
        summary = pigou.solve(corridor(SPEED), solver, max_iterations=1).summary
        assert (summary["status"], summary["iterations"]) == ("not_converged", 1)


def test_skims_select_link_and_saving(tmp_path):
    result = solved(corridor(SPEED), "paths")
    toll, used = result.summary["max_toll"], result.select_link(2).od
    assert used["trips"].sum() == pytest.approx(result.targets["flow"].item())
    assert result.skim("toll", vehicle_class="high").loc[11, 14] == pytest.approx(toll)
    assert result.skim("toll", vehicle_class="carpool").loc[11, 14] == pytest.approx(toll / 2)
    result.write(tmp_path)
    pd.testing.assert_frame_equal(
        pigou.load_result(tmp_path).targets, result.targets, check_dtype=False
    )


def test_classes_in_place_of_a_distribution_keep_the_target():
    problem = pigou.example("motorway")
    exact, coarse = (
        solved(each, "paths", gap=1e-8) for each in (problem, pigou.discretise(problem, 100))
    )
    assert coarse.targets["toll"].to_numpy() == pytest.approx(exact.targets["toll"], rel=0.05)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"min_speed": None}, "needs one of: min_speed"),
        ({"min_speed": 0}, "min_speed"),
        ({"links": [99]}, "'99' is not a link"),
        ({"targets": [{"link_id": 3, "max_flow": 5}]}, "row 1.*does not toll link 3"),
        ({"targets": [{"link_id": 2, "max_flow": -5}]}, "row 1.*negative"),
        ({"targets": [{"link_id": 2, "max_flo": 5}]}, "max_flo"),
        ({"targets": [{"link_id": 2}], "min_speed": None}, "row 1.*has none of"),
        ({"cordon": {"nodes": [2]}}, "targets are set on links"),
    ],
)
def test_faults(changes, fault):
    pricing = {key: each for key, each in (SPEED | changes).items() if each is not None}
    with pytest.raises(pigou.InputError, match=fault):
        corridor(pricing)


def test_a_speed_needs_a_length_and_a_toll_needs_a_payer():
    with pytest.raises(pigou.InputError, match="row 1: link 1 has no length"):
        two_roads(target(min_speed=50))
    with pytest.raises(pigou.InputError, match="no class is left to pay"):
        corridor(SPEED, {"carpool": (20, 1, 0)})


@settings(max_examples=int(os.environ.get("PIGOU_CASES", "15")), derandomize=True, deadline=None)
@given(seeds)
def test_the_tolls_hold_the_targets_when_they_are_charged_as_fixed_ones(seed):
    random = np.random.default_rng(seed)
    classes = [
        {
            "name": name,
            "demand": random_trips(random),
            "value_of_time": DISTRIBUTIONS["lognormal"] if random.random() < 0.3 else value,
            "pce": pce,
            "toll_share": random.choice([0.5, 1, 3]),
            "elasticity": ELASTICITIES[random.integers(3)],
        }
        for name, value, pce in (("car", 12, 1), ("truck", 40, 2))
    ]
    plain = pigou.load({"network": {"links": random_links(random)}, "classes": classes})
    busy = solved(plain, "paths", gap=1e-4).links.nlargest(4, "flow")
    limits = busy[["link_id"]].assign(max_flow=busy["flow"] * random.uniform(0.7, 1.1, 4))
    problem = pigou.vary(plain, {"pricing": {"scheme": "target", "targets": limits, "max_toll": 9}})
    result = solved(problem, "paths", gap=1e-9)
    flow = solved(charged_again(problem, result), "paths").links.set_index("link_id")["flow"]
    for row in result.targets.itertuples():
        over = flow[row.link_id] / row.max_flow - 1
        assert over < 1e-4 or (row.toll == 9 and row.missed)
        assert over > -1e-4 or row.toll == 0
