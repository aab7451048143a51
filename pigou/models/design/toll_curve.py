"""Whether a toll curve on a trip's attribute can bring about the system optimum.

Each model looks for path flows as near as can be to the optimum's link flows, on paths that are
cheapest under some rising curve. They differ in how they say "cheapest". Costs are those at the
optimum, in money.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.arrays import Mask
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model, made, offer
from pigou.models.design.charges import index
from pigou.models.design.optimum import add_sources, free_names, total
from pigou.models.network.keys import Keys
from pigou.routing.eligible import UNCHARGED, Eligible


def build(problem: NetworkProblem, keys: Keys, formulation: str) -> Any:
    """All but the paths and tolls, which follow from the optimum: see `add_curves`."""
    model = Model(f"toll curve, {formulation}")
    add_sources(model, problem, keys)
    free_names(model, "links", "toll", "demand")
    model.deviation = pyo.Expression(
        doc="The sum over links of the distance from the optimal flow."
    )
    model.shortfall = pyo.Expression(doc="Deviation + elastic trips wrongly made or left out.")
    model.waste = pyo.Expression(
        doc="The shortfall where time rises with flow + flow on paths of excess marginal cost."
    )
    model.revenue = pyo.Expression(doc="What the curve raises.")
    if formulation == "least_revenue":
        model.least_revenue = pyo.Objective(expr=model.revenue, doc="What the curve raises.")
    else:
        model.least_deviation = pyo.Objective(expr=model.shortfall, doc="The shortfall.")
    offer(model, "waste")
    return model


def add_curves(model: Any, eligible: Eligible, keys: Keys, formulation: str) -> None:
    # Where tolls are known beforehand, so are the cheapest paths.
    known = (eligible.level == UNCHARGED) | (formulation == "lp")
    cheapest = np.abs(eligible.excess_costs(eligible.least_tolls)[0]) <= eligible.tie
    add_paths(model, eligible, keys, cheapest | ~known)
    add_flows(model, eligible, keys)
    for block in BLOCKS[formulation]:
        block(model, eligible)


def path_keys(eligible: Eligible, keys: Keys) -> list[Any]:
    first = eligible.paths.first_path
    return [
        (*keys.markets[market], path - int(first[market]))
        for path, market in enumerate(eligible.market.tolist())
    ]


def link_keys(eligible: Eligible, keys: Keys) -> list[Any]:
    """Where classes value time differently, each group has the name of its first class."""
    if len(eligible.groups) == 1:
        return list(keys.links.values())
    return [key for at, key in keys.class_links.items() if at[0] in eligible.groups]


def add_paths(model: Any, eligible: Eligible, keys: Keys, usable: Mask) -> None:
    paths, width = path_keys(eligible, keys), len(keys.markets[0])
    charged = usable & (eligible.level != UNCHARGED)

    def members(mask: Mask, doc: str) -> Any:
        return pyo.Set(
            dimen=width + 1, initialize=[paths[at] for at in np.flatnonzero(mask)], doc=doc
        )

    def data(over: Any, values: Any, doc: str) -> Any:
        return pyo.Param(over, initialize=dict(zip(over, values.tolist(), strict=True)), doc=doc)

    model.levels = pyo.Set(initialize=range(len(eligible.low)), doc="Amounts, in rising order.")
    model.links = pyo.Set(initialize=link_keys(eligible, keys), doc="The flows to reproduce.")
    model.paths = members(usable, "Each market's eligible paths, by number.")
    model.charged_paths = members(charged, "Those of the markets that pay.")
    model.amount = data(model.levels, eligible.low, "The level's amount of the attribute.")
    model.path_level = data(model.charged_paths, eligible.level[charged], "The path's level.")
    model.optimal_cost = data(
        model.paths, eligible.cost[usable], "The path's cost without the toll."
    )
    model.optimal_trips = data(model.markets, eligible.trips, "Trips at the optimum.")
    model.paid_share = data(model.markets, eligible.toll_share, "What its trips pay of the toll.")
    offer(model, "paid_share")
    model.optimal_flow = data(model.links, eligible.target, "Car equivalents at the optimum.")


def add_flows(model: Any, eligible: Eligible, keys: Keys) -> None:
    paths, links = path_keys(eligible, keys), list(model.links)
    serving, crossing = defaultdict(list), defaultdict(list)
    for path in model.paths:
        serving[path[:-1]].append(path)
    load = eligible.load.tocoo()
    for path, link, pce in zip(load.row, load.col, load.data.tolist(), strict=True):
        if pce and paths[path] in model.paths:
            crossing[links[link]].append((paths[path], pce))

    def flows(over: Any, doc: str) -> Any:
        return pyo.Var(over, within=pyo.NonNegativeReals, initialize=0.0, doc=doc)

    model.path_flow = flows(model.paths, "Vehicles on the path.")
    model.unserved = flows(model.elastic_markets, "Optimal trips that no cheapest path serves.")
    model.above = flows(model.links, "Flow above the optimum's.")
    model.below = flows(model.links, "Flow below the optimum's.")

    @model.Constraint(model.markets)
    def demand(m: Any, *market: Any) -> Any:
        """Path flows + elastic trips that no path serves = optimal trips."""
        unserved = m.unserved[market] if market in m.elastic_markets else 0
        served = sum(m.path_flow[path] for path in serving[market])
        return served + unserved == m.optimal_trips[market]

    @model.Constraint(model.links)
    def link_balance(m: Any, *link: Any) -> Any:
        """Path flows on the link - its optimal flow = above - below."""
        flow = sum(pce * m.path_flow[path] for path, pce in crossing[index(*link)])
        return flow - m.optimal_flow[link] == m.above[link] - m.below[link]

    @total(model)
    def deviation(m: Any) -> Any:
        return sum(m.above.values()) + sum(m.below.values())

    @total(model)
    def shortfall(m: Any) -> Any:
        return m.deviation + sum(m.unserved.values()) + eligible.undeterred

    rising = [links[at] for at in np.flatnonzero(eligible.rising)]
    wasteful = [paths[at] for at in np.flatnonzero(~eligible.optimal) if paths[at] in model.paths]

    @total(model)
    def waste(m: Any) -> Any:
        off = sum(m.above[link] + m.below[link] for link in rising)
        astray = sum(m.path_flow[path] for path in wasteful)
        return off + astray + sum(m.unserved.values()) + eligible.undeterred


def add_least_tolls(model: Any, eligible: Eligible) -> None:
    model.toll = pyo.Param(
        model.levels,
        initialize=dict(enumerate(eligible.least_tolls.tolist())),
        doc="The least curve under which no market wants more trips.",
    )

    @total(model)
    def revenue(m: Any) -> Any:
        """The sum of path flow x paid share x toll."""
        return sum(
            m.path_flow[path] * m.paid_share[path[:-1]] * m.toll[m.path_level[path]]
            for path in m.charged_paths
        )


def add_tolls(model: Any, eligible: Eligible) -> None:
    money = {"within": pyo.NonNegativeReals, "initialize": 0.0}
    model.toll = pyo.Var(model.levels, **money, doc="The toll on a trip at this level.")
    model.excess_cost = pyo.Var(model.charged_paths, **money, doc="What taking the path loses.")
    model.trip_cost = pyo.Var(
        model.markets, doc="The least cost; if elastic, the last trip's worth."
    )
    for market, worth in zip(model.markets, eligible.worth.tolist(), strict=True):
        if market in model.elastic_markets:
            model.trip_cost[market].fix(worth)

    @model.Constraint(model.levels)
    def rising(m: Any, level: int) -> Any:
        """The toll on a level >= the toll on the one before."""
        return m.toll[level] >= m.toll[level - 1] if level else pyo.Constraint.Skip

    @model.Constraint(model.charged_paths)
    def path_cost(m: Any, *path: Any) -> Any:
        """Excess cost = the path's cost + its toll - the trip's cost."""
        return (
            m.excess_cost[path]
            == m.optimal_cost[path] + m.toll[m.path_level[path]] - m.trip_cost[path[:-1]]
        )

    @total(model)
    def revenue(m: Any) -> Any:
        """What charged trips cost, less what their paths cost without the toll."""
        charged = dict.fromkeys(path[:-1] for path in m.charged_paths)
        borne = sum(
            (m.optimal_trips[market] - (m.unserved[market] if market in m.elastic_markets else 0))
            * m.paid_share[market]
            * m.trip_cost[market]
            for market in charged
        )
        return borne - sum(
            m.paid_share[path[:-1]] * m.optimal_cost[path] * m.path_flow[path]
            for path in m.charged_paths
        )


def add_complementarity(model: Any, eligible: Eligible) -> None:
    model.cheapest = Complementarity(
        model.charged_paths,
        rule=lambda m, *path: complements(m.path_flow[path] >= 0, m.excess_cost[path] >= 0),
        doc="A path has flow, or an excess cost, but not both.",
    )


def add_choices(model: Any, eligible: Eligible) -> None:
    model.unused = pyo.Var(model.charged_paths, within=pyo.Binary, doc="Whether the path is empty.")
    model.tie = pyo.Param(mutable=True, initialize=eligible.tie, doc="Costs this close are equal.")
    model.reach = pyo.Param(
        mutable=True, initialize=eligible.big_m, doc="No curve needs a greater excess cost."
    )

    @model.Constraint(model.charged_paths)
    def flow_if_used(m: Any, *path: Any) -> Any:
        """Path flow <= trips x (1 - unused)."""
        return m.path_flow[path] <= m.optimal_trips[path[:-1]] * (1 - m.unused[path])

    @model.Constraint(model.charged_paths)
    def cheapest_if_used(m: Any, *path: Any) -> Any:
        """Excess cost <= a tie + reach x unused."""
        return m.excess_cost[path] <= m.tie + m.reach * m.unused[path]


def add_exactness(model: Any, eligible: Eligible) -> None:
    model.exact = pyo.Constraint(
        expr=made(model, "waste") <= eligible.flow_tolerance, doc="The flows are an optimum."
    )


BLOCKS = {
    "lp": (add_least_tolls,),
    "milp": (add_tolls, add_choices),
    "lpcc": (add_tolls, add_complementarity),
    "least_revenue": (add_tolls, add_choices, add_exactness),
}
