"""Link flows, times and tolls."""

from typing import Any

import pyomo.environ as pyo

from pigou.data.network.delay import Delay
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.keys import Keys, mutable


def add_links(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    network, parameters = problem.network, problem.network.delays.parameters
    # A polynomial ignores capacity, so a capacity for it could only mislead.
    sized = {
        at: key for at, key in keys.links.items() if network.delays.form[at[1]] != "polynomial"
    }
    model.links = pyo.Set(initialize=list(keys.links.values()))
    model.class_links = pyo.Set(initialize=list(keys.class_links.values()))
    model.capacity_links = pyo.Set(dimen=model.links.dimen, initialize=list(sized.values()))

    model.capacity = mutable(model.capacity_links, sized, parameters["capacity"])
    model.free_flow_time = mutable(model.links, keys.links, parameters["free_flow_time"])
    model.toll = mutable(model.class_links, keys.class_links, problem.fixed_toll)

    model.link_flow = pyo.Var(model.links, within=pyo.NonNegativeReals, doc="car equivalents")
    model.class_flow = pyo.Var(model.class_links, doc="vehicles")

    model.link_time = pyo.Expression(model.links, doc="Travel time at the link's flow.")
    model.link_balance = pyo.Constraint(
        model.links, doc="Link flow = preload + the sum over classes of pce x class flow."
    )
    for (period, link), key in keys.links.items():
        flow = model.link_flow[key]
        model.link_time[key] = delay_of(model, problem, keys, period, link).time(flow)
        model.link_balance[key] = flow == float(network.preload[period, link]) + sum(
            vehicles.pce * model.class_flow[keys.class_links[number, period, link]]
            for number, vehicles in enumerate(problem.classes)
        )


def delay_of(model: Any, problem: NetworkProblem, keys: Keys, period: int, link: int) -> Delay:
    """The link's delay function, in terms of the model's mutable parameters."""
    key = keys.links[period, link]
    return problem.network.delays.of_link(
        period,
        link,
        free_flow_time=model.free_flow_time[key],
        capacity=model.capacity[key] if key in model.capacity_links else None,
    )
