"""What the hunts on corridors and bottlenecks share: ways to stop a solver, and dishonest ones."""

import numpy as np
import pyomo.environ as pyo

import pigou
from pigou.solvers.registry import find_solver

LIES = ("idle", "denial", "touch", "rubbish", "nan", "nudge", "shrink", "one", "false denial")


def some_limit(random, solver):
    """Arguments of `solve` that stop it at a random point."""
    ways = [
        {"time_limit": 10 ** random.uniform(-4, -0.7)},
        {"max_iterations": int(random.integers(1, 6))},
    ]
    if solver == "ipopt":
        ways += [{"options": {"max_iter": int(random.integers(12))}, "max_iterations": 2}] * 2
    if solver == "highs":
        name = str(random.choice(["simplex_iteration_limit", "mip_max_nodes"]))
        ways += [{"options": {name: int(random.integers(30))}}] * 2
    return ways[random.integers(len(ways))]


def liar(lie, honest, random):
    """The name of a back end that tells this lie, some after asking an honest one."""

    def back_end(model, run):
        if lie in ("nudge", "shrink", "one", "false denial"):
            find_solver(honest).function(model, run)
        free = [each for each in model.component_data_objects(pyo.Var) if not each.fixed]
        for each in [free[random.integers(len(free))]] if lie == "one" else free:
            value = each.value or 0.0
            changed = {
                "touch": value,
                "rubbish": random.normal() * 10 ** random.uniform(-3, 6),
                "nan": np.nan,
                "nudge": value * (1 + 0.02 * random.normal()),
                "shrink": 0.9 * value,
                "one": 1.3 * value + 0.1,
            }
            if lie in changed:
                each.set_value(changed[lie], skip_validation=True)
        return "infeasible" if "denial" in lie else "solved"

    pigou.register_solver("liar", takes="model")(back_end)
    return "liar"


def plug_in(answer, kind):
    pigou.register_solver("given", kind=kind)(lambda problem, run: answer)
    return "given"


def solve(problem, solver="auto", **settings):
    return pigou.solve(problem, solver, progress=False, **settings)
