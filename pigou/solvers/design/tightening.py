"""Narrows a design's optimality gap on request, by handing its model to a global solver."""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import places
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn
from pigou.models.design import restated
from pigou.solvers.backends.complementarity import without_conditions
from pigou.solvers.backends.scip import Bound, global_bound
from pigou.solvers.backends.values import amended, without
from pigou.solvers.design.back_end import search_run
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace
from pigou.solvers.design.proofs import BigM
from pigou.solvers.network.link_workspace import origin_links
from pigou.solvers.run import Run

# Without a time limit, the global solver gets this long.
SECONDS = 120.0
# Beyond this many origins x links it would get nowhere.
MOST_ORIGIN_LINKS = 2000
# Its tolerances blur this share of what travel costs.
BLUR = 1e-6


def too_large(problem: NetworkProblem) -> str | None:
    if (size := origin_links(problem)) <= MOST_ORIGIN_LINKS:
        return None
    return f"the network has {size:,} origins x links, and proofs end at {MOST_ORIGIN_LINKS:,}"


def unproven(problem: NetworkProblem, gap: float) -> str | None:
    """Why a design falls short of the gap that was asked for, if it does."""
    asked = problem.charges and problem.charges.optimality_gap
    if not asked or gap <= asked:
        return None
    reason = too_large(problem) or "a longer time limit or a 'max_toll' may narrow it"
    return f"the optimality gap is proven to {100 * gap:.3g}%, not {100 * asked:.3g}%; {reason}"


def tighten(
    work: ConditionsWorkspace, aim: Any, big_m: BigM, known: float, margin: float, run: Run
) -> Bound:
    """Prove that the aim cannot exceed `known` by more than `margin`, or load a point that does."""
    either = [
        tuple(each if bound == 0 else bound - each for each, bound in choice)
        for row, choice in big_m
        if row.active
    ]
    inner = search_run(run, SECONDS if run.time_limit == inf else inf)
    inner.show("proving the optimality gap")
    with without(row for row, _ in big_m), amended(work.model, -aim, _flow_limits(work)):
        bound = global_bound(work.model, either, -known - margin, margin, inner)
    return bound._replace(value=-bound.value)


def tighten_optimum(
    problem: NetworkProblem, optimum: Flows, margin: float, run: Run
) -> tuple[float, Flows | None]:
    """A bound on the welfare of any flows, and flows that beat `optimum` if there are any."""
    if too_large(problem) or problem.rewritten_times or problem.demand.rewritten:
        return inf, None
    work = ConditionsWorkspace(problem, "variable")
    work.load_equilibrium(problem, optimum)
    m = BuiltIn(work.model)
    welfare = restated.welfare(m)
    with without_conditions(work.model), without([m.link_excess, m.trip_shortfall]):
        bound = tighten(work, welfare, [], pyo.value(welfare), margin, run)
    return bound.value, work.read_flows() if bound.loaded else None


def _flow_limits(work: ConditionsWorkspace) -> Iterator[Any]:
    """What holds wherever no trip drives in a circle or is paid for travelling."""
    m, problem, demand = BuiltIn(work.model), work.problem, work.problem.demand
    if work.edits().structural or demand.rewritten or work.own_tolls:
        return
    if (problem.fixed_toll < 0).any() and demand.elastic.any():
        return
    # A trip is worth nothing by the time that its own period has used up what all could lose.
    most = demand.potential.copy()
    np.divide(demand.inverse_slopes @ most, demand.own_inverse_slope, most, where=demand.linear)
    for (market,) in places(demand.elastic):
        yield m.trips[work.keys.markets[market]] <= float(most[market])
    for origin in work.origins if problem.distributions is None else ():
        for key in origin.arcs.values():
            yield m.origin_flow[key] <= float(most[origin.markets].sum())
