"""The objects that `SolverFactory` hands out. The libraries behind them load at the first solve."""

import re
import time
from typing import Any

from pyomo.opt import OptSolver

from pigou.data.errors import InputError, suggestion

# Pyomo's arguments about files and logs of its own, which cannot change an answer.
HARMLESS = ("keepfiles", "report_timing", "symbolic_solver_labels", "warmstart")


class _Solver(OptSolver):
    NAME: str

    def __init__(self, **settings: Any) -> None:
        super().__init__(**{"type": self.NAME, **settings})
        for name in ("linear", "quadratic_objective", "quadratic_constraint"):
            self._capabilities[name] = True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: Any = None,
        options_string: str = "",
        timelimit: float | None = None,
        load_solutions: bool = True,
        logfile: Any = None,
        **others: Any,
    ) -> Any:
        """Solve a model, and return a `SolverResults`."""
        from pyomo.core.base.block import BlockData

        from pigou.solvers.api import check_limits

        for name in others.keys() - {*HARMLESS}:
            known = ("tee", "options", "options_string", "timelimit", "load_solutions", "logfile")
            raise InputError(f"{self.NAME} takes no argument '{name}'{suggestion(name, known)}")
        if not (isinstance(model, BlockData) and model.is_constructed()):
            raise InputError(
                f"{self.NAME} takes a concrete model or one block, not {type(model).__name__}"
            )
        check_limits(timelimit=timelimit)
        given = {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        began = time.perf_counter()
        outcome = self._solve(model, given, timelimit, tee, logfile, load_solutions)
        results = outcome.as_results(model, self.NAME, load_solutions)
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - began
        return results

    def _solve(self, *given: Any) -> Any:
        raise NotImplementedError

    def warm_start_capable(self) -> bool:
        return True

    def _get_version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(map(int, re.findall(r"\d+", version("pigou"))[:3]))


class Pigou(_Solver):
    """Solves a model from pigou.build, with its edits, and certifies the answer."""

    NAME = "pigou"

    def _solve(self, *given: Any) -> Any:
        from pigou.solvers.factory.our_models import solve_our_model

        return solve_our_model(*given)


class Ipopt(_Solver):
    """Ipopt for any smooth model, with no executable to install."""

    NAME = "pigou.ipopt"

    def _solve(self, *given: Any) -> Any:
        from pigou.solvers.factory.any_model import solve_any_model

        return solve_any_model(*given)
