"""The charges that a toll design sets, and the least costs that drivers face under them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import Origin


def add_charges(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    charges = problem.charges
    assert charges is not None
    names = charges.keys(bool(problem.periods))
    model.charges = pyo.Set(initialize=names)
    limits = zip(charges.lower.tolist(), charges.upper.tolist(), strict=True)
    model.charge = pyo.Var(model.charges, bounds=dict(zip(names, limits, strict=True)))
    model.levy = pyo.Expression(
        list(keys.class_links.values()), doc="The charges that a vehicle pays on the link."
    )
    levy = charges.levy.tocsc()
    for column, key in enumerate(keys.class_links.values()):
        own = slice(*levy.indptr[column : column + 2])
        terms = zip(levy.indices[own].tolist(), levy.data[own].tolist(), strict=True)
        model.levy[key] = sum(times * model.charge[names[at]] for at, times in terms if times)


def add_node_costs(model: Any, problem: NetworkProblem, keys: Keys, origins: list[Origin]) -> None:
    """The least cost, in money, from each origin to each node that it may pass."""
    heads = problem.network.graph.head
    index = [
        node_key(keys, origin, node)
        for origin in origins
        for node in np.unique(heads[list(origin.links)]).tolist()
    ]
    model.node_cost = pyo.Var(index, within=pyo.NonNegativeReals, initialize=0.0)


def node_key(keys: Keys, origin: Origin, node: int) -> Any:
    zone, _, *layer = keys.markets[origin.markets[0]]
    return zone, keys.node_ids[node], *layer


def cost_rises(
    model: Any, problem: NetworkProblem, keys: Keys, origin: Origin
) -> Iterator[tuple[int, Any, Any]]:
    """For each of an origin's links: its position, its index, and node cost at head - at tail."""
    graph = problem.network.graph
    for link, key in origin.links.items():
        tail, head = int(graph.tail[link]), int(graph.head[link])
        before = 0 if tail == origin.source else model.node_cost[node_key(keys, origin, tail)]
        yield link, key, model.node_cost[node_key(keys, origin, head)] - before


def trip_cost(model: Any, keys: Keys, market: int) -> Any:
    """A trip within a zone costs nothing."""
    key = keys.markets[market]
    return 0 if key[0] == key[1] else model.node_cost[key]
