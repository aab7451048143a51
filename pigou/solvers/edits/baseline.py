"""Finds what a user has changed in a model since it was built."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import is_constant
from pyomo.mpec import Complementarity

from pigou.data.errors import EditError
from pigou.solvers.backends.values import restore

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
NOT_TRACKED = (pyo.Objective, pyo.Suffix)


@dataclass(frozen=True)
class Edits:
    objective: Any  # the active one
    objective_changed: bool
    constraints: list[Any]  # the user's own
    restricted: list[Any]  # built-in variables that are fixed, bounded or made integer
    rewritten: list[Any]  # built-in expressions that are meant to be
    structural: str | None  # in words, the first edit that calls for the model as it stands
    baseline: "Baseline"

    @property
    def description(self) -> str | None:
        """The first edit, in words, or None if there is none. A problem can hold `rewritten`."""
        if self.structural:
            return self.structural
        if self.objective_changed:
            return "a changed objective"
        if self.constraints:
            return f"the constraint '{self.constraints[0].name}'"
        if self.restricted:
            return f"a restriction on '{self.restricted[0].name}'"
        return None

    @cached_property
    def variables(self) -> Any:
        """Every variable in the user's constraints, and the restricted ones."""
        variables = ComponentSet(self.restricted)
        for constraint in self.constraints:
            variables.update(identify_variables(constraint.expr))
        return variables

    @cached_property
    def added_variables(self) -> list[Any]:
        """The user's own, where the objective or a constraint uses them."""
        if not self.baseline.has_added_variables:
            return []
        used = ComponentSet(self.variables)
        if self.objective_changed:
            used.update(identify_variables(self.objective.expr))
        return [each for each in used if not self.baseline.owns(each)]

    @property
    def integers(self) -> list[Any]:
        free = (each for each in (*self.added_variables, *self.restricted) if not each.fixed)
        return [each for each in free if not each.is_continuous()]


class Baseline:
    """A model as pigou left it. Expressions are immutable, so identity shows any change."""

    def __init__(self, model: Any, rewritable: Iterable[str] = ()) -> None:
        self.model, self.rewritable = model, tuple(rewritable)
        (self.objective,) = (each for each in present(model) if each.ctype is pyo.Objective)
        self.objective_expression, self.sense = self.objective.expr, self.objective.sense
        self.components: dict[str, Any] = {}
        self.sizes: dict[str, int] = {}
        self.expressions: dict[str, dict[Any, Any]] = {}
        self.parameters: dict[str, dict[Any, Any]] = {}
        self.bounds: dict[str, dict[Any, tuple[Any, Any]]] = {}
        self.states: dict[str, dict[Any, tuple[Any, ...]]] = {}
        self.adopt(each for each in present(model) if each.ctype not in NOT_TRACKED)

    def adopt(self, components: Iterable[Any]) -> None:
        """Count these components as built in, as they are now."""
        new = {each.local_name: each for each in components}
        self.components |= new
        for component in (self.objective, *new.values()):
            drop_closures(component)
        self.record(new)

    def accept(self, names: Iterable[str]) -> None:
        """Take the present state of these components, and every size, as the baseline."""
        self.sizes = {name: len(each) for name, each in self.components.items()}
        self.record(names)

    def record(self, names: Iterable[str]) -> None:
        """Take the present state of these components alone as the baseline."""
        for name in names:
            component = self.components[name]
            self.sizes[name] = len(component)
            if component.ctype in (pyo.Constraint, pyo.Expression):
                self.expressions[name] = {key: _written(each) for key, each in component.items()}
            elif component.ctype is pyo.Param and component.mutable:
                self.parameters[name] = dict(component.extract_values_sparse())
            elif component.ctype is pyo.Var:
                self.bounds[name] = {key: _bounds(each) for key, each in component.items()}
                self.states[name] = {key: _state(each) for key, each in component.items()}

    def limit(self, name: str, key: Any, upper: float | None) -> None:
        """Give a built-in variable another upper bound, but keep one that the user has set."""
        variable, (lower, former) = self.components[name][key], self.bounds[name][key]
        if _same([variable.upper], [former]):
            variable.setub(upper)
            upper = variable.upper
        self.bounds[name][key] = lower, upper

    @contextmanager
    def as_edits(self, names: list[str], objective: Any) -> Iterator[None]:
        """For a while, count these components, and all but `objective`, as the user's."""
        whole, self.objective_expression = self.objective_expression, objective
        tables: tuple[dict[str, Any], ...] = self.components, self.bounds
        taken = [{name: each.pop(name) for name in names if name in each} for each in tables]
        sizes = {name: self.sizes[name] for name in names}
        try:
            yield
        finally:
            self.objective_expression = whole
            self.components |= taken[0]
            self.bounds |= taken[1]
            self.sizes |= sizes

    def owns(self, item: Any) -> bool:
        component = item.parent_component()
        while (block := component.parent_block()) is not None and block.parent_block() is not None:
            component = block.parent_component()
        return self._is_ours(component)

    def _is_ours(self, component: Any) -> bool:
        # It may have given its name to one of the user's.
        named = self.components.get(component.local_name)
        return named is component or any(component is each for each in self.components.values())

    @property
    def has_added_variables(self) -> bool:
        return any(each.ctype is pyo.Var for each in self.added())

    def edits(self, model: Any) -> Edits:
        added = self.added()
        objectives = [
            each
            for component in (self.objective.parent_component(), *added)
            if component.ctype is pyo.Objective and component.model() is model
            for each in component.values()
            if each.active
        ]
        if len(objectives := list(ComponentSet(objectives))) != 1:
            names = ", ".join(each.name for each in objectives) or "none"
            raise EditError(f"the model needs exactly one active objective, but has: {names}")
        (objective,) = objectives
        constraints = [
            constraint
            for component in added
            if component.ctype is pyo.Constraint
            for constraint in component.values()
            if constraint.active
        ]
        faults = [self._fault(name) for name in self.components] + [
            f"the {each.ctype.__name__} '{each.name}'"
            for each in added
            if each.ctype not in (*INERT, pyo.Constraint, pyo.Objective)
        ]
        return Edits(
            objective,
            objective.expr is not self.objective_expression or objective.sense != self.sense,
            constraints,
            [each for name in self.bounds if self._stands(name) for each in self._restricted(name)],
            [each for name in self.rewritable for each in self.rewritten(name)],
            next(filter(None, faults), None),
            self,
        )

    def changes(self, model: Any) -> dict[str, str]:
        """By component: "added", "edited", "deactivated", "replaced" or "removed"."""
        changes = {each.name: "added" for each in self.added(None) if each.name != "dual"}
        for name, component in self.components.items():
            if not self._stands(name):
                changes[name] = "removed" if model.component(name) is None else "replaced"
            elif self._inactive(name):
                changes[name] = "deactivated"
            elif (
                len(component) != self.sizes[name]
                or self.rewritten(name)
                or self._restricted(name)
                or (name in self.parameters and self._moved(name))
            ):
                changes[component.local_name] = "edited"
        goal = self.objective
        if goal.model() is model:
            changes.pop(goal.name, None)
            if not goal.active:
                changes[goal.name] = "deactivated"
            elif goal.expr is not self.objective_expression or goal.sense != self.sense:
                changes[goal.name] = "edited"
        return changes

    def rewritten(self, name: str) -> list[Any]:
        """The members of a built-in constraint or expression that are not as they were."""
        if name not in self.expressions:
            return []
        if not self._stands(name):
            return list(self._stand_in(name).values())
        former = self.expressions[name]
        return [
            each
            for key, each in self.components[name].items()
            if (now := _written(each)) is not (was := former.get(key)) and not _same([now], [was])
        ]

    def added(self, active: bool | None = True) -> list[Any]:
        """The user's components, in blocks of their own too."""
        added = []
        for each in present(self.model, active):
            if not self._is_ours(each):
                added.append(each)
                for block in each.values() if each.ctype is pyo.Block else ():
                    added += block.component_objects(active=active)
        return added

    def _stands(self, name: str) -> bool:
        return self.components[name].parent_block() is self.model

    def _stand_in(self, name: str) -> Any:
        """A rewritable expression may also be replaced by one with the same indices."""
        new = vars(self.model).get(name) if name in self.rewritable else None
        fits = getattr(new, "ctype", None) is pyo.Expression
        return (
            new
            if new is not None and fits and set(new.keys()) == set(self.expressions[name])
            else {}
        )

    def _inactive(self, name: str) -> list[Any]:
        component = self.components[name]
        if component.ctype not in (pyo.Constraint, Complementarity):
            return []
        return [each for each in component.values() if not each.active]

    def _moved(self, name: str) -> bool:
        component, former = self.components[name], self.parameters[name]
        return any(
            now is not (was := former.get(key, component.default())) and now != was and was == was
            for key, now in component.extract_values_sparse().items()
        )

    def _restricted(self, name: str) -> list[Any]:
        if name not in self.bounds:
            return []
        bounds, states = self.bounds[name], self.states[name]
        return [
            variable
            for key, variable in self.components[name].items()
            if key in states
            and (_state(variable) != states[key] or not _same(_bounds(variable), bounds[key]))
        ]

    def _fault(self, name: str) -> str | None:
        if name in self.rewritable and not self._stands(name) and len(self._stand_in(name)):
            return None
        if not self._stands(name) or len(self.components[name]) != self.sizes[name]:
            return f"the removed, replaced or resized '{name}'"
        if inactive := self._inactive(name):
            return f"the deactivated '{inactive[0].name}'"
        if name not in self.rewritable and (rewritten := self.rewritten(name)):
            return f"the rewritten '{rewritten[0].name}'"
        return None


class Attachment:
    """What pigou keeps on a model, as `model.pigou`, so that a clone of the model has its own."""

    # Built-in expressions that the family follows when they are rewritten.
    REWRITABLE: tuple[str, ...] = ()

    def __init__(self, model: Any, problem: Any) -> None:
        self.model, self.problem = model, problem
        self.scenario = problem.scenario  # which an edited problem loses
        self.task: str = problem.task  # names the family that solves the model
        self.baseline = Baseline(model, self.REWRITABLE)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        model.pigou = self

    def adopting(self, add: Callable[..., Any], *given: Any) -> None:
        """Call a function that adds built-in components."""
        before = ComponentSet(present(self.model))
        add(self.model, *given)
        self.baseline.adopt(each for each in present(self.model) if each not in before)

    def edits(self) -> Edits:
        return self.baseline.edits(self.model)

    def stand_alone(self) -> Any:
        """The model, or a copy in a formulation that is right without a solve."""
        return self.model

    @property
    def needs_solve(self) -> bool:
        """Whether another solver would get a wrong answer unless pigou has solved the model."""
        return False

    def complete(self) -> str | None:
        """Ready the model for another solver. Returns what its reader must know, if anything."""
        return None

    def save(self) -> Any:
        """The solution that the model holds now."""
        added = [each for each in self.baseline.added() if each.ctype is pyo.Var]
        held = [each for each in self.baseline.components.values() if each.ctype is pyo.Var]
        values = [(each, each.value) for variable in (*held, *added) for each in variable.values()]
        return values, list(getattr(self.model, "dual", {}).items())

    def restore(self, saved: Any) -> None:
        restore(saved[0])
        self.model.dual.clear()
        self.model.dual.update(each for each in saved[1] if each[0].model() is self.model)

    def read_parameters(self) -> Any:
        """The problem, in line with the model's mutable parameters."""
        return self.problem


def present(model: Any, active: bool | None = None) -> list[Any]:
    """A model's own components, without asking for any that it makes on first use."""
    return list(BlockData.component_map(model, active=active).values())


def drop_closures(component: Any) -> None:
    """A rule has done its work once the component is built, and a local one cannot be pickled."""
    for name, rule in list(vars(component).items()):
        function = getattr(rule, "_fcn", None)
        function = getattr(function, "func", function)
        if "<" in getattr(function, "__qualname__", ""):
            component.doc = component.doc or " ".join((function.__doc__ or "").split()) or None
            setattr(component, name, None)
    for block in component.values() if component.ctype is pyo.Block else ():
        for each in block.component_objects(descend_into=False):
            drop_closures(each)


def _written(item: Any) -> Any:
    """An expression as it was set. One that is made on first use need not be made for this."""
    return item.written if hasattr(item, "written") else item.expr


def _bounds(variable: Any) -> tuple[Any, Any]:
    return variable.lower, variable.upper


def _state(variable: Any) -> tuple[Any, ...]:
    return variable.is_continuous(), variable.value if variable.fixed else None


def _same(one: Iterable[Any], other: Iterable[Any]) -> bool:
    return all(
        a is b or (is_constant(a) and is_constant(b) and pyo.value(a, False) == pyo.value(b, False))
        for a, b in zip(one, other, strict=True)
    )
