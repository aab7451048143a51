"""Decides whether a toll curve can bring about the system optimum, and finds the best one."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network import toll_curve
from pigou.models.network.keys import Keys
from pigou.results.network.design import Design, DesignResult
from pigou.results.network.result import Answer
from pigou.results.result import Record
from pigou.routing.compiled import watching_compilation
from pigou.routing.eligible import Eligible
from pigou.solvers.backends.complementarity import solve_with_penalties
from pigou.solvers.backends.values import amended, assign, restore, snapshot, values
from pigou.solvers.design.nearest_curve import flows_under, search_tolls
from pigou.solvers.design.references import (
    ROUGH_OPTIMUM,
    SEARCH_SHARE,
    References,
    call_back_end,
    equilibrium,
)
from pigou.solvers.edits.baseline import Attachment
from pigou.solvers.network.start import warm_start
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

# Once no curve is proven to exist, the search for the nearest gets this long by default.
NEAREST_SECONDS = 20.0


@dataclass(frozen=True)
class _Verdict:
    exists: bool | None
    stopped: str | None = None  # why the answer falls short
    bound: float = 0.0
    feasible: bool = True


class CurveWorkspace(Attachment):
    def __init__(self, problem: NetworkProblem, formulation: str, run: Run) -> None:
        self.formulation, self.references = formulation, References(problem, run)
        with watching_compilation(run.announce, run.discount):
            self.eligible = Eligible(problem, self.references.optimum)
        self.keys = Keys(problem)
        self.paths = toll_curve.path_keys(self.eligible, self.keys)
        super().__init__(toll_curve.build(self.eligible, self.keys, formulation), problem)
        self.load(self.eligible.least_tolls)

    def load(self, tolls: Floats) -> None:
        """Set the variables to a curve, with the flows that come nearest under it."""
        model, eligible = self.model, self.eligible
        (excess, trip_cost), flow = eligible.excess_costs(tolls), flows_under(eligible, tolls)[1]
        off = flow @ eligible.load - eligible.target
        unserved = eligible.trips - np.add.reduceat(flow, eligible.paths.first_path[:-1])
        for name, keys, numbers in (
            ("path_flow", self.paths, flow),
            ("excess_cost", self.paths, np.maximum(excess, 0)),
            ("unused", self.paths, excess > eligible.tie),
            ("trip_cost", self.keys.markets, trip_cost),
            ("unserved", self.keys.markets, np.maximum(unserved, 0)),
            ("above", model.links, np.maximum(off, 0)),
            ("below", model.links, np.maximum(-off, 0)),
            ("toll", model.levels, tolls),
        ):
            variables = model.component(name)
            if variables is not None and variables.ctype is pyo.Var:
                for key, number in zip(keys, numbers, strict=True):
                    if key in variables:
                        assign(variables[key], number)

    @property
    def reproduces(self) -> bool:
        return bool(pyo.value(self.model.shortfall) <= 1.01 * self.eligible.flow_tolerance)

    def flows(self) -> Flows:
        variables, eligible = dict(self.model.path_flow.items()), self.eligible
        flow = np.maximum(values(variables.get(key, 0) for key in self.paths), 0)
        flow += 1e-300
        total = np.add.reduceat(flow, eligible.paths.first_path[:-1])
        paths = eligible.paths._replace(share=flow / total[eligible.market])
        return Flows(paths.class_flow(self.problem, eligible.trips), eligible.trips, paths)


def formulations(problem: NetworkProblem) -> tuple[str, ...]:
    return (*["lp"] * bool(problem.demand.elastic.all()), "milp", "lpcc", "least_revenue")


def choose_solvers(problem: NetworkProblem, model: Any, wants_model: bool) -> list[tuple[str, str]]:
    if model is not None and model.pigou.formulation == "lpcc":
        return [("ipopt", "the model has complementarity conditions")]
    return [("highs", "it can prove whether a curve exists")]


def build(problem: NetworkProblem, formulation: str, run: Run) -> Any:
    return CurveWorkspace(problem, formulation, run).model


def solve(problem: NetworkProblem, model: Any, solver: Solver, run: Run, start: Any) -> Design:
    if model is None:
        run.start = warm_start(start, problem.undesigned)
        usual = formulations(problem)[0]
        model = build(problem, "lpcc" if (usual, solver.name) == ("milp", "ipopt") else usual, run)
    work: CurveWorkspace = model.pigou
    edits, references = work.edits(), work.references
    if not references.exact:
        verdict = _Verdict(None, ROUGH_OPTIMUM)
    elif work.formulation == "lpcc":
        verdict = _local(work, solver.function, run)
    elif work.formulation == "lp" or edits.objective_changed:
        verdict = _as_it_stands(work, solver.function, run, edits.objective_changed)
    else:
        verdict = _decide(work, solver.function, run)

    assert problem.attribute_toll is not None
    curve = work.eligible.curve(values(model.toll.values()))
    charged = replace(
        problem, attribute_toll=replace(problem.attribute_toll, curve=curve), scenario=None
    )
    flows, stopped = None, verdict.stopped
    if verdict.feasible:
        flows = references.check(charged, run)
    if flows and verdict.exists and not references.reproduced_by(flows):
        flows = equilibrium(charged, run, run.gap, work.flows())[0]
        if references.reproduced_by(flows):
            run.notes.append(
                "warning: the optimum is an equilibrium under this curve, but drivers who start "
                "from the untolled flows do not reach it"
            )
        else:
            verdict, stopped = _Verdict(None), "the curve misses the optimum when it is charged"
    deviation = pyo.value(model.deviation) if verdict.feasible else np.nan
    figures = {
        "exists": verdict.exists,
        "deviation": deviation,
        "deviation_bound": min(verdict.bound, deviation),
        "local": work.formulation == "lpcc",
        "eligible_paths": len(work.paths),
    }
    objective = pyo.value(edits.objective) if verdict.feasible else None
    answer = Answer(charged, flows, objective=objective, stopped=stopped, unproven=bool(stopped))
    return references.result(answer, run, figures)


def certify(answer: Design, record: Record) -> DesignResult:
    return DesignResult(answer, record)


def _local(work: CurveWorkspace, back_end: BackEnd, run: Run) -> _Verdict:
    """Start from the untolled curve, then from the best that a quick search finds."""
    eligible, model = work.eligible, work.model
    run.notes.append("the LPCC's answer is local: it can find a curve, but not rule one out")
    mean_cost = float(eligible.cost.mean()) or 1.0
    penalties = 10.0 ** np.arange(-1, 6) / mean_cost
    tolerance = eligible.tie * eligible.trips.sum()
    best, least, outcome = None, inf, INFEASIBLE
    for warm in (False, True):
        if warm:
            work.load(search_tolls(eligible, run, NEAREST_SECONDS / 2))
        outcome = solve_with_penalties(
            model, back_end, run, penalties[3 * warm :], tolerance, warm=warm
        )
        objective = work.edits().objective
        if outcome == SOLVED and (value := int(objective.sense) * pyo.value(objective)) < least:
            best, least = snapshot(model), value
            if work.reproduces:
                return _Verdict(True)
    if best is None:
        return _no_curve() if outcome == INFEASIBLE else _Verdict(None, outcome)
    restore(best)
    return _Verdict(None, "a local optimum with a deviation does not prove that no curve exists")


def _no_curve() -> _Verdict:
    return _Verdict(False, "no curve satisfies the model's constraints", feasible=False)


def _as_it_stands(work: CurveWorkspace, back_end: BackEnd, run: Run, changed: bool) -> _Verdict:
    outcome, _ = call_back_end(work.model, back_end, run)
    if outcome == INFEASIBLE:
        return _no_curve()
    if outcome != SOLVED:
        return _Verdict(None, outcome)
    if work.reproduces:
        return _Verdict(True)
    return _Verdict(None) if changed else _Verdict(False, bound=inf)


def _decide(work: CurveWorkspace, back_end: BackEnd, run: Run) -> _Verdict:
    """Least revenue among exact curves, which have few paths to choose from; else the nearest."""
    model, eligible = work.model, work.eligible
    wasteful = [work.paths[at] for at in np.flatnonzero(~eligible.optimal)]
    closed = [(model.path_flow[key], 0.0) for key in wasteful if key in model.paths]
    closed += [(model.unused[key], 1.0) for key in wasteful if key in model.charged_paths]
    before = snapshot(model)
    with amended(model, model.revenue, [model.shortfall <= eligible.flow_tolerance], closed):
        for variable in model.above.values():
            assign(variable, 1 + 2 * eligible.flow_tolerance)  # to tell whether anything was loaded
        outcome, _ = call_back_end(model, back_end, run)
    if outcome != INFEASIBLE and work.reproduces:
        _polish(work, back_end, run)
        least = outcome == SOLVED
        return _Verdict(True, None if least else f"the revenue may not be the least ({outcome})")
    restore(before)
    if outcome != INFEASIBLE:
        return _Verdict(None, f"it is undecided whether a curve exists ({outcome})")
    if work.formulation == "least_revenue":
        return _no_curve()

    seconds = NEAREST_SECONDS if run.time_limit == inf else SEARCH_SHARE * run.seconds_left
    began = run.seconds
    work.load(search_tolls(eligible, run, seconds / 2))
    outcome, bound = call_back_end(model, back_end, run, max(seconds - (run.seconds - began), 0))
    if outcome == INFEASIBLE:
        return _no_curve()
    if outcome != SOLVED:
        run.notes.append(
            "no curve exists, but the search for the nearest was cut short: see 'deviation_bound'"
        )
    _polish(work, back_end, run)
    return _Verdict(False, bound=inf if outcome == SOLVED else max(bound, eligible.flow_tolerance))


def _polish(work: CurveWorkspace, back_end: BackEnd, run: Run) -> None:
    """Keep the used paths, and take the least tolls on them, with exact ties if those will do."""
    model, tie = work.model, work.model.tie.value
    dust = 1e-3 * work.eligible.flow_tolerance / len(work.paths)
    choices = [
        (each, float(model.path_flow[key].value <= dust)) for key, each in model.unused.items()
    ]
    # Flows come first. Then, with them held, the tolls fall as far as they can.
    try:
        for model.tie.value in (0.0, tie):
            saved = snapshot(model)
            with amended(model, model.shortfall, fixed=choices):
                solved = call_back_end(model, back_end, run)[0] == SOLVED
            if solved:
                flows = [(each, each.value) for each in model.path_flow.values()]
                with amended(
                    model, model.revenue + sum(model.toll.values()), fixed=choices + flows
                ):
                    call_back_end(model, back_end, run)
                return
            restore(saved)
    finally:
        model.tie.value = tie
