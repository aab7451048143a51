"""`describe`: each of a model's components, once."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, Any, TextIO

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pigou.data.errors import InputError, PigouError
from pigou.data.problem import Problem
from pigou.solvers.api import build, solve
from pigou.solvers.description.contents import parameter_values, set_contents, variable_domains
from pigou.solvers.description.formulas import VARIES, by_form, formula
from pigou.solvers.description.indices import Scope
from pigou.solvers.description.trees import (
    Tree,
    indices_of,
    levels_of,
    set_name,
    sets_of,
    statement,
)
from pigou.solvers.edits.baseline import present

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

SECTIONS = {
    "Set": "Sets",
    "RangeSet": "Sets",
    "SetOf": "Sets",
    "ContinuousSet": "Sets",
    "Param": "Parameters",
    "Var": "Variables",
    "Expression": "Expressions",
    "Objective": "Objectives",
    "Constraint": "Constraints",
    "Complementarity": "Constraints",
}
OTHERS, BLOCKS = "Other components", ("Block", "Disjunct")
# A formula is found from this many members, spread evenly, or from fewer if they are long.
CASES, FEWEST_CASES, TERMS = 200, 8, 20_000
FORMS, WIDTH, LONGEST = 4, 100, 700
MOST_MARKETS = 2_000
LEGEND = {
    VARIES: f"{VARIES} is a number that differs from one member or term to the next.",
    r"(for |\[|, )some ": "'some' marks an index whose values the data decide.",
}


def describe(model: "Problem | ConcreteModel", file: TextIO | None = None) -> None:
    """Print each set, parameter, variable and equation once, in symbols, with its size, its doc
    and whether it was edited. Takes any Pyomo model, or a problem to build one from.
    """
    if isinstance(model, Problem):
        model = build(model)
    if not (isinstance(model, pyo.Block) and model.is_constructed() and not model.is_indexed()):
        raise InputError(
            f"describe takes a problem or a concrete model, not {type(model).__name__}"
        )
    with PauseGC():
        text = "\n".join(_Listing(_with_paths(model)).lines())
    if _deferred(model) and not model.pigou.is_complete:
        text += "\n\nThe model has no paths yet. A solve finds them, and so settles their number."
    if used := [meaning for sign, meaning in LEGEND.items() if re.search(sign, text)]:
        text += "\n\n" + "\n".join(used)
    print(text, file=file)


def _deferred(model: Any) -> list[str]:
    return list(vars(model).get("_deferred", ()))


def _with_paths(model: Any) -> Any:
    """A copy with what a network model makes on first use, unless that would take long."""
    if not _deferred(model) or len(model.pigou.problem.demand) > MOST_MARKETS:
        return model
    copy = model.clone()
    with suppress(PigouError):  # an edit may be half done
        if not (work := copy.pigou).is_complete:
            rough = work.flows or solve(work.problem, "paths", max_iterations=3).flows
            work.start_from(rough)
        for name in _deferred(copy):
            copy.make(name)
    return copy


class _Listing:
    def __init__(self, model: Any) -> None:
        self.model = model
        self.baseline: Any = getattr(getattr(model, "pigou", None), "baseline", None)
        self.changes = self.baseline.changes(model) if self.baseline else {}
        # The members of an indexed block each have their own component of one name.
        self.families: dict[tuple[str, ...], list[Any]] = defaultdict(list)
        self._collect(model, ())
        self.sets = {
            path[-1]: each[0]
            for path, each in self.families.items()
            if _section(each[0]) == "Sets" and not each[0].is_indexed() and each[0].isfinite()
        }

    def _collect(self, block: Any, path: tuple[str, ...]) -> None:
        for name, component in ((each.local_name, each) for each in present(block)):
            if component.ctype.__name__ in BLOCKS:
                for each in component.values():
                    self._collect(each, (*path, name))
            elif component.ctype is not pyo.Suffix:
                self.families[*path, name].append(component)

    def lines(self) -> Iterator[str]:
        yield str(self.model.name).strip("'")
        for section in dict.fromkeys([*SECTIONS.values(), OTHERS]):
            own = [each for each in self.families.values() if _section(each[0]) == section]
            yield from ("", section) if own else ()
            for components in own:
                yield from self._entry(components)
        if deferred := _deferred(self.model):
            yield from ("", _wrapped(f"Made on first use: {', '.join(deferred)}", 0, 4))
        if gone := [name for name, change in self.changes.items() if change == "removed"]:
            yield from ("", f"Removed: {', '.join(gone)}")

    def _entry(self, components: list[Any]) -> Iterator[str]:
        first, section = components[0], _section(components[0])
        head, _ = self._head(first, [])
        size = sum(len(each) for each in components if _is_countable(each))
        counted = "[" in head or (section == "Sets" and _is_countable(first))
        facts = [f"{size:,} {'member' if size == 1 else 'members'}"] * counted
        lines = [head]
        if section == "Sets":
            lines[0] += set_contents(first) if len(components) == 1 else ""
        elif section == "Parameters":
            lines[0] += parameter_values(components)
            facts += ["mutable"] * first.mutable
        elif section == OTHERS:
            facts.append(first.ctype.__name__)
        else:
            members = [each for component in components for each in component.values()]
            if section == "Variables":
                lines[0] += variable_domains(members)
                state, count = "fixed", sum(each.fixed for each in members)
            else:
                lines = list(self._equations(first, members)) or lines
                state, count = "inactive", sum(not _is_active(each) for each in members)
            facts += [f"{count:,} {state}" if count < size else state] * bool(count)
        outermost = levels_of(first)[0].parent_component()
        if change := self.changes.get(first.name) or self.changes.get(outermost.name):
            lines[0] += f"  [{change}]"
        for place, line in enumerate(lines):
            yield _wrapped(line, 6 if place else 2, 10)
        if about := f"{', '.join(facts)}. " * bool(facts) + (first.doc or _rule_doc(first)):
            yield _wrapped(" ".join(about.split()), 4, 4)

    def _head(self, component: Any, cases: list[Any], some: bool = False) -> tuple[str, Scope]:
        """A component's name with its indices, and their values for these members.

        If these are only `some` of its members, an index that they all share is given its value.
        """
        scope, parts, indices = Scope(self.sets), [], [indices_of(each) for each in cases]
        for depth, level in enumerate(each.parent_component() for each in levels_of(component)):
            names: list[str] = []
            for at, members in enumerate(sets_of(level)):
                column = [each[depth][at].parts for each in indices]
                if some and len(set(column)) == 1:
                    names += map(repr, column[0])
                else:
                    names.append(scope.bind(set_name(members), column))
            parts.append(f"{level.local_name}[{', '.join(names)}]" if names else level.local_name)
        return ".".join(parts), scope

    def _equations(self, component: Any, members: list[Any]) -> Iterator[str]:
        """The commonest form, and then any others with an example of each."""
        edited = self.changes.get(component.name) == "edited"
        apart = set(map(id, self.baseline.rewritten(component.name) if edited else ()))
        usual = [each for each in members if id(each) not in apart]
        rewritten = [each for each in members if id(each) in apart]
        sign = " =" if component.ctype is pyo.Expression else ":"
        try:
            heads: list[str] = []
            for forms in (_forms(usual), _forms(rewritten)):
                for form in forms[:FORMS]:
                    cases, trees = map(list, zip(*form, strict=True))
                    head, scope = self._head(component, cases, len(forms) > 1 or bool(rewritten))
                    text = _text(cases, trees, scope)
                    again = head in heads or (heads and head == self._head(component, [])[0])
                    yield f"or {text}  (as in {cases[0].name})" if again else f"{head}{sign} {text}"
                    heads.append(head)
                if len(forms) > FORMS:
                    yield f"and other forms, as in {forms[FORMS][0][0].name}"
        except RecursionError:
            yield f"{self._head(component, [])[0]}{sign} (nested too deeply to show)"


def _forms(members: list[Any]) -> list[list[tuple[Any, Tree]]]:
    cases: list[tuple[Any, Tree]] = []
    terms = 0
    for member in islice(_spread(members), CASES):
        if terms > TERMS and len(cases) >= FEWEST_CASES:
            break
        cases.append((member, tree := statement(member)))
        terms += tree.size
    return [[cases[at] for at in form] for form in by_form([tree for _, tree in cases])]


def _text(cases: list[Any], trees: list[Tree], scope: Scope) -> str:
    text = formula(trees, scope)
    text = text if len(text) <= LONGEST else f"{text[:LONGEST]} ..."
    if cases[0].ctype is pyo.Objective:
        return f"{'minimise' if cases[0].is_minimizing() else 'maximise'} {text}"
    return text


def _wrapped(text: str, first: int, rest: int) -> str:
    return textwrap.TextWrapper(
        WIDTH,
        break_on_hyphens=False,
        break_long_words=False,
        initial_indent=" " * first,
        subsequent_indent=" " * rest,
    ).fill(text)


def _is_active(member: Any) -> bool:
    return member.ctype is pyo.Expression or all(each.active for each in levels_of(member))


def _section(component: Any) -> str:
    return SECTIONS.get(component.ctype.__name__, OTHERS)


def _rule_doc(component: Any) -> str:
    """The docstring of the function that a decorator made the component from."""
    rule = getattr(component, "rule", None) or getattr(component, "_rule", None)
    return getattr(getattr(rule, "_fcn", None), "__doc__", None) or ""


def _is_countable(component: Any) -> bool:
    return _section(component) != "Sets" or component.is_indexed() or component.isfinite()


def _spread(members: list[Any]) -> Iterator[Any]:
    """Every member, the two ends first, in an order that soon visits all parts of the list."""
    seen: set[int] = set()
    step = 1 << len(members).bit_length()
    while step and members:
        for at in (0, len(members) - 1, *range(0, len(members), step - 1 or 1)):
            if at not in seen:
                seen.add(at)
                yield members[at]
        step //= 2
