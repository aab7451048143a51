"""Road pricing as editable Pyomo models, with compiled path algorithms and certified answers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pigou.solvers.factory.registration import register_with_pyomo as _register_with_pyomo

if TYPE_CHECKING:
    from pigou.data.bottleneck.problem import BottleneckProblem, Timetable
    from pigou.data.corridor.problem import Arrivals, CorridorProblem
    from pigou.data.errors import EditError, InputError, PigouError, SolverError
    from pigou.data.network.flows import Flows
    from pigou.data.network.problem import NetworkProblem
    from pigou.examples import example, generate_city
    from pigou.readers.discretise import discretise
    from pigou.readers.load import load, vary
    from pigou.results.result import Result
    from pigou.results.saved import load_result
    from pigou.solvers.api import build, export, solve
    from pigou.solvers.description.listing import describe
    from pigou.solvers.registry import register_solver
    from pigou.solvers.run import Run
    from pigou.studies.appraisal import appraise
    from pigou.studies.compare import Comparison, compare, compare_policies
    from pigou.studies.sweep import plot_sweep, sweep

    __version__: str

__all__ = [
    "Arrivals",
    "BottleneckProblem",
    "Comparison",
    "CorridorProblem",
    "EditError",
    "Flows",
    "InputError",
    "NetworkProblem",
    "PigouError",
    "Result",
    "Run",
    "SolverError",
    "Timetable",
    "appraise",
    "build",
    "compare",
    "compare_policies",
    "describe",
    "discretise",
    "example",
    "export",
    "generate_city",
    "load",
    "load_result",
    "plot_sweep",
    "register_solver",
    "solve",
    "sweep",
    "vary",
]

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "data.bottleneck.problem": ("BottleneckProblem", "Timetable"),
    "data.corridor.problem": ("Arrivals", "CorridorProblem"),
    "data.errors": ("EditError", "InputError", "PigouError", "SolverError"),
    "examples": ("example", "generate_city"),
    "readers.load": ("load", "vary"),
    "readers.discretise": ("discretise",),
    "data.network.flows": ("Flows",),
    "data.network.problem": ("NetworkProblem",),
    "results.result": ("Result",),
    "results.saved": ("load_result",),
    "solvers.api": ("build", "export", "solve"),
    "solvers.description.listing": ("describe",),
    "solvers.registry": ("register_solver",),
    "solvers.run": ("Run",),
    "studies.appraisal": ("appraise",),
    "studies.compare": ("Comparison", "compare", "compare_policies"),
    "studies.sweep": ("plot_sweep", "sweep"),
}


# Hidden from type checkers, which would otherwise take any misspelt name for public.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("pigou")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"pigou.{module}"), name)
        raise AttributeError(f"module 'pigou' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__


_register_with_pyomo()
