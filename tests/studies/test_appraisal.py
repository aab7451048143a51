"""Changes from a baseline, and who gains."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pigou
from pigou.results.gains import COUNTS
from tests.problems import MARGINAL, solved

CAR = "classes.car"
CORDON = {"scheme": "fixed", "cordon": {"nodes": [*range(38, 51)], "charge": 1.5}}
SMALL = {"scheme": "fixed", "cordon": {"nodes": [5, 6], "charge": 0.8}}
PAIRS = [
    {"origin": one, "destination": other, "cost": 12}
    for one in range(1, 5)
    for other in range(1, 5)
]
TRAVELLERS = [
    {},
    {f"{CAR}.elasticity": {"form": "exponential", "gamma": 2.0}, "network.distance_factor": 0.3},
    {f"{CAR}.elasticity": {"form": "logit", "scale": 6, "other_cost": PAIRS}},
    {f"{CAR}.route_choice": {"scale": 20}, "periods": ["am", "pm"]},
    {f"{CAR}.value_of_time": {"distribution": "uniform", "low": 6, "high": 30}},
]
SCHEMES = [
    SMALL,
    {"scheme": "fixed", "area": {"nodes": [5, 6], "charge": 0.8}},
    {"scheme": "fixed", "facilities": [{"links": [1, 2], "per_km": 0.3}]},
    {
        "scheme": "credits",
        "credits": 20,
        "tolls": [{"link_id": 1, "toll": 1}, {"link_id": 2, "toll": 2}],
    },
]


def test_braess_by_hand():
    """Untolled, all 4,000 take 52 minutes. The baseline is solved without being asked for."""
    problem = pigou.example("braess")
    closed = {"pricing": {"scheme": "fixed", "tolls": [{"link_id": 5, "toll": 100}]}}
    result = pigou.appraise(pigou.vary(problem, closed), solver="paths")
    minutes = 52 - result.od["time"][0]
    assert minutes > 1
    change = result.summary["change"]
    assert change["total_travel_time"] == pytest.approx(-4000 * minutes)
    assert (change["revenue"], change["welfare"]) == pytest.approx((0, 4000 * minutes * 12 / 60))
    assert result.zone_gains[["origin", "trips_gaining"]].to_numpy().tolist() == [["home", 4000]]
    assert result.gains["gain_per_trip"][0] == pytest.approx(minutes * 12 / 60)
    assert result.summary["gain_threshold"] == 0.2
    assert (result.links["flow"] - result.links["flow_change"]).tolist() == pytest.approx(
        solved(problem, "paths").links["flow"].tolist()
    )


def test_a_one_cent_cordon_makes_no_losers():
    cent = {"pricing": CORDON, "pricing.cordon.charge": 0.01}
    result = solved(pigou.example("city", overrides=cent), "paths")
    gains = pigou.appraise(result).gains.iloc[0]
    assert (gains["trips_losing"], gains["trips_worse_off"] > 20_000) == (0, True)
    assert pigou.appraise(result, threshold=0.005).gains["trips_losing"][0] > 10_000
    assert "baseline" not in result.summary
    with pytest.raises(pigou.InputError, match="threshold must be"):
        pigou.appraise(result, threshold=-1)


@given(st.sampled_from(TRAVELLERS), st.sampled_from(SCHEMES), st.integers(0, 9))
def test_the_gains_of_zones_and_of_classes_add_up(travellers, pricing, seed):
    city = pigou.generate_city(2, 3, 4, seed, overrides=travellers | {"pricing": pricing})
    result = pigou.appraise(city, gap=1e-9, progress=False, solver="paths")
    assert result.summary["status"] == "converged"
    change, trips = result.summary["change"], result.summary["baseline"]["total_demand"]
    for table in (result.gains, result.zone_gains):
        assert table["gain"].sum() + change["revenue"] == pytest.approx(change["welfare"], abs=1e-3)
        assert table[COUNTS].sum().sum() == pytest.approx(trips)


def test_an_edit_is_set_against_the_unedited_model(tmp_path):
    model = pigou.build(pigou.example("braess"))
    model.shut = pyo.Constraint(expr=model.link_flow[5] <= 0)
    result = pigou.appraise(model)
    assert result.summary["change"]["welfare"] > 0
    result.links["flow_change"] = 0.0
    result.write(tmp_path)
    saved = pigou.load_result(tmp_path)
    assert (saved.summary, saved.links["flow_change"].min()) == (
        result.summary,
        pytest.approx(-4000),
    )
    assert "with the constraint 'shut'" in saved._repr_html_()
    assert "Against no pricing and no edits" in saved._repr_html_()
    with pytest.raises(pigou.InputError, match="give the baseline too"):
        pigou.appraise(saved)


def test_a_designs_solver_is_not_forced_on_its_baseline():
    result = pigou.appraise(pigou.example("bottleneck"), solver="dynamic-programming")
    assert result.summary["change"]["welfare"] == pytest.approx(result.summary["welfare_gain"])


def test_results_of_an_earlier_release_still_compare(tmp_path):
    base = solved(pigou.example("braess"), "paths")
    base.write(tmp_path / "old")
    old = pigou.load_result(tmp_path / "old")
    old._keep({"od": base.od.iloc[:, :10], "links": base.links.iloc[:, :10]})
    old.settings = {}
    comparison = pigou.compare_policies(old, {"tolls": pigou.vary(base.problem, MARGINAL)})
    gains = comparison.gains.iloc[0]
    assert gains["trips_better_off"] + gains["trips_worse_off"] == 4000
    assert pd.isna(gains["trips_losing"])
    comparison.write(tmp_path / "comparison")
    old.write(tmp_path / "again")
    assert "was not recorded" in (tmp_path / "again/report.html").read_text()


def test_a_sweep_gives_its_changes(tmp_path):
    city = pigou.generate_city(2, 3, 4, overrides={"pricing": SMALL} | TRAVELLERS[1])
    grid = {"pricing.cordon.charge": [0.8, 2.0], f"{CAR}.demand_factor": [1.0, 1.5]}
    table = pigou.sweep(city, grid, "paths", workers=1, out=tmp_path)
    assert table["welfare_change"].tolist() == pytest.approx(
        (table["welfare"] - table["welfare"][0]).tolist(), abs=1e-3
    )
    assert "no measure of a benefit" in (tmp_path / "sweep.html").read_text()

    table = pigou.sweep(city, grid, "paths", baseline=True, workers=1, out=tmp_path)
    last = pigou.appraise(
        pigou.vary(city, {key: each[-1] for key, each in grid.items()}), solver="paths"
    )
    assert table["welfare_change"].iloc[-1] == pytest.approx(
        last.summary["change"]["welfare"], abs=1e-2
    )
    assert "no measure of a benefit" not in (tmp_path / "sweep.html").read_text()
    lines = pigou.plot_sweep(pd.read_csv(tmp_path / "sweep.csv")).axes[0].lines
    assert list(lines[-1].get_ydata()) == pytest.approx(table["welfare_change"][1::2].tolist())


def test_the_drivers_of_one_pair_gain_and_lose_by_their_value_of_time(tmp_path):
    """A toll of 1 on the road of time x/2, beside a free one of 3x/2; with no toll both take 3/8.

    Values of time are even from 0.5 to 4.5, so a share x of drivers pays where
    (4.5 - 4x)(3/2 - 2x) = 1.
    """
    road = {"from_node": 1, "to_node": 2, "delay": "polynomial", "free_flow_time": 0}
    drivers = {
        "demand": [{"origin": 1, "destination": 2, "demand": 1}],
        "value_of_time": {"distribution": "uniform", "low": 0.5, "high": 4.5},
    }
    scenario = {
        "network": {"links": [road | {"a1": 0.5}, road | {"a1": 1.5}], "time_unit": "h"},
        "classes": [drivers],
        "pricing": {"scheme": "fixed", "tolls": [{"link_id": 1, "toll": 1}]},
    }
    result = pigou.appraise(pigou.load(scenario), threshold=0.5, solver="paths", gap=1e-12)
    x, value = min(np.roots([8, -15, 5.75])), np.linspace(0.5, 4.5, 20_001)[1::2]
    gain = 0.375 * value - np.minimum(1 + 0.5 * x * value, 1.5 * (1 - x) * value)
    shares = [0, np.mean(gain < -0.5), np.mean(gain >= -0.5)]
    assert 0.2 < shares[1] < 0.8
    assert result.gains[COUNTS].iloc[0].tolist() == pytest.approx(shares, abs=0.01)
    by_decile = gain.reshape(10, -1).mean(axis=1)
    assert result.deciles["gain_per_trip"].tolist() == pytest.approx(by_decile, abs=1e-3)

    pigou.solve(pigou.vary(result.problem, {"pricing": {"scheme": "none"}})).write(tmp_path)
    by_mean = pigou.appraise(solved(result.problem, "paths"), pigou.load_result(tmp_path))
    assert "gain_per_trip" not in by_mean.deciles
    assert "pair's mean" in by_mean._repr_html_()
