"""What pigou keeps on a bottleneck's models."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.bottleneck.problem import BottleneckProblem, Slots, Timetable
from pigou.data.bottleneck.steps import Step, joined
from pigou.models.bottleneck import clock, queue, steps
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import Attachment
from pigou.solvers.edits.parameters import parameter


class QueueWorkspace(Attachment):
    def __init__(self, slots: Slots) -> None:
        self.slots, problem = slots, slots.problem
        model = queue.build(problem, slots.group.tolist(), joined(slots), slots.queueing)
        super().__init__(model, problem)
        for variable, cost in zip(model.trip_cost.values(), slots.cost, strict=True):
            assign(variable, cost)
        for stretch, ends in enumerate(zip(slots.start, slots.end, strict=True)):
            for end, slot in zip(queue.ENDS, ends, strict=True):
                departure, arrival = slots.trips(stretch, slot)
                assign(model.slot[stretch, end], slot)
                price = arrival - departure if slots.queueing else slots.spare(stretch, slot)
                assign(model.price[stretch, end], price)

    def read_parameters(self) -> BottleneckProblem:
        problem = self.problem
        names = {at: each.name for at, each in enumerate(problem.groups)}
        demand = parameter(self.model.demand, names, problem.demand, above=0)
        (capacity,) = parameter(
            self.model.capacity, {0: None}, np.array([problem.capacity]), above=0
        )
        if capacity != problem.capacity or (demand != problem.demand).any():
            groups = (
                replace(each, demand=new)
                for each, new in zip(problem.groups, demand.tolist(), strict=True)
            )
            self.problem = replace(
                problem, capacity=float(capacity), groups=tuple(groups), scenario=None
            )
        return self.problem

    def read_slots(self) -> Slots:
        start, end = values(self.model.slot.values()).reshape(-1, 2).T
        cost = values(self.model.trip_cost.values())
        return replace(self.slots, problem=self.problem, start=start, end=end, cost=cost)


class StepWorkspace(Attachment):
    """`steps` is None for the model on the clock."""

    def __init__(self, untolled: Slots, optimal: Slots, start: list[Step] | None) -> None:
        self.untolled, self.optimal, self.steps = untolled, optimal, start
        model = clock.build(optimal) if start is None else steps.build(optimal, start)
        super().__init__(model, optimal.problem)

    def read_timetable(self) -> Timetable:
        model: Any = self.model
        tolls = values(model.toll.values())
        if self.steps is None:
            times = clock.period_times(self.optimal)
            amounts = np.append(0, values(model.amount.values()))
            tolls = amounts[np.abs(tolls[:, None] - amounts).argmin(axis=1)]
            return Timetable.of_steps(np.column_stack([times[:-1], times[1:], tolls]))
        ends = values(model.start.values()), values(model.end.values())
        return Timetable.of_steps(np.column_stack([*ends, tolls]))
