"""The best charges, given that drivers answer with an equilibrium: a program with equilibrium
constraints over each origin's link flows.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.network.emissions import SmoothRate
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import add_charges, add_node_costs, cost_rises, trip_cost
from pigou.models.network.demand import add_demand, benefit, worth
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import add_origin_flows, origins
from pigou.models.network.links import add_links


def build(problem: NetworkProblem, keys: Keys) -> Any:
    assert problem.charges is not None
    model = pyo.ConcreteModel("second-best tolls")
    add_links(model, problem, keys)
    add_demand(model, problem, keys, "variable")
    add_origin_flows(model, problem, keys)
    add_charges(model, problem, keys)
    add_route_choice(model, problem, keys)
    add_trip_choice(model, problem, keys)
    add_accounts(model, problem, keys)
    aim = model.component(problem.charges.objective)
    model.aim = pyo.Objective(expr=aim, sense=pyo.maximize)
    return model


def add_route_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    starts = list(origins(problem, keys))
    add_node_costs(model, problem, keys, starts)
    model.excess_cost = pyo.Var(model.origin_links, within=pyo.NonNegativeReals, initialize=0.0)
    model.link_excess = pyo.Constraint(
        model.origin_links, doc="Excess cost = the link's cost and tolls - the rise in node cost."
    )
    for origin in starts:
        for link, key, rise in cost_rises(model, problem, keys, origin):
            at = origin.vehicle_class, origin.period, link
            own = keys.class_links[at]
            cost = _time_cost(model, problem, keys, at) + model.toll[own] + model.levy[own]
            model.link_excess[key] = model.excess_cost[key] == cost - rise

    model.cheapest = Complementarity(
        model.origin_links,
        rule=lambda m, *key: complements(m.origin_flow[key] >= 0, m.excess_cost[key] >= 0),
        doc="A link has an origin's flow, or an excess cost, but not both.",
    )


def add_trip_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    model.shortfall = pyo.Var(model.elastic_markets, within=pyo.NonNegativeReals, initialize=0.0)
    model.trip_shortfall = pyo.Constraint(
        model.elastic_markets, doc="Shortfall = a trip's cost - the worth of the last trip."
    )
    for market in np.flatnonzero(problem.demand.elastic).tolist():
        key, money = keys.markets[market], _money(problem, market)
        lacking = trip_cost(model, keys, market) - money * worth(model, problem, keys, market)
        model.trip_shortfall[key] = model.shortfall[key] == lacking

    model.worthwhile = Complementarity(
        model.elastic_markets,
        rule=lambda m, *key: complements(m.trips[key] >= 0, m.shortfall[key] >= 0),
        doc="A market has trips, or a shortfall, but not both.",
    )


def add_accounts(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    assert problem.charges is not None
    prices, network = problem.charges.emission_prices, problem.network

    @model.Expression()
    def revenue(m: Any) -> Any:
        """The sum of class flow x (standing toll + levy)."""
        return sum(m.class_flow[key] * (m.toll[key] + m.levy[key]) for key in m.class_links)

    @model.Expression()
    def emission_cost(m: Any) -> Any:
        """The sum of price x vehicle-kilometres x the rate at the link's speed."""
        rates = [
            [
                (prices[name], SmoothRate.of(rate))
                for name, rate in each.emissions.items()
                if name in prices
            ]
            for each in problem.classes
        ]
        moving = (network.kilometres > 0) & (network.delays.parameters["free_flow_time"] > 0)
        total = 0
        for (number, period, link), key in keys.class_links.items():
            for price, rate in rates[number] if moving[period, link] else ():
                length = float(network.kilometres[link])
                speed = length / (m.link_time[keys.links[period, link]] * network.hours_per_unit)
                total += price * length * m.class_flow[key] * rate(speed)
        return total

    @model.Expression()
    def welfare(m: Any) -> Any:
        """The benefit of elastic trips - the cost of time and distance - the emission cost."""
        elastic = np.flatnonzero(problem.demand.elastic).tolist()
        gained = sum(_money(problem, at) * benefit(m, problem, keys, at) for at in elastic)
        spent = sum(
            m.class_flow[key] * _time_cost(m, problem, keys, at)
            for at, key in keys.class_links.items()
        )
        return gained - spent - m.emission_cost


def _time_cost(model: Any, problem: NetworkProblem, keys: Keys, at: tuple[int, int, int]) -> Any:
    number, period, link = at
    distance = problem.network.distance_factor * float(problem.network.length[link])
    time = model.link_time[keys.links[period, link]]
    return problem.classes[number].money_per_time * (time + distance)


def _money(problem: NetworkProblem, market: int) -> float:
    return problem.classes[problem.demand.vehicle_class[market]].money_per_time
