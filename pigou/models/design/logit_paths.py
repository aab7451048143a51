"""The equilibrium's conditions where some classes choose their routes by logit."""

from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pigou.data.arrays import Floats
from pigou.data.network.problem import NetworkProblem
from pigou.models.design import conditions
from pigou.models.design.conditions import add_link_tolls, value_of_time
from pigou.models.design.ranked_paths import add_path_shares, paths_of, toll_of
from pigou.models.network.demand import add_demand, trips_in
from pigou.models.network.explicit import add_path_data
from pigou.models.network.fisk import add_logit_classes
from pigou.models.network.keys import Keys, class_of
from pigou.models.network.links import add_links
from pigou.models.network.path_based import Routes


def add_equilibrium(
    model: Any, problem: NetworkProblem, keys: Keys, routes: Routes, sizes: Floats
) -> None:
    add_links(model, problem, keys)
    add_demand(model, problem, keys, "variable")
    add_link_tolls(model)
    add_path_data(model, problem, keys, routes)
    add_path_shares(model, keys, routes)
    add_logit_classes(model, problem, keys)
    add_costs(model)
    add_logit_shares(model, sizes)
    add_cheapest_paths(model)
    add_trip_choice(model)


def add_costs(model: Any) -> None:
    model.trip_cost = pyo.Var(model.markets, doc="The logsum, or else the least cost, as time.")

    @model.Expression(model.paths)
    def path_cost(m: Any, *path: Any) -> Any:
        """Time, distance and tolls, as time."""
        tolls = m.time_per_money[class_of(m, path[:-1])] * toll_of(m, path)
        return m.path_time[path] + m.distance_factor.value * m.path_length[path] + tolls


def add_logit_shares(model: Any, sizes: Floats) -> None:
    model.path_size = pyo.Param(
        model.paths,
        initialize=dict(zip(model.paths, sizes.tolist(), strict=True)),
        doc="The share of the path's length that is its own.",
    )

    @model.Constraint([path for path in model.paths if path[:-1] in model.choosing_markets])
    def logit_share(m: Any, *path: Any) -> Any:
        """Share = size ^ its coefficient x exp(scale x (the logsum - the path's cost))."""
        name, saving = class_of(m, path[:-1]), m.trip_cost[path[:-1]] - m.path_cost[path]
        size = m.path_size[path] ** m.size_coefficient[name]
        return m.path_share[path] == size * pyo.exp(m.route_scale[name] * saving)


def add_cheapest_paths(model: Any) -> None:
    """For the other classes."""
    paths = [path for path in model.paths if path[:-1] not in model.choosing_markets]
    model.other_paths = pyo.Set(
        dimen=model.paths.dimen, initialize=paths, doc="Every path of the other classes."
    )
    model.excess_cost = pyo.Var(
        model.other_paths, within=pyo.NonNegativeReals, doc="What the path loses, in money."
    )

    @model.Constraint(model.other_paths)
    def path_excess(m: Any, *path: Any) -> Any:
        """Excess cost = the value of time x (the path's cost - the least)."""
        loss = m.path_cost[path] - m.trip_cost[path[:-1]]
        return m.excess_cost[path] == value_of_time(m, path[:-1]) * loss

    model.cheapest = Complementarity(
        model.other_paths,
        rule=lambda m, *path: complements(
            m.demand[path[:-1]] * m.path_share[path] >= 0, m.excess_cost[path] >= 0
        ),
        doc="A path has a share, or an excess cost, but not both.",
    )


def add_trip_choice(model: Any) -> None:
    conditions.add_trip_choice(
        model, lambda m, *market: value_of_time(m, market) * m.trip_cost[market]
    )


def welfare(m: Any) -> Any:
    """As under cheapest paths + the value of choosing, which is the mean cost - the logsum."""

    def choosing(market: Any) -> Any:
        mean = sum(m.path_share[path] * m.path_cost[path] for path in paths_of(m, market))
        return value_of_time(m, market) * trips_in(m, market) * (mean - m.trip_cost[market])

    return conditions.welfare(m) + sum(map(choosing, m.choosing_markets))
