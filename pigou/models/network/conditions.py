"""The equilibrium as complementarity conditions, which leaves the objective free for a goal."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import add_node_costs, cost_to, rise
from pigou.models.network.demand import worth
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import origins


def add_route_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    add_node_costs(model, problem, keys, list(origins(problem, keys)))
    model.excess_cost = pyo.Var(model.origin_links, within=pyo.NonNegativeReals, initialize=0.0)
    where = {key if isinstance(key, tuple) else (key,): at for at, key in keys.class_links.items()}

    @model.Constraint(model.origin_links)
    def link_excess(m: Any, origin: Any, *link: Any) -> Any:
        """Excess cost = the link's cost and tolls - the rise in node cost."""
        cost = time_cost(m, problem, keys, where[link]) + m.link_toll[link]
        return m.excess_cost[origin, *link] == cost - rise(m, origin, *link)

    model.cheapest = Complementarity(
        model.origin_links,
        rule=lambda m, *key: complements(m.origin_flow[key] >= 0, m.excess_cost[key] >= 0),
        doc="A link has an origin's flow, or an excess cost, but not both.",
    )


def add_trip_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    model.shortfall = pyo.Var(model.elastic_markets, within=pyo.NonNegativeReals, initialize=0.0)
    where = {key: at for at, key in enumerate(keys.markets)}

    @model.Constraint(model.elastic_markets)
    def trip_shortfall(m: Any, *market: Any) -> Any:
        """Shortfall = a trip's cost - the worth of the last trip."""
        money = problem.classes[problem.demand.vehicle_class[where[market]]].money_per_time
        return m.shortfall[market] == cost_to(m, *market) - money * worth(
            m, problem, keys, where[market]
        )

    model.worthwhile = Complementarity(
        model.elastic_markets,
        rule=lambda m, *key: complements(m.trips[key] >= 0, m.shortfall[key] >= 0),
        doc="A market has trips, or a shortfall, but not both.",
    )


def time_cost(model: Any, problem: NetworkProblem, keys: Keys, at: tuple[int, int, int]) -> Any:
    number, period, link = at
    distance = problem.network.distance_factor * float(problem.network.length[link])
    time = model.link_time[keys.links[period, link]]
    return problem.classes[number].money_per_time * (time + distance)
