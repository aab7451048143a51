"""Looks for paths that carry each origin's trips within given link flows.

A solver that keeps no paths may have sent trips to the wrong destinations, which no balance at the
nodes can show. The search is an equilibrium in which every class flow is capped at the given one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.solvers.edits.side_constraints import Decisions, SideConstraints
from pigou.solvers.network.feasibility import find_conflict
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.paths.multipliers import Multipliers
from pigou.solvers.run import Run

# The paths' own error may take this share of the target gap.
SHARE = 0.02
LEAST_SECONDS = 1.0


def find_routing(problem: NetworkProblem, flows: Flows, run: Run) -> PathSet:
    """The nearest that it finds. The certificate says whether they will do."""
    count, class_flow = len(flows.trips), np.maximum(flows.class_flow, 0)
    demand = replace(
        problem.demand,
        potential=np.maximum(flows.trips, 0),
        decay=np.zeros(count),
        inverse_slopes=sparse.csr_array((count, count)),
        rewritten=None,
        other_mode=None,
    )
    fixed = replace(problem, demand=demand, scenario=None)

    def stage(start: Flows) -> Run:
        seconds = max(run.seconds_left, LEAST_SECONDS)
        return run.inner("paths for the flows", SHARE * run.gap, time_limit=seconds, start=start)

    # The flows are near an equilibrium, whose paths are found far sooner without the caps.
    uncapped = gradient_projection(fixed, stage(Flows(class_flow, demand.potential)))
    inner = stage(uncapped)
    side = SideConstraints.at_most(fixed, class_flow)
    none = np.empty(0)

    def impossible(found: Flows, suspects: np.ndarray) -> bool:
        return find_conflict(side, found, none, suspects, inner, minimal=False) is not None

    multipliers = Multipliers(side, Decisions(none, np.zeros(len(side.lower))), impossible)
    paths = gradient_projection(side.problem, inner, multipliers).paths
    assert paths is not None
    return paths
