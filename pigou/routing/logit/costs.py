"""What the paths of a logit class cost, and how far its drivers are from their shares."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.flows import PathSet
from pigou.data.network.logit.routes import LogitRoutes
from pigou.data.network.problem import NetworkProblem
from pigou.routing.along_paths import path_totals
from pigou.routing.logit.sets import path_sizes
from pigou.routing.markets import least_costs


class Layer(NamedTuple):
    """A logit class in one period."""

    at: tuple[int, int]
    markets: slice
    routes: LogitRoutes


def logit_layers(problem: NetworkProblem) -> Iterator[Layer]:
    for layer, origins in problem.origins_by_layer:
        if routes := problem.classes[layer[0]].route_choice:
            yield Layer(layer, slice(origins[0].start, origins[-1].stop), routes)


def tolled_links(problem: NetworkProblem) -> Mask:
    """Where each class pays a toll. A marginal one is paid wherever time rises with flow."""
    if not problem.pays_marginal.any():
        return problem.fixed_toll > 0
    return problem.fixed_toll + np.abs(problem.marginal_toll(np.ones(problem.shape))) > 0


def biases(problem: NetworkProblem, layer: tuple[int, int], paths: PathSet) -> Floats:
    """The toll bias of each path."""
    routes = problem.classes[layer[0]].route_choice
    if not (routes and routes.toll_bias):
        return np.zeros(len(paths.share))
    return routes.toll_bias * (path_totals(paths, 1.0 * tolled_links(problem)[layer]) > 0)


def overlap_costs(problem: NetworkProblem, routes: LogitRoutes, paths: PathSet) -> Floats:
    """The time that stands for each path's size."""
    if not routes.path_size:
        return np.zeros(len(paths.share))
    return -routes.path_size / routes.scale * np.log(path_sizes(paths, problem.network.length))


def constants(problem: NetworkProblem, layer: tuple[int, int], paths: PathSet) -> Floats:
    """What each path costs besides its links."""
    routes = problem.classes[layer[0]].route_choice
    assert routes is not None
    return biases(problem, layer, paths) + overlap_costs(problem, routes, paths)


def least_in_set(paths: PathSet, cost: Floats) -> Floats:
    """By market; infinite without a path."""
    some = np.diff(paths.first_path) > 0
    least = np.full(len(some), np.inf)
    least[some] = np.minimum.reduceat(cost, paths.first_path[:-1][some])
    return least


def choice_costs(problem: NetworkProblem, paths: PathSet) -> Floats:
    """By market, what a trip costs besides its links: the biases and the overlaps, less the value
    of having a choice. At the logit shares this and the mean cost make the logsum.
    """
    cost = np.zeros(len(problem.demand))
    for layer, markets, routes in logit_layers(problem):
        own = paths.part(markets)
        cost[markets] = own.means(routes.perceived(constants(problem, layer, own), own.share))
    return cost


def logsums_and_errors(
    problem: NetworkProblem, link_cost: Floats, paths: PathSet, least: Floats
) -> tuple[Floats, Floats]:
    """Each market's `least` cost with the logsum in its place, where routes go by logit. And there,
    the distance from the logit shares, plus the share that a path outside the set would save.
    """
    cost, error, toll_free = least.copy(), np.zeros(len(least)), None
    for layer, markets, routes in logit_layers(problem):
        own, cheapest = paths.part(markets), least[markets]
        if routes.toll_bias:
            if toll_free is None:
                toll_free = least_costs(problem, np.where(tolled_links(problem), np.inf, link_cost))
            cheapest = np.minimum(cheapest + routes.toll_bias, toll_free[markets])
        path_cost = path_totals(own, link_cost[layer]) + biases(problem, layer, own)
        held = least_in_set(own, path_cost)
        path_cost += overlap_costs(problem, routes, own)
        cost[markets], distance = routes.distance(own.first_path, path_cost, own.share)
        saving = np.maximum(held - cheapest, 0)
        error[markets] = distance + ratio(saving, np.maximum(np.abs(held), np.abs(cheapest)), 0)
    return cost, error
