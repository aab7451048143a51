"""The answers that edited network models can have."""

from collections.abc import Iterable

import numpy as np

from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer
from pigou.solvers.edits.priced import PricedEdits
from pigou.solvers.edits.side_constraints import Decisions

NO_FLOWS = "no flows satisfy the model's constraints"
NAMED = 5


def infeasible(problem: NetworkProblem, conflicts: Iterable[str]) -> Answer:
    names = [each for each in conflicts if each]
    listed = ", ".join(names[:NAMED]) + f" and {len(names) - NAMED:,} more" * (len(names) > NAMED)
    return Answer(problem, None, stopped=NO_FLOWS + f": {listed}" * bool(names), conflicts=names)


def priced_answer(priced: PricedEdits, flows: Flows, decisions: Decisions) -> Answer:
    """With the edits evaluated on these flows, whatever the model or the solver holds."""
    side, problem = priced.side, priced.side.problem
    tangent = side.tangent(side.point(flows.class_flow, flows.trips, decisions.own))
    shadow = side.shadow(flows.class_flow, flows.trips, decisions, tangent)
    objective = None
    if priced.changes_objective:
        kept = Measures(problem, flows).objective if side.keeps_potential else 0.0
        objective = side.unit * (kept + float(tangent.value[0]))
    broken = None
    if shadow.violation == np.inf:
        broken = "an edit has no finite value or slope at the flows that were found"
    elif shadow.violation > 1e-6 and (name := priced.name(shadow.broken)):
        broken = f"'{name}' is not met, though it is not proven that it cannot be"
    return Answer(problem, flows, shadow, objective=objective, stopped=broken)
