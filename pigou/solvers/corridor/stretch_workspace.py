"""Solves the model of a corridor by stretch, laying its order of arrival anew as needed."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.corridor.problem import SIDES, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.data.errors import EditError
from pigou.models.corridor import stretches
from pigou.results.corridor.result import Answer, system_costs
from pigou.results.outcome import Outcome
from pigou.solvers.backends.checks import TOLERANCE, unproven_infeasible
from pigou.solvers.backends.complementarity import solve_with_penalties
from pigou.solvers.backends.deadline import in_time
from pigou.solvers.backends.values import amended, assign, values
from pigou.solvers.corridor import order
from pigou.solvers.corridor.retrieval import CorridorAuction, as_arrivals
from pigou.solvers.corridor.trip_costs import NOT_OPTIMAL, better_tolls, profiles_of
from pigou.solvers.corridor.workspace import NOT_COVERED, CorridorWorkspace, edited_objective
from pigou.solvers.edits import blocks, standing
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import SOLVED, OutOfTimeError, Run, Solver

# The order of arrival for a model's first round comes from a solve to this gap.
ROUGH_GAP, FINE_GAP = 1e-3, 1e-10
MOST_ROUNDS = 12
FIXED_ORDER = "the model holds one order of arrival at a time"
LEVERS = "toll_value_of_time", "road_charge"


class StretchWorkspace(CorridorWorkspace):
    def __init__(self, problem: CorridorProblem) -> None:
        """The model has no stretches until it is arranged."""
        super().__init__(stretches.build(problem), problem)

    def edits(self) -> Edits:
        edits, own = super().edits(), self.baseline.components
        written = [each.body for each in edits.constraints] + [edits.objective.expr]
        item = blocks.changed_item(own["order"], self._laid)
        item = item or blocks.used_item(
            [own["order"]], written, [own["revenue"], own["emission_cost"]]
        )
        found = f"an edit that involves '{item}'" if item else None
        return replace(edits, structural=edits.structural or found or standing.integer(edits))

    @property
    def needs_solve(self) -> bool:
        return True

    def complete(self) -> str:
        return "the model was solved first, and holds only the order of arrival that was found"

    def load(self, profiles: list[Profile], run: Run) -> None:
        """Lay the stretches of these profiles. If time runs out, the model stays as it was."""
        model, tolls = self.model, profiles[0].problem.toll_value_of_time
        assert tolls is not None
        block, costs = in_time(lambda: order.lay_order(model, profiles), run)
        model.del_component(model.order)
        model.order = block
        for name in ("revenue", "emission_cost"):
            model.component(name).expr = sum(block.component(name).values())
        self.baseline.adopt([block, model.revenue, model.emission_cost])
        self._laid = blocks.state_of(block)
        model.dual.clear()
        for variables, numbers in (
            (model.trip_cost, costs),
            (model.toll_value_of_time, tolls.tolist()),
        ):
            for variable, number in zip(variables.values(), numbers, strict=True):
                assign(variable, number)
        super().load(profiles, run)

    def solve(self, solver: Solver, run: Run) -> Answer:
        edits = self.edits()
        if edits.structural:
            self._answer(Outcome())
            outcome = standing.solve_as_it_stands(self.model, solver, run, self._scale)
            answer = self._answer(outcome)
            run.note(
                f"with {edits.structural}, the model is solved as it stands, for its order of "
                f"arrival; {NOT_COVERED}"
            )
        else:
            answer = self._by_rounds(solver, run, edits)
        outcome = standing.with_proof(
            answer.outcome, self.model, edits, run, lambda: self._relaxed(edits, run)
        )
        if not outcome.feasible:
            # What was proven rests on the tolls that the user fixed, too.
            held = [
                each.name for each in edits.restricted if self._is_lever(each) and not self.designs
            ]
            names = list(dict.fromkeys([*(outcome.conflicts or ()), *held]))
            return Answer(answer.problem, None, replace(outcome, conflicts=names))
        if edits.description and outcome.unproven and run.seconds_left:
            outcome = replace(outcome, stopped=f"{outcome.stopped}; {FIXED_ORDER}")
        return replace(answer, outcome=outcome, objective=edited_objective(self.edits()))

    def _by_rounds(self, solver: Solver, run: Run, edits: Edits) -> Answer:
        """Solve on one order of arrival, and lay it anew until the certificate is met."""
        model, answer = self.model, Answer(self._charged(), None, Outcome.short(run.limit_reached))
        if fault := self._bad_tolls():
            raise EditError(fault)
        choosing = self.designs or bool(edits.added_variables)
        if self.designs:
            run.note("the design's optimum is local")
        with suppress(OutOfTimeError):
            if edits.description or self.problem.scenario is None:
                self.arrange(run)
            for _ in range(MOST_ROUNDS):
                # With nothing to choose, the equilibrium conditions are all there is to meet.
                with amended(model, None if choosing else 0.0):
                    said = solve_with_penalties(
                        model,
                        standing.loading(solver),
                        run,
                        standing.PENALTIES,
                        10 * run.gap * self._scale,
                        self._scale,
                    )
                answer = self._answer(standing.outcome_of(said, solver))
                run.record(answer.gap)
                if said == SOLVED and answer.gap <= run.gap:
                    fault = self._fault(answer, edits, run, choosing)
                    answer = replace(answer, outcome=Outcome.short(fault))
                    if not fault:
                        return answer
                hopeless = answer.outcome.stopped == unproven_infeasible(solver.name)
                if hopeless or not answer.arrivals or run.limit_reached or run.stalled(3):
                    break
                self.arrange(run, FINE_GAP)
        reason = run.limit_reached or "no order of arrival was found that is an equilibrium"
        return replace(answer, outcome=answer.outcome.failing(reason))

    def _fault(self, answer: Answer, edits: Edits, run: Run, choosing: bool) -> str | None:
        """What is wrong with an equilibrium as the model's solution, if anything."""
        if not edits.description:
            better = better_tolls(answer.profiles, run) if self.designs else None
            if not isinstance(better, np.ndarray):
                return better
            for variable, value in zip(self.model.toll_value_of_time.values(), better, strict=True):
                assign(variable, value)
            return NOT_OPTIMAL
        if broken := standing.broken_edit(edits, self._figures(answer), run):
            return broken
        enough = max(TOLERANCE, run.gap)
        if choosing and standing.model_residuals(self.model, run, enough).gap > enough:
            return "the model's solution is not optimal"
        return None

    def _figures(self, answer: Answer) -> list[tuple[Any, float]]:
        """The model's components, with their values in an answer."""
        model, costs = self.model, system_costs(answer.problem, answer.profiles)
        return [
            *((model.component(name), costs[name]) for name in ("revenue", "emission_cost")),
            *zip(model.trip_cost.values(), answer.certificate.trip_cost.tolist(), strict=True),
            *self.totals(answer.profiles),
        ]

    def _relaxed(self, edits: Edits, run: Run) -> AbstractContextManager[Any]:
        """The model without its order of arrival."""
        model, own = self.model, self.baseline.components
        known = not (edits.structural or self.designs)
        facts = list(self._unique(run)) if known else []
        free = [own["revenue"], own["emission_cost"]]
        return standing.relaxed(model, blocks.rows_of(own["order"]), free, lambda: facts)

    def _unique(self, run: Run) -> Iterator[Any]:
        """Groups whose cost was higher in a second equilibrium would outnumber themselves in it. So
        under given tolls the costs and flows are unique, and unless groups tie, so is who
        travels when.
        """
        model, problem = self.model, self._charged()
        try:
            found = Answer(problem, as_arrivals(profiles_of(problem, run, FINE_GAP)))
        except OutOfTimeError:
            return
        if found.gap > 10 * FINE_GAP:
            return
        demand, figures = problem.demand.sum(), self._figures(found)
        outlay = float(problem.demand @ np.abs(found.certificate.trip_cost))
        yield from (standing.near(*each, outlay) for each in figures[:2])
        yield from (
            standing.near(item, value, abs(value))
            for item, value in figures[2 : 2 + len(model.groups)]
        )
        for each in found.profiles:
            route = model.commuters[:, problem.roads[each.road], SIDES[each.side]]
            yield standing.near(sum(route), each.commuters.sum(), demand)
        if not CorridorAuction(problem, found.certificate.trip_cost).has_ties:
            yield from (standing.near(*each, demand) for each in self.totals(found.profiles))

    def arrange(self, run: Run, gap: float = ROUGH_GAP) -> None:
        """Lay the stretches of the equilibrium under the model's present tolls."""
        self.load(profiles_of(self._charged(), run, gap), run)

    def _answer(self, outcome: Outcome) -> Answer:
        problem, block = self._charged(), self.baseline.components["order"]
        if block.parent_block() is not self.model or block.component("commuters") is None:
            raise EditError("the result is read from 'order.commuters', so it must stay")
        if fault := self._bad_tolls():
            return Answer(problem, None, outcome.failing(fault))
        road, group = (
            {name: at for at, name in enumerate(each)} for each in (problem.roads, problem.groups)
        )
        places = [
            (road[key[0]], SIDES.index(key[1]), group[user]) for key, user in block.user.items()
        ]
        return Answer(problem, self.arrivals(places, block.commuters.values()), outcome)

    def _charged(self) -> CorridorProblem:
        """The problem under the tolls that the model holds now."""
        tolls, charges = (values(standing.needed(self, name).values()) for name in LEVERS)
        return replace(self.problem, toll_value_of_time=tolls, road_charge=charges)

    def _bad_tolls(self) -> str | None:
        return self.problem.fault_in_tolls(self._charged().toll_value_of_time)

    def _is_lever(self, variable: Any) -> bool:
        return variable.parent_component().local_name in LEVERS

    @property
    def designs(self) -> bool:
        return not all(
            each.fixed for name in LEVERS for each in self.baseline.components[name].values()
        )

    def keeps_our_bounds(self) -> list[bool]:
        """By road: whether the toll's value of time is free, and has the bound that we gave it."""
        built = self.baseline.bounds["toll_value_of_time"]
        tolls = self.baseline.components["toll_value_of_time"]
        return [not each.fixed and each.lb == built[road][0] for road, each in tolls.items()]

    @property
    def _scale(self) -> float:
        return float(self.problem.demand @ self.problem.base_cost.min(axis=0)) / 100
