"""Proofs that a model has no solution.

A Farkas certificate weighs the constraints so that their sum cannot hold anywhere within the
variables' bounds. A linear program proposes the weights, and plain arithmetic checks them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from pigou.data.arrays import Floats, Ints, ratio
from pigou.solvers.backends.convexity import linear_bounds
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import Program
from pigou.solvers.run import Run

# The sum must fail by this share of its own terms, so the scale of the model does not matter.
MARGIN = 1e-8
ROUNDING, DUST = 1e-10, 1e-11
MOST_ROUNDS = 60


class Cuts(NamedTuple):
    """`matrix @ x <= bound`, which every solution satisfies."""

    matrix: sparse.csr_array
    bound: Floats
    row: Ints  # the constraint that each comes from

    def joined(self, other: "Cuts") -> "Cuts":
        matrix = sparse.csr_array(sparse.vstack([self.matrix, other.matrix]))
        return Cuts(matrix, np.append(self.bound, other.bound), np.append(self.row, other.row))

    def part(self, kept: np.ndarray) -> "Cuts":
        return Cuts(self.matrix[kept], self.bound[kept], self.row[kept])


def cuts_at(
    functions: Functions, x: Floats, box: tuple[Floats, Floats], lower: Floats, upper: Floats
) -> Cuts:
    """For functions between `lower` and `upper`, with their variables in the box."""
    parts = []
    for side, end in ((1, upper), (-1, lower)):
        constant, matrix = linear_bounds(functions, x, *box, side)
        rows = np.flatnonzero(np.isfinite(constant) & np.isfinite(end))
        parts.append(Cuts(side * matrix[rows], side * (end[rows] - constant[rows]), rows))
    return parts[0].joined(parts[1])


def contradicts(cuts: Cuts, weights: Floats, lower: Floats, upper: Floats) -> bool:
    """Whether the weights are a Farkas certificate."""
    weights = np.maximum(weights, 0)
    slope = weights @ cuts.matrix
    used = np.abs(slope) > ROUNDING * (weights @ abs(cuts.matrix))
    least = slope[used] * np.where(slope > 0, lower, upper)[used]
    stakes = np.abs(least).sum() + weights @ np.abs(cuts.bound)
    return bool(least.sum() - weights @ cuts.bound > MARGIN * stakes)


def least_violation(
    cuts: Cuts, lower: Floats, upper: Floats, seconds: float, shares: sparse.csr_array | None = None
) -> tuple[Floats, Floats] | None:
    """The point that breaks the cuts least, and the weights that show that none does better.

    Each row of `shares` marks variables that must sum to one.
    """
    count, columns = cuts.matrix.shape
    per_row = ratio(1, abs(cuts.matrix).max(axis=1).toarray().ravel(), 1) if columns else 1.0
    bound = per_row * cuts.bound
    known = np.abs(np.concatenate([bound, lower, upper]))
    known = known[np.isfinite(known) & (known > 0)]
    # The tolerances of the simplex method are absolute.
    unit = float(np.median(known)) if len(known) and shares is None else 1.0
    scaled = sparse.diags_array(per_row * np.ones(count)) @ cuts.matrix
    found = linprog(
        np.append(np.zeros(columns), np.ones(count)),
        A_ub=sparse.hstack([scaled, -sparse.eye_array(count)]),
        b_ub=bound / unit,
        A_eq=None
        if shares is None
        else sparse.hstack([shares, sparse.csr_array((shares.shape[0], count))]),
        b_eq=None if shares is None else np.ones(shares.shape[0]),
        bounds=np.vstack([np.column_stack([lower, upper]) / unit, [[0, np.inf]] * count]),
        options={
            "time_limit": seconds,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    if found.status:
        return None
    weights = -found.ineqlin.marginals
    # Dust on a row with an unbounded variable would spoil a good certificate.
    weights[weights < DUST * weights.max(initial=0)] = 0
    return unit * found.x[:columns], per_row * weights


def proves_infeasible(program: Program, run: Run) -> bool:
    """Nonlinear constraints enter by their tangents. With integers, branch and bound decides."""
    functions, box = program.functions, (program.lower, program.upper)
    if (program.lower - program.upper > MARGIN * np.abs(program.lower)).any():
        return True
    ends = np.append(-np.inf, program.row_lower), np.append(np.inf, program.row_upper)
    cuts = cuts_at(functions, np.nan_to_num(functions.point()), box, *ends)
    for _ in range(MOST_ROUNDS):
        if not (len(cuts.bound) and run.seconds_left):
            return False
        if (found := least_violation(cuts, *box, run.seconds_left)) is None:
            return False
        x, weights = found
        if contradicts(cuts, weights, *box):
            return True
        more = cuts_at(functions, x, box, *ends)
        broken = more.matrix @ x - more.bound > MARGIN * (abs(more.matrix) @ np.abs(x))
        if not (wanted := broken & functions.nonlinear[more.row]).any():
            break
        cuts = cuts.joined(more.part(wanted))
    if not (program.integer.any() and run.seconds_left):
        return False
    search = milp(
        np.zeros(len(program.lower)),
        constraints=LinearConstraint(cuts.matrix, ub=cuts.bound),
        integrality=program.integer,
        bounds=Bounds(*box),
        options={"time_limit": run.seconds_left},
    )
    return bool(search.status == 2)
