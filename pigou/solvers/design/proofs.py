"""Proves that no design exists, whatever bounds of ours its model holds.

A design chooses between alternatives: a link is unused or it is cheapest, a booth is built or it
charges nothing. A big M states that only up to some size, and a penalty only locally. So the proof
drops those statements and branches on the alternatives, until each branch has a Farkas certificate.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.charges import Charges
from pigou.solvers.backends.complementarity import conditions, sides, without_conditions
from pigou.solvers.backends.infeasibility import (
    contradicts,
    cuts_at,
    least_violation,
    proves_infeasible,
)
from pigou.solvers.backends.program import Program
from pigou.solvers.backends.values import without
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.conflicts import model_conflicts
from pigou.solvers.run import Run

# Two variables, each with one of its bounds. At least one of them is at that bound.
Either = tuple[tuple[Any, float], tuple[Any, float]]
# Rows that state such a choice with a bound of our own.
BigM = list[tuple[Any, Either]]
# Branches times the size of their linear programs: some tens of seconds.
MOST_WORK = 1_500_000


def open_booths(own: dict[str, Any], charges: Charges, sites: Ints) -> BigM:
    """The rows by which a booth allows a charge that has no `max_toll`."""
    if "booth" not in own:
        return []
    booths = list(own["booth"].values())
    listed = zip(own["charge"].items(), sites, charges.upper, strict=True)
    return [
        (own["at_most"][key], ((booths[site], 1.0), (charge, 0.0)))
        for (key, charge), site, most in listed
        if np.isinf(most)
    ]


def no_design_exists(model: Any, big_m: BigM, run: Run) -> bool:
    assumed = [(row, either) for row, either in big_m if row.active]
    choices = [either for _, either in assumed] + [
        ((one, 0.0), (other, 0.0))
        for one, other in map(sides, conditions(model))
        if all(each.is_variable_type() for each in (one, other))
    ]
    with without_conditions(model), without(row for row, _ in assumed):
        return _every_branch_fails(Program(model), choices, run)


def conflicts(model: Any, edits: Edits, big_m: BigM, run: Run) -> list[str]:
    return model_conflicts(model, edits, run, lambda: no_design_exists(model, big_m, run))


def _every_branch_fails(program: Program, choices: Iterable[Either], run: Run) -> bool:
    functions, whole = program.functions, (program.lower, program.upper)
    place, bound = _positions(program, choices)
    ends = np.append(-np.inf, program.row_lower), np.append(np.inf, program.row_upper)
    cuts = cuts_at(functions, np.nan_to_num(functions.point()), whole, *ends)
    waiting, work = [whole], 0
    while waiting:
        box = waiting.pop()
        work += max(cuts.matrix.nnz, 300)
        if not run.seconds_left or (work > MOST_WORK and box is not whole):
            return False
        if (found := least_violation(cuts, *box, run.seconds_left)) is None:
            off = np.zeros(bound.shape)
        elif contradicts(cuts, found[1], *box):
            continue
        else:
            off = np.abs(np.clip(found[0], *box)[place] - bound)
        # Each side in its own units, since one may be a flow and the other a cost.
        broken = np.min(off / np.maximum(off.max(axis=0, initial=0), 1e-300), axis=1)
        if not broken.any():
            program.lower, program.upper = box
            if not proves_infeasible(program, run):
                return False
            continue
        worst = int(broken.argmax())
        for at, value in zip(place[worst], bound[worst], strict=True):
            if box[0][at] <= value <= box[1][at]:
                lower, upper = box[0].copy(), box[1].copy()
                lower[at] = upper[at] = value
                waiting.append((lower, upper))
    return True


def _positions(program: Program, choices: Iterable[Either]) -> tuple[Any, Floats]:
    """The columns and bounds of the choices that are open. A fixed side leaves the other twice."""
    column = {id(each): at for at, each in enumerate(program.variables)}
    rows = []
    for either in choices:
        free = [(each, value) for each, value in either if not each.fixed]
        met = any(each.fixed and each.value == value for each, value in either)
        if free and not met and all(id(each) in column for each, _ in free):
            rows.append([(column[id(each)], value) for each, value in (free[0], free[-1])])
    table = np.reshape(rows, (-1, 2, 2))
    return table[..., 0].astype(int), table[..., 1]
