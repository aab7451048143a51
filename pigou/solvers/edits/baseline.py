"""Finds what a user has changed in a model since it was built."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import is_constant
from pyomo.mpec import Complementarity

from pigou.data.errors import EditError
from pigou.solvers.backends.values import restore, snapshot

# Components that state nothing about the solution by themselves.
INERT = (
    pyo.Block,
    pyo.Expression,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
)


@dataclass(frozen=True)
class Edits:
    objective: Any  # the active one
    objective_changed: bool
    constraints: list[Any]  # the user's own
    restricted: list[Any]  # built-in variables that are fixed, bounded or made integer
    variables: Any  # every variable in the user's constraints, and the restricted ones
    added_variables: list[Any]  # the user's own, where the objective or a constraint uses them

    @property
    def description(self) -> str | None:
        """The first edit, in words, or None if there is none."""
        if self.objective_changed:
            return "a changed objective"
        if self.constraints:
            return f"the constraint '{self.constraints[0].name}'"
        if self.restricted:
            return f"a restriction on '{self.restricted[0].name}'"
        return None

    @property
    def integers(self) -> list[Any]:
        free = (each for each in (*self.added_variables, *self.restricted) if not each.fixed)
        return [each for each in free if not each.is_continuous()]


class Baseline:
    """A model as pigou left it. Expressions are immutable, so identity shows any change."""

    def __init__(self, model: Any) -> None:
        (self.objective,) = model.component_data_objects(pyo.Objective)
        self.objective_expression, self.sense = self.objective.expr, self.objective.sense
        self.components = {
            each.local_name: each
            for each in model.component_objects(descend_into=False)
            if each.ctype not in (pyo.Objective, pyo.Suffix)
        }
        self.expressions: dict[str, dict[Any, Any]] = {}
        self.bounds: dict[str, dict[Any, tuple[Any, Any]]] = {}
        self.states: dict[str, dict[Any, tuple[Any, ...]]] = {}
        self.accept(self.components)

    def accept(self, names: Iterable[str]) -> None:
        """Take the present state of these components as the baseline."""
        self.sizes = {name: len(each) for name, each in self.components.items()}
        for name in names:
            component = self.components[name]
            if component.ctype in (pyo.Constraint, pyo.Expression):
                self.expressions[name] = {key: each.expr for key, each in component.items()}
            elif component.ctype is pyo.Var:
                self.bounds[name] = {key: _bounds(each) for key, each in component.items()}
                self.states[name] = {key: _state(each) for key, each in component.items()}

    def owns(self, item: Any) -> bool:
        component = item.parent_component()
        while (block := component.parent_block()) is not None and block.parent_block() is not None:
            component = block.parent_component()
        return self.components.get(component.local_name) is component

    def edits(self, model: Any) -> Edits:
        self._refuse_changed_structure(model)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            names = ", ".join(each.name for each in objectives) or "none"
            raise EditError(f"the model needs exactly one active objective, but has: {names}")
        (objective,) = objectives
        changed = objective.expr is not self.objective_expression or objective.sense != self.sense
        constraints = [
            constraint
            for component in model.component_objects(pyo.Constraint, active=True)
            if not self.owns(component)
            for constraint in component.values()
            if constraint.active
        ]
        restricted = [
            variable
            for name, bounds in self.bounds.items()
            for key, variable in self.components[name].items()
            if _state(variable) != self.states[name][key]
            or not _same(_bounds(variable), bounds[key])
        ]
        variables = ComponentSet(restricted)
        for constraint in constraints:
            variables.update(identify_variables(constraint.expr))
        used = ComponentSet(variables)
        if changed:
            used.update(identify_variables(objective.expr))
        added = [each for each in used if not self.owns(each)]
        return Edits(objective, changed, constraints, restricted, variables, added)

    def _refuse_changed_structure(self, model: Any) -> None:
        advice = "add constraints or objective terms, or change the problem and build again"
        for name, component in self.components.items():
            if model.component(name) is not component or len(component) != self.sizes[name]:
                raise EditError(f"'{name}' was removed, replaced or resized; {advice}")
            for key, expression in self.expressions.get(name, {}).items():
                item = component[key]
                if not (_same((item.expr,), (expression,)) and item.active):
                    raise EditError(f"'{item.name}' defines the model and must stay; {advice}")
            if component.ctype is Complementarity and not all(c.active for c in component.values()):
                raise EditError(f"'{name}' defines the model and must stay; {advice}")
        for component in model.component_objects(active=True):
            plain = component.ctype in (*INERT, pyo.Constraint, pyo.Objective)
            if not (plain or self.owns(component)):
                raise EditError(
                    f"'{component.name}' is a {component.ctype.__name__}, which pigou cannot "
                    "price; turn it into plain constraints first"
                )


class Attachment:
    """What pigou keeps on a model, as `model.pigou`, so that a clone of the model has its own."""

    def __init__(self, model: Any, problem: Any) -> None:
        self.model, self.problem = model, problem
        self.baseline = Baseline(model)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.pigou = self

    def edits(self) -> Edits:
        return self.baseline.edits(self.model)

    def save(self) -> Any:
        """The solution that the model holds now."""
        return snapshot(self.model), list(self.model.dual.items())

    def restore(self, saved: Any) -> None:
        restore(saved[0])
        self.model.dual.clear()
        self.model.dual.update(each for each in saved[1] if each[0].model() is self.model)

    def read_parameters(self) -> Any:
        """The problem, in line with the model's mutable parameters."""
        return self.problem


def _bounds(variable: Any) -> tuple[Any, Any]:
    return variable.lower, variable.upper


def _state(variable: Any) -> tuple[Any, ...]:
    return variable.is_continuous(), variable.value if variable.fixed else None


def _same(one: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
    return all(
        a is b or (is_constant(a) and is_constant(b) and pyo.value(a, False) == pyo.value(b, False))
        for a, b in zip(one, other, strict=True)
    )
