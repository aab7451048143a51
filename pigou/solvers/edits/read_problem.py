"""The network problem that a model states, with its parameters and sources as they are now."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, places, ratio
from pigou.data.errors import EditError
from pigou.data.network.delay import Delays
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn, Parameter, made, rewritten
from pigou.models.network.integrals import own_markets
from pigou.models.network.keys import Keys
from pigou.solvers.edits.parameters import parameter
from pigou.solvers.edits.rewritten import ModelDemand, ModelTimes


def read_problem(model: Any, problem: NetworkProblem, keys: Keys) -> NetworkProblem:
    """For any block that `add_links` has filled. If nothing has changed, the same problem."""
    m, problem = BuiltIn(model), _with_parameters(model, problem, keys)
    links, markets = rewritten(made(model, "link_time")), own_markets(model)
    if not (links or markets or problem.rewritten_times or problem.demand.rewritten):
        return problem
    curves = ModelDemand(m, problem, keys, markets) if markets else None
    return replace(
        problem,
        rewritten_times=ModelTimes(m, problem, keys, links) if links else None,
        demand=replace(problem.demand, rewritten=curves),
        scenario=None,
    )


def _with_parameters(model: Any, problem: NetworkProblem, keys: Keys) -> NetworkProblem:
    network, demand = problem.network, problem.demand

    def read(name: str, index: Any, old: Floats, above: Any = -1) -> Floats:
        if (component := made(model, name)) is None:
            return old
        if isinstance(component, Parameter):
            for key, value in component.extract_values_sparse().items():
                component.refuse_variable(key, value)
        return parameter(component, index(), old, above)

    old = network.delays.parameters
    delays = {
        "capacity": read(
            "capacity", keys.links.copy, old["capacity"], _least_capacity(network.delays)
        ),
        "free_flow_time": read("free_flow_time", keys.links.copy, old["free_flow_time"]),
    }
    for column, component in getattr(made(model, "free_flow_time"), "own_columns", {}).items():
        if (used := network.delays.uses(column)).any():
            links = {at: key for at, key in keys.links.items() if used[at[1]]}
            delays[column] = _any_sign(component, links, old[column])
    toll = problem.fixed_toll
    if (tolls := made(model, "toll")) is not None:
        toll = _any_sign(tolls, keys.class_links, toll)
    least = np.where(
        demand.exponential | demand.logit | (problem.chooses_by_logit & ~demand.linear), 0, -1
    )
    potential = read("demand", lambda: dict(enumerate(keys.markets)), demand.potential, least)
    pairs = [(toll, problem.fixed_toll), (potential, demand.potential)]
    if (other_mode := demand.other_mode) and (costs := made(model, "other_cost")) is not None:
        markets = {at: keys.markets[at] for at in other_mode.markets.tolist()}
        other_mode = replace(other_mode, cost=_any_sign(costs, markets, other_mode.cost))
        pairs.append((other_mode.cost, demand.other_mode.cost))
    pairs += [(new, old[name]) for name, new in delays.items()]
    if all(np.array_equal(*pair, equal_nan=True) for pair in pairs):
        return problem
    # Where the scheme's own toll is taken away, the rest comes off the standing one.
    scheme_toll = np.maximum(
        problem.scheme_toll + (toll - problem.fixed_toll), np.minimum(problem.scheme_toll, 0)
    )
    problem = replace(
        problem,
        network=replace(network, delays=network.delays.with_parameters(delays)),
        demand=replace(demand, potential=potential, other_mode=other_mode),
        fixed_toll=toll,
        scheme_toll=scheme_toll,
        scenario=None,
    )
    free = problem.network.delays.time(network.preload) + problem.fixed_cost
    distributed = np.array([each.distributed for each in problem.classes])[:, None, None]
    for at in places((toll < 0) & ((free < 0) | distributed)):
        raise EditError(
            f"'{tolls[keys.class_links[at]].name}' is {toll[at]:g}; a subsidy needs a single value "
            "of time, and must leave the link's cost positive"
        )
    return problem


def _any_sign(component: Any, keys: dict[Any, Any], old: Floats) -> Floats:
    new = np.array(old)
    for at, key in keys.items():
        new[at] = _finite(component, key)
    return new


def _finite(component: Any, key: Any) -> float:
    value = component[key].value
    if not (isinstance(value, int | float | np.number) and math.isfinite(value)):
        if isinstance(component, Parameter):
            component.refuse_variable(key, value)
        raise EditError(f"'{component[key].name}' is {value!r}, not a finite number")
    return float(value)


def _least_capacity(delays: Delays) -> Floats:
    """Akcelik's function is convex only above this; any other needs a positive capacity."""
    least = ratio(2 * delays.parameters["delay_parameter"], delays.parameters["flow_period"])
    return np.where(delays.form == "akcelik", least, 0)
