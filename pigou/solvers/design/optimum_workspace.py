"""Keeps a model that is written on the system optimum in step with that optimum."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables, replace_expressions

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.models.components import BuiltIn, offer
from pigou.models.design.optimum import SOURCES
from pigou.models.network.keys import Keys
from pigou.solvers.design.broken_edits import Actual
from pigou.solvers.design.references import References
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.edits.read_problem import read_problem
from pigou.solvers.run import Run


class OptimumWorkspace(Attachment):
    """The model's flows are fixed at the optimum, and its `derived` components follow from it."""

    problem: NetworkProblem
    REWRITABLE = SOURCES
    # The sums that are written again for a new optimum.
    TOTALS: tuple[str, ...] = ("revenue",)
    # The derived components whose names a user may take.
    OFFERED: tuple[str, ...] = ()

    def __init__(self, model: Any, references: References, keys: Keys) -> None:
        super().__init__(model, references.problem)
        self.references, self.keys = references, keys
        self.derived: list[str] = []

    @property
    def own(self) -> dict[str, Any]:
        return self.baseline.components

    @property
    def needs_solve(self) -> bool:
        return self.problem is not self.references.problem

    def read_parameters(self) -> NetworkProblem:
        self.problem = read_problem(self.model, self.problem, self.keys)
        for source in (self.problem.rewritten_times, self.problem.demand.rewritten):
            if name := getattr(source, "decision", None):
                raise EditError(
                    f"'{name}' would move the optimum that this design aims at; fix it, or choose "
                    "it with the scheme 'second_best' or formulation='conditions'"
                )
        return self.problem

    def follow(self, run: Run) -> None:
        """Find the optimum of the problem as it is now, and write the model for that."""
        if not self.needs_solve:
            return
        former, self.references = self.references, References(self.problem, run)
        if np.allclose(_figures(former), _figures(self.references), rtol=1e-11, atol=0):
            return
        try:
            self.references.insist(0, run)
            self.write(run)
        except BaseException:
            self.references = former
            raise

    def write(self, run: Run) -> None:
        """Derive the components for the references' optimum, in place of any former ones."""
        raise NotImplementedError

    def named(self, edits: Edits, totals: bool = True) -> Any:
        """The variables in the user's constraints and objective, with or without the totals'."""
        stated = [each.body for each in edits.constraints]
        stated += [edits.objective.expr] * edits.objective_changed
        blanks = {} if totals else {id(self.own[name]): 1 for name in self.TOTALS}
        found = (identify_variables(replace_expressions(each, blanks)) for each in stated)
        return ComponentSet(each.parent_component() for part in found for each in part)

    def hold(self, variable: Any, numbers: Floats) -> None:
        """Fix a variable's members, or free those given NaN, unless the user has done either."""
        name = next(name for name, each in self.own.items() if each is variable)
        states = self.baseline.states[name]
        for (key, each), number in zip(variable.items(), numbers.ravel().tolist(), strict=True):
            if states[key][1] == (each.value if each.fixed else None):
                if np.isnan(number):
                    each.unfix()
                else:
                    each.fix(number, skip_validation=True)
                states[key] = states[key][0], each.value if each.fixed else None

    def hold_optimum(self, class_flow: Floats) -> None:
        m = BuiltIn(self.model)
        self.hold(m.link_flow, self.problem.link_flow(self.references.optimum.class_flow))
        self.hold(m.class_flow, class_flow)
        self.hold(m.trips, self.references.optimum.trips[self.problem.demand.elastic])

    def make_room(self) -> None:
        """Remove the derived components, which no edit may rest on."""
        if not self.derived:
            return
        edits, derived = self.edits(), [self.own[name] for name in self.derived]
        touched = self.named(edits, totals=False)
        touched.update(each.parent_component() for each in edits.restricted)
        for name, component in zip(self.derived, derived, strict=True):
            if edits.structural or component in touched or component.local_name != name:
                edit = edits.structural or f"the edit that names '{name}'"
                raise EditError(
                    "the model must be written again for another optimum, which would undo "
                    f"{edit}; change times, demand and parameters first, solve once, and make that "
                    "edit afterwards"
                )
        for name, component in zip(self.derived, derived, strict=True):
            self.model.del_component(component)
            records = self.baseline.expressions, self.baseline.bounds, self.baseline.parameters
            for record in (self.own, *records):
                record.pop(name, None)
        self.derived = []

    def derive(self, add: Callable[..., None], *given: Any) -> None:
        before = set(self.own)
        self.adopting(add, *given)
        self.derived = [name for name in self.own if name not in before]
        self.baseline.accept(self.TOTALS)
        offer(self.model, *set(self.OFFERED) & set(self.derived))

    def flows_at(self, flows: Flows) -> list[Actual]:
        m, size = BuiltIn(self.model), float(flows.trips.mean())
        return [
            Actual(m.link_flow.values(), self.problem.link_flow(flows.class_flow), size),
            Actual(m.class_flow.values(), flows.class_flow, size),
            Actual(m.trips.values(), flows.trips[self.problem.demand.elastic], size),
        ]


def _figures(references: References) -> Floats:
    """All that a design takes from its optimum."""
    problem, optimum = references.problem, references.optimum
    costs = (each.link_cost(optimum.class_flow) for each in (problem, problem.system_optimum))
    parts = optimum.class_flow, optimum.trips, problem.demand.worth(optimum.trips), *costs
    return np.concatenate([each.ravel() for each in parts])
