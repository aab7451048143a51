"""Checks that flows are an equilibrium, from the flows and the problem alone."""

from dataclasses import dataclass, replace

import numpy as np

from pigou.data.arrays import Floats, sums
from pigou.data.network.flows import Flows, PathSet, ShadowPrices
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gaps
from pigou.routing.choice import RouteChoice


@dataclass(frozen=True, eq=False)
class Certificate:
    """Four relative measures, none negative, that are all zero at an equilibrium and only there."""

    route_gap: float  # what drivers could save by changing path, or how far they are off logit
    demand_gap: float  # trips made that are not wanted at their cost, or the reverse
    imbalance: float  # flow that is lost, invented, negative, on a banned link or beyond a pole
    edit_gap: float  # edits that are broken, or priced though they do not bind
    least_cost: Floats  # by market, shadow prices included; the logsum, where routes go by logit
    # Without paths the measures are only lower bounds: flow can balance at every node and still
    # take one origin's trips to another's destination.
    routed: bool = True

    @property
    def gap(self) -> float:
        gap = self.route_gap + self.demand_gap + self.imbalance + self.edit_gap
        return np.inf if np.isnan(gap) else gap


def certify(
    problem: NetworkProblem,
    flows: Flows,
    shadow: ShadowPrices | None = None,
    routing: PathSet | None = None,
) -> Certificate:
    """Flows without paths need a `routing`: paths that carry the trips within those flows."""
    paths = flows.paths or routing
    numbers = flows.class_flow, flows.trips, *([paths.share] if paths else [])
    if not all(np.isfinite(each).all() for each in numbers):
        return Certificate(np.inf, np.inf, np.inf, 0.0, np.full(len(flows.trips), np.nan))
    class_flow, trips = np.maximum(flows.class_flow, 0), np.maximum(flows.trips, 0)
    choice = RouteChoice(problem, class_flow, shadow.link if shadow else 0.0)
    least, toll_time = (
        choice.least_costs(),
        choice.toll_time(replace(flows, trips=trips, paths=paths)),
    )
    astray = None
    if problem.has_logit_routes:
        from pigou.routing.logit.costs import logsums_and_errors  # it brings in Numba

        if paths is None or not np.diff(paths.first_path).all():
            return Certificate(np.inf, 0.0, 0.0, 0.0, least, routed=False)
        least, astray = logsums_and_errors(problem, choice.link_cost, paths, least)
    gaps = relative_gaps(choice, trips, least, toll_time, shadow, astray)
    imbalance = _imbalance(problem, flows, paths)
    return Certificate(gaps.route, gaps.demand, imbalance, gaps.edit, least, paths is not None)


def _imbalance(problem: NetworkProblem, flows: Flows, paths: PathSet | None) -> float:
    """The largest failure of flow conservation, as a share of all trips."""
    graph, demand = problem.network.road_graph, problem.demand
    by_layer = flows.class_flow.reshape(-1, problem.shape[2])
    surplus = np.zeros((len(by_layer), graph.size))
    for layer, flow in enumerate(by_layer[:, problem.network.real]):
        surplus[layer] = np.bincount(graph.head, flow, graph.size)
        surplus[layer] -= np.bincount(graph.tail, flow, graph.size)
    source = graph.sources(demand.origin, demand.destination)
    np.add.at(surplus, (problem.layer, source), flows.trips)
    np.add.at(surplus, (problem.layer, demand.destination), -flows.trips)
    faults = [
        surplus,
        flows.class_flow[problem.banned],
        np.minimum(by_layer, 0),
        np.minimum(flows.trips, 0),
    ]
    faults.append(
        problem.times.out_of_range(np.maximum(flows.class_flow, 0)) * demand.potential.sum()
    )
    if paths is not None:
        connects = np.concatenate([_connects(problem, *batch) for batch in paths.batches()])
        carried = sums(paths.market, paths.share * connects, len(demand))
        missing = paths.class_flow(problem, flows.trips) - flows.class_flow
        faults += [
            (carried - 1) * flows.trips,
            np.minimum(paths.share, 0) * flows.trips[paths.market],
            # What a routing leaves over drives in circles, and the route gap counts its cost.
            missing if flows.paths else np.maximum(missing, 0),
        ]
    worst = max(np.abs(each).max(initial=0) for each in faults)
    return float(worst / (demand.potential.sum() or 1))


def _connects(problem: NetworkProblem, markets: slice, paths: PathSet) -> np.ndarray:
    """Whether each path runs, link to link, from its market's origin to its destination."""
    ends = problem.source[markets], problem.demand.destination[markets]
    return problem.network.graph.connects(paths, *ends)
