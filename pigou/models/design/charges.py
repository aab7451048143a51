"""The charges that a toll design sets, and the least costs that drivers face under them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import offer
from pigou.models.network.keys import Keys, classes_on, every_class_link
from pigou.models.network.link_based import Origin, add_arcs


def add_charges(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    charges = problem.charges
    assert charges is not None
    names, links = charges.keys(bool(problem.periods)), list(keys.class_links.values())
    model.charges = pyo.Set(
        initialize=names, doc="The links, cordons, facilities and areas that have a charge."
    )
    lower, upper = (
        dict(zip(names, each.tolist(), strict=True)) for each in (charges.lower, charges.upper)
    )
    model.charge = pyo.Var(
        model.charges,
        bounds={name: (lower[name], upper[name]) for name in names},
        initialize=lower,
        doc="Money for each passage, or for each kilometre of a facility.",
    )
    paid: dict[Any, list[tuple[Any, float]]] = {link: [] for link in links}
    matrix = charges.levy.tocoo()
    for charge, link, times in zip(matrix.row, matrix.col, matrix.data.tolist(), strict=True):
        if times:
            paid[links[link]].append((names[charge], times))
    limited = add_limits(model, problem, keys) if charges.limits else {}

    @model.Expression(every_class_link(model))
    def levy(m: Any, *link: Any) -> Any:
        """The charges that a vehicle pays on the link."""
        if (key := index(*link)) in limited:
            return limited[key]
        return sum(times * m.charge[name] for name, times in paid[key])


def add_limits(model: Any, problem: NetworkProblem, keys: Keys) -> dict[Any, Any]:
    """A use pays rate x kilometres + top-up - rebate. Returns that less the minimum, by class."""
    charges, links = problem.charges, list(keys.links.values())
    assert charges is not None
    assert charges.limits is not None
    booths, rates = charges.booths.tocoo(), list(model.charge.values())
    least, most = (dict(zip(links, each.tolist(), strict=True)) for each in charges.limits)
    model.by_distance = pyo.Expression(
        [links[at] for at in booths.col if least[links[at]] or most[links[at]] < np.inf],
        doc="Rate x kilometres, for the ramp pairs that have a minimum or a maximum.",
    )
    for rate, at, kilometres in zip(booths.row, booths.col, booths.data.tolist(), strict=True):
        if links[at] in model.by_distance.index_set():
            model.by_distance[links[at]] = kilometres * rates[rate]
    model.top_up = pyo.Var(
        [pair for pair in model.by_distance if least[pair]],
        bounds=lambda _, *pair: (0, least[index(*pair)]),
        initialize=lambda _, *pair: least[index(*pair)],
        doc="What brings a short use up to the minimum.",
    )
    model.rebate = pyo.Var(
        [pair for pair in model.by_distance if most[pair] < np.inf],
        within=pyo.NonNegativeReals,
        initialize=0.0,
        doc="What brings a long use down to the maximum.",
    )
    # The drivers' conditions multiply money by vehicles, so these must too, to count alike.
    trips = float(problem.demand.potential.sum()) or 1.0

    def above_minimum(m: Any, *pair: Any) -> Any:
        share = (m.by_distance[pair] + m.top_up[pair]) / least[index(*pair)]
        return complements(m.top_up[pair] >= 0, trips * (share - 1) >= 0)

    def below_maximum(m: Any, *pair: Any) -> Any:
        room = most[index(*pair)] - m.by_distance[pair] + m.rebate[pair]
        return complements(m.rebate[pair] >= 0, trips / (most[index(*pair)] or 1) * room >= 0)

    model.at_minimum = Complementarity(
        list(model.top_up), rule=above_minimum, doc="A use with a top-up pays the minimum."
    )
    model.at_maximum = Complementarity(
        list(model.rebate), rule=below_maximum, doc="A use with a rebate pays the maximum."
    )
    offer(model, "by_distance", "top_up", "rebate", "at_minimum", "at_maximum")

    top_up, rebate = dict(model.top_up.items()), dict(model.rebate.items())

    def added(pair: Any) -> Any:
        return model.by_distance[pair] + top_up.get(pair, 0) - rebate.get(pair, 0) - least[pair]

    return {
        key: times * added(pair)
        for pair in model.by_distance
        for (_, key), times in zip(classes_on(model, pair), charges.multiple.tolist(), strict=True)
    }


def add_reach(model: Any) -> None:
    model.reach = pyo.Param(
        mutable=True, initialize=0.0, doc="Stands in for a bound on money where a choice needs one."
    )
    offer(model, "reach")


def add_booths(model: Any, site: dict[Any, Any]) -> None:
    """A charge's bounds hold where its site has a booth. Elsewhere it is zero."""
    model.booth = pyo.Var(
        list(dict.fromkeys(site.values())),
        within=pyo.Binary,
        initialize=0,
        doc="Whether a charge is levied.",
    )

    @model.Constraint(model.charges)
    def at_least(m: Any, *key: Any) -> Any:
        """Charge >= its least x booth."""
        return m.charge[key] >= m.charge[key].lb * m.booth[site[index(*key)]]

    @model.Constraint(model.charges)
    def at_most(m: Any, *key: Any) -> Any:
        """Charge <= its most x booth."""
        least, most = m.charge[key].bounds
        booth = m.booth[site[index(*key)]]
        return m.charge[key] <= (least + m.reach if most is None else most) * booth

    for charge in model.charge.values():
        charge.setlb(0)
        charge.set_value(0)


def add_node_costs(
    model: Any, problem: NetworkProblem, keys: Keys, origins: Sequence[Origin]
) -> None:
    graph = problem.network.graph
    add_arcs(model, problem, keys)
    for name, vertices in (("tail", graph.tail), ("head", graph.head)):
        ends = {arc: keys.vertex_ids[at] for arc, at in zip(keys.arc_ids, vertices, strict=True)}
        doc = f"The node at the link's {name}."
        model.add_component(name, pyo.Param(keys.arc_ids, initialize=ends, within=pyo.Any, doc=doc))
    offer(model, "tail", "head")
    model.node_cost = pyo.Var(
        [
            node_key(keys, origin, node)
            for origin in origins
            for node in np.unique(graph.head[list(origin.arcs)]).tolist()
        ],
        within=pyo.NonNegativeReals,
        initialize=0.0,
        doc="The least cost, in money, from an origin to a node.",
    )


def node_key(keys: Keys, origin: Origin, node: int) -> Any:
    zone, _, *layer = keys.markets[origin.markets[0]]
    return zone, keys.vertex_ids[node], *layer


def cost_to(model: Any, origin: Any, node: Any, *layer: Any) -> Any:
    return 0 if node == origin else model.node_cost[origin, node, *layer]


def rise(model: Any, origin: Any, link: Any, *layer: Any) -> Any:
    """An origin's cost to the link's head - its cost to the link's tail."""
    head, tail = (cost_to(model, origin, end[link], *layer) for end in (model.head, model.tail))
    return head - tail


def index(*parts: Any) -> Any:
    return parts if len(parts) > 1 else parts[0]
