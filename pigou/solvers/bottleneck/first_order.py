"""Li, Lam and Wong's closed forms and first-order system for step tolls, and Laih's."""

from math import sqrt

import numpy as np

from pigou.data.bottleneck.problem import BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.errors import SolverError
from pigou.solvers.run import Run

Rectangle = tuple[float, float, float]  # start, end and toll


def first_order(problem: BottleneckProblem, run: Run) -> Timetable:
    optimal, pricing = run.start, problem.pricing
    one_each = len(optimal.group) == len(problem.groups)
    if (
        pricing.on_the_clock
        or not problem.revenue_is_best
        or pricing.max_toll
        or not one_each
        or not (pricing.per_group or len(problem.groups) == 1)
    ):
        raise _no_closed_form()
    steps: list[Rectangle] = []
    for stretch in range(len(optimal.group)):
        if not run.seconds_left:
            run.unproven = run.limit_reached
            break
        counts = range(pricing.most_steps + 1) if pricing.step_cost else [pricing.most_steps]
        steps += max(
            (_steps(optimal, stretch, count) for count in counts),
            key=lambda own: problem.capacity * _area(own) - pricing.step_cost * len(own),
        )
    return Timetable.of_steps(steps)


def _no_closed_form() -> SolverError:
    return SolverError(
        "first-order has closed forms for the revenue of separate peaks with linear or "
        "alpha-beta-gamma preferences, and of one step a group with linear ones, without other "
        "limits; use ipopt or dynamic-programming"
    )


def _area(steps: list[Rectangle]) -> float:
    below = [*(toll for _, _, toll in steps[1:]), 0.0]
    return sum(
        (toll - base) * (end - start)
        for (start, end, toll), base in zip(steps, below, strict=False)
    )


def _steps(optimal: Slots, stretch: int, count: int) -> list[Rectangle]:
    """From the highest toll down."""
    group = optimal.problem.groups[optimal.group[stretch]]
    ends = float(optimal.start[stretch]), float(optimal.end[stretch])
    top = float(optimal.cost[optimal.group[stretch]])
    alone = max(optimal.spare(stretch, end) for end in ends) <= 1e-9 * top
    linear = not group.net_utility.knots
    classic = len(group.net_utility.knots) == 1 and not (
        group.net_utility.slope or group.net_utility.knots[0][2]
    )
    if alone and classic:
        tolls = top * np.arange(count, 0, -1) / (count + 1)
    elif alone and linear:
        tolls = top * (1 - _half_widths(count) ** 2)
    elif linear and count <= 1:
        options = [[each] for each in _inscribed(optimal, stretch, _candidates(optimal, stretch))]
        return max(options, key=_area) if count else []
    else:
        raise _no_closed_form()
    return _inscribed(optimal, stretch, tolls.tolist())


def _half_widths(count: int) -> np.ndarray:
    """The first-order system: each half-width follows from the two before it.

    It is homogeneous, so run it from any first width and scale the one after the last to the peak.
    """
    widths = [0.0, 1.0]
    for _ in range(count):
        widths.append(sqrt(3 * widths[-1] ** 2 - 2 * widths[-1] * widths[-2]))
    return np.array(widths[1:-1]) / widths[-1]


def _candidates(optimal: Slots, stretch: int) -> list[float]:
    """One step's toll with both ends on the curve, with one at a boundary, and at the corners."""
    group = optimal.problem.groups[optimal.group[stretch]]
    top, ideal = float(optimal.cost[optimal.group[stretch]]), group.ideal_time
    tolls = [2 * top / 3]
    for side, end in ((-1, optimal.start[stretch]), (1, optimal.end[stretch])):
        beyond = side * (end - ideal)
        reach = (sqrt(beyond**2 + 6 * top / group.net_utility.slope) - beyond) / 3
        tolls += [top - group.net_utility.slope * reach**2 / 2, optimal.spare(stretch, end)]
    highest = optimal.spare(stretch, optimal.summit[stretch])
    return [float(np.clip(toll, 0, highest)) for toll in tolls]


def _inscribed(optimal: Slots, stretch: int, tolls: list[float]) -> list[Rectangle]:
    start, end = optimal.window(stretch, stretch, np.array(tolls))
    return list(zip(start.tolist(), end.tolist(), tolls, strict=True))
