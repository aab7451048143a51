"""The morning commute on parallel roads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.corridor.delay_curve import DelayCurve
from pigou.data.scenario import Scenario

SIDES = ("early", "late")
# A solver's figure that is so many times the problem's own is rubbish, and would only overflow.
BEYOND_REASON = 1e6
# A design keeps this share of the mean value of time above the least that can be charged.
DESIGN_MARGIN = 0.02


class Arrivals(NamedTuple):
    """A solver's answer to a corridor: stretches of time, in each of which one group arrives.

    On each road and side (0 early, 1 late) they run from the edge of the peak to its middle.
    """

    road: Ints
    side: Ints
    group: Ints
    commuters: Floats
    toll_value_of_time: Floats | None = None  # by road, if it was to be designed


@dataclass(frozen=True, eq=False, repr=False)
class CorridorProblem:
    """Roads, groups and pricing, checked and ready to solve. Units are hours and kilometres."""

    roads: list[str]
    groups: list[str]
    delay_curves: list[DelayCurve]
    zeta: Floats
    fixed_cost: Floats
    demand: Floats
    value_of_time: Floats
    penalty: Floats  # (side, group)
    kappa: float
    desired_arrival: float
    scheme: str
    toll_value_of_time: Floats | None  # by road; None while it is still to be designed
    road_charge: Floats  # a toll at all times, which only an edited model sets
    notes: tuple[str, ...]
    scenario: Scenario | None

    kind = task = "corridor"

    def __repr__(self) -> str:
        return (
            f"<CorridorProblem: {len(self.roads)} road(s), {len(self.groups):,} group(s), "
            f"{self.demand.sum():,.0f} commuters, pricing '{self.scheme}'>"
        )

    def charging(self, toll_value_of_time: Floats) -> "CorridorProblem":
        return replace(self, toll_value_of_time=toll_value_of_time)

    @cached_property
    def untolled(self) -> "CorridorProblem":
        none = np.zeros(len(self.roads))
        delay_curves = [
            each._replace(charged=False, toll=0 * each.toll) for each in self.delay_curves
        ]
        for road, each in enumerate(delay_curves):
            # The segments on which only the toll rose are gone.
            delay, first = np.unique(each.delay, return_index=True)
            delay_curves[road] = each._replace(
                delay=delay, emission_cost=each.emission_cost[first], toll=0 * delay
            )
        return replace(
            self,
            delay_curves=delay_curves,
            scheme="none",
            toll_value_of_time=none,
            road_charge=none,
        )

    @cached_property
    def weight(self) -> Floats:
        """What an hour of delay costs, congestion toll included; (road, group)."""
        assert self.toll_value_of_time is not None
        return self.value_of_time + self.kappa * self.toll_value_of_time[:, None]

    @cached_property
    def base_cost(self) -> Floats:
        """The cost of arriving on time on an empty road, without the emission toll."""
        free_flow_time = np.array([each.free_flow_time for each in self.delay_curves])
        fixed = self.fixed_cost + self.road_charge
        return fixed[:, None] + free_flow_time[:, None] * self.value_of_time

    @cached_property
    def least_toll_value(self) -> Floats:
        """At or below this on a road, delay would cut some group's cost."""
        fall = np.array([each.steepest_fall for each in self.delay_curves])
        return (fall - self.value_of_time.min()) / self.kappa

    def fault_in_tolls(self, toll_value_of_time: Any) -> str | None:
        """Why there is no equilibrium to speak of under these, if there is none."""
        least, most = self.least_toll_value, BEYOND_REASON * self.value_of_time.max()
        for road in np.flatnonzero(~((least < toll_value_of_time) & (toll_value_of_time < most))):
            return (
                f"the toll's value of time on road '{self.roads[road]}' is "
                f"{toll_value_of_time[road]:.4g}, and must be between "
                f"{least[road]:.4g} and {most:.4g}"
            )
        return None

    @property
    def design_range(self) -> tuple[Floats, Floats]:
        """The lowest toll values of time that a design may take, and those to start from."""
        mean = np.average(self.value_of_time, weights=self.demand)
        lowest = np.maximum(self.least_toll_value + DESIGN_MARGIN * mean, 0)
        return lowest, np.maximum(mean, 1.2 * lowest)

    @property
    def is_convex(self) -> bool:
        """Whether the equilibrium is the optimum of a convex program."""
        value = self.toll_value_of_time
        return self.scheme != "environmental" and value is not None and not np.ptp(value)
