"""Solves the model of steps that change only on the clock."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from pigou.data.bottleneck.periods import period_times, toll_levels
from pigou.data.bottleneck.problem import NO_TOLL, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.models.bottleneck import clock
from pigou.models.components import BuiltIn
from pigou.results.outcome import Outcome
from pigou.solvers.backends.checks import TOLERANCE
from pigou.solvers.backends.deadline import in_time
from pigou.solvers.backends.highs import solve_with_highs
from pigou.solvers.backends.values import values
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.edits import standing
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.run import OutOfTimeError, Run, Solver

HIGHS = Solver("highs", "model", solve_with_highs, "", built_in=True)


class ClockWorkspace(StepWorkspace):
    """Steps that change only on the clock."""

    on_the_clock = True

    def __init__(self, known: References) -> None:
        super().__init__(clock.build(known.optimal), known)
        if not toll_levels(values(self.model.ceiling.values()), self.problem.pricing.coin)[1]:
            self.chosen = "the model's tolls are chosen among the periods' ceilings, in 'amount'"

    def complete(self) -> str | None:
        return self.chosen if self.edits().description else None

    def figures(self, own: Slots) -> list[tuple[Any, float]]:
        times = period_times(self.known.optimal)
        tolls = own.timetable.at((times[:-1] + times[1:]) / 2).tolist()
        return [
            *super().figures(own),
            (self.model.step_count, own.timetable.step_count),
            *zip(self.model.toll.values(), tolls, strict=True),
        ]

    def read_timetable(self) -> Timetable:
        times, tolls = (
            period_times(self.known.optimal),
            values(standing.needed(self, "toll").values()),
        )
        amounts = np.append(0, values(self.baseline.components["amount"].values()))
        nearest = amounts[np.abs(tolls[:, None] - amounts).argmin(axis=1)]
        tolls = np.where(np.abs(tolls - nearest) <= 100 * TOLERANCE * amounts.max(), nearest, tolls)
        return Timetable.of_steps(np.column_stack([times[:-1], times[1:], tolls]))

    def _relaxed(self, edits: Edits) -> AbstractContextManager[Any]:
        model, own = self.model, BuiltIn(self.model)
        if not self.chosen:
            return nullcontext()
        if edits.structural:
            return standing.relaxed(model, standing.own_rows(self), (), list)

        def facts() -> Iterator[Any]:
            yield 0, model.step_count, own.most_steps.value
            yield from (model.toll[period] <= own.ceiling[period] for period in model.periods)

        return standing.relaxed(model, standing.own_rows(self), [model.step_count], facts)


def best_on_the_clock(known: References, run: Run) -> tuple[Timetable, Outcome]:
    """The steps of most revenue, by HiGHS."""
    try:
        return in_time(lambda: ClockWorkspace(known), run).solve(HIGHS, run)
    except OutOfTimeError:
        return NO_TOLL, Outcome.short(run.limit_reached)
