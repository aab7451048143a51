"""What a model's edits add to the cost of a move, as an augmented Lagrangian.

A row is a constraint, linearised. Its price is its multiplier plus its weight times the amount by
which it is broken. A column is a class's flow on a link, a market's trips, or a variable of the
user's. Each kernel takes None for a problem without edits, and then compiles to nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.flows import PathSet
from pigou.routing.compiled import index, kernel_in_place, kernel_inline

ROW = np.dtype(
    [
        *((name, "f8") for name in ("level", "price", "stiffness", "change")),
        *((name, "f8") for name in ("lower", "upper", "multiplier", "weight", "least", "most")),
        ("listed", "i8"),
    ]
)
COLUMN = np.dtype(
    [
        ("first", "i4"),  # its entries
        ("stop", "i4"),
        ("pull", "f8"),  # the objective's slope
        ("bend", "f8"),  # the rise in cost with the column itself
        ("moved", "f8"),  # since the rows were linearised
    ]
)
# For what the classes on a link do to each other, in car equivalents.
SHARED = np.dtype([("bend", "f8"), ("moved", "f8")])
NO_COLUMN = -1
MOST_STEPS = 30


class Rows(NamedTuple):
    """As one class in one period meets them."""

    rows: np.ndarray
    entry_row: Ints
    entry: Floats
    columns: np.ndarray
    links: np.ndarray  # the class's part of the columns
    shared: np.ndarray
    edited: Mask  # by link; the others are skipped
    market_column: Ints
    touched: Ints  # working space: the rows that a move changes
    pce: float
    weight: float


@kernel_inline
def price_at(row: Any, level: float) -> tuple[float, float]:
    """A row's price, and its rise with the level."""
    above = row.multiplier + row.weight * (level - row.upper)
    below = row.multiplier + row.weight * (level - row.lower)
    price = max(above, 0.0) + min(below, 0.0)
    if price >= row.most or price <= row.least:
        return min(max(price, row.least), row.most), 0.0
    return price, row.weight if above >= 0 or below <= 0 else 0.0


@kernel_in_place
def reprice(rows: np.ndarray) -> None:
    for row in rows:
        row.price, row.stiffness = price_at(row, row.level)


@kernel_inline
def _note(edits: Any, column: Any, weight: float, count: int) -> int:
    for entry in range(index(column.first), index(column.stop)):
        row = edits.rows[index(edits.entry_row[entry])]
        row.change += weight * edits.entry[entry]
        if not row.listed:
            row.listed, edits.touched[count] = 1, edits.entry_row[entry]
            count += 1
    return count


@kernel_inline
def _gather(edits: Any, move: Any, size: int, other: int) -> tuple[int, float, float]:
    """List the rows that a unit of the move changes. Returns their count, and the cost and the
    slope that are not theirs.
    """
    count, cost, slope = 0, 0.0, 0.0
    for place in range(size):
        link, weight = index(move.link[place]), move.weight[place]
        if not edits.edited[link]:
            continue
        column, shared = edits.links[link], edits.shared[link]
        cost += weight * (
            column.pull + column.bend * column.moved + edits.pce * shared.bend * shared.moved
        )
        slope += weight * weight * (column.bend + edits.pce * edits.pce * shared.bend)
        if column.stop > column.first:
            count = _note(edits, column, weight, count)
    if other != NO_COLUMN:
        column = edits.columns[other]
        cost += column.pull + column.bend * column.moved
        slope += column.bend
        count = _note(edits, column, 1.0, count)
    return count, cost, slope


@kernel_inline
def market_column(edits: Any, market: int) -> int:
    if edits is None:
        return NO_COLUMN
    return edits.market_column[market] if len(edits.market_column) else NO_COLUMN


@kernel_inline
def edit_cost(edits: Any, move: Any, size: int, other: int) -> tuple[float, float]:
    """As `measure`. `other` is a column that grows with the move, besides the links."""
    if edits is None:
        return 0.0, 0.0
    count, cost, slope = _gather(edits, move, size, other)
    for place in range(count):
        row = edits.rows[edits.touched[place]]
        cost += row.change * row.price
        slope += row.change * row.change * row.stiffness
        row.change, row.listed = 0.0, 0
    return cost / edits.weight, slope / edits.weight


@kernel_inline
def path_price(edits: Any, paths: PathSet, path: int) -> float:
    if edits is None:
        return 0.0
    cost = 0.0
    for place in range(paths.first_link[path], paths.first_link[path + 1]):
        link = index(paths.links[place])
        if not edits.edited[link]:
            continue
        column, shared = edits.links[link], edits.shared[link]
        cost += column.pull + column.bend * column.moved + edits.pce * shared.bend * shared.moved
        for entry in range(index(column.first), index(column.stop)):
            cost += edits.entry[entry] * edits.rows[index(edits.entry_row[entry])].price
    return cost / edits.weight


@kernel_inline
def begin_move(
    edits: Any, move: Any, size: int, other: int, amount: float, slope: float, gain: float
) -> tuple[int, float, float]:
    """The rows' count, the slope without the edits, and the fraction of the move that still gains.

    A row that starts to bind on the way is far stiffer than `slope` foresaw.
    """
    if edits is None:
        return 0, slope, 1.0
    count, _, bends = _gather(edits, move, size, other)
    smooth = slope * edits.weight
    for place in range(count):
        row = edits.rows[edits.touched[place]]
        smooth -= row.change * row.change * row.stiffness
    smooth = max(smooth, bends)
    allowed = max(slope * abs(amount), gain) * edits.weight * (1 + 1e-9)
    low, high, fraction = 0.0, 1.0, 1.0
    for _ in range(MOST_STEPS if count else 0):
        rise, steepness = smooth * fraction * abs(amount), smooth
        for place in range(count):
            row = edits.rows[edits.touched[place]]
            price, stiffness = price_at(row, row.level + row.change * fraction * amount)
            rise += abs(row.change * (price - row.price))
            steepness += row.change * row.change * stiffness
        if rise <= 1.2 * allowed and (fraction == 1 or rise >= 0.8 * allowed):
            break
        low, high = (low, fraction) if rise > allowed else (fraction, high)
        fraction -= (rise - allowed) / (steepness * abs(amount))
        if not low < fraction < high:
            fraction = (low + high) / 2
    return count, (smooth - bends) / edits.weight, fraction


@kernel_inline
def end_move(edits: Any, move: Any, size: int, other: int, count: int, amount: float) -> None:
    if edits is None:
        return
    for place in range(count):
        row = edits.rows[edits.touched[place]]
        row.level += row.change * amount
        row.price, row.stiffness = price_at(row, row.level)
        row.change, row.listed = 0.0, 0
    for place in range(size):
        link, vehicles = index(move.link[place]), move.weight[place] * amount
        if edits.edited[link]:
            edits.links[link].moved += vehicles
            edits.shared[link].moved += vehicles * edits.pce
    if other != NO_COLUMN:
        edits.columns[other].moved += amount


@kernel_in_place
def sweep_own(edits: Rows, move: Any, least: Floats, most: Floats, passes: int) -> None:
    """Newton steps on the user's variables, the last columns, which may move so far in all."""
    first = len(edits.columns) - len(least)
    for _ in range(passes):
        for number in range(len(least)):
            column = first + number
            cost, slope = edit_cost(edits, move, 0, column)
            moved = edits.columns[column].moved
            room = moved - least[number] if cost > 0 else most[number] - moved
            if cost != 0 and room > 0:
                amount = -math.copysign(min(room, abs(cost) / slope), cost)
                count, _, fraction = begin_move(edits, move, 0, column, amount, slope, abs(cost))
                end_move(edits, move, 0, column, count, fraction * amount)
