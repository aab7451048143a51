"""Adds to the logit markets' sets the paths that are within their limits at some link costs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from pigou.data.arrays import Floats, Ints, offsets
from pigou.data.errors import InputError
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.along_paths import path_totals
from pigou.routing.logit.costs import biases, constants, least_in_set, tolled_links
from pigou.routing.logit.ranking import Arcs, Found, Space, Wanted, rank_paths
from pigou.routing.logit.sets import joined_by_market, positions
from pigou.routing.markets import cheapest_paths
from pigou.routing.shortest_paths import Router, Trees

ROUNDING = 1e-12
# Entries in the working space for one market, and links in the paths of one call.
FIRST_ROOM, MOST_ROOM, MOST_LINKS = 2**15, 2**25, 2**27
NO_LIMIT = 1e300

WhenFull = Literal["grow", "swap", "stay"]


class Lister:
    """For one class in one period. A path is cheaper only if it saves the share `tolerance`."""

    def __init__(
        self,
        problem: NetworkProblem,
        layer: tuple[int, int],
        link_cost: Floats,
        tolerance: float = ROUNDING,
    ) -> None:
        routes = problem.classes[layer[0]].route_choice
        assert routes is not None
        self.problem, self.layer, self.routes = problem, layer, routes
        self.link_cost, self.tolerance = link_cost, max(tolerance, ROUNDING)
        cost = np.where(problem.banned[layer], np.inf, np.maximum(link_cost[layer], 0))
        self.searches = [_Search(problem, cost)]
        if routes.toll_bias and (tolled := tolled_links(problem)[layer]).any():
            self.searches.append(_Search(problem, np.where(tolled, np.inf, cost)))

    def extended(self, markets: slice, known: PathSet, when_full: WhenFull = "grow") -> PathSet:
        """The known paths; the cheapest; and while there is room the next cheapest within the
        detour. New paths have no share. If there are none, `known` itself.

        A full set that lacks the cheapest path may grow, stay, or swap its dearest path for that.
        """
        routes, trees = self.routes, [each.trees(markets) for each in self.searches]
        lows = [least for _, _, least in trees]
        least = np.minimum(lows[0] + routes.toll_bias, lows[1]) if len(lows) > 1 else lows[0]
        room = routes.max_paths - np.diff(known.first_path)
        known_cost = self._costs(known)
        lacking = least_in_set(known, known_cost) > least * (1 + self.tolerance)
        lacking &= when_full != "stay"
        most = np.where(room > 0, routes.max_paths, lacking)
        limit = np.minimum((1 + routes.max_detour + ROUNDING) * least, NO_LIMIT)

        offered, *others = (
            paths
            for search, own in zip(self.searches, trees, strict=True)
            for paths in search.ranked(markets, *own, limit, most)
        )
        for each in others:
            offered = joined_by_market(offered, each)
        new, market = positions(offered, known) < 0, offered.market
        chosen = np.flatnonzero(new)
        if others:
            cost = self._costs(offered)
            chosen = np.lexsort((cost, market))
            chosen = chosen[(new & (cost <= limit[market]))[chosen]]
        rank = np.arange(len(chosen)) - np.searchsorted(market[chosen], market[chosen])
        chosen = chosen[rank < np.maximum(room, lacking)[market[chosen]]]
        replaced = np.full(len(room), -1)
        if (
            when_full == "swap"
            and (full := lacking & (room <= 0)).any()
            and not self._is_subsidised
        ):
            dearest = known_cost == -least_in_set(known, -known_cost)[known.market]
            dearest = np.flatnonzero(dearest & full[known.market])
            replaced[known.market[dearest]] = dearest
        known = joined_by_market(known, offered, chosen, replaced)
        return self._with_subsidised(markets, known) if self._is_subsidised else known

    def _costs(self, paths: PathSet, link_cost: Floats | None = None) -> Floats:
        link_cost = self.searches[0].link_cost if link_cost is None else link_cost
        return path_totals(paths, link_cost) + biases(self.problem, self.layer, paths)

    @cached_property
    def _is_subsidised(self) -> bool:
        return bool(self.link_cost[self.layer].min() < 0)

    @cached_property
    def _cheapest(self) -> list[tuple[Floats, PathSet]]:
        costs = [
            np.where(np.isinf(each.link_cost), np.inf, self.link_cost) for each in self.searches
        ]
        return [cheapest_paths(self.problem, each) for each in costs]

    def _with_subsidised(self, markets: slice, known: PathSet) -> PathSet:
        """Ranking takes no cost below zero, as edits may set, and so may miss the cheapest path."""
        link_cost = self.link_cost[self.layer]
        for least, paths in self._cheapest:
            offered, have = paths.part(markets), least_in_set(known, self._costs(known, link_cost))
            saves = self._costs(offered, link_cost) < have - self.tolerance * np.abs(have)
            chosen = np.flatnonzero(saves & np.isfinite(least[markets]))
            known = joined_by_market(known, offered, chosen)
        return known


def logit_paths(
    problem: NetworkProblem, layer: tuple[int, int], link_cost: Floats
) -> tuple[Floats, PathSet]:
    """For the markets of one layer alone: the logsums, and fresh sets with their shares."""
    lister, count = Lister(problem, layer, link_cost), len(problem.demand)
    paths = lister.extended(slice(0, count), PathSet.empty(count))
    cost = path_totals(paths, link_cost[layer]) + constants(problem, layer, paths)
    logsum, served = np.full(count, np.inf), np.diff(paths.first_path) > 0
    logsum[served], share = lister.routes.logsum(np.unique(paths.first_path), cost)
    return logsum, paths._replace(share=share)


class _Search:
    """Under one set of link costs, which are infinite on closed links."""

    def __init__(self, problem: NetworkProblem, link_cost: Floats) -> None:
        self.problem, self.link_cost, self.graph = problem, link_cost, problem.network.graph
        self.router = Router(self.graph, link_cost)

    def trees(self, markets: slice) -> tuple[Trees, Ints, Floats]:
        """The origins' trees; each market's row in them; and its least cost."""
        problem = self.problem
        sources, rows = np.unique(problem.source[markets], return_inverse=True)
        trees = self.router.trees(sources)
        return trees, rows, trees.distance[rows, problem.demand.destination[markets]]

    def ranked(
        self, markets: slice, trees: Trees, rows: Ints, least: Floats, limit: Floats, most: Ints
    ) -> Iterator[PathSet]:
        """The paths that pass no node twice. Then, for the markets whose cheapest path does because
        of rules for turns or tolls, those that pass no place twice.
        """
        source, end = self.problem.source[markets], self.problem.demand.destination[markets]
        most = np.where(least <= limit, most, 0)
        with np.errstate(invalid="ignore"):
            slack = limit - least
        for by_node in (True, False):
            end_stop = end if by_node else self.graph.place[end]
            columns = (each.astype(np.int64) for each in (rows, source, end, end_stop))
            found = self._rank(self._arcs(by_node), trees, Wanted._make((*columns, slack, most)))
            yield self.graph.as_links(PathSet(*found[:3], np.zeros(len(found.first_link) - 1)))
            if not (most := most * found.loops).any():
                return

    def _arcs(self, by_node: bool) -> Arcs:
        graph, network = self.graph, self.problem.network
        first_stop, stop = np.arange(len(graph.tail) + 1), graph.place[graph.tail]
        if by_node:
            links = graph.incidence if graph.expansion is None else graph.expansion.links
            real = links.indices < network.real.stop
            first_stop = offsets(real)[links.indptr]
            stop = network.joined[network.from_node[links.indices[real]]]
        first_in = offsets(np.bincount(graph.head, minlength=graph.size))
        shape = first_in, np.argsort(graph.head, kind="stable"), graph.tail, graph.head
        whole = (each.astype(np.int32) for each in (*shape, first_stop, stop))
        return Arcs._make((*whole, graph.costs(self.link_cost)))

    def _rank(self, arcs: Arcs, trees: Trees, wanted: Wanted) -> Found:
        size, count = self.graph.size, len(wanted.most)
        paths, room = int(np.minimum(wanted.most, 10).sum()) + 1, FIRST_ROOM + 4 * len(arcs.tail)
        found = Found(
            np.zeros(count + 1, np.int64),
            np.zeros(paths + 1, np.int64),
            np.empty(25 * paths, np.int32),
            np.zeros(count, dtype=bool),
        )
        distances, last_arcs, done = trees.distance, trees.last_arc.astype(np.int32), 0
        while True:
            space = Space.blank(size, len(arcs.tail), room + 2 * size)
            done = rank_paths(arcs, distances, last_arcs, wanted, done, space, found)
            if done == count:
                first_link = found.first_link[: found.first_path[-1] + 1]
                return found._replace(first_link=first_link, arcs=found.arcs[: first_link[-1]])
            if len(found.arcs) > MOST_LINKS:
                raise InputError(
                    "route_choice allows too many paths to list; lower 'max_paths' or 'max_detour'"
                )
            room = min(2 * room, MOST_ROOM)
            first_link, links = (np.resize(each, 2 * len(each)) for each in found[1:3])
            found = found._replace(first_link=first_link, arcs=links)
