"""Flows to start from: an earlier result's, or those on the cheapest paths."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network
from pigou.routing.choice import RouteChoice


def all_or_nothing(problem: NetworkProblem, class_flow: np.ndarray) -> Flows:
    least, paths = RouteChoice(problem, class_flow).best_paths()
    trips = problem.demand.response(problem.demand.potential, least)
    return Flows(paths.class_flow(problem, trips), trips, paths)


def warm_start(start: Any, problem: NetworkProblem) -> Flows | None:
    """The flows to start from, given the result that the user passed, if any."""
    if start is None:
        return None
    if getattr(start, "flows", None) is None:
        raise InputError("a warm start needs an earlier network result that has flows")
    return carry_over(start.problem, start.flows, problem)


def carry_over(former: NetworkProblem, flows: Flows, problem: NetworkProblem) -> Flows:
    """An earlier answer as a start for another problem on the same links.

    Markets keep their split over the paths that are still open, and new ones take their cheapest.
    """
    if not _same_links(former, problem):
        raise InputError("a warm start needs a result on the same links, in the same order")
    if not _same_graph(former.network, problem.network):
        return _from_link_flows(former, flows, problem)
    demand = problem.demand
    new_market = _market_index(problem).get_indexer(_market_index(former))
    if flows.paths is None:
        same = len(former.demand) == len(demand) and (new_market == np.arange(len(demand))).all()
        if same and former.shape == problem.shape and not flows.class_flow[problem.banned].any():
            fixed = ~demand.elastic
            if np.array_equal(flows.trips[fixed], demand.potential[fixed]) and problem.is_additive:
                return flows
        raise InputError(
            "a result without paths can only start a problem with the same demand, "
            "single values of time and no attribute tolls"
        )

    market = new_market[flows.paths.market]
    order = np.argsort(market, kind="stable")
    order = order[(market[order] >= 0) & (flows.paths.share[order] > 0)]
    old = flows.paths.select(order, market[order], len(demand))
    share = np.where(old.totals(problem, problem.banned) > 0, 0, old.share)
    total = np.bincount(old.market, share, len(demand))
    trips = demand.potential.copy()
    elastic = (new_market >= 0) & demand.elastic[new_market]
    trips[new_market[elastic]] = np.minimum(
        flows.trips[elastic], demand.most_trips[new_market[elastic]]
    )

    paths = old._replace(share=share / np.maximum(total, 1e-300)[old.market]).used()
    if not total.all():
        fresh = all_or_nothing(problem, paths.class_flow(problem, trips)).paths
        assert fresh is not None
        lacking = np.flatnonzero(total[fresh.market] == 0)
        market = np.append(paths.market, fresh.market[lacking])
        order = np.argsort(market, kind="stable")
        kept = len(paths.share)
        chosen = np.append(np.arange(kept), kept + lacking)[order]
        paths = PathSet.joined([paths, fresh]).select(chosen, market[order], len(demand))
    return Flows(paths.class_flow(problem, trips), trips, paths)


def _same_links(one: NetworkProblem, other: NetworkProblem) -> bool:
    a, b = one.network, other.network
    return (
        a.node_ids.equals(b.node_ids)
        and np.array_equal(a.road_graph.tail, b.road_graph.tail)
        and np.array_equal(a.road_graph.head, b.road_graph.head)
    )


def _same_graph(one: Network, other: Network) -> bool:
    """Whether networks on the same roads have the same turns, ramp pairs and areas."""
    a, b = one.graph, other.graph
    return a is b or (
        a.incidence.shape == b.incidence.shape
        and not (a.incidence != b.incidence).nnz
        and np.array_equal(a.tail, b.tail)
        and np.array_equal(a.head, b.head)
    )


def _from_link_flows(former: NetworkProblem, flows: Flows, problem: NetworkProblem) -> Flows:
    """The old paths lack the new virtual links, but the old times tell which paths are good."""
    class_flow, real = np.zeros(problem.shape), problem.network.real
    if former.shape[:2] == problem.shape[:2]:
        class_flow[..., real] = flows.class_flow[..., real]
    return all_or_nothing(problem, class_flow)


def _market_index(problem: NetworkProblem) -> pd.MultiIndex:
    demand = problem.demand
    classes = pd.Categorical.from_codes(
        demand.vehicle_class, [each.name for each in problem.classes]
    )
    periods = pd.Categorical.from_codes(demand.period, problem.period_names)
    return pd.MultiIndex.from_arrays([classes, periods, demand.origin, demand.destination])
