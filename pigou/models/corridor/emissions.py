"""The emission cost of a trip and its toll, exactly or by chords, and their sums over a stretch."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pigou.data.corridor.problem import CorridorProblem
from pigou.models.corridor.common import add_data


class Node(NamedTuple):
    """A point of a quadrature rule, with the rises in delay and toll that it stands for."""

    saturation: Any
    delay: Any
    cost: Any
    toll: Any
    delay_rise: Any
    toll_rise: Any


class Exact:
    """Emission cost = the sum over pollutants of idle cost x time x exp(pace / time)."""

    @staticmethod
    def add_data(model: Any, problem: CorridorProblem) -> None:
        curves = problem.delay_curves
        model.pollutants = pyo.RangeSet(len(curves[0].scale), doc="In the order of their table.")
        add_data(model, "idle_cost", [model.pollutants], curves[0].scale, "Price x rate.")
        paces = [each.pace for each in curves]
        add_data(model, "pace", [model.roads, model.pollutants], paces, "Speed factor x length.")

    @staticmethod
    def at(m: Any, road: str, delay: Any) -> tuple[Any, Any, Any]:
        """The cost, its marginal social cost, and that one's rise with delay."""
        time, kappa = m.free_flow_time[road] + delay, m.kappa.value
        cost = slope = bend = 0
        for pollutant in m.pollutants:
            speed = m.pace[road, pollutant] / time
            rate = m.idle_cost[pollutant] * pyo.exp(speed)
            cost, slope, bend = (
                cost + rate * time,
                slope + rate * (1 - speed),
                bend + rate * speed**2 / time,
            )
        return cost, cost + kappa * delay * slope, (kappa + 1) * slope + kappa * delay * bend

    @classmethod
    def cost(cls, m: Any, road: str, segment: int, delay: Any) -> Any:
        return cls.at(m, road, delay)[0]

    @classmethod
    def on_curve(cls, m: Any, road: str, segment: int, delay: Any, toll: Any) -> Any:
        return toll == cls.at(m, road, delay)[1]

    @classmethod
    def nodes(cls, m: Any, road: str, outer: Any, inner: Any) -> Iterator[Node]:
        # With many groups the stretches are short, except for the first, where flow starts.
        count = 10 if len(m.groups) <= 8 else 6 if outer.is_edge else 3
        for at, delay, covered in _between(m, road, outer.saturation, inner.saturation, count):
            cost, toll, rise = cls.at(m, road, delay)
            yield Node(at, delay, cost, toll, covered, rise * covered)


class Chords:
    """The cost is straight between knots. Where two share a delay, the toll alone rises."""

    @staticmethod
    def add_data(model: Any, problem: CorridorProblem) -> None:
        curves = problem.delay_curves
        model.knots = pyo.RangeSet(0, len(curves[0].delay) - 1, doc="Segment k starts at knot k.")
        index = [model.roads, model.knots]
        for name, field, doc in (
            ("knot_delay", "delay", "Hours."),
            ("knot_cost", "emission_cost", "A trip's emission cost."),
            ("knot_toll", "toll", "The emission toll."),
        ):
            add_data(
                model, name, index, [getattr(each, field) for each in curves], doc, mutable=False
            )

    @staticmethod
    def slope(m: Any, values: Any, road: str, segment: int) -> float:
        run = m.knot_delay[road, segment + 1] - m.knot_delay[road, segment]
        return (values[road, segment + 1] - values[road, segment]) / run if run else 0.0

    @classmethod
    def along(cls, m: Any, values: Any, road: str, segment: int, delay: Any) -> Any:
        past = delay - m.knot_delay[road, segment]
        return values[road, segment] + cls.slope(m, values, road, segment) * past

    @classmethod
    def cost(cls, m: Any, road: str, segment: int, delay: Any) -> Any:
        return cls.along(m, m.knot_cost, road, segment, delay)

    @classmethod
    def on_curve(cls, m: Any, road: str, segment: int, delay: Any, toll: Any) -> Any:
        if m.knot_delay[road, segment] == m.knot_delay[road, segment + 1]:
            return delay == m.knot_delay[road, segment]
        return toll == cls.along(m, m.knot_toll, road, segment, delay)

    @classmethod
    def nodes(cls, m: Any, road: str, outer: Any, inner: Any) -> Iterator[Node]:
        for segment in range(outer.segment, inner.segment + 1):
            first, last = segment == outer.segment, segment == inner.segment
            foot, head = m.knot_delay[road, segment], m.knot_delay[road, segment + 1]
            low, high = (
                (each / m.length[road].value) ** (1 / m.kappa.value) for each in (foot, head)
            )
            if foot == head:
                start = outer.toll if first else m.knot_toll[road, segment]
                stop = inner.toll if last else m.knot_toll[road, segment + 1]
                yield Node(
                    low, foot, m.knot_cost[road, segment], (start + stop) / 2, 0, stop - start
                )
                continue
            ends = outer.saturation if first else low, inner.saturation if last else high
            for at, delay, covered in _between(m, road, *ends, 6):
                toll = cls.along(m, m.knot_toll, road, segment, delay)
                rise = cls.slope(m, m.knot_toll, road, segment) * covered
                yield Node(at, delay, cls.cost(m, road, segment, delay), toll, covered, rise)


def emission_curve(problem: CorridorProblem) -> type[Exact] | type[Chords]:
    return Exact if problem.delay_curves[0].exact else Chords


def _between(m: Any, road: str, low: Any, high: Any, count: int) -> Iterator[tuple[Any, Any, Any]]:
    """Gauss-Legendre nodes between two saturations: saturation, delay, and the delay covered."""
    length, kappa = m.length[road], m.kappa.value
    for node, share in _rule(count):
        at = low + (high - low) * (1 + node) / 2
        yield at, length * at**kappa, length * kappa * share / 2 * at ** (kappa - 1) * (high - low)


@cache
def _rule(count: int) -> list[list[float]]:
    return np.transpose(np.polynomial.legendre.leggauss(count)).tolist()
