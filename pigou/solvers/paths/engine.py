"""What the path algorithms share: blocks of markets, searched on several threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.along_paths import as_links, path_totals
from pigou.routing.choice import RouteChoice
from pigou.routing.compiled import watching_compilation
from pigou.routing.search_tools import Star
from pigou.routing.shortest_paths import NegativeCycleError, potentials
from pigou.solvers.paths.pool import add_load, cheapest_used
from pigou.solvers.paths.threads import Threads
from pigou.solvers.paths.trees import UNKNOWN, Tree, cheapest_candidates
from pigou.solvers.run import Run

# Origins times links in a block: enough to hide a call's overhead, little enough to interrupt.
BLOCK_WORK = 75_000
LEAST_ORIGINS = 8
# Origins times junctions: beyond a gigabyte of orders, trees are grown afresh.
MOST_REMEMBERED = 250_000_000
# The certificate sums in another order, so aim a little inside the target.
AIM = 0.95

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class Block:
    """The markets of some successive origins in one class and period.

    Blocks do not depend on the number of threads, and so neither do results.
    """

    vehicle_class: int
    period: int
    markets: slice
    origin_starts: Ints  # counted from the block's first market

    @property
    def layer(self) -> tuple[int, int]:
        return self.vehicle_class, self.period

    def __len__(self) -> int:
        return int(self.origin_starts[-1])


class Engine:
    """Searches a problem's blocks for cheap paths."""

    def __init__(self, problem: NetworkProblem, threads: Threads) -> None:
        self.problem = problem
        self.star = Star.of(problem.network.graph)
        self.blocks = list(_blocks(problem))
        self.threads = threads
        self._orders: dict[Block, Ints] = {}

    def each(self, work: Callable[..., Answer], *arguments: Sequence[Any]) -> list[Answer]:
        """Do the work on every block, with that block's entry of each argument."""
        return self.threads.map(work, self.blocks, *arguments)

    def orders(self, block: Block) -> Ints:
        """For each of the block's origins, the order in which it last reached the junctions."""
        orders, junctions = self._orders.get(block), len(self.problem.network.graph.junctions)
        if orders is None:
            orders = np.full((len(block.origin_starts) - 1, junctions), UNKNOWN, np.int32)
            if len(self.problem.origin_starts) * junctions <= MOST_REMEMBERED:
                self._orders[block] = orders
        return orders

    def forget_orders(self) -> None:
        self._orders.clear()

    def load(self, paths: Sequence[PathSet], trips: Floats) -> Floats:
        """The class flows that result from each block's paths."""

        def block_load(block: Block, paths: PathSet) -> Floats:
            load = np.zeros(self.problem.shape[2])
            add_load(paths, trips[block.markets], load)
            return load

        class_flow = np.zeros(self.problem.shape)
        for block, load in zip(self.blocks, self.each(block_load, paths), strict=True):
            class_flow[block.layer] += load
        return class_flow

    def searcher(
        self, choice: RouteChoice, least: Floats
    ) -> Callable[[Block, PathSet | None], PathSet]:
        """A function that fills in a block's part of `least`, and returns its best paths.

        Given the block's known paths, it may leave out those that would be no better.
        """
        problem = self.problem
        graph, link_cost = problem.network.graph, np.where(problem.banned, np.inf, choice.link_cost)
        cost = graph.costs(link_cost).copy()
        # Edits may make costs negative. Heights level them out, unless a whole cycle is negative.
        subsidised = {layer for layer, _ in problem.origins_by_layer if cost[layer].min() < 0}
        heights, circling = {}, set()
        for layer in subsidised:
            try:
                height = heights[layer] = potentials(graph, cost[layer])
                cost[layer] = np.maximum(cost[layer] + height[graph.tail] - height[graph.head], 0)
            except NegativeCycleError:
                circling.add(layer)

        def by_cost(block: Block, known: PathSet | None) -> PathSet:
            markets, height = block.markets, heights.get(block.layer)
            ends = problem.source[markets], problem.demand.destination[markets]
            rise = 0.0 if height is None else height[ends[1]] - height[ends[0]]
            to_beat = np.full(len(block), np.inf)
            if known is not None:
                to_beat = cheapest_used(known, path_totals(known, link_cost[block.layer])) - rise
            trees = self.star, cost[block.layer], Tree.blank(graph), self.orders(block)
            found = cheapest_candidates(*trees, block.origin_starts, *ends, to_beat, least[markets])
            least[markets] += rise
            return as_links(graph, PathSet(*found))

        if problem.is_additive and not circling:
            return by_cost
        searches = {layer: choice.search(layer) for layer, _ in problem.origins_by_layer}

        def by_weights(block: Block, known: PathSet) -> PathSet:
            from pigou.solvers.paths.distributed.parametric import Criteria, efficient_candidates

            search, markets = searches[block.layer], block.markets
            assert search.distributions is not None
            low, high = search.criteria[:2]
            criteria = Criteria(search.cost, search.charge, search.cost + low * search.charge, high)
            source = graph.departure[problem.demand.origin[markets][block.origin_starts[:-1]]]
            found = efficient_candidates(
                *(self.star, criteria, Tree.blank(graph), self.orders(block), block.origin_starts),
                *(source, search.ends(markets), search.distributions.part(markets), known),
                path_totals(known, link_cost[block.layer]),
                path_totals(known, problem.fixed_toll[block.layer]),
                least[markets],
            )
            return as_links(graph, PathSet(*found))

        def by_two_criteria(block: Block, known: PathSet | None) -> PathSet:
            search = searches[block.layer]
            if not (search.distributions or problem.attribute_toll or block.layer in circling):
                return by_cost(block, known)
            if search.distributions and block.layer not in subsidised:
                return by_weights(block, known or PathSet.empty(len(block)))
            origins = pairwise(block.markets.start + block.origin_starts)
            return PathSet.joined([search.best(slice(*ends), least) for ends in origins])

        return by_two_criteria

    def toll_time(self, choice: RouteChoice, paths: Sequence[PathSet], trips: Floats) -> Floats:
        """`RouteChoice.toll_time`, from each block's paths."""
        problem = self.problem
        if problem.is_additive:
            return np.zeros(len(trips))

        def of_block(block: Block, paths: PathSet) -> Floats:
            return paths.means(block_toll_times(choice, block, paths))

        return trips * np.concatenate(self.each(of_block, paths))


def block_toll_times(choice: RouteChoice, block: Block, paths: PathSet) -> Floats:
    """`RouteChoice.toll_times`, for one block."""
    problem, attribute_toll = choice.problem, choice.problem.attribute_toll
    if problem.distributions:
        from pigou.routing.value_of_time import mean_weights

        toll = path_totals(paths, problem.fixed_toll[block.layer])
        return toll * mean_weights(problem.distributions.part(block.markets), paths, toll)
    if (
        attribute_toll is None
        or attribute_toll.curve is None
        or not attribute_toll.pays[block.layer]
    ):
        return np.zeros(len(paths.share))
    tolls = attribute_toll.curve.tolls(path_totals(paths, choice.amount[block.period]))
    weight = problem.classes[block.vehicle_class].time_per_toll
    return weight * tolls * (np.diff(paths.first_link) > 0)


@contextmanager
def running_engine(problem: NetworkProblem, run: Run) -> Iterator[Engine]:
    with (
        ThreadPoolExecutor(run.threads) as pool,
        watching_compilation(run.announce, run.discount),
    ):
        yield Engine(problem, Threads(pool, run.threads - 1))


def _blocks(problem: NetworkProblem) -> Iterator[Block]:
    starts = problem.origin_starts
    layer = problem.layer[starts[:-1]]
    size = max(LEAST_ORIGINS, BLOCK_WORK // problem.shape[2])
    for each in np.unique(layer):
        origins = np.flatnonzero(layer == each)
        for part in np.array_split(origins, -(-len(origins) // size)):
            bounds = starts[part[0] : part[-1] + 2]
            vehicle_class, period = divmod(int(each), problem.shape[1])
            yield Block(vehicle_class, period, slice(bounds[0], bounds[-1]), bounds - bounds[0])
