"""The paths of several problems together, by the user's ids, so that each can hold them all."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, Ints, Mask, offsets
from pigou.data.network.flows import PathSet
from pigou.data.network.logit.routes import HeldPaths
from pigou.data.network.problem import NetworkProblem
from pigou.routing.compiled import kernel, kernel_in_place
from pigou.routing.logit.sets import joined_by_market
from pigou.routing.markets import layer_costs
from pigou.routing.search_tools import Star, with_room


@dataclass(frozen=True, eq=False)
class Pool:
    """Markets with other limits on their sets count as other markets.

    So do they for the paths that loop, if they have other rules to make a loop worthwhile.
    """

    markets: pd.MultiIndex
    links: pd.MultiIndex
    paths: PathSet  # along real links

    def __len__(self) -> int:
        return len(self.paths.share)

    @classmethod
    def of(cls, problem: NetworkProblem, paths: PathSet) -> "Pool":
        network, paths = problem.network, paths.on_roads(problem.network)
        logit, count = problem.chooses_by_logit[paths.market], len(problem.demand)
        ends = network.joined[network.from_node], problem.demand.destination[paths.market]
        loops = logit & _loops(paths, *ends, len(network.node_ids))
        plain, looping = (
            cls(
                _markets(problem, with_loops),
                _links(problem),
                paths.select(np.flatnonzero(chosen), paths.market[chosen], count),
            )
            for with_loops, chosen in ((False, logit & ~loops), (True, loops))
        )
        return plain.joined(looping) if loops.any() else plain

    def joined(self, other: "Pool") -> "Pool":
        markets, links = (
            ours.append(theirs[~theirs.isin(ours)])
            for ours, theirs in ((self.markets, other.markets), (self.links, other.links))
        )
        paths = joined_by_market(self._on(markets, links), other._on(markets, links))
        return Pool(markets, links, paths)

    def held_by(self, problem: NetworkProblem) -> HeldPaths:
        """Those that are open in this problem, with its turns, ramp pairs and areas."""
        graph, demand = problem.network.graph, problem.demand
        paths = self._on(_markets(problem), links := _links(problem))
        if graph.expansion:
            paths = joined_by_market(paths, self._on(_markets(problem, with_loops=True), links))
        arcs = graph.incidence if graph.expansion is None else graph.expansion.links
        real = arcs.indices < problem.network.real.stop
        along = offsets(real)[arcs.indptr], arcs.indices[real].astype(np.int32)
        is_open = np.isfinite(graph.costs(layer_costs(problem, np.zeros(problem.shape))))
        ends = (
            each.astype(np.int64) for each in (problem.layer, problem.source, demand.destination)
        )
        found = _as_arcs(paths, Star.of(graph), *along, is_open, *ends)
        return HeldPaths(*graph.as_links(PathSet(*found))[:3])

    def _on(self, markets: pd.MultiIndex, links: pd.MultiIndex) -> PathSet:
        """By position among these. A link that is not among them is -1."""
        paths = self.paths
        if not self.markets.equals(markets):
            paths = _regrouped(paths, markets.get_indexer(self.markets), len(markets))
        if not self.links.equals(links):
            paths = paths._replace(
                links=links.get_indexer(self.links).astype(np.int32)[paths.links]
            )
        return paths


def _regrouped(paths: PathSet, new_market: Ints, count: int) -> PathSet:
    """Without the markets whose new number is -1."""
    if np.array_equal(new_market, np.arange(count)):
        return paths
    market = new_market[paths.market]
    order = np.argsort(market, kind="stable")
    order = order[market[order] >= 0]
    return paths.select(order, market[order], count)


def _markets(problem: NetworkProblem, with_loops: bool = False) -> pd.MultiIndex:
    demand, zones = problem.demand, problem.network.zone_ids
    graph = problem.network.graph
    rules = with_loops and crc32(graph.head.tobytes(), crc32(graph.tail.tobytes()))
    kinds = [
        repr((each.name, rules, routes and (routes.max_detour, routes.max_paths)))
        for each in problem.classes
        for routes in [each.route_choice]
    ]
    return pd.MultiIndex.from_arrays(
        [
            pd.Categorical.from_codes(demand.vehicle_class, kinds).astype(object),
            pd.Categorical.from_codes(demand.period, problem.period_names).astype(object),
            zones[demand.origin],
            zones[demand.destination],
        ]
    )


def _links(problem: NetworkProblem) -> pd.MultiIndex:
    roads = problem.network.roads
    ends = roads.node_ids[roads.from_node], roads.node_ids[roads.to_node]
    return pd.MultiIndex.from_arrays([roads.link_ids, *ends])


@kernel
def _loops(paths: PathSet, from_node: Ints, end: Ints, nodes: int) -> Mask:
    loops, last_left = np.zeros(len(paths.share), np.bool_), np.full(nodes, -1)
    for path in range(len(loops)):
        last_left[end[path]] = path
        for link in paths.links[paths.first_link[path] : paths.first_link[path + 1]]:
            loops[path] |= last_left[from_node[link]] == path
            last_left[from_node[link]] = path
    return loops


@kernel
def _as_arcs(
    paths: PathSet,
    star: Star,
    first_link: Ints,
    arc_links: Ints,
    is_open: np.ndarray,
    layer: Ints,
    source: Ints,
    end: Ints,
) -> tuple[Ints, Ints, Ints, Floats]:
    """The paths that open arcs can follow from source to end."""
    first_path, first_arc = (
        np.zeros(len(layer) + 1, np.int64),
        np.zeros(len(paths.first_link), np.int64),
    )
    arcs, count = np.empty(len(paths.links) + 1, np.int32), 0
    trail = np.empty((2 * len(star.first_out), 3), np.int64)
    for market in range(len(layer)):
        for path in range(paths.first_path[market], paths.first_path[market + 1]):
            links = paths.links[paths.first_link[path] : paths.first_link[path + 1]]
            size = _follow(
                links,
                star,
                first_link,
                arc_links,
                is_open[layer[market]],
                source[market],
                end[market],
                trail,
            )
            if size >= 0:
                arcs = with_room(arcs, first_arc[count] + size)
                for step in range(size):
                    arcs[first_arc[count] + step] = star.out_link[trail[step, 2] - 1]
                first_arc[count + 1] = first_arc[count] + size
                count += 1
        first_path[market + 1] = count
    return first_path, first_arc[: count + 1], arcs[: first_arc[count]], np.zeros(count)


@kernel_in_place
def _follow(
    links: Ints,
    star: Star,
    first_link: Ints,
    arc_links: Ints,
    is_open: np.ndarray,
    source: int,
    end: int,
    trail: Ints,
) -> int:
    """Depth first. A step of the trail is a vertex, the links so far, and its next arc to try.

    Returns the number of arcs, or -1.
    """
    depth = 0
    trail[0, 0], trail[0, 1], trail[0, 2] = source, 0, star.first_out[source]
    while depth >= 0:
        vertex, done, turn = trail[depth, 0], trail[depth, 1], trail[depth, 2]
        if vertex == end and done == len(links):
            break
        if turn == star.first_out[vertex + 1] or depth + 1 == len(trail):
            depth -= 1
            continue
        trail[depth, 2] += 1
        arc = star.out_link[turn]
        first, size = first_link[arc], first_link[arc + 1] - first_link[arc]
        fits = is_open[arc] and done + size <= len(links)
        for step in range(size):
            fits = fits and arc_links[first + step] == links[done + step]
        if fits:
            depth, head = depth + 1, star.out_head[turn]
            trail[depth, 0], trail[depth, 1], trail[depth, 2] = (
                head,
                done + size,
                star.first_out[head],
            )
    return depth
