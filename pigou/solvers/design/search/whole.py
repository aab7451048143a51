"""Runs the search for a problem's charges, and says what came of it."""

from typing import NamedTuple

from pigou.solvers.design.back_end import out_of_time
from pigou.solvers.design.search.amounts import search_amounts, trimmed
from pigou.solvers.design.search.landscape import Landscape, Point, true_aim
from pigou.solvers.design.search.sites import search_sites
from pigou.solvers.design.search.space import SearchSpace
from pigou.solvers.optimum.equilibria import equilibrium
from pigou.solvers.run import OutOfTimeError, Run


class Found(NamedTuple):
    best: Point
    by_sites: list[Point]  # with `max_links`, the best with at most none, one, two and so on
    stopped: str | None  # why the search fell short


def search(space: SearchSpace, run: Run) -> Found:
    land, charges = Landscape(space, run), space.charges
    most = min(charges.max_links or 0, int(charges.sites.max()) + 1)
    try:
        (search_sites if most else search_amounts)(land)
        best, stopped = trimmed(land, land.best(most)), None
    except OutOfTimeError:
        best, stopped = land.best(most), run.limit_reached or out_of_time(run)
    return Found(best, [*map(land.best, range(most)), best], stopped)


def valued_again(found: Found, space: SearchSpace, run: Run) -> Found:
    """The same charges, in a space whose problem has more paths."""
    problem, points = space.problem, []
    zero = true_aim(problem, 0 * space.lower, space.references.untolled)
    for each in found.by_sites:
        flows = equilibrium(problem.charging(each.amounts), run, space.gap, each.flows)[0]
        passages = space.charges.levy @ flows.class_flow.ravel()
        gain = true_aim(problem, each.amounts, flows) - zero
        points.append(Point(each.amounts, flows, gain, passages))
    return Found(points[-1], points, found.stopped)
