import numpy as np
import pytest
from hypothesis import given

import pigou
from tests.problems import MARGINAL, parallel_links, random_mixed_problem, seeds, solved


@given(seeds)
def test_the_tables_agree_with_each_other(seed):
    result = solved(random_mixed_problem(seed), "paths")
    summary, od, paths, by_class = result.summary, result.od, result.paths, result.class_links
    for revenue in (
        od["trips"] @ od["toll"],
        paths["flow"] @ paths["toll"],
        by_class["revenue"].sum(),
    ):
        assert revenue == pytest.approx(summary["revenue"], abs=1e-5)
    assert od["trips"] @ od["time"] == pytest.approx(summary["total_travel_time"])
    assert result.totals["welfare"].sum() == pytest.approx(summary["welfare"])
    joined = paths.merge(od, on=["origin", "destination", "period", "class"])
    assert joined["flow"] @ (joined["cost_x"] - joined["cost_y"]) == pytest.approx(0, abs=1e-4)
    on_first = paths[[10 in links for links in paths["links"]]]["flow"].sum()
    assert by_class.query("link_id == 10")["vehicles"].sum() == pytest.approx(on_first, abs=1e-5)


def test_consumer_surplus_is_the_triangle_under_linear_demand():
    car = {"value_of_time": 30, "elasticity": {"form": "linear", "gamma": 3}}
    summary = solved(parallel_links([(5, 0.1)], 100, car, **MARGINAL)).summary
    trips = 37.5  # 20 - trips / 5 = 5 + 0.2 trips
    assert summary["consumer_surplus"] == pytest.approx(0.5 * trips * (trips / 5) / 2)
    assert summary["revenue"] == pytest.approx(0.5 * 0.1 * trips**2)
    assert summary["welfare"] == pytest.approx(summary["consumer_surplus"] + summary["revenue"])


POINTS = [{"speed": 0, "rate": 100}, {"speed": 30, "rate": 50}, {"speed": 50, "rate": 10}]


@pytest.mark.parametrize(
    ("source", "rate"),
    [
        ("heavy_diesel_co", 20.9),
        ("private_car_co", 41.2),
        ({"bands": POINTS}, 50),
        ({"curve": POINTS}, 30),
        (lambda speed: 2 * speed, 80),
    ],
)
def test_emissions_at_40_km_an_hour(source, rate):
    link = {"free_flow_time": 15, "length": 10, "b": 0}
    result = solved(parallel_links([link], 3, {"emissions": {"CO": source}}))
    assert result.links["speed"][0] == pytest.approx(40)
    assert result.summary["emissions"] == {"CO": pytest.approx(3 * 10 * rate)}


def test_skims_cover_pairs_without_trips():
    result = solved(pigou.example("braess"))
    assert result.skim().loc["home", "work"] == pytest.approx(52)
    assert result.skim("distance").loc["home", "work"] == pytest.approx(14)
    assert np.isnan(result.skim().loc["work", "home"])
    with pytest.raises(pigou.InputError, match="vehicle_class must be one of"):
        solved(pigou.example("hangzhou"), gap=1e-6).skim(period="peak")


def test_select_link():
    result = solved(pigou.example("braess", overrides=MARGINAL))
    od, links = result.select_link(5)
    through = result.links["flow"][4]
    assert od["trips"].tolist() == pytest.approx([through])
    assert links.set_index("link_id")["vehicles"].to_dict() == pytest.approx(
        dict.fromkeys([1, 4, 5], through)
    )
