"""The two equilibria that every bottleneck result is measured against."""

from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

from pigou.data.bottleneck.peak import check_positive
from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.solvers.bottleneck.auction import equilibrium
from pigou.solvers.run import Run


class References(NamedTuple):
    untolled: Slots
    optimal: Slots  # under the optimal toll, without a cap

    @property
    def stake(self) -> float:
        """The cost of queueing without a toll, which is about the most that steps can gain."""
        return float(self.untolled.totals[2].sum()) or 1.0

    def figures(self, own: Slots) -> dict[str, float]:
        """Those that the objectives maximise."""
        return {
            "revenue": float(own.totals[1].sum()),
            "welfare_gain": own.welfare - self.untolled.welfare,
            "queue_cost_removed": float(self.untolled.totals[2].sum() - own.totals[2].sum()),
        }

    def with_pricing(self, **changes: Any) -> "References":
        problem = self.untolled.problem
        problem = replace(problem, pricing=replace(problem.pricing, **changes))
        return References(*(replace(each, problem=problem) for each in self))

    def under(
        self, run: Run, cap: float, timetable: Timetable = NO_TOLL, near: Slots | None = None
    ) -> Slots:
        """The equilibrium under a time-varying toll up to a cap, or under steps."""
        if cap == inf or not (cap or len(timetable.tolls)):
            return self.optimal if cap else self.untolled
        problem = self.untolled.problem
        if problem.convention == "paper":
            return replace(self.untolled, cap=cap, timetable=timetable)
        near = near or (self.optimal if cap else self.untolled)
        return equilibrium(problem, run, cap, timetable, near)


def references(problem: BottleneckProblem, run: Run) -> References:
    untolled = equilibrium(problem, run, cap=0.0)
    source = problem.scenario.source if problem.scenario else "the model"
    if not run.limit_reached:
        first = untolled.trips(untolled.stretches, untolled.start)[1]
        last = untolled.trips(untolled.stretches, untolled.end)[0]
        for group, start, end in zip(untolled.group, first.tolist(), last.tolist(), strict=True):
            check_positive(problem.groups[group], start, end, source)
    if problem.values_queues_alike:
        return References(untolled, replace(untolled, cap=inf))
    return References(untolled, equilibrium(problem, run, inf, near=untolled))
