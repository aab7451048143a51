"""Checks a step toll, whoever designed it, against what the problem allows."""

from typing import Any

import numpy as np

from pigou.data.bottleneck.periods import DEFAULT_INTERVAL
from pigou.data.bottleneck.problem import BottleneckProblem, Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import regions
from pigou.data.errors import SolverError
from pigou.results.bottleneck.certificate import toll_excess, usual_cost

# Far above a sound solver's error, relative to a toll, a coin or a clock interval.
TOLERANCE = 1e-6


def as_timetable(given: Any, name: str) -> Timetable:
    """What an algorithm returned, if that is a timetable at all."""
    if not isinstance(given, Timetable):
        raise SolverError(f"{name} returned {type(given).__name__}, not pigou.Timetable")
    try:
        times, tolls = (np.array(each, dtype=float) for each in given)
    except (TypeError, ValueError):
        raise SolverError(f"{name} returned a timetable that is not made of numbers") from None
    if times.ndim != 1 or tolls.shape != (max(times.size - 1, 0),):
        raise SolverError(f"{name} returned a timetable without one time more than it has tolls")
    if not np.isfinite([*times, *tolls]).all() or (np.diff(times) < 0).any():
        raise SolverError(
            f"{name} returned a timetable that is not finite, or not in order of time"
        )
    if (tolls < 0).any():
        raise SolverError(f"{name} returned a timetable with a negative toll")
    return Timetable.of_steps(np.column_stack([times[:-1], times[1:], tolls]))


def nominal_revenue(problem: BottleneckProblem, timetable: Timetable) -> float:
    """If the bottleneck stays full under every step, less the cost of the steps."""
    area = float(np.diff(timetable.times) @ timetable.tolls)
    return problem.capacity * area - problem.pricing.step_cost * timetable.step_count


def broken_limit(optimal: Slots, timetable: Timetable, on_the_clock: bool) -> str | None:
    """In words, a rule of the design that the timetable breaks."""
    pricing, (times, tolls) = optimal.problem.pricing, timetable
    if optimal.problem.inscribed and toll_excess(optimal, timetable) > TOLERANCE * usual_cost(
        optimal
    ):
        return "a step rises above the optimal toll"
    broken = {
        "max_toll": (tolls > (1 + TOLERANCE) * (pricing.max_toll or np.inf)).any(),
        "coin": pricing.coin and _off_grid(tolls / pricing.coin),
        "clock_interval": on_the_clock
        and _off_grid(times / (pricing.clock_interval or DEFAULT_INTERVAL)),
        "shortest_step": (np.diff(times) < (1 - TOLERANCE) * (pricing.shortest_step or 0)).any(),
        "steps": _too_many_steps(optimal, timetable, pooled=on_the_clock),
    }
    return next((f"the timetable breaks 'pricing.{key}'" for key in broken if broken[key]), None)


def _off_grid(values: Any) -> bool:
    return bool((np.abs(values - np.round(values)) > TOLERANCE).any())


def _too_many_steps(optimal: Slots, timetable: Timetable, pooled: bool) -> bool:
    pricing, parts = optimal.problem.pricing, regions(optimal)
    if pooled or len(parts) == 1:
        return timetable.step_count > optimal.problem.steps_in_all
    rim = TOLERANCE * (optimal.end - optimal.start)
    for region in parts:
        rows = []
        for at in region:
            times = np.clip(timetable.times, optimal.start[at] + rim[at], optimal.end[at] - rim[at])
            steps = np.column_stack([times[:-1], times[1:], timetable.tolls])
            rows.append(steps[np.diff(times) > 0])
        if rows and Timetable.of_steps(np.vstack(rows)).step_count > pricing.most_steps:
            return True
    return False
