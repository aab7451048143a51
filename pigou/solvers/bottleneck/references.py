"""The two equilibria that every bottleneck result is measured against."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from pigou.data.bottleneck.peak import check_positive
from pigou.data.bottleneck.problem import NO_TOLL, BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.solvers.bottleneck.auction import equilibrium
from pigou.solvers.run import Run


class References(NamedTuple):
    untolled: Slots
    optimal: Slots  # under the optimal toll, without a cap

    def under(self, run: Run, cap: float, timetable: Timetable = NO_TOLL) -> Slots:
        """The equilibrium under a time-varying toll up to a cap, or under steps."""
        if cap == inf or not (cap or len(timetable.tolls)):
            return self.optimal if cap else self.untolled
        problem = self.untolled.problem
        if problem.convention == "paper":
            return replace(self.untolled, cap=cap, timetable=timetable)
        return equilibrium(problem, run, cap, timetable, self.optimal if cap else self.untolled)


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
