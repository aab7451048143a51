"""Pyomo components that let a model stay the source of truth while the user edits it."""

from collections.abc import Callable, Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.gc_manager import PauseGC
from pyomo.common.modeling import unique_component_name
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression
from pyomo.core.base.param import IndexedParam

from pigou.data.errors import EditError

# Every way in which Pyomo's solvers, writers and printers walk over a block.
WALKS = (
    "_component_data_iteritems",
    "_component_data_itervalues",
    "block_data_objects",
    "collect_ctypes",
    "component_map",
    "contains_component",
    "display",
    "pprint",
)


class Model(pyo.ConcreteModel):
    """A `ConcreteModel` that makes some of its components when they are first needed.

    A component that is only `offered` gives up its name if the user wants that for their own.
    """

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        self.__dict__.update(_deferred={}, _offered=set(), _displaced={})
        super().__init__(*arguments, **settings)

    def defer(self, names: Iterable[str], make: Callable[[], None]) -> None:
        self._deferred.update(dict.fromkeys(names, make))

    def is_deferred(self, name: str) -> bool:
        return name in vars(self).get("_deferred", ())

    def make(self, name: str, make: Callable[[], None] | None = None) -> None:
        """Make a deferred component and those deferred with it, in the usual way or another."""
        if not self.is_deferred(name):
            return
        usual = self._deferred[name]
        names = [each for each, maker in self._deferred.items() if maker == usual]
        for each in names:
            del self._deferred[each]
        try:
            (make or usual)()
        except BaseException:
            for each in names:
                self.del_component(each)
            self.defer(names, usual)
            raise

    def __getattr__(self, name: str) -> Any:
        if not self.is_deferred(name):
            return super().__getattr__(name)
        self.make(name)
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self.make(name)
        if vars(self).get(name) is not value:
            self._give_way(name, value)
        super().__setattr__(name, value)

    def add_component(self, name: str, component: Any) -> None:
        self.make(name)
        self._give_way(name, component)
        super().add_component(name, component)

    def component(self, name: Any) -> Any:
        if isinstance(name, str):
            self.make(name)
        return super().component(name)

    def _give_way(self, name: str, value: Any) -> None:
        ours = vars(self).get(name)
        if name not in vars(self).get("_offered", ()) or ours is None:
            return
        if getattr(ours, "is_term", False) and not isinstance(value, Component):
            return  # Pyomo's way to rewrite it
        self._offered.remove(name)
        self._displaced[name] = ours
        self.del_component(ours)
        self.add_component(unique_component_name(self, f"pigou_{name}"), ours)


def _making_all(walk: str) -> Callable[..., Any]:
    def method(self: Model, *arguments: Any, **settings: Any) -> Any:
        for name in list(vars(self).get("_deferred", ())):
            self.make(name)
        return getattr(pyo.ConcreteModel, walk)(self, *arguments, **settings)

    method.__name__, method.__doc__ = walk, getattr(BlockData, walk).__doc__
    return method


for _walk in WALKS:
    if hasattr(BlockData, _walk):
        setattr(Model, _walk, _making_all(_walk))


def offer(model: Any, *names: str) -> None:
    """Let the user take these names. Scripts may have used them before pigou did."""
    vars(model).get("_offered", set()).update(names)


def made(model: Any, name: str) -> Any:
    """A built-in component if it has been made, under its own name or not; otherwise None."""
    model = model.model if isinstance(model, BuiltIn) else model
    return vars(model).get("_displaced", {}).get(name, vars(model).get(name))


class BuiltIn:
    """A model's components by the names that pigou gave them."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __getattr__(self, name: str) -> Any:
        model = object.__getattribute__(self, "model")
        return getattr(model, name) if (ours := made(model, name)) is None else ours


class Parameter(IndexedParam):
    """A mutable parameter. Pyomo's would keep the value of a variable that is put into it."""

    def __init__(self, index: Any, *, instead: str, **settings: Any) -> None:
        super().__init__(index, mutable=True, within=pyo.Any, **settings)
        self.instead = instead

    def __setitem__(self, index: Any, value: Any) -> None:
        if value.__class__ is not float:
            self.refuse_variable(index, value)
        super().__setitem__(index, value)

    def refuse_variable(self, index: Any, value: Any) -> None:
        if variables_in(value):
            raise EditError(
                f"'{self.name}' is a parameter, so at {index!r} it cannot hold the variable "
                f"in '{value}'; {self.instead}"
            )


def variables_in(expression: Any) -> Any:
    """Pyomo's own search cannot be called while it runs, and it may be what asks for a rule."""
    found, waiting, seen = ComponentSet(), [expression], set()
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and getattr(node, "is_potentially_variable", bool)():
            seen.add(id(node))
            if node.is_variable_type():
                found.add(node)
            else:
                waiting += node.args
    return found


def as_built(component: Any) -> None:
    """Remember an indexed expression as it is now, as the source of what is derived from it."""
    component.built = _contents(component)


def rewritten(component: Any) -> list[Any]:
    """The indices at which a source is not as it was built; all, if the user has replaced it."""
    built = getattr(component, "built", {})
    return [key for key, now in _contents(component).items() if not _same(now, built.get(key))]


def _contents(component: Any) -> dict[Any, Any]:
    return {} if component is None else {key: each.args[0] for key, each in component.items()}


def _same(one: Any, other: Any) -> bool:
    numbers = type(one) in native_numeric_types and type(other) in native_numeric_types
    return one is other or (numbers and one == other)


class _Derived:
    """An expression that is written on first use, and again when one of its sources is rewritten.

    The rule gets the model's `BuiltIn` components, and must be a module's function to be pickled.
    """

    __slots__ = ()

    @property
    def written(self: Any) -> Any:
        """What the user has put in its place, if anything."""
        return self.parent_component().by_user.get(self.index())

    def _refresh(self: Any) -> None:
        owner, index = self.parent_component(), self.index()
        if index in owner.by_user or (model := owner.parent_block()) is None:
            return

        def sources() -> list[Any]:
            return [
                each for name in owner.sources for each in _contents(made(model, name)).values()
            ]

        former, now = owner.made_from.get(index), sources()
        if former is None or len(former) != len(now) or not all(map(_same, former, now)):
            given = () if index is None else (index,)
            with PauseGC():
                ExpressionData.set_value(self, owner.derive(BuiltIn(model), *given))
            owner.made_from[index] = sources()

    @property
    def args(self: Any) -> Any:
        self._refresh()
        return ExpressionData.args.fget(self)

    def __call__(self: Any, *arguments: Any, **settings: Any) -> Any:
        self._refresh()
        return ExpressionData.__call__(self, *arguments, **settings)

    def set_value(self: Any, expression: Any) -> None:
        ExpressionData.set_value(self, expression)
        if expression is not None:
            self.parent_component().by_user[self.index()] = expression

    def create_node_with_local_data(self, values: Any, classtype: Any = None) -> Any:
        return ExpressionData(values[0])


class _DerivedData(_Derived, ExpressionData):
    __slots__ = ()


class _DerivedScalar(_Derived, ScalarExpression):
    pass


def derive(
    model: Any,
    rule: Callable[..., Any],
    sources: Iterable[str] = (),
    index: Iterable[Any] | None = None,
    term: bool = False,
) -> Any:
    """Add an expression, named after its rule, that follows the sources. A `term` of the objective
    can be rewritten by assigning to it.
    """
    doc = " ".join((rule.__doc__ or "").split())
    component = _DerivedScalar(doc=doc) if index is None else IndexedExpression(index, doc=doc)
    component.__dict__.update(
        derive=rule, sources=tuple(sources), is_term=term, by_user={}, made_from={}
    )
    model.add_component(rule.__name__, component)
    offer(model, rule.__name__)
    for key in index or ():
        component._data[key] = member = _DerivedData(None, component)
        member._index = key
    if index is None:
        component._data[None] = component
    return component
