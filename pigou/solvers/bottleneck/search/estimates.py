"""Rough equilibria under thousands of step tolls a second, to rank them by.

Bids are taken as straight between the nodes of a grid. That is exact for alpha-beta-gamma
preferences, and otherwise off by about a thousandth of the trip cost.
"""

import math
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.bottleneck.slots import Slots
from pigou.routing.compiled import kernel

# Within each cell, equal bids are tilted apart by this share of a usual queue, and so share it.
TILT = 2e-3
# Of several equilibria, that of slightly fewer commuters is the cheapest.
FEWER = 1e-6
TOLERANCE, ACCEPTABLE, MOST_STEPS = 1e-7, 1e-4, 200


class Figures(NamedTuple):
    """A row for each design. They are NaN where its equilibrium was not found."""

    revenue: Floats
    schedule_cost: Floats
    trip_cost: Floats  # a column for each group


class Grid(NamedTuple):
    """By node, and but for the first two by group."""

    time: Floats
    toll: Floats  # up to the next node
    schedule_cost: Floats
    home: Floats  # the marginal utility on arrival
    fall: Floats  # and its mean fall in an hour, over a usual queue


class Estimator:
    def __init__(self, untolled: Slots, nodes: Floats) -> None:
        self.untolled, problem = untolled, untolled.problem
        group, time, lost = np.arange(len(problem.groups)), nodes[:, None], problem.lost_in_queue
        queue = float(np.mean(untolled.cost / problem.home(group, problem.ideal_time))) / 2
        home = lost(group, time)
        fall = 2 * (lost.area(group, time) - lost.area(group, time - queue) - home * queue)
        schedule_cost = problem.net_utility.area(group, time)
        self._grid = Grid(nodes, 0 * nodes, schedule_cost, home, np.maximum(fall, 0) / queue**2)
        self._tilt = TILT * queue * (group / len(group) - 0.5)
        self._error = Figures(np.zeros(1), np.zeros(1), np.zeros((1, 1)))
        rough = self(np.zeros((1, 0, 3)))
        exact = Figures(np.zeros(1), untolled.totals[0].sum(keepdims=True), untolled.cost)
        errors = (np.nan_to_num(each - right) for each, right in zip(rough, exact, strict=True))
        self._error = Figures(*errors)

    def __call__(self, designs: Floats) -> Figures:
        """`designs` has the axes (design, step, start | end | toll)."""
        problem = self.untolled.problem
        hours = (1 - FEWER) * problem.demand / problem.capacity
        found = _equilibria(
            self._grid, self._tilt, hours, self.untolled.cost, np.ascontiguousarray(designs)
        )
        rough = problem.capacity * found[:, 0], problem.capacity * found[:, 1], found[:, 2:]
        return Figures(*(each - error for each, error in zip(rough, self._error, strict=True)))


@kernel
def _equilibria(grid: Grid, tilt: Floats, hours: Floats, usual: Floats, designs: Floats) -> Floats:
    """By design: tolls and schedule cost for a unit of capacity, and then the trip costs.

    The steps are those of `clearing.relaxation`.
    """
    size = len(hours)
    found = np.full((len(designs), 2 + size), np.nan)
    cost, scale = usual.copy(), hours / usual
    for design in range(len(designs)):
        cut, damping = _under(grid, designs[design]), 1e-2
        miss, jacobian, paid, scheduled = _retrieve(cut, tilt, hours, cost)
        for _ in range(MOST_STEPS):
            if _worst(miss, hours) < TOLERANCE:
                break
            step = _solved(jacobian, damping * scale, miss)
            trial = cost - step / max(1.0, 2 * _worst(step, usual))
            new = _retrieve(cut, tilt, hours, trial)
            if np.abs(new[0]).sum() <= np.abs(miss).sum() + 1e-12 * hours.sum():
                cost, damping = trial, max(damping / 5, 1e-9)
                miss, jacobian, paid, scheduled = new
            else:
                damping *= 8
        if _worst(miss, hours) < ACCEPTABLE:
            found[design, 0], found[design, 1] = paid, scheduled
            for group in range(size):
                found[design, 2 + group] = cost[group]
        else:
            cost = usual.copy()
    return found


@kernel
def _worst(values: Floats, sizes: Floats) -> float:
    worst = 0.0
    for at in range(len(values)):
        worst = max(worst, abs(values[at]) / sizes[at])
    return worst


@kernel
def _under(grid: Grid, steps: Floats) -> Grid:
    """The grid with a node at each end of a step, and with the tolls."""
    count, size = len(grid.time) + 2 * len(steps), grid.home.shape[1]
    time, toll, tables = np.empty(count), np.zeros(count), np.empty((3, count, size))
    for node in range(count):
        extra = node - len(grid.time)
        new = grid.time[node] if extra < 0 else steps[extra // 2, extra % 2]
        new, at = min(max(new, grid.time[0]), grid.time[-1]), node
        while at and time[at - 1] > new:
            time[at], at = time[at - 1], at - 1
        time[at] = new
    cell = 0
    for node in range(count):
        while cell < len(grid.time) - 2 and grid.time[cell + 1] < time[node]:
            cell += 1
        along = (time[node] - grid.time[cell]) / (grid.time[cell + 1] - grid.time[cell])
        for part, table in enumerate((grid.schedule_cost, grid.home, grid.fall)):
            for group in range(size):
                rise = table[cell + 1, group] - table[cell, group]
                tables[part, node, group] = table[cell, group] + along * rise
        for step in range(len(steps)):
            if steps[step, 0] <= time[node] < steps[step, 1]:
                toll[node] = max(toll[node], steps[step, 2])
    return Grid(time, toll, tables[0], tables[1], tables[2])


@kernel
def _retrieve(
    grid: Grid, tilt: Floats, hours: Floats, cost: Floats
) -> tuple[Floats, Floats, float, float]:
    """The hours that each group wins beyond its need, their Jacobian, tolls and schedule cost.

    The last of the bidders is nobody, who bids zero.
    """
    size, paid, scheduled = len(cost), 0.0, 0.0
    won, jacobian = np.zeros(size + 1), np.zeros((size + 1, size + 1))
    bid, by_cost = np.zeros((2, size + 1)), np.zeros((2, size + 1))
    for cell in range(len(grid.time) - 1):
        width, owner = grid.time[cell + 1] - grid.time[cell], size
        for group in range(size):
            for end in range(2):
                spare = cost[group] - grid.schedule_cost[cell + end, group] - grid.toll[cell]
                home = far = grid.home[cell + end, group]
                if spare > 0 and grid.fall[cell + end, group]:
                    far = math.sqrt(home**2 + 2 * grid.fall[cell + end, group] * spare)
                bid[end, group] = 2 * spare / (home + far) + tilt[group] * (end - 0.5)
                by_cost[end, group] = 1 / far
            owner = group if bid[0, group] > bid[0, owner] else owner
        along = 0.0
        while True:
            successor, stop = -1, 1.0
            for rival in range(size + 1):
                behind, ahead = bid[0, owner] - bid[0, rival], bid[1, rival] - bid[1, owner]
                if ahead > 0 and behind < stop * (behind + ahead):
                    successor, stop = rival, max(behind / (behind + ahead), along)
            won[owner] += width * (stop - along)
            if owner < size:
                low, high = grid.schedule_cost[cell, owner], grid.schedule_cost[cell + 1, owner]
                scheduled += width * (stop - along) * (low + (high - low) * (along + stop) / 2)
                paid += width * (stop - along) * grid.toll[cell]
            if successor < 0:
                break
            closing = bid[0, owner] - bid[0, successor] + bid[1, successor] - bid[1, owner]
            for one, other in ((owner, successor), (successor, owner)):
                rate = by_cost[0, one] + stop * (by_cost[1, one] - by_cost[0, one])
                jacobian[one, one] += width * rate / closing
                jacobian[other, one] -= width * rate / closing
            owner, along = successor, stop
    return won[:size] - hours, jacobian, paid, scheduled


@kernel
def _solved(jacobian: Floats, ridge: Floats, target: Floats) -> Floats:
    """Gauss's elimination. Each column's diagonal outweighs the rest, so it needs no pivots."""
    matrix, x, size = jacobian.copy(), target.copy(), len(target)
    for row in range(size):
        matrix[row, row] += ridge[row]
        for later in range(row + 1, size):
            factor = matrix[later, row] / matrix[row, row]
            if factor != 0:
                for column in range(row + 1, size):
                    matrix[later, column] -= factor * matrix[row, column]
                x[later] -= factor * x[row]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            x[row] -= matrix[row, column] * x[column]
        x[row] /= matrix[row, row]
    return x
