"""Link tolls under which the system optimum is an equilibrium: Hearn and Ramana's toll set."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.network.flows import USED_SHARE, Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.charges import add_charges, add_node_costs, cost_rises
from pigou.models.network.keys import Keys
from pigou.models.network.link_based import Origin, origins
from pigou.routing.choice import RouteChoice
from pigou.routing.shortest_paths import Router

# Without a `max_toll`, a booth may charge this many times the dearest trip's marginal cost.
BOOTH_REACH = 3


def build(problem: NetworkProblem, keys: Keys, optimum: Flows) -> Any:
    model = pyo.ConcreteModel(f"first-best tolls, {problem.scheme}")
    add_charges(model, problem, keys)
    add_toll_set(model, problem, keys, optimum)
    if problem.scheme == "min_revenue":
        model.least_revenue = pyo.Objective(expr=model.revenue)
    elif problem.scheme == "min_max":
        add_highest_toll(model)
    else:
        add_booths(model, problem, optimum)
    return model


def add_toll_set(model: Any, problem: NetworkProblem, keys: Keys, optimum: Flows) -> None:
    demand, starts = problem.demand, list(origins(problem, keys))
    money = problem.money_per_time
    cost = money[:, None, None] * problem.link_cost(optimum.class_flow)
    social = money[:, None, None] * problem.system_optimum.link_cost(optimum.class_flow)
    add_node_costs(model, problem, keys, starts)

    model.link_cost = pyo.Constraint(
        [key for origin in starts for key in origin.links.values()],
        doc="Rise in node cost <= the link's cost + levy, and equal if the origin uses the link.",
    )
    model.trip_cost = pyo.Constraint(
        [key for key, elastic in zip(keys.markets, demand.elastic, strict=True) if elastic],
        doc="An elastic market's cost >= the worth of its last trip, and equal if it has trips.",
    )
    worth, graph = money[demand.vehicle_class] * demand.worth(optimum.trips), problem.network.graph
    for origin in starts:
        layer = origin.vehicle_class, origin.period
        used = _used_links(optimum, origin, demand.potential)
        # The optimum's own error is taken off the equalities, or they would contradict each other.
        open_cost = np.where(problem.banned[layer], np.inf, social[layer])
        least = Router(graph, open_cost).trees(np.array([origin.source])).distance[0]
        for link, key, rise in cost_rises(model, problem, keys, origin):
            paid = float(cost[*layer, link]) + model.levy[keys.class_links[*layer, link]]
            error = least[graph.tail[link]] + social[*layer, link] - least[graph.head[link]]
            model.link_cost[key] = rise == paid - float(error) if link in used else rise <= paid
        for market in (each for each in origin.markets if demand.elastic[each]):
            key, marginal = keys.markets[market], float(least[demand.destination[market]])
            if optimum.trips[market] > USED_SHARE * demand.potential[market]:
                model.trip_cost[key] = model.node_cost[key] == marginal
            else:
                model.trip_cost[key] = model.node_cost[key] >= min(float(worth[market]), marginal)

    @model.Expression()
    def revenue(m: Any) -> Any:
        """The sum of optimal flow x levy."""
        flows = zip(keys.class_links.values(), optimum.class_flow.ravel().tolist(), strict=True)
        return sum(flow * m.levy[key] for key, flow in flows if flow)


def _used_links(optimum: Flows, origin: Origin, potential: Floats) -> set[int]:
    paths = optimum.paths
    assert paths is not None
    return {
        link
        for market in origin.markets
        for path in range(*paths.first_path[market : market + 2])
        if paths.share[path] * optimum.trips[market] > USED_SHARE * potential[market]
        for link in paths.route(path)
    }


def add_highest_toll(model: Any) -> None:
    model.highest = pyo.Var()

    @model.Constraint(model.charges)
    def at_most_highest(m: Any, *key: Any) -> Any:
        """Charge <= the highest charge."""
        return m.charge[key] <= m.highest

    model.lowest_highest = pyo.Objective(expr=model.highest)


def add_booths(model: Any, problem: NetworkProblem, optimum: Flows) -> None:
    """A charge's bounds hold where there is a booth. Elsewhere it is zero."""
    social = RouteChoice(problem.system_optimum, optimum.class_flow).least_costs()
    dearest = float(np.max(social * problem.money_per_time[problem.demand.vehicle_class]))
    model.booth = pyo.Var(model.charges, within=pyo.Binary, initialize=0)
    model.at_least = pyo.Constraint(model.charges, doc="Charge >= its least x booth.")
    model.at_most = pyo.Constraint(model.charges, doc="Charge <= its most x booth.")
    for key, charge in model.charge.items():
        most = charge.lb + BOOTH_REACH * dearest if charge.ub is None else charge.ub
        model.at_least[key] = charge >= charge.lb * model.booth[key]
        model.at_most[key] = charge <= most * model.booth[key]
        charge.setlb(0)

    model.fewest_booths = pyo.Objective(expr=sum(model.booth.values()))
