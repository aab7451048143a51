"""Ipopt, through cyipopt where it is installed and through CasADi where it is not."""

from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from math import inf
from pathlib import Path
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.solvers.backends.nlp import (
    Nlp,
    TriviallyInfeasibleError,
    compile_model,
    entries,
    positions,
)
from pigou.solvers.run import INFEASIBLE, SOLVED, Run

Answer = tuple[str, Floats, Floats]  # outcome, variables, Ipopt's multipliers
# Functions are evaluated this far above a bound of zero, where a curvature may be infinite.
INSIDE = 1e-30
OPTION_FILE = "ipopt.opt"
INVALID_OPTION = -12


def solve_with_ipopt(model: Any, run: Run) -> str:
    try:
        nlp = compile_model(model)
    except TriviallyInfeasibleError:
        return INFEASIBLE
    if nlp.integer.any():
        name = nlp.variables[int(np.argmax(nlp.integer))].name
        raise SolverError(f"Ipopt cannot keep '{name}' whole; use highs for integer variables")
    bounds = _RowsAsBounds(nlp)
    if (bounds.reduced.lower > bounds.reduced.upper).any() or (nlp.row_lower > nlp.row_upper).any():
        return INFEASIBLE
    solve = _by_cyipopt if find_spec("cyipopt") else _by_casadi
    outcome, x, multipliers = solve(bounds.reduced, _options(run), run)
    if outcome != INFEASIBLE and np.isfinite(x).all():
        x = np.clip(x, bounds.reduced.lower, bounds.reduced.upper)
        nlp.load(x, bounds.duals(x, -multipliers))
    return outcome


def _options(run: Run) -> dict[str, Any]:
    tolerance = min(max(run.gap / 100, 1e-14), 1e-10)
    options = {
        "print_level": 0,
        "sb": "yes",
        "tol": tolerance,
        "mu_strategy": "adaptive",
        "mu_min": tolerance / 100,
        # Relaxed bounds let flows go negative, where fractional powers are undefined.
        "bound_relax_factor": 0.0,
        "check_derivatives_for_naninf": "yes",
        "option_file_name": "",
    }
    if "option_file_name" not in run.options and Path(OPTION_FILE).exists():
        run.note(
            f"{OPTION_FILE} in the working folder is not read; to use it, pass "
            f"options={{'option_file_name': '{OPTION_FILE}'}}"
        )
    if run.time_limit < inf:
        options["max_wall_time"] = max(run.seconds_left, 1e-3)
    return options | dict(run.options)


class _RowsAsBounds:
    """Turns linear rows with one variable into bounds, and recovers their duals afterwards.

    Closing a link with `flow <= 0` would otherwise leave Ipopt no interior to move in.
    """

    def __init__(self, nlp: Nlp) -> None:
        self.nlp = nlp
        self.jacobian = casadi.jacobian(nlp.rows, nlp.x)
        single = np.diff(nlp.matrix.indptr) == 1
        single[positions(self.jacobian)[0]] = False
        self.rows, self.kept = np.flatnonzero(single), np.flatnonzero(~single)
        self.column = nlp.matrix.indices[nlp.matrix.indptr[self.rows]]
        self.factor = nlp.matrix.data[nlp.matrix.indptr[self.rows]]
        ends = np.array([nlp.row_lower, nlp.row_upper])[:, self.rows] / self.factor
        self.low, self.high = ends.min(axis=0), ends.max(axis=0)
        lower, upper = nlp.lower.copy(), nlp.upper.copy()
        np.maximum.at(lower, self.column, self.low)
        np.minimum.at(upper, self.column, self.high)
        # Bounds that cross by rounding alone are equal.
        upper = np.where(np.isclose(lower, upper, rtol=1e-14, atol=0), lower, upper)
        self.reduced = replace(
            nlp,
            rows=casadi.vertcat(casadi.SX(0, 1), nlp.rows[self.kept.tolist(), 0])
            if len(self.kept)
            else casadi.SX(0, 1),
            matrix=nlp.matrix[self.kept],
            lower=lower,
            upper=upper,
            row_lower=nlp.row_lower[self.kept],
            row_upper=nlp.row_upper[self.kept],
        )

    def duals(self, x: Floats, kept_duals: Floats) -> Floats:
        nlp = self.nlp
        duals = np.zeros(len(nlp.constraints))
        duals[self.kept] = kept_duals
        slopes, terms = nlp.function(
            casadi.densify(casadi.gradient(nlp.objective, nlp.x)), self.jacobian
        )(x)
        jacobian = nlp.matrix + sparse.csr_array(
            (terms, positions(self.jacobian)), shape=nlp.matrix.shape
        )
        reduced_cost = np.nan_to_num(slopes + nlp.cost - duals @ jacobian)[self.column]
        lower, upper = self.reduced.lower[self.column], self.reduced.upper[self.column]
        holds = np.where(
            reduced_cost > 0,
            (self.low >= lower) & np.isfinite(lower),
            (self.high <= upper) & np.isfinite(upper),
        )
        # Of several rows that set the same bound, the first takes its price.
        _, first = np.unique(self.column[holds], return_index=True)
        chosen = np.flatnonzero(holds)[first]
        duals[self.rows[chosen]] = reduced_cost[chosen] / self.factor[chosen]
        return duals


def _least(nlp: Nlp) -> Floats:
    """Where constraints pin a flow to zero, Ipopt strays a hair below it, out of the domain."""
    return nlp.lower + INSIDE


def _hessian(nlp: Nlp) -> tuple[Any, Any, Any]:
    """The weights of the objective and of the rows in the Lagrangian, and its Hessian."""
    scale, weights = casadi.SX.sym("scale"), casadi.SX.sym("weights", nlp.rows.numel())
    lagrangian = scale * nlp.objective + casadi.dot(weights, nlp.rows)
    return scale, weights, casadi.hessian(lagrangian, nlp.x)[0]


class _Callbacks:
    """The interface that cyipopt asks of a problem."""

    def __init__(self, nlp: Nlp, run: Run) -> None:
        self.nlp, self.run = nlp, run
        self._least = _least(nlp)
        jacobian = casadi.jacobian(nlp.rows, nlp.x)
        scale, weights, hessian = _hessian(nlp)
        hessian = casadi.tril(hessian)
        self._objective = nlp.function(nlp.objective)
        self._gradient = nlp.function(casadi.densify(casadi.gradient(nlp.objective, nlp.x)))
        # Most rows are linear, and evaluating their zeros is slow.
        varying = casadi.sparsify(nlp.rows)
        self._rows, self._varying = nlp.function(varying), positions(varying)[0]
        self._jacobian = nlp.function(jacobian)
        self._hessian = casadi.Function("hessian", [nlp.x, scale, weights], [entries(hessian)])
        self._linear = nlp.matrix.tocoo()
        rows, columns = positions(jacobian)
        # Ipopt adds up entries that share a position.
        self._jacobian_at = np.append(self._linear.row, rows), np.append(self._linear.col, columns)
        self._hessian_at = positions(hessian)

    def objective(self, x: Floats) -> float:
        return float(self._objective(np.maximum(x, self._least))[0][0] + self.nlp.cost @ x)

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(np.maximum(x, self._least))[0] + self.nlp.cost

    def constraints(self, x: Floats) -> Floats:
        values = self.nlp.matrix @ x
        values[self._varying] += self._rows(np.maximum(x, self._least))[0]
        return values

    def jacobian(self, x: Floats) -> Floats:
        return np.append(self._linear.data, self._jacobian(np.maximum(x, self._least))[0])

    def jacobianstructure(self) -> Any:
        return self._jacobian_at

    def hessian(self, x: Floats, weights: Floats, scale: float) -> Floats:
        return self._hessian(np.maximum(x, self._least), scale, weights).full().ravel()

    def hessianstructure(self) -> Any:
        return self._hessian_at

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.run.show(f"round {len(self.run.history) + 1}, Ipopt iteration {iteration}")
        return not self.run.interrupted and self.run.seconds_left > 0


def _by_cyipopt(nlp: Nlp, options: dict[str, Any], run: Run) -> Answer:
    import cyipopt

    problem = cyipopt.Problem(
        n=len(nlp.lower),
        m=len(nlp.row_lower),
        problem_obj=_Callbacks(nlp, run),
        lb=nlp.lower,
        ub=nlp.upper,
        cl=nlp.row_lower,
        cu=nlp.row_upper,
    )
    for name, value in options.items():
        _set_option(problem, name, value)
    x, info = problem.solve(nlp.start)
    said = info["status_msg"].decode().partition(". ")[0].rstrip(".")
    if info["status"] == INVALID_OPTION:
        raise SolverError(f"Ipopt cannot run with the options {dict(run.options)}")
    outcome = {0: SOLVED, 1: SOLVED, 2: INFEASIBLE}.get(
        info["status"], f"Ipopt stopped: {said if run.seconds_left else 'out of time'}"
    )
    return outcome, x, info["mult_g"]


def _set_option(problem: Any, name: str, value: Any) -> None:
    """Ipopt refuses a whole number where it expects a real one."""
    for each in (value, float(value)) if isinstance(value, int) else (value,):
        with suppress(TypeError):
            return problem.add_option(name, each)
    raise SolverError(f"Ipopt does not accept the option {name}={value!r}")


def _by_casadi(nlp: Nlp, options: dict[str, Any], run: Run) -> Answer:
    linear = casadi.DM(sparse.csc_matrix(nlp.matrix))
    objective = nlp.objective + casadi.dot(casadi.DM(nlp.cost), nlp.x)
    rows = nlp.rows + casadi.mtimes(linear, nlp.x)
    scale, weights, hessian = _hessian(nlp)
    objective, rows, gradient, jacobian, hessian = casadi.substitute(
        [
            objective,
            rows,
            casadi.densify(casadi.gradient(objective, nlp.x)),
            casadi.jacobian(rows, nlp.x),
            casadi.triu(hessian),
        ],
        [nlp.x],
        [casadi.fmax(nlp.x, _least(nlp))],
    )
    given = [nlp.x, casadi.SX.sym("parameters", 0)]
    program = {"x": nlp.x, "f": objective, "g": rows}
    settings = {
        "ipopt": options,
        "grad_f": casadi.Function("gradient", given, [objective, gradient]),
        "jac_g": casadi.Function("jacobian", given, [rows, jacobian]),
        "hess_lag": casadi.Function("hessian", [*given, scale, weights], [hessian]),
        **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p"), False),
    }
    try:
        solver = casadi.nlpsol("ipopt", "ipopt", program, settings)
        found = solver(
            x0=nlp.start, lbx=nlp.lower, ubx=nlp.upper, lbg=nlp.row_lower, ubg=nlp.row_upper
        )
    except RuntimeError as error:
        raise SolverError(f"Ipopt failed: {str(error).splitlines()[-1]}") from None
    said = solver.stats()["return_status"]
    outcome = {
        "Solve_Succeeded": SOLVED,
        "Solved_To_Acceptable_Level": SOLVED,
        "Infeasible_Problem_Detected": INFEASIBLE,
    }.get(said, f"Ipopt stopped: {said.replace('_', ' ').lower()}")
    return outcome, found["x"].full().ravel(), found["lam_g"].full().ravel()
