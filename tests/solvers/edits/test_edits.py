import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import pigou
from tests.problems import benchmark, parallel_links, random_problem, seeds, solved

ROUTES = pytest.mark.parametrize(
    ("formulation", "solver"),
    [(formulation, solver) for formulation in ("path", "link") for solver in ("ipopt", "highs")],
)


def two_roads(formulation="path"):
    """Unedited, 15 of the 20 trips take link 1 and both links take 25."""
    return pigou.build(parallel_links([(10, 1), (20, 1)], 20), formulation=formulation)


def flows(result):
    return result.links["flow"].tolist()


def test_the_capped_link_of_sioux_falls():
    model = pigou.build(benchmark("SiouxFalls"))
    model.bridge = pyo.Constraint(expr=model.link_flow[28] <= 20_000)
    result = solved(model)
    assert result.summary["objective"] == pytest.approx(4246809.652, abs=1e-3)
    assert model.dual[model.bridge] == pytest.approx(-9.667824, abs=1e-6)
    assert result.links["shadow_price"][27] == pytest.approx(9.667824, abs=1e-6)


@ROUTES
def test_a_cap_that_the_first_paths_cannot_meet(formulation, solver):
    model = two_roads(formulation)
    model.limit = pyo.Param(mutable=True, initialize=12)
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= model.limit)
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([12, 8])
    assert model.dual[model.cap] == pytest.approx(-6)
    model.limit = 10
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([10, 10])
    model.cap.deactivate()
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([15, 5])


@ROUTES
def test_fixed_and_bounded_variables(formulation, solver):
    model = two_roads(formulation)
    model.link_flow[1].fix(0)
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([0, 20], abs=1e-7)
    assert model.link_flow[1].fixed
    model.link_flow[1].unfix()
    model.link_flow[1].setlb(18)
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([18, 2])


@ROUTES
def test_added_variables_and_objective_terms(formulation, solver):
    model = two_roads(formulation)
    model.widening = pyo.Var(bounds=(0, None))
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 10 + model.widening)
    model.potential.expr += 4 * model.widening
    result = solved(model, solver, 1e-8)
    assert flows(result) == pytest.approx([13, 7])
    assert result.summary["objective"] == pytest.approx(130 + 84.5 + 140 + 24.5 + 12)


@pytest.mark.parametrize("solver", ["ipopt", "highs"])
def test_a_maximised_objective_flips_the_dual(solver):
    model = two_roads()
    model.gain = pyo.Objective(expr=-model.potential.expr, sense=pyo.maximize)
    model.potential.deactivate()
    model.cap = pyo.Constraint(expr=model.link_flow[1] <= 12)
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([12, 8])
    assert model.dual[model.cap] == pytest.approx(6)


@pytest.mark.parametrize("solver", ["ipopt", "highs", "paths"])
def test_mutable_parameters(solver):
    model = two_roads()
    model.toll[1], model.free_flow_time[2], model.demand["a", "b"] = 4, 18, 30
    result = solved(model, solver, 1e-8)
    assert flows(result) == pytest.approx([17, 13])
    assert result.summary["revenue"] == pytest.approx(4 * 17)
    assert model.link_flow[1].value == pytest.approx(17)


@ROUTES
def test_infeasible_edits(formulation, solver):
    model = two_roads(formulation)
    model.cap = pyo.Constraint(expr=model.link_flow[1] + model.link_flow[2] <= 15)
    result = pigou.solve(model, solver)
    assert result.summary["status"] == "infeasible"
    assert result.links["flow"].isna().all()
    assert set(result.tables) >= {"od", "paths"}
    model.del_component(model.cap)
    assert flows(solved(model, solver, 1e-8)) == pytest.approx([15, 5])


def test_integer_choices_close_the_braess_link():
    braess = pigou.example("braess", overrides={"pricing.scheme": "marginal"})
    for upkeep, is_open in ((100, 1), (1000, 0)):
        model = pigou.build(braess, formulation="link")
        model.open = pyo.Var(within=pyo.Binary)
        model.switch = pyo.Constraint(expr=model.link_flow[5] <= 4000 * model.open)
        model.potential.expr += upkeep * model.open
        assert solved(model, gap=1e-8).summary["solver"] == "highs"
        assert model.open.value == is_open


@pytest.mark.parametrize("solver", ["ipopt", "paths"])
def test_no_demand_at_all(solver):
    model = two_roads()
    model.demand["a", "b"] = 0
    assert flows(solved(model, solver, 1e-8)) == [0, 0]


def test_a_clone_is_edited_alone():
    model = two_roads()
    clone = model.clone()
    clone.cap = pyo.Constraint(expr=clone.link_flow[1] <= 12)
    assert flows(solved(clone)) == pytest.approx([12, 8])
    assert flows(solved(model)) == pytest.approx([15, 5])


def test_a_diagonalised_model_takes_edits():
    pricing = {"scheme": "marginal", "classes": ["freight"]}
    model = pigou.build(pigou.example("hangzhou", overrides={"pricing": pricing}))
    model.cap = pyo.Constraint(expr=model.class_flow[2, "peak", "freight"] <= 100)
    model.floor = pyo.Constraint(expr=model.trips["south", "east", "peak", "residential"] >= 9000)
    solved(model, gap=1e-8)
    assert pyo.value(model.cap.body) <= 100 + 1e-6
    assert pyo.value(model.floor.body) == pytest.approx(9000)
    assert model.dual[model.floor] > 0


@given(seeds)
@settings(max_examples=10)
def test_a_shadow_price_charged_as_a_toll_has_the_caps_effect(seed):
    problem = random_problem(seed)
    free = solved(problem, "paths").links.set_index("link_id")["flow"]
    link = int(free.idxmax())
    model = pigou.build(problem)
    model.cap = pyo.Constraint(expr=model.link_flow[link] <= 0.9 * free[link])
    capped = solved(model, gap=1e-8)
    toll = [{"link_id": link, "toll": -model.dual[model.cap]}]
    tolled = solved(pigou.vary(problem, {"classes.car.tolls": toll}), "paths")
    assert np.array(flows(tolled)) == pytest.approx(flows(capped), abs=1e-2)


def add(name, make):
    return lambda model: model.add_component(name, make(model))


@pytest.mark.parametrize(
    ("edit", "solver", "expected"),
    [
        (lambda m: m.link_flow[1].fix(3), "msa", "would ignore a restriction on 'link_flow"),
        (lambda m: m.del_component(m.link_flow), "ipopt", "'link_flow' was removed"),
        (lambda m: m.potential.deactivate(), "ipopt", "exactly one active objective"),
        (lambda m: m.toll[1].set_value(-11), "ipopt", "must leave the link's cost positive"),
        (lambda m: m.demand["a", "b"].set_value(-1), "ipopt", "not a finite number of 0 or more"),
        (
            add("odd", lambda m: pyo.Constraint(expr=m.link_flow[1] * m.link_flow[2] <= 50)),
            "highs",
            "joins link_flow",
        ),
        (
            add("odd", lambda m: pyo.Constraint(expr=m.link_flow[1] ** 2 >= 300)),
            "highs",
            "not convex",
        ),
        (
            add(
                "odd",
                lambda m: pyo.Constraint(
                    expr=pyo.Expr_if(m.link_flow[1] >= 1, m.link_flow[2], 0) <= 3
                ),
            ),
            "ipopt",
            "Expr_if",
        ),
    ],
)
def test_unsupported_edits_are_refused(edit, solver, expected):
    model = two_roads()
    edit(model)
    with pytest.raises(pigou.SolverError, match=expected):
        pigou.solve(model, solver)
