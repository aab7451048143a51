"""Network equilibrium over a stated set of paths, each with a flow that any term may use."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Model
from pigou.models.network import fisk
from pigou.models.network.demand import DemandForm, trips_in
from pigou.models.network.keys import Keys, every_class_link, link_of
from pigou.models.network.links import add_links
from pigou.models.network.path_based import Routes, class_links
from pigou.models.network.potential import add_markets, add_potential
from pigou.models.network.quantities import add_quantities
from pigou.models.network.toll_time import add_toll_time, toll_time_components

PATH_DATA = ("paths", "path_class_links", "path_links", "path_length", "path_time")
PATH_FLOWS = ("path_flow", "path_balance", "class_balance")


def build(problem: NetworkProblem, keys: Keys, routes: Routes, form: DemandForm) -> Any:
    """Beckmann's program, or Fisk's, whose optimum is the equilibrium over these paths."""
    model = Model("network equilibrium, on stated paths")
    add_links(model, problem, keys)
    add_markets(model, problem, keys, form)
    add_paths(model, problem, keys, routes)
    add_potential(model, problem, keys)
    add_quantities(model, problem)
    return model


def build_without_paths(problem: NetworkProblem, keys: Keys) -> Any:
    """For `add_markets` and `add_paths` to complete, when one of their components is first used."""
    model = Model("logit equilibrium")
    add_links(model, problem, keys)
    add_potential(model, problem, keys)
    add_quantities(model, problem)
    return model


def add_paths(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    add_path_data(model, problem, keys, routes)
    add_path_flows(model)
    if not problem.is_additive:
        add_toll_time(model, problem)
    if problem.has_logit_routes:
        fisk.add_route_choice(model, problem, keys)


def path_components(problem: NetworkProblem) -> tuple[str, ...]:
    return (*PATH_DATA, *PATH_FLOWS, *toll_time_components(problem), *fisk.COMPONENTS)


def add_path_data(model: Any, problem: NetworkProblem, keys: Keys, routes: Routes) -> None:
    links = {
        (*keys.markets[market], number): tuple(class_links(problem, keys, market, route))
        for market, own in enumerate(routes)
        for number, route in enumerate(own)
    }
    model.paths = pyo.Set(initialize=list(links), doc="Each market's paths, numbered from 0.")
    model.path_class_links = pyo.Param(
        model.paths, initialize=links, within=pyo.Any, doc="Its class links, virtual ones too."
    )
    model.path_links = pyo.Param(
        model.paths,
        initialize={path: _real_links(model, own) for path, own in links.items()},
        within=pyo.Any,
        doc="The path's links, in driving order.",
    )

    @model.Param(model.paths, within=pyo.Reals)
    def path_length(m: Any, *path: Any) -> Any:
        """The sum of its links' lengths."""
        return sum(m.length[link] for link in m.path_links[path])

    @model.Expression(model.paths)
    def path_time(m: Any, *path: Any) -> Any:
        """The sum of its links' times, and of its turns'."""
        return sum(m.link_time[link_of(m, link)] for link in m.path_class_links[path])


def _real_links(m: Any, own: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(link_of(m, each) for each in own if each in m.class_links)


def add_path_flows(model: Any) -> None:
    model.path_flow = pyo.Var(model.paths, within=pyo.NonNegativeReals, doc="Trips on the path.")
    in_market, on_link = defaultdict(list), defaultdict(list)
    for path, flow in model.path_flow.items():
        in_market[path[:-1]].append(flow)
        for link in model.path_class_links[path]:
            on_link[link].append(flow)

    model.path_balance = pyo.Constraint(model.markets, doc="The sum of path flows = trips.")
    for market in model.markets:
        model.path_balance[market] = sum(in_market[market]) == trips_in(model, market)

    model.class_balance = pyo.Constraint(
        every_class_link(model), doc="Class flow = the sum of the flows of the paths on the link."
    )
    for link in every_class_link(model):
        model.class_balance[link] = model.class_flow[link] == sum(on_link[link])


def add_new_paths(
    model: Any, problem: NetworkProblem, keys: Keys, routes: Routes, markets: Iterable[int]
) -> None:
    """Bring in those of these markets' paths that the model lacks."""
    joining = defaultdict(list)
    for market in markets:
        key = keys.markets[market]
        paths = [(*key, number) for number in range(len(routes[market]))]
        for path, route in zip(paths, routes[market], strict=True):
            if path in model.paths:
                continue
            own = tuple(class_links(problem, keys, market, route))
            links = _real_links(model, own)
            model.paths.add(path)
            # Pyomo has no public way to add to a parameter that is not mutable.
            model.path_class_links._data[path], model.path_links._data[path] = own, links
            model.path_length._data[path] = sum(model.length[link] for link in links)
            model.path_time[path] = sum(model.link_time[link_of(model, each)] for each in own)
            model.path_flow[path] = 0.0
            for link in own:
                joining[link].append(model.path_flow[path])
        flows = [model.path_flow[path] for path in paths]
        model.path_balance[key] = sum(flows) == trips_in(model, key)
    for link, flows in joining.items():
        class_flow, carried = model.class_balance[link].expr.args
        model.class_balance[link] = class_flow == sum([carried, *flows])
