"""Any solver that Pyomo knows, by the name `pyomo:NAME`."""

import logging
from math import ceil, inf
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from pigou.data.errors import SolverError
from pigou.solvers.backends.values import without
from pigou.solvers.run import INFEASIBLE, SOLVED, Run


def solve_with_pyomo(name: str, model: Any, run: Run) -> str:
    solver = _find(name)
    arguments: dict[str, Any] = {"load_solutions": False}
    if run.time_limit < inf:
        arguments["timelimit"] = max(1, ceil(run.seconds_left))
    if run.options:
        arguments["options"] = dict(run.options)
    whole = any(
        not (each.fixed or each.is_continuous()) for each in model.component_data_objects(pyo.Var)
    )
    try:
        # An integer program has no duals, and asking for them is an error.
        with without([model.dual] if whole and model.component("dual") is not None else []):
            results = solver.solve(model, **arguments)
            condition = results.solver.termination_condition
            if condition == TerminationCondition.infeasible:
                return INFEASIBLE
            if len(results.solution):
                with LoggingIntercept(level=logging.ERROR):
                    model.solutions.load_from(results)
                # They refer to components that may be gone by the time the model is cloned.
                model.solutions.clear()
    except Exception as error:  # each interface has its own exceptions
        raise SolverError(f"pyomo:{name} could not solve this model: {error}") from error
    return SOLVED if pyo.check_optimal_termination(results) else f"{name} stopped: {condition}"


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
