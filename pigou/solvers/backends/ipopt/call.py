"""What goes into Ipopt and what comes out, by either interface."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi
import numpy as np

from pigou.data.arrays import Floats
from pigou.solvers.backends.ipopt.hessian import hessian_within
from pigou.solvers.backends.nlp import Nlp
from pigou.solvers.run import OutOfTimeError, Run

# Functions are evaluated this far above a bound of zero, where a curvature may be infinite.
INSIDE = 1e-30
APPROXIMATION = "hessian_approximation"
PATIENCE = 60.0  # seconds, for working out exact second derivatives
# Ipopt's return codes, by its own names.
CODES = {
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Infeasible_Problem_Detected": 2,
    "Search_Direction_Becomes_Too_Small": 3,
    "Diverging_Iterates": 4,
    "User_Requested_Stop": 5,
    "Feasible_Point_Found": 6,
    "Maximum_Iterations_Exceeded": -1,
    "Restoration_Failed": -2,
    "Error_In_Step_Computation": -3,
    "Maximum_CpuTime_Exceeded": -4,
    "Maximum_WallTime_Exceeded": -5,
    "Not_Enough_Degrees_Of_Freedom": -10,
    "Invalid_Problem_Definition": -11,
    "Invalid_Option": -12,
    "Invalid_Number_Detected": -13,
    "Unrecoverable_Exception": -100,
    "NonIpopt_Exception_Thrown": -101,
    "Insufficient_Memory": -102,
    "Internal_Error": -199,
}


class Multipliers(NamedTuple):
    """In Ipopt's signs: those of bounds are not negative."""

    rows: Floats
    lower: Floats
    upper: Floats


class Scaling(NamedTuple):
    objective: float
    variables: Floats
    rows: Floats


class Answer(NamedTuple):
    status: str  # a key of `CODES`
    x: Floats
    multipliers: Multipliers
    iterations: int

    @property
    def solved(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    @property
    def said(self) -> str:
        return self.status.replace("Time", " time").replace("_", " ").lower()


@dataclass(frozen=True)
class Call:
    nlp: Nlp
    options: dict[str, Any]
    run: Run
    multipliers: Multipliers | None = None  # to start from
    scaling: Scaling | None = None

    @property
    def least(self) -> Floats:
        """Where constraints pin a flow to zero, Ipopt strays a hair below it, out of the domain.

        With relaxed bounds it means to go there, and needs the true values.
        """
        strict = self.options.get("bound_relax_factor") == 0
        return self.nlp.lower + INSIDE if strict else np.full_like(self.nlp.lower, -np.inf)

    def hessian(self) -> tuple[Any, Any, Any]:
        """The weights of the objective and of the rows in the Lagrangian, and its Hessian.

        If that would take too long, the options are changed so that Ipopt does without.
        """
        nlp, asked = self.nlp, self.options.get(APPROXIMATION)
        self.check_time()
        scale, weights = casadi.SX.sym("scale"), casadi.SX.sym("weights", nlp.rows.numel())
        lagrangian = scale * nlp.objective + casadi.dot(weights, nlp.rows)
        seconds = min(self.run.seconds_left + 1, np.inf if asked else PATIENCE)
        hessian = None if asked == "limited-memory" else hessian_within(seconds, lagrangian, nlp.x)
        if hessian is None and asked == "exact":
            raise OutOfTimeError
        if hessian is None and not asked:
            self.options[APPROXIMATION] = "limited-memory"
            self.run.note(
                "exact second derivatives would take too long, so Ipopt approximates them; "
                "giving each long sum inside a function its own variable would make them quick"
            )
        self.check_time()
        size = len(nlp.lower)
        return scale, weights, casadi.SX(size, size) if hessian is None else hessian

    def check_time(self) -> None:
        if not self.run.seconds_left:
            raise OutOfTimeError

    def goes_on(self, iteration: int) -> bool:
        """Called after each of Ipopt's iterations."""
        run = self.run
        run.show(f"round {len(run.history) + 1}, Ipopt iteration {iteration}")
        return not run.interrupted and run.seconds_left > 0
