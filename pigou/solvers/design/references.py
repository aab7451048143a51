"""The equilibria that a design is made from, checked by and measured against."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer
from pigou.solvers.design.back_end import check_clock, out_of_time
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.run import OutOfTimeError, Run

# A design that reproduces the optimum needs it far more exactly than the tolerance on ties.
EXACT, EXACT_ENOUGH = 1e-14, 1e-11
# Tolls reproduce the optimum if they come within this share of its travel costs.
REPRODUCED = 1e-6
MISSES = "misses the optimum"


Fault = Callable[[Flows], str | None]
Designed = Callable[[], Flows] | None


def equilibrium(
    problem: NetworkProblem, run: Run, gap: float, start: Flows | None = None
) -> tuple[Flows, float]:
    inner = run.inner("equilibrium", gap, start=start)
    return gradient_projection(problem, inner), inner.history[-1][1]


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


class References:
    """The untolled equilibrium and the system optimum."""

    def __init__(self, problem: NetworkProblem, run: Run, gap: float = EXACT) -> None:
        self.problem, self.gap = problem, gap
        self.untolled = equilibrium(problem.undesigned, run, max(gap, 1e-12), run.start)[0]
        self.optimum, reached = equilibrium(problem.system_optimum, run, gap, self.untolled)
        self.exact = reached <= EXACT_ENOUGH

    def of(self, problem: NetworkProblem, run: Run) -> "References":
        """These references, or new ones if they are another problem's."""
        return self if problem is self.problem else References(problem, run, self.gap)

    @property
    def local(self) -> str | None:
        """Why the system optimum may be only a local one."""
        if self.problem.times_interact:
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
        ours, best = (Measures(self.problem.undesigned, each) for each in (flows, self.optimum))
        costs = np.sum(self.problem.money_per_time[:, None] * best.total(best.time))
        return bool(abs(ours.welfare({}) - best.welfare({})) <= REPRODUCED * costs)

    def charged_result(self, amounts: Floats, answer: Answer, run: Run, **figures: Any) -> Design:
        """The result of a design of link charges."""
        charges, charged = self.problem.charges, answer.problem
        assert charges is not None
        flows = answer.flows
        known = 1.0 if flows else np.nan
        table = pd.DataFrame({"name": charges.names, "period": charges.periods})
        revenue = amounts * (charges.levy @ flows.class_flow.ravel() if flows else known)
        figures = {
            "tolled_links": int(charged.scheme_toll.any(axis=(0, 1)).sum()) if flows else None,
            "max_toll": known * float(charged.scheme_toll.max()),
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
        return Design(answer, self.untolled, self.optimum, figures, **more)
