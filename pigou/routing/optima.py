"""The flows that are as good as the system optimum that was found.

Classes that value time alike per car equivalent can trade places, and flow can move between links
whose time is constant. Any such flows on paths of least marginal cost are an optimum too.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import lsqr

from pigou.data.arrays import Floats, Ints, Mask, ratio, sums
from pigou.data.network.flows import USED_SHARE, Flows
from pigou.data.network.problem import NetworkProblem
from pigou.routing.markets import least_costs
from pigou.routing.shortest_paths import Router

# Costs this close, as a share of the dearest trip's, are equal.
TIE = 1e-9


class Split(NamedTuple):
    """An entry for each origin and each arc on which its trips have their least marginal cost."""

    market: Ints  # the origin's first
    arc: Ints
    trips: Floats  # all of the origin's
    share: Floats  # of those on the arc, in the optimum that was found
    error: Floats  # how far that optimum leaves the arc above the least marginal cost, in money


class Optima:
    def __init__(self, problem: NetworkProblem, found: Flows) -> None:
        self.problem, self.found = problem, found
        per_car = problem.money_per_time / problem.pce
        alike = np.isclose(per_car[:, None], per_car, rtol=1e-13, atol=0)
        # For each class, the first that can take its place.
        self.group = np.arange(len(per_car)) if problem.times.interact else alike.argmax(axis=1)
        self.cost, self.marginal_cost = (
            problem.money_per_time[:, None, None] * each.link_cost(found.class_flow)
            for each in (problem, problem.system_optimum)
        )

    @cached_property
    def least(self) -> Floats:
        """Each market's least marginal cost, in money."""
        return least_costs(self.problem, self.marginal_cost)

    @cached_property
    def rising(self) -> Mask:
        """The (period, link) pairs whose flow bears on a time, which fixes their optimal flow."""
        problem, vehicles = self.problem, self.found.class_flow
        flow = problem.link_flow(vehicles) + problem.market_pce @ self.found.trips
        with np.errstate(all="ignore"):
            now, more = problem.link_time(vehicles), problem.link_time(vehicles, flow)
        return ~np.isclose(more, now, rtol=TIE / 100, atol=0) | problem.times.interact

    def _excess_costs(self, cost: Floats) -> Iterator[tuple[slice, Floats]]:
        """Each origin's markets, and what they lose on each arc. NaN where they cannot go."""
        problem, graph = self.problem, self.problem.network.graph
        for layer, origins in problem.origins_by_layer:
            own = graph.costs(np.where(problem.banned[layer], np.inf, cost[layer]))
            router = Router(graph.bare, own)
            for markets in origins:
                origin = problem.demand.origin[markets.start]
                source = graph.departure[origin]
                least = router.trees(np.array([source])).distance[0]
                with np.errstate(invalid="ignore"):
                    excess = least[graph.tail] + own - least[graph.head]
                useless = (graph.head == graph.tail) | (graph.head == origin)
                useless |= graph.place[graph.head] == graph.place[source]
                yield markets, np.where(useless, np.nan, excess)

    @cached_property
    def split(self) -> Split:
        parts = [self._origin(*each) for each in self._excess_costs(self.marginal_cost)]
        return Split(*map(np.concatenate, zip(*parts, strict=True)))

    def _origin(self, markets: slice, error: Floats) -> Split:
        graph, demand = self.problem.network.graph, self.problem.demand
        assert self.found.paths is not None
        ends = self.problem.source[markets], demand.destination[markets]
        paths = graph.as_arcs(self.found.paths.part(markets), *ends)
        flow, sizes = (
            paths.share * self.found.trips[markets][paths.market],
            np.diff(paths.first_link),
        )
        flow[(flow <= USED_SHARE * demand.potential[markets][paths.market]) | (sizes == 0)] = 0
        load = np.bincount(paths.links, np.repeat(flow, sizes), len(error))
        tight = (load > 0) | (error <= TIE * self.least[markets].max())
        backwards = sparse.csr_array(
            (np.ones(tight.sum()), (graph.head[tight], graph.tail[tight])), shape=(graph.size,) * 2
        )
        served = np.unique(demand.destination[markets][paths.market[flow > 0]])
        leads_on = np.isfinite(dijkstra(backwards, indices=served, min_only=True))
        arcs = np.flatnonzero(tight & leads_on[graph.head])
        first, trips = (np.full(len(arcs), each) for each in (markets.start, flow.sum()))
        return Split(first, arcs, trips, np.minimum(load[arcs] / trips, 1), error[arcs])

    @cached_property
    def vehicle_class(self) -> Ints:
        return self.problem.demand.vehicle_class[self.split.market]

    @cached_property
    def places(self) -> tuple[Ints, tuple[Ints, Ints, Ints]]:
        """For each link of each entry's arc: the entry, and its class, period and link."""
        entry, link = self.problem.network.graph.incidence[self.split.arc].nonzero()
        period = self.problem.demand.period[self.split.market]
        return entry, (self.vehicle_class[entry], period[entry], link)

    def along(self, values: np.ndarray) -> Floats:
        """The sum of a link value along each entry's arc."""
        entry, at = self.places
        return sums(entry, np.broadcast_to(values, self.problem.shape)[at], len(self.split.arc))

    def class_flow(self, share: Floats) -> Floats:
        (entry, at), flow = self.places, np.zeros(self.problem.shape)
        np.add.at(flow, at, (self.split.trips * share)[entry])
        return flow

    @cached_property
    def equations(self) -> sparse.csr_array:
        """Sums over the entries' car equivalents that are the same in every optimum: each origin's
        at each vertex, and then each group's on each link whose time rises.
        """
        (entry, (vehicles, period, link)), graph = self.places, self.problem.network.graph
        split, every = self.split, np.arange(len(self.split.arc))
        head, tail = (
            split.market * graph.size + end[split.arc] for end in (graph.head, graph.tail)
        )
        held = np.ravel_multi_index((self.group[vehicles], period, link), self.problem.shape)
        held += len(self.problem.demand) * graph.size
        names, rows = np.unique(np.concatenate([head, tail, held]), return_inverse=True)
        entries = np.concatenate(
            [np.ones(len(every)), -np.ones(len(every)), self.rising[period, link]]
        )
        matrix = sparse.csr_array(
            (entries, (rows, np.concatenate([every, every, entry]))), shape=(len(names), len(every))
        )
        matrix.eliminate_zeros()
        return matrix

    def movable(self, among: Mask | None = None) -> Mask:
        """The entries that may differ between optima. One that is alone in an equation cannot."""
        left = np.ones(len(self.split.arc), dtype=bool) if among is None else among.copy()
        pattern = abs(self.equations)
        while (alone := left & ((pattern @ left.astype(float) == 1) @ pattern > 0)).any():
            left &= ~alone
        return left

    def differ_in(self, figures: sparse.csr_array, among: Mask | None = None) -> bool:
        """Whether the optima differ in any of these sums of the flows by (class, period, link)."""
        problem, movable = self.problem, self.movable(among)
        mixed = np.random.default_rng(0).uniform(1, 2, figures.shape[0]) @ figures
        per_car = mixed.reshape(problem.shape) / problem.pce[:, None, None]
        wanted = self.along(per_car - per_car.max(axis=0) * self.rising)[movable]
        if np.abs(wanted).max(initial=0) <= 1e-12 * np.abs(per_car).max():
            return False
        left = lsqr(self.equations[:, movable].T, wanted, atol=1e-13, btol=1e-13, iter_lim=2000)[3]
        return bool(left > 1e-8 * np.linalg.norm(wanted))

    def for_charges(self, seconds: float) -> tuple[Floats, bool]:
        """The shares that suit the charges best, and whether no others could do better.

        Those who cannot be charged must keep to their cheapest paths. If that fixes the others' car
        equivalents on the tolled links, it fixes the sum of their tolls by car equivalent too. So
        an equilibrium minimises the rest of their costs, with each class's measured in charges.
        """
        problem, split, charges = self.problem, self.split, self.problem.charges
        assert charges is not None
        if not self.differ_in(
            sparse.vstack([charges.levy, problem.fixed_toll.reshape(1, -1)], "csr")
        ):
            return split.share, True
        excess = np.concatenate(
            [
                each[split.arc[split.market == at.start]]
                for at, each in self._excess_costs(self.cost)
            ]
        )
        astray = (charges.multiple == 0)[self.vehicle_class] & (excess > TIE * self.least.max())
        weight = ratio(problem.pce, charges.multiple, 0)[self.vehicle_class] * split.trips
        share = self._least(1.0 * astray, np.ones(len(astray)), seconds / 2)
        if share is not None and share @ astray > 1e-6:
            return share, True
        share = self._least(weight * self.along(self.cost), 1.0 * ~astray, seconds / 2)
        if share is None:
            return split.share, False
        by_car = sparse.kron((problem.pce * (charges.multiple > 0))[None], charges.booths, "csr")
        return share, not self.differ_in(by_car, ~astray)

    def _least(self, cost: Floats, most: Floats, seconds: float) -> Floats | None:
        rows = self.equations @ sparse.diags_array(
            self.problem.pce[self.vehicle_class] * self.split.trips
        )
        rows = sparse.diags_array(ratio(1, abs(rows).max(axis=1).toarray().ravel(), 0)) @ rows
        exact = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10)
        found = linprog(
            cost / (np.abs(cost).mean() or 1),
            A_eq=rows,
            b_eq=rows @ self.split.share,
            bounds=np.column_stack([0 * most, most]),
            options={"time_limit": seconds, **exact},
        )
        return None if found.status else np.where(found.x > USED_SHARE, np.minimum(found.x, 1), 0)
