"""The flows that are as good as the system optimum that was found.

Classes that value time alike per car equivalent can trade places, and flow can move between links
whose time is constant. Any such flows on paths of least marginal cost are an optimum too.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import lsqr

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.flows import USED_SHARE, Flows
from pigou.data.network.problem import NetworkProblem
from pigou.routing.markets import least_costs
from pigou.routing.shortest_paths import Router

# Marginal costs this close, as a share of a trip's, are equal.
TIE = 1e-9


class Bush(NamedTuple):
    """The links on which one origin's trips have their least marginal cost."""

    trips: float
    links: Ints
    share: Floats  # of the trips on each, in the optimum that was found
    error: Floats  # how far that optimum leaves each above the least marginal cost, in money


class Optima:
    def __init__(self, problem: NetworkProblem, found: Flows) -> None:
        self.problem, self.found = problem, found
        per_car = problem.money_per_time / problem.pce
        # For each class, the first with the same value of time per car equivalent.
        self.group = np.isclose(per_car[:, None], per_car, rtol=1e-13, atol=0).argmax(axis=1)
        self.marginal_cost = problem.money_per_time[:, None, None] * (
            problem.system_optimum.link_cost(found.class_flow)
        )

    @cached_property
    def least(self) -> Floats:
        """Each market's least marginal cost, in money."""
        return least_costs(self.problem, self.marginal_cost)

    @cached_property
    def rising(self) -> Mask:
        """The (period, link) pairs whose time depends on flow, which fixes their optimal flow."""
        problem, time = self.problem, self.problem.network.delays.time
        flow = problem.link_flow(self.found.class_flow)
        with np.errstate(all="ignore"):
            more = time(flow + problem.market_pce @ self.found.trips)
        return ~np.isclose(more, time(flow), rtol=TIE / 100, atol=0)

    @cached_property
    def bushes(self) -> dict[tuple[int, int, int], Bush]:
        """By class, period and the origin's node."""
        problem, bushes = self.problem, {}
        for layer, origins in problem.origins_by_layer:
            cost = np.where(problem.banned[layer], np.inf, self.marginal_cost[layer])
            router = Router(problem.network.graph, cost)
            for markets in origins:
                node = int(problem.demand.origin[markets.start])
                bushes[*layer, node] = self._bush(node, markets, router, cost)
        return bushes

    def _bush(self, node: int, markets: slice, router: Router, cost: Floats) -> Bush:
        graph, demand = self.problem.network.graph, self.problem.demand
        assert self.found.paths is not None
        paths, source = self.found.paths.part(markets), graph.departure[node]
        flow = paths.share * self.found.trips[markets][paths.market]
        flow[flow <= USED_SHARE * demand.potential[markets][paths.market]] = 0
        sizes = np.diff(paths.first_link)
        load = np.bincount(paths.links, np.repeat(flow, sizes), len(cost))
        least, ends = router.trees(np.array([source])).distance[0], demand.destination[markets]
        if not (trips := float(flow[sizes > 0].sum())):
            return Bush(0.0, np.empty(0, int), np.empty(0), np.empty(0))

        with np.errstate(invalid="ignore"):
            error = least[graph.tail] + cost - least[graph.head]
        tight = (load > 0) | (error <= TIE * self.least[markets].max())
        tight &= (graph.head != source) & (graph.head != graph.tail)
        backwards = sparse.csr_array(
            (np.ones(tight.sum()), (graph.head[tight], graph.tail[tight])), shape=(graph.size,) * 2
        )
        served = np.unique(ends[paths.market[(flow > 0) & (sizes > 0)]])
        leads_on = np.isfinite(dijkstra(backwards, indices=served, min_only=True))
        links = np.flatnonzero(tight & leads_on[graph.head])
        return Bush(trips, links, np.minimum(load[links] / trips, 1), error[links])

    @cached_property
    def _columns(self) -> tuple[Ints, ...]:
        """For all the bushes' links in turn: class, period, link, and its own head and tail."""
        graph, sizes = (
            self.problem.network.graph,
            [len(each.links) for each in self.bushes.values()],
        )
        bush = np.repeat(np.arange(len(sizes)), sizes)
        vehicles, period, _ = np.array(list(self.bushes))[bush].T
        link = np.concatenate([each.links for each in self.bushes.values()])
        return (
            vehicles,
            period,
            link,
            bush * graph.size + graph.head[link],
            bush * graph.size + graph.tail[link],
        )

    @cached_property
    def movable(self) -> Mask:
        """Of all the bushes' links in turn, those that remain once the dead ends are cut off."""
        *_, head, tail = self._columns
        left = np.arange(len(head))
        while len(left):
            degree = np.bincount(np.append(head[left], tail[left]))
            if (inside := (degree[head[left]] > 1) & (degree[tail[left]] > 1)).all():
                break
            left = left[inside]
        return np.isin(np.arange(len(head)), left)

    def differ_in(self, figures: sparse.csr_array) -> bool:
        """Whether the optima differ in any of these sums over the flows by (class, period, link).

        They do not if the sums follow from the equations that every optimum satisfies.
        """
        problem = self.problem
        mixed = np.random.default_rng(0).uniform(1, 2, figures.shape[0]) @ figures
        per_car = mixed.reshape(problem.shape) / problem.pce[:, None, None]
        vehicles, period, link, head, tail = (each[self.movable] for each in self._columns)
        wanted = (per_car - per_car[self.group] * self.rising)[vehicles, period, link]
        if np.abs(wanted).max(initial=0) <= 1e-12 * per_car.max():
            return False
        held = -1 - np.ravel_multi_index((self.group[vehicles], period, link), problem.shape)
        places = np.unique(np.concatenate([head, tail, held]), return_inverse=True)[1]
        entries = np.ones(len(link)), -np.ones(len(link)), self.rising[period, link]
        equations = sparse.csr_array(
            (np.concatenate(entries), (np.tile(np.arange(len(link)), 3), places))
        )
        left = lsqr(equations, wanted, atol=1e-13, btol=1e-13, iter_lim=5000)[3]
        return bool(left > 1e-8 * np.linalg.norm(wanted))
