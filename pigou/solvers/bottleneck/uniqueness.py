"""Whether steps have one equilibrium, and the range of welfare and of queueing over all of them.

Welfare differs only where trip costs do. Groups that tie over a stretch can also swap slots, which
trades queueing for schedule cost.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from pigou.data.arrays import Floats
from pigou.data.bottleneck.slots import Slots
from pigou.results.bottleneck.certificate import usual_cost
from pigou.solvers.bottleneck.extremes import NOTHING, Extremes
from pigou.solvers.run import Run

# Costs that differ by this share are equal.
TIE = 1e-8
CELLS = 200
UNKNOWN = {"unique": None} | dict.fromkeys(
    ("welfare_low", "welfare_high", "queue_cost_low", "queue_cost_high"), np.nan
)


def swaps(slots: Slots, run: Run) -> tuple[list[str], float, float]:
    """The groups that can swap slots, and the most by which that lowers and raises queue cost."""
    problem, everyone = slots.problem, np.arange(len(slots.cost))
    start, end, stretch = _cells(slots)
    owner, time = slots.group[stretch], np.linspace(start, end, 7)[1::2]
    cost = problem.cost(everyone[:, None, None], *slots.trips(stretch, time))
    excess = cost + slots.timetable.at(time) - slots.cost[:, None, None]
    group, cell = np.nonzero(np.abs(excess).max(axis=1) <= TIE * usual_cost(slots))
    wants = sparse.coo_array((np.ones(len(cell)), (group, owner[cell])), (len(everyone),) * 2)
    circle = connected_components(wants, connection="strong")[1]
    tied = np.flatnonzero(np.bincount(circle)[circle] > 1)
    if not len(tied):
        return [], 0.0, 0.0

    kept = np.isin(group, tied) & (circle[group] == circle[owner[cell]])
    group, cell = group[kept], cell[kept]
    hours, volume = (end - start)[cell], problem.net_utility.volume
    schedule_cost = problem.capacity * (volume(group, end[cell]) - volume(group, start[cell]))
    # The unknowns are the shares of each cell, which keep every cell's and group's total.
    column, now = np.arange(len(cell)), (group == owner[cell]).astype(float)
    entries = np.append(np.ones(len(cell)), hours / hours.mean())
    totals = sparse.csr_array((entries, (np.append(cell, len(start) + group), np.tile(column, 2))))

    def change(way: int) -> float:
        found: Any = linprog(
            way * schedule_cost / np.abs(schedule_cost).max(),
            A_eq=totals,
            b_eq=totals @ now,
            options={"time_limit": max(run.seconds_left, 0.1)},
        )
        return float(way * schedule_cost @ (now - found.x)) if found.success else np.nan

    return [problem.groups[each].name for each in tied], change(-1), change(1)


def _cells(slots: Slots) -> tuple[Floats, Floats, Any]:
    """Short runs of slots with one user, one toll and no jump in utility, and their stretches."""
    hours = np.maximum(slots.end - slots.start, 0)
    counts = 2 + (CELLS * hours / hours.sum()).astype(int)
    knots = [at for each in slots.problem.groups for at, _, _ in each.net_utility.knots]
    grids = map(np.linspace, slots.start, slots.end, counts)
    cuts = np.unique(np.concatenate([*grids, slots.timetable.times, knots]))
    stretch = slots.stretch_at((cuts[:-1] + cuts[1:]) / 2)
    used = (stretch >= 0) & (np.diff(cuts) > NOTHING * hours.sum())
    return cuts[:-1][used], cuts[1:][used], stretch[used]


def ranges(own: Slots, found: Extremes, run: Run) -> dict[str, Any]:
    """The summary's figures on the equilibria other than this one, with a note if there are any."""
    welfare, queue_cost = own.welfare, float(own.totals[2].sum())
    best, worst = max(found.cheapest.welfare, welfare), min(found.dearest.welfare, welfare)
    tied, fall, rise = ([], 0.0, 0.0) if own.problem.convention == "paper" else swaps(own, run)
    least, most = queue_cost - fall - (best - welfare), queue_cost + rise + (welfare - worst)
    causes = []
    if best > worst:
        moved = found.dearest.cost - found.cheapest.cost > NOTHING * usual_cost(own)
        names = [own.problem.groups[each].name for each in np.flatnonzero(moved)]
        causes.append(
            f"the slots of {_listed(names)} exactly fill a window, so any of several queues will do"
        )
    if tied:
        causes.append(f"{_listed(tied)} tie, and can swap slots")
    if causes:
        extent = (
            f"ranges from {worst:,.6g} to {best:,.6g}" if best > worst else f"is {welfare:,.6g}"
        )
        run.note(
            f"the equilibrium under these steps is not unique: {'; '.join(causes)}. Over all of "
            f"them welfare {extent}, and the queue cost lies between {least:,.6g} and {most:,.6g}"
        )
    return {
        "unique": not causes,
        "welfare_low": worst,
        "welfare_high": best,
        "queue_cost_low": least,
        "queue_cost_high": most,
    }


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return ", ".join(f"'{each}'" for each in names[:4]) + more
