"""HiGHS, with nonlinear terms refined piecewise-linearly until the answer stops moving."""

from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.errors import SolverError
from pigou.solvers.backends.nlp import TriviallyInfeasibleError, compile_model
from pigou.solvers.backends.piecewise import LinearProgram, Tangents
from pigou.solvers.run import INFEASIBLE, SOLVED, OutOfTimeError, Run

MOST_REFINEMENTS = 60
# Segments narrower than this, relative to their variable, upset the branch and bound.
FINEST_WITH_INTEGERS = 1e-3
# Slopes this steep are far from any optimum, and HiGHS would take them for infinite.
STEEPEST = 1e12
OUT_OF_TIME = "HiGHS stopped: time limit reached"


class _Answer(NamedTuple):
    outcome: str
    x: Floats | None = None
    duals: Floats | None = None
    bound: float | None = None


def solve_with_highs(model: Any, run: Run) -> str:
    try:
        nlp = compile_model(model, run)
    except TriviallyInfeasibleError:
        return INFEASIBLE
    except OutOfTimeError:
        return OUT_OF_TIME
    tangents = Tangents(nlp)
    if not len(tangents.variables):
        answer = _linear(tangents, run)
    elif nlp.integer.any():
        answer = _with_integers(tangents, run)
    else:
        answer = _refine(tangents, nlp.start, run)
    if answer.x is not None:
        nlp.load(answer.x, answer.duals)
    return answer.outcome


def _linear(tangents: Tangents, run: Run) -> _Answer:
    nlp = tangents.nlp
    whole = nlp.integer if nlp.integer.any() else None
    # A big M multiplies whatever an integer is allowed to be off by.
    options = {"presolve": "choose", "mip_feasibility_tolerance": 1e-9}
    answer = _solve(tangents.as_linear(), tangents, run, whole, options, nlp.start)
    known = answer.bound is not None and np.isfinite(answer.bound)
    run.bound = nlp.sense * (answer.bound or 0.0) if known else None
    return answer


def _refine(tangents: Tangents, centre: Floats, run: Run, whole: Mask | None = None) -> _Answer:
    """Solve again and again, with the finest segments around the last answer.

    The variables marked `whole` stay at the centre's values.
    """
    finest = min(max(run.gap / 100, 1e-12), 1e-8)
    best = _Answer("HiGHS stopped: the answer did not settle")
    for count in range(MOST_REFINEMENTS):
        if not run.seconds_left:
            return best._replace(outcome=OUT_OF_TIME)
        run.show(f"round {len(run.history) + 1}, HiGHS refinement {count + 1}")
        program = tangents.around(centre, finest, [])
        if whole is not None:
            fixed = np.flatnonzero(whole)
            program.lower[fixed] = program.upper[fixed] = centre[fixed]
        answer = _solve(program, tangents, run)
        if answer.outcome != SOLVED or answer.x is None:
            return answer if answer.outcome == INFEASIBLE else best._replace(outcome=answer.outcome)
        moved = np.abs(answer.x - centre)[tangents.variables].sum()
        if moved <= 10 * finest * np.abs(answer.x[tangents.variables]).sum():
            return answer
        centre, best = answer.x, answer._replace(outcome=best.outcome)
    return best


def _with_integers(tangents: Tangents, run: Run) -> _Answer:
    """Outer approximation: choose the integers on tangents, refine the rest, and repeat.

    Tangents at a choice's own optimum value it exactly, so the first choice to recur is optimal.
    """
    whole = tangents.nlp.integer
    centre, best = tangents.nlp.start, _Answer(INFEASIBLE)
    earlier: list[Floats] = []
    tried: set[bytes] = set()
    for _ in range(MOST_REFINEMENTS):
        if not run.seconds_left:
            return best._replace(outcome=OUT_OF_TIME)
        chosen = _solve(
            tangents.around(centre, FINEST_WITH_INTEGERS, earlier), tangents, run, whole
        )
        if chosen.x is None:
            return best if chosen.outcome == INFEASIBLE else best._replace(outcome=chosen.outcome)
        centre = np.where(whole, np.round(chosen.x) + 0.0, chosen.x)
        if centre[whole].tobytes() in tried and chosen.outcome == SOLVED:
            return best
        refined = _refine(tangents, centre, run, whole)
        if refined.x is not None:
            centre = refined.x
            tried.add(centre[whole].tobytes())
            if best.x is None or tangents.objective(centre) < tangents.objective(best.x):
                best = refined
        if chosen.outcome != SOLVED:
            return (chosen if best.x is None else best)._replace(outcome=chosen.outcome)
        earlier.append(centre)
    return best._replace(outcome="HiGHS stopped: the integer choices did not settle")


def _solve(
    program: LinearProgram,
    tangents: Tangents,
    run: Run,
    whole: Mask | None = None,
    more_options: dict[str, Any] | None = None,
    start: Floats | None = None,
) -> _Answer:
    program = replace(program, cost=np.clip(program.cost, -STEEPEST, STEEPEST))
    highs = highspy.Highs()
    highs.HandleKeyboardInterrupt = True
    options: dict[str, Any] = {
        "output_flag": False,
        "time_limit": run.seconds_left,
        "large_matrix_value": np.inf,
    }
    if whole is None:
        # Presolve would merge the narrowest segments away.
        options |= {
            "presolve": "off",
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-10,
        }
    else:
        options |= {"mip_rel_gap": run.gap, "mip_abs_gap": 0.0}
    for name, value in (options | (more_options or {}) | dict(run.options)).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS does not accept the option {name}={value!r}")
    highs.passModel(_as_highs(program, whole))
    if whole is not None:
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        highs.cbMipInterrupt.subscribe(
            lambda event: run.show(f"HiGHS branch and bound, gap {event.data_out.mip_gap:.1%}")
        )
    highs.solve()
    if run.interrupted:
        raise KeyboardInterrupt

    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return _Answer(INFEASIBLE)
    outcome, bound = SOLVED, None if whole is None else highs.getInfo().mip_dual_bound
    if status != highspy.HighsModelStatus.kOptimal:
        outcome = f"HiGHS stopped: {highs.modelStatusToString(status).lower()}"
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return _Answer(outcome, bound=bound)
    solution, (rows, columns) = highs.getSolution(), tangents.nlp.matrix.shape
    x = np.clip(solution.col_value[:columns], program.lower[:columns], program.upper[:columns])
    duals = np.array(solution.row_dual[:rows]) if solution.dual_valid else None
    return _Answer(outcome, x, duals, bound)


def _as_highs(program: LinearProgram, whole: Mask | None) -> Any:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.offset
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.start_ = program.matrix.indptr
    lp.a_matrix_.index_ = program.matrix.indices
    lp.a_matrix_.value_ = program.matrix.data
    if whole is not None:
        kinds = highspy.HighsVarType
        padded = np.pad(whole, (0, lp.num_col_ - len(whole)))
        lp.integrality_ = [kinds.kInteger if each else kinds.kContinuous for each in padded]
    return lp
