"""Solves the convex model of a corridor, and prices its edits."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.corridor.problem import SIDES, Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.models.components import BuiltIn
from pigou.models.corridor import convex
from pigou.results.corridor.result import Answer
from pigou.solvers.backends.checks import call
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.values import assign
from pigou.solvers.corridor.workspace import NOT_COVERED, CorridorWorkspace, edited_objective
from pigou.solvers.edits import standing
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.prices import Restated, edit_prices
from pigou.solvers.run import Run, Solver


class ConvexWorkspace(CorridorWorkspace):
    def __init__(self, problem: CorridorProblem) -> None:
        super().__init__(convex.build(problem), problem)
        self._follow_commuters()

    def load(self, profiles: list[Profile], run: Run) -> None:
        super().load(profiles, run)
        self._follow_commuters()

    def edits(self) -> Edits:
        edits = super().edits()
        return replace(
            edits, structural=edits.structural or self._unpriced(edits) or standing.integer(edits)
        )

    def solve(self, solver: Solver, run: Run) -> Answer:
        edits = self.edits()
        standing.needed(self, "commuters")
        inner = run.inner(solver.name, run.gap, options={**self._tuning(solver), **run.options})
        if edits.structural:
            answer = self._as_it_stands(solver, inner, edits)
            run.note(f"with {edits.structural}, the model is solved as it stands; {NOT_COVERED}")
        else:
            answer = self._priced(solver, inner, edits)
        if not answer.gap <= run.gap:
            answer = replace(answer, outcome=replace(answer.outcome, unproven=True))
        run.record(answer.gap)
        outcome = standing.with_proof(answer.outcome, self.model, edits, run)
        if not outcome.feasible:
            return Answer(self.problem, None, outcome)
        if answer.shadow is not None:
            _note_unequal_prices(answer, answer.shadow, run)
        return replace(answer, objective=edited_objective(edits))

    def _as_it_stands(self, solver: Solver, run: Run, edits: Edits) -> Answer:
        if super().edits().structural or self._unpriced(edits):
            outcome = standing.solve_as_it_stands(self.model, solver, run)
            return Answer(self.problem, self._read_arrivals(), outcome)
        # Only integers stand in the way, and once they are chosen the edits have prices.
        with Restated(self, edits) as restated:
            outcome = standing.solve_as_it_stands(self.model, solver, run)
            priced = len(self.model.dual) and not outcome.unproven
            shadow = (
                self._shadow(edit_prices(self, edits, restated.rows).slopes) if priced else None
            )
        return Answer(self.problem, self._read_arrivals(), outcome, shadow)

    def _shadow(self, slopes: Any) -> Floats:
        problem, commuters = self.problem, self.model.commuters
        keys = product(problem.roads, SIDES, problem.groups)
        hours = [slopes.get(commuters[group, road, side], 0.0) for road, side, group in keys]
        return problem.weight[:, None] * np.reshape(hours, (len(problem.roads), 2, -1))

    def _priced(self, solver: Solver, run: Run, edits: Edits) -> Answer:
        model, problem = self.model, self.problem
        with Restated(self, edits) as restated:
            said, loaded = call(solver, model, run)
            prices = (
                edit_prices(self, edits, restated.rows) if loaded and edits.description else None
            )
        outcome = standing.outcome_of(said, solver)
        # Values that the certificate accepts are right, whatever stopped the back end.
        answer = Answer(problem, self._read_arrivals(), replace(outcome, unproven=not loaded))
        if prices is None:
            return answer
        scale = float(problem.demand @ (answer.certificate.trip_cost / problem.weight[0]))
        outcome = replace(answer.outcome, edit_gap=prices.slackness / scale + prices.violation)
        broken = standing.broken_edit(edits, self.totals(answer.profiles), run)
        return replace(answer, shadow=self._shadow(prices.slopes), outcome=outcome.failing(broken))

    def _unpriced(self, edits: Edits) -> str | None:
        """In words, an edit that is no price on commuters."""
        if not edits.description:
            return None
        model, rows = (
            BuiltIn(self.model),
            [*(each.body for each in edits.constraints), *edits.restricted],
        )
        if edits.objective_changed:
            rows.append(int(edits.objective.sense) * edits.objective.expr - model.congestion)
        # The potential's own term is not looked into, and cancels unless an edit has changed it.
        functions = Functions(rows, [model.congestion, *model.pressure.values()])
        used = functions.pattern()[:, : 1 + len(model.pressure)].tocoo().col
        if len(used):
            return f"an edit that involves '{functions.variables[used[0]].name}'"
        return standing.loosened(self, edits)

    def _tuning(self, solver: Solver) -> dict[str, Any]:
        """Ipopt's tolerances are absolute, and the smallest group must be right too."""
        least = float(
            np.min(
                self.problem.demand * self.problem.base_cost.min(axis=0) / self.problem.weight[0]
            )
        )
        return {"obj_scaling_factor": 1 / least} if solver.name == "ipopt" and least < 1 else {}

    def _follow_commuters(self) -> None:
        model = BuiltIn(self.model)
        for road, (at, side) in product(model.roads, enumerate(SIDES)):
            pressure = 0.0
            for group in (
                self.problem.groups[each] for each in convex.arrival_order(self.problem, at)
            ):
                pressure += model.ratio[group, side].value * pyo.value(
                    model.commuters[group, road, side]
                )
                assign(model.pressure[group, road, side], pressure)

    def _read_arrivals(self) -> Arrivals:
        problem, commuters = self.problem, standing.needed(self, "commuters")
        orders = [convex.arrival_order(problem, side) for side in range(2)]
        routes = np.ndindex(len(problem.roads), 2)
        places = [(road, side, group) for road, side in routes for group in orders[side]]
        variables = (commuters[problem.groups[g], problem.roads[r], SIDES[s]] for r, s, g in places)
        return self.arrivals(places, variables)


def _note_unequal_prices(answer: Answer, shadow: Floats, run: Run) -> None:
    """An edit that counts every commuter alike has one price in hours, and so many in money."""
    problem, cost = answer.problem, answer.certificate.trip_cost
    spread, hours = np.ptp(shadow, axis=2), shadow / problem.weight[:, None]
    alike = np.ptp(hours, axis=2) <= 1e-6 * np.abs(hours).max(axis=2)
    spread = np.where(alike, spread, 0)
    if not spread.max() > 1e-6 * np.abs(cost).mean():
        return
    road, side = np.unravel_index(spread.argmax(), spread.shape)
    prices = shadow[road, side]
    run.note(
        f"the edits price each group differently, from {prices.min():.4g} to {prices.max():.4g} "
        f"on road '{problem.roads[road]}': their price is in hours, like a wait at a ramp meter, "
        "so no single toll gives these flows. For one charge for all, build with "
        "formulation='stretches' and unfix 'road_charge'"
    )
