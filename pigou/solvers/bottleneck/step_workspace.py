"""What pigou keeps on the two models of step tolls, and how they are solved."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.certificate import certify_under
from pigou.results.outcome import Outcome
from pigou.solvers.backends.checks import TOLERANCE, checked
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.timetables import broken_limit
from pigou.solvers.edits import standing
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.run import Run, Solver


class StepWorkspace(Attachment):
    """What the two models share."""

    # What the model holds of our own choosing, if anything.
    chosen: str | None = None
    on_the_clock = False

    def __init__(self, model: Any, known: References) -> None:
        self.known = known
        super().__init__(model, known.optimal.problem)

    def read_parameters(self) -> BottleneckProblem:
        standing.refuse_changed_data(self)
        return self.known.optimal.problem

    def references(self, run: Run) -> References:
        """For the problem as the model's parameters have it."""
        return self.known

    def edits(self) -> Edits:
        edits = super().edits()
        return replace(edits, structural=edits.structural or standing.loosened(self, edits))

    def solve(self, solver: Solver, run: Run) -> tuple[Timetable, Outcome]:
        """There is no toll unless the model's values meet its constraints."""
        edits = self.edits()
        self.read_timetable()
        outcome = self._search(solver, run, edits)
        if edits.structural:
            run.note(
                f"with {edits.structural}, the model is solved as it stands; the timetable is not "
                "held to the optimal toll or to the limits of [pricing]"
            )
        if edits.description and self.chosen:
            run.note(self.chosen)
        # A proof rests on the optimal toll, so that must be right.
        if outcome.unproven and certify_under(self.known.optimal, self.known.untolled).gap <= 1e-8:
            outcome = standing.with_proof(
                outcome, self.model, edits, run, lambda: self._relaxed(edits)
            )
        if outcome.unproven and edits.description and self.chosen:
            outcome = replace(outcome, stopped=f"{outcome.stopped}; {self.chosen}")
        sound = outcome.feasible and (not outcome.unproven or self._is_feasible(edits, run))
        return self.read_timetable() if sound else NO_TOLL, outcome

    def _is_feasible(self, edits: Edits, run: Run) -> bool:
        if edits.structural:
            return standing.model_residuals(self.model, run, np.inf).violation <= TOLERANCE
        broken = broken_limit(self.known.optimal, self.read_timetable(), self.on_the_clock)
        return not (broken or standing.broken_edit(edits, (), run))

    def figures(self, own: Slots) -> list[tuple[Any, float]]:
        """Components of the model, with their values in the equilibrium under its timetable."""
        return [(self.baseline.components["revenue"], float(own.totals[1].sum()))]

    def read_timetable(self) -> Timetable:
        raise NotImplementedError

    def read_slots(self) -> Slots | None:
        """The equilibrium under the timetable, if the model holds it."""
        return None

    def load(self, own: Slots) -> None:
        """Give the model whatever it has of the equilibrium under its timetable."""

    def _search(self, solver: Solver, run: Run, edits: Edits) -> Outcome:
        if edits.structural:
            return standing.solve_as_it_stands(self.model, solver, run)
        return standing.outcome_of(checked(solver)(self.model, run), solver)

    def _relaxed(self, edits: Edits) -> AbstractContextManager[Any]:
        raise NotImplementedError
