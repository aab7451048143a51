"""`SolverFactory("pigou")`: `pigou.solve` in Pyomo's terms."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.opt import TerminationCondition as Condition

from pigou.data.errors import InputError
from pigou.results.output.words.numbers import summary_rows
from pigou.results.result import CONVERGED, INFEASIBLE, Result
from pigou.solvers.api import solve
from pigou.solvers.backends.values import snapshot
from pigou.solvers.factory.outcome import Outcome, members

# The options that are arguments of `solve`. The rest go to the back end.
OURS = ("solver", "gap", "time_limit", "threads", "max_iterations", "start")


def solve_our_model(
    model: Any, options: dict[str, Any], seconds: float | None, tee: bool, logfile: Any, load: bool
) -> Outcome:
    if not hasattr(model, "pigou"):
        raise InputError(
            f"'{model.name}' is not from pigou.build; for any other model use "
            "SolverFactory('pigou.ipopt')"
        )
    settings = {name: options.pop(name) for name in OURS if name in options}
    if seconds is not None:
        settings["time_limit"] = seconds
    if logfile:
        Path(logfile).write_text("", encoding="utf-8")  # any fault shows before the solve
    before = None if load else (model.pigou.save(), ComponentSet(members(model, pyo.Var)))
    result = solve(model, options=options, progress=tee, **settings)
    summary = result.summary
    outcome = Outcome(
        _condition(summary),
        summary["message"] or f"{summary['certified']} certified, at a gap of {summary['gap']:.2g}",
        objective=summary["objective"],
        iterations=summary["iterations"],
        result=result,
    )
    if result.kind != "network":  # the others' summaries need not give the model's own objective
        outcome.objective = pyo.value(next(members(model, pyo.Objective)), exception=False)
    if summary.get("conflicts"):
        outcome.message += f"; in conflict: {', '.join(summary['conflicts'])}"
    if summary["status"] != INFEASIBLE and not load:  # otherwise `solve` has loaded them
        outcome.values = [(each, value) for each, value in snapshot(model) if value is not None]
        if model.component("dual") is not None:
            outcome.suffixes["dual"] = list(model.dual.items())
    if before is not None:
        model.pigou.restore(before[0])
        for variable in members(model, pyo.Var):
            if variable not in before[1]:  # such as the flow on a path that the solve found
                variable.set_value(0.0, skip_validation=True)
    if tee:
        print(_log(result))
    if logfile:
        Path(logfile).write_text(_log(result) + "\n", encoding="utf-8")
    return outcome


def _condition(summary: dict[str, Any]) -> Any:
    if summary["status"] in (CONVERGED, INFEASIBLE):
        return Condition.optimal if summary["status"] == CONVERGED else Condition.infeasible
    message = summary["message"] or ""
    if any(words in message for words in ("time limit", "out of time", "time exceeded")):
        return Condition.maxTimeLimit
    return Condition.maxIterations if "iterations" in message else Condition.other


def _log(result: Result) -> str:
    lines = [
        f"iteration {row.iteration:>5,}  gap {row.gap:.2e}  {row.seconds:.2f} s"
        for row in result.history.itertuples()
    ]
    lines += [f"{label}: {text}" for label, text in summary_rows(result.summary)]
    return "\n".join([*lines, *result.summary["notes"]])
