"""The Ipopt that comes with CasADi."""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from pigou.data.errors import SolverError
from pigou.solvers.backends.ipopt.call import Answer, Call, Multipliers


def solve(call: Call) -> Answer:
    if call.scaling:
        raise SolverError("CasADi's Ipopt takes no scaling factors; use cyipopt")
    nlp, watcher = call.nlp, _Watcher(call)
    linear = casadi.DM(sparse.csc_matrix(nlp.matrix))
    objective = nlp.objective + casadi.dot(casadi.DM(nlp.cost), nlp.x)
    rows = nlp.rows + casadi.mtimes(linear, nlp.x)
    scale, weights, hessian = call.hessian()
    objective, rows, gradient, jacobian, hessian = casadi.substitute(
        [
            objective,
            rows,
            casadi.densify(casadi.gradient(objective, nlp.x)),
            casadi.jacobian(rows, nlp.x),
            casadi.triu(hessian),
        ],
        [nlp.x],
        [casadi.fmax(nlp.x, call.least)],
    )
    given = [nlp.x, casadi.SX.sym("parameters", 0)]
    program = {"x": nlp.x, "f": objective, "g": rows}
    settings = {
        "ipopt": call.options,
        "iteration_callback": watcher,
        "grad_f": casadi.Function("gradient", given, [objective, gradient]),
        "jac_g": casadi.Function("jacobian", given, [rows, jacobian]),
        "hess_lag": casadi.Function("hessian", [*given, scale, weights], [hessian]),
        **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p"), False),
    }
    point = {"x0": nlp.start, "lbx": nlp.lower, "ubx": nlp.upper}
    if start := call.multipliers:
        point |= {"lam_g0": start.rows, "lam_x0": start.upper - start.lower}
    try:
        call.check_time()
        solver = casadi.nlpsol("ipopt", "ipopt", program, settings)
        call.check_time()
        found = solver(**point, lbg=nlp.row_lower, ubg=nlp.row_upper)
    except RuntimeError as error:
        raise SolverError(f"Ipopt failed: {str(error).splitlines()[-1]}") from None
    x, on_rows, on_bounds = (found[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
    multipliers = Multipliers(on_rows, np.maximum(-on_bounds, 0), np.maximum(on_bounds, 0))
    return Answer(solver.stats()["return_status"], x, multipliers, max(watcher.iteration, 0))


class _Watcher(casadi.Callback):
    """Stops Ipopt when time is up. It asks for none of the outputs that CasADi offers."""

    def __init__(self, call: Call) -> None:
        super().__init__()
        self._goes_on, self.iteration = call.goes_on, -1
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        self.iteration += 1
        return [int(not self._goes_on(self.iteration))]
