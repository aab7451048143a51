import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pigou
from pigou.data.network.formula import FUNCTIONS, Formula
from tests.problems import parallel_links

DAVIDSON = "free_flow_time * (1 + j * flow / (capacity - flow))"
LINK = {"delay": "own", "free_flow_time": 10, "capacity": 1000, "j": 0.25}


def problem_with(formula, settings=None, **link):
    return parallel_links([LINK | link], **{"network.delays.own": formula}, **(settings or {}))


def delays_of(formula, **link):
    return problem_with(formula, **link).network.delays


def exactly(value):
    return pytest.approx(value, rel=2e-13, abs=1e-30)


@pytest.mark.parametrize("flow", [0.0, 1e-3, 400.0, 999.0])
def test_davidson_in_closed_form(flow):
    delays, at = delays_of(DAVIDSON), np.array([[flow]])
    assert delays.time(at).item() == exactly(10 + 2.5 * flow / (1000 - flow))
    assert delays.slope(at).item() == exactly(2500 / (1000 - flow) ** 2)
    assert delays.integral(at).item() == exactly(7.5 * flow - 2500 * math.log1p(-flow / 1000))


def test_time_is_infinite_from_the_pole_on():
    delays = delays_of(DAVIDSON)
    for method in (delays.time, delays.slope, delays.integral):
        assert [method(np.array([[flow]])).item() for flow in (1000.0, 5000.0)] == [np.inf] * 2
    near = 1000 - 1e-6
    expected = 7.5 * near - 2500 * math.log((1000 - near) / 1000)
    assert delays.integral(np.array([[near]])).item() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("power", [0.3, 1, 2.5, 4, 12])
def test_formulas_match_the_built_in_forms(power):
    link = {"free_flow_time": 7, "capacity": 300, "alpha": 0.4, "beta": power, "steepness": 9}
    formulas = {
        "a": "free_flow_time * (1 + Alpha * (flow / capacity) ** beta)",
        "b": "free_flow_time * (2 + sqrt(81 * (1 - flow / capacity)**2 + (17/16)**2)"
        " - 9 * (1 - flow / capacity) - 17/16)",
    }
    links = [link | {"delay": name} for name in ("a", "b", "bpr", "conical")]
    delays = parallel_links(links, **{"network.delays": formulas}).network.delays
    assert delays.own.tolist() == [True, True, False, False]
    assert np.isinf(delays.flow_limit).all()
    for flow in (30.0, 300.0, 2000.0):
        for method in (delays.time, delays.slope, delays.integral):
            values = method(np.full((1, 4), flow))[0]
            assert values[:2] == pytest.approx(values[2:], rel=1e-12)
    assert np.isfinite(delays.slope(np.zeros((1, 4)))).all()


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        (DAVIDSON, 1000),
        ("1 / (1 - flow / capacity)**2", 1000),
        ("(1.2 - flow / capacity)**-2", 1200),
        ("1 / ((capacity - flow) * (1.01 * capacity - flow))", 1000),
        ("1 - log(1 - flow / (2 * capacity))", 2000),
        ("40 - sqrt(capacity - flow)", 1000),
        ("exp(flow / capacity)", np.inf),
        ("1 / (1 + exp(-flow))", np.inf),
        ("5", np.inf),
    ],
)
def test_flow_limit(formula, limit):
    assert delays_of(formula).flow_limit.item() == pytest.approx(limit, rel=1e-14)


def with_default(flow, capacity, j=9.0, scale=10):
    time = np.exp(j * flow / capacity)
    time *= scale
    return time


@pytest.mark.parametrize(
    "source",
    [
        "free_flow_time * exp(j * flow / capacity)",
        lambda flow, capacity, j: 10 * np.exp(j * flow / capacity),
        lambda flow, capacity, j: 10 * pyo.exp(j * flow / capacity),
        with_default,
    ],
)
def test_arrays_and_pyomo_expressions_agree(source):
    delays, model = delays_of(source), pyo.ConcreteModel()
    assert delays.time(np.array([[400.0]])).item() == exactly(10 * math.exp(0.1))
    model.flow, model.j = pyo.Var(initialize=400), pyo.Param(initialize=0.25, mutable=True)
    time = delays.of_link(0, 0, j=model.j, unrelated=1).time(model.flow)
    model.j = 0.5
    changed = delays.with_parameters({"j": np.array([[0.5]])})
    assert pyo.value(time) == exactly(10 * math.exp(0.2))
    assert changed.time(np.array([[400.0]])).item() == exactly(10 * math.exp(0.2))


def test_periods_vary_and_pickle():
    changes = {
        "periods": ["am", "pm"],
        "network.capacity_factor": {"pm": 2.0},
        "network.by_period": [{"link_id": 1, "period": "pm", "j": 1}],
    }
    problem = pickle.loads(pickle.dumps(problem_with(DAVIDSON, changes, name="High St", lanes=2)))
    network, flow = problem.network, np.full((2, 1), 500.0)
    assert {name: each.tolist() for name, each in network.own_columns.items()} == {
        "j": [[0.25], [1]],
        "lanes": [[2], [2]],
    }
    assert network.delays.flow_limit.tolist() == [[1000], [2000]]
    assert network.delays.time(flow)[:, 0] == exactly([12.5, 10 + 10 / 3])
    varied = pigou.vary(problem, {"network.delays.own": "j + flow / hour"})
    assert varied.network.delays.time(flow)[:, 0] == exactly([0.25 + 500 / 60, 1 + 500 / 60])
    assert any("whose delay does not use it" in note for note in varied.notes)


def test_a_formula_needs_only_its_own_columns():
    links = [{"delay": 7.0, "length": 3, "limit": 60}]
    problem = parallel_links(links, **{"network.delays": {7: "hour * length / limit + flow"}})
    assert problem.network.delays.parameters["free_flow_time"].item() == 3


@pytest.mark.parametrize(
    ("source", "link", "message"),
    [
        ("flow ^ 2", {}, r"write a power with \*\*"),
        ("max(flow, 1)", {}, "must be smooth"),
        ("flow.real", {}, "'flow.real' is not allowed"),
        ("open('x')", {}, "no function 'open'"),
        ("1 # one\n + flow", {}, "comment"),
        ("flow / capcity", {}, "did you mean 'capacity'"),
        ("flow +", {}, "not a formula"),
        ("-" * 60 + "flow", {}, "nested more than 50"),
        ("1+" * 1000 + "1", {}, "the limit is 2,000"),
        ("9**9**9**9", {}, "no finite time at zero flow"),
        ("1 + sqrt(-flow)", {}, "or just above it"),
        ("log(flow)", {}, "no finite time at zero flow"),
        ("flow - 1", {}, "row 1, column 'delay': 'own' gives a negative time"),
        (DAVIDSON, {"preload": 1000}, "no finite time at the link's preload"),
        (DAVIDSON, {"j": None}, "column 'j': the value is missing"),
        (DAVIDSON, {"j": "steep"}, "'steep' is not a finite number"),
        (3, {}, "expected a formula"),
        (lambda flow: math.exp(flow), {}, "arrays and on Pyomo expressions"),
        (lambda flow: 1 if flow > 3 else 2, {}, "arrays and on Pyomo expressions"),
        (lambda flow: np.maximum(flow, 1), {}, "it uses 'maximum'"),
        (lambda flow: None, {}, "None where a number belongs"),
        (lambda volume: volume, {}, "no column 'volume'"),
    ],
)
def test_faults(source, link, message):
    with pytest.raises(pigou.InputError, match=message):
        problem_with(source, **link)


def test_warnings():
    assert any("falls with flow" in note for note in problem_with("9 / (1 + flow)").notes)
    assert any("is not used" in note for note in problem_with("flow", delay="bpr").notes)
    assert not any("warning" in note for note in problem_with(DAVIDSON).notes)


ARITHMETIC = st.recursive(
    st.sampled_from(["flow", "j", "capacity", "0", "2", "0.5", "1e300"]),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from(["+", "-", "*", "/", "**"]), part)
        | st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "-"]), part)
    ),
    max_leaves=6,
)
TOKENS = [
    *"()[]{}.,:=+-*/%@<>'\"\\\n\0 _é²",
    "flow",
    "exp",
    "1",
    "1j",
    "lambda",
    "if",
    "else",
    "f'",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS) | st.characters(), max_size=12).map("".join))
def test_any_text_is_a_formula_or_an_input_error(text):
    try:
        formula = Formula.parse(text)
    except pigou.InputError:
        return
    assert isinstance(formula(dict.fromkeys(formula.names, 1.0)), float)


@settings(max_examples=60)
@given(ARITHMETIC)
def test_any_formula_is_refused_or_gives_pythons_value(text):
    try:
        delays = delays_of(text)
    except pigou.InputError:
        return
    flow = np.minimum(delays.flow_limit / 2, 3.0)
    names = vars(math) | {"flow": flow.item(), "j": 0.25, "capacity": 1000.0}
    try:
        expected = eval(text.replace("2", "2.0"), names)
    except (ArithmeticError, ValueError, TypeError):
        return
    assert delays.time(flow).item() == pytest.approx(expected, rel=1e-9)
    assert delays.integral(flow).shape == delays.slope(flow).shape == (1, 1)
