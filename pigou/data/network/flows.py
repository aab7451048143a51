"""What a solver returns: flows on links and, if it knows them, on paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, offsets, owners, spans, sums
from pigou.data.network.logit.routes import HeldPaths
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network

Route = tuple[int, ...]
# A path with less of its market than this is a solver's rounding, not a used path.
USED_SHARE = 1e-9
LINKS_PER_BATCH = 1_000_000


class PathSet(NamedTuple):
    """Paths on flat arrays, grouped by market, each with its share of the market's trips."""

    first_path: Ints  # by market
    first_link: Ints  # by path
    links: Ints
    share: Floats

    @classmethod
    def from_routes(cls, routes: Sequence[Sequence[Route]], share: Floats) -> "PathSet":
        flat = list(chain.from_iterable(routes))
        return cls(
            offsets([len(each) for each in routes]),
            offsets([len(route) for route in flat]),
            np.fromiter(chain.from_iterable(flat), dtype=np.int32),
            np.asarray(share, dtype=float),
        )

    @classmethod
    def empty(cls, markets: int) -> "PathSet":
        return cls(np.zeros(markets + 1, np.int64), offsets([]), np.empty(0, np.int32), np.empty(0))

    @classmethod
    def holding(cls, held: HeldPaths) -> "PathSet":
        return cls(held.first_path, held.first_link, held.links, np.zeros(len(held.first_link) - 1))

    @classmethod
    def joined(cls, parts: Sequence["PathSet"]) -> "PathSet":
        """The path sets of successive runs of markets, as one."""
        return cls(
            offsets(np.concatenate([np.diff(part.first_path) for part in parts])),
            offsets(np.concatenate([np.diff(part.first_link) for part in parts])),
            np.concatenate([part.links for part in parts]),
            np.concatenate([part.share for part in parts]),
        )

    @property
    def market(self) -> Ints:
        """The market of each path."""
        return owners(self.first_path)

    def fits(self, markets: int, links: int) -> bool:
        """Whether the arrays agree with each other, and with a problem of this size."""
        runs = (
            (self.first_path, markets, len(self.share)),
            (self.first_link, len(self.share), len(self.links)),
        )
        return all(
            len(first) == count + 1
            and first[0] == 0
            and first[-1] == end
            and (np.diff(first) >= 0).all()
            for first, count, end in runs
        ) and bool(((self.links >= 0) & (self.links < links)).all())

    def route(self, path: int) -> Route:
        return tuple(self.links[self.first_link[path] : self.first_link[path + 1]].tolist())

    def routes(self, market: int) -> list[Route]:
        return list(map(self.route, range(*self.first_path[market : market + 2])))

    def part(self, markets: slice) -> "PathSet":
        """The paths of a run of markets. Their links and shares are views."""
        first_path = self.first_path[markets.start : markets.stop + 1]
        first, stop = first_path[0], first_path[-1]
        first_link = self.first_link[first : stop + 1]
        links = self.links[first_link[0] : first_link[-1]]
        return PathSet(
            first_path - first, first_link - first_link[0], links, self.share[first:stop]
        )

    def select(self, paths: Ints, market: Ints, markets: int) -> "PathSet":
        """Some of the paths, assigned to the given markets, which must be in rising order."""
        sizes = np.diff(self.first_link)[paths]
        return PathSet(
            offsets(np.bincount(market, minlength=markets)),
            offsets(sizes),
            self.links[spans(self.first_link[paths], sizes)],
            self.share[paths],
        )

    def used(self) -> "PathSet":
        used = np.flatnonzero(self.share > 0)
        return self.select(used, self.market[used], len(self.first_path) - 1)

    def on_roads(self, network: Network) -> "PathSet":
        """Without the virtual links."""
        if network.virtual_links is None:
            return self
        real = self.links < network.real.stop
        return self._replace(first_link=offsets(real)[self.first_link], links=self.links[real])

    def batches(self) -> Iterator[tuple[slice, "PathSet"]]:
        """Runs of markets with their paths, small enough that work on them needs little memory."""
        marks = np.arange(LINKS_PER_BATCH, len(self.links), LINKS_PER_BATCH)
        cuts = np.searchsorted(self.first_link[self.first_path], marks).tolist()
        for start, stop in pairwise([0, *cuts, len(self.first_path) - 1]):
            yield slice(start, stop), self.part(slice(start, stop))

    def incidence(self, problem: NetworkProblem, markets: slice = slice(None)) -> sparse.csr_array:
        """A row for each path, and a column for each (class, period, link)."""
        shift = problem.layer[markets][self.market] * problem.shape[2]
        columns = self.links + np.repeat(shift, np.diff(self.first_link))
        return sparse.csr_array(
            (np.ones(len(columns)), columns, self.first_link),
            shape=(len(self.share), int(np.prod(problem.shape))),
        )

    def totals(self, problem: NetworkProblem, values: np.ndarray) -> Floats:
        """The sum along each path of a link value, which may differ by class and period."""
        flat = np.broadcast_to(values, problem.shape).ravel()
        return np.concatenate(
            [paths.incidence(problem, markets) @ flat for markets, paths in self.batches()]
        )

    def means(self, values: Floats) -> Floats:
        """The mean of a path value over each market's trips."""
        return sums(self.market, self.share * values, len(self.first_path) - 1)

    def class_flow(self, problem: NetworkProblem, trips: Floats) -> Floats:
        loads = (
            paths.share * trips[markets][paths.market] @ paths.incidence(problem, markets)
            for markets, paths in self.batches()
        )
        return np.reshape(sum(loads), problem.shape)


@dataclass(frozen=True, eq=False)
class Flows:
    """A solver's answer to a network problem."""

    class_flow: Floats  # (class, period, link), vehicles
    trips: Floats  # by market
    paths: PathSet | None = None
    # In place of paths where values of time are distributed: each market's tolls, as time.
    # A result does not trust it.
    toll_time: Floats | None = None


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """What a model's edits add to the costs that drivers face, and how well the edits hold."""

    link: Floats  # (class, period, link), generalised time per vehicle
    trip: Floats  # by market
    slackness: float  # objective to be gained from the edits' own variables and slack constraints
    violation: float  # the most by which an edit is broken, relative to its size
    added: float = 0.0  # how large the terms are that the edits add to the objective
    keeps_potential: bool = True  # or else they are all of it
    broken: int = 0  # the row of the edit that is broken most
