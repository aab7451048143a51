"""A deviation from the system optimum that no toll curve can stay below.

No curve gives drivers a reason to take a path that is slower than another and has no less of the
attribute. Flows within some deviation of the optimum have nearly its times, so they cannot use a
path that is slower by a wide margin. If the other paths cannot come that near, no equilibrium can.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pigou.data.arrays import Floats, Mask
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.listing import TooManyPathsError, list_paths
from pigou.solvers.run import Run

MOST_PATHS = 1000
HALVINGS = 12


def deviation_bound(problem: NetworkProblem, optimum: Flows, found: float, run: Run) -> float:
    """`found` is some curve's deviation. The bound is zero where the argument does not apply."""
    toll, plain = problem.attribute_toll, problem.undesigned
    assert toll is not None
    if toll.depends_on_flow or problem.times.own.any():
        return 0.0
    cost, flow = plain.link_cost(optimum.class_flow), plain.link_flow(optimum.class_flow)
    try:
        routes = list_paths(plain, cost, MOST_PATHS)
    except TooManyPathsError:
        return 0.0
    paths = PathSet.from_routes(routes, np.zeros(sum(map(len, routes))))
    uses, pays = paths.incidence(plain), problem.attribute_share[paths.market] > 0
    uses.sum_duplicates()
    crosses = uses.sign()
    amount = pays * paths.totals(plain, toll.amount(plain.link_time(optimum.class_flow)))

    def usable(deviation: float) -> Mask:
        low, high = (
            (plain.fixed_cost + plain.link_time(optimum.class_flow, each)).ravel()
            for each in (np.maximum(flow - deviation, plain.network.preload), flow + deviation)
        )
        # A path at its quickest against a rival at its slowest, but alike on the links they share.
        shared = (crosses * (high - low)) @ crosses.T
        slower = (uses @ low)[:, None] - uses @ high + shared.toarray()
        rival = (paths.market[:, None] == paths.market) & (amount <= amount[:, None])
        return ~(rival & (slower > 1e-9 * (uses @ high))).any(axis=1)

    low, high = 0.0, found
    for _ in range(HALVINGS):
        if not run.seconds_left:
            break
        middle = (low + high) / 2
        least = _least_deviation(plain, paths, usable(middle), flow)
        low, high = (middle, high) if least >= middle else (max(low, least), middle)
    return low


def _least_deviation(problem: NetworkProblem, paths: PathSet, usable: Mask, flow: Floats) -> float:
    """Of any flows on these paths. Elastic markets may have any number of trips."""
    demand, market = problem.demand, paths.market[usable]
    same = sparse.eye_array(flow.size)
    load = sparse.kron(problem.pce[None], same) @ paths.incidence(problem)[usable].T
    fixed, unit = np.flatnonzero(~demand.elastic), float(demand.potential.mean()) or 1.0
    serves = sparse.eye_array(len(demand), format="csr")[fixed][:, market]
    found = linprog(
        np.append(np.zeros(len(market)), np.ones(2 * flow.size)),
        A_eq=sparse.block_array([[load, -same, same], [serves, None, None]]),
        b_eq=np.append((flow - problem.network.preload).ravel(), demand.potential[fixed]) / unit,
    )
    return 0.0 if found.status else unit * max(found.fun - 1e-6, 0.0)
