"""Network equilibrium over each origin's link flows: the textbook form, for small networks."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model
from pigou.models.network.demand import DemandForm, trips_in
from pigou.models.network.keys import Keys
from pigou.models.network.links import add_links
from pigou.models.network.potential import add_markets, add_potential
from pigou.models.network.quantities import add_quantities


class Origin(NamedTuple):
    """The trips of one class, in one period, from one zone to the others."""

    vehicle_class: int
    period: int
    source: int
    markets: list[int]
    links: dict[int, Any]  # the links that they could use, with the index of each flow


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
        model.class_links, doc="Class flow = the sum of the origins' flows on the link."
    )

    on_link = defaultdict(list)
    for origin in origins(problem, keys):
        arriving: dict[int, Any] = defaultdict(int)
        for link, key in origin.links.items():
            model.origin_links.add(key)
            flow = model.origin_flow[key]
            on_link[origin.vehicle_class, origin.period, link].append(flow)
            arriving[graph.head[link]] += flow
            arriving[graph.tail[link]] -= flow
        # The origin's own balance follows from the others.
        del arriving[origin.source]
        zone, _, *layer = keys.markets[origin.markets[0]]
        for node, net_flow in arriving.items():
            key = (zone, keys.node_ids[node], *layer)
            model.origin_nodes.add(key)
            ending = trips_in(model, key) if key in model.markets else 0
            model.conservation[key] = net_flow == ending

    for at, link in keys.class_links.items():
        model.class_balance[link] = model.class_flow[link] == sum(on_link[at])


def origins(problem: NetworkProblem, keys: Keys) -> Iterator[Origin]:
    """Each origin with the links on some way from it to one of its destinations."""
    graph, demand, starts = problem.network.graph, problem.demand, problem.origin_starts
    for first, stop in itertools.pairwise(starts):
        markets = [m for m in range(first, stop) if demand.origin[m] != demand.destination[m]]
        if not markets:
            continue
        vehicles, period = int(demand.vehicle_class[first]), int(demand.period[first])
        source = int(problem.source[markets[0]])
        allowed = ~problem.classes[vehicles].banned & (graph.head != source)
        allowed &= graph.head != graph.tail
        ends = graph.tail[allowed].astype(np.int32), graph.head[allowed].astype(np.int32)
        matrix = sparse.csr_array((np.ones(allowed.sum()), ends), shape=(graph.size,) * 2)
        reached = np.isfinite(dijkstra(matrix, indices=source))
        leads_on = np.isfinite(
            dijkstra(matrix.T, indices=demand.destination[markets], min_only=True)
        )
        zone, _, *layer = keys.markets[first]
        links = np.flatnonzero(allowed & reached[graph.tail] & leads_on[graph.head]).tolist()
        flows = {link: (zone, keys.link_ids[link], *layer) for link in links}
        yield Origin(vehicles, period, source, markets, flows)
