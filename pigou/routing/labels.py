"""Label setting on two criteria: a path's cost, and a charge that also sums along it.

A label is a path from the source. A vertex's labels form a list, from its latest to its earliest.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.routing.compiled import kernel, kernel_in_place
from pigou.routing.search_tools import Star, pop, push, with_room

LABEL = np.dtype(
    [
        ("cost", "f8"),
        ("charge", "f8"),
        ("parent", "i4"),  # the label of the path without its last link
        ("link", "i4"),
        ("vertex", "i4"),
        ("earlier", "i4"),  # the next in the vertex's list
        ("cheaper", "i4"),  # the next in that list that is cheaper beyond a tie
        ("size", "i4"),
        ("least", "f8"),  # the least second criterion from here to the end of the list
    ]
)
ROUNDING = 1e-14


class Criteria(NamedTuple):
    """A unit of charge counts for between `low` and `high` units of cost.

    A path is dropped if another is no dearer at both of those rates. With `tie` above zero, the
    other must be cheaper by more than `tie` at the low rate, and may be `slack` worse at the high.
    """

    low: float
    high: float
    tie: float = 0.0
    slack: float = 0.0


class Labels(NamedTuple):
    table: np.ndarray
    latest: Ints  # by vertex; -1 if it is not reached


@kernel_in_place
def second_criterion(criteria: Criteria, cost: float, charge: float) -> float:
    return charge if criteria.high == np.inf else cost + criteria.high * charge


@kernel_in_place
def _beyond_tie(table: np.ndarray, label: int, criteria: Criteria, first: float) -> int:
    """The first label of a list that is cheaper than `first` by more than a tie."""
    while (
        label >= 0
        and table[label].cost + criteria.low * table[label].charge >= first - criteria.tie
    ):
        label = table[label].cheaper
    return label


@kernel_in_place
def _is_dominated(
    table: np.ndarray, latest: int, criteria: Criteria, cost: float, charge: float
) -> bool:
    if criteria.tie:
        latest = _beyond_tie(table, latest, criteria, cost + criteria.low * charge)
    second = second_criterion(criteria, cost, charge)
    return latest >= 0 and table[latest].least <= second + criteria.slack + ROUNDING * abs(second)


@kernel_in_place
def _closes_free_cycle(table: np.ndarray, label: int, vertex: int, cost: float, tie: float) -> bool:
    """Dominance stops any other cycle, but one that costs nothing ties with its own start."""
    while label >= 0 and cost - table[label].cost <= 2 * tie:
        if table[label].vertex == vertex:
            return True
        label = table[label].parent
    return False


@kernel_in_place
def extend(
    table: np.ndarray, label: int, parent: int, link: int, vertex: int, cost: float, charge: float
) -> None:
    """Write a label: the parent's path and one more link, or the empty path if it has no parent."""
    new = table[label]
    new.parent, new.link, new.vertex, new.cost, new.charge = parent, link, vertex, cost, charge
    new.size = table[parent].size + 1 if parent >= 0 else 0


@kernel
def set_labels(
    star: Star,
    cost: Floats,
    charge: Floats,
    height: Floats,
    source: int,
    criteria: Criteria,
    limit: int,
) -> tuple[np.ndarray, Ints]:
    """Every path from the source that no other dominates. Past the limit the table is empty.

    Labels are settled in order of the first criterion, less their vertex's `height`, so a single
    comparison tests dominance.
    """
    first_out, out_link, out_head, _ = star
    latest = np.full(len(first_out) - 1, -1, np.int32)
    table = np.empty(2 * len(latest), LABEL)
    keys, items = np.empty(len(table)), np.empty(len(table), np.int32)
    extend(table, 0, -1, -1, source, 0.0, 0.0)
    keys[0], items[0] = 0.0, 0
    count = waiting = 1
    while waiting:
        label = items[0]
        pop(keys, items, waiting)
        waiting -= 1
        vertex, spent, charged = table[label].vertex, table[label].cost, table[label].charge
        earlier = latest[vertex]
        if _is_dominated(table, earlier, criteria, spent, charged):
            continue
        least = second_criterion(criteria, spent, charged)
        table[label].least = min(least, table[earlier].least) if earlier >= 0 else least
        if criteria.tie:
            first = spent + criteria.low * charged
            table[label].cheaper = _beyond_tie(table, earlier, criteria, first)
        table[label].earlier, latest[vertex] = earlier, label

        room = count + first_out[vertex + 1] - first_out[vertex]
        if room > len(table):
            table, keys, items = (
                with_room(table, room),
                with_room(keys, room),
                with_room(items, room),
            )
        for place in range(first_out[vertex], first_out[vertex + 1]):
            head, link = out_head[place], out_link[place]
            new_cost, new_charge = spent + cost[link], charged + charge[link]
            if new_cost == np.inf or _is_dominated(
                table, latest[head], criteria, new_cost, new_charge
            ):
                continue
            if criteria.tie and _closes_free_cycle(table, label, head, new_cost, criteria.tie):
                continue
            extend(table, count, label, link, head, new_cost, new_charge)
            push(keys, items, waiting, new_cost + criteria.low * new_charge - height[head], count)
            count, waiting = count + 1, waiting + 1
        if count > limit:
            return table[:0], latest
    return table[:count], latest


@kernel
def trace_labels(table: np.ndarray, chosen: Ints) -> tuple[Ints, Ints]:
    """The chosen labels' paths, as the offsets and links of a path set. -1 is the empty path."""
    first_link = np.zeros(len(chosen) + 1, np.int64)
    for path, label in enumerate(chosen):
        first_link[path + 1] = first_link[path] + (table[label].size if label >= 0 else 0)
    links = np.empty(first_link[-1], np.int32)
    for path, label in enumerate(chosen):
        for place in range(first_link[path + 1] - 1, first_link[path] - 1, -1):
            links[place] = table[label].link
            label = table[label].parent
    return first_link, links
