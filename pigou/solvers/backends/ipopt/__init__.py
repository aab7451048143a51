"""Ipopt, through cyipopt where it is installed and through CasADi where it is not."""

import os
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pigou.data.errors import SolverError
from pigou.solvers.backends.ipopt import by_casadi
from pigou.solvers.backends.ipopt.bounds import RowsAsBounds
from pigou.solvers.backends.ipopt.call import Answer, Call
from pigou.solvers.backends.nlp import Nlp, TriviallyInfeasibleError, compile_model
from pigou.solvers.run import INFEASIBLE, SOLVED, OutOfTimeError, Run

OPTION_FILE = "ipopt.opt"
CHOICE = "PIGOU_IPOPT"
OUT_OF_TIME = "Ipopt stopped: out of time"


def solve_with_ipopt(model: Any, run: Run) -> str:
    try:
        nlp = compile_smooth(model, run)
        bounds = RowsAsBounds(nlp)
        if bounds_cross(bounds.reduced) or bounds_cross(nlp):
            return INFEASIBLE
        answer = run_ipopt(Call(bounds.reduced, _tuning(run) | options_of(run), run))
    except TriviallyInfeasibleError:
        return INFEASIBLE
    except OutOfTimeError:
        return OUT_OF_TIME
    if answer.status == "Infeasible_Problem_Detected":
        return INFEASIBLE
    if np.isfinite(answer.x).all():
        x = np.clip(answer.x, bounds.reduced.lower, bounds.reduced.upper)
        nlp.load(x, bounds.duals(x, -answer.multipliers.rows))
    if answer.solved:
        return SOLVED
    return f"Ipopt stopped: {answer.said}" if run.seconds_left else OUT_OF_TIME


def compile_smooth(model: Any, run: Run) -> Nlp:
    nlp = compile_model(model, run)
    if nlp.integer.any():
        name = nlp.variables[int(np.argmax(nlp.integer))].name
        raise SolverError(f"Ipopt cannot keep '{name}' whole; use highs for integer variables")
    return nlp


def bounds_cross(nlp: Nlp) -> bool:
    return bool((nlp.lower > nlp.upper).any() or (nlp.row_lower > nlp.row_upper).any())


def options_of(run: Run) -> dict[str, Any]:
    """The user's options, over those that keep Ipopt quiet and away from stray files."""
    if "option_file_name" not in run.options and Path(OPTION_FILE).exists():
        run.note(
            f"{OPTION_FILE} in the working folder is not read; to use it, pass "
            f"options={{'option_file_name': '{OPTION_FILE}'}}"
        )
    own = {name: _typed(name, value) for name, value in run.options.items()}
    return {"print_level": 0, "sb": "yes", "option_file_name": ""} | own


def run_ipopt(call: Call) -> Answer:
    """Raises `OutOfTimeError` if time runs out before Ipopt starts."""
    began = time.perf_counter()
    solve = _interface(call.run)
    call.run.discount(time.perf_counter() - began)
    answer = solve(call)
    if call.run.interrupted:
        raise KeyboardInterrupt
    if answer.status == "Invalid_Option":
        raise SolverError(f"Ipopt cannot run with the options {dict(call.run.options)}")
    return answer


def _interface(run: Run) -> Callable[[Call], Answer]:
    choice = os.environ.get(CHOICE, "").strip().lower()
    if choice not in ("", "cyipopt", "casadi"):
        raise SolverError(f"{CHOICE} must be 'cyipopt' or 'casadi', not '{choice}'")
    if choice == "casadi" or not (choice or find_spec("cyipopt")):
        return by_casadi.solve
    try:
        from pigou.solvers.backends.ipopt.by_cyipopt import solve
    except (ImportError, OSError) as error:
        if choice:
            raise SolverError(f"{CHOICE} asks for cyipopt, which fails to load: {error}") from None
        run.note(f"cyipopt fails to load ({error}), so CasADi's Ipopt is used")
        return by_casadi.solve
    return solve


def _tuning(run: Run) -> dict[str, Any]:
    tolerance = min(max(run.gap / 100, 1e-14), 1e-10)
    return {
        "tol": tolerance,
        "mu_strategy": "adaptive",
        "mu_min": tolerance / 100,
        # Relaxed bounds let flows go negative, where fractional powers are undefined.
        "bound_relax_factor": 0.0,
        "check_derivatives_for_naninf": "yes",
    }


def _typed(name: str, value: Any) -> Any:
    """The Ipopt program reads its options as text, so scripts give them in any type."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, os.PathLike) or "file" in name.split("_")[1:]:
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    try:
        number = float(value)
    except (TypeError, ValueError):
        return value
    return int(number) if number.is_integer() and abs(number) < 2**31 else number
