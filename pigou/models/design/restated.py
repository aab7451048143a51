"""Welfare and revenue at an equilibrium, in the forms that a global solver can bound closely."""

from typing import Any

from pigou.models.design.charges import cost_to
from pigou.models.design.conditions import value_of_time
from pigou.models.network.demand import benefits
from pigou.models.network.keys import classes_on, every_link


def welfare(m: Any) -> Any:
    gained = sum(value_of_time(m, market) * each for market, each in benefits(m).items())
    return gained - travel_cost(m)


def revenue(m: Any) -> Any:
    """What trips bear less what they spend on travel, which has no product of toll and flow."""

    def borne(market: Any) -> Any:
        if market in m.elastic_markets:
            return value_of_time(m, market) * m.trips[market] * m.inverse_demand[market]
        return m.demand[market] * cost_to(m, *market)

    return sum(borne(market) for market in m.markets) - travel_cost(m)


def travel_cost(m: Any) -> Any:
    """A convex term in each link's flow, and the rest for those who value time more."""

    def on(link: Any) -> Any:
        per_car = {key: value_of_time(m, key) / m.pce[name] for name, key in classes_on(m, link)}
        least = min(per_car.values())
        more = sum(
            (per_car[key] - least) * m.pce[name] * m.class_flow[key]
            for name, key in classes_on(m, link)
            if per_car[key] > least
        )
        time = m.link_time[link] + m.distance_factor.value * m.length[link]
        return least * (m.link_flow[link] - m.preload[link]) * time + more * time

    return sum(on(link) for link in every_link(m))
