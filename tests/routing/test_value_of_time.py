"""Distributions of the value of time, against SciPy's."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import pigou
from pigou.routing.value_of_time import QUANTILE, SHARE_BELOW, VALUE_SUM, WEIGHT_SUM, evaluate
from tests.problems import DISTRIBUTIONS, parallel_links


def log_normal(value):
    whole = stats.lognorm(0.6, scale=14)
    return whole.pdf(value) / (whole.cdf(60) - whole.cdf(3))


DENSITIES = {
    "uniform": (6, 30, lambda value: 1 / 24),
    "inverse": (5, 25, lambda value: 1 / 0.16 / value**2),
    "lognormal": (3, 60, log_normal),
    "histogram": (4, 40, lambda v: 0.05 if v < 10 else 0.1 if v < 15 else 0 if v < 20 else 0.01),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_shares_and_partial_means(name):
    low, high, density = DENSITIES[name]
    distributions = parallel_links(
        [(1, 1)], vehicles={"value_of_time": DISTRIBUTIONS[name]}
    ).distributions
    for value in np.linspace(low, high, 6)[1:-1]:

        def above(power, value=value):
            return quad(lambda v: density(v) * (60 / v) ** power, value, high, points=(10, 15, 20))

        def ours(what, at):
            return evaluate(distributions, what, np.zeros(1, int), at)[0]

        share = above(0)[0]
        assert ours(SHARE_BELOW, 60 / value) == pytest.approx(share, rel=1e-9)
        assert ours(WEIGHT_SUM, share) == pytest.approx(above(1)[0], rel=1e-8)
        assert ours(VALUE_SUM, share) == pytest.approx(above(-1)[0], rel=1e-8)
        if density(value):
            assert ours(QUANTILE, share) == pytest.approx(60 / value, rel=1e-8)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"distribution": "uniform", "low": 9, "high": 3}, "'high' must be above 'low'"),
        ({"distribution": "uniform", "low": 9}, "'uniform' takes: low, high"),
        (DISTRIBUTIONS["lognormal"] | {"median": 1e6}, "almost none of this log-normal"),
        (
            {
                "distribution": "histogram",
                "bins": [{"low": 1, "high": 5, "share": 1}, {"low": 4, "high": 9, "share": 1}],
            },
            "row 2, column 'low': 4 lies inside another bin",
        ),
    ],
)
def test_bad_distributions(given, expected):
    with pytest.raises(pigou.InputError, match=expected):
        parallel_links([(1, 1)], vehicles={"value_of_time": given})
