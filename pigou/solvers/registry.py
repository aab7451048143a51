"""The solvers, by name."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import entry_points
from math import inf
from typing import Any, Literal, TypeVar

from pigou.data.errors import SolverError, suggestion

ENTRY_POINTS = "pigou.solvers"
DEFAULT_GAP = 1e-8
PYOMO_PREFIX = "pyomo:"

Takes = Literal["problem", "model"]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Solver:
    """An algorithm, which takes a problem, or a back end, which takes a Pyomo model."""

    name: str
    takes: Takes
    function: Callable[..., Any]
    description: str
    gap: float = DEFAULT_GAP
    max_iterations: float = inf  # unless the user sets a limit of either kind
    tasks: tuple[str, ...] = ("equilibrium",)  # what an algorithm applies to

    @property
    def built_in(self) -> bool:
        return self in _BUILT_IN


def _lazy(module: str, function: str) -> Callable[..., Any]:
    def call(*given: Any) -> Any:
        began = time.perf_counter()
        loaded = getattr(import_module(f"pigou.solvers.{module}"), function)
        run = given[-1]
        run.discount(time.perf_counter() - began)
        return loaded(*given)

    return call


_BUILT_IN = (
    Solver(
        "ipopt",
        "model",
        _lazy("ipopt", "solve_with_ipopt"),
        "Interior point method with exact derivatives.",
    ),
    Solver(
        "highs",
        "model",
        _lazy("highs", "solve_with_highs"),
        "Simplex on piecewise-linear refinements; takes integer variables.",
    ),
    Solver(
        "paths",
        "problem",
        _lazy("paths.gradient_projection", "gradient_projection"),
        "Compiled gradient projection, for large networks; also searches for second-best tolls.",
        tasks=("equilibrium", "second best"),
    ),
    Solver(
        "fukushima",
        "problem",
        _lazy("paths.fukushima", "fukushima"),
        "The modified Fukushima method, with column generation.",
        gap=1e-6,
    ),
    Solver(
        "frank-wolfe",
        "problem",
        _lazy("paths.link_based", "frank_wolfe"),
        "Frank-Wolfe, as a baseline.",
        gap=1e-4,
        max_iterations=20_000,
    ),
    Solver(
        "msa",
        "problem",
        _lazy("paths.link_based", "successive_averages"),
        "Method of successive averages, as a baseline.",
        gap=1e-4,
        max_iterations=20_000,
    ),
    Solver(
        "newton",
        "problem",
        _lazy("corridor.trip_costs", "newton"),
        "Corridor: Newton's method on trip costs, inside BFGS for a design.",
        tasks=("corridor",),
    ),
    Solver(
        "bfgs",
        "problem",
        _lazy("corridor.trip_costs", "bfgs"),
        "Corridor: BFGS on trip costs, and double BFGS for a design.",
        tasks=("corridor",),
    ),
    Solver(
        "gauss-seidel",
        "problem",
        _lazy("corridor.gauss_seidel", "gauss_seidel"),
        "Corridor: Gauss-Seidel decomposition by group.",
        gap=1e-6,
        max_iterations=20_000,
        tasks=("corridor",),
    ),
    Solver(
        "first-order",
        "problem",
        _lazy("bottleneck.first_order", "first_order"),
        "Bottleneck: closed forms and first-order conditions.",
        tasks=("bottleneck", "queue"),
    ),
    Solver(
        "dynamic-programming",
        "problem",
        _lazy("bottleneck.levels", "dynamic_programming"),
        "Bottleneck: a global search for step tolls.",
        tasks=("bottleneck",),
    ),
)
_solvers = {solver.name: solver for solver in _BUILT_IN}


def register_solver(
    name: str, *, takes: Takes = "problem", kind: str = "network", gap: float = DEFAULT_GAP
) -> Callable[[Function], Function]:
    """A decorator that makes a function available as `solver=name`.

    With `takes="problem"` it is called as `function(problem, run)` on problems of one `kind`. It
    returns `Flows` for a network equilibrium, `Arrivals` for a corridor and `Timetable` for a
    bottleneck. With `takes="model"` it is called as `function(model, run)`, loads its solution and
    duals into the Pyomo model, and returns "solved", "infeasible" or the reason why it stopped.
    `gap` is the target when the user gives none.
    """
    built_in = {"auto", *(solver.name for solver in _BUILT_IN)}
    if name in built_in or name.startswith(PYOMO_PREFIX):
        raise SolverError(f"the solver name '{name}' is taken")
    if takes not in ("problem", "model"):
        raise SolverError(f"a solver takes a 'problem' or a 'model', not {takes!r}")
    if kind not in ("network", "corridor", "bottleneck"):
        raise SolverError(f"the kind must be 'network', 'corridor' or 'bottleneck', not {kind!r}")
    tasks = ("equilibrium" if kind == "network" else kind,)

    def register(function: Function) -> Function:
        description = (function.__doc__ or "").strip().partition("\n")[0]
        add(Solver(name, takes, function, description, gap, tasks=tasks))
        return function

    return register


def add(solver: Solver) -> None:
    _solvers[solver.name] = solver


def find_solver(name: str) -> Solver:
    if name.startswith(PYOMO_PREFIX):
        solve = partial(_lazy("any_pyomo", "solve_with_pyomo"), name.removeprefix(PYOMO_PREFIX))
        return Solver(name, "model", solve, "A solver that Pyomo knows.")
    if name not in _solvers:
        for entry in entry_points(group=ENTRY_POINTS, name=name):
            try:
                function = entry.load()
            except Exception as error:
                raise SolverError(f"the plug-in '{name}' failed to load: {error}") from error
            if name not in _solvers:
                register_solver(name)(function)
    if name not in _solvers:
        known = ["auto", *solver_names(), f"{PYOMO_PREFIX}NAME"]
        raise SolverError(f"there is no solver '{name}'{suggestion(name, known)}")
    return _solvers[name]


def solvers_for(task: str) -> list[str]:
    """The solvers at hand that may apply to a task."""
    return [name for name, each in _solvers.items() if each.takes == "model" or task in each.tasks]


def solver_names() -> list[str]:
    """The built-in solvers, then those registered or installed."""
    return list(
        dict.fromkeys([*_solvers, *(entry.name for entry in entry_points(group=ENTRY_POINTS))])
    )
