"""Checks that flows are an equilibrium, from the flows and the problem alone."""

from dataclasses import dataclass

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows, PathSet, ShadowPrices
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gap
from pigou.routing.choice import RouteChoice


@dataclass(frozen=True, eq=False)
class Certificate:
    """Four relative measures, none negative, that are all zero at an equilibrium and only there."""

    route_gap: float  # what drivers could save by changing path
    demand_gap: float  # trips made that are not wanted at their cost, or the reverse
    imbalance: float  # flow that is lost, invented, negative or on a banned link
    edit_gap: float  # edits that are broken, or priced though they do not bind
    least_cost: Floats  # by market, shadow prices included

    @property
    def gap(self) -> float:
        gap = self.route_gap + self.demand_gap + self.imbalance + self.edit_gap
        return np.inf if np.isnan(gap) else gap


def certify(
    problem: NetworkProblem, flows: Flows, shadow: ShadowPrices | None = None
) -> Certificate:
    if not (np.isfinite(flows.class_flow).all() and np.isfinite(flows.trips).all()):
        return Certificate(np.inf, np.inf, np.inf, 0.0, np.full(len(flows.trips), np.nan))
    class_flow, trips = np.maximum(flows.class_flow, 0), np.maximum(flows.trips, 0)
    choice = RouteChoice(problem, class_flow, shadow.link if shadow else 0.0)
    cost, least = choice.link_cost, choice.least_costs()
    borne = problem.pce[:, None, None] * class_flow * cost
    toll_time = float(problem.market_pce @ choice.toll_time(flows))
    scale, edit_gap = float(np.abs(borne).sum()) + toll_time, 0.0
    if shadow:
        # An edited objective can leave every used link free, and then nothing else sets a scale.
        scale = max(scale, float(np.abs(cost).max()))
        edit_gap = float(ratio(shadow.slackness, scale, shadow.slackness)) + shadow.violation
    route_gap, demand_gap = relative_gap(
        problem, float(borne.sum()) + toll_time, trips, least, shadow.trip if shadow else 0.0, scale
    )
    return Certificate(route_gap, demand_gap, _imbalance(problem, flows), edit_gap, least)


def _imbalance(problem: NetworkProblem, flows: Flows) -> float:
    """The largest failure of flow conservation, as a share of all trips."""
    graph, demand = problem.network.graph, problem.demand
    by_layer = flows.class_flow.reshape(-1, problem.shape[2])
    surplus = np.zeros((len(by_layer), graph.size))
    for layer, flow in enumerate(by_layer):
        surplus[layer] = np.bincount(graph.head, flow, graph.size)
        surplus[layer] -= np.bincount(graph.tail, flow, graph.size)
    np.add.at(surplus, (problem.layer, problem.source), flows.trips)
    np.add.at(surplus, (problem.layer, demand.destination), -flows.trips)
    faults = [
        surplus,
        flows.class_flow[problem.banned],
        np.minimum(by_layer, 0),
        np.minimum(flows.trips, 0),
    ]
    if flows.paths is not None:
        paths = flows.paths
        connects = np.concatenate([_connects(problem, *batch) for batch in paths.batches()])
        carried = np.bincount(paths.market, np.abs(paths.share) * connects, len(demand))
        faults += [
            (carried - 1) * flows.trips,
            paths.class_flow(problem, flows.trips) - flows.class_flow,
        ]
    worst = max(np.abs(each).max(initial=0) for each in faults)
    return float(worst / (demand.potential.sum() or 1))


def _connects(problem: NetworkProblem, markets: slice, paths: PathSet) -> np.ndarray:
    """Whether each path runs, link to link, from its market's origin to its destination."""
    graph, market = problem.network.graph, markets.start + paths.market
    first, stop = paths.first_link[:-1], paths.first_link[1:]
    some = stop > first
    standing = np.roll(graph.head[paths.links], 1)
    standing[first[some]] = problem.source[market[some]]
    breaks = np.append(0, np.cumsum(standing != graph.tail[paths.links]))
    end = problem.source[market]
    end[some] = graph.head[paths.links[stop[some] - 1]]
    return (breaks[stop] == breaks[first]) & (end == problem.demand.destination[market])
