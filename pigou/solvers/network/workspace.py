"""What pigou keeps on a network model between solves, and how flows get in and out of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.delay import Delays
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.models.network.diagonalisation import freeze
from pigou.models.network.keys import Keys
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.edits.parameters import parameter


class Workspace(Attachment):
    problem: NetworkProblem

    # The variables that edits may use. Others would need a price for every single path.
    EDITABLE = ("link_flow", "class_flow", "trips", "excess_demand")

    def __init__(self, model: Any, problem: NetworkProblem, keys: Keys) -> None:
        super().__init__(model, problem)
        self.keys = keys

    def read_paths(self, trips: Floats) -> PathSet | None:
        raise NotImplementedError

    def load_paths(self, flows: Flows) -> None:
        raise NotImplementedError

    def freeze(self, flows: Flows) -> None:
        freeze(self.model, self.problem, self.keys, flows.class_flow, flows.trips)

    def can_price(self, variable: Any) -> bool:
        name = variable.parent_component().local_name
        return name in self.EDITABLE or not self.baseline.owns(variable)

    def edits(self) -> Edits:
        edits = self.baseline.edits(self.model)
        if edits.structural:
            raise EditError(f"pigou cannot price {edits.structural}")
        used = list(edits.variables)
        # Otherwise the objective itself holds path flows, and `shadow_prices` checks the change.
        if edits.objective_changed and self.problem.is_additive:
            used += identify_variables(edits.objective.expr)
        for variable in used:
            if not self.can_price(variable):
                raise unpriced(variable)
        return edits

    def read_parameters(self) -> NetworkProblem:
        """Bring the problem into line with the model's mutable parameters."""
        model, problem, keys = self.model, self.problem, self.keys
        network, demand = problem.network, problem.demand
        old = network.delays.parameters
        capacity = parameter(
            model.capacity, keys.links, old["capacity"], above=_least_capacity(network.delays)
        )
        free_flow_time = parameter(model.free_flow_time, keys.links, old["free_flow_time"])
        toll = parameter(model.toll, keys.class_links, problem.fixed_toll)
        least = np.where(demand.exponential, 0, -1)
        potential = parameter(
            model.demand, dict(enumerate(keys.markets)), demand.potential, above=least
        )
        if not all(
            np.array_equal(new, former, equal_nan=True)
            for new, former in (
                (capacity, old["capacity"]),
                (free_flow_time, old["free_flow_time"]),
                (toll, problem.fixed_toll),
                (potential, demand.potential),
            )
        ):
            new = old | {"capacity": capacity, "free_flow_time": free_flow_time}
            self.problem = replace(
                problem,
                network=replace(network, delays=Delays(network.delays.form, new)),
                demand=replace(demand, potential=potential),
                fixed_toll=toll,
                scheme_toll=np.maximum(problem.scheme_toll + (toll - problem.fixed_toll), 0),
                scenario=None,
            )
        return self.problem

    def read_flows(self) -> Flows:
        model, keys = self.model, self.keys
        class_flow = values(model.class_flow[key] for key in keys.class_links.values())
        trips = self.problem.demand.potential.copy()
        trips[self.problem.demand.elastic] = np.maximum(
            values(model.trips[key] for key in model.elastic_markets), 0
        )
        class_flow = np.maximum(class_flow, 0).reshape(self.problem.shape)
        return Flows(class_flow, trips, self.read_paths(trips))

    def load_flows(self, flows: Flows) -> None:
        """Set the values of the variables that are not fixed."""
        model, keys, demand = self.model, self.keys, self.problem.demand
        link_flow = self.problem.link_flow(flows.class_flow)
        for at, key in keys.links.items():
            assign(model.link_flow[key], link_flow[at])
        for place, key in keys.class_links.items():
            assign(model.class_flow[key], flows.class_flow[place])
        for market in np.flatnonzero(demand.elastic):
            key, trips = keys.markets[market], flows.trips[market]
            if model.trips.ctype is pyo.Var:
                assign(model.trips[key], trips)
            else:
                assign(model.excess_demand[key], demand.potential[market] - trips)
        if flows.paths is not None:
            self.load_paths(flows)


def unpriced(variable: Any) -> EditError:
    return EditError(
        f"an edit uses '{variable.name}', which cannot be priced; "
        "write it in terms of link_flow, class_flow or trips"
    )


def _least_capacity(delays: Delays) -> Floats:
    """Akcelik's function is convex only above this; any other needs a positive capacity."""
    least = 2 * delays.parameters["delay_parameter"] / delays.parameters["flow_period"]
    return np.where(delays.form == "akcelik", least, 0)
