"""Finds the paths that linear limits on link flows call for, before the back end is asked.

On a large network each round of column generation is slow, and the first ones, at penalty prices,
add thousands of paths that end unused. So the path engine estimates the limits' prices by
climbing their Lagrangian dual. That chooses paths and starting values, and nothing else.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.optimize import minimize

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.results.network.measures import Measures
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.run import OutOfTimeError, Run

MOST_SOLVES = 100
GAP = 1e-11
# The search ends when no limit is broken, or priced while slack, by this share of all trips.
TOLERANCE = 1e-8


class Limits(NamedTuple):
    """`matrix @ class flows <= bound`, with rows of unit length."""

    matrix: sparse.csr_array
    bound: Floats


def ascend_dual(work: PathWorkspace, rows: list[Any], most_price: float, run: Run) -> Flows | None:
    """The equilibrium under these constraints; None if they are of another kind, or not met."""
    problem, limits = work.problem, _limits(work, rows)
    if limits is None:
        return None
    flows = work.read_flows()
    free_flow = problem.link_cost(np.zeros(problem.shape))

    def falling_dual(prices: Floats) -> tuple[float, Floats]:
        nonlocal flows
        if run.limit_reached:
            raise OutOfTimeError
        extra = (prices @ limits.matrix).reshape(problem.shape) / problem.class_weight[
            :, None, None
        ]
        inner = run.inner("paths for the edits", GAP, start=flows)
        flows = gradient_projection(problem, inner, np.maximum(extra, -free_flow))
        excess = limits.matrix @ flows.class_flow.ravel() - limits.bound
        return -(Measures(problem, flows).objective + prices @ excess), -excess

    count, tolerance = len(limits.bound), TOLERANCE * problem.demand.potential.sum()
    try:
        found = minimize(
            falling_dual,
            np.zeros(count),
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, most_price)] * count,
            options={"maxfun": MOST_SOLVES, "maxcor": 30, "ftol": 0, "gtol": tolerance},
        )
    except OutOfTimeError:
        return None
    return flows if found.x.max() < most_price else None


def _limits(work: PathWorkspace, rows: list[Any]) -> Limits | None:
    """The rows as limits, if all are linear in link and class flows alone."""
    model, problem = work.model, work.problem
    column = np.arange(np.prod(problem.shape)).reshape(problem.shape)
    # For each variable: the class flows that it sums, their weights, and its constant part.
    meaning = {
        id(model.class_flow[key]): ([column[at]], [1.0], 0.0)
        for at, key in work.keys.class_links.items()
    } | {
        id(model.link_flow[key]): (column[:, *at], problem.pce, problem.network.preload[at])
        for at, key in work.keys.links.items()
    }
    entries: list[tuple[int, int, float]] = []
    bounds: list[float] = []
    for row in rows:
        form = generate_standard_repn(row.body, quadratic=False)
        if not form.is_linear() or any(id(each) not in meaning for each in form.linear_vars):
            return None
        constant = form.constant
        terms: list[Any] = []
        for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
            columns, weights, preload = meaning[id(variable)]
            constant += factor * preload
            terms += zip(columns, factor * np.array(weights), strict=True)
        length = np.linalg.norm([weight for _, weight in terms])
        for sign, end in ((1, row.ub), (-1, row.lb)):
            if end is not None and length:
                entries += [(len(bounds), at, sign * weight / length) for at, weight in terms]
                bounds.append(sign * (end - constant) / length)
    if not bounds:
        return None
    row_of, column_of, value = zip(*entries, strict=True)
    matrix = sparse.csr_array((value, (row_of, column_of)), shape=(len(bounds), column.size))
    return Limits(matrix, np.array(bounds))
