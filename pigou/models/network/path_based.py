"""Network equilibrium over path flows.

Each market's main path carries whatever its other paths, the detours, leave of its trips. A detour
appears only on the links where it differs from the main path, which keeps the model sparse.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo

from pigou.data.network.flows import Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.demand import DemandForm, add_demand, trips_in
from pigou.models.network.keys import Keys
from pigou.models.network.links import add_links
from pigou.models.network.potential import add_potential
from pigou.models.network.toll_time import add_toll_time

Routes = Sequence[Sequence[Route]]  # by market, the main path first


def build(problem: NetworkProblem, keys: Keys, routes: Routes, form: DemandForm) -> Any:
    """Beckmann's program, whose optimum is the equilibrium over the given paths."""
    model = pyo.ConcreteModel("network equilibrium, by path")
    add_links(model, problem, keys)
    add_demand(model, problem, keys, form)
    add_path_flows(model, problem, keys, routes)
    if not problem.is_additive:
        add_toll_time(model, problem)
    add_potential(model, problem, keys)
    return model


def add_path_flows(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    model.detours = pyo.Set(dimen=model.markets.dimen + 1)
    model.detour_flow = pyo.Var(model.detours, within=pyo.NonNegativeReals, initialize=0.0)
    model.main_load = pyo.Expression(model.class_links, doc="Trips whose main path uses the link.")
    model.detour_load = pyo.Expression(
        model.class_links, doc="Detours that join the link - detours that leave it."
    )
    model.main_path = pyo.Constraint(model.markets, doc="The sum of detour flows <= trips.")
    set_paths(model, problem, keys, routes)

    @model.Constraint(model.class_links)
    def class_balance(m: Any, *link: Any) -> Any:
        """Class flow = main load + detour load."""
        return m.class_flow[link] == m.main_load[link] + m.detour_load[link]


def set_paths(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    """Put the model on these paths, in place of any that it has."""
    for component in (model.main_path, model.detour_flow, model.detours):
        component.clear()
    main_trips = defaultdict(list)
    for market, key in enumerate(keys.markets):
        trips = trips_in(model, key)
        for link in _class_links(problem, keys, market, routes[market][0]):
            main_trips[link].append(trips)
    for link in model.class_links:
        model.main_load[link] = pyo.quicksum(main_trips[link])
        model.detour_load[link] = 0
    add_detours(model, problem, keys, routes, range(len(routes)))


def add_detours(
    model: Any, problem: NetworkProblem, keys: Keys, routes: Routes, markets: Iterable[int]
) -> None:
    """Give these markets a variable for each of their paths that has none yet."""
    changes = defaultdict(list)
    for market in markets:
        key, (main, *detours) = keys.markets[market], routes[market]
        for number, detour in enumerate(detours, start=1):
            if (*key, number) in model.detours:
                continue
            model.detours.add((*key, number))
            flow = model.detour_flow[*key, number]
            for link in _class_links(problem, keys, market, set(detour).difference(main)):
                changes[link].append(flow)
            for link in _class_links(problem, keys, market, set(main).difference(detour)):
                changes[link].append(-flow)
        if detours:
            diverted = sum(model.detour_flow[*key, n] for n in range(1, len(detours) + 1))
            model.main_path[key] = diverted <= trips_in(model, key)
    for link, terms in changes.items():
        model.detour_load[link] = sum(terms, model.detour_load[link].expr)


def _class_links(problem: NetworkProblem, keys: Keys, market: int, links: Iterable[int]) -> Any:
    own = keys.by_layer[problem.layer[market]]
    return [own[link] for link in links]
