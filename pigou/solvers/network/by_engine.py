"""Solves an edited model with the path engine, and leaves the answer in it as a back end would."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Mask
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows
from pigou.models.network.diagonalisation import is_frozen
from pigou.results.network.result import Answer
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import NegativeCycleError, potentials
from pigou.solvers.edits.priced import PricedEdits
from pigou.solvers.edits.side_constraints import Decisions
from pigou.solvers.network import verdicts
from pigou.solvers.network.duals import load_balance_duals
from pigou.solvers.network.feasibility import find_conflict
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.paths.multipliers import Multipliers
from pigou.solvers.run import DEFAULT_GAP, Run

CIRCLES = (
    "the edits make driving in a circle pay, which the link formulation allows and paths do not; "
    "use ipopt, or the path formulation"
)


def solve_by_engine(work: Workspace, priced: PricedEdits | None, run: Run) -> Answer:
    problem = work.problem
    if priced is None:
        return keep(work, Answer(problem, gradient_projection(problem, run)))
    side, conflict = priced.side, None
    by_path = isinstance(work, PathWorkspace)

    def impossible(flows: Flows, suspects: Mask) -> bool:
        nonlocal conflict
        conflict = find_conflict(side, flows, multipliers.own, suspects, run)
        return conflict is not None

    duals = [
        work.bound_duals.get(each.name, 0.0)
        if each.ctype is pyo.Var
        else work.model.dual.get(each, 0.0)
        for each in priced.items
    ]
    multipliers = Multipliers(
        side, priced.decisions(np.array(duals, dtype=float) * (run.start is not None)), impossible
    )
    flows = gradient_projection(problem, run, multipliers)
    decisions = side.settled(flows.class_flow, flows.trips, multipliers.decisions)
    answer = verdicts.priced_answer(priced, flows, decisions)
    assert answer.shadow is not None
    if conflict is None and answer.shadow.violation > run.gap and not run.limit_reached:
        impossible(flows, decisions.multipliers != 0)
    if conflict is not None and (by_path or side.only_limit(np.array(conflict, dtype=int))):
        return verdicts.infeasible(problem, priced.names(conflict))
    if not by_path and _circles_pay(answer):
        answer = replace(answer, stopped=CIRCLES, unproven=True)
    priced.load(decisions)
    return keep(work, answer, priced, decisions)


def keep(
    work: Workspace,
    answer: Answer,
    priced: PricedEdits | None = None,
    decisions: Decisions | None = None,
) -> Answer:
    """Put an algorithm's answer into the model."""
    flows, model = answer.flows, work.model
    assert flows is not None
    model.dual.clear()
    if not (np.isfinite(flows.class_flow).all() and np.isfinite(flows.trips).all()):
        return answer
    work.flows = flows
    work.load_flows(flows)
    if is_frozen(work.problem):
        work.freeze(flows)
    gradient, unit = None, 1.0
    if priced and decisions:
        side = priced.side
        work.keep_duals(priced, priced.duals(decisions))
        tangent = side.tangent(side.point(flows.class_flow, flows.trips, decisions.own))
        gradient, unit = decisions.multipliers @ tangent.jacobian, side.unit
    duals = partial(load_balance_duals, work, flows, answer.shadow, gradient, unit)
    duals()
    if isinstance(work, PathWorkspace) and not work.has_paths:
        work.pending = duals
        if work.is_complete:
            model.make("class_balance")
    return answer


def solve_for_paths(work: PathWorkspace) -> None:
    """For a model whose paths are needed before it has been solved."""
    run = Run("first paths", DEFAULT_GAP, progress=True)
    with run.watching():
        with suppress(SolverError):  # the user may be halfway through an edit
            work.read_parameters()
            edits = work.edits()
            if edits.description and isinstance(priced := work.priced_edits(edits), PricedEdits):
                solve_by_engine(work, priced, run)
        if work.flows is None:
            solve_by_engine(work, None, run.inner("first paths", DEFAULT_GAP))


def _circles_pay(answer: Answer) -> bool:
    assert answer.flows is not None
    assert answer.shadow is not None
    problem, graph = answer.problem, answer.problem.network.graph
    try:
        for cost in layer_costs(
            problem, problem.link_cost(answer.flows.class_flow) + answer.shadow.link
        ):
            potentials(graph, graph.costs(cost))
    except NegativeCycleError:
        return True
    return False
