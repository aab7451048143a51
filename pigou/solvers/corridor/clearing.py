"""Finds the trip costs at which each group's bids win it just as many slots as it has commuters.

The corridor and the bottleneck both come to this. A group that wins nothing has no derivative to
follow, so its cost is lifted until it is back in play.
"""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pigou.data.arrays import Floats
from pigou.solvers.run import Run

# A shorter step would stop at the first kink, so the shortest is taken whether it helps or not.
SIZES = 0.5 ** np.arange(7)
# Steps without a new best residual, far from the answer and down among rounding errors.
PATIENCE, PATIENCE_NEAR, NEAR = 300, 4, 1e-8
# Costs are split into a base and a small shift, so that nearly equal bids can be told apart.
LARGEST_SHIFT = 1e-7
RESTART_STEPS, MOST_REFUSALS = 10, 12
# Among tied groups Newton's steps may cycle. After so many in vain, and more with more groups,
# safer ones take over.
NEWTON_PATIENCE = 25


class Auction(Protocol):
    demand: Floats
    cost: Floats  # the base
    tie_break: float

    def retrieve(self, shift: Floats, lift: bool = False) -> tuple[Floats, Any]:
        """What each group wins at `cost + shift`, and the sparse Jacobian of that.

        With `lift`, the shifts of groups that win nothing are first raised, in place.
        """


Method = Callable[[Auction, Floats, float, Run], Floats]


class _Search:
    """The present point, and the best so far."""

    def __init__(self, auction: Auction, shift: Floats, tolerance: float, run: Run) -> None:
        self.auction, self.tolerance, self.run = auction, tolerance, run
        self.best, self.least, self.waited = (auction.cost, shift), np.inf, 0
        self.shift, self.miss, self.jacobian = self.at(shift.copy())
        self.last = 1.0

    def at(self, shift: Floats) -> tuple[Floats, Floats, Any]:
        won, jacobian = self.auction.retrieve(shift, lift=True)
        return shift, won - self.auction.demand, sparse.csr_array(jacobian)

    def move(self, point: tuple[Floats, Floats, Any]) -> None:
        large = np.abs(point[0]).max() > LARGEST_SHIFT * np.abs(self.auction.cost).max()
        if large and self.least < 1e-2:
            point = self.at(_rebase(self.auction, point[0]))
        self.shift, self.miss, self.jacobian = point

    def goes_on(self) -> bool:
        residual = float(np.max(np.abs(self.miss) / self.auction.demand))
        self.run.record(residual)
        self.waited += 1
        if residual < self.least:
            self.best, self.least, self.waited = (self.auction.cost, self.shift), residual, 0
        patience = PATIENCE_NEAR if self.least < NEAR else PATIENCE
        return residual > self.tolerance and self.waited < patience and not self.run.limit_reached

    def solver(self) -> Callable[[Floats], Floats]:
        """Multiplies by the inverse of the Jacobian."""
        diagonal = np.abs(self.jacobian.diagonal())
        usual = self.auction.demand.sum() / (np.abs(self.auction.cost).mean() or 1)
        ridge = np.where(diagonal > 0, 0, usual)
        try:
            return splu(sparse.csc_array(self.jacobian + sparse.diags_array(ridge))).solve
        except RuntimeError:  # singular
            ridge += usual + 1e-12 * diagonal
            return splu(sparse.csc_array(self.jacobian + sparse.diags_array(ridge))).solve

    def reach(self, step: Floats) -> float:
        """The share of a step that changes no cost by more than the highest cost."""
        return 1 / max(1, np.abs(step).max() / (np.abs(self.auction.cost + self.shift).max() or 1))

    def newton_step(self, inverse: Callable[[Floats], Floats]) -> float:
        """Halve the step until the Newton step that would follow it is the shorter."""
        step = -inverse(self.miss)
        for size in SIZES[4 * self.last >= SIZES]:
            point = self.at(self.shift + size * self.reach(step) * step)
            if np.linalg.norm(inverse(point[1])) < (1 - size / 4) * np.linalg.norm(step):
                break
            if not self.run.seconds_left:
                break
        self.move(point)
        self.last = size
        return float(size)

    def finish(self) -> Floats:
        self.auction.cost, shift = self.best
        return shift


def newton(auction: Auction, shift: Floats, tolerance: float, run: Run) -> Floats:
    search = _Search(auction, shift, tolerance, run)
    while search.goes_on():
        if search.waited >= NEWTON_PATIENCE + len(shift) // 4:
            return relaxation(auction, search.finish(), tolerance, run)
        search.newton_step(search.solver())
    return search.finish()


def bfgs(auction: Auction, shift: Floats, tolerance: float, run: Run) -> Floats:
    """Long and Szeto's method: BFGS with Armijo's rule on the squared residual.

    Its matrix starts as the Gauss-Newton one, and starts so again where Armijo's rule fails. It is
    kept in the coordinates of that matrix, whose condition would otherwise be squared.
    """
    search, basis, age = _Search(auction, shift, tolerance, run), np.empty(0), RESTART_STEPS
    while search.goes_on():
        if age >= RESTART_STEPS:
            solver, inverse = search.solver(), np.eye(len(shift))
            basis = solver(inverse)
            age = 0 if search.newton_step(solver) == 1 else RESTART_STEPS
            continue
        slope, age = search.miss @ search.jacobian @ basis, age + 1
        step = -inverse @ slope
        for size in SIZES[:3] * search.reach(basis @ step):
            point = search.at(search.shift + size * basis @ step)
            if point[1] @ point[1] <= search.miss @ search.miss + 0.8 * size * slope @ step:
                break
        else:
            age = RESTART_STEPS
            continue
        search.move(point)
        step, change = size * step, search.miss @ search.jacobian @ basis - slope
        if (bend := step @ change) > 0:
            moved = inverse @ change
            inverse = inverse + (bend + change @ moved) * np.outer(step, step) / bend**2
            inverse -= (np.outer(moved, step) + np.outer(step, moved)) / bend
    return search.finish()


def easing(
    auction: Auction, tie_breaks: Iterable[float], method: Method, tolerance: float, run: Run
) -> Iterable[Floats]:
    """Solve with ever smaller tie-breaks, each from the line through the last two answers."""
    solved: list[tuple[float, Floats]] = []
    shift = np.zeros(len(auction.demand))
    for tie_break in tie_breaks:
        if len(solved) > 1:
            (far, far_cost), (near, near_cost) = solved[-2:]
            shift = shift + (near_cost - far_cost) * (near - tie_break) / (far - near)
        auction.tie_break = tie_break
        shift = method(auction, shift, tolerance, run)
        solved.append((tie_break, auction.cost + shift))
        yield shift
        if run.limit_reached:
            return
        shift = _rebase(auction, shift)


def _rebase(auction: Auction, shift: Floats) -> Floats:
    former, auction.cost = auction.cost, auction.cost + shift
    return shift - (auction.cost - former)


def relaxation(auction: Auction, shift: Floats, tolerance: float, run: Run) -> Floats:
    """Implicit steps along the path on which each cost rises with its group's shortfall.

    Groups are substitutes, so the sum of the misses never grows on that path, even where the
    Jacobian is singular. Steps lengthen while that holds, until they are Newton's.
    """
    search, damping, refused = _Search(auction, shift, tolerance, run), 1e-2, 0
    usual = sparse.diags_array(auction.demand / (np.abs(auction.cost).mean() or 1))
    while search.goes_on():
        missed = np.abs(search.miss).sum()
        step = -splu(sparse.csc_array(search.jacobian + damping * usual)).solve(search.miss)
        point = search.at(search.shift + search.reach(step) * step)
        if np.abs(point[1]).sum() <= missed * (1 + 1e-9):
            search.move(point)
            damping, refused = max(damping / 3, 1e-4), 0
        elif refused < MOST_REFUSALS:
            damping, refused = min(10 * damping, 1e30), refused + 1
        else:
            # No step is short enough, so the misses jump here: a stretch has come to light.
            search.move(point)
            damping, refused = damping / 10**refused, 0
    return search.finish()
