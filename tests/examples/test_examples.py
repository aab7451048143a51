import numpy as np
import pytest

import pigou
from pigou.examples import descriptions, write_example
from tests.problems import MARGINAL, solved


@pytest.mark.parametrize("name", descriptions())
def test_a_copied_example_solves_like_the_bundled_one(name, tmp_path):
    write_example(name, tmp_path)
    bundled = solved(pigou.example(name), gap=1e-8).summary
    copied = solved(pigou.load(tmp_path / "scenario.toml"), gap=1e-8).summary
    assert copied["objective"] == pytest.approx(bundled["objective"], rel=1e-12)


def test_braess_short_cut_slows_everyone_until_it_is_tolled():
    braess = pigou.example("braess")
    closed = pigou.vary(braess, {"classes.car.banned_links": [5]})
    with_it, without, tolled = (
        solved(each).summary["total_travel_time"] / 4000
        for each in (braess, closed, pigou.vary(braess, MARGINAL))
    )
    assert (with_it, without) == pytest.approx((52, 45))
    assert tolled < without


def test_cities_are_seeded_and_scale():
    one, again, other = (pigou.generate_city(3, 5, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(one.demand.potential, again.demand.potential)
    assert not np.array_equal(one.network.length, other.network.length)
    large = pigou.generate_city(20, 30, zones=40)
    assert (len(large.network.node_ids), len(large.demand)) == (601 + 40, 40 * 39)
    assert np.isfinite(large.network.coordinates).all()


@pytest.mark.parametrize(
    "arguments",
    [{"rings": 10**6}, {"rings": 200, "spokes": 200}, {"rings": 2.5}, {"seed": -1}, {"zones": "9"}],
)
def test_a_city_has_limits(arguments):
    with pytest.raises(pigou.InputError, match="the limits are|a whole number"):
        pigou.generate_city(**arguments)
