"""The equilibria that a design is made from, checked by and measured against."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design
from pigou.results.network.measures import Measures, tolled_links
from pigou.results.network.result import Answer
from pigou.results.optimality import optimality
from pigou.solvers.design.back_end import check_clock, out_of_time
from pigou.solvers.optimum.bounds import welfare_bound
from pigou.solvers.optimum.class_routes import best_class_routes
from pigou.solvers.optimum.distributed import distributed_optimum
from pigou.solvers.optimum.equilibria import equilibrium
from pigou.solvers.run import OutOfTimeError, Run

# A design that reproduces the optimum needs it far more exactly than the tolerance on ties.
EXACT, EXACT_ENOUGH = 1e-14, 1e-11
# Tolls reproduce the optimum if they come within this share of its travel costs.
REPRODUCED = 1e-6
# Welfare that is higher by less than this share is rounding.
BEATEN = 1e-11
MISSES = "misses the optimum"


Fault = Callable[[Flows], str | None]
Designed = Callable[[], Flows] | None


def checked_equilibrium(
    problem: NetworkProblem,
    start: Flows | None,
    gap: float,
    run: Run,
    fault: Fault,
    designed: Designed,
) -> tuple[Flows, str | None]:
    """The equilibrium that drivers reach under a design, and what is wrong with it.

    If it has a `fault`, the one that they reach from the `designed` flows may have none.
    """
    flows, gap = equilibrium(problem, run, min(run.gap, gap), start)
    wrong = fault(flows)
    if wrong and designed and run.seconds_left:
        other, other_gap = equilibrium(problem, run, run.gap, designed())
        if other_gap <= run.gap and not fault(other):
            run.note(
                "warning: the design allows more than one equilibrium, and one that drivers "
                f"may reach instead {wrong}"
            )
            flows, gap, wrong = other, other_gap, None
    run.record(gap)
    if wrong and not run.seconds_left:
        return flows, out_of_time(run)
    return flows, wrong and f"the equilibrium under the design {wrong}"


def _welfare(state: tuple[NetworkProblem, Flows]) -> float:
    return Measures(*state).welfare({})


class References:
    """The untolled equilibrium and the system optimum."""

    def __init__(self, problem: NetworkProblem, run: Run, gap: float = EXACT) -> None:
        self.problem, self.gap = problem, gap
        self.untolled = equilibrium(problem.undesigned, run, max(gap, 1e-12), run.start)[0]
        if problem.distributions:
            found = distributed_optimum(problem.undesigned, run, gap, self.untolled)
            (self.optimum_problem, self.optimum), self.exact = found, False
            return
        self.optimum_problem, start = problem.system_optimum, self.untolled
        if self.optimum_problem.toll_program == "nonconvex":
            start = best_class_routes(self.optimum_problem, run, start)
        self.optimum, reached = equilibrium(self.optimum_problem, run, gap, start)
        if problem.task == "first best" and (better := self._tighten(run)):
            self.optimum, reached = equilibrium(self.optimum_problem, run, gap, better)
        self.exact = reached <= EXACT_ENOUGH

    def _tighten(self, run: Run) -> Flows | None:
        """On request, prove a local optimum near the best, or find flows that are."""
        problem = self.problem
        asked = problem.charges and problem.charges.optimality_gap
        if not asked or self.optimum_problem.toll_program != "nonconvex":
            return None
        from pigou.solvers.design.tightening import tighten_optimum

        gain = _welfare((self.optimum_problem, self.optimum)) - self._untolled_welfare
        margin = max(0.99 * asked * gain, self._noise / 2)
        bound, better = tighten_optimum(problem.undesigned, self.optimum, margin, run)
        self.welfare_bound = min(self.welfare_bound, bound)
        return better

    @property
    def _untolled_welfare(self) -> float:
        return _welfare((self.problem.undesigned, self.untolled))

    @property
    def _noise(self) -> float:
        best = Measures(self.problem.undesigned, self.optimum)
        return REPRODUCED * float(np.sum(self.problem.money_per_time @ best.total(best.time)))

    @cached_property
    def welfare_bound(self) -> float:
        """No flows have more welfare, priced emissions aside."""
        return welfare_bound(self.optimum_problem, self.optimum)

    def heeding(self, answer: Answer, run: Run) -> "References":
        """These references; or, if a design has beaten their optimum, ones with a better one."""
        if answer.flows is None or answer.flows.paths is None or answer.residuals:
            return self
        reached, known = (answer.problem, answer.flows), (self.optimum_problem, self.optimum)
        if _welfare(reached) <= _welfare(known) + BEATEN * abs(_welfare(known)):
            return self
        if self.problem.distributions is None:
            flows = equilibrium(self.optimum_problem, run, self.gap, answer.flows)[0]
            reached = max(reached, (self.optimum_problem, flows), key=_welfare)
        better = copy(self)
        better.optimum_problem, better.optimum = reached
        if reached[1] is answer.flows and self.local:
            run.note("no better flows are known, so the design's stand for the first best")
        return better

    def of(self, problem: NetworkProblem, run: Run) -> "References":
        """These references, or new ones if they are another problem's."""
        return self if problem is self.problem else References(problem, run, self.gap)

    @property
    def local(self) -> str | None:
        """Why the system optimum may be only a local one."""
        if self.problem.distributions:
            return "the value of time is distributed"
        if self.problem.times.interact:
            return "a link's time depends on more than its own flow"
        if self.problem.system_optimum.toll_program == "nonconvex":
            return "the classes' values of time per car equivalent differ"
        return None

    def insist(self, rows: float, run: Run) -> None:
        """Raise if a design with this many rows cannot be made on this optimum now."""
        check_clock(run, rows)
        if not self.exact:
            raise OutOfTimeError(
                "the system optimum could not be found exactly enough to design on"
            )

    def check(
        self, charged: NetworkProblem, run: Run, fault: Fault, designed: Designed = None
    ) -> tuple[Flows, str | None]:
        """`checked_equilibrium`, as drivers reach it from the untolled one."""
        return checked_equilibrium(charged, self.untolled, self.gap, run, fault, designed)

    def reproduced_by(self, flows: Flows) -> bool:
        ours, best = (_welfare((self.problem.undesigned, each)) for each in (flows, self.optimum))
        return abs(ours - best) <= self._noise

    def with_welfare_gap(self, answer: Answer, own: dict[str, float]) -> dict[str, float]:
        """A design that aims at the optimum may fall short in its `own` aim, or in welfare."""
        if answer.flows is None:
            return own
        welfare = _welfare((answer.problem, answer.flows))
        short = optimality(welfare, self.welfare_bound, self._untolled_welfare, noise=self._noise)
        gap = np.nan_to_num(own["optimality_gap"], nan=1.0)
        return own | {"optimality_gap": float(max(gap, short["optimality_gap"]))}

    def charged_result(self, amounts: Floats, answer: Answer, run: Run, **figures: Any) -> Design:
        """The result of a design of link charges."""
        charges, charged = self.problem.charges, answer.problem
        assert charges is not None
        flows = answer.flows
        known = 1.0 if flows else np.nan
        table = pd.DataFrame({"name": charges.names, "period": charges.periods})
        revenue = charges.revenues(amounts, flows.class_flow) if flows else known
        toll = charged.scheme_toll
        if charges.limits:
            levied = (charges.levy.sum(axis=0) > 0).reshape(toll.shape)
            minimum = np.multiply.outer(charges.multiple, charges.limits.minimum)
            toll = toll + levied * minimum.reshape(toll.shape)
        figures = {
            "tolled_links": int(tolled_links(charged.network, toll).any(axis=(0, 1)).sum())
            if flows
            else None,
            "max_toll": known * float(toll.max()),
            **figures,
        }
        tables = {"charges": table.assign(charge=known * amounts, revenue=revenue)}
        prices = charges.emission_prices
        return self.result(answer, run, figures, tables=tables, emission_prices=prices)

    def result(self, answer: Answer, run: Run, figures: dict[str, Any], **more: Any) -> Design:
        if self.local:
            run.note(f"the system optimum is local: {self.local}")
        objective = np.nan if answer.objective is None else answer.objective
        answer = replace(answer, objective=objective, unproven=bool(answer.stopped))
        best = self.heeding(answer, run)
        optimum = Measures(best.optimum_problem, best.optimum)
        return Design(answer, self.untolled, optimum, figures, **more)
