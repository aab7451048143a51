"""Whether a toll curve on a trip's attribute can bring about the system optimum.

Each model looks for path flows as near as can be to the optimum's link flows, on paths that are
cheapest under some rising curve. They differ in how they say "cheapest".
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.arrays import Mask
from pigou.models.network.keys import Keys
from pigou.routing.eligible import UNCHARGED, Eligible


def build(eligible: Eligible, keys: Keys, formulation: str) -> Any:
    model = pyo.ConcreteModel(f"toll curve, {formulation}")
    model.levels = pyo.Set(initialize=range(len(eligible.low)))
    model.amount = pyo.Param(model.levels, initialize=dict(enumerate(eligible.low.tolist())))
    # Where tolls are known beforehand, so are the cheapest paths.
    known = (eligible.level == UNCHARGED) | (formulation == "lp")
    cheapest = np.abs(eligible.excess_costs(eligible.least_tolls)[0]) <= eligible.tie
    paths = path_keys(eligible, keys)
    add_flows(model, eligible, keys, paths, cheapest | ~known)
    if formulation == "lp":
        tolls = dict(enumerate(eligible.least_tolls.tolist()))
        model.toll = pyo.Param(model.levels, initialize=tolls)
    else:
        add_tolls(model, eligible, keys, paths)
        if formulation == "lpcc":
            add_complementarity(model)
        else:
            add_choices(model, eligible, keys)

    if formulation == "least_revenue":
        model.exact = pyo.Constraint(expr=model.shortfall <= eligible.flow_tolerance)
        model.least_revenue = pyo.Objective(expr=model.revenue)
    else:
        model.least_deviation = pyo.Objective(expr=model.shortfall)
    return model


def path_keys(eligible: Eligible, keys: Keys) -> list[Any]:
    first = eligible.paths.first_path
    return [
        (*keys.markets[market], path - int(first[market]))
        for path, market in enumerate(eligible.market.tolist())
    ]


def add_flows(model: Any, eligible: Eligible, keys: Keys, paths: list[Any], usable: Mask) -> None:
    width, elastic = len(keys.markets[0]), eligible.problem.demand.elastic
    links = list((keys.class_links if eligible.by_class else keys.links).values())
    model.markets, model.links = pyo.Set(initialize=keys.markets), pyo.Set(initialize=links)
    model.paths = pyo.Set(dimen=width + 1, initialize=[paths[at] for at in np.flatnonzero(usable)])
    model.elastic_markets = pyo.Set(
        dimen=width, initialize=[keys.markets[at] for at in np.flatnonzero(elastic)]
    )
    model.path_flow = pyo.Var(model.paths, within=pyo.NonNegativeReals)
    model.unserved = pyo.Var(model.elastic_markets, within=pyo.NonNegativeReals)
    model.above = pyo.Var(model.links, within=pyo.NonNegativeReals)
    model.below = pyo.Var(model.links, within=pyo.NonNegativeReals)

    model.demand = pyo.Constraint(
        model.markets, doc="Path flows + elastic trips that no path serves = optimal trips."
    )
    for market, key in enumerate(keys.markets):
        own = range(*eligible.paths.first_path[market : market + 2])
        flow = sum(model.path_flow[paths[at]] for at in own if usable[at])
        unserved = model.unserved[key] if elastic[market] else 0
        model.demand[key] = flow + unserved == float(eligible.trips[market])

    model.link_balance = pyo.Constraint(
        model.links, doc="Path flows on the link - its optimal flow = above - below."
    )
    load = eligible.load.tocsc()
    for link, key in enumerate(links):
        own_load = slice(*load.indptr[link : link + 2])
        users = zip(load.indices[own_load].tolist(), load.data[own_load].tolist(), strict=True)
        flow = sum(pce * model.path_flow[paths[at]] for at, pce in users if usable[at])
        target = float(eligible.target[link])
        model.link_balance[key] = flow - target == model.above[key] - model.below[key]

    @model.Expression()
    def deviation(m: Any) -> Any:
        """The sum over links of the distance from the optimal flow."""
        return sum(m.above.values()) + sum(m.below.values())

    @model.Expression()
    def shortfall(m: Any) -> Any:
        """Deviation + elastic trips that are wrongly made or wrongly left out."""
        return m.deviation + sum(m.unserved.values()) + eligible.undeterred


def add_tolls(model: Any, eligible: Eligible, keys: Keys, paths: list[Any]) -> None:
    charged = np.flatnonzero(eligible.level != UNCHARGED).tolist()
    model.charged_paths = pyo.Set(dimen=model.paths.dimen, initialize=[paths[at] for at in charged])
    model.toll = pyo.Var(model.levels, within=pyo.NonNegativeReals)
    model.trip_cost = pyo.Var(model.markets)
    model.excess_cost = pyo.Var(model.charged_paths, within=pyo.NonNegativeReals)
    for market in np.flatnonzero(eligible.problem.demand.elastic):
        model.trip_cost[keys.markets[market]].fix(float(eligible.worth[market]))

    @model.Constraint(model.levels)
    def rising(m: Any, level: int) -> Any:
        """The toll on a level >= the toll on the one before."""
        return m.toll[level] >= m.toll[level - 1] if level else pyo.Constraint.Skip

    model.path_cost = pyo.Constraint(
        model.charged_paths, doc="Excess cost = the path's cost + its toll - the trip's cost."
    )
    for at in charged:
        key = paths[at]
        cost = float(eligible.cost[at]) + model.toll[int(eligible.level[at])]
        model.path_cost[key] = model.excess_cost[key] == cost - model.trip_cost[key[:-1]]

    @model.Expression()
    def revenue(m: Any) -> Any:
        """What charged trips cost, less what their paths cost without the toll."""
        markets = np.unique(eligible.market[charged])
        borne = sum(float(eligible.trips[at]) * m.trip_cost[keys.markets[at]] for at in markets)
        return borne - sum(float(eligible.cost[at]) * m.path_flow[paths[at]] for at in charged)


def add_complementarity(model: Any) -> None:
    model.cheapest = Complementarity(
        model.charged_paths,
        rule=lambda m, *path: complements(m.path_flow[path] >= 0, m.excess_cost[path] >= 0),
        doc="A path has flow, or an excess cost, but not both.",
    )


def add_choices(model: Any, eligible: Eligible, keys: Keys) -> None:
    trips, big_m = dict(zip(keys.markets, eligible.trips.tolist(), strict=True)), eligible.big_m
    model.unused = pyo.Var(model.charged_paths, within=pyo.Binary)
    model.tie = pyo.Param(mutable=True, initialize=eligible.tie)

    @model.Constraint(model.charged_paths)
    def flow_if_used(m: Any, *path: Any) -> Any:
        """Path flow <= trips x (1 - unused)."""
        return m.path_flow[path] <= trips[path[:-1]] * (1 - m.unused[path])

    @model.Constraint(model.charged_paths)
    def cheapest_if_used(m: Any, *path: Any) -> Any:
        """Excess cost <= a tie + big M x unused."""
        return m.excess_cost[path] <= m.tie + big_m * m.unused[path]
