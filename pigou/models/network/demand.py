"""Trips: fixed, or elastic in the variable-demand or the excess-demand form."""

from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.network.keys import Keys, mutable

DemandForm = Literal["variable", "excess"]


def add_demand(model: Any, problem: NetworkProblem, keys: Keys, form: DemandForm) -> None:
    """`demand` is the trip table. Elastic markets split it into `trips` and `excess_demand`."""
    model.markets = pyo.Set(initialize=keys.markets)
    model.demand = mutable(model.markets, dict(enumerate(keys.markets)), problem.demand.potential)
    elastic = [keys.markets[market] for market in np.flatnonzero(problem.demand.elastic)]
    model.elastic_markets = pyo.Set(dimen=model.markets.dimen, initialize=elastic)

    if form == "variable":
        model.trips = pyo.Var(model.elastic_markets, within=pyo.NonNegativeReals)

        @model.Expression(model.elastic_markets)
        def excess_demand(m: Any, *market: Any) -> Any:
            """Excess demand = demand - trips."""
            return m.demand[market] - m.trips[market]

    else:
        # No lower bound: a dear peak can push the off-peak above its own potential.
        model.excess_demand = pyo.Var(
            model.elastic_markets, bounds=lambda m, *market: (None, m.demand[market])
        )

        @model.Expression(model.elastic_markets)
        def trips(m: Any, *market: Any) -> Any:
            """Trips = demand - excess demand."""
            return m.demand[market] - m.excess_demand[market]


def trips_in(model: Any, market: Any) -> Any:
    """The trips made in any market, elastic or not."""
    return model.trips[market] if market in model.elastic_markets else model.demand[market]


def worth(model: Any, problem: NetworkProblem, keys: Keys, market: int, made: float = 1.0) -> Any:
    """Inverse demand in an elastic market, when a share of all the trips is `made`."""
    demand, key = problem.demand, keys.markets[market]
    if demand.exponential[market]:
        return -pyo.log(made * model.trips[key] / model.demand[key]) / float(demand.decay[market])
    slopes = demand.inverse_slopes
    own = slice(*slopes.indptr[market : market + 2])
    return sum(
        slope * (model.demand[keys.markets[other]] - made * model.trips[keys.markets[other]])
        for other, slope in zip(slopes.indices[own], slopes.data[own].tolist(), strict=True)
    )


def benefit(model: Any, problem: NetworkProblem, keys: Keys, market: int) -> Any:
    """The integral of inverse demand up to the trips made: those trips x their mean worth."""
    typical = 1 / np.e if problem.demand.exponential[market] else 1 / 2
    return model.trips[keys.markets[market]] * worth(model, problem, keys, market, typical)


def forgone_benefit(model: Any, problem: NetworkProblem, keys: Keys, market: int) -> Any:
    """The integral of inverse demand from the trips made up to the market's potential."""
    demand, key = problem.demand, keys.markets[market]
    trips, excess = model.trips[key], model.excess_demand[key]
    if demand.exponential[market]:
        return (excess + trips * pyo.log(trips / model.demand[key])) / float(demand.decay[market])
    forgone = float(demand.own_inverse_slope[market]) / 2 * excess**2
    if demand.is_integrable:
        cross = demand.cross_inverse_slopes
        for term in range(cross.indptr[market], cross.indptr[market + 1]):
            other = model.excess_demand[keys.markets[cross.indices[term]]]
            forgone += float(cross.data[term]) / 2 * excess * other
    return forgone
