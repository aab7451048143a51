"""`build`, `solve` and `export`, and the families of problems that they serve."""

import time
import warnings
from collections.abc import Callable, Mapping
from math import inf
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from pigou.data.errors import EditError, InputError, SolverError
from pigou.data.problem import Problem
from pigou.results.result import CONVERGED, NOT_CONVERGED, Record, Result
from pigou.solvers.registry import find_solver, solvers_for
from pigou.solvers.run import DEFAULT_GAP, Run, Solver, available_cores

if TYPE_CHECKING:
    from pyomo.core import ConcreteModel

Kind = TypeVar("Kind", bound=Problem, contravariant=True)
Answer = TypeVar("Answer")


class Family(Protocol[Kind, Answer]):
    """What a family of problems must offer. Each is a module with these functions."""

    def formulations(self, problem: Kind) -> tuple[str, ...]:
        """The names of the problem's Pyomo models, the default first."""

    def choose_solvers(self, problem: Kind, model: Any, wants_model: bool) -> list[tuple[str, str]]:
        """The solvers for `auto` to try in turn, each with the reason for it."""

    def build(self, problem: Kind, formulation: str, run: Run) -> "ConcreteModel":
        """A model, with an `Attachment` as `model.pigou`."""

    def solve(
        self, problem: Kind, model: Any, solver: Solver, run: Run, start: Result | None
    ) -> Answer:
        """What the solver found, for the model if there is one."""

    def certify(self, answer: Answer, record: Record) -> Result:
        """Check the answer, whoever found it, and give the verdict."""


def family_of(task: str) -> Family[Any, Any]:
    """The list of families. Each is imported only for its own problems."""
    match task:
        case "equilibrium":
            from pigou.solvers.network import equilibrium

            return equilibrium
        case "rationing":
            from pigou.solvers.rationing import family

            return family
        case "toll curve":
            from pigou.solvers.design import toll_curve

            return toll_curve
        case "first best":
            from pigou.solvers.design import first_best

            return first_best
        case "second best":
            from pigou.solvers.design import second_best

            return second_best
        case "conditions":
            from pigou.solvers.design import conditions

            return conditions
        case "corridor":
            from pigou.solvers.corridor import commute

            return commute
        case "queue":
            from pigou.solvers.bottleneck import queue

            return queue
        case "bottleneck":
            from pigou.solvers.bottleneck import steps

            return steps
    raise SolverError(f"no family of problems has the task '{task}'")


def build(
    problem: Problem,
    *,
    formulation: str | None = None,
    demand_form: str = "variable",
    paths: Mapping[Any, Any] | None = None,
) -> "ConcreteModel":
    """The problem as a plain Pyomo `ConcreteModel`, to read, edit and pass to `solve`.

    `formulation` picks among a problem's models, such as "path" or "link" for a network
    equilibrium. `demand_form` is "variable" or "excess", for an equilibrium with elastic demand.
    `paths` is for the formulation "explicit": each OD pair's paths as lists of link ids, or a rule
    such as `{"cheapest": 5}` or `{"detour": 0.2}`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"build takes a problem from pigou.load, not {type(problem).__name__}")
    family = family_of(problem.task)
    known = family.formulations(problem)
    if formulation not in (None, *known):
        choices = " or ".join(map(repr, known))
        raise InputError(f"the formulation must be {choices} here, not {formulation!r}")
    if demand_form not in ("variable", "excess"):
        raise InputError(f"the demand form must be 'variable' or 'excess', not {demand_form!r}")
    if paths is not None and formulation != "explicit":
        raise InputError("paths can be stated only with formulation='explicit'")
    run = Run(
        "build", DEFAULT_GAP, options={"demand_form": demand_form, "paths": paths}, progress=True
    )
    if formulation == "conditions":
        family = family_of(formulation)
    with run.watching():
        return family.build(problem, formulation or known[0], run)


def solve(
    problem: "Problem | ConcreteModel",
    solver: str = "auto",
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    start: Result | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Result:
    """Solve a problem, or a model from `build` with all its edits, and certify the answer.

    Args:
        solver: a name from `pigou solvers`, `pyomo:NAME`, or "auto".
        gap: the relative gap that counts as converged; by default 1e-8, or looser for slow solvers.
        time_limit: seconds, after which the solver's present answer is returned.
        threads: for the path engine; by default every core. Results do not depend on it.
        max_iterations: iterations of an algorithm, or solves of a model.
        start: an earlier result on the same links, roads or groups, to start from.
        options: passed on to the back end under its own names.
        progress: whether a long solve reports on standard error.
    """
    check_limits(gap=gap, time_limit=time_limit, threads=threads, max_iterations=max_iterations)
    began, model, edited = time.perf_counter(), None, None
    if not isinstance(problem, Problem):
        model = problem
        if not hasattr(model, "pigou"):
            raise InputError(
                "solve takes a problem from pigou.load or a model from pigou.build, "
                f"not {type(model).__name__}"
            )
        edits = model.pigou.edits()
        problem = model.pigou.read_parameters()
        changed = edits.rewritten or problem.scenario is not model.pigou.scenario
        edited = edits.description or ("changed parameters or equations" if changed else None)
    spent = time.perf_counter() - began  # loading the family's code does not count
    family, notes = family_of((problem if model is None else model.pigou).task), list(problem.notes)
    options = {name: _plain(value) for name, value in (options or {}).items()}

    def attempt(name: str) -> Result:
        nonlocal spent
        chosen = find_solver(name)
        _check_applies(chosen, problem, model, options)
        run = Run(
            chosen.name,
            float(gap or chosen.gap),
            float(time_limit or inf),
            max_iterations or (inf if time_limit else chosen.max_iterations),
            int(threads or available_cores()),
            options,
            progress=progress,
        )
        run.notes += notes
        run.discount(-spent)
        with run.watching():
            try:
                answer = family.solve(problem, model, chosen, run, start)
            finally:
                spent = run.seconds
            result = family.certify(answer, run.finish())
        result._scenario = (problem if model is None else model.pigou).scenario
        result._edits = edited
        return result

    if solver != "auto":
        return attempt(solver)
    choices = family.choose_solvers(problem, model, model is not None or bool(options))
    if options:  # which are in one back end's own words
        back_ends = [each for each in choices if find_solver(each[0]).takes == "model"]
        choices = (back_ends or [("ipopt", "options were given for a back end")])[:1]
    return _first_that_succeeds(choices, attempt, model, notes)


def _first_that_succeeds(
    choices: list[tuple[str, str]], attempt: Callable[[str], Result], model: Any, notes: list[str]
) -> Result:
    """If none does, the result with the least gap; if all refuse, the first refusal."""
    results: list[tuple[Result, int, Any]] = []
    refusals, first = [], len(notes)
    before = model.pigou.save() if model is not None and len(choices) > 1 else None
    for name, reason in choices:
        if results and before is not None:
            model.pigou.restore(before)  # a failed solve is a poor start
        notes.append(f"auto chose {name}: {reason}")
        try:
            result = attempt(name)
        except SolverError as error:
            refusals.append(error)
            notes.append(f"{name} could not be used: {error}")
            continue
        if result.summary["status"] != NOT_CONVERGED:
            return result
        results.append((result, len(notes), model.pigou.save() if model is not None else None))
        notes.append(f"{name} fell short: {result.summary['message']}")
        if result._record.limit_reached:
            break
    if not results:
        raise refusals[0]
    best, told, saved = min(results, key=lambda each: each[0].summary["gap"])
    if len(notes) > first + 2:
        best.summary["notes"] += notes[told:]
        if model is not None:
            model.pigou.restore(saved)
    return best


def _check_applies(solver: Solver, problem: Problem, model: Any, options: dict[str, Any]) -> None:
    if solver.takes == "model":
        return
    if (task := (problem if model is None else model.pigou).task) not in solver.tasks:
        others = ", ".join(solvers_for(task))
        raise SolverError(f"{solver.name} does not apply to this problem; use one of: {others}")
    if options and solver.built_in:
        raise InputError(f"{solver.name} takes no options")
    if model is None or model.pigou.task in solver.edited_tasks:
        return
    if edit := model.pigou.edits().description:
        raise EditError(f"{solver.name} would ignore {edit}; solve this model with ipopt or highs")


def _plain(value: Any) -> Any:
    """A NumPy number as the plain one that a solver's interface takes."""
    return value.item() if getattr(value, "shape", None) == () else value


def export(
    model: "Problem | ConcreteModel", path: str | PathLike[str], *, formulation: str | None = None
) -> None:
    """Write a model, or a problem's model, as LP, MPS or NL by the file's suffix.

    The file holds a complete formulation where that fits. Otherwise the model is solved first, and
    a warning says what the file holds.
    """
    from pigou.solvers.backends.export import check_suffix, write_model

    check_suffix(Path(path))
    if isinstance(model, Problem):
        model = build(model, formulation=formulation)
    elif formulation is not None:
        raise InputError("a model has its formulation already; pass that to pigou.build")
    caution = None
    if hasattr(model, "pigou"):
        model.pigou.read_parameters()
        model = model if formulation else model.pigou.stand_alone()
        status = CONVERGED
        if model.pigou.needs_solve:
            status = solve(model).summary["status"]
        caution = model.pigou.complete()
        if status != CONVERGED:
            caution = f"{caution}; that solve ended as '{status}'"
    write_model(model, Path(path))
    if caution:
        warnings.warn(f"{path}: {caution}", stacklevel=2)


def check_limits(**limits: Any) -> None:
    for name, value in limits.items():
        whole = name in ("threads", "max_iterations")
        number: Any = value
        if value is not None and not (
            isinstance(value, Integral if whole else Real) and number > 0
        ):
            raise InputError(f"{name} must be a {'whole ' * whole}number above 0, not {value!r}")
