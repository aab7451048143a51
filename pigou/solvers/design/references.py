"""The equilibria that a design is made from, checked by and measured against."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.design import Design
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.run import BackEnd, Run

# A design that reproduces the optimum needs it far more exactly than the tolerance on ties.
EXACT, EXACT_ENOUGH = 1e-14, 1e-11
ROUGH_OPTIMUM = "the system optimum could not be found exactly enough to design tolls on"
# A back end gets this share of the time left, and the rest is for checking its tolls.
SEARCH_SHARE = 0.85
# Tolls reproduce the optimum if they come within this share of its travel costs.
REPRODUCED = 1e-6


def equilibrium(
    problem: NetworkProblem, run: Run, gap: float, start: Flows | None = None
) -> tuple[Flows, float]:
    inner = run.inner("equilibrium", gap, start=start)
    return gradient_projection(problem, inner), inner.history[-1][1]


def call_back_end(
    model: Any, back_end: BackEnd, run: Run, seconds: float = inf
) -> tuple[str, float]:
    """The back end's outcome, and the least that a non-negative objective can be."""
    limit = min(seconds, SEARCH_SHARE * run.seconds_left)
    inner = run.inner("model", run.gap, options=run.options, time_limit=limit)
    return back_end(model, inner), max(inner.bound or 0.0, 0.0)


class References:
    """The untolled equilibrium and the system optimum."""

    def __init__(self, problem: NetworkProblem, run: Run, gap: float = EXACT) -> None:
        self.problem, self.gap = problem, gap
        self.untolled = equilibrium(problem.undesigned, run, max(gap, 1e-12), run.start)[0]
        self.optimum, reached = equilibrium(problem.system_optimum, run, gap, self.untolled)
        self.exact = reached <= EXACT_ENOUGH

    def check(self, charged: NetworkProblem, run: Run) -> Flows:
        """The equilibrium that drivers reach from the untolled one."""
        flows, gap = equilibrium(charged, run, min(run.gap, self.gap), self.untolled)
        run.record(gap)
        return flows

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

    def result(
        self,
        answer: Answer,
        run: Run,
        figures: dict[str, Any],
        **more: Any,
    ) -> Design:
        if self.problem.system_optimum.toll_program == "nonconvex":
            run.notes.append(
                "the system optimum is local: the classes' values of time per car equivalent differ"
            )
        if answer.objective is None:
            answer = replace(answer, objective=np.nan)
        return Design(answer, self.untolled, self.optimum, figures, **more)
