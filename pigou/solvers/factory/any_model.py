"""`SolverFactory("pigou.ipopt")`: Ipopt as Pyomo's users know it, with its own defaults."""

import sys
import warnings
from contextlib import nullcontext
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.tee import capture_output
from pyomo.opt import TerminationCondition as Condition

from pigou.data.arrays import Floats
from pigou.data.errors import SolverError
from pigou.solvers.backends.infeasibility import proves_infeasible
from pigou.solvers.backends.ipopt import bounds_cross, compile_smooth, options_of, run_ipopt
from pigou.solvers.backends.ipopt.call import Answer, Call, Multipliers, Scaling
from pigou.solvers.backends.nlp import Nlp, NoVariablesError, TriviallyInfeasibleError
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.values import restore, snapshot
from pigou.solvers.factory.outcome import Outcome
from pigou.solvers.run import DEFAULT_GAP, OutOfTimeError, Run

CONDITIONS = {
    "Solve_Succeeded": Condition.optimal,
    "Solved_To_Acceptable_Level": Condition.optimal,
    "Feasible_Point_Found": Condition.feasible,
    "Infeasible_Problem_Detected": Condition.noSolution,
    "Search_Direction_Becomes_Too_Small": Condition.minStepLength,
    "Diverging_Iterates": Condition.unbounded,
    "Maximum_Iterations_Exceeded": Condition.maxIterations,
    "Maximum_CpuTime_Exceeded": Condition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": Condition.maxTimeLimit,
    "User_Requested_Stop": Condition.maxTimeLimit,
}
# Options of the Ipopt program's AMPL interface, which its library does not know.
AMPL_ONLY = ("halt_on_ampl_error", "wantsol")
USUAL_PRINT_LEVEL = 5
PROOF_SECONDS = 10.0


def solve_any_model(
    model: Any, options: dict[str, Any], seconds: float | None, tee: bool, logfile: Any, _: bool
) -> Outcome:
    options = {name: value for name, value in options.items() if name not in AMPL_ONLY}
    level = options.pop("print_level", USUAL_PRINT_LEVEL)
    options["print_level"] = level if tee else 0
    if logfile:
        options |= {"output_file": logfile, "file_print_level": level}
    run = Run("ipopt", DEFAULT_GAP, float(seconds or inf), options=options)
    if hasattr(model, "pigou") and model.pigou.needs_solve:
        run.note(
            "this model holds only some of its paths, or terms that are frozen at the last solve, "
            "so its optimum may not be the equilibrium; SolverFactory('pigou') sees to both"
        )
    try:
        with run.watching():
            outcome = _solve(model, run, tee)
    except TriviallyInfeasibleError as error:
        outcome = Outcome(Condition.infeasible, str(error))
    except NoVariablesError as error:
        outcome = _without_variables(model, str(error))
    except OutOfTimeError:
        outcome = Outcome(Condition.maxTimeLimit, "time ran out before Ipopt started")
    for note in run.notes:
        warnings.warn(note, stacklevel=4)
    return outcome


def _solve(model: Any, run: Run, tee: bool) -> Outcome:
    nlp, options = compile_smooth(model, run), options_of(run)
    if bounds_cross(nlp):
        return Outcome(Condition.infeasible, "a lower bound is above its upper bound")
    warm = options.get("warm_start_init_point") == "yes"
    scaled = options.get("nlp_scaling_method") == "user-scaling"
    call = Call(nlp, options, run, _start(nlp) if warm else None, _scaling(nlp) if scaled else None)
    # Ipopt prints from C, which a notebook would not show.
    with capture_output(sys.stdout, capture_fd=True) if tee else nullcontext():
        answer = run_ipopt(call)
    condition = CONDITIONS.get(answer.status, Condition.internalSolverError)
    said = "out of time" if answer.status == "User_Requested_Stop" else answer.said
    outcome = Outcome(condition, f"Ipopt: {said}", iterations=answer.iterations)
    # An infeasible model can end in any way, but a limit of the user's own says nothing of it.
    limited = condition == Condition.maxTimeLimit or (
        condition == Condition.maxIterations and "max_iter" in options
    )
    if not (answer.solved or limited) and _proven_infeasible(model, run):
        outcome.condition = Condition.infeasible
        outcome.message = f"the constraints are proven to contradict each other (Ipopt: {said})"
    elif condition == Condition.noSolution:
        outcome.message = "Ipopt found no feasible point, but it is not proven that there is none"
    if condition != Condition.internalSolverError and np.isfinite(answer.x).all():
        _fill(outcome, nlp, answer)
    return outcome


def _fill(outcome: Outcome, nlp: Nlp, answer: Answer) -> None:
    """Every multiplier becomes the objective's rise with its bound, as Pyomo has it."""
    x, (rows, lower, upper) = np.clip(answer.x, nlp.lower, nlp.upper), answer.multipliers
    outcome.values = list(zip(nlp.variables, x.tolist(), strict=True))
    outcome.objective = nlp.sense * float(nlp.function(nlp.objective)(x)[0].sum() + nlp.cost @ x)
    active = nlp.model.component_data_objects(pyo.Constraint, active=True)
    duals = ComponentMap((each, 0.0) for each in active)
    duals.update(zip(nlp.constraints, (-nlp.sense * rows).tolist(), strict=True))
    outcome.suffixes["dual"] = list(duals.items())
    for name, rise, bound in (("zL", lower, nlp.lower), ("zU", -upper, nlp.upper)):
        outcome.suffixes[f"ipopt_{name}_out"] = [
            (nlp.variables[at], nlp.sense * float(rise[at]))
            for at in np.flatnonzero(np.isfinite(bound))
        ]


def _suffix(nlp: Nlp, name: str, items: list[Any], default: float) -> Floats:
    """The values that a suffix exports, from whichever blocks have one of that name."""
    known = ComponentMap()
    for suffix in nlp.model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name == name and suffix.export_enabled():
            known = ComponentMap([*suffix.items(), *known.items()])
    return np.array(
        [known.get(each, known.get(each.parent_component(), default)) for each in items], float
    )


def _start(nlp: Nlp) -> Multipliers:
    return Multipliers(
        -nlp.sense * _suffix(nlp, "dual", nlp.constraints, 0),
        nlp.sense * _suffix(nlp, "ipopt_zL_in", nlp.variables, 0),
        -nlp.sense * _suffix(nlp, "ipopt_zU_in", nlp.variables, 0),
    )


def _scaling(nlp: Nlp) -> Scaling:
    objectives = list(nlp.model.component_data_objects(pyo.Objective, active=True))
    objective, variables, rows = (
        _suffix(nlp, "scaling_factor", items, 1)
        for items in (objectives, nlp.variables, nlp.constraints)
    )
    return Scaling(float(objective.prod()), variables, rows)


def _proven_infeasible(model: Any, run: Run) -> bool:
    saved, stand_in = snapshot(model), pyo.Objective(expr=0)
    aimless = not any(True for _ in model.component_data_objects(pyo.Objective, active=True))
    try:
        if aimless:
            model.add_component("pigou_no_objective", stand_in)
        proof = run.inner("proof", run.gap, time_limit=min(run.seconds_left, PROOF_SECONDS))
        return bool(proves_infeasible(Program(model), proof))
    except SolverError:
        return False
    finally:
        if aimless:
            model.del_component(stand_in)
        restore(saved)


def _without_variables(model: Any, message: str) -> Outcome:
    for each in model.component_data_objects(pyo.Constraint, active=True):
        if each.slack() < -DEFAULT_GAP:
            return Outcome(Condition.infeasible, f"{message}, and '{each.name}' is broken")
    return Outcome(Condition.optimal, message)
