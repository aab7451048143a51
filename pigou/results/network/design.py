"""The result of a toll design: the equilibrium under its tolls, and how it compares."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import ratio
from pigou.data.network.flows import Flows
from pigou.results.network import tables
from pigou.results.network.link_details import with_details
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer, NetworkResult
from pigou.results.result import Record

# A gain below this share of what travel costs is rounding.
NO_GAIN = 1e-10
# A link is missed if its flow is off by this share of the mean flow.
MISSED = 1e-4


@dataclass(frozen=True, eq=False)
class Design:
    """The equilibrium under a design's tolls, and what it is measured against."""

    answer: Answer
    untolled: Flows
    optimum: Measures
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    emission_prices: dict[str, float] = field(default_factory=dict)


class DesignResult(NetworkResult):
    """`problem` is the equilibrium problem with the designed tolls in it."""

    def __init__(self, design: Design, record: Record) -> None:
        super().__init__(design.answer, record)
        problem = self.problem
        untolled, optimum = Measures(problem.undesigned, design.untolled), design.optimum
        self._others = untolled, optimum
        base, best, own = (
            each.welfare(design.emission_prices) for each in (untolled, optimum, self._measures)
        )
        possible = best - base if abs(best - base) > NO_GAIN * abs(base) else 0.0
        after = {name: self.summary.pop(name) for name in ("certificate", "time_unit", "notes")}
        self.summary |= {
            **design.figures,
            "welfare_gain": own - base,
            "first_best_gain": best - base,
            "gain_share": float(ratio(own - base, possible)),
            **after,
        }
        self._keep({name: _with_share(each, possible) for name, each in design.tables.items()})
        self.table_names += (*design.tables, "missed_links")

    @cached_property
    def links(self) -> pd.DataFrame:
        """As for any equilibrium, with the flows without the design and at the optimum."""
        untolled, optimal = (
            each.link_flow[:, self.problem.network.real].ravel() for each in self._others
        )
        links = tables.links_table(self._measures).assign(
            untolled_flow=untolled, optimal_flow=optimal
        )
        return with_details(links, self.problem)

    @cached_property
    def missed_links(self) -> pd.DataFrame:
        """The links whose flow is not the optimum's, the furthest off first."""
        links = self._as_solved.links[
            ["link_id", "from_node", "to_node", "period", "flow", "optimal_flow"]
        ]
        links = links.assign(difference=links["flow"] - links["optimal_flow"])
        missed = links[np.abs(links["difference"]) > MISSED * links["optimal_flow"].mean()]
        return missed.sort_values("difference", key=abs, ascending=False, ignore_index=True)


def _with_share(table: pd.DataFrame, possible: float) -> pd.DataFrame:
    if "welfare_gain" not in table:
        return table
    return table.assign(gain_share=table["welfare_gain"] / (possible or np.nan))
