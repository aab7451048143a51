"""Solves a network model: solve, certify, add the paths that the prices call for, and repeat."""

from dataclasses import replace

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.errors import SolverError
from pigou.data.network.flows import Flows, PathSet
from pigou.models.network.diagonalisation import is_frozen
from pigou.results.network.certificate import certify
from pigou.results.network.result import Answer
from pigou.routing.choice import RouteChoice
from pigou.solvers.backends.checks import call, unproven_infeasible
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.conflicts import model_conflicts
from pigou.solvers.edits.priced import PricedEdits
from pigou.solvers.network import verdicts
from pigou.solvers.network.fixed_point import FixedPoint
from pigou.solvers.network.path_workspace import PathWorkspace, RoutedWorkspace
from pigou.solvers.network.relaxation import Relaxation, edited_links
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.run import INFEASIBLE, SOLVED, Run, Solver

PATIENCE = 15
# A new path should save this share of the target gap.
WORTHWHILE = 0.1
# The penalty on stray flow starts at this many times the dearest trip, and grows by this factor.
PENALTY_FACTOR = 30
MOST_PENALTY_RISES = 6
# Stray flow below this share of all trips is rounding.
STRAY_TOLERANCE = 1e-11


def solve_model(
    work: Workspace, edits: Edits, priced: PricedEdits | None, solver: Solver, run: Run
) -> Answer:
    if priced is None:
        return _Rounds(work, None, None, solver, run).solve()
    with Relaxation(work, edits, edited_links(work, edits)) as relaxation:
        answer = _Rounds(work, relaxation, priced, solver, run).solve()
        if answer.flows is not None:
            work.keep_duals(priced, relaxation.duals())
    if answer.flows is None and not isinstance(work, PathWorkspace):
        return verdicts.infeasible(work.problem, model_conflicts(work.model, edits, run))
    return answer


def read_answer(
    work: Workspace, relaxation: Relaxation | None, priced: PricedEdits | None
) -> Answer:
    """The model's flows, with the edits' prices and the certificate."""
    problem, flows = work.problem, work.read_flows()
    routing = flows.paths
    if routing and not isinstance(work, RoutedWorkspace):
        on_paths = routing.class_flow(problem, flows.trips)
        if (
            np.abs(on_paths - flows.class_flow).max()
            > STRAY_TOLERANCE * problem.demand.potential.sum()
        ):
            # Some flow goes round in circles: either for free, or because an edit demands it.
            flows = (
                replace(flows, paths=None) if relaxation else Flows(on_paths, flows.trips, routing)
            )
    answer = Answer(problem, flows)
    if relaxation and priced:
        decisions = priced.side.settled(
            flows.class_flow, flows.trips, priced.decisions(relaxation.duals())
        )
        answer = verdicts.priced_answer(priced, flows, decisions)
    return replace(answer, certificate=certify(problem, flows, answer.shadow, routing))


def cheaper_paths(work: RoutedWorkspace, choice: RouteChoice) -> tuple[PathSet, Floats]:
    """The best paths in the network, and the share that each saves on the best in the model."""
    own, offered = work.all_paths(), choice.best_paths()[1]
    known = np.minimum.reduceat(choice.path_costs(own), own.first_path[:-1])[offered.market]
    saving = known - choice.path_costs(offered)
    return offered, ratio(saving, np.abs(known), saving)


def add_best_paths(work: PathWorkspace, choice: RouteChoice, gap: float) -> int:
    if work.is_complete:
        return 0
    offered, saving = cheaper_paths(work, choice)
    # Thousands of paths tie but for the back end's tolerance. They are a last resort.
    better = saving > WORTHWHILE * gap
    if not better.any():
        better = saving > 1e-14
    if work.problem.distributions:
        # Every efficient path is the best for somebody.
        better |= work.problem.distributions.markets[offered.market]
    return work.add_paths(offered, np.flatnonzero(better)) + work.add_logit_paths(
        choice, WORTHWHILE * gap
    )


class _Rounds:
    def __init__(
        self,
        work: Workspace,
        relaxation: Relaxation | None,
        priced: PricedEdits | None,
        solver: Solver,
        run: Run,
    ) -> None:
        self.work, self.relaxation, self.solver = work, relaxation, solver
        self.priced = priced
        self.run, self.aim, self.problem = run, run, work.problem
        self.fixed_point = FixedPoint(work) if is_frozen(work.problem) else None
        self.tolerance = STRAY_TOLERANCE * self.problem.demand.potential.sum()

    def solve(self) -> Answer:
        work, run, relaxation = self.work, self.run, self.relaxation
        penalty, rises = self._first_penalty(self.priced) if self.priced else 0.0, 0
        while True:
            if relaxation:
                relaxation.penalise(penalty)
            outcome, loaded = call(self.solver, work.model, self.aim)
            if outcome == SOLVED and relaxation and relaxation.rows and not len(work.model.dual):
                raise SolverError(
                    f"{run.solver} returned no duals, so the model's edits cannot be priced"
                )
            answer = read_answer(work, relaxation, self.priced)
            flows, certificate = answer.flows, answer.certificate
            assert flows is not None
            assert certificate is not None
            run.record(certificate.gap)
            if not loaded:
                return self._without_solution(answer, outcome)
            work.flows = flows
            if certificate.gap <= run.gap or run.limit_reached:
                if self.fixed_point:
                    work.freeze(flows)
                return answer

            choice = RouteChoice(
                self.problem, flows.class_flow, answer.shadow.link if answer.shadow else 0.0
            )
            added = isinstance(work, PathWorkspace) and add_best_paths(work, choice, run.gap)
            if self.fixed_point:
                self.fixed_point.update(flows)
            straying = relaxation is not None and relaxation.stray_flow > self.tolerance
            if added and not (straying and len(run.history) % PATIENCE == 0):
                continue
            if straying and rises < MOST_PENALTY_RISES:
                if not rises and (proven := self._infeasible(flows)):
                    return proven
                penalty, rises = penalty * PENALTY_FACTOR, rises + 1
            elif not self.fixed_point and outcome == SOLVED and self.aim is run:
                # Where paths tie at no flow, the back end's own tolerance says too little.
                self.aim = run.inner("sharper", run.gap / 100, options=run.options)
            elif not added and (not self.fixed_point or run.stalled(PATIENCE)):
                if outcome != SOLVED and answer.stopped and (proven := self._infeasible(flows)):
                    return proven
                return answer if outcome == SOLVED else replace(answer, stopped=outcome)

    def _without_solution(self, answer: Answer, outcome: str) -> Answer:
        if outcome == INFEASIBLE:
            assert answer.flows is not None
            if proven := self._infeasible(answer.flows):
                return proven
            outcome = unproven_infeasible(self.solver.name)
        return replace(answer, stopped=outcome if self.run.seconds_left else None, unproven=True)

    def _infeasible(self, flows: Flows) -> Answer | None:
        if self.relaxation is None or (priced := self.priced) is None:
            return None
        if not isinstance(self.work, PathWorkspace):
            proven = proves_infeasible(Program(self.work.model), self.run)
            return verdicts.infeasible(self.problem, ()) if proven else None
        from pigou.solvers.network.feasibility import find_conflict  # it brings in Numba

        assert flows.paths is not None
        decisions = priced.decisions(self.relaxation.duals())
        routed = replace(flows, class_flow=flows.paths.class_flow(self.problem, flows.trips))
        rows = find_conflict(
            priced.side, routed, decisions.own, decisions.multipliers != 0, self.run
        )
        return None if rows is None else verdicts.infeasible(self.problem, priced.names(rows))

    def _first_penalty(self, priced: PricedEdits) -> float:
        """Above what any trip adds to the objective."""
        problem, flows = self.problem, self.work.read_flows()
        side, dearest = priced.side, 0.0
        if side.keeps_potential and flows.paths:
            dearest = RouteChoice(problem, flows.class_flow).path_costs(flows.paths).max()
        start = priced.decisions(np.zeros(len(priced.items)))
        start = side.settled(
            flows.class_flow, flows.trips, start._replace(own=np.nan_to_num(start.own))
        )
        added = side.shadow(flows.class_flow, flows.trips, start).added / (flows.trips.sum() or 1)
        worth = min(dearest, 1e3 * self._free_flow_cost(flows)) * problem.class_weight.max() + added
        return float(PENALTY_FACTOR * abs(side.unit) * (worth or 1))

    def _free_flow_cost(self, flows: Flows) -> float:
        """First flows can be jammed far beyond any answer."""
        choice = RouteChoice(self.problem, 0 * flows.class_flow)
        return float(choice.path_costs(flows.paths).max() or np.inf) if flows.paths else np.inf
