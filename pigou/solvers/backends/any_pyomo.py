"""Any solver that Pyomo knows, by the name `pyomo:NAME`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from math import ceil, inf
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from pigou.data.errors import SolverError
from pigou.solvers.backends.checks import fractional
from pigou.solvers.backends.values import restore, snapshot
from pigou.solvers.run import INFEASIBLE, SOLVED, Run

NO_SOLUTION = TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded


def solve_with_pyomo(name: str, model: Any, run: Run) -> str:
    solver = _find(name)
    if not run.seconds_left:
        return f"{name} stopped: out of time"
    arguments: dict[str, Any] = {"load_solutions": False}
    if run.time_limit < inf:
        arguments["timelimit"] = max(1, ceil(run.seconds_left))
    if run.options:
        arguments["options"] = dict(run.options)
    variables = list(model.component_data_objects(pyo.Var))
    whole = [each for each in variables if not each.is_continuous()]
    try:
        # An integer program has no duals, and asking for them is an error.
        with _without_duals(model) if whole else nullcontext():
            results = solver.solve(model, **arguments)
            condition = results.solver.termination_condition
            if condition in NO_SOLUTION:
                return INFEASIBLE
            before = snapshot(model)
            if len(results.solution) and condition != TerminationCondition.intermediateNonInteger:
                # Pyomo refuses to load a point from a solver that reports an error.
                with LoggingIntercept(level=logging.ERROR), suppress(ValueError):
                    model.solutions.load_from(results)
                # They refer to components that may be gone by the time the model is cloned.
                model.solutions.clear()
    except Exception as error:  # each interface has its own exceptions
        if not run.seconds_left:
            return f"{name} stopped: out of time"
        if type(error).__name__ in ("NoDualsError", "NoSolutionError"):
            return f"{name} stopped without a solution and its duals"
        raise SolverError(f"pyomo:{name} could not solve this model: {error}") from error
    if fractional(each for each in whole if not each.stale):
        # Stopped before its first whole solution, a solver may hand back a relaxation.
        restore(before)
        for each in variables:
            each.stale = True
        return f"{name} stopped without a whole-number solution: {condition}"
    return SOLVED if pyo.check_optimal_termination(results) else f"{name} stopped: {condition}"


@contextmanager
def _without_duals(model: Any) -> Iterator[None]:
    """Pyomo's newer interfaces look at a suffix's direction, and not at whether it is active."""
    dual = model.component("dual")
    if not isinstance(dual, pyo.Suffix):
        yield
        return
    direction, dual.direction = dual.direction, pyo.Suffix.LOCAL
    try:
        yield
    finally:
        dual.direction = direction


def _find(name: str) -> Any:
    if name == "cyipopt":
        from pyomo.contrib.pynumero.asl import AmplInterface

        # Pyomo calls it available even then.
        if not AmplInterface.available():
            raise SolverError("pyomo:cyipopt needs the pynumero_ASL library; use ipopt instead")
    with LoggingIntercept(level=logging.CRITICAL):
        try:
            solver = pyo.SolverFactory(name)
            if solver.available(exception_flag=False):
                return solver
        except Exception as error:
            raise SolverError(f"Pyomo cannot start the solver '{name}': {error}") from error
    raise SolverError(f"Pyomo does not find a solver called '{name}' on this machine")
