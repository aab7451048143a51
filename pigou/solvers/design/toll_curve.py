"""Decides whether a toll curve can bring about the system optimum, and finds the best one."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.optimality import optimality
from pigou.results.result import EQUILIBRIUM, OPTIMALITY, Record
from pigou.solvers.backends.complementarity import piece_residuals
from pigou.solvers.design.back_end import note_reach, search_run
from pigou.solvers.design.curve.least_deviation import deviation_bound
from pigou.solvers.design.curve.nearest import best_share
from pigou.solvers.design.curve.verdicts import Verdict, find_curve, no_inexact_curve
from pigou.solvers.design.curve.workspace import CurveWorkspace, charging
from pigou.solvers.design.proofs import conflicts
from pigou.solvers.design.references import MISSES, References, equilibrium
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import OutOfTimeError, Run, Solver

NO_TOLL = Curve(np.zeros(1), np.zeros(1))


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return (*["lp"] * bool(problem.demand.elastic.all()), "milp", "lpcc", "least_revenue")


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    formulation = None if model is None else model.pigou.formulation
    if formulation == "lpcc":
        return [("ipopt", "the model has complementarity conditions")]
    choices = [("highs", "it can prove whether a curve exists")]
    if formulation in (None, "lp"):
        choices.append(("ipopt", "it may find a curve, though it cannot search for all"))
    return choices


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return CurveWorkspace(References(problem, run), formulation, run).model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    run.start = warm_start(start, problem.undesigned)
    references = References(problem, run) if model is None else model.pigou.references
    try:
        if model is None:
            references.insist(len(problem.demand), run)
            usual = formulations(problem)[0]
            formulation = "lpcc" if (usual, solver.name) == ("milp", "ipopt") else usual
            model = CurveWorkspace(references, formulation, run).model
        else:
            model.pigou.follow(run)
            model.pigou.references.insist(model.pigou.rows / 2, run)
    except OutOfTimeError as error:
        return _untolled(references.of(problem, run), str(error), run)
    work: CurveWorkspace = model.pigou
    references = work.references
    edits = work.edits()
    verdict = find_curve(work, edits, solver, run)
    if verdict.feasible:
        return _charged(work, edits, verdict, run)
    if references.local:
        return _untolled(references, f"{verdict.stopped}, but its optimum is only local", run)
    if not (work.formulation == "least_revenue" or edits.structural or no_inexact_curve(work, run)):
        doubt = "at the optimum's costs, but one that misses the optimum might"
        return _untolled(references, f"{verdict.stopped} {doubt}", run)
    names = conflicts(model, edits, work.big_m(edits), run)
    answer = Answer(charging(problem, NO_TOLL), None, stopped=verdict.stopped, conflicts=names)
    return _result(references, answer, False, run, work)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _untolled(references: References, stopped: str, run: Run) -> Design:
    answer = Answer(charging(references.problem, NO_TOLL), references.untolled, stopped=stopped)
    return _result(references, answer, None, run)


def _charged(work: CurveWorkspace, edits: Edits, verdict: Verdict, run: Run) -> Design:
    """The result of charging the model's curve, or the share of it that comes nearest."""
    references, exists, tolls = work.references, verdict.exists, work.tolls
    if edits.structural and (np.diff(tolls, prepend=0) < -work.eligible.tie).any():
        return _falling(work, edits, verdict, run)
    nearest = not (exists or edits.objective_changed or edits.structural)

    def check(tolls: Floats) -> tuple[Flows, str | None]:
        def fault(flows: Flows) -> str | None:
            if exists and not edits.structural and not references.reproduced_by(flows):
                return MISSES
            return work.outturn(edits, tolls, flows).fault if edits.description else None

        return references.check(under(tolls), run, fault, None if nearest else work.flows)

    def under(tolls: Floats) -> NetworkProblem:
        return charging(work.problem, work.eligible.curve(tolls))

    def miss(share: float, flows: Flows | None = None) -> float:
        if flows is None and share:
            flows = equilibrium(under(share * tolls), inner, 1e-8, references.untolled)[0]
        flows = flows or references.untolled
        broken = edits.description and work.outturn(edits, share * tolls, flows).fault
        return np.inf if broken else _deviation(references, flows)

    inner = search_run(run)
    share = best_share(miss, inner) if nearest and tolls.any() else 1.0
    flows, wrong = check(share * tolls)
    if nearest and miss(0.0) < miss(share, flows):
        share, (flows, wrong) = 0.0, check(0 * tolls)
    if share != 1:
        work.load(share * tolls, run)
    if exists and not references.reproduced_by(flows):
        exists = None
    note_reach(work.model, work.big_m(edits), run)
    if edits.structural:
        run.note(f"with {edits.structural}, the certificate shows only the optimum of the model")
    answer = Answer(
        under(share * tolls),
        flows,
        objective=work.outturn(edits, share * tolls, flows).objective,
        stopped=verdict.stopped or wrong,
        certified=OPTIMALITY if edits.structural else EQUILIBRIUM,
    )
    return _result(references, answer, exists, run, work)


def _falling(work: CurveWorkspace, edits: Edits, verdict: Verdict, run: Run) -> Design:
    """No equilibrium can be solved under a curve that falls, so the model's own flows stand."""
    run.note(
        f"with {edits.structural} the toll falls as the amount rises, which cannot be charged: the "
        "flows are the model's own on its eligible paths, and are not shown to be an equilibrium"
    )
    found = piece_residuals(work.model, run.gap, max(run.seconds_left, 0.5))
    run.record(found.gap)
    answer = Answer(
        charging(work.problem, Curve(work.eligible.low, work.tolls)),
        work.flows(),
        objective=pyo.value(edits.objective),
        stopped=verdict.stopped,
        certified=OPTIMALITY,
        residuals={"violation": found.violation, "stationarity": found.stationarity},
    )
    return _result(work.references, answer, None, run, work)


def _deviation(references: References, flows: Flows) -> float:
    link_flow = references.problem.link_flow
    return float(
        np.abs(link_flow(flows.class_flow) - link_flow(references.optimum.class_flow)).sum()
    )


def _result(
    references: References,
    answer: Answer,
    exists: bool | None,
    run: Run,
    work: CurveWorkspace | None = None,
) -> Design:
    references = references.heeding(answer, run)
    deviation = _deviation(references, answer.flows) if answer.flows else np.nan
    least = 0.0 * deviation
    if exists is False and answer.flows:
        least = deviation_bound(references.problem, references.optimum, deviation, run)
    figures = {
        "exists": exists,
        "deviation": deviation,
        "deviation_bound": least,
        "local": work is not None and work.formulation == "lpcc",
        "eligible_paths": None if work is None else len(work.paths),
        **references.with_welfare_gap(answer, _own_gap(references, answer, exists, least, work)),
    }
    return references.result(answer, run, figures)


def _own_gap(
    references: References,
    answer: Answer,
    exists: bool | None,
    least_deviation: float,
    work: CurveWorkspace | None,
) -> dict[str, float]:
    """The model holds the optimum's costs, so what it proves holds only for exact curves."""
    objective, edits = (
        np.nan if answer.objective is None else answer.objective,
        work and work.edits(),
    )
    if not work or not edits or edits.objective_changed or edits.structural:
        return optimality(objective, np.nan, 0.0)
    if exists and not answer.stopped:
        return optimality(objective, objective, 0.0)
    if work.formulation == "least_revenue":
        return optimality(objective, 0.0, 0.0, maximise=False)
    untolled = _deviation(references, references.untolled)
    return optimality(objective, least_deviation, untolled, maximise=False)
