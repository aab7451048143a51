"""Verdicts on edited models whose edits are checked and not priced."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.errors import EditError
from pigou.results.outcome import ModelResiduals, Outcome
from pigou.solvers.backends.checks import (
    TOLERANCE,
    call,
    check_integers,
    unproven_infeasible,
)
from pigou.solvers.backends.complementarity import (
    conditions,
    piece_residuals,
    solve_with_penalties,
    without_conditions,
)
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program, bounds, sizes
from pigou.solvers.backends.residuals import Residuals
from pigou.solvers.backends.values import amended, without
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.edits.conflicts import model_conflicts
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

PENALTIES = (1e2, 1e3, 1e4, 1e5)
Relaxation = Callable[[], AbstractContextManager[Any]]


def needed(work: Attachment, name: str) -> Any:
    """A component that the result is read from. One with the same keys may take its place."""
    component, own = work.model.component(name), work.baseline.components[name]
    if component is not own and not (
        component is not None
        and component.ctype in (pyo.Var, pyo.Expression, pyo.Param)
        and list(component) == list(own)
    ):
        raise EditError(f"the result is read from '{name}', so it must stay, with the same keys")
    return component


def refuse_changed_data(work: Attachment, *followed: str) -> None:
    """Other parameters than these are mutable only so that equations show their names."""
    for name, built in work.baseline.parameters.items():
        component = work.baseline.components[name]
        if name not in followed and component.extract_values_sparse() != built:
            raise EditError(
                f"'{component.name}' was changed, but other parts of the model were worked out "
                "from it; change the problem with pigou.vary and build again"
            )


def integer(edits: Edits) -> str | None:
    """In words, the first variable that an edit keeps whole."""
    return next((f"the integer variable '{each.name}'" for each in edits.integers), None)


def loosened(work: Attachment, edits: Edits) -> str | None:
    """In words, the first built-in bound that the user widened."""
    for variable in edits.restricted:
        own = work.baseline.bounds[variable.parent_component().local_name][variable.index()]
        for way, was, now in zip((-1, 1), own, variable.bounds, strict=True):
            if was is not None and (now is None or way * (now - pyo.value(was)) > 0):
                return f"the widened bound of '{variable.name}'"
    return None


def solve_as_it_stands(model: Any, solver: Solver, run: Run, scale: float = 1.0) -> Outcome:
    """`scale` is about a hundredth of the objective, for complementarity conditions."""
    if conditions(model):
        said = solve_with_penalties(
            model, loading(solver), run, PENALTIES, 10 * run.gap * scale, scale
        )
    else:
        said = call(solver, model, run)[0]
    found = Residuals(np.inf, np.inf)
    if said == SOLVED:
        found = model_residuals(model, run, run.gap)
        if found.violation > run.gap:
            said = f"{solver.name}'s solution breaks {found.broken}"
        elif found.gap > run.gap:
            said = f"{solver.name}'s solution is not optimal"
        elif not conditions(model):
            said = check_integers(solver, Program(model), run)
    run.record(found.gap)
    return replace(outcome_of(said, solver), residuals=ModelResiduals(*found[:2]))


def loading(solver: Solver) -> BackEnd:
    """The back end, which says `SOLVED` only if it has loaded values."""
    return lambda model, run: call(solver, model, run)[0]


def outcome_of(said: str, solver: Solver) -> Outcome:
    """A claim of infeasibility counts only as a failure here; `with_proof` may then prove it."""
    reasons = {SOLVED: None, INFEASIBLE: unproven_infeasible(solver.name)}
    return Outcome.short(reasons.get(said, said))


def model_residuals(model: Any, run: Run, enough: float) -> Residuals:
    return piece_residuals(model, enough, max(run.seconds_left, 0.5))


def broken_edit(edits: Edits, actual: Iterable[tuple[Any, float]], run: Run) -> str | None:
    """In words, an edit that the answer breaks. `actual` has the answer's own figures for
    variables and named expressions; other variables keep their values.
    """
    actual = list(actual)
    rows = [*edits.constraints, *edits.restricted]
    functions = Functions(
        [*(each.body for each in edits.constraints), *edits.restricted],
        [each for each, _ in actual],
    )
    others = [each.value for each in functions.variables[len(actual) :]]
    x = np.array([*(value for _, value in actual), *others], dtype=float)
    lower, upper = held_between(rows)
    body, known = functions.values(x), np.nan_to_num(x)
    stakes = functions.jacobian(known, True) @ sizes(functions.variables, known) + np.abs(body)
    off = np.maximum(lower - body, body - upper)
    fine = (off <= 0) | (off <= max(TOLERANCE, run.gap) * np.nan_to_num(stakes, posinf=0))
    return None if fine.all() else f"the answer breaks '{rows[int(np.argmin(fine))].name}'"


def held_between(items: list[Any]) -> tuple[Floats, Floats]:
    """The bounds of constraints or variables. Those of a fixed variable are its value."""
    lower, upper = bounds(items)
    for at, item in enumerate(items):
        if getattr(item, "fixed", False):
            lower[at] = upper[at] = item.value
    return lower, upper


def with_proof(
    outcome: Outcome, model: Any, edits: Edits, run: Run, relaxation: Relaxation = nullcontext
) -> Outcome:
    """A solve that fell short becomes `infeasible` if that is proven of the relaxation, which must
    leave out whatever we chose for the model and its user did not.
    """
    if not (outcome.unproven and edits.description and run.seconds_left):
        return outcome
    with relaxation(), without_conditions(model):
        if not proves_infeasible(Program(model), run):
            return outcome
        conflicts = model_conflicts(model, edits, run)
    return Outcome("the model's constraints cannot all hold", conflicts=conflicts)


@contextmanager
def relaxed(
    model: Any, dropped: Iterable[Any], free: Iterable[Any], facts: Callable[[], Iterable[Any]]
) -> Iterator[None]:
    """For a while, drop constraints, make variables of named expressions, and add facts that hold
    in every solution.
    """
    written = [(each, each.expr) for each in free]
    with without(dropped), amended(model, minimise=0.0) as block:
        block.free = pyo.VarList(initialize=0.0)
        try:
            for each, _ in written:
                each.expr = block.free.add()
            for fact in facts():
                block.rows.add(fact)
            yield
        finally:
            for each, expression in written:
                each.expr = expression


def near(item: Any, value: float, size: float) -> Any:
    """The fact that a quantity which is unique has the value that was found, allowing for error."""
    return value - 1e-5 * size, item, value + 1e-5 * size


def own_rows(work: Attachment, *names: str) -> list[Any]:
    """The members of these built-in constraints, or by default of all."""
    components = work.baseline.components
    return [
        row
        for name in names or components
        if name in components and components[name].ctype is pyo.Constraint
        for row in components[name].values()
    ]
