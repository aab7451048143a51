"""Solves a network model: solve, certify, add the paths that the prices call for, and repeat."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.errors import EditError, SolverError
from pigou.data.network.flows import Flows, ShadowPrices
from pigou.results.network.certificate import certify
from pigou.results.network.result import Answer
from pigou.routing.choice import RouteChoice
from pigou.routing.markets import cheapest_paths
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.network.fixed_point import FixedPoint
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.network.relaxation import Relaxation
from pigou.solvers.network.shadow import shadow_prices
from pigou.solvers.network.start import COLD_START_MARKETS
from pigou.solvers.network.workspace import Workspace
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run

PATIENCE = 15
# A new path should save this share of the target gap.
WORTHWHILE = 0.1
# The penalty on stray flow starts at this many times the dearest trip, and grows by this factor.
PENALTY_FACTOR = 30
MOST_PENALTY_RISES = 6
# Stray flow below this share of all trips is rounding.
STRAY_TOLERANCE = 1e-11
NO_FLOWS = "no flows satisfy the model's constraints"


def solve_model(work: Workspace, edits: Edits, back_end: BackEnd, run: Run) -> Answer:
    growing = isinstance(work, PathWorkspace)
    if growing and edits.integers:
        raise EditError(
            f"'{edits.integers[0].name}' is an integer variable, and paths cannot be priced under "
            "integer choices; use pigou.build(problem, formulation='link')"
        )
    if work.model.component("dual") is None:
        work.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if not edits.description:
        return _Rounds(work, edits, None, back_end, run).solve()
    with Relaxation(work, edits, elastic=growing) as relaxation:
        answer = _Rounds(work, edits, relaxation, back_end, run).solve()
    if edits.objective_changed and answer.flows:
        return replace(answer, objective=pyo.value(edits.objective, exception=False))
    return answer


class _Rounds:
    def __init__(
        self,
        work: Workspace,
        edits: Edits,
        relaxation: Relaxation | None,
        back_end: BackEnd,
        run: Run,
    ) -> None:
        self.work, self.edits, self.relaxation = work, edits, relaxation
        self.back_end, self.run, self.problem = back_end, run, work.problem
        self.fixed_point = FixedPoint(work) if work.problem.program == "none" else None
        self.aim = run
        self.tolerance = STRAY_TOLERANCE * self.problem.demand.potential.sum()

    def solve(self) -> Answer:
        problem, run, relaxation = self.problem, self.run, self.relaxation
        penalty, rises = self._first_penalty() if relaxation else 0.0, 0
        if relaxation:
            self._estimate_prices(relaxation, penalty)
        while True:
            if relaxation:
                relaxation.penalise(penalty)
            outcome = self._call_back_end()
            if outcome == INFEASIBLE:
                return Answer(problem, None, stopped=NO_FLOWS)
            flows, shadow = self._read()
            certificate = certify(problem, flows, shadow)
            run.record(certificate.gap)
            answer = Answer(problem, flows, shadow, certificate)
            if outcome != SOLVED and self.edits.integers:
                # The certificate holds the integers as given, so it cannot vouch for them.
                return replace(answer, stopped=outcome, unproven=True)
            if certificate.gap <= run.gap or run.limit_reached:
                return answer

            added = self._add_best_paths(flows, shadow)
            if self.fixed_point:
                self.fixed_point.update(flows)
            if added:
                continue
            if relaxation and relaxation.stray_flow > self.tolerance and rises < MOST_PENALTY_RISES:
                if not rises and self._proves_infeasible(relaxation):
                    return Answer(problem, None, stopped=NO_FLOWS)
                penalty, rises = penalty * PENALTY_FACTOR, rises + 1
            elif not self.fixed_point and outcome == SOLVED and self.aim is run:
                # Where paths tie at no flow, the back end's own tolerance says too little.
                self.aim = run.inner("sharper", run.gap / 100, options=run.options)
            elif not self.fixed_point or run.stalled(PATIENCE):
                return replace(answer, stopped=None if outcome == SOLVED else outcome)

    def _estimate_prices(self, relaxation: Relaxation, penalty: float) -> None:
        problem, work = self.problem, self.work
        plain = problem.is_additive and problem.program == "convex"
        large = len(problem.demand) > COLD_START_MARKETS
        if isinstance(work, PathWorkspace) and large and plain and not self.edits.objective_changed:
            from pigou.solvers.network.dual_ascent import ascend_dual

            if flows := ascend_dual(work, relaxation.rows, penalty, self.run):
                work.start_again(flows)

    def _call_back_end(self) -> str:
        dual = self.work.model.dual
        dual.clear()
        outcome = self.back_end(self.work.model, self.aim)
        if self.run.interrupted:
            raise KeyboardInterrupt
        if outcome == SOLVED and self.relaxation and self.relaxation.rows and not len(dual):
            raise SolverError(
                f"{self.run.solver} returned no duals, so the model's edits cannot be priced"
            )
        return outcome

    def _read(self) -> tuple[Flows, ShadowPrices | None]:
        flows = self.work.read_flows()
        shadow = None
        if self.relaxation:
            shadow = shadow_prices(self.work, self.edits, self.relaxation.rows)
        if not isinstance(self.work, PathWorkspace) and flows.paths:
            on_paths = flows.paths.class_flow(self.problem, flows.trips)
            if np.abs(on_paths - flows.class_flow).max() > self.tolerance:
                # Some flow goes round in circles: either for free, or because an edit demands it.
                whole = Flows(on_paths, flows.trips, flows.paths)
                flows = replace(flows, paths=None) if shadow else whole
        return flows, shadow

    def _first_penalty(self) -> float:
        flows = self.work.read_flows()
        assert flows.paths is not None
        cost = RouteChoice(self.problem, flows.class_flow).path_costs(flows.paths)
        return float(PENALTY_FACTOR * (cost.max() or 1) * self.problem.class_weight.max())

    def _add_best_paths(self, flows: Flows, shadow: ShadowPrices | None) -> int:
        if not isinstance(self.work, PathWorkspace):
            return 0
        choice = RouteChoice(self.problem, flows.class_flow, shadow.link if shadow else 0.0)
        own = self.work.all_paths()
        offered = choice.best_paths()[1]
        known = np.minimum.reduceat(choice.path_costs(own), own.first_path[:-1])[offered.market]
        saving = known - choice.path_costs(offered)
        # Thousands of paths tie but for the back end's tolerance. They are a last resort.
        better = saving > WORTHWHILE * self.run.gap * np.abs(known)
        if not better.any():
            better = saving > 1e-14 * np.abs(known)
        if self.problem.distributions:
            # Every efficient path is the best for somebody.
            better |= self.problem.distributions.markets[offered.market]
        return self.work.add_paths(offered, np.flatnonzero(better))

    def _add_cheaper_paths(self, cost: Floats) -> tuple[int, Floats, Floats]:
        """How many paths were added, and each market's least cost in the model and the network."""
        assert isinstance(self.work, PathWorkspace)
        own = self.work.all_paths()
        known = np.minimum.reduceat(own.totals(self.problem, cost), own.first_path[:-1])
        least, offered = cheapest_paths(self.problem, cost)
        better = offered.totals(self.problem, cost) < known - 1e-8
        return self.work.add_paths(offered, np.flatnonzero(better)), known, least

    def _proves_infeasible(self, relaxation: Relaxation) -> bool:
        """Grow paths to cut stray flow alone, until it is gone or no path could remove it."""
        problem, demand = self.problem, self.problem.demand
        relaxation.penalise(None)
        free_flow = problem.link_cost(np.zeros(problem.shape))
        # Most prices are zero here; among equal paths prefer the quick ones.
        tie_break = 1e-13 * free_flow / (free_flow.max() or 1)
        while not self.run.limit_reached:
            if self._call_back_end() != SOLVED or relaxation.stray_flow <= self.tolerance:
                break
            stray, flows = relaxation.stray_flow, self.work.read_flows()
            shadow = shadow_prices(self.work, self.edits, relaxation.rows, with_objective=False)
            added, known, least = self._add_cheaper_paths(shadow.link + tie_break)
            removable = problem.class_weight[demand.vehicle_class] * flows.trips @ (known - least)
            more_trips_help = (demand.elastic & (least + shadow.trip < -1e-8)).any()
            if removable < stray / 2 and not more_trips_help:
                return True
            if not added:
                break
        return False
