"""`pigou.ipopt` on models that are not ours, by both interfaces to Ipopt."""

import sys
from contextlib import nullcontext
from math import log, pi, sqrt

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition as Condition

import pigou
from pigou.solvers.backends.ipopt import call
from pigou.solvers.backends.ipopt.call import Call

SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


@pytest.fixture(params=["cyipopt", "casadi"])
def solve(request, monkeypatch):
    pytest.importorskip(request.param)
    monkeypatch.setenv("PIGOU_IPOPT", request.param)
    return pyo.SolverFactory("pigou.ipopt").solve


def program(start, objective, constraints=lambda *_: [], bounds=None, sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=bounds)
    x = list(model.x.values())
    if objective:
        model.goal = pyo.Objective(expr=objective(*x), sense=sense)
    model.rows = pyo.ConstraintList()
    for each in constraints(*x):
        model.rows.add(each)
    for name in SUFFIXES:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def point(model):
    return [each.value for each in model.x.values()]


def hs71():
    return program(
        [1, 5, 5, 1],
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40],
        (1, 5),
    )


# Hock and Schittkowski's test examples, by their numbers, with the known optima.
KNOWN = {
    1: (lambda: program([-2, 1], lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2), 0),
    5: (
        lambda: program(
            [0, 0],
            lambda x, y: pyo.sin(x + y) + (x - y) ** 2 - 1.5 * x + 2.5 * y + 1,
            bounds={0: (-1.5, 4), 1: (-3, 3)},
        ),
        -sqrt(3) / 2 - pi / 3,
    ),
    7: (
        lambda: program(
            [2, 2], lambda x, y: pyo.log(1 + x**2) - y, lambda x, y: [(1 + x**2) ** 2 + y**2 == 4]
        ),
        -sqrt(3),
    ),
    14: (
        lambda: program(
            [2, 2],
            lambda x, y: (x - 2) ** 2 + (y - 1) ** 2,
            lambda x, y: [x**2 / 4 + y**2 <= 1, x - 2 * y == -1],
        ),
        9 - 2.875 * sqrt(7),
    ),
    34: (
        lambda: program(
            [0, 1.05, 2.9],
            lambda x, y, z: -x,
            lambda x, y, z: [y >= pyo.exp(x), z >= pyo.exp(y)],
            {0: (0, 100), 1: (0, 100), 2: (0, 10)},
        ),
        -log(log(10)),
    ),
    37: (
        lambda: program(
            [10, 10, 10],
            lambda x, y, z: -x * y * z,
            lambda x, y, z: [(0, x + 2 * y + 2 * z, 72)],
            (0, 42),
        ),
        -3456,
    ),
    71: (hs71, 17.0140173),
}


@pytest.mark.parametrize("number", KNOWN)
def test_hock_schittkowski(solve, number):
    make, best = KNOWN[number]
    model = make()
    results = solve(model)
    pyo.assert_optimal_termination(results)
    assert [pyo.value(model.goal), results.problem.upper_bound] == pytest.approx(
        [best] * 2, 1e-7, 1e-7
    )


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("load", [True, False])
def test_multipliers_are_the_objectives_rise_with_each_bound(solve, sense, load):
    model = program(
        [5, 0, 0, 0],
        lambda a, b, c, d: int(sense) * (a**2 - 3 * b + c**2 + (d - 9) ** 2 + 7),
        lambda a, b, c, d: [c == 4, (1, 2 * d, 10)],
        {0: (1, None), 1: (None, 2), 2: (None, None), 3: (None, None)},
        sense,
    )
    results = solve(model, load_solutions=load)
    if not load:
        assert (point(model), len(model.dual)) == ([5, 0, 0, 0], 0)
        model.solutions.load_from(results)
    assert point(model) == pytest.approx([1, 2, 4, 5], abs=1e-6)
    assert not model.x[0].stale
    found = [*model.dual.values(), *model.ipopt_zL_out.values(), *model.ipopt_zU_out.values()]
    assert found == pytest.approx([int(sense) * each for each in (8, -4, 2, -3)], abs=1e-6)
    assert results.problem[0]["Upper bound" if int(sense) > 0 else "Lower bound"] == pytest.approx(
        34 * int(sense)
    )


def test_blocks_parameters_and_fixed_variables(solve):
    model = pyo.ConcreteModel()
    model.total, model.scale = pyo.Param(mutable=True, initialize=6), pyo.Var()
    model.scale.fix(2)
    model.part = pyo.Block([1, 2, 3])
    for number, part in model.part.items():
        part.x = pyo.Var()
        part.cost = pyo.Expression(expr=model.scale * part.x**2 / number)
        part.floor = pyo.Constraint(expr=part.x >= (100 if number == 3 else 0))
    model.part[3].deactivate()
    model.part[1].dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.sum = pyo.Constraint(expr=model.part[1].x + model.part[2].x == model.total)
    model.goal = pyo.Objective(expr=model.part[1].cost + model.part[2].cost)
    solve(model)
    assert [each.x.value for each in model.part.values()] == [
        pytest.approx(2),
        pytest.approx(4),
        None,
    ]
    assert list(model.part[1].dual) == [model.part[1].floor]
    model.part[2].goal = pyo.Objective(expr=(model.part[2].x - model.total) ** 2)
    solve(model.part[2])
    assert model.part[2].x.value == pytest.approx(6)
    with pytest.raises(pigou.SolverError, match="more than one active objective"):
        solve(model)


@pytest.mark.parametrize("name", ["sqrt", "log10", "tan", "asin", "atan", "sinh", "tanh", "cosh"])
def test_equations_with_no_objective(solve, name):
    function = getattr(pyo, name)
    model = program([0.4], None, lambda x: [function(x) == function(0.7)], (0.1, 0.9))
    pyo.assert_optimal_termination(solve(model))
    assert point(model) == pytest.approx([0.7])


def test_inverse_hyperbolic_functions_within_each_other(solve):
    def nested(x):
        return pyo.acosh(2 + x**2 + pyo.exp(x) + pyo.asinh(pyo.atanh(x) * x)) + pyo.asinh(-1e6 * x)

    model = program([0.4], None, lambda x: [nested(x) == nested(0.7)], (0.1, 0.9))
    pyo.assert_optimal_termination(solve(model))
    assert point(model) == pytest.approx([0.7])


@pytest.mark.parametrize(
    ("objective", "constraints", "expected"),
    [
        (lambda x, y: x, lambda x, y: [x + y >= 3, x + y <= 1], Condition.infeasible),
        (None, lambda x, y: [x + y == 3, x + y <= 1], Condition.infeasible),
        (lambda x, y: y, lambda x, y: [x**2 + y**2 <= 1, x >= 3], Condition.infeasible),
        (lambda x, y: -(x**2) - y**2, lambda x, y: [], Condition.unbounded),
        (lambda x, y: pyo.log(x - 5), lambda x, y: [], Condition.internalSolverError),
        # Feasible at x = -2, but there is a trough on the way.
        (None, lambda x, y: [(x**2 - 4) ** 2 + 3 * x <= 0], Condition.noSolution),
    ],
)
def test_how_a_solve_can_end(solve, objective, constraints, expected):
    model = program([1.5, 1], objective, constraints)
    results = solve(model)
    assert results.solver.termination_condition == expected
    assert not pyo.check_optimal_termination(results)


def test_nothing_left_to_choose(solve):
    model = program([1], lambda x: x, lambda x: [x <= 2])
    model.x.fix(1)
    assert solve(model).solver.termination_condition == Condition.optimal
    model.x.fix(3)
    assert solve(model).solver.termination_condition == Condition.infeasible


@pytest.mark.parametrize("term", [pyo.floor, lambda x: pyo.Expr_if(x >= 1, x, 0)])
def test_what_is_not_smooth_is_refused(solve, term):
    with pytest.raises(pigou.SolverError, match="floor|Expr_if"):
        solve(program([1], term))
    model = hs71()
    model.x[2].domain = pyo.Integers
    with pytest.raises(pigou.SolverError, match=r"'x\[2\]' whole"):
        solve(model)


def test_options_in_each_of_pyomos_ways(solve):
    solver = pyo.SolverFactory("pigou.ipopt", options={"max_iter": "2", "tol": 1})
    assert solver.solve(hs71()).solver.iterations == 2
    solver.options["max_iter"] = 3.0
    results = solver.solve(hs71(), options={"halt_on_ampl_error": "yes"}, keepfiles=True)
    assert (results.solver.termination_condition, results.solver.iterations) == ("maxIterations", 3)
    assert solver.solve(hs71(), options_string="max_iter=1").solver.iterations == 1
    pyo.assert_optimal_termination(
        solve(hs71(), options={"hessian_approximation": "limited-memory"})
    )
    with pytest.raises(pigou.SolverError, match="max_itr"):
        solve(hs71(), options={"max_itr": 1})
    with pytest.raises(pigou.InputError, match="did you mean 'timelimit'"):
        solve(hs71(), time_limit=1)


def test_the_log(solve, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"max_cpu_time": 600, "obj_scaling_factor": 2.0, "max_iter": 100.0}
    solve(hs71(), logfile=tmp_path / "log", options=options)
    assert capfd.readouterr() == ("", "")
    assert "Optimal Solution Found" in (tmp_path / "log").read_text()
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    with pytest.warns(UserWarning, match="ipopt.opt"):
        solve(hs71(), tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    assert solve(hs71(), options={"option_file_name": "ipopt.opt"}).solver.iterations == 1


def test_a_warm_start(solve):
    model = hs71()
    cold = solve(model).solver.iterations
    model.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in "LU":
        model.add_component(f"ipopt_z{side}_in", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix.update(model.component(f"ipopt_z{side}_out"))
    options = {"warm_start_init_point": "yes", "mu_init": 1e-9}
    options |= {f"warm_start_{name}_push": 1e-9 for name in ("bound", "mult_bound", "slack_bound")}
    options |= {"tol": 1e-6}
    assert solve(model, options=options).solver.iterations == 0 < cold


def test_scaling_factors(tmp_path):
    pytest.importorskip("cyipopt")
    model = hs71()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.goal] = 100
    options = {"nlp_scaling_method": "user-scaling"}
    pyo.SolverFactory("pigou.ipopt").solve(model, options=options, logfile=tmp_path / "log")
    line = next(
        each for each in (tmp_path / "log").read_text().splitlines() if "Objective." in each
    )
    assert list(map(float, line.split()[1:])) == pytest.approx([1701.40173, 17.0140173])


def test_time_running_out_before_and_during_the_solve(solve, monkeypatch):
    model = hs71()
    assert solve(model, timelimit=1e-9).solver.termination_condition == Condition.maxTimeLimit
    assert point(model) == [1, 5, 5, 1]
    usual = Call.goes_on

    def slow(self, iteration):
        self.run.discount(-1000)
        return usual(self, iteration)

    monkeypatch.setattr(Call, "goes_on", slow)
    solver = solve(model, timelimit=2500).solver
    assert (solver.termination_condition, solver.iterations) == (Condition.maxTimeLimit, 2)


@pytest.mark.parametrize("patience", [60, 0])
def test_a_dense_hessian_is_exact_or_said_to_be_approximate(solve, monkeypatch, patience):
    """By symmetry each x solves 1 / n + 2 x = 0."""
    monkeypatch.setattr(call, "PATIENCE", patience)
    model = program(
        [at / 200 for at in range(200)],
        lambda *x: pyo.log(sum(map(pyo.exp, x))) + sum(each**2 for each in x),
    )
    with nullcontext() if patience else pytest.warns(UserWarning, match="approximates"):
        results = solve(model)
    assert point(model) == pytest.approx([-1 / 400] * 200, abs=1e-7)
    assert results.solver.iterations <= 3 or not patience


def test_a_cyipopt_that_fails_to_load(monkeypatch):
    pytest.importorskip("cyipopt")
    monkeypatch.setitem(sys.modules, "pigou.solvers.backends.ipopt.by_cyipopt", None)
    solve = pyo.SolverFactory("pigou.ipopt").solve
    with pytest.warns(UserWarning, match="CasADi's Ipopt is used"):
        pyo.assert_optimal_termination(solve(hs71()))
    for choice, cause in (("cyipopt", "fails to load"), ("other", "must be")):
        monkeypatch.setenv("PIGOU_IPOPT", choice)
        with pytest.raises(pigou.SolverError, match=cause):
            solve(hs71())
