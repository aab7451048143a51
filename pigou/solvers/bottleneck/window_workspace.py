"""Solves the model of steps with windows at any times."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import Timetable
from pigou.data.bottleneck.steps import Step, regions
from pigou.models.bottleneck import steps
from pigou.results.outcome import Outcome
from pigou.solvers.backends.complementarity import WARM
from pigou.solvers.backends.values import assign, values
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.edits import standing
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import Run, Solver

# Further starts for an edited model.
RANDOM_STARTS = 5


class WindowWorkspace(StepWorkspace):
    """Steps with windows at any times."""

    chosen = (
        "the model fixes which step stands on which, and in whose slots each starts and ends, as "
        "in the best design without edits"
    )

    def __init__(self, known: References, start: list[Step]) -> None:
        self.steps = start
        super().__init__(steps.build(known.optimal, start), known)
        self._place(start)

    def complete(self) -> str:
        return self.chosen

    def read_timetable(self) -> Timetable:
        start, end, toll = (
            values(standing.needed(self, name).values()) for name in ("start", "end", "toll")
        )
        return Timetable.of_steps(np.column_stack([start, np.maximum(start, end), toll]))

    def _place(self, placed: list[Step]) -> None:
        own = self.baseline.components
        for number, step in enumerate(placed, start=1):
            for name in ("start", "end", "toll"):
                assign(own[name][number], getattr(step, name))
        for (number, end, *knot), hours in own["hours_past"].items():
            assign(hours, max(own[end][number].value - own["knot_time"][tuple(knot)].value, 0))

    def _search(self, solver: Solver, run: Run, edits: Edits) -> Outcome:
        """An edit can move the optimum far from the unedited one, so it gets more starts."""
        if not (self.steps or edits.added_variables):
            return Outcome()
        tuning: dict[str, Any] = {}
        if (by_ipopt := solver.name == "ipopt") and 0 < self._most_revenue < 1e3:
            tuning = {"obj_scaling_factor": 1e3 / self._most_revenue}  # its tolerances are absolute
        random, found = np.random.default_rng(0), []
        for count in range(1 + RANDOM_STARTS * bool(edits.description)):
            if count:
                if run.limit_reached:
                    break
                self._place(self._anywhere(random))
            warm = {**WARM, "mu_init": 1e-3} if by_ipopt and not count else {}
            inner = run.inner(run.solver, run.gap, options={**warm, **tuning, **run.options})
            outcome = super()._search(solver, inner, edits)
            value = int(edits.objective.sense) * (edits.objective(exception=False) or 0.0)
            found.append((outcome, value, self.save()))
        outcome, _, best = min(
            found, key=lambda each: (each[0].unproven, each[1] * (not each[0].unproven))
        )
        self.restore(best)
        if edits.description:
            run.note(f"the edited model's optimum is local: the best from {len(found)} starts")
        return outcome

    def _anywhere(self, random: np.random.Generator) -> list[Step]:
        optimal, lower = self.known.optimal, random.uniform(0.2, 1.2)

        def within(stretch: int) -> float:
            return optimal.start[stretch] + random.random() * (optimal.end - optimal.start)[stretch]

        return [
            each._replace(start=within(each.first), end=within(each.last), toll=each.toll * lower)
            for each in self.steps
        ]

    def _relaxed(self, edits: Edits) -> AbstractContextManager[Any]:
        """Where a step has only one stretch to lie in, the model's limits on it are no choice."""
        model, optimal = self.model, self.known.optimal
        if edits.structural:
            return standing.relaxed(model, standing.own_rows(self), (), list)
        region_of = {stretch: region for region in regions(optimal) for stretch in region}
        free = {
            n: own for n, step in enumerate(self.steps, 1) if len(own := region_of[step.first]) > 1
        }

        def facts() -> Iterator[Any]:
            yield 0, model.revenue, self._most_revenue
            for number in model.steps:
                yield model.start[number] <= model.end[number]
            for number, region in free.items():
                yield model.start[number] >= optimal.start[region[0]]
                yield model.end[number] <= optimal.end[region[-1]]
                yield model.toll[number] <= optimal.spare(region, optimal.summit[region]).max()

        by_step = standing.own_rows(self, "within_stretch", "under_valleys", "inscribed", "stacked")
        dropped = [row for row in by_step if _step_of(row) in free]
        return standing.relaxed(model, [*dropped, *model.nested.values()], [model.revenue], facts)


def _step_of(row: Any) -> int:
    index = row.index()
    return int(index[0] if isinstance(index, tuple) else index)
