import io
import re

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pigou
from pigou.solvers.description import listing


def described(model):
    """With long lines joined again."""
    pigou.describe(model, file := io.StringIO())
    return [line.strip() for line in re.sub(r"\n {10}", " ", file.getvalue()).splitlines()]


@pytest.fixture
def model():
    m = pyo.ConcreteModel("plants")
    m.T, m.plants = pyo.RangeSet(0, 9), pyo.Set(initialize=list("abcd"), doc="Works.")
    m.cost = pyo.Param(m.plants, initialize={"a": 1, "b": 2, "c": 3, "d": 4}, mutable=True)
    m.x, m.s = pyo.Var(m.plants, m.T, bounds=(0, 5)), pyo.Var(m.T)
    return m


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (lambda m, t: m.s[t] >= 2, "s[t] >= 2"),
        (lambda m, t: m.s[t] <= t + 1, "s[t] <= #"),
        (lambda m, t: (1, m.s[t] / m.cost["a"], 4), "1 <= s[t] / cost['a'] <= 4"),
        (lambda m, t: m.s[t - 1] + m.s[t + 1] == -m.s[t], "s[t - 1] + s[t + 1] == -s[t]"),
        (lambda m, t: sum(m.x[:, t]) == m.s[t], "sum(x[plant, t] for plant) == s[t]"),
        (lambda m, t: sum(m.s[u] for u in range(t)) <= 1, "sum(s[t'] for some t') <= 1"),
        (lambda m, t: m.s[t * t % 7] <= m.s[t * t % 7 + 1], "s[some t'] <= s[t' + 1]"),
        (lambda m, t: m.s[t] - (m.x["a", t] - 2) <= 0, "s[t] - x['a', t] + 2 <= 0"),
        (lambda m, t: -2 * (m.s[t] + 1) <= 0, "-2 * (s[t] + 1) <= 0"),
        (lambda m, t: m.s[t] / (2 * m.s[0]) <= 1, "s[t] / (2 * s[0]) <= 1"),
        (lambda m, t: ((-m.s[t]) ** 2) ** -0.5 <= 1, "((-s[t])**2)**(-0.5) <= 1"),
        (
            lambda m, t: sum(m.cost[p] * pyo.exp(sum(m.x[p, :])) for p in m.plants) <= m.s[t],
            "sum(cost[plant] * exp(sum(x[plant, t'] for t')) for plant) <= s[t]",
        ),
    ],
)
def test_an_equation_in_symbols(model, rule, expected):
    model.rule = pyo.Constraint(
        model.T, rule=lambda m, t: rule(m, t) if 0 < t < 9 else pyo.Constraint.Skip
    )
    assert f"rule[t]: {expected}" in described(model)


def test_every_kind_of_component(model):
    @model.Constraint(model.T)
    def stock(m, t):
        """Stock carries over."""
        return m.s[t] == (m.s[t - 1] if t else 7)

    @model.Block(model.plants)
    def site(block, plant):
        block.on = pyo.Var(within=pyo.Binary)
        block.use = pyo.Constraint(expr=model.x[plant, 0] <= model.cost[plant] * block.on)

    model.site["d"].deactivate()
    model.s[0].fix(7)
    model.two = pyo.Constraint(expr=model.s[1] + 2 * model.s[2] >= 1)
    model.either = Complementarity(
        model.T, rule=lambda m, t: complements(m.s[t] >= 0, m.x["a", t] >= 1)
    )
    model.goal = pyo.Objective(expr=sum(model.s.values()), sense=pyo.maximize)
    text = "\n".join(described(model))
    for expected in [
        "plants: {'a', 'b', 'c', ...}\n4 members. Works.",
        "cost[plant]: from 1 to 4\n4 members, mutable.",
        "x[plant, t]: >= 0, <= 5\n40 members.",
        "s[t]: free\n10 members, 1 fixed.",
        "site[plant].on: binary",
        "goal: maximise sum(s[t] for t)",
        "stock[t]: s[t] == s[t - 1]\nstock[0]: s[0] == 7\n10 members. Stock carries over.",
        "site[plant].use: x[plant, 0] <= cost[plant] * site[plant].on\n4 members, 1 inactive.",
        "two: s[1] + 2 * s[2] >= 1",
        "either[t]: (s[t] >= 0) complements (x['a', t] >= 1)",
    ]:
        assert expected in text


def test_edits_are_marked_and_shown_however_rare(monkeypatch):
    monkeypatch.setattr(listing, "CASES", 5)
    model = pigou.build(pigou.example("city"))
    assert not re.search(r"\[(added|edited)\]", "\n".join(described(model)))
    link = list(model.links)[37]
    model.link_time[link] = 3 + pyo.exp(model.link_flow[link])
    model.cap = pyo.Constraint(expr=model.link_flow[link] <= 1000)
    model.link_balance[link].deactivate()
    lines = described(model)
    assert f"link_time[{link}] = 3 + exp(link_flow[{link}])" in lines
    assert f"cap: link_flow[{link}] <= 1000  [added]" in lines
    marked = {re.match(r"\w+", line)[0]: line.split()[-1] for line in lines if " [" in line}
    assert marked == {"link_time": "[edited]", "link_balance": "[deactivated]", "cap": "[added]"}
    model.del_component(model.link_balance)
    assert "Removed: link_balance" in described(model)


@pytest.mark.parametrize(
    ("name", "scheme"),
    [
        *((name, None) for name in ("hangzhou", "express-lane", "distance-toll")),
        *((name, None) for name in ("corridor", "bottleneck")),
        *(("nine-node", scheme) for scheme in ("marginal", "min_booths", "second_best")),
    ],
)
def test_each_component_of_our_models_is_there_once(name, scheme):
    model = pigou.build(pigou.example(name, overrides={"pricing.scheme": scheme} if scheme else {}))
    pigou.describe(model, file := io.StringIO())
    heads = re.findall(r"^  (\w+)", file.getvalue(), re.MULTILINE)
    kinds = (pyo.Set, pyo.RangeSet, pyo.Param, pyo.Var, pyo.Expression, pyo.Objective)
    assert sorted(heads) == sorted(model.component_map((*kinds, pyo.Constraint, Complementarity)))
    assert model.pigou.edits().description is None


def test_describing_makes_no_paths_in_the_users_model(monkeypatch):
    model = pigou.build(pigou.example("city"))
    assert any(line.startswith("main_path[market]: ") for line in described(model))
    monkeypatch.setattr(listing, "MOST_MARKETS", 10)
    assert any(line.startswith("Made on first use: ") for line in described(model))
    assert model.is_deferred("class_balance")


def test_forms_that_go_by_an_index_and_parts_that_are_alike(model):
    model.sides, model.pairs = (
        pyo.Set(initialize=["low", "high"]),
        pyo.Set(initialize=[(1, 5), (2, 3), (7, 4)]),
    )
    model.band = pyo.Constraint(
        model.T, model.sides, rule=lambda m, t, side: m.s[t] >= 0 if side == "low" else m.s[t] <= 1
    )
    model.order = pyo.Constraint(model.pairs, rule=lambda m, one, other: m.s[one] <= m.s[other])
    assert {
        "band[t, 'low']: s[t] >= 0",
        "band[t, 'high']: s[t] <= 1",
        "order[pair]: s[t(pair)] <= s[pair[1]]",
    } <= set(described(model))


def test_a_long_sum_keeps_its_one_odd_term():
    m = pyo.ConcreteModel()
    m.roads = pyo.RangeSet(2000)
    m.x = pyo.Var(m.roads)
    terms = [road * m.x[road] ** 2 for road in m.roads] + [
        -3 * m.x[road] for road in range(1, 2000)
    ]
    terms.insert(777, pyo.exp(m.x[5]))
    m.goal = pyo.Objective(expr=sum(terms))
    assert (
        "goal: minimise sum(# * x[road]**2 for road) + exp(x[5]) - sum(3 * x[road] for some road)"
    ) in described(m)


def test_only_a_model_can_be_described():
    with pytest.raises(pigou.InputError, match="not str"):
        pigou.describe("braess")
