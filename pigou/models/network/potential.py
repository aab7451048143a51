"""The objective whose minimum is the equilibrium."""

from typing import Any

import numpy as np

from pigou.data.network.problem import NetworkProblem
from pigou.models.network.demand import forgone_benefit
from pigou.models.network.diagonalisation import add_frozen_terms
from pigou.models.network.keys import Keys
from pigou.models.network.links import delay_of


def add_potential(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    weight = problem.class_weight.tolist()
    distance_cost = (problem.network.distance_factor * problem.network.length).tolist()

    def congestion(period: int, link: int) -> Any:
        """The integral of the link's time; where everyone pays marginal tolls, its total time."""
        delay = delay_of(model, problem, keys, period, link)
        flow = model.link_flow[keys.links[period, link]]
        preload = float(problem.network.preload[period, link])
        if not problem.optimised[period, link]:
            return delay.integral(flow) - (delay.integral(preload) if preload else 0)
        if problem.toll_program == "convex":
            return delay.total(flow) - preload * delay.time(flow)
        return delay.time(flow) * sum(
            each * model.class_flow[keys.class_links[number, period, link]]
            for number, each in enumerate(weight)
        )

    def outlay(number: int, period: int, link: int) -> Any:
        """A class's flow times its distance cost and its fixed toll, as time."""
        key = keys.class_links[number, period, link]
        toll = problem.classes[number].time_per_money * model.toll[key]
        return weight[number] * (distance_cost[link] + toll) * model.class_flow[key]

    def forgone(market: int) -> Any:
        """The benefit of the trips that are not made."""
        number = problem.demand.vehicle_class[market]
        return weight[number] * forgone_benefit(model, problem, keys, market)

    toll_time = 0
    if not problem.is_additive:
        markets = zip(problem.demand.vehicle_class, keys.markets, strict=True)
        toll_time = sum(weight[number] * model.toll_time[key] for number, key in markets)
    frozen = add_frozen_terms(model, problem, keys) if problem.program == "none" else 0

    @model.Objective()
    def potential(_: Any) -> Any:
        """Congestion + distance costs and tolls + the benefit of the trips not made."""
        return (
            sum(congestion(*link) for link in keys.links)
            + sum(outlay(*link) for link in keys.class_links)
            + sum(forgone(market) for market in np.flatnonzero(problem.demand.elastic).tolist())
            + toll_time
            + frozen
        )
