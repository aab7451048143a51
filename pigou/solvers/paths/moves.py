"""Moves of flow: which links a move touches, what it costs, and making it.

A move is a list of links with weights: a unit of it adds `weight` vehicles to each link.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel_in_place, kernel_inline
from pigou.solvers.paths.links import CONSTANT, shift
from pigou.solvers.paths.rows import Rows, begin_move, edit_cost, end_move

MOST_HALVINGS = 40


class Vehicle(NamedTuple):
    """A class in one period."""

    pce: float
    charged_value: float  # of its time, in money, if it pays marginal tolls; otherwise zero
    toll_weight: float  # its time for each unit of a car equivalent's marginal toll
    edits: Rows | None


class Move(NamedTuple):
    """Working space for one move."""

    link: Ints
    weight: Floats
    tally: Floats  # by link; all zero between uses

    @classmethod
    def blank(cls, links: int) -> "Move":
        return cls(np.empty(links, np.int32), np.empty(links), np.zeros(links))


@kernel_inline
def plan_switch(paths: PathSet, gaining: int, losing: int, move: Move) -> int:
    """Plan a move from one path to another, which touches only links where they differ."""
    _, first_link, links, _ = paths
    start, stop = first_link[gaining], first_link[gaining + 1]
    other_start, other_stop = first_link[losing], first_link[losing + 1]
    while start < stop and other_start < other_stop and links[start] == links[other_start]:
        start, other_start = start + 1, other_start + 1
    while start < stop and other_start < other_stop and links[stop - 1] == links[other_stop - 1]:
        stop, other_stop = stop - 1, other_stop - 1
    tally = move.tally
    # Counted, since a path may take a link twice to use a facility in two parts.
    for place in range(start, stop):
        tally[index(links[place])] += 1.0
    for place in range(other_start, other_stop):
        tally[index(links[place])] -= 1.0
    return _collect(links, start, stop, move, _collect(links, other_start, other_stop, move, 0))


@kernel_in_place
def _collect(links: Ints, start: int, stop: int, move: Move, size: int) -> int:
    """Add the links with a tally to the move, and return its new size."""
    link, weight, tally = move
    for place in range(start, stop):
        if tally[index(links[place])]:
            link[size], weight[size] = links[place], tally[index(links[place])]
            tally[index(links[place])] = 0.0
            size += 1
    return size


@kernel_inline
def plan_growth(paths: PathSet, market: int, move: Move) -> int:
    """Plan a move that adds trips to a market, spread over its paths by their shares."""
    first_path, first_link, links, share = paths
    link, weight, tally = move
    size = 0
    for path in range(first_path[market], first_path[market + 1]):
        if share[path] > 0:
            for place in range(index(first_link[path]), index(first_link[path + 1])):
                if not tally[index(links[place])]:
                    link[size] = links[place]
                    size += 1
                tally[index(links[place])] += share[path]
    for place in range(size):
        weight[place], tally[link[place]] = tally[link[place]], 0.0
    return size


@kernel_inline
def measure(
    links: np.ndarray, vehicle: Vehicle, move: Move, size: int, trips: int
) -> tuple[float, float]:
    """The flow-dependent cost of a unit of the move, and how fast that cost rises with it.

    If the move adds trips, `trips` is their column in the edits.
    """
    cost = slope = 0.0
    for place in range(size):
        link, weight = links[index(move.link[place])], move.weight[place]
        time, rise = link.time, link.slope
        if vehicle.toll_weight and link.priced:
            time += vehicle.toll_weight * link.toll
            rise += max(link.slope + vehicle.toll_weight * link.toll_slope, 0.0)
        cost += weight * time
        slope += weight * weight * rise
    price, stiffness = edit_cost(vehicle.edits, move, size, trips)
    return cost + price, slope * vehicle.pce + stiffness


@kernel_inline
def make(
    links: np.ndarray,
    vehicle: Vehicle,
    move: Move,
    size: int,
    amount: float,
    slope: float,
    margin: float,
    trips: int,
) -> float:
    """Move `amount` vehicles and return the fraction of them that stayed moved.

    A Newton step can overshoot for ever on an S-shaped cost difference. So the move is halved
    until its cost rises no more than `margin` above what `slope` predicted.
    """
    rows, slope, fraction = begin_move(vehicle.edits, move, size, trips, amount, slope, 2 * margin)
    change, rise = fraction, 0.0
    for halving in range(MOST_HALVINGS):
        for place in range(size):
            link, weight = links[index(move.link[place])], move.weight[place]
            if link.shape == CONSTANT:
                continue
            before = link.time
            if vehicle.toll_weight:
                before += vehicle.toll_weight * link.toll
                link.value += weight * change * amount * vehicle.charged_value
            shift(link, weight * change * amount * vehicle.pce)
            rise += weight * (link.time + vehicle.toll_weight * link.toll - before)
        if abs(rise) <= abs(slope * fraction * amount) + margin or halving == MOST_HALVINGS - 1:
            break
        fraction /= 2
        change = -fraction
    end_move(vehicle.edits, move, size, trips, rows, fraction * amount)
    return fraction
