"""What the path algorithms share: blocks of markets, searched on several threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.compiled import watching_compilation
from pigou.data.network.choice import Choice
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.search_tools import Star
from pigou.solvers.paths.pool import add_load, cheapest_used, path_totals
from pigou.solvers.paths.trees import cheapest_candidates
from pigou.solvers.run import Run

# Origins times links in a block: enough to hide a call's overhead, little enough to interrupt.
BLOCK_WORK = 100_000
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

    def __init__(self, problem: NetworkProblem, threads: ThreadPoolExecutor | None) -> None:
        self.problem = problem
        self.star = Star.of(problem.network.graph)
        self.blocks = list(_blocks(problem))
        self._threads = threads
        self._compiled: set[Any] = set()

    def each(self, work: Callable[..., Answer], *arguments: Sequence[Any]) -> list[Answer]:
        """Do the work on every block, with that block's entry of each argument."""
        jobs = list(zip(self.blocks, *arguments, strict=True))
        if self._threads is None or len(jobs) == 1:
            return [work(*job) for job in jobs]
        # The first call may compile, and only the main thread hears Ctrl-C.
        first = [] if work.__code__ in self._compiled else [work(*jobs.pop(0))]
        self._compiled.add(work.__code__)
        return [*first, *self._threads.map(lambda job: work(*job), jobs)]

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

    def searcher(self, choice: Choice, least: Floats) -> Callable[[Block, PathSet | None], PathSet]:
        """A function that fills in a block's part of `least`, and returns its best paths.

        Given the block's known paths, it may leave out those that would be no better.
        """
        problem = self.problem
        cost = np.where(problem.banned, np.inf, choice.link_cost)

        def by_cost(block: Block, known: PathSet | None) -> PathSet:
            markets, link_cost = block.markets, cost[block.layer]
            to_beat = np.full(len(block), np.inf)
            if known is not None:
                to_beat = cheapest_used(known, path_totals(known, link_cost))
            ends = problem.source[markets], problem.demand.destination[markets]
            return PathSet(
                *cheapest_candidates(
                    self.star, link_cost, block.origin_starts, *ends, to_beat, least[markets]
                )
            )

        if problem.is_additive:
            return by_cost
        from pigou.data.network.labels import Labels
        from pigou.data.network.two_criteria import LayerSearch
        from pigou.solvers.paths.parametric import parametric_tree

        searches = {layer: LayerSearch(choice, layer) for layer, _ in problem.origins_by_layer}

        def by_two_criteria(block: Block, known: PathSet | None) -> PathSet:
            search, parts = searches[block.layer], []
            if not (search.spreads or problem.fare):
                return by_cost(block, known)
            for ends in pairwise(block.markets.start + block.origin_starts):
                markets = slice(*ends)
                if search.spreads:
                    given = search.star, search.cost, search.charge, search.source(markets)
                    labels = Labels(*parametric_tree(*given, *search.spreads.support))
                    parts.append(search.pick(labels, markets, least, with_paths=True))
                else:
                    parts.append(search.best(markets, least))
            return PathSet.joined(parts)

        return by_two_criteria

    def toll_time(self, choice: Choice, paths: Sequence[PathSet], trips: Floats) -> Floats:
        """`Choice.toll_time`, from each block's paths."""
        problem = self.problem
        if problem.is_additive:
            return np.zeros(len(trips))

        def of_block(block: Block, paths: PathSet) -> Floats:
            return paths.means(block_toll_times(choice, block, paths))

        return trips * np.concatenate(self.each(of_block, paths))


def block_toll_times(choice: Choice, block: Block, paths: PathSet) -> Floats:
    """`Choice.toll_times`, for one block."""
    problem, fare = choice.problem, choice.problem.fare
    if problem.spreads:
        toll = path_totals(paths, problem.fixed_toll[block.layer])
        return toll * problem.spreads.part(block.markets).mean_weights(paths, toll)
    if fare is None or fare.curve is None or not fare.pays[block.layer]:
        return np.zeros(len(paths.share))
    tolls = fare.curve.tolls(path_totals(paths, choice.amount[block.period]))
    return problem.time_per_money[block.vehicle_class] * tolls * (np.diff(paths.first_link) > 0)


@contextmanager
def running_engine(problem: NetworkProblem, run: Run) -> Iterator[Engine]:
    threads = ThreadPoolExecutor(run.threads) if run.threads > 1 else None
    try:
        with watching_compilation(run.announce, run.discount):
            yield Engine(problem, threads)
    finally:
        if threads:
            threads.shutdown(cancel_futures=True)


def _blocks(problem: NetworkProblem) -> Iterator[Block]:
    starts = problem.origin_starts
    layer = problem.layer[starts[:-1]]
    size = max(1, BLOCK_WORK // problem.shape[2])
    for each in np.unique(layer):
        origins = np.flatnonzero(layer == each)
        for part in np.array_split(origins, -(-len(origins) // size)):
            bounds = starts[part[0] : part[-1] + 2]
            vehicle_class, period = divmod(int(each), problem.shape[1])
            yield Block(vehicle_class, period, slice(bounds[0], bounds[-1]), bounds - bounds[0])
