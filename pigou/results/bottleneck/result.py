"""The result of a bottleneck problem."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from pigou.data.arrays import Floats, ratio
from pigou.data.bottleneck.problem import BottleneckProblem, Slots
from pigou.results.bottleneck.certificate import certify, certify_under
from pigou.results.output.writers import TABLES
from pigou.results.result import Record, Result

CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Answer:
    """The equilibria without a toll, under the optimal toll, and under the problem's own."""

    untolled: Slots
    optimal: Slots
    own: Slots
    objective: float | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    stopped: str | None = None
    feasible: bool = True


class BottleneckResult(Result):
    """The peak at a bottleneck and its tolls, with the certificate that it is an equilibrium."""

    kind = "bottleneck"
    problem: BottleneckProblem
    table_names: tuple[str, ...] = TABLES["bottleneck"]

    def __init__(self, answer: Answer, record: Record) -> None:
        super().__init__(record)
        self._answer, own, untolled = answer, answer.own, answer.untolled
        self.problem = problem = own.problem
        certificate = certify_under(own, untolled)
        schedule_cost, revenue, queue_cost = (float(each.sum()) for each in own.totals)
        if not own.queueing:
            revenue, queue_cost = queue_cost, 0.0
        base_schedule, _, base_queue = (float(each.sum()) for each in untolled.totals)
        gap = max(certificate.gap, certify(untolled).gap) if answer.feasible else np.inf
        longest, departure = _longest_queue(untolled)
        figures = {
            "objective": schedule_cost + queue_cost
            if answer.objective is None
            else answer.objective,
            "revenue": revenue,
            "travel_cost": schedule_cost + queue_cost,
            "queue_cost": queue_cost,
            "queue_cost_removed": base_queue - queue_cost,
            "removal_rate": float(ratio(base_queue - queue_cost, base_queue)),
            "welfare": -schedule_cost - queue_cost,
            "welfare_gain": base_schedule + base_queue - schedule_cost - queue_cost,
            "total_travel_time": _queue_hours(own),
        }
        self.summary = {
            **self._verdict(
                gap, feasible=answer.feasible, stopped=answer.stopped, unproven=bool(answer.stopped)
            ),
            **{name: value if answer.feasible else np.nan for name, value in figures.items()},
            **answer.figures,
            "queue_cost_no_toll": base_queue,
            "longest_queue_no_toll": longest,
            "longest_queue_departure": departure,
            "peak_start": float(own.start[0]),
            "peak_end": float(own.end[-1]),
            "total_demand": float(problem.demand.sum()),
            "certificate": {
                "demand_residual": certificate.demand_residual,
                "largest_gain": certificate.largest_gain,
            },
            "notes": list(record.notes),
        }

    @cached_property
    def groups(self) -> pd.DataFrame:
        """Each group's trip cost, tolls included, its gain against no toll, and its slots."""
        own, untolled = self._answer.own, self._answer.untolled
        slots = pd.DataFrame({"start": own.start, "end": own.end}).groupby(own.group)
        table = pd.DataFrame(
            {
                "group": [each.name for each in self.problem.groups],
                "trip_cost": own.cost,
                "trip_cost_no_toll": untolled.cost,
                "gain": untolled.cost - own.cost,
                "demand": self.problem.demand,
                "ideal_time": [each.ideal_time for each in self.problem.groups],
            }
        )
        return table.assign(start=slots["start"].min(), end=slots["end"].max())

    @cached_property
    def timetable(self) -> pd.DataFrame:
        """The step toll, in hours and on the clock."""
        times, tolls = self._answer.own.timetable
        table = pd.DataFrame({"start": times[:-1], "end": times[1:], "toll": tolls})
        table = table[table["toll"] > 0].reset_index(drop=True)
        return table.assign(
            start_clock=table["start"].map(clock), end_clock=table["end"].map(clock)
        )

    @cached_property
    def curves(self) -> pd.DataFrame:
        """By slot: who uses it, their queue and toll, and how many have come before."""
        answer, problem, parts = self._answer, self.problem, []
        own, before = answer.own, 0.0
        for stretch, number in enumerate(own.group):
            slot, group = _points(own, stretch), problem.groups[number]
            departure, arrival = own.trips(stretch, slot)
            rate = ratio(group.home(departure), group.work(arrival)) if own.queueing else 1
            toll = (
                own.timetable.at(slot) if own.queueing else np.maximum(own.spare(stretch, slot), 0)
            )
            parts.append(
                pd.DataFrame(
                    {
                        "time": slot,
                        "group": group.name,
                        "departure_time": departure,
                        "arrival_time": arrival,
                        "queue_time": arrival - departure,
                        "departure_rate": problem.capacity * rate,
                        "cumulative": problem.capacity * (before + slot - own.start[stretch]),
                        "toll": toll,
                        "optimal_toll": answer.optimal.spare_at(slot),
                    }
                )
            )
            before += own.end[stretch] - own.start[stretch]
        return pd.concat(parts, ignore_index=True)


def clock(hours: float) -> str:
    """Hours after midnight as hh:mm:ss. Times before it belong to the day before."""
    minutes, seconds = divmod(round(3600 * hours) % 86400, 60)
    return "{:02}:{:02}:{:02}".format(*divmod(minutes, 60), seconds)


def _points(slots: Slots, stretch: int) -> Floats:
    start, end = slots.start[stretch], slots.end[stretch]
    count = 2 + int(CURVE_POINTS * (end - start) / np.sum(slots.end - slots.start))
    marks = np.append(slots.timetable.times, slots.problem.groups[slots.group[stretch]].ideal_time)
    sides = np.concatenate([marks - 1e-8, marks + 1e-8])
    inside = np.linspace(start + 1e-8, end - 1e-8, count)
    return np.union1d(inside, sides[(start < sides) & (sides < end)])


def _queue_hours(slots: Slots) -> float:
    hours = 0.0
    for stretch in range(len(slots.group)):
        slot = _points(slots, stretch)
        # Simpson's rule, between points that include every kink.
        ends, middle = (
            np.diff(slots.trips(stretch, at), axis=0)[0]
            for at in (slot, slot[1:] - np.diff(slot) / 2)
        )
        hours += np.diff(slot) @ (ends[:-1] + 4 * middle + ends[1:]) / 6
    return float(slots.problem.capacity * hours)


def _longest_queue(slots: Slots) -> tuple[float, float]:
    """The longest wait, and the departure time of the commuter who has it."""
    found: list[tuple[float, float]] = []
    for stretch, ends in enumerate(zip(slots.start, slots.end, strict=True)):

        def wait(slot: float, stretch: int = stretch) -> tuple[float, float]:
            departure, arrival = slots.trips(stretch, slot)
            return float(arrival - departure), float(departure)

        options = {"xatol": 1e-11}
        best = minimize_scalar(lambda slot: -wait(slot)[0], bounds=sorted(ends), options=options)
        ideal = np.clip(slots.problem.groups[slots.group[stretch]].ideal_time, *ends)
        found += map(wait, (best.x, ideal, *ends))
    return max(found)
