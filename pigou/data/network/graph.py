"""The network as path searches see it: vertices, and arcs that each stand for some links.

On a plain network an arc is a link. Where a cost depends on what a trip did before, as with turns,
facilities and areas, a vertex is a node together with what matters of that past.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask, offsets, owners

NO_ARC = -1
# A `PathSet`, which is defined on top of this module.
Paths = Any


class Expansion(NamedTuple):
    """Of the arcs that leave a vertex, none has links that begin another's, unless it has none."""

    links: sparse.csr_array  # a row for each arc, in driving order, which sorting would lose
    place: Ints
    labels: dict[int, str]  # for the vertices that are more than a node


class _Moves(NamedTuple):
    """Progress along the arcs, link by link. Move 0 leads nowhere."""

    table: sparse.csr_array  # the move from each position by each link
    position: Ints  # by move: a vertex, or a point part of the way along some arcs
    arc: Ints  # that the move completes


@dataclass(frozen=True, eq=False)
class Graph:
    """A trip to a node ends at the vertex with the node's number.

    A node that no path may cross is split in two. Arcs arrive at the node's own vertex and leave
    from a second one, `departure[node]`, so no search needs a special case for it.
    """

    tail: Ints
    head: Ints
    departure: Ints
    size: int
    expansion: Expansion | None = None

    @cached_property
    def junctions(self) -> Ints:
        """The vertices that a path can pass through: it can enter, and leave for somewhere else."""
        ends = np.append(self.tail, self.head)
        neighbours = np.append(self.head, self.tail)
        lowest, highest = np.full(self.size, self.size), np.full(self.size, -1)
        np.minimum.at(lowest, ends, neighbours)
        np.maximum.at(highest, ends, neighbours)
        entered, left = (np.bincount(each, minlength=self.size) for each in (self.head, self.tail))
        return np.flatnonzero((lowest < highest) & (entered > 0) & (left > 0)).astype(np.int32)

    @cached_property
    def place(self) -> Ints:
        """By vertex, a vertex that stands for it. No path gains by coming to one place twice."""
        return self.expansion.place if self.expansion else np.arange(self.size)

    @cached_property
    def bare(self) -> "Graph":
        """With each arc as a link, for those who have costs by arc and want paths of arcs."""
        return replace(self, expansion=None) if self.expansion else self

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """A row for each arc, and a column for each link."""
        if self.expansion is None:
            return sparse.eye_array(len(self.tail), format="csr")
        return self.expansion.links.astype(float, copy=True)

    def sources(self, origin: Ints, destination: Ints) -> Ints:
        """The vertices where trips between these nodes start. Those within a zone use no link."""
        return np.where(origin == destination, origin, self.departure[origin])

    def costs(self, values: Floats) -> Floats:
        """The sum along each arc of values whose last axis is the link."""
        if self.expansion is None:
            return values
        summed = self.incidence @ values.reshape(-1, values.shape[-1]).T
        return np.ascontiguousarray(summed.T).reshape(*values.shape[:-1], len(self.tail))

    def links_of(self, arc: int) -> list[int]:
        if self.expansion is None:
            return [arc]
        links = self.expansion.links
        return links.indices[links.indptr[arc] : links.indptr[arc + 1]].tolist()

    def route(self, arcs: Iterable[int]) -> tuple[int, ...]:
        """The links along some arcs."""
        return tuple(chain.from_iterable(map(self.links_of, arcs)) if self.expansion else arcs)

    def as_links(self, paths: Paths) -> Paths:
        """Paths of arcs, as paths of links."""
        if self.expansion is None:
            return paths
        rows = self.expansion.links[paths.links]
        first_link = rows.indptr[paths.first_link].astype(np.int64)
        return paths._replace(
            first_link=first_link, links=rows.indices.astype(np.int32, copy=False)
        )

    def as_arcs(self, paths: Paths, source: Ints, end: Ints) -> Paths:
        """Paths of links that lead from each market's `source` to its `end`, as paths of arcs."""
        if self.expansion is None:
            return paths
        market = paths.market
        arcs, reached = self._follow(paths, source[market])
        last = np.where(reached == end[market], NO_ARC, self._finishing[reached])
        path = np.insert(owners(paths.first_link), paths.first_link[1:], np.arange(len(market)))
        arcs = np.insert(arcs, paths.first_link[1:], last)
        sizes = np.bincount(path[arcs != NO_ARC], minlength=len(market))
        return paths._replace(first_link=offsets(sizes), links=arcs[arcs != NO_ARC])

    def connects(self, paths: Paths, source: Ints, end: Ints) -> Mask:
        """Whether each path of links runs, arc to arc, from its market's `source` to its `end`."""
        market = paths.market
        reached, end = source[market], end[market]
        if self.expansion:
            reached = self._follow(paths, reached)[1]
            last = self._finishing[reached]
            return (reached == end) | ((last != NO_ARC) & (self.head[last] == end))
        first, stop = paths.first_link[:-1], paths.first_link[1:]
        some = stop > first
        standing = np.roll(self.head[paths.links], 1)
        standing[first[some]] = reached[some]
        breaks = np.append(0, np.cumsum(standing != self.tail[paths.links]))
        reached[some] = self.head[paths.links[stop[some] - 1]]
        return (breaks[stop] == breaks[first]) & (reached == end)

    def _follow(self, paths: Paths, start: Ints) -> tuple[Ints, Ints]:
        """The arc that each link of the paths completes, and the position where each path stops."""
        moves, sizes = self._moves, np.diff(paths.first_link)
        order = np.argsort(-sizes, kind="stable")
        first, position = paths.first_link[order], start[order].astype(np.int32)
        arcs = np.empty(len(paths.links), np.int32)
        for step, count in enumerate(len(sizes) - np.cumsum(np.bincount(sizes))[:-1]):
            at = first[:count] + step
            move = moves.table[position[:count], paths.links[at]]
            position[:count], arcs[at] = moves.position[move], moves.arc[move]
        return arcs, position[np.argsort(order)]

    @cached_property
    def _moves(self) -> _Moves:
        assert self.expansion is not None
        links, nowhere = self.expansion.links, self.size
        numbers: dict[tuple[int, int], int] = {}
        position, completes, count = [nowhere], [NO_ARC], nowhere + 1
        listed, heads = links.indices.tolist(), self.head.tolist()
        runs = zip(self.tail.tolist(), pairwise(links.indptr.tolist()), strict=True)
        for arc, (here, (start, stop)) in enumerate(runs):
            for place in range(start, stop):
                move = numbers.setdefault((here, listed[place]), len(position))
                if move == len(position):
                    is_last = place == stop - 1
                    position.append(heads[arc] if is_last else count)
                    completes.append(arc if is_last else NO_ARC)
                    count += not is_last
                here = position[move]
        cells = np.array(list(numbers), np.int32).reshape(-1, 2).T
        table = sparse.csr_array(
            (np.arange(1, len(position), dtype=np.int32), tuple(cells)), (count, links.shape[1])
        )
        return _Moves(table, np.array(position, np.int32), np.array(completes, np.int32))

    @cached_property
    def _finishing(self) -> Ints:
        """By position, the arc without links by which a trip may end there."""
        assert self.expansion is not None
        empty = np.flatnonzero(np.diff(self.expansion.links.indptr) == 0)
        finishing = np.full(self._moves.table.shape[0], NO_ARC, np.int32)
        finishing[self.tail[empty]] = empty
        return finishing
