"""Tolls that do not sum along a path: on a trip's attribute, or at a distributed value of time."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.models.network.demand import trips_in
from pigou.models.network.keys import Keys


def add_toll_time(model: Any, problem: NetworkProblem) -> None:
    model.toll_time = pyo.Expression(
        model.markets,
        initialize=0,
        doc="The time that the market's tolls are worth to its drivers.",
    )
    if problem.distributions:
        from pigou.models.network.value_of_time import add_boundaries

        add_boundaries(model)
    else:
        if made(model, "paths") is None:
            model.paths = pyo.Set(
                dimen=model.markets.dimen + 1, doc="Each market's paths; 0 is the main one."
            )
        model.fare = pyo.Param(
            model.paths, mutable=True, default=0.0, doc="The path's attribute toll, in money."
        )


def toll_time_components(problem: NetworkProblem) -> tuple[str, ...]:
    if problem.distributions:
        return "toll_time", "boundaries", "boundary_bins", "boundary", "payers"
    return () if problem.is_additive else ("toll_time", "paths", "fare")


def set_toll_time(
    model: Any,
    problem: NetworkProblem,
    keys: Keys,
    market: int,
    flows: list[Any],
    tolls: list[float],
) -> None:
    """Write a market's toll time, given the flow and the link tolls on each of its paths."""
    key = keys.markets[market]
    trips = trips_in(model, key)
    vehicles = problem.classes[problem.demand.vehicle_class[market]]
    if problem.distributions is None:
        for number in range(len(tolls)):
            if (*key, number) not in model.paths:
                model.paths.add((*key, number))
        attribute_tolls = sum(model.fare[*key, number] * flow for number, flow in enumerate(flows))
        model.toll_time[key] = vehicles.time_per_money * attribute_tolls
    elif vehicles.distributed:
        from pigou.models.network.value_of_time import toll_time

        model.toll_time[key] = toll_time(
            model, key, problem.distributions.of(market), trips, flows, tolls
        )
