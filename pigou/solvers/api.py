"""`build` and `solve`."""

from collections.abc import Mapping
from importlib import import_module
from math import inf
from numbers import Integral, Real
from typing import Any

from pigou.data.errors import EditError, InputError, SolverError
from pigou.data.load import Problem
from pigou.results.result import Result
from pigou.solvers.registry import DEFAULT_GAP, find_solver, solvers_for
from pigou.solvers.run import Run, available_cores

# For each task, a module with `formulations`, `choose_solver`, `build` and `solve`.
TASKS = {
    "equilibrium": "network.solve",
    "toll curve": "design.toll_curve",
    "first best": "design.first_best",
    "second best": "design.second_best",
    "corridor": "corridor.solve",
    "queue": "bottleneck.queue",
    "bottleneck": "bottleneck.steps",
}


def build(
    problem: Problem, *, formulation: str | None = None, demand_form: str = "variable"
) -> Any:
    """The problem as a plain Pyomo `ConcreteModel`, to read, edit and pass to `solve`.

    `formulation` picks among a problem's models, such as "path" or "link" for a network
    equilibrium. `demand_form` is "variable" or "excess", for an equilibrium with elastic demand.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build takes a problem from pigou.load, not {type(problem).__name__}")
    task = _task(problem)
    known = task.formulations(problem)
    if formulation not in (None, *known):
        choices = " or ".join(map(repr, known))
        raise InputError(f"the formulation must be {choices} here, not {formulation!r}")
    if demand_form not in ("variable", "excess"):
        raise InputError(f"the demand form must be 'variable' or 'excess', not {demand_form!r}")
    run = Run("build", DEFAULT_GAP, options={"demand_form": demand_form}, progress=True)
    with run.watching():
        return task.build(problem, formulation or known[0], run)


def solve(
    problem: Any,
    solver: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Any:
    """Solve a problem, or a model from `build` with all its edits, and certify the answer.

    Args:
        solver: a name from `pigou solvers`, `pyomo:NAME`, or "auto".
        gap: the relative gap that counts as converged; by default 1e-8, or looser for baselines.
        time_limit: seconds, after which the solver's present answer is returned.
        threads: for the path engine; by default every core. Results do not depend on it.
        max_iterations: iterations of an algorithm, or solves of a model.
        start: an earlier result on the same links, roads or groups, to start from.
        options: passed on to the back end under its own names.
        progress: whether a long solve reports on standard error.
    """
    check_limits(gap=gap, time_limit=time_limit, threads=threads, max_iterations=max_iterations)
    model = edits = None
    if not isinstance(problem, Problem):
        model = problem
        if not hasattr(model, "pigou"):
            raise InputError(
                "solve takes a problem from pigou.load or a model from pigou.build, "
                f"not {type(model).__name__}"
            )
        edits = model.pigou.edits()
        problem = model.pigou.read_parameters()
    task, notes = _task(problem), list(problem.notes)
    if solver == "auto":
        solver, reason = task.choose_solver(problem, model, model is not None or bool(options))
        notes.append(f"auto chose {solver}: {reason}")
    chosen = find_solver(solver)
    if chosen.takes == "problem":
        if problem.task not in chosen.tasks:
            others = ", ".join(solvers_for(problem.task))
            raise SolverError(f"{chosen.name} does not apply to this problem; use one of: {others}")
        if options and chosen.built_in:
            raise InputError(f"{chosen.name} takes no options")
        if edits and edits.description:
            raise EditError(
                f"{chosen.name} would ignore {edits.description}; "
                "solve this model with ipopt or highs"
            )
    run = Run(
        chosen.name,
        gap or chosen.gap,
        time_limit or inf,
        max_iterations or (inf if time_limit else chosen.max_iterations),
        threads or available_cores(),
        options or {},
        progress=progress,
    )
    run.notes += notes
    with run.watching():
        return task.solve(problem, model, chosen, run, start)


def _task(problem: Problem) -> Any:
    return import_module(f"pigou.solvers.{TASKS[problem.task]}")


def check_limits(**limits: Any) -> None:
    for name, value in limits.items():
        whole = name in ("threads", "max_iterations")
        number: Any = value
        if value is not None and not (
            isinstance(value, Integral if whole else Real) and number > 0
        ):
            raise InputError(f"{name} must be a {'whole ' * whole}number above 0, not {value!r}")
