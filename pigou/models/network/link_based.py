"""Network equilibrium over each origin's link flows: the textbook form, for small networks.

With turns, facilities or areas its links and nodes are the search graph's arcs and vertices.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model, made, offer
from pigou.models.network.demand import DemandForm, trips_in
from pigou.models.network.keys import Keys, every_class_link
from pigou.models.network.links import add_links
from pigou.models.network.potential import add_markets, add_potential
from pigou.models.network.quantities import add_quantities


class Origin(NamedTuple):
    """The trips of one class, in one period, from one zone to the others."""

    vehicle_class: int
    period: int
    source: int
    markets: list[int]
    arcs: dict[int, Any]  # those that they could use, with the index of each flow


def build(problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
    """Beckmann's program, whose optimum is the equilibrium."""
    model = Model("network equilibrium, by origin and link")
    add_links(model, problem, keys)
    add_markets(model, problem, keys, form)
    add_origin_flows(model, problem, keys)
    add_potential(model, problem, keys)
    add_quantities(model, problem)
    return model


def add_origin_flows(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    graph, width = problem.network.graph, model.markets.dimen
    add_arcs(model, problem, keys)
    model.origin_links = pyo.Set(
        dimen=width, doc="Each origin, with a link that its trips could use."
    )
    model.origin_nodes = pyo.Set(
        dimen=width, doc="Each origin, with a node that its trips could reach."
    )
    model.origin_flow = pyo.Var(
        model.origin_links,
        within=pyo.NonNegativeReals,
        initialize=0.0,
        doc="Vehicles from the origin on the link.",
    )
    model.conservation = pyo.Constraint(
        model.origin_nodes,
        doc="An origin's flow into a node - its flow out = trips that end there.",
    )
    model.class_balance = pyo.Constraint(
        every_class_link(model), doc="Class flow = the sum of the origins' flows on the link."
    )

    on_link = defaultdict(list)
    for origin in origins(problem, keys):
        arriving: dict[int, Any] = defaultdict(int)
        for arc, key in origin.arcs.items():
            model.origin_links.add(key)
            flow = model.origin_flow[key]
            for link in graph.links_of(arc):
                on_link[origin.vehicle_class, origin.period, link].append(flow)
            arriving[graph.head[arc]] += flow
            arriving[graph.tail[arc]] -= flow
        # The origin's own balance follows from the others.
        del arriving[origin.source]
        zone, _, *layer = keys.markets[origin.markets[0]]
        for vertex, net_flow in arriving.items():
            key = (zone, keys.vertex_ids[vertex], *layer)
            model.origin_nodes.add(key)
            ending = trips_in(model, key) if key in model.markets else 0
            model.conservation[key] = net_flow == ending

    for at, link in keys.class_links.items():
        model.class_balance[link] = model.class_flow[link] == sum(on_link[at])


def add_arcs(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    graph = problem.network.graph
    if graph.expansion is None or made(model, "arc_links") is not None:
        return
    model.arc_links = pyo.Param(
        keys.arc_ids,
        initialize={
            name: tuple(keys.link_ids[link] for link in graph.links_of(arc))
            for arc, name in enumerate(keys.arc_ids)
        },
        within=pyo.Any,
        doc="The links, turns, ramp pairs and areas that an arc stands for.",
    )
    offer(model, "arc_links")


def along(m: Any, arc: Any, *layer: Any) -> list[Any]:
    """The class links that an origin's flow on an arc takes."""
    arc_links = made(m, "arc_links")
    links = (arc,) if arc_links is None else arc_links[arc]
    return [(link, *layer) if layer else link for link in links]


def origins(problem: NetworkProblem, keys: Keys) -> Iterator[Origin]:
    """Each origin with the arcs on some way from it to one of its destinations."""
    graph, demand, starts = problem.network.graph, problem.demand, problem.origin_starts
    for first, stop in itertools.pairwise(starts):
        markets = [m for m in range(first, stop) if demand.origin[m] != demand.destination[m]]
        if not markets:
            continue
        vehicles, period = int(demand.vehicle_class[first]), int(demand.period[first])
        source = int(problem.source[markets[0]])
        allowed = graph.costs(1.0 * problem.banned[vehicles, period]) == 0
        allowed &= (graph.head != graph.tail) & (graph.head != demand.origin[first])
        allowed &= graph.place[graph.head] != graph.place[source]
        ends = graph.tail[allowed].astype(np.int32), graph.head[allowed].astype(np.int32)
        matrix = sparse.csr_array((np.ones(allowed.sum()), ends), shape=(graph.size,) * 2)
        reached = np.isfinite(dijkstra(matrix, indices=source))
        leads_on = np.isfinite(
            dijkstra(matrix.T, indices=demand.destination[markets], min_only=True)
        )
        zone, _, *layer = keys.markets[first]
        arcs = np.flatnonzero(allowed & reached[graph.tail] & leads_on[graph.head]).tolist()
        flows = {arc: (zone, keys.arc_ids[arc], *layer) for arc in arcs}
        yield Origin(vehicles, period, source, markets, flows)
