"""Gauss-Seidel decomposition: each group in turn spreads itself over the roads and sides.

It needs the order of arrival beforehand, which the environmental toll does not have.
"""

from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.corridor.problem import Arrivals, CorridorProblem
from pigou.data.errors import SolverError
from pigou.routing.compiled import kernel, watching_compilation
from pigou.solvers.run import Run

BATCH = 200_000


class Routes(NamedTuple):
    """A row for each road and side, with its groups from the edge of the peak inward."""

    place: Ints  # by group
    ratio: Floats  # penalty / weight
    weight: Floats
    base: Floats
    delay_scale: Floats  # by route: delay = scale x pressure ^ power
    power: float


def gauss_seidel(problem: CorridorProblem, run: Run) -> Arrivals:
    if problem.scheme == "environmental" or problem.toll_value_of_time is None:
        raise SolverError(
            "gauss-seidel needs a known order of arrival, which a design or an environmental toll "
            "does not have; use newton, bfgs or ipopt"
        )
    count, power = len(problem.roads), problem.kappa / (problem.kappa + 1)
    weight, base = (np.repeat(each, 2, axis=0) for each in (problem.weight, problem.base_cost))
    ratio = np.tile(problem.penalty, (count, 1)) / weight
    order = np.argsort(ratio, axis=1, kind="stable")
    scale = [
        each.length / (each.capacity * each.length * power) ** power
        for each in problem.delay_curves
    ]
    ratio, weight, base = (np.take_along_axis(each, order, 1) for each in (ratio, weight, base))
    routes = Routes(np.argsort(order, axis=1), ratio, weight, base, np.repeat(scale, 2), power)
    commuters = problem.demand[order] / (2 * count)
    # Moving one group takes a time that grows with all the rest, so the clock is read in between.
    turns = np.append(order[0], order[1])
    batches = np.array_split(turns, min(len(turns), 1 + len(turns) * order.size // BATCH))
    with watching_compilation(run.announce, run.discount):
        while True:
            for some in batches:
                if run.seconds_left:
                    _sweep(routes, commuters, some)
            run.record(gap := _gap(routes, commuters))
            if gap <= run.gap / 2 or run.limit_reached:
                break
    road, side = np.divmod(np.repeat(np.arange(2 * count), len(problem.groups)), 2)
    return Arrivals(road, side, order.ravel(), commuters.ravel())


@kernel
def _cost(routes: Routes, commuters: Floats, route: int, group: int) -> tuple[float, float]:
    """A group's cost on a route, and its rise with the group's own commuters there."""
    ratio, own = routes.ratio[route], routes.place[route, group]
    pressure = delay = rise = 0.0
    for place in range(len(ratio)):
        pressure += ratio[place] * commuters[route, place]
        if place >= own:
            share = 1 / ratio[place] - (1 / ratio[place + 1] if place + 1 < len(ratio) else 0)
            here = share * routes.delay_scale[route] * pressure**routes.power
            delay += here
            rise += here * routes.power / pressure if pressure > 0 else np.inf
    scale = routes.weight[route, own] * ratio[own]
    return routes.base[route, own] + scale * delay, scale * ratio[own] * rise


@kernel
def _sweep(routes: Routes, commuters: Floats, order: Ints) -> None:
    cost = np.empty(len(commuters))
    for group in order:
        for route in range(len(cost)):
            cost[route] = _cost(routes, commuters, route, group)[0]
        for _ in range(2 * len(cost)):
            cheap, dear = np.argmin(cost), -1
            for route in range(len(cost)):
                if commuters[route, routes.place[route, group]] > 0 and (
                    dear < 0 or cost[route] > cost[dear]
                ):
                    dear = route
            if cost[dear] - cost[cheap] <= 1e-14 * cost[cheap]:
                break
            cost[dear], cost[cheap] = _even_out(routes, commuters, group, dear, cheap)


@kernel
def _even_out(
    routes: Routes, commuters: Floats, group: int, dear: int, cheap: int
) -> tuple[float, float]:
    """Move the group from one route to another until they cost the same; return those costs."""
    losing, gaining = routes.place[dear, group], routes.place[cheap, group]
    available, there = commuters[dear, losing], commuters[cheap, gaining]
    low, high, moved = 0.0, available, available
    dear_cost = cheap_cost = 0.0
    for _ in range(60):
        commuters[dear, losing], commuters[cheap, gaining] = available - moved, there + moved
        dear_cost, fall = _cost(routes, commuters, dear, group)
        cheap_cost, rise = _cost(routes, commuters, cheap, group)
        saving = dear_cost - cheap_cost
        if abs(saving) <= 1e-14 * cheap_cost or (saving > 0 and moved == available):
            break
        low, high = (moved, high) if saving > 0 else (low, moved)
        new = moved + saving / (fall + rise)
        moved = new if low < new < high else (low + high) / 2
    return dear_cost, cheap_cost


def _gap(routes: Routes, commuters: Floats) -> float:
    pressure = np.cumsum(routes.ratio * commuters, axis=1)
    share = -np.diff(1 / routes.ratio, axis=1, append=0)
    parts = share * routes.delay_scale[:, None] * pressure**routes.power
    cost = routes.base + routes.weight * routes.ratio * np.cumsum(parts[:, ::-1], axis=1)[:, ::-1]
    cost, own = (np.take_along_axis(each, routes.place, 1) for each in (cost, commuters))
    return float(np.max(1 - cost.min(axis=0) * own.sum(axis=0) / (own * cost).sum(axis=0)))
