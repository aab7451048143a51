"""The totals that people constrain or minimise. Each is written out on first use."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate

from pigou.data.network.emissions import SmoothRate
from pigou.data.network.problem import NetworkProblem
from pigou.data.units import KILOMETRES
from pigou.models.components import derive, made, offer, variables_in
from pigou.models.network.keys import class_of, classes_on, every_class_link, every_link

SOURCES = ("link_time",)


def add_quantities(model: Any, problem: NetworkProblem) -> None:
    derive(model, total_travel_time, SOURCES)
    derive(model, revenue, SOURCES)
    add_emissions(model, problem)


def total_travel_time(m: Any) -> Any:
    """Vehicles x link time, over the links."""
    return sum(
        _weighted(m, link, dict.fromkeys(m.classes, m.link_time[link])) for link in every_link(m)
    )


def revenue(m: Any) -> Any:
    """The fixed, marginal and attribute tolls that are paid, in money."""
    fixed = sum(m.toll[key] * m.class_flow[key] for key in every_class_link(m))
    return fixed + _marginal_tolls(m) + _attribute_tolls(m)


def add_emissions(model: Any, problem: NetworkProblem) -> None:
    rates = {
        (pollutant, each.name): SmoothRate.of(rate)
        for each in problem.classes
        for pollutant, rate in each.emissions.items()
    }
    model.emitters = pyo.Set(dimen=2, initialize=list(rates), doc="Pollutants, with their classes.")
    model.emission_rate = pyo.Param(
        model.emitters,
        initialize=rates,
        within=pyo.Any,
        doc="Grams a kilometre against km/h, with rounded corners, by pollutant and class.",
    )
    pollutants = list(dict.fromkeys(pollutant for pollutant, _ in rates))
    model.pollutants = pyo.Set(initialize=pollutants, doc="What any class emits.")
    offer(model, "emitters", "emission_rate", "pollutants")
    component = derive(model, emissions, SOURCES, model.pollutants)
    network = problem.network
    component.units = KILOMETRES[network.length_unit], network.hours_per_unit


def emissions(m: Any, pollutant: str) -> Any:
    """Grams: vehicles x kilometres x the class's rate at the link's speed, over the links."""
    kilometres, hours = m.emissions.units
    rates = {name: rate for (each, name), rate in m.emission_rate.items() if each == pollutant}

    def on(link: Any) -> Any:
        length = kilometres * m.length[link]
        speed = length / hours / m.link_time[link]
        return length * _weighted(m, link, {name: rate(speed) for name, rate in rates.items()})

    return sum(on(link) for link in m.links if m.length[link] and m.free_flow_time[link].value)


def _weighted(m: Any, link: Any, per_vehicle: dict[str, Any]) -> Any:
    """The sum over a link's vehicles. With one class it needs the link's flow alone."""
    if len(m.classes) == 1:
        ((name, value),) = per_vehicle.items()
        return (m.link_flow[link] - m.preload[link]) * value / m.pce[name]
    paying = [(name, key) for name, key in classes_on(m, link) if name in per_vehicle]
    return sum(m.class_flow[key] * per_vehicle[name] for name, key in paying)


def _marginal_tolls(m: Any) -> Any:
    """On each link, the payers' value of time x the delay that all payers cause there."""

    def payers(link: Any) -> list[tuple[str, Any]]:
        return [(name, key) for name, key in classes_on(m, link) if key in m.marginal_class_links]

    def paying_flow(variable: Any) -> Any:
        index = variable.index()
        if variable.parent_component() is m.link_flow:
            return sum(m.pce[name] * paying_flow(m.class_flow[key]) for name, key in payers(index))
        pays = variable.parent_component() is m.class_flow and index in m.marginal_class_links
        return m.toll_share[class_of(m, index)] * variable if pays else 0

    def on(link: Any) -> Any:
        value = sum(m.class_flow[key] / m.time_per_money[name] for name, key in payers(link))
        time = m.link_time[link].expr
        used = list(variables_in(time))
        slopes = differentiate(time, wrt_list=used, mode=Modes.reverse_symbolic) if used else []
        return value * sum(a * paying_flow(b) for a, b in zip(slopes, used, strict=True))

    return sum(on(link) for link in every_link(m) if payers(link))


def _attribute_tolls(m: Any) -> Any:
    if made(m, "total_toll_time") is None or not hasattr(m, "fare"):
        return 0
    weights = {market: m.time_per_money[class_of(m, market)] for market in m.markets}
    return sum(m.toll_time[market] / weight for market, weight in weights.items() if weight)
