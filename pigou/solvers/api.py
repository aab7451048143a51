"""`build` and `solve`."""

from collections.abc import Mapping
from math import inf
from numbers import Integral, Real
from typing import Any

from pigou.data.errors import InputError
from pigou.data.load import Problem
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.result import NetworkResult
from pigou.solvers.network.solve import build_model, choose_solver, solve_built, solve_problem
from pigou.solvers.network.start import carry_over
from pigou.solvers.registry import DEFAULT_GAP, find_solver
from pigou.solvers.run import Run, available_cores


def build(problem: Problem, *, formulation: str = "path", demand_form: str = "variable") -> Any:
    """The problem as a plain Pyomo `ConcreteModel`, to read, edit and pass to `solve`.

    `formulation` is "path", or "link" for small networks and integer variables. `demand_form` is
    "variable" or "excess", and matters only where demand is elastic.
    """
    if not isinstance(problem, NetworkProblem):
        raise InputError(f"build takes a problem from pigou.load, not {type(problem).__name__}")
    return build_model(problem, formulation, demand_form, Run("build", DEFAULT_GAP, progress=True))


def solve(
    problem: Any,
    solver: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    start: NetworkResult | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> NetworkResult:
    """Solve a problem, or a model from `build` with all its edits, and certify the answer.

    Args:
        solver: a name from `pigou solvers`, `pyomo:NAME`, or "auto".
        gap: the relative gap that counts as converged; by default 1e-8, or 1e-4 for the baselines.
        time_limit: seconds, after which the solver's present answer is returned.
        threads: for the path engine; by default every core. Results do not depend on it.
        max_iterations: iterations of an algorithm, or solves of a model.
        start: an earlier result on the same links, to start from.
        options: passed on to the back end under its own names.
        progress: whether a long solve reports on standard error.
    """
    _check_positive(Real, "number", gap=gap, time_limit=time_limit)
    _check_positive(Integral, "whole number", threads=threads, max_iterations=max_iterations)
    model = None
    if not isinstance(problem, NetworkProblem):
        model = problem
        if not hasattr(model, "pigou"):
            raise InputError(
                "solve takes a problem from pigou.load or a model from pigou.build, "
                f"not {type(model).__name__}"
            )
        model.pigou.edits()
        problem = model.pigou.read_parameters()
    notes = list(problem.notes)
    if solver == "auto":
        solver, reason = choose_solver(problem, model, model is not None or bool(options))
        notes.append(f"auto chose {solver}: {reason}")
    chosen = find_solver(solver)
    if options and chosen.takes == "problem" and chosen.built_in:
        raise InputError(f"{chosen.name} takes no options")
    run = Run(
        chosen.name,
        gap or chosen.gap,
        time_limit or inf,
        max_iterations or (inf if time_limit else chosen.max_iterations),
        threads or available_cores(),
        options or {},
        progress=progress,
    )
    with run.watching():
        if start is not None:
            if not isinstance(start, NetworkResult) or start.flows is None:
                raise InputError("a warm start needs an earlier result that has flows")
            run.start = carry_over(start.problem, start.flows, problem)
        if model is None and chosen.takes == "model":
            model = build_model(problem, "path", "variable", run)
        if model is None:
            answer = solve_problem(problem, chosen, run)
        else:
            answer = solve_built(model, chosen, run)
        record = run.finish(notes)
    return NetworkResult(problem, answer, record)


def _check_positive(kind: type, what: str, **arguments: Any) -> None:
    for name, value in arguments.items():
        number: Any = value
        if value is not None and not (isinstance(value, kind) and number > 0):
            raise InputError(f"{name} must be a {what} above 0, not {value!r}")
