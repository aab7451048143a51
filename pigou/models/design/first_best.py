"""Link tolls under which the system optimum is an equilibrium: Hearn and Ramana's toll set."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.flows import USED_SHARE
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn, Model, derive, offer
from pigou.models.design.charges import (
    add_booths,
    add_charges,
    add_node_costs,
    add_reach,
    cost_to,
    index,
    rise,
)
from pigou.models.design.optimum import add_sources, total
from pigou.models.network import quantities
from pigou.models.network.keys import Keys, by_key, classes_on, every_class_link
from pigou.models.network.link_based import Origin, along
from pigou.routing.optima import Optima


def build(problem: NetworkProblem, keys: Keys, origins: list[Origin]) -> Any:
    """All but the toll set, which follows from the optimum: see `add_toll_set`."""
    model = Model(f"first-best tolls, {problem.scheme}")
    add_sources(model, problem, keys)
    add_charges(model, problem, keys)
    model.origin_links = pyo.Set(
        dimen=model.markets.dimen,
        initialize=[key for origin in origins for key in origin.arcs.values()],
        doc="Each origin, with a link that its trips could use.",
    )
    add_node_costs(model, problem, keys, origins)
    add_reach(model)
    model.revenue = pyo.Expression(doc="What the charges raise at the optimum.")
    derive(model, quantities.total_travel_time, quantities.SOURCES)
    quantities.add_emissions(model, problem)
    AIMS[problem.scheme](model)
    offer(model, "origin_links")
    return model


def add_toll_set(model: Any, keys: Keys, optima: Optima, shares: Floats, any_split: bool) -> None:
    """For the optimum with these origin shares; with `any_split`, for whichever does best."""
    entries = split_keys(keys, optima)
    found = dict(zip(entries, shares.tolist(), strict=True))
    model.optimal_cost = pyo.Param(
        every_class_link(BuiltIn(model)),
        initialize=by_key(keys.class_links, optima.cost),
        doc="The link's time, distance and standing toll at the optimum, in money.",
    )
    model.optimal_links = pyo.Set(
        dimen=len(keys.markets[0]),
        initialize=[key for key in entries if any_split or found[key]],
        doc="The links that each origin uses, or may use, at the optimum.",
    )
    if any_split:
        add_any_split(model, keys, optima, found)
        add_flows_of_split(model, keys, optima)
    else:
        add_one_split(model)
    add_link_costs(model, dict(zip(entries, optima.split.error.tolist(), strict=True)))
    add_trip_costs(model, keys, optima)


def split_keys(keys: Keys, optima: Optima) -> list[Any]:
    pairs = zip(optima.split.market.tolist(), optima.split.arc.tolist(), strict=True)
    return [(keys.markets[at][0], keys.arc_ids[arc], *keys.markets[at][2:]) for at, arc in pairs]


def add_link_costs(model: Any, error: dict[Any, float]) -> None:
    """The optimum's own error is taken off the equalities, or they would contradict each other."""
    m = BuiltIn(model)

    @model.Constraint(m.origin_links)
    def link_cost(_: Any, origin: Any, *link: Any) -> Any:
        """Rise in node cost <= the link's cost + levy, and equal if the origin uses the link."""
        key = origin, *link
        paid = sum(m.optimal_cost[each] + m.levy[each] for each in along(m, *link))
        if key in m.optimal_links:
            return rise(m, *key) + m.excess_cost[key] == paid - error[key]
        return rise(m, *key) <= paid


def add_trip_costs(model: Any, keys: Keys, optima: Optima) -> None:
    demand, trips = optima.problem.demand, optima.found.trips
    worth = optima.problem.money_per_time[demand.vehicle_class] * demand.worth(trips)
    travelling = np.flatnonzero(demand.elastic & (demand.origin != demand.destination))
    elastic = {keys.markets[at]: at for at in travelling}

    @model.Constraint(list(elastic))
    def trip_cost(m: Any, *market: Any) -> Any:
        """An elastic market's cost >= the worth of its last trip, and equal if it has trips."""
        at = elastic[market]
        if trips[at] > USED_SHARE * demand.potential[at]:
            return m.node_cost[market] == float(optima.least[at])
        return m.node_cost[market] >= float(min(worth[at], optima.least[at]))


def add_one_split(model: Any) -> None:
    m = BuiltIn(model)
    model.excess_cost = pyo.Param(m.optimal_links, default=0, doc="None, as these links are used.")

    @total(model)
    def revenue(_: Any) -> Any:
        return sum(flow.value * m.levy[link] for link, flow in m.class_flow.items() if flow.value)


def add_any_split(model: Any, keys: Keys, optima: Optima, found: dict[Any, float]) -> None:
    """Each origin's trips may take any links of least marginal cost that keep the flows optimal."""
    m, links = BuiltIn(model), model.optimal_links
    model.origin_trips = pyo.Param(
        links,
        initialize=dict(zip(links, optima.split.trips.tolist(), strict=True)),
        doc="All the trips of the link's origin.",
    )
    model.origin_share = pyo.Var(
        links, bounds=(0, 1), initialize=found, doc="The share of the origin's trips on the link."
    )
    model.used = pyo.Var(
        links,
        within=pyo.Binary,
        initialize={key: int(share > 0) for key, share in found.items()},
        doc="Whether any of them may take it.",
    )
    model.excess_cost = pyo.Var(
        links, within=pyo.NonNegativeReals, initialize=0.0, doc="What taking it loses, in money."
    )
    meeting, crossing = _sums(m, keys, optima)

    def unchanged(terms: list[tuple[Any, float]]) -> Any:
        now = sum(weight * m.origin_share[key] for key, weight in terms)
        return now == sum(weight * found[key] for key, weight in terms)

    @model.Constraint(list(meeting))
    def conservation(_: Any, *node: Any) -> Any:
        """An origin's share into a node - its share out = the share that ends there."""
        return unchanged(meeting[node])

    @model.Constraint(list(crossing))
    def same_flow(_: Any, *link: Any) -> Any:
        """Where time rises with flow, classes that value it alike keep their optimal total."""
        return unchanged(crossing[index(*link)])

    @model.Constraint(links)
    def flow_if_used(_: Any, *link: Any) -> Any:
        """Origin share <= used."""
        return m.origin_share[link] <= m.used[link]

    assert optima.problem.charges is not None
    floor = float(optima.problem.charges.lower.sum() * optima.problem.charges.multiple.max())

    @model.Constraint(links)
    def cheapest_if_used(_: Any, *link: Any) -> Any:
        """Excess cost <= (twice the reach + the least charges) x (1 - used)."""
        return m.excess_cost[link] <= (2 * m.reach + floor) * (1 - m.used[link])

    @total(model)
    def revenue(_: Any) -> Any:
        made = zip(keys.markets, optima.found.trips.tolist(), strict=True)
        borne = sum(trips * cost_to(m, *market) for market, trips in made)
        flows = {key: m.origin_trips[key] * m.origin_share[key] for key in links}
        return borne - sum(
            m.optimal_cost[link] * flow
            for key, flow in flows.items()
            for link in along(m, *key[1:])
        )


def _sums(m: Any, keys: Keys, optima: Optima) -> tuple[Any, Any]:
    """The weights of origin shares at each origin's nodes, and on each link with a fixed flow."""
    meeting, crossing = defaultdict(list), defaultdict(list)
    for key in m.optimal_links:
        origin, link, *layer = key
        meeting[origin, m.head[link], *layer].append((key, 1.0))
        if m.tail[link] != origin:
            meeting[origin, m.tail[link], *layer].append((key, -1.0))
    listed, (entries, places) = list(m.optimal_links), optima.places
    for entry, vehicles, period, at in zip(entries, *places, strict=True):
        if optima.rising[period, at]:
            key = listed[entry]
            cars = m.origin_trips[key] * float(optima.problem.pce[vehicles])
            crossing[keys.class_links[optima.group[vehicles], period, at]].append((key, cars))
    for terms in crossing.values():
        most = max(cars for _, cars in terms)
        terms[:] = [(key, cars / most) for key, cars in terms]
    return meeting, crossing


def add_flows_of_split(model: Any, keys: Keys, optima: Optima) -> None:
    """Each side is divided by all trips, since a back end's tolerances are absolute."""
    m, on_link, everyone = BuiltIn(model), defaultdict(list), float(optima.found.trips.sum()) or 1.0
    for key in m.optimal_links:
        for link in along(m, *key[1:]):
            on_link[link].append(m.origin_trips[key] * m.origin_share[key])

    @model.Constraint(every_class_link(m))
    def class_balance(_: Any, *link: Any) -> Any:
        """Class flow = the sum of the origins' trips x their shares."""
        return (m.class_flow[link] - sum(on_link[index(*link)])) / everyone == 0

    @model.Constraint([key for at, key in keys.links.items() if not optima.rising[at]])
    def link_balance(_: Any, *link: Any) -> Any:
        """Where time is constant: link flow = preload + the sum of pce x class flow."""
        cars = sum(m.pce[name] * m.class_flow[key] for name, key in classes_on(m, index(*link)))
        return (m.link_flow[link] - m.preload[link] - cars) / everyone == 0


def add_least_revenue(model: Any) -> None:
    model.least_revenue = pyo.Objective(expr=model.revenue, doc="What the charges raise.")


def add_highest_toll(model: Any) -> None:
    model.highest = pyo.Var(initialize=0.0, doc="The highest charge.")

    @model.Constraint(model.charges)
    def at_most_highest(m: Any, *charge: Any) -> Any:
        """Charge <= the highest charge."""
        return m.charge[charge] <= m.highest

    model.lowest_highest = pyo.Objective(expr=model.highest, doc="The highest charge.")


def add_fewest_booths(model: Any) -> None:
    add_booths(model, {key: key for key in model.charges})
    model.fewest_booths = pyo.Objective(expr=sum(model.booth.values()), doc="The number of booths.")


AIMS = {
    "min_revenue": add_least_revenue,
    "min_max": add_highest_toll,
    "min_booths": add_fewest_booths,
}
