"""What travel costs and is worth in money, for each OD pair."""

import numpy as np
import pandas as pd

from pigou.data.arrays import ratio, sums
from pigou.results.network.measures import Measures


def with_surplus(od: pd.DataFrame, measures: Measures) -> pd.DataFrame:
    """With `cost_money`, and the `consumer_surplus` that adds up to the summary's."""
    problem, trips = measures.problem, measures.flows.trips
    worth = problem.money_per_time[problem.demand.vehicle_class]
    time = od["time"] + problem.network.distance_factor * od["distance"]
    cost = worth * time.to_numpy()
    if problem.distributions:
        from pigou.results.network.frontier import Frontier

        paths, figures = measures.paths, measures.path_figures(measures.paths)
        value = Frontier(problem, paths).value
        path_time = figures["time"] + problem.network.distance_factor * figures["distance"]
        distributed = np.array([each.distributed for each in problem.classes])
        own = distributed[problem.demand.vehicle_class]
        worth = np.where(own, sums(paths.market, value, len(od)), worth)
        cost = np.where(own, sums(paths.market, value * path_time, len(od)), cost)
    cost = cost + od["toll"].to_numpy() + worth * ratio(measures.choice_cost, trips, 0)
    surplus = worth * problem.demand.benefit(trips) - trips * cost
    if problem.allowance is not None:
        surplus += problem.allowance
        cost = cost - ratio(problem.allowance, problem.demand.potential, 0)
    if "logsum" in od:  # the choice of mode is worth something
        cost = cost + worth * (od["logsum"] - od["cost"]).fillna(0).to_numpy()
    return od.assign(cost_money=cost, consumer_surplus=surplus)
