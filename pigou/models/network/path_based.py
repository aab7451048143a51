"""Network equilibrium over path flows.

Each market's main path carries whatever its other paths, the detours, leave of its trips. A detour
appears only on the links where it differs from the main path, which keeps the model sparse.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.environ as pyo

from pigou.data.network.flows import Route
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model
from pigou.models.network.demand import trips_in
from pigou.models.network.keys import Keys, every_class_link
from pigou.models.network.links import add_links
from pigou.models.network.potential import add_potential
from pigou.models.network.quantities import add_quantities
from pigou.models.network.toll_time import add_toll_time, toll_time_components

Routes = Sequence[Sequence[Route]]  # by market, the main path first
PATH_FLOWS = ("detours", "detour_flow", "main_load", "detour_load", "main_path", "class_balance")


def build(problem: NetworkProblem, keys: Keys) -> Any:
    """Beckmann's program, whose optimum is the equilibrium over the model's paths.

    A city's markets and paths are many, and most edits need neither. So `add_markets` and
    `add_paths` complete the model when one of their components is first used.
    """
    model = Model("network equilibrium, by path")
    add_links(model, problem, keys)
    add_potential(model, problem, keys)
    add_quantities(model, problem)
    return model


def add_paths(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    add_path_flows(model, problem, keys, routes)
    if not problem.is_additive:
        add_toll_time(model, problem)


def path_components(problem: NetworkProblem) -> tuple[str, ...]:
    return (*PATH_FLOWS, *toll_time_components(problem))


def add_path_flows(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    model.detours = pyo.Set(
        dimen=model.markets.dimen + 1, doc="Each market's paths but its main one, numbered from 1."
    )
    model.detour_flow = pyo.Var(
        model.detours, within=pyo.NonNegativeReals, initialize=0.0, doc="Trips on the detour."
    )
    model.main_load = pyo.Expression(
        every_class_link(model), doc="Trips whose main path uses the link."
    )
    model.detour_load = pyo.Expression(
        every_class_link(model), doc="Detours that join the link - detours that leave it."
    )
    model.main_path = pyo.Constraint(model.markets, doc="The sum of detour flows <= trips.")

    main_trips = defaultdict(list)
    for market, key in enumerate(keys.markets):
        trips = trips_in(model, key)
        for link in class_links(problem, keys, market, routes[market][0]):
            main_trips[link].append(trips)
    for link in every_class_link(model):
        model.main_load[link] = pyo.quicksum(main_trips[link])
        model.detour_load[link] = 0
    add_detours(model, problem, keys, routes, range(len(routes)))

    @model.Constraint(every_class_link(model))
    def class_balance(m: Any, *link: Any) -> Any:
        """Class flow = main load + detour load."""
        return m.class_flow[link] == m.main_load[link] + m.detour_load[link]


def path_flows(model: Any, market: Any, count: int) -> list[Any]:
    """The flow on each of a market's paths, the main path first."""
    detours = [model.detour_flow[*market, number] for number in range(1, count)]
    return [trips_in(model, market) - sum(detours), *detours]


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
            joined, left = Counter(detour) - Counter(main), Counter(main) - Counter(detour)
            for link in class_links(problem, keys, market, joined.elements()):
                changes[link].append(flow)
            for link in class_links(problem, keys, market, left.elements()):
                changes[link].append(-flow)
        if detours:
            diverted = sum(model.detour_flow[*key, n] for n in range(1, len(detours) + 1))
            model.main_path[key] = diverted <= trips_in(model, key)
    for link, terms in changes.items():
        model.detour_load[link] = sum(terms, model.detour_load[link].expr)


def class_links(problem: NetworkProblem, keys: Keys, market: int, links: Iterable[int]) -> Any:
    own = keys.by_layer[problem.layer[market]]
    return [own[link] for link in links]
