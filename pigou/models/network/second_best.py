"""The best charges, given that drivers answer with an equilibrium: a program with equilibrium
constraints over each origin's link flows.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.emissions import SmoothRate
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import add_charges
from pigou.models.network.conditions import add_route_choice, add_trip_choice, time_cost
from pigou.models.network.demand import add_demand, benefit
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import add_origin_flows
from pigou.models.network.links import add_links


def build(problem: NetworkProblem, keys: Keys) -> Any:
    assert problem.charges is not None
    model = pyo.ConcreteModel("second-best tolls")
    add_links(model, problem, keys)
    add_demand(model, problem, keys, "variable")
    add_origin_flows(model, problem, keys)
    add_charges(model, problem, keys)
    model.link_toll = pyo.Expression(
        model.class_links, rule=lambda m, *link: m.toll[link] + m.levy[link]
    )
    add_route_choice(model, problem, keys)
    add_trip_choice(model, problem, keys)
    add_accounts(model, problem, keys)
    aim = model.component(problem.charges.objective)
    model.aim = pyo.Objective(expr=aim, sense=pyo.maximize)
    return model


def add_accounts(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    assert problem.charges is not None
    prices, network = problem.charges.emission_prices, problem.network

    @model.Expression()
    def revenue(m: Any) -> Any:
        """The sum of class flow x (standing toll + levy)."""
        return sum(m.class_flow[key] * m.link_toll[key] for key in m.class_links)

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
            m.class_flow[key] * time_cost(m, problem, keys, at)
            for at, key in keys.class_links.items()
        )
        return gained - spent - m.emission_cost


def _money(problem: NetworkProblem, market: int) -> float:
    return problem.classes[problem.demand.vehicle_class[market]].money_per_time
