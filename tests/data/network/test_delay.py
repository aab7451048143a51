import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import quad

from pigou.solvers.paths.links import link_records, refresh_all
from tests.problems import parallel_links, random_problem, seeds


def time_at(flow, **link):
    return parallel_links([link]).network.delays.time(np.array([[flow]])).item()


def test_bpr_defaults_are_reported():
    problem = parallel_links([{"free_flow_time": 10, "capacity": 100}])
    assert problem.network.delays.time(np.array([[200.0]])) == pytest.approx(10 * (1 + 0.15 * 16))
    assert any("'b' is taken as 0.15" in note for note in problem.notes)


@pytest.mark.parametrize("flow", [0.0, 40.0, 100.0, 250.0])
def test_conical_is_spiess_function(flow):
    alpha, left = 4.0, 1 - flow / 100
    beta = (2 * alpha - 1) / (2 * alpha - 2)
    expected = 10 * (2 + np.hypot(alpha * left, beta) - alpha * left - beta)
    link = {"delay": "conical", "free_flow_time": 10, "capacity": 100, "steepness": alpha}
    assert time_at(flow, **link) == pytest.approx(expected)


@pytest.mark.parametrize("flow", [0.0, 40.0, 100.0, 250.0])
def test_akcelik_is_the_published_function(flow):
    x, hours, parameter = flow / 100, 0.5, 0.8
    delay = 0.25 * hours * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * parameter * x / (100 * hours)))
    link = {"delay": "akcelik", "free_flow_time": 10, "capacity": 100}
    found = time_at(flow, **link, delay_parameter=parameter, flow_period=hours)
    assert found == pytest.approx(10 + 60 * delay)


def test_polynomial():
    assert time_at(2.0, delay="polynomial", free_flow_time=1, a1=2, a3=0.5) == pytest.approx(9)


@given(seeds)
def test_slopes_and_integrals_follow_from_times(seed):
    delays = random_problem(seed).network.delays
    flow = np.random.default_rng(seed).uniform(1, 600, (1, len(delays.form)))
    rise = (delays.time(flow + 1e-3) - delays.time(flow - 1e-3)) / 2e-3
    assert delays.slope(flow) == pytest.approx(rise, rel=1e-5, abs=1e-9)
    for link, value in enumerate(flow[0]):
        one = delays.of_link(0, link)
        assert delays.integral(flow)[0, link] == pytest.approx(quad(one.time, 0, value)[0])
        assert one.total(value) == pytest.approx(value * one.time(value))


@given(seeds)
def test_compiled_functions_match(seed):
    problem = random_problem(seed, **{"pricing.scheme": "marginal"})
    delays, records = problem.network.delays, link_records(problem)
    records["flow"] = flow = np.random.default_rng(seed).uniform(1, 600, records.shape)
    records["value"] = 1
    refresh_all(records.reshape(-1))
    assert records["time"] == pytest.approx(delays.time(flow))
    assert records["slope"] == pytest.approx(delays.slope(flow))
    bend = (delays.slope(flow + 1e-3) - delays.slope(flow - 1e-3)) / 2e-3
    assert records["toll_slope"] == pytest.approx(bend, rel=1e-4, abs=1e-10)
