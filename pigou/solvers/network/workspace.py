"""What pigou keeps on a network model between solves, and how flows get in and out of it."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pigou.data.arrays import Floats, places
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import made
from pigou.models.network import diagonalisation
from pigou.models.network.keys import Keys
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import INERT, Attachment, Edits
from pigou.solvers.edits.priced import PricedEdits, read_edits
from pigou.solvers.edits.read_problem import read_problem

# What a result is read from.
NEEDED = ("link_flow", "class_flow", "link_time")
TAKEN = (*INERT, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, Complementarity)
FROZEN = (
    *diagonalisation.LINK_DATA,
    *diagonalisation.CLASS_LINK_DATA,
    *diagonalisation.MARKET_DATA,
)


class Workspace(Attachment):
    problem: NetworkProblem

    REWRITABLE: tuple[str, ...] = ("link_time", "inverse_demand")
    limits: Any = None  # a `ModelLimits`, if there are targets or credits

    def __init__(self, model: Any, problem: NetworkProblem, keys: Keys) -> None:
        super().__init__(model, problem)
        self.keys = keys
        self.flows: Flows | None = None  # of the last solve
        self.bound_duals: dict[str, float] = {}  # of restricted variables, by name
        self._priced: PricedEdits | str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_priced": None}

    def read_paths(self, trips: Floats) -> PathSet | None:
        raise NotImplementedError

    def load_paths(self, flows: Flows) -> None:
        raise NotImplementedError

    def freeze(self, flows: Flows) -> None:
        diagonalisation.freeze(self.model, self.problem, self.keys, flows.class_flow, flows.trips)
        self.baseline.accept(set(FROZEN) & set(self.baseline.components))

    def edits(self) -> Edits:
        for name in NEEDED:
            if made(self.model, name) is None:
                raise EditError(f"'{name}' was removed, and no result can be read without it")
        edits = super().edits()
        for each in self.baseline.added() if edits.structural else ():
            if each.ctype not in TAKEN:
                raise EditError(
                    f"'{each.name}' is a {each.ctype.__name__}, which no back end takes; "
                    "turn it into plain constraints first, with Pyomo's TransformationFactory"
                )
        return edits

    def priced_edits(self, edits: Edits) -> PricedEdits | str:
        """As of the last `read_parameters`; see `read_edits`."""
        if self._priced is None:
            self._priced = read_edits(edits, self.problem, self.keys)
        return self._priced

    def read_parameters(self) -> NetworkProblem:
        former, self._priced = self.problem, None
        self.problem = read_problem(self.model, former, self.keys)
        if self.limits:
            self.problem = self.limits.read_parameters(self.problem)
        moved = self.problem.times.most_flow != former.times.most_flow
        for at in places(moved):
            most = float(self.problem.times.most_flow[at])
            self.baseline.limit("link_flow", self.keys.links[at], most if most < np.inf else None)
        return self.problem

    def keep_duals(self, priced: PricedEdits, duals: Floats) -> None:
        self.bound_duals = {}
        for item, dual in zip(priced.items, duals.tolist(), strict=True):
            if item.ctype is pyo.Var:
                self.bound_duals[item.name] = dual
            else:
                self.model.dual[item] = dual

    @property
    def is_complete(self) -> bool:
        """Whether the model holds every way to route the trips, so that what it proves is so."""
        return True

    @property
    def needs_solve(self) -> bool:
        return self.has_frozen_terms or not self.is_complete

    @property
    def has_frozen_terms(self) -> bool:
        return diagonalisation.is_frozen(self.problem) or self.problem.rationing is not None

    def complete(self) -> str | None:
        if not self.has_frozen_terms:
            return None
        return "the model was solved first, and its frozen terms are right for that solution only"

    def save(self) -> Any:
        return super().save(), self.flows

    def restore(self, saved: Any) -> None:
        if (flows := saved[1]) is not None:
            self.load_flows(flows)
        super().restore(saved[0])
        self.flows = flows

    def read_flows(self) -> Flows:
        model, keys = self.model, self.keys
        class_flow = values(model.class_flow[key] for key in keys.class_links.values())
        trips = self.problem.demand.potential.copy()
        trips[self.problem.demand.elastic] = np.maximum(
            values(model.trips[key] for key in model.elastic_markets), 0
        )
        class_flow = np.maximum(class_flow, 0).reshape(self.problem.shape)
        if not self.problem.demand.potential.any() and max(class_flow.max(), trips.max()) < 1e-9:
            # Without any demand, nothing is small beside a back end's dust.
            class_flow, trips = 0 * class_flow, 0 * trips
        return Flows(class_flow, trips, self.read_paths(trips))

    def load_flows(self, flows: Flows) -> None:
        """Set the values of the variables that have been made, and are not fixed."""
        model, keys = self.model, self.keys
        link_flow = self.problem.link_flow(flows.class_flow).ravel().tolist()
        for key, flow in zip(keys.links.values(), link_flow, strict=True):
            assign(model.link_flow[key], flow)
        for key, flow in zip(keys.class_links.values(), flows.class_flow.flat, strict=True):
            assign(model.class_flow[key], flow)
        if made(model, "trips") is not None:
            self.load_trips(flows.trips)
        if flows.paths is not None and made(model, "class_balance") is not None:
            self.load_paths(flows)

    def load_trips(self, trips: Floats) -> None:
        model, demand = self.model, self.problem.demand
        for market in np.flatnonzero(demand.elastic):
            key = self.keys.markets[market]
            if model.trips.ctype is pyo.Var:
                assign(model.trips[key], trips[market])
            else:
                assign(model.excess_demand[key], demand.potential[market] - trips[market])
