"""Checks the upper level's choice by solving the equilibrium that follows from it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.flows import Flows
from pigou.models.network.demand import benefits
from pigou.results.network.result import Answer
from pigou.results.result import OPTIMALITY
from pigou.solvers.backends.complementarity import conditions, piece_residuals, sides
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.values import values
from pigou.solvers.design.back_end import note_bound, search_run
from pigou.solvers.design.conditions_workspace import ConditionsWorkspace, money_cost
from pigou.solvers.design.proofs import BigM, conflicts, no_design_exists
from pigou.solvers.design.references import checked_equilibrium
from pigou.solvers.design.upper_level import GAP, at_stake
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.verdicts import infeasible
from pigou.solvers.run import SOLVED, Run

# The equilibrium may differ from the model's by this share, in its objective and its tolls.
AS_GOOD = 1e-6


def proven_infeasible(
    work: ConditionsWorkspace, edits: Edits, run: Run, big_m: BigM | None = None
) -> Answer | None:
    """The answer, if no values at all have an equilibrium that satisfies the constraints."""
    big_m = big_m or []
    if not (edits.description and no_design_exists(work.model, big_m, search_run(run))):
        return None
    answer = infeasible(work.lower_problem(), conflicts(work.model, edits, big_m, run))
    return replace(answer, objective=np.nan)


def checked_answer(
    work: ConditionsWorkspace, edits: Edits, outcome: str, run: Run, start: Flows | None
) -> Answer:
    """Solve the equilibrium at the chosen values, and hold it to the edits and the objective."""
    if edits.structural:
        return _as_it_stands(work, edits, outcome, run)
    problem, objective, solved = work.lower_problem(), edits.objective, outcome == SOLVED

    def fault(flows: Flows) -> str | None:
        outturn, tolls = work.outturn(edits, problem, flows)
        cost = money_cost(problem, flows.class_flow)
        moved = np.sum(flows.class_flow * np.abs(tolls - problem.fixed_toll))
        if work.own_tolls and not moved <= AS_GOOD * np.sum(flows.class_flow * cost):
            return "has other flows than those that 'link_toll' was set for"
        loss = int(objective.sense) * (outturn.objective - pyo.value(objective))
        if not loss <= AS_GOOD * at_stake(objective.expr):
            return outturn.fault or "falls short of the model's objective"
        return outturn.fault

    flows, wrong = checked_equilibrium(
        problem, start, GAP, run, fault if solved else lambda _: None, work.read_flows
    )
    value = work.outturn(edits, problem, flows)[0].objective
    work.load_equilibrium(problem, flows)
    for toll, least in work.least_tolls(problem) if solved else ():
        if pyo.value(toll) <= least * (1 - 1e-6) < 0:
            note_bound(
                run, f"'{toll.name}' is at the end of its range", least, ", the empty link's cost"
            )
            break
    stopped = (wrong or _rough_benefit(work, edits, flows)) if solved else outcome
    return Answer(problem, flows, objective=value, stopped=stopped, unproven=bool(stopped))


def _rough_benefit(work: ConditionsWorkspace, edits: Edits, flows: Flows) -> str | None:
    """The model integrates a rewritten demand curve by quadrature, which a steep one defeats."""
    demand = work.problem.demand
    if demand.rewritten is None:
        return None
    stated = [edits.objective.expr, *(each.body for each in edits.constraints)]
    if not Functions(stated, [work.baseline.components["welfare"]]).pattern()[:, [0]].nnz:
        return None
    exact = demand.benefit(flows.trips)[demand.elastic]
    if np.abs(values(benefits(work.model).values()) - exact).sum() <= AS_GOOD * abs(exact).sum():
        return None
    return "'inverse_demand' is too steep near no trips for the integral in 'welfare'"


def _as_it_stands(work: ConditionsWorkspace, edits: Edits, outcome: str, run: Run) -> Answer:
    """The model no longer states the problem's equilibrium, so its own flows are the answer."""
    run.note(
        f"with {edits.structural}, the model was solved as it stands. The certificate shows a "
        "local optimum of that model, and not that the flows are an equilibrium"
    )
    model, problem, flows = work.model, work.lower_problem(), work.read_flows()
    # Where a replaced balance adds flow to a link, the tables show that as preload.
    if "link_balance" in work.baseline.changes(model):
        link_flow = values(model.link_flow.values()).reshape(problem.shape[1:])
        preload = problem.network.preload + link_flow - problem.link_flow(flows.class_flow)
        problem = replace(problem, network=replace(problem.network, preload=preload), scenario=None)
    found = piece_residuals(model, run.gap, max(run.seconds_left, 0.5))
    products = sum(abs(np.prod(values(sides(each)))) for each in conditions(model))
    borne = float(np.sum(flows.class_flow * money_cost(problem, flows.class_flow))) or 1.0
    residuals = {
        "violation": found.violation + products / borne,
        "stationarity": found.stationarity,
    }
    run.record(sum(residuals.values()))
    return Answer(
        problem,
        flows,
        objective=pyo.value(edits.objective, exception=False) or 0.0,
        stopped=None if outcome == SOLVED else outcome,
        unproven=outcome != SOLVED,
        certified=OPTIMALITY,
        residuals=residuals,
    )
