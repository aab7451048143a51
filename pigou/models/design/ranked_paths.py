"""The equilibrium's conditions where the value of time is distributed.

A market's paths take its drivers in order of falling toll, and the charges decide that order. Each
step down in toll has a boundary, and the driver at the boundary is indifferent to paying it.
"""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.network.problem import NetworkProblem
from pigou.data.network.value_of_time import BIN, EVEN_WEIGHT
from pigou.models.design.conditions import add_link_tolls
from pigou.models.network.demand import add_demand, benefits, trips_in
from pigou.models.network.explicit import add_path_data
from pigou.models.network.keys import Keys, every_class_link
from pigou.models.network.links import add_links
from pigou.models.network.path_based import Routes
from pigou.models.network.value_of_time import weight_at, within
from pigou.routing.value_of_time import partial_mean


def add_equilibrium(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    add_links(model, problem, keys)
    add_demand(model, problem, keys, "variable")
    add_link_tolls(model)
    add_path_data(model, problem, keys, routes)
    add_path_shares(model, keys, routes)
    add_drivers(model, problem, keys)
    add_ranks(model)
    add_boundaries(model)
    add_route_choice(model)
    add_trip_choice(model)


def add_path_shares(model: Any, keys: Keys, routes: Routes) -> None:
    counts = dict(zip(keys.markets, map(len, routes), strict=True))
    model.path_count = pyo.Param(model.markets, initialize=counts, doc="The market's paths.")
    model.path_share = pyo.Var(
        model.paths, within=pyo.NonNegativeReals, doc="The path's share of its market."
    )

    @model.Expression(model.paths)
    def path_flow(m: Any, *path: Any) -> Any:
        """Trips x the path's share."""
        return trips_in(m, path[:-1]) * m.path_share[path]

    @model.Constraint(model.markets)
    def path_balance(m: Any, *market: Any) -> Any:
        """The sum of path shares = 1."""
        return sum(m.path_share[path] for path in paths_of(m, market)) == 1

    on_link = defaultdict(list)
    for path, flow in model.path_flow.items():
        for link in model.path_class_links[path]:
            on_link[link].append(flow)
    model.class_balance = pyo.Constraint(
        every_class_link(model), doc="Class flow = the sum of the flows of the paths on the link."
    )
    for link in every_class_link(model):
        model.class_balance[link] = model.class_flow[link] == sum(on_link[link])


def add_drivers(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    """A weight is the time that a unit of money is worth to a driver."""
    assert problem.distributions is not None
    bins, weights, values = {}, {}, {}
    for market, key in enumerate(keys.markets):
        own = problem.distributions.of(market)
        single = float(problem.time_per_money[problem.demand.vehicle_class[market]])
        bins[key] = tuple(without_gaps(own))
        weights[key] = single or partial_mean(own, 1.0, 1)
        values[key] = 1 / single if single else partial_mean(own, 1.0, -1)
    model.bins = pyo.Param(
        model.markets, initialize=bins, within=pyo.Any, doc="The distribution of weights, if any."
    )
    model.mean_weight = pyo.Param(
        model.markets, initialize=weights, doc="Time for a unit of money."
    )
    model.mean_value = pyo.Param(model.markets, initialize=values, doc="Money for a unit of time.")


def add_ranks(model: Any) -> None:
    model.steps = pyo.Set(
        dimen=model.paths.dimen,
        initialize=[step for market in model.markets for step in steps_of(model, market)],
        doc="Each market's steps down in toll. Step k lies below its k dearest paths.",
    )
    model.pays_step = pyo.Var(
        [(*step, path[-1]) for step in model.steps for path in paths_of(model, step[:-1])],
        within=pyo.Binary,
        initialize=0,
        doc="Whether a path is above a step.",
    )
    model.toll_step = pyo.Var(model.steps, within=pyo.NonNegativeReals, doc="In money.")
    model.least_toll = pyo.Var(
        [market for market in model.markets if steps_of(model, market)],
        doc="What every path of the market pays.",
    )

    @model.Constraint(model.steps)
    def paths_above(m: Any, *step: Any) -> Any:
        """There are k paths above step k."""
        return sum(m.pays_step[*step, path[-1]] for path in paths_of(m, step[:-1])) == step[-1]

    @model.Constraint([key for key in model.pays_step if key[-2] > 1])
    def steps_in_order(m: Any, *key: Any) -> Any:
        """A path that is above a step is above the next."""
        *market, step, path = key
        return m.pays_step[*market, step - 1, path] <= m.pays_step[key]

    @model.Constraint([path for path in model.paths if path[:-1] in model.least_toll])
    def toll_by_steps(m: Any, *path: Any) -> Any:
        """The path's toll = the least toll + the steps that it is above."""
        return toll_of(m, path) == m.least_toll[path[:-1]] + _steps_paid(m, path, lambda _: 1)


def add_boundaries(model: Any) -> None:
    model.boundary = pyo.Var(
        [(*step, place) for step in model.steps for place in range(len(model.bins[step[:-1]]))],
        bounds=(0, 1),
        doc="How far into each bin a step's boundary lies.",
    )

    @model.Expression(model.steps)
    def boundary_weight(m: Any, *step: Any) -> Any:
        """The weight of the driver at the boundary."""
        bins = m.bins[step[:-1]]
        inside = (weight_at(part, m.boundary[*step, place]) for place, part in enumerate(bins))
        return sum(inside) - sum(weight_at(part, 0.0) for part in bins[1:])

    @model.Constraint(model.steps)
    def payers(m: Any, *step: Any) -> Any:
        """The share on the paths above a step = the share of drivers before its boundary."""
        above = (
            m.pays_step[*step, path[-1]] * m.path_share[path] for path in paths_of(m, step[:-1])
        )
        return sum(above) == _before(m, step, 0)

    def in_turn(m: Any, *key: Any) -> Any:
        left = m.demand[key[:-2]] * (1 - m.boundary[*key[:-1], key[-1] - 1])
        return complements(left >= 0, m.boundary[key] >= 0)

    model.bins_in_turn = Complementarity(
        [key for key in model.boundary if key[-1]],
        rule=in_turn,
        doc="A boundary enters a bin only when it is through the one before.",
    )


def add_route_choice(model: Any) -> None:
    model.least_cost = pyo.Var(model.markets, doc="The least of the market's path costs, as time.")
    model.excess_cost = pyo.Var(
        model.paths, within=pyo.NonNegativeReals, doc="What the path loses against that, in money."
    )

    @model.Expression(model.paths)
    def path_cost(m: Any, *path: Any) -> Any:
        """Time and distance + each step that the path is above x the weight at its boundary."""
        if path[:-1] not in m.least_toll:
            return _spent(m, path) + m.mean_weight[path[:-1]] * toll_of(m, path)
        return _spent(m, path) + _steps_paid(m, path, m.boundary_weight.__getitem__)

    @model.Constraint(model.paths)
    def path_excess(m: Any, *path: Any) -> Any:
        """Excess cost = the mean value of time x (the path's cost - the least)."""
        loss = m.path_cost[path] - m.least_cost[path[:-1]]
        return m.excess_cost[path] == m.mean_value[path[:-1]] * loss

    model.cheapest = Complementarity(
        model.paths,
        rule=lambda m, *path: complements(
            m.demand[path[:-1]] * m.path_share[path] >= 0, m.excess_cost[path] >= 0
        ),
        doc="A path has a share, or an excess cost, but not both.",
    )


def add_trip_choice(model: Any) -> None:
    model.shortfall = pyo.Var(
        model.elastic_markets,
        within=pyo.NonNegativeReals,
        doc="What one more trip would lose, in money.",
    )

    @model.Expression(model.markets)
    def trip_cost(m: Any, *market: Any) -> Any:
        """What the market's drivers bear on average, as time."""
        if market not in m.least_toll:
            return m.least_cost[market]
        spent = sum(m.path_share[path] * _spent(m, path) for path in paths_of(m, market))
        steps = sum(m.toll_step[step] * _before(m, step, 1) for step in steps_of(m, market))
        return spent + m.mean_weight[market] * m.least_toll[market] + steps

    @model.Constraint(model.elastic_markets)
    def trip_shortfall(m: Any, *market: Any) -> Any:
        """Shortfall = the mean value of time x (a trip's cost - the worth of the last trip)."""
        loss = m.trip_cost[market] - m.inverse_demand[market]
        return m.shortfall[market] == m.mean_value[market] * loss

    model.worthwhile = Complementarity(
        model.elastic_markets,
        rule=lambda m, *key: complements(m.trips[key] >= 0, m.shortfall[key] >= 0),
        doc="A market has trips, or a shortfall, but not both.",
    )


def welfare(m: Any) -> Any:
    """The benefit of elastic trips at the mean value of time - each driver's time at their own."""

    def value_on(path: Any) -> Any:
        market, steps = path[:-1], steps_of(m, path[:-1])
        if not steps:
            return m.mean_value[market] * m.path_share[path]
        above = [0, *(m.pays_step[*step, path[-1]] for step in steps), 1]
        values = [0, *(_before(m, step, -1) for step in steps), m.mean_value[market]]
        ranks = zip(pairwise(above), pairwise(values), strict=True)
        return sum((now - before) * (stop - start) for (before, now), (start, stop) in ranks)

    gained = sum(m.mean_value[market] * each for market, each in benefits(m).items())
    return gained - sum(
        trips_in(m, path[:-1]) * value_on(path) * _spent(m, path) for path in m.paths
    )


def without_gaps(bins: np.ndarray) -> np.ndarray:
    """With an empty bin wherever a histogram skips some weights."""
    gaps = np.flatnonzero(bins["low"][1:] > bins["high"][:-1]) + 1
    empty = [(EVEN_WEIGHT, bins["high"][at - 1], bins["low"][at], 0, 0, 0) for at in gaps]
    return np.insert(bins, gaps, np.array(empty, dtype=BIN))


def paths_of(m: Any, market: Any) -> list[Any]:
    return [(*market, number) for number in range(m.path_count[market])]


def steps_of(m: Any, market: Any) -> list[Any]:
    return paths_of(m, market)[1:] if m.bins[market] else []


def toll_of(m: Any, path: Any) -> Any:
    return sum(m.link_toll[link] for link in m.path_class_links[path])


def _spent(m: Any, path: Any) -> Any:
    return m.path_time[path] + m.distance_factor.value * m.path_length[path]


def _steps_paid(m: Any, path: Any, weight: Any) -> Any:
    steps = steps_of(m, path[:-1])
    return sum(m.pays_step[*step, path[-1]] * m.toll_step[step] * weight(step) for step in steps)


def _before(m: Any, step: Any, power: int) -> Any:
    """Over the drivers before a boundary, the integral of a power of their weight."""
    return sum(
        float(part["share"]) * within(part, m.boundary[*step, place], power)
        for place, part in enumerate(m.bins[step[:-1]])
        if part["share"]
    )
