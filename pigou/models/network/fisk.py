"""Fisk's program: the terms that turn an equilibrium on stated paths into a logit one."""

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import offer
from pigou.models.network.demand import trips_in
from pigou.models.network.keys import Keys, class_of

CLASS_DATA = {
    "route_scale": ("scale", "The logit scale of route choice, per unit of time."),
    "size_coefficient": ("path_size", "What the logarithm of a path's size adds to its utility."),
    "toll_bias": ("toll_bias", "The time that is added to a path that pays a toll."),
}
PATH_DATA = ("path_size", "pays_toll")
COMPONENTS = ("logit_classes", *CLASS_DATA, "choosing_markets", *PATH_DATA, "choice_cost")


def add_logit_classes(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    logit = {each.name: each.route_choice for each in problem.classes if each.route_choice}
    model.logit_classes = pyo.Set(initialize=list(logit), doc="Those who choose routes by logit.")
    for name, (field, doc) in CLASS_DATA.items():
        values = {each: getattr(routes, field) for each, routes in logit.items()}
        model.add_component(name, pyo.Param(model.logit_classes, initialize=values, doc=doc))
    model.choosing_markets = pyo.Set(
        dimen=model.markets.dimen,
        initialize=[key for key in keys.markets if class_of(model, key) in logit],
        doc="The markets of the logit classes.",
    )


def add_route_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    """The path data depend on the whole set and on the tolls, so the workspace fills them in."""
    add_logit_classes(model, problem, keys)
    model.path_size = pyo.Param(
        model.paths,
        mutable=True,
        default=1.0,
        doc="The share of the path's length that is its own.",
    )
    model.pays_toll = pyo.Param(
        model.paths, mutable=True, default=0.0, doc="1 if a link of the path has a toll."
    )
    model.choice_cost = pyo.Expression(
        model.choosing_markets,
        doc="What the market's trips cost besides their links, less the value of their choice.",
    )
    offer(model, *COMPONENTS)


def choice_cost(m: Any, market: Any, paths: Iterable[Any]) -> Any:
    name, trips = class_of(m, market), trips_in(m, market)

    def per_trip(path: Any) -> Any:
        utility = m.size_coefficient[name] * pyo.log(m.path_size[path])
        entropy = -pyo.log(m.path_flow[path] / trips)
        return m.toll_bias[name] * m.pays_toll[path] - (utility + entropy) / m.route_scale[name]

    return sum(m.path_flow[path] * per_trip(path) for path in paths)


def total_choice_cost(m: Any) -> Any:
    """Class weight x choice cost, over the markets that choose routes by logit."""
    return sum(m.class_weight[class_of(m, key)] * m.choice_cost[key] for key in m.choosing_markets)
