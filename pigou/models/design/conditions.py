"""The equilibrium as complementarity conditions, which leaves the objective free for a goal."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.mpec import Complementarity, complements

from pigou.data.arrays import places
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn, Model, derive, variables_in
from pigou.models.design.charges import add_node_costs, cost_to, rise
from pigou.models.network import quantities
from pigou.models.network.demand import DemandForm, add_demand, benefits
from pigou.models.network.keys import (
    Keys,
    class_of,
    classes_on,
    every_class_link,
    link_of,
)
from pigou.models.network.link_based import add_origin_flows, along, origins
from pigou.models.network.links import add_links


def build(problem: NetworkProblem, keys: Keys, form: DemandForm) -> Any:
    """A program with equilibrium constraints, over each origin's link flows. Costs are in money."""
    model = Model("network equilibrium, as conditions")
    add_equilibrium(model, problem, keys, form)
    add_marginal_tolls(model, problem, keys)
    add_accounts(model, problem)
    derive(model, welfare, ("inverse_demand",), term=True)
    model.goal = pyo.Objective(expr=model.total_travel_time, doc="Rewrite it to choose by another.")
    return model


def add_equilibrium(model: Any, problem: NetworkProblem, keys: Keys, form: DemandForm) -> None:
    add_links(model, problem, keys)
    add_demand(model, problem, keys, form)
    add_origin_flows(model, problem, keys)
    add_node_costs(model, problem, keys, list(origins(problem, keys)))
    add_link_tolls(model)
    add_route_choice(model)
    add_trip_choice(model)


def add_link_tolls(model: Any) -> None:
    @model.Expression(every_class_link(model))
    def link_toll(m: Any, *link: Any) -> Any:
        """All that a vehicle pays on the link, in money. Rewrite it, and the rest follows."""
        return m.toll[link]


def add_route_choice(model: Any) -> None:
    model.excess_cost = pyo.Var(
        model.origin_links,
        within=pyo.NonNegativeReals,
        initialize=0.0,
        doc="What an origin's trips lose by taking the link, in money.",
    )

    @model.Constraint(model.origin_links)
    def link_excess(m: Any, origin: Any, *link: Any) -> Any:
        """Excess cost = the link's cost and toll - the rise in node cost."""
        pays = m.time_per_money[class_of(m, link)]
        cost = sum(time_cost(m, key) + (m.link_toll[key] if pays else 0) for key in along(m, *link))
        return m.excess_cost[origin, *link] == cost - rise(m, origin, *link)

    model.cheapest = Complementarity(
        model.origin_links,
        rule=lambda m, *key: complements(m.origin_flow[key] >= 0, m.excess_cost[key] >= 0),
        doc="A link has an origin's flow, or an excess cost, but not both.",
    )


def add_trip_choice(model: Any, cost: Callable[..., Any] = cost_to) -> None:
    """`cost` gives that of a market's trip, in money."""
    model.shortfall = pyo.Var(
        model.elastic_markets,
        within=pyo.NonNegativeReals,
        initialize=0.0,
        doc="What one more trip would lose, in money.",
    )

    @model.Constraint(model.elastic_markets)
    def trip_shortfall(m: Any, *market: Any) -> Any:
        """Shortfall = a trip's cost - the worth of the last trip."""
        worth = value_of_time(m, market) * m.inverse_demand[market]
        return m.shortfall[market] == cost(m, *market) - worth

    model.worthwhile = Complementarity(
        model.elastic_markets,
        rule=lambda m, *key: complements(m.trips[key] >= 0, m.shortfall[key] >= 0),
        doc="A market has trips, or a shortfall, but not both.",
    )


def add_marginal_tolls(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    model.marginal_toll = pyo.Expression(
        [keys.class_links[at] for at in places(problem.pays_marginal)],
        doc="The cost of the delay that one more vehicle causes to those who pay such tolls.",
    )
    write_marginal_tolls(model)
    for link, toll in model.marginal_toll.items():
        model.link_toll[link] = model.toll[link] + toll


def write_marginal_tolls(model: Any) -> None:
    """From `link_time` as it is now."""
    m = BuiltIn(model)
    paying, caused = m.marginal_toll.index_set(), defaultdict(list)
    for link in dict.fromkeys(link_of(m, key) for key in paying):
        payers = [key for _, key in classes_on(m, link) if key in paying]
        value = sum(value_of_time(m, key) * m.class_flow[key] for key in payers)
        time = m.link_time[link].expr
        used = list(variables_in(time))
        slopes = differentiate(time, wrt_list=used, mode=Modes.reverse_symbolic) if used else []
        for flow, slope in zip(used, slopes, strict=True):
            if flow.parent_component() is m.class_flow:
                caused[flow.index()].append(value * slope)
            elif flow.parent_component() is m.link_flow:
                for name, key in classes_on(m, flow.index()):
                    caused[key].append(value * slope * m.pce[name])
    for key in paying:
        m.marginal_toll[key] = m.toll_share[class_of(m, key)] * sum(caused[key])


def add_accounts(model: Any, problem: NetworkProblem) -> None:
    derive(model, quantities.total_travel_time, quantities.SOURCES)
    quantities.add_emissions(model, problem)

    @model.Expression()
    def revenue(m: Any) -> Any:
        """The sum of class flow x link toll."""
        return sum(m.class_flow[link] * m.link_toll[link] for link in every_class_link(m))


def welfare(m: Any) -> Any:
    """The benefit of elastic trips - the cost of time and distance, in money."""
    gained = sum(value_of_time(m, market) * each for market, each in benefits(m).items())
    return gained - sum(m.class_flow[link] * time_cost(m, link) for link in every_class_link(m))


def time_cost(m: Any, class_link: Any) -> Any:
    link = link_of(m, class_link)
    distance = m.distance_factor.value * m.length[link]
    return value_of_time(m, class_link) * (m.link_time[link] + distance)


def value_of_time(m: Any, key: Any) -> float:
    """For a class link or a market, in money for a unit of time; 1 if tolls are ignored."""
    return 1 / (m.time_per_money[class_of(m, key)] or 1)
