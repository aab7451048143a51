"""Trips: fixed, or elastic in the variable-demand or the excess-demand form."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn, Parameter, as_built, offer, variables_in
from pigou.models.network.integrals import integral, own_markets, substituted
from pigou.models.network.keys import Keys, by_key, class_of

DemandForm = Literal["variable", "excess"]
CURVES = (
    "exponential_markets",
    "decay",
    "linear_markets",
    "own_slope",
    "market_pairs",
    "cross_slope",
    "logit_markets",
    "mode_scale",
    "other_cost",
    "inverse_demand",
)
COMPONENTS = ("markets", "demand", "elastic_markets", "trips", "excess_demand", *CURVES)


def add_demand(model: Any, problem: NetworkProblem, keys: Keys, form: DemandForm) -> None:
    """`demand` is the trip table. Elastic markets split it into `trips` and `excess_demand`."""
    model.markets = pyo.Set(initialize=keys.markets, doc="OD pairs, by period and class.")
    model.demand = Parameter(
        model.markets,
        initialize=by_key(dict(enumerate(keys.markets)), problem.demand.potential),
        instead="make the demand elastic, and rewrite 'inverse_demand' instead",
        doc="The trip table.",
    )
    model.elastic_markets = pyo.Set(
        dimen=model.markets.dimen,
        initialize=[keys.markets[market] for market in np.flatnonzero(problem.demand.elastic)],
        doc="Markets whose trips answer to their cost.",
    )
    (add_trips if form == "variable" else add_excess_demand)(model)
    add_demand_curves(model, problem, keys)


def add_trips(model: Any) -> None:
    model.trips = pyo.Var(model.elastic_markets, within=pyo.NonNegativeReals, doc="Trips made.")
    model.excess_demand = pyo.Expression(model.elastic_markets, doc="Demand - trips.")
    for market in model.elastic_markets:
        model.excess_demand[market] = model.demand[market] - model.trips[market]


def add_excess_demand(model: Any) -> None:
    model.excess_demand = pyo.Var(model.elastic_markets, doc="Trips not made.")
    model.trips = pyo.Expression(model.elastic_markets, doc="Demand - excess demand.")
    for market in model.elastic_markets:
        # No lower bound: a dear peak can push the off-peak above its own potential.
        model.excess_demand[market].setub(model.demand[market])
        model.trips[market] = model.demand[market] - model.excess_demand[market]


def add_demand_curves(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    demand, cross = problem.demand, problem.demand.cross_inverse_slopes.tocoo()

    def add(name: str, index: str, entries: dict[Any, float], docs: tuple[str, str]) -> None:
        model.add_component(index, pyo.Set(initialize=list(entries), doc=docs[1]))
        data = {"initialize": entries, "within": pyo.Reals, "doc": docs[0]}
        model.add_component(name, pyo.Param(model.component(index), **data))

    def where_positive(values: Any) -> dict[Any, float]:
        return {keys.markets[at]: float(values[at]) for at in np.flatnonzero(values > 0)}

    pairs = zip(cross.row.tolist(), cross.col.tolist(), cross.data.tolist(), strict=True)
    add(
        "decay",
        "exponential_markets",
        where_positive(demand.decay),
        ("Trips = demand x exp(-decay x cost).", "Markets with exponential demand."),
    )
    add(
        "own_slope",
        "linear_markets",
        where_positive(demand.own_inverse_slope),
        ("The fall in a trip's worth with its market's trips.", "Markets with linear demand."),
    )
    add(
        "cross_slope",
        "market_pairs",
        {(*keys.markets[one], *keys.markets[other]): slope for one, other, slope in pairs},
        ("The fall in a trip's worth with the other's trips.", "The same trip in two periods."),
    )
    model.inverse_demand = pyo.Expression(
        model.elastic_markets,
        doc="What the last trip is worth, as time. Rewrite it, and the rest follows.",
    )
    crossed = cross_terms(model)
    for market in model.decay:
        share = model.trips[market] / model.demand[market]
        model.inverse_demand[market] = -pyo.log(share) / model.decay[market]
    for market in model.own_slope:
        own = model.own_slope[market] * model.excess_demand[market]
        model.inverse_demand[market] = own + crossed.get(market, 0)
    add_mode_choice(model, problem, keys)
    as_built(model.inverse_demand)
    offer(model, *CURVES)


def add_mode_choice(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    """The excess demand takes another mode, by logit shares."""
    mode = problem.demand.other_mode
    markets = {at: keys.markets[at] for at in np.flatnonzero(problem.demand.logit).tolist()}
    model.logit_markets = pyo.Set(
        dimen=model.markets.dimen, initialize=list(markets.values()), doc="Markets with two modes."
    )
    model.mode_scale = pyo.Param(
        model.logit_markets,
        initialize=by_key(markets, mode.scale) if mode else {},
        doc="The logit scale of mode choice, per unit of time.",
    )
    model.other_cost = Parameter(
        model.logit_markets,
        initialize=by_key(markets, mode.cost) if mode else {},
        instead="rewrite 'inverse_demand' instead",
        doc="What the other mode costs, as time.",
    )
    for market in model.logit_markets:
        trips, others = model.trips[market], model.excess_demand[market]
        # Only the missing bound: with a domain too, Pyomo would make it anew on each reading.
        if model.trips.ctype is pyo.Var:
            trips.setub(model.demand[market])
        else:
            others.setlb(0)
        model.inverse_demand[market] = (
            model.other_cost[market] + pyo.log(others / trips) / model.mode_scale[market]
        )


def cross_terms(m: Any) -> dict[Any, Any]:
    """What the trips not made in other periods add to the worth of a market's."""
    terms: dict[Any, Any] = {}
    for pair, slope in m.cross_slope.items():
        market, other = pair[: m.markets.dimen], pair[m.markets.dimen :]
        terms[market] = terms.get(market, 0) + slope * m.excess_demand[other]
    return terms


def trips_in(model: Any, market: Any) -> Any:
    """The trips made in any market, elastic or not."""
    return model.trips[market] if market in model.elastic_markets else model.demand[market]


def forgone_benefit(m: Any) -> Any:
    """The integral of inverse demand from the trips made up to the trip table, by class weight."""
    own = set(own_markets(m))

    def forgone(market: Any) -> Any:
        trips, excess = m.trips[market], m.excess_demand[market]
        if market in own:
            frozen = m.demand[market] - m.frozen_excess[market]
            curve = _curve(m, market, lambda other: m.demand[other] - m.frozen_excess[other])
            return m.frozen_benefit[market] + integral(curve, trips, frozen)
        if market in m.decay:
            return (excess + trips * pyo.log(trips / m.demand[market])) / m.decay[market]
        if market in m.logit_markets:
            return _other_mode_cost(m, market)
        return m.own_slope[market] / 2 * excess**2

    return sum(m.class_weight[class_of(m, each)] * forgone(each) for each in m.elastic_markets)


def _other_mode_cost(m: Any, market: Any) -> Any:
    """What the other mode's trips cost, less the value of having the choice."""
    trips, others = m.trips[market], m.excess_demand[market]
    entropy = -sum(each * pyo.log(each / m.demand[market]) for each in (trips, others))
    return m.other_cost[market] * others - entropy / m.mode_scale[market]


def cross_benefit(m: Any) -> Any:
    """The part of the forgone benefit that symmetric effects between periods add."""
    terms = {} if own_markets(m) else cross_terms(m)
    return sum(
        m.class_weight[class_of(m, market)] * m.excess_demand[market] * term / 2
        for market, term in terms.items()
    )


def benefits(model: Any) -> dict[Any, Any]:
    """For each elastic market, `Demand.benefit`: the integral of inverse demand."""
    m = BuiltIn(model)
    own = set(own_markets(model))

    def worth(market: Any, share: Any) -> Any:
        return _curve(m, market, lambda other: share * m.trips[other])(share * m.trips[market])

    def mean_worth(market: Any) -> Any:
        if market in own:
            # Most points lie near no trips, where the worth may be infinite.
            return integral(lambda root: 4 * root**3 * worth(market, root**4), 0, 1, points=24)
        return worth(market, 1 / np.e if market in m.decay else 1 / 2)

    def benefit(market: Any) -> Any:
        if market not in m.logit_markets:
            return m.trips[market] * mean_worth(market)
        if market not in own:
            return -_other_mode_cost(m, market)
        # From the trip table down, with most points near it.
        curve, others = _curve(m, market, m.trips.__getitem__), m.excess_demand[market]
        return -others * integral(
            lambda root: 3 * root**2 * curve(m.demand[market] - root**3 * others), 0, 1, points=24
        )

    return {market: benefit(market) for market in m.elastic_markets}


def _curve(m: Any, market: Any, others: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Inverse demand as a function of the market's own trips, given those of the others."""
    is_trips = m.trips.ctype is pyo.Var
    chosen, worth = m.trips if is_trips else m.excess_demand, m.inverse_demand[market].expr
    used = [each.index() for each in variables_in(worth) if each.parent_component() is chosen]

    def curve(trips: Any) -> Any:
        made = {key: trips if key == market else others(key) for key in used}
        return substituted(
            worth,
            {
                id(chosen[key]): each if is_trips else m.demand[key] - each
                for key, each in made.items()
            },
        )

    return curve
