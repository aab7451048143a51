"""The result of a scheme that rations by price: the equilibrium, and how its limits hold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rationing import Credits, Targets
from pigou.results.network.result import Answer, NetworkResult
from pigou.results.rationing.clearing import Clearing, mean_time_per_money
from pigou.results.result import Record

# A load must be above its limit by this share, and by the target gap, to miss it.
MISSED = 1e-6
NAMED = 5


@dataclass(frozen=True, eq=False)
class Rationed:
    """`answer` is the equilibrium of `problem` at these amounts of its charges."""

    problem: NetworkProblem
    amounts: Floats
    answer: Answer


class RationedResult(NetworkResult):
    """`problem` is the equilibrium problem at the prices that were found."""

    def __init__(self, found: Rationed, record: Record) -> None:
        answer, flows = found.answer, found.answer.flows
        self._clearing = clearing = Clearing(found.problem)
        self._amounts = found.amounts if flows else np.full(len(found.amounts), np.nan)
        gap = clearing.gap(found.amounts, flows.class_flow, flows.trips) if flows else np.inf
        super().__init__(replace(answer, further_gaps={"clearing_gap": gap}), record)
        after = list(self.summary)[list(self.summary).index("certificate") :]
        last = {name: self.summary.pop(name) for name in after}
        self.summary |= self._figures() | last
        self.summary["notes"] += self._remarks() if flows else []

    def _figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def _remarks(self) -> list[str]:
        raise NotImplementedError


class TargetResult(RationedResult):
    def __init__(self, found: Rationed, record: Record) -> None:
        assert isinstance(found.problem.rationing, Targets)
        self._targets = found.problem.rationing
        super().__init__(found, record)
        self.table_names += ("targets",)

    @cached_property
    def _missed(self) -> Mask:
        excess = self._clearing.excess(np.nan_to_num(self._measures.vehicles))
        return (excess > max(MISSED, self._record.target_gap)) & (self.flows is not None)

    def _figures(self) -> dict[str, Any]:
        tolled = np.unique(self._targets.link[self._amounts[self._targets.held_by] > 0])
        return {
            "tolled_links": len(tolled) if self.flows else None,
            "max_toll": float(self._amounts.max()),
            "targets_missed": int(self._missed.sum()) if self.flows else np.nan,
        }

    def _remarks(self) -> list[str]:
        targets = self._targets
        capped = np.flatnonzero(self._missed & (self._amounts >= targets.upper)[targets.held_by])
        listed = ", ".join(targets.describe(self.problem, each) for each in capped[:NAMED])
        more = f" and {len(capped) - NAMED:,} more" * (len(capped) > NAMED)
        remark = f"warning: at 'max_toll' the target is missed on {listed}{more}; see 'targets'"
        return [remark] * bool(len(capped))

    @cached_property
    def targets(self) -> pd.DataFrame:
        """Each target with its toll, the flow that it allows, and whether it is missed."""
        problem, targets, measures = self.problem, self._targets, self._measures
        network, link = problem.network, targets.link
        flow, hours = targets.at(problem, measures.link_flow), network.hours_per_unit
        capacity = targets.at(problem, network.delays.parameters["capacity"])
        speed = ratio(network.length[link], hours * targets.at(problem, measures.time))
        limit = self._clearing.limits(np.nan_to_num(measures.vehicles))

        def stated(values: Floats, is_set: Mask) -> Floats:
            return np.where(is_set & np.isfinite(values), values, np.nan)

        return pd.DataFrame(
            {
                "link_id": network.roads.link_ids[link],
                "period": np.array(problem.period_names, dtype=object)[targets.period],
                "toll": self._amounts[targets.held_by],
                "missed": self._missed,
                "flow": flow,
                "flow_limit": stated(limit, limit >= 0),
                "speed": stated(speed, speed > 0),
                "saturation": ratio(flow, capacity),
                "min_speed": stated(targets.min_speed, targets.min_speed > 0),
                "max_flow": stated(targets.max_flow, targets.max_flow >= 0),
                "max_saturation": stated(targets.max_saturation, targets.max_saturation >= 0),
            }
        )


class CreditResult(RationedResult):
    def __init__(self, found: Rationed, record: Record) -> None:
        assert isinstance(found.problem.rationing, Credits)
        self._credits = found.problem.rationing
        super().__init__(found, record)
        self.table_names += ("credits",)

    @property
    def _used(self) -> Floats:
        return self._measures.total(self._credits.load.toarray().reshape(self.problem.shape))

    def _figures(self) -> dict[str, Any]:
        return {
            "credit_price": float(self._amounts[0]),
            "credits_issued": float(self._credits.issued),
            "credits_used": float(self._used.sum()),
        }

    def _remarks(self) -> list[str]:
        spare = self._amounts[0] == 0 and self._used.sum() < self._credits.issued
        return ["more credits are issued than are wanted, so their price is 0"] * bool(spare)

    @cached_property
    def credits(self) -> pd.DataFrame:
        """What each class is handed, uses and buys in each period. It sells what is negative."""
        handed = self._measures.market_total(self._credits.handed_out(self.problem))
        bought = (self._used - handed).ravel()
        return self._as_solved.totals[["period", "class", "trips"]].assign(
            handed_out=handed.ravel(),
            used=self._used.ravel(),
            bought=bought,
            payment=self._amounts[0] * bought + 0.0,
        )

    @cached_property
    def od(self) -> pd.DataFrame:
        """As for any equilibrium, with the money's worth of the credits that each trip is handed,
        and its cost less that.
        """
        od, problem = super().od, self.problem
        handed = ratio(self._credits.handed_out(problem), problem.demand.potential, 0)
        allowance = self._amounts[0] * handed
        net_cost = od["cost"] - allowance * mean_time_per_money(problem)
        return od.assign(allowance=allowance, net_cost=net_cost)
