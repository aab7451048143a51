"""Solves the model of steps with windows, laying the steps anew wherever a search puts them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.problem import BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step, as_design, region_of
from pigou.data.errors import EditError
from pigou.models.bottleneck import steps
from pigou.results.bottleneck.certificate import certify
from pigou.results.outcome import Outcome
from pigou.solvers.backends.complementarity import WARM
from pigou.solvers.bottleneck.parameters import with_parameters
from pigou.solvers.bottleneck.references import References, references
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.bottleneck.windows.laying import Layer
from pigou.solvers.bottleneck.windows.relaxation import relaxed
from pigou.solvers.bottleneck.windows.starts import unedited_starts
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import OutOfTimeError, Run, Solver

# Further starts for a model that is solved as it stands.
RANDOM_STARTS = 5
# The steps are laid anew up to so often, each time this share of their range further on.
MOST_ROUNDS, NUDGE = 12, 1e-4
ALL_IN_EQUILIBRIUM = 1e-7


class _Attempt(NamedTuple):
    outcome: Outcome
    value: float  # of the objective, to be maximised
    solution: Any


class WindowWorkspace(StepWorkspace):
    """Steps with windows at any times."""

    problem: BottleneckProblem
    chosen = (
        "the model holds which step stands on which, and in whose slots each starts and ends, as "
        "a search found them"
    )

    def __init__(self, known: References, starts: list[list[Step]], run: Run) -> None:
        self.starts, self.region = starts, region_of(known.optimal, starts[0])
        super().__init__(steps.build(*known, starts[0], self.region.tolist()), known)
        self.on_the_clock = self.problem.pricing.on_the_clock
        self.layer = Layer(self, starts[0])
        self.layer.lay_order(not self.problem.inscribed, run)

    def complete(self) -> str:
        return self.chosen

    @property
    def needs_solve(self) -> bool:
        edits = self.edits()
        if edits.structural:
            return self.layer.is_needed_by(edits) and not self.layer.has_order
        return bool(edits.description) or self.problem is not self.known.optimal.problem

    def edits(self) -> Edits:
        edits = super().edits()
        item = self.layer.touched_by(edits)
        found = item and f"an edit that involves '{item}'"
        return replace(edits, structural=edits.structural or found)

    def read_parameters(self) -> BottleneckProblem:
        self.problem = with_parameters(self)
        return self.problem

    def references(self, run: Run) -> References:
        if self.problem is self.known.optimal.problem:
            return self.known
        if edit := self.edits().structural:
            raise EditError(
                f"with {edit}, the steps cannot be laid anew for another demand or capacity; "
                "change the problem with pigou.vary and build again"
            )
        known = references(self.problem, run.inner("equilibrium", run.gap))
        with suppress(OutOfTimeError):
            starts = unedited_starts(known, run)
            if not np.array_equal(region_of(known.optimal, starts[0]), self.region):
                raise EditError(
                    "the edited parameters change the number of steps, which the model fixes; "
                    "change the problem with pigou.vary and build again"
                )
            self.known, self.starts = known, starts
            steps.set_references(self.model, *known)
            self.baseline.accept(["trip_cost_no_toll", "trip_cost_optimal", "queue_cost_no_toll"])
        return known

    def save(self) -> Any:
        return self.layer.laid, super().save()

    def restore(self, saved: Any) -> None:
        self.layer.put_back(saved[0])
        super().restore(saved[1])

    def read_timetable(self) -> Timetable:
        return Timetable.of_steps(self.layer.design())

    def read_slots(self) -> Slots | None:
        return self.layer.slots()

    def figures(self, own: Slots) -> list[tuple[Any, float]]:
        parts = self.baseline.components
        return [
            *super().figures(own),
            (parts["schedule_cost"], float(own.totals[0].sum())),
            *zip(parts["trip_cost"].values(), own.cost.tolist(), strict=True),
        ]

    def load(self, own: Slots) -> None:
        if not self.layer.has_order:
            self.layer.load_costs(own)

    def _search(self, solver: Solver, run: Run, edits: Edits) -> Outcome:
        if not (len(self.region) or edits.added_variables):
            return Outcome()
        ordered = self.layer.is_needed_by(edits)
        if edits.structural:
            attempts = list(self._from_anywhere(solver, run, edits, ordered))
        elif edits.description or not self.problem.inscribed:
            attempts = self._from_search(solver, run, edits, ordered)
        else:
            self.layer.lay(self.starts[0], ordered, run)
            attempts = [self._attempt(solver, run, edits)]
        best = max(attempts, key=lambda each: -np.inf if each.outcome.unproven else each.value)
        self.restore(best.solution)
        if not (edits.description or self.problem.inscribed or best.outcome.unproven):
            self._firm_up(run)
        return best.outcome

    def _attempt(self, solver: Solver, run: Run, edits: Edits, warm: bool = True) -> _Attempt:
        tuning: dict[str, Any] = {}
        if solver.name == "ipopt":
            tuning = {**WARM, "mu_init": 1e-3, "max_iter": 400} if warm else {}
            if self.known.stake < 1e3:  # its tolerances are absolute
                tuning["obj_scaling_factor"] = 1e3 / self.known.stake
        inner = run.inner(run.solver, run.gap, options={**tuning, **run.options})
        outcome = super()._search(solver, inner, edits)
        if not (outcome.unproven or edits.structural) and (slots := self.read_slots()):
            sound = certify(slots).gap <= max(run.gap, ALL_IN_EQUILIBRIUM)
            outcome = outcome.failing(None if sound else "the order of the groups did not settle")
        value = -int(edits.objective.sense) * (edits.objective(exception=False) or 0.0)
        return _Attempt(outcome, value, self.save())

    def _from_anywhere(
        self, solver: Solver, run: Run, edits: Edits, ordered: bool
    ) -> Iterator[_Attempt]:
        """An edit can move the optimum far from the unedited one, so it gets more starts."""
        if ordered and not self.layer.has_order:
            self.layer.lay_order(ordered, run)
        yield self._attempt(solver, run, edits)
        random, optimal, count = np.random.default_rng(0), self.known.optimal, 1
        while count <= RANDOM_STARTS and not (ordered or run.limit_reached):
            laid = self.layer.laid.steps
            ends = np.reshape([(each.first, each.last) for each in laid], (-1, 2))
            times = random.uniform(optimal.start[ends], optimal.end[ends])
            tolls = random.uniform(0.2, 1.2) * as_design(laid)[:, 2]
            self.layer.load_design(np.column_stack([times, tolls]))
            yield self._attempt(solver, run, edits, warm=False)
            count += 1
        run.note(f"the edited model's optimum is local: the best from {count} start(s)")

    def _from_search(self, solver: Solver, run: Run, edits: Edits, ordered: bool) -> list[_Attempt]:
        """Polish the most promising designs."""
        attempts: list[_Attempt] = []
        for start, promising in self._candidates(run, edits, ordered):
            done = not all(each.outcome.unproven for each in attempts)
            if attempts and (run.limit_reached or (done and not promising)):
                break
            attempts += self._polish(start, solver, run, edits, ordered)
        return attempts

    def _candidates(
        self, run: Run, edits: Edits, ordered: bool
    ) -> Iterator[tuple[list[Step], bool]]:
        if not (edits.description and len(self.region)):
            yield from ((each, True) for each in self.starts)
            return
        from pigou.solvers.bottleneck.search.edited import EditedSearch

        search = EditedSearch(self.known, self.region, edits, ordered and self.layer.reorders)
        # Polishing needs time too.
        inner = run.inner("search", run.gap, time_limit=0.7 * run.seconds_left)
        found = search.run(as_design(self.starts[0]), inner)
        if not inner.seconds_left:
            run.note("the search for steps was cut short by the time limit")
        for each, promising in found:
            search.load_others(each)
            yield search.space.steps(each.design), promising
        yield self.starts[0], False

    def _polish(
        self, start: list[Step], solver: Solver, run: Run, edits: Edits, ordered: bool
    ) -> Iterator[_Attempt]:
        """Solve, and while that gains, lay the steps anew a little further along the same way."""
        space, seen, best = Space(self.known, self.region), [], -np.inf
        for _ in range(MOST_ROUNDS):
            self.layer.lay(start, ordered, run)
            if self.layer.laid.shape in seen:
                return
            seen.append(self.layer.laid.shape)
            yield (attempt := self._attempt(solver, run, edits))
            if not attempt.outcome.unproven:
                if attempt.value <= best + 1e-7 * abs(attempt.value):
                    return
                best = attempt.value
            elif len(seen) > 1 and best == -np.inf:
                return
            if run.limit_reached or not len(self.region):
                return
            start = space.steps(_further(space, as_design(start), self.layer.design()))

    def _firm_up(self, run: Run) -> None:
        from pigou.solvers.bottleneck.search.objectives import firmed

        design = self.layer.design()
        if (firm := firmed(self.known, design, run)) is not design:
            self.layer.lay(Space(self.known, self.region).steps(firm), True, run)

    def _relaxed(self, edits: Edits) -> AbstractContextManager[Any]:
        return relaxed(self.layer, self.region, bool(edits.structural))


def _further(space: Space, before: Floats, after: Floats) -> Floats:
    hours = space.problem.demand.sum() / space.problem.capacity
    moved = np.max(np.abs(after - before) / [hours, hours, space.highest_toll])
    return space.allowed((after + NUDGE / max(moved, 1e-12) * (after - before))[None])[0][0]
