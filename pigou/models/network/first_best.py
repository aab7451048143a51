"""Link tolls under which the system optimum is an equilibrium: Hearn and Ramana's toll set."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.flows import USED_SHARE
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import add_charges, add_node_costs, cost_to, index, rise
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import origins
from pigou.routing.optima import Optima

# Without a `max_toll`, a booth may charge this many times the dearest trip's marginal cost.
REACH = 3


def build(problem: NetworkProblem, keys: Keys, optima: Optima, any_split: bool) -> Any:
    """With `any_split`, the model also chooses which of the optima to bring about."""
    model = pyo.ConcreteModel(f"first-best tolls, {problem.scheme}")
    add_charges(model, problem, keys)
    add_optimum(model, problem, keys, optima)
    (add_any_split if any_split else add_one_split)(model, problem, keys, optima)
    add_toll_set(model, problem, keys, optima)
    AIMS[problem.scheme](model)
    return model


def add_optimum(model: Any, problem: NetworkProblem, keys: Keys, optima: Optima) -> None:
    starts = list(origins(problem, keys))
    cost = problem.money_per_time[:, None, None] * problem.link_cost(optima.found.class_flow)
    model.origin_links = pyo.Set(
        dimen=len(keys.markets[0]),
        initialize=[key for origin in starts for key in origin.links.values()],
        doc="The links that each origin's trips could take.",
    )
    model.optimal_cost = pyo.Param(
        list(keys.class_links.values()),
        initialize={key: float(cost[at]) for at, key in keys.class_links.items()},
        doc="The link's time, distance and standing toll at the optimum, in money.",
    )
    model.reach = pyo.Param(
        mutable=True,
        initialize=REACH * float(optima.least.max()) or 1.0,
        doc="Stands in for a bound on money where a choice needs one.",
    )
    add_node_costs(model, problem, keys, starts)


def _by_origin_link(keys: Keys, optima: Optima, name: str) -> dict[Any, float]:
    return {
        (keys.node_ids[node], keys.link_ids[link], *keys.layer(*layer)): value
        for (*layer, node), bush in optima.bushes.items()
        for link, value in zip(bush.links.tolist(), getattr(bush, name).tolist(), strict=True)
    }


def add_one_split(model: Any, problem: NetworkProblem, keys: Keys, optima: Optima) -> None:
    """Where every optimum takes the same tolls, the one that was found stands for them all."""
    shares, flows = _by_origin_link(keys, optima, "share"), optima.found.class_flow
    model.optimal_links = pyo.Set(
        dimen=model.origin_links.dimen,
        initialize=[key for key, share in shares.items() if share],
        doc="The links that each origin uses at the optimum.",
    )
    model.excess_cost = pyo.Param(
        model.optimal_links, default=0, doc="None, since each of these links is used."
    )
    model.optimal_flow = pyo.Param(
        list(keys.class_links.values()),
        initialize={key: float(flows[at]) for at, key in keys.class_links.items()},
        doc="Vehicles at the optimum.",
    )

    @model.Expression()
    def revenue(m: Any) -> Any:
        """The sum of optimal flow x levy."""
        return sum(flow * m.levy[link] for link, flow in m.optimal_flow.items() if flow)


def add_any_split(model: Any, problem: NetworkProblem, keys: Keys, optima: Optima) -> None:
    """Each origin's trips may take any links of least marginal cost that keep the flows optimal."""
    found = _by_origin_link(keys, optima, "share")
    trips = {
        (keys.node_ids[node], *keys.layer(*layer)): bush.trips
        for (*layer, node), bush in optima.bushes.items()
    }
    model.optimal_links = pyo.Set(
        dimen=model.origin_links.dimen,
        initialize=list(found),
        doc="The links that each origin may use at an optimum.",
    )
    links = model.optimal_links
    model.origin_share = pyo.Var(
        links, bounds=(0, 1), initialize=found, doc="The share of the origin's trips on the link."
    )
    model.used = pyo.Var(
        links,
        within=pyo.Binary,
        initialize={key: int(share > 0) for key, share in found.items()},
        doc="Whether any may take it.",
    )
    model.excess_cost = pyo.Var(
        links, within=pyo.NonNegativeReals, initialize=0.0, doc="What taking it loses, in money."
    )
    meeting, crossing = _sums(model, problem, keys, optima)

    def unchanged(terms: list[tuple[Any, float]]) -> Any:
        total = sum(weight * model.origin_share[key] for key, weight in terms)
        return total == sum(weight * found[key] for key, weight in terms)

    @model.Constraint(list(meeting))
    def conservation(_: Any, *node: Any) -> Any:
        """An origin's share into a node - its share out = the share that ends there."""
        return unchanged(meeting[node])

    @model.Constraint(list(crossing))
    def same_flow(_: Any, *link: Any) -> Any:
        """Where time rises with flow, classes that value it alike keep their optimal total."""
        return unchanged(crossing[index(*link)])

    @model.Constraint(links)
    def flow_if_used(m: Any, *link: Any) -> Any:
        """Origin share <= used."""
        return m.origin_share[link] <= m.used[link]

    least_charges = sum(each.lb for each in model.charge.values()) * float(
        max(problem.pce.max(), 1)
    )

    @model.Constraint(links)
    def cheapest_if_used(m: Any, *link: Any) -> Any:
        """Excess cost <= big M x (1 - used)."""
        return m.excess_cost[link] <= (2 * m.reach + least_charges) * (1 - m.used[link])

    @model.Expression()
    def revenue(m: Any) -> Any:
        """What trips cost, less what their links cost without the levy."""
        made = zip(keys.markets, optima.found.trips.tolist(), strict=True)
        return sum(number * cost_to(m, *market) for market, number in made) - sum(
            trips[origin, *layer]
            * m.optimal_cost[link, *layer]
            * m.origin_share[origin, link, *layer]
            for origin, link, *layer in links
        )


def _sums(model: Any, problem: NetworkProblem, keys: Keys, optima: Optima) -> tuple[Any, Any]:
    """The weights of origin shares at each origin's nodes, and on each link with a fixed flow."""
    meeting, crossing = defaultdict(list), defaultdict(list)
    for (vehicles, period, node), bush in optima.bushes.items():
        origin, layer = keys.node_ids[node], keys.layer(vehicles, period)
        for at in bush.links.tolist():
            key = origin, (link := keys.link_ids[at]), *layer
            meeting[origin, model.head[link], *layer].append((key, 1.0))
            if model.tail[link] != origin:
                meeting[origin, model.tail[link], *layer].append((key, -1.0))
            if optima.rising[period, at]:
                cars = bush.trips * float(problem.pce[vehicles])
                crossing[keys.class_links[optima.group[vehicles], period, at]].append((key, cars))
    for terms in crossing.values():
        total = sum(cars for _, cars in terms)
        terms[:] = [(key, cars / total) for key, cars in terms]
    return meeting, crossing


def add_toll_set(model: Any, problem: NetworkProblem, keys: Keys, optima: Optima) -> None:
    # The optimum's own error is taken off the equalities, or they would contradict each other.
    error = _by_origin_link(keys, optima, "error")

    @model.Constraint(model.origin_links)
    def link_cost(m: Any, origin: Any, *link: Any) -> Any:
        """Rise in node cost <= the link's cost + levy, and equal if the origin uses the link."""
        key, paid = (origin, *link), m.optimal_cost[link] + m.levy[link]
        if key in m.optimal_links:
            return rise(m, *key) + m.excess_cost[key] == paid - error[key]
        return rise(m, *key) <= paid

    demand, trips = problem.demand, optima.found.trips
    worth = problem.money_per_time[demand.vehicle_class] * demand.worth(trips)
    travelling = np.flatnonzero(demand.elastic & (demand.origin != demand.destination))
    elastic = {keys.markets[at]: at for at in travelling}

    @model.Constraint(list(elastic))
    def trip_cost(m: Any, *market: Any) -> Any:
        """An elastic market's cost >= the worth of its last trip, and equal if it has trips."""
        at = elastic[market]
        if trips[at] > USED_SHARE * demand.potential[at]:
            return m.node_cost[market] == float(optima.least[at])
        return m.node_cost[market] >= float(min(worth[at], optima.least[at]))


def add_least_revenue(model: Any) -> None:
    model.least_revenue = pyo.Objective(expr=model.revenue, doc="What the charges raise.")


def add_highest_toll(model: Any) -> None:
    model.highest = pyo.Var(initialize=0.0, doc="The highest charge.")

    @model.Constraint(model.charges)
    def at_most_highest(m: Any, *charge: Any) -> Any:
        """Charge <= the highest charge."""
        return m.charge[charge] <= m.highest

    model.lowest_highest = pyo.Objective(expr=model.highest, doc="The highest charge.")


def add_booths(model: Any) -> None:
    """A charge's bounds hold where there is a booth. Elsewhere it is zero."""
    model.booth = pyo.Var(
        model.charges, within=pyo.Binary, initialize=0, doc="Whether the charge is levied."
    )

    @model.Constraint(model.charges)
    def at_least(m: Any, *key: Any) -> Any:
        """Charge >= its least x booth."""
        return m.charge[key] >= m.charge[key].lb * m.booth[key]

    @model.Constraint(model.charges)
    def at_most(m: Any, *key: Any) -> Any:
        """Charge <= its most x booth."""
        least, most = m.charge[key].bounds
        return m.charge[key] <= (least + m.reach if most is None else most) * m.booth[key]

    for charge in model.charge.values():
        charge.setlb(0)
        charge.set_value(0)
    model.fewest_booths = pyo.Objective(expr=sum(model.booth.values()), doc="The number of booths.")


AIMS = {"min_revenue": add_least_revenue, "min_max": add_highest_toll, "min_booths": add_booths}
