"""What pigou keeps on the model of a bottleneck's equilibrium, and how that is solved."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.bottleneck.slots import Slots
from pigou.data.errors import EditError
from pigou.models.bottleneck import queue
from pigou.results.bottleneck.certificate import certify, usual_cost
from pigou.results.outcome import Outcome
from pigou.solvers.backends.checks import call
from pigou.solvers.backends.values import assign, values
from pigou.solvers.bottleneck.parameters import with_parameters
from pigou.solvers.bottleneck.references import references
from pigou.solvers.edits import standing
from pigou.solvers.edits.baseline import Attachment
from pigou.solvers.run import DEFAULT_GAP, SOLVED, Run, Solver

OTHER_ORDER = (
    "the edited parameters change the order in which the groups travel, which the model fixes; "
    "change the problem and build again"
)


class QueueWorkspace(Attachment):
    problem: BottleneckProblem

    def __init__(self, slots: Slots) -> None:
        self.slots = slots
        super().__init__(queue.build(slots), slots.problem)
        self.load(slots)

    def complete(self) -> str:
        if self.problem is not self.slots.problem and not self.edits().structural:
            run = Run("export", DEFAULT_GAP)
            if not self.fits(known := references(self.problem, run).under(run, self.slots.cap)):
                raise EditError(OTHER_ORDER)
            self.load(known)
        return (
            "the model holds the order in which the groups travel at the equilibrium that it was "
            "built from, and no other"
        )

    def read_parameters(self) -> BottleneckProblem:
        self.problem = with_parameters(self)
        return self.problem

    def fits(self, slots: Slots) -> bool:
        """Whether these slots are in the model's order."""
        return all(
            np.array_equal(getattr(slots, name), getattr(self.slots, name))
            for name in ("group", "joined")
        )

    def load(self, slots: Slots) -> None:
        for variable, value in self._figures(slots):
            assign(variable, value)

    def solve(self, solver: Solver, run: Run, known: Slots) -> tuple[Slots, Outcome]:
        """`known` is the equilibrium of the model's problem, by another method."""
        model, edits = self.model, self.edits()
        if edits.structural:
            self._read_slots()
            outcome = standing.solve_as_it_stands(model, solver, run)
            run.note(
                f"with {edits.structural}, the model is solved as it stands, for its order of "
                "groups; the slots are not shown to be an equilibrium"
            )
            slots = self._read_slots()
        else:
            said = call(solver, model, run)[0]
            slots = self._read_slots()
            run.record(gap := certify(slots).gap)
            outcome = standing.outcome_of(said, solver)
            if not gap <= run.gap and not self.fits(known):
                outcome = Outcome.short(OTHER_ORDER)
            elif said == SOLVED:
                outcome = Outcome.short(standing.broken_edit(edits, self._figures(slots), run))
        if outcome.unproven and edits.description and outcome.stopped != OTHER_ORDER:
            outcome = replace(
                outcome, stopped=f"{outcome.stopped}; the model fixes the order of the groups"
            )
        facts = [] if edits.structural else self._unique(known)
        return slots, standing.with_proof(
            outcome,
            model,
            edits,
            run,
            lambda: standing.relaxed(model, standing.own_rows(self), (), lambda: facts),
        )

    def _unique(self, known: Slots) -> Iterator[Any]:
        """Groups whose cost was higher in a second equilibrium would win more slots in it than
        they can use. So trip costs are unique, and with them a lone group's slots.
        """
        if certify(known).gap <= 1e-9:
            lone = len(known.cost) == 1 and known.cost[0] > 0 and self.fits(known)
            for variable, value in self._figures(known)[: None if lone else len(known.cost)]:
                is_cost = variable.parent_component() is self.model.trip_cost
                yield standing.near(variable, value, usual_cost(known) if is_cost else 0.1)

    def _figures(self, slots: Slots) -> list[tuple[Any, float]]:
        """The model's variables, with their values in these slots. Trip costs come first."""
        own, times = self.baseline.components, np.column_stack([slots.start, slots.end])
        figures = list(zip(own["trip_cost"].values(), slots.cost.tolist(), strict=True))
        if len(slots.group) == len(self.slots.group):
            stretch = slots.stretches[:, None]
            departure, arrival = slots.trips(stretch, times)
            per_hour = pyo.value(own["hour_price"]) if "hour_price" in own else 1
            price = slots.toll(stretch, times) + per_hour * (arrival - departure)
            for name, each in (("slot", times), ("price", price)):
                figures += zip(own[name].values(), each.ravel().tolist(), strict=True)
        return figures

    def _read_slots(self) -> Slots:
        start, end = values(standing.needed(self, "slot").values()).reshape(-1, 2).T
        cost = values(standing.needed(self, "trip_cost").values())
        return replace(self.slots, problem=self.problem, start=start, end=end, cost=cost)
