"""The result of a bottleneck problem."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.certificate import certify, certify_under
from pigou.results.optimality import optimality
from pigou.results.outcome import Outcome
from pigou.results.output.words.numbers import clock
from pigou.results.output.writers import TABLES
from pigou.results.result import Record, Result

CURVE_POINTS = 400


@dataclass(frozen=True, eq=False)
class Answer:
    """The equilibria without a toll, under the optimal toll, and under the problem's own."""

    untolled: Slots
    optimal: Slots
    own: Slots
    outcome: Outcome = field(default_factory=Outcome)
    objective: float | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    bound: float | None = None  # on the objective of steps; NaN if none is known
    objectives: list[dict[str, Any]] = field(default_factory=list)  # each one's steps' figures


class BottleneckResult(Result):
    """The peak at a bottleneck and its tolls, with the certificate that it is an equilibrium."""

    kind = "bottleneck"
    problem: BottleneckProblem
    table_names: tuple[str, ...] = TABLES["bottleneck"]

    def __init__(self, answer: Answer, record: Record) -> None:
        super().__init__(record)
        self._answer, own, untolled = answer, answer.own, answer.untolled
        self.problem = problem = own.problem
        outcome, certificate = answer.outcome, certify_under(own, untolled)
        schedule_cost, revenue, queue_cost = (float(each.sum()) for each in own.totals)
        base_schedule, _, base_queue = (float(each.sum()) for each in untolled.totals)
        # The other equilibria are reported too, so they must hold as well.
        others = [untolled] if problem.values_queues_alike else [untolled, answer.optimal]
        gaps = [certificate.gap, *(certify(each).gap for each in others if each is not own)]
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
        if answer.bound is not None:
            figures |= optimality(figures["objective"], answer.bound, 0.0)
        if answer.objectives:
            self.table_names = (*self.table_names, "objectives")
            self._keep({"objectives": pd.DataFrame(answer.objectives)})
        self.summary = {
            **self._verdict(**outcome.verdict(outcome.gap(float(np.max(gaps))))),
            **{name: value if outcome.feasible else np.nan for name, value in figures.items()},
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
                **outcome.figures,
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
        to_the_second = partial(clock, seconds=True)
        return table.assign(
            start_clock=table["start"].map(to_the_second), end_clock=table["end"].map(to_the_second)
        )

    @cached_property
    def curves(self) -> pd.DataFrame:
        """By slot: who uses it, their queue and toll, and how many have come before."""
        own, problem = self._answer.own, self.problem
        stretch, slot = _points(own)
        group, (departure, arrival) = own.group[stretch], own.trips(stretch, slot)
        home = problem.home(group, departure)
        work = problem.home(group, arrival) + problem.net_utility(group, arrival)
        queueing = (arrival > departure) | (own.cap == 0)
        before = np.cumsum(own.end - own.start) - own.end
        return pd.DataFrame(
            {
                "time": slot,
                "group": [problem.groups[each].name for each in group],
                "departure_time": departure,
                "arrival_time": arrival,
                "queue_time": arrival - departure,
                "departure_rate": problem.capacity * np.where(queueing, ratio(home, work), 1),
                "cumulative": problem.capacity * (before[stretch] + slot),
                "toll": own.toll(stretch, slot),
                "optimal_toll": self._answer.optimal.spare_at(slot),
            }
        )


def _points(slots: Slots) -> tuple[Ints, Floats]:
    """Times within each stretch, on both sides of every kink, and the stretch of each."""
    hours = np.maximum(slots.end - slots.start, 0)
    counts = 2 + (CURVE_POINTS * ratio(hours, hours.sum(), 0)).astype(int)
    kinks = [slots.summit]
    if 0 < slots.cap < np.inf:
        kinks += slots.window(slots.stretches, slots.stretches, slots.cap)
    points = []
    for start, end, count, *own in zip(
        slots.start, slots.start + hours, counts, *kinks, strict=True
    ):
        near = 1e-8 * min(end - start, 1) + 1e-13
        sides = np.add.outer([*own, *slots.timetable.times], [-near, near])
        inside = np.linspace(start + near, end - near, count)
        points.append(np.union1d(inside, sides[(start < sides) & (sides < end)]))
    return np.repeat(slots.stretches, [len(each) for each in points]), np.concatenate(points)


def _wait(slots: Slots, stretch: Any, slot: Floats) -> Floats:
    departure, arrival = slots.trips(stretch, slot)
    return arrival - departure


def _queue_hours(slots: Slots) -> float:
    """By Simpson's rule."""
    stretch, slot = _points(slots)
    ends, middle = (
        _wait(slots, stretch, slot),
        _wait(slots, stretch[1:], (slot[1:] + slot[:-1]) / 2),
    )
    hours = np.diff(slot) * (np.diff(stretch) == 0)
    return float(slots.problem.capacity * hours @ (ends[:-1] + 4 * middle + ends[1:]) / 6)


def _longest_queue(slots: Slots) -> tuple[float, float]:
    """The longest wait, and the departure time of the commuter who has it."""
    stretch, low, high = slots.stretches, slots.start, slots.end
    for _ in range(14):
        slot = np.linspace(low, high, 11)
        best = _wait(slots, stretch, slot).argmax(axis=0)
        low, high = (slot[np.clip(best + way, 0, 10), stretch] for way in (-1, 1))
    departure, arrival = slots.trips(stretch, np.array([slots.summit, low, high]))
    at = np.argmax(arrival - departure)
    return float((arrival - departure).flat[at]), float(departure.flat[at])
