"""Takes no back end at its word."""

from collections.abc import Iterable
from math import isclose, isfinite
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pigou.data.errors import SolverError
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.residuals import residuals
from pigou.solvers.backends.values import restore, snapshot
from pigou.solvers.run import INFEASIBLE, SOLVED, BackEnd, Run, Solver

# Far above a sound solver's error, and far below that of a wrong answer.
TOLERANCE = 1e-6


def call(solver: Solver, model: Any, run: Run) -> tuple[str, bool]:
    """What the back end says, and whether it loaded values. If it did not, the old ones stand."""
    before = snapshot(model)
    if isinstance(dual := model.component("dual"), pyo.Suffix):
        dual.clear()
    for variable, _ in before:
        variable.stale = True
    outcome = solver.function(model, run)
    if run.interrupted:
        raise KeyboardInterrupt
    if not isinstance(outcome, str):
        raise SolverError(f"{solver.name} returned {type(outcome).__name__}, not its outcome")
    new = [each for each, _ in before if not (each.stale or each.fixed or each.value is None)]
    loaded = bool(new) and all(_is_sound(*each) for each in before)
    if loaded and fractional(new):
        loaded = False
        outcome = f"{solver.name} returned fractions for integers" if outcome == SOLVED else outcome
    if not loaded or outcome == INFEASIBLE:
        restore(before)
        return f"{solver.name} loaded no solution" if outcome == SOLVED else outcome, False
    return outcome, True


def _is_sound(variable: Any, before: float | None) -> bool:
    """Whether a back end left a finite number in a variable, or left it as it was."""
    value = variable.value
    if value is before or value == before:
        return True
    if not (isinstance(value, Real) and isfinite(value)):
        return False
    return (
        not variable.fixed
        or before is None
        or isclose(value, before, rel_tol=TOLERANCE, abs_tol=1e-9)
    )


def fractional(variables: Iterable[Any]) -> bool:
    """Whether any of these that should be a whole number is not."""
    values = [each.value for each in variables if not each.is_continuous()]
    whole = np.array(values, dtype=float)
    return bool((np.abs(whole - np.round(whole)) > 10 * TOLERANCE).any())


def checked(solver: Solver) -> BackEnd:
    """The back end, with outcomes that hold for the model as it is handed over.

    `SOLVED` means that its values are feasible and, to first order, optimal. `INFEASIBLE` is
    proven. Anything else says what fell short.
    """

    def solve(model: Any, run: Run) -> str:
        outcome, _ = call(solver, model, run)
        if outcome == INFEASIBLE:
            proven = proves_infeasible(Program(model), run)
            return INFEASIBLE if proven else unproven_infeasible(solver.name)
        if outcome != SOLVED:
            return outcome
        program, tolerance = Program(model), max(TOLERANCE, run.gap)
        found = residuals(program, tolerance, max(run.seconds_left, 0.5))
        if found.violation > tolerance:
            return f"{solver.name}'s solution breaks {found.broken}"
        if found.stationarity > tolerance:
            return f"{solver.name}'s solution is not optimal"
        return check_integers(solver, program, run)

    return solve


def unproven_infeasible(name: str) -> str:
    return f"{name} found no feasible point, but it is not proven that there is none"


def check_integers(solver: Solver, program: Program, run: Run) -> str:
    """No residual shows that whole choices are the best, so HiGHS looks for better ones."""
    if not program.integer.any() or (solver.built_in and not run.options):
        return SOLVED
    from pigou.solvers.backends.highs import solve_with_highs

    functions, model = program.functions, program.model
    theirs, saved = functions.values(functions.point())[0], snapshot(model)
    duals = list(model.dual.items()) if model.component("dual") is not None else []
    try:
        outcome = solve_with_highs(model, run.inner("check", run.gap))
        ours = functions.values(functions.point())[0]
    except SolverError:
        run.note(f"that the integer choices are the best rests on the word of {solver.name}")
        return SOLVED
    finally:
        restore(saved)
        if duals:
            model.dual.update(duals)
    if theirs - ours > max(TOLERANCE, run.gap) * max(abs(theirs), abs(ours)) + 1e-9:
        return f"{solver.name}'s solution is not optimal: HiGHS finds {program.sense * ours:.8g}"
    return SOLVED if outcome == SOLVED else f"the integer choices are unchecked ({outcome})"
