"""The objective whose minimum is the equilibrium: a sum of terms, each added by its own block."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.arrays import places
from pigou.data.network.own_delay import OwnDelay
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import derive, offer, rewritten, variables_in
from pigou.models.network import diagonalisation
from pigou.models.network.demand import (
    COMPONENTS,
    DemandForm,
    add_demand,
    cross_benefit,
    forgone_benefit,
)
from pigou.models.network.fisk import total_choice_cost
from pigou.models.network.integrals import integral, substituted
from pigou.models.network.keys import (
    Keys,
    class_of,
    classes_on,
    every_class_link,
    every_link,
    link_of,
)

SOURCES = ("link_time", "inverse_demand")
MARKET_COMPONENTS = (*COMPONENTS, *diagonalisation.MARKET_DATA)


def add_potential(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    add_marginal_links(model, problem, keys)
    diagonalisation.add_frozen_link_data(model)
    demand = problem.demand
    crossed = demand.cross_inverse_slopes.nnz > 0
    terms = {
        congestion: True,
        outlay: True,
        system_time: problem.optimised.any(),
        diagonalisation.frozen_tolls: problem.pays_marginal.any() and not problem.optimised.all(),
        forgone_benefit: demand.elastic.any(),
        cross_benefit: crossed and demand.is_integrable,
        diagonalisation.frozen_cross_benefit: not demand.is_integrable,
        total_choice_cost: problem.has_logit_routes,
        total_toll_time: not problem.is_additive,
        diagonalisation.damped_attribute_tolls: problem.toll_depends_on_flow,
    }
    author = "Fisk" if problem.has_logit_routes else "Beckmann"
    model.potential = pyo.Objective(
        expr=sum(derive(model, rule, SOURCES, term=True) for rule, has in terms.items() if has),
        doc=f"{author}'s potential. Its minimum is the equilibrium.",
    )


def add_markets(model: Any, problem: NetworkProblem, keys: Keys, form: DemandForm) -> None:
    add_demand(model, problem, keys, form)
    diagonalisation.add_frozen_market_data(model)


def add_marginal_links(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    def subset(index: dict[Any, Any], mask: Any, like: Any, doc: str) -> Any:
        members = [index[at] for at in places(mask)]
        return pyo.Set(dimen=like.dimen, initialize=members, doc=doc)

    model.marginal_class_links = subset(
        keys.class_links,
        problem.pays_marginal,
        every_class_link(model),
        "Who pays marginal tolls where.",
    )
    model.optimised_links = subset(
        keys.links,
        problem.optimised,
        every_link(model),
        "Links whose marginal tolls have an objective.",
    )
    offer(model, "marginal_class_links", "optimised_links")


def congestion(m: Any) -> Any:
    """The integral of each link's time, from its preload to its flow."""
    own, optimised = set(rewritten(m.link_time)), diagonalisation.optimised_links(m)

    def area(link: Any) -> Any:
        if link in own or isinstance(m.delay[link], OwnDelay):
            return _by_quadrature(m, link)
        delay, preload = m.delay[link], m.preload[link]
        return delay.integral(m.link_flow[link]) - (delay.integral(preload) if preload else 0)

    return sum(area(link) for link in every_link(m) if link not in optimised)


def system_time(m: Any) -> Any:
    """Where everyone pays marginal tolls: class weight x class flow x link time."""
    own = set(rewritten(m.link_time))
    alike = all(m.class_weight[name] == m.pce[name] for name in m.classes)

    def total(link: Any) -> Any:
        flow, time, preload = m.link_flow[link], m.link_time[link], m.preload[link]
        if not alike:
            weighted = (
                m.class_weight[name] * m.class_flow[key] for name, key in classes_on(m, link)
            )
            return time * sum(weighted)
        # In the link's flow alone, and with no 0 x infinity in its slope, for any back end.
        return (flow * time if link in own else m.delay[link].total(flow)) - preload * time

    return sum(total(link) for link in diagonalisation.optimised_links(m))


def outlay(m: Any) -> Any:
    """Class weight x class flow x (the distance cost + the toll, as time)."""

    def cost(key: Any, name: str) -> Any:
        distance = m.distance_factor.value * m.length[link_of(m, key)]
        return m.class_weight[name] * (distance + m.time_per_money[name] * m.toll[key])

    return sum(cost(key, class_of(m, key)) * m.class_flow[key] for key in every_class_link(m))


def total_toll_time(m: Any) -> Any:
    """Class weight x toll time, over the markets."""
    return sum(m.class_weight[class_of(m, market)] * m.toll_time[market] for market in m.markets)


def _by_quadrature(m: Any, link: Any) -> Any:
    """From the link's frozen flow on, with the other links and the mix of classes frozen."""
    time, flow, frozen = m.link_time[link].expr, m.link_flow[link], m.frozen_link_flow[link]
    used = variables_in(time)
    links = [each.index() for each in used if each.parent_component() is m.link_flow]
    class_links = [each.index() for each in used if each.parent_component() is m.class_flow]

    def vehicles_at(key: Any, point: Any) -> Any:
        if link_of(m, key) != link:
            return m.frozen_flow[key]
        if len(m.classes) == 1:
            return (point - m.preload[link]) / m.pce[class_of(m, key)]
        return m.frozen_flow[key] + m.frozen_mix[key] * (point - frozen)

    def time_at(point: Any) -> Any:
        changes = {id(m.link_flow[key]): m.frozen_link_flow[key] for key in links}
        for key in class_links:
            changes[id(m.class_flow[key])] = vehicles_at(key, point)
        return substituted(time, changes | {id(flow): point})

    # The user's own variables change the area up to the frozen flow too.
    decided = len(used) > len(links) + len(class_links)
    before = integral(time_at, m.preload[link], frozen, 16) if decided else m.frozen_integral[link]
    return before + integral(time_at, frozen, flow)
