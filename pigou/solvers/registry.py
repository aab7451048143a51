"""The solvers, by name."""

import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points
from typing import Any, TypeVar

from pigou.data.errors import SolverError, suggestion
from pigou.solvers.run import DEFAULT_GAP, Run, Solver, Takes

ENTRY_POINTS = "pigou.solvers"
PYOMO_PREFIX = "pyomo:"

Loader = Callable[[], Callable[..., Any]]
Function = TypeVar("Function", bound=Callable[..., Any])


_solvers: dict[str, Solver] = {}


def _on_first_use(load: Loader) -> Callable[[Any, Run], Any]:
    """Solvers bring in large libraries, so each is imported when it is called, off the clock."""

    def call(given: Any, run: Run) -> Any:
        began = time.perf_counter()
        function = load()
        run.discount(time.perf_counter() - began)
        return function(given, run)

    return call


def _built_in(name: str, takes: Takes, description: str, **more: Any) -> Callable[[Loader], None]:
    return lambda load: add(
        Solver(name, takes, _on_first_use(load), description, built_in=True, **more)
    )


def add(solver: Solver) -> None:
    _solvers[solver.name] = solver


@_built_in("ipopt", "model", "Interior point method with exact derivatives.")
def _ipopt() -> Callable[..., Any]:
    from pigou.solvers.backends.ipopt import solve_with_ipopt

    return solve_with_ipopt


@_built_in("highs", "model", "Simplex on piecewise-linear refinements; takes integer variables.")
def _highs() -> Callable[..., Any]:
    from pigou.solvers.backends.highs import solve_with_highs

    return solve_with_highs


@_built_in(
    "paths",
    "problem",
    "Compiled gradient projection, for large networks; also searches for second-best tolls.",
    tasks=("equilibrium", "rationing", "second best"),
    edited_tasks=("equilibrium", "rationing"),
)
def _paths() -> Callable[..., Any]:
    from pigou.solvers.paths.gradient_projection import gradient_projection

    return gradient_projection


@_built_in(
    "fukushima", "problem", "The modified Fukushima method, with column generation.", gap=1e-6
)
def _fukushima() -> Callable[..., Any]:
    from pigou.solvers.paths.baselines.fukushima import fukushima

    return fukushima


@_built_in(
    "frank-wolfe", "problem", "Frank-Wolfe, for comparison.", gap=1e-4, max_iterations=20_000
)
def _frank_wolfe() -> Callable[..., Any]:
    from pigou.solvers.paths.baselines.link_based import frank_wolfe

    return frank_wolfe


@_built_in(
    "msa",
    "problem",
    "Method of successive averages, for comparison.",
    gap=1e-4,
    max_iterations=20_000,
)
def _msa() -> Callable[..., Any]:
    from pigou.solvers.paths.baselines.link_based import successive_averages

    return successive_averages


@_built_in(
    "newton",
    "problem",
    "Corridor: Newton's method on trip costs, inside BFGS for a design.",
    tasks=("corridor",),
)
def _newton() -> Callable[..., Any]:
    from pigou.solvers.corridor.trip_costs import newton

    return newton


@_built_in(
    "bfgs",
    "problem",
    "Corridor: BFGS on trip costs, and double BFGS for a design.",
    tasks=("corridor",),
)
def _bfgs() -> Callable[..., Any]:
    from pigou.solvers.corridor.trip_costs import bfgs

    return bfgs


@_built_in(
    "gauss-seidel",
    "problem",
    "Corridor: Gauss-Seidel decomposition by group.",
    gap=1e-6,
    max_iterations=20_000,
    tasks=("corridor",),
)
def _gauss_seidel() -> Callable[..., Any]:
    from pigou.solvers.corridor.gauss_seidel import gauss_seidel

    return gauss_seidel


@_built_in(
    "first-order",
    "problem",
    "Bottleneck: closed forms and first-order conditions.",
    tasks=("bottleneck", "queue"),
)
def _first_order() -> Callable[..., Any]:
    from pigou.solvers.bottleneck.first_order import first_order

    return first_order


@_built_in(
    "dynamic-programming",
    "problem",
    "Bottleneck: a global search for step tolls.",
    tasks=("bottleneck",),
)
def _dynamic_programming() -> Callable[..., Any]:
    from pigou.solvers.bottleneck.levels import dynamic_programming

    return dynamic_programming


@_built_in(
    "differential-evolution",
    "problem",
    "Bottleneck: a global search for step tolls, for any objective.",
    tasks=("bottleneck",),
)
def _differential_evolution() -> Callable[..., Any]:
    from pigou.solvers.bottleneck.search.objectives import differential_evolution

    return differential_evolution


def _any_pyomo(name: str) -> Callable[..., Any]:
    from pigou.solvers.backends.any_pyomo import solve_with_pyomo

    return partial(solve_with_pyomo, name)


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
    built_in = {"auto", *(solver.name for solver in _solvers.values() if solver.built_in)}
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


def find_solver(name: str) -> Solver:
    if name.startswith(PYOMO_PREFIX):
        solve = _on_first_use(partial(_any_pyomo, name.removeprefix(PYOMO_PREFIX)))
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
