"""Classes and links: their data, their flows and their times."""

import keyword
import re
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import places
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import Parameter, as_built, offer
from pigou.models.network.keys import Keys, by_key, classes_on, every_class_link, every_link
from pigou.models.network.virtual import add_virtual_flows

REWRITE_TIME = "rewrite 'link_time' instead"


def add_links(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    add_classes(model, problem)
    links, class_links = add_link_sets(model, problem, keys)
    model.link_flow = pyo.Var(links, within=pyo.NonNegativeReals, doc="Car equivalents.")
    model.class_flow = pyo.Var(class_links, doc="Vehicles.")
    add_link_data(model, problem, keys)
    add_delays(model, problem, keys, add_own_columns(model, problem, keys))

    for at in places(np.isfinite(problem.times.most_flow)):
        model.link_flow[keys.links[at]].setub(float(problem.times.most_flow[at]))

    model.link_time = pyo.Expression(
        links, doc="Travel time at the link's flow. Rewrite it, and the rest follows."
    )
    model.link_balance = pyo.Constraint(
        links, doc="Link flow = preload + the sum over classes of pce x class flow."
    )
    for link in links:
        flow = model.link_flow[link]
        cars = sum(model.pce[name] * model.class_flow[key] for name, key in classes_on(model, link))
        model.link_time[link] = model.delay[link].time(flow)
        model.link_balance[link] = flow == model.preload[link] + cars
    as_built(model.link_time)
    add_virtual_flows(model, problem, keys)


def add_classes(model: Any, problem: NetworkProblem) -> None:
    names = [each.name for each in problem.classes]

    def by_class(values: Any, doc: str) -> Any:
        entries = dict(zip(names, values.tolist(), strict=True))
        return pyo.Param(model.classes, initialize=entries, within=pyo.Reals, doc=doc)

    model.classes = pyo.Set(initialize=names, doc="Vehicle classes.")
    model.pce = by_class(problem.pce, "Car equivalents in a vehicle.")
    model.time_per_money = by_class(
        problem.time_per_money, "1 / the value of time; 0 where that is distributed."
    )
    model.class_weight = by_class(
        problem.class_weight, "What a vehicle counts for in the potential."
    )
    model.toll_share = by_class(
        problem.toll_share, "What the class pays of a posted toll. 'toll' already allows for it."
    )
    offer(model, "classes", "pce", "time_per_money", "class_weight", "toll_share")


def add_link_sets(model: Any, problem: NetworkProblem, keys: Keys) -> tuple[Any, Any]:
    """Returns the two sets that have the virtual links too."""

    def members(index: dict[Any, Any], count: int, doc: str) -> Any:
        return pyo.Set(initialize=[key for at, key in index.items() if at[-1] < count], doc=doc)

    real, every = problem.network.real.stop, problem.shape[2]
    model.links = members(keys.links, real, "Links, in each period.")
    model.class_links = members(keys.class_links, real, "Links, in each period, for each class.")
    if real == every:
        return model.links, model.class_links
    model.all_links = members(keys.links, every, "Links, and turns, ramp pairs and areas.")
    model.all_class_links = members(keys.class_links, every, "Those, for each class.")
    offer(model, "all_links", "all_class_links")
    return model.all_links, model.all_class_links


def add_link_data(model: Any, problem: NetworkProblem, keys: Keys) -> None:
    network, parameters = problem.network, problem.network.delays.parameters
    real = network.real.stop
    # A polynomial ignores capacity, so a capacity for it could only mislead.
    has_capacity = (network.delays.form != "polynomial") & ~np.isnan(parameters["capacity"])
    sized = {at: key for at, key in keys.links.items() if has_capacity[at] and at[1] < real}
    model.capacity_links = pyo.Set(
        dimen=model.links.dimen, initialize=list(sized.values()), doc="Links that have a capacity."
    )

    def fixed(values: Any, doc: str) -> Any:
        entries = by_key(keys.links, np.broadcast_to(values, problem.shape[1:]))
        return pyo.Param(every_link(model), initialize=entries, within=pyo.Any, doc=doc)

    model.capacity = Parameter(
        model.capacity_links,
        initialize=by_key(sized, parameters["capacity"]),
        instead=REWRITE_TIME,
        doc="In car equivalents.",
    )
    model.free_flow_time = Parameter(
        every_link(model),
        initialize=by_key(keys.links, parameters["free_flow_time"]),
        instead=REWRITE_TIME,
        doc=f"In the unit '{network.time_unit}'.",
    )
    model.toll = Parameter(
        every_class_link(model),
        initialize=by_key(keys.class_links, problem.fixed_toll),
        instead="rewrite 'link_toll' in formulation='conditions' instead",
        doc="The tolls that do not depend on flow, in money.",
    )
    model.length = fixed(network.length, f"In the unit '{network.length_unit}'.")
    model.preload = fixed(network.preload, "Car equivalents that are not assigned.")
    model.distance_factor = pyo.Param(
        initialize=network.distance_factor, within=pyo.Reals, doc="Time for a unit of length."
    )
    offer(model, "length", "preload", "distance_factor")


def add_own_columns(model: Any, problem: NetworkProblem, keys: Keys) -> dict[str, Any]:
    """A mutable parameter for each of the user's own link columns, which this returns."""
    parameters = {}
    for column, values in problem.network.own_columns.items():
        name = re.sub(r"\W|^(?=\d)", "_", column)
        while name in TAKEN or keyword.iskeyword(name) or hasattr(model, name):
            name += "_column"
        parameters[column] = Parameter(
            every_link(model),
            initialize=by_key(keys.links, values),
            instead=REWRITE_TIME,
            doc=f"The link table's column '{column}'.",
        )
        model.add_component(name, parameters[column])
        offer(model, name)
    model.free_flow_time.own_columns = parameters
    return parameters


def add_delays(model: Any, problem: NetworkProblem, keys: Keys, columns: dict[str, Any]) -> None:
    def delay(period: int, link: int, key: Any) -> Any:
        return problem.network.delays.of_link(
            period,
            link,
            **{name: parameter[key] for name, parameter in columns.items()}
            | {
                "free_flow_time": model.free_flow_time[key],
                "capacity": model.capacity[key] if key in model.capacity_links else None,
            },
        )

    model.delay = pyo.Param(
        every_link(model),
        initialize={key: delay(*at, key) for at, key in keys.links.items()},
        within=pyo.Any,
        doc="The scenario's delay function, with the methods time(flow) and total(flow).",
    )
    offer(model, "delay")


# Names that a column cannot have, since a formulation uses them later.
TAKEN = frozenset(
    """above aim amount at_least at_most at_most_highest below booth boundaries boundary
    boundary_bins charge charged_paths charges cheapest cheapest_if_used class_balance class_flow
    congestion conservation damping decay delay demand detour_flow detour_load detours deviation
    dual elastic_markets emission_cost emissions exact excess_cost excess_demand fare
    fewest_booths flow_if_used goal head highest inverse_demand inverse_slope least_deviation
    least_revenue levels levy link_balance link_cost link_excess link_flow link_time link_toll
    lowest_highest main_load main_path marginal_toll markets node_cost optimal_cost optimal_flow
    optimal_links optimal_trips origin_flow origin_links origin_nodes origin_share origin_trips
    outlay path_balance path_cost path_flow path_length path_level path_links path_time paths
    payers pigou potential reach revenue rising same_flow shortfall system_time tail tie
    toll_time total_travel_time trip_cost trip_shortfall trips unserved unused used waste welfare
    worthwhile""".split()  # noqa: SIM905
)
