"""Ipopt through cyipopt, with derivatives from CasADi."""

import re
from contextlib import suppress
from typing import Any

import casadi
import cyipopt
import numpy as np

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.solvers.backends.ipopt.call import CODES, Answer, Call, Multipliers
from pigou.solvers.backends.nlp import entries, positions

# How the names of integer options end. It settles only which type is tried first.
WHOLE = re.compile(
    r"(iters?|level|soc|steps|history|skipping|resets|trigger|order|percent|index|variables"
    r"|mumps_\w*scaling)$"
)
STATUSES = {code: name for name, code in CODES.items()}


def solve(call: Call) -> Answer:
    nlp, callbacks = call.nlp, _Callbacks(call)
    problem = cyipopt.Problem(
        n=len(nlp.lower),
        m=len(nlp.row_lower),
        problem_obj=callbacks,
        lb=nlp.lower,
        ub=nlp.upper,
        cl=nlp.row_lower,
        cu=nlp.row_upper,
    )
    for name, value in call.options.items():
        _set_option(problem, name, value)
    if call.scaling:
        problem.set_problem_scaling(*call.scaling)
    call.check_time()
    try:
        x, info = problem.solve(nlp.start, *(each.tolist() for each in call.multipliers or ()))
    finally:
        problem.close()  # and with it any output file
    multipliers = Multipliers(info["mult_g"], info["mult_x_L"], info["mult_x_U"])
    status = STATUSES.get(info["status"], "Internal_Error")
    return Answer(status, x, multipliers, callbacks.iterations)


def _set_option(problem: Any, name: str, value: Any) -> None:
    """Ipopt refuses a whole number where it expects a real one, and the reverse, out loud."""
    forms = [value, float(value)] if isinstance(value, int) else [value]
    for each in forms if WHOLE.search(name) else reversed(forms):
        with suppress(TypeError):
            return problem.add_option(name, each)
    raise SolverError(f"Ipopt does not accept the option {name}={value!r}")


class _Callbacks:
    """The interface that cyipopt asks of a problem."""

    def __init__(self, call: Call) -> None:
        self.call, self.iterations = call, 0
        self.nlp = nlp = call.nlp
        self._least = call.least
        jacobian = casadi.jacobian(nlp.rows, nlp.x)
        scale, weights, hessian = call.hessian()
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
        self.iterations = iteration
        return self.call.goes_on(iteration)
