"""Rounds of sweeps over the markets that have a choice, most often over those furthest off."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.solvers.paths.momentum import Momentum
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.multipliers import Multipliers

# Between full sweeps, only markets with more than this share of the mean excess are visited.
LAGGING, PARTIAL_SWEEPS = 0.25, 3
# Under edits a few stiff moves hold the rest back, so partial sweeps are narrower.
EDITED_LAGGING = 2.0
# The first rounds settle the new paths, and set no direction worth keeping.
WITHOUT_MOMENTUM, PLAIN_PARTIAL_SWEEPS = 2, 6
# Prices count as settled within this share of the target gap.
SETTLED = 0.02


class Sweeper:
    """Some markets, the kernel that steps them, and how far off each was at its last step."""

    def __init__(
        self,
        step: Callable[[Ints, Floats], None],
        choosing: Ints,
        markets: int,
        momentum: Momentum | None = None,
    ) -> None:
        self.step, self.choosing, self.excess = step, choosing, np.zeros(markets)
        self.momentum = momentum
        self.joint_step: Callable[[], None] | None = None  # across markets, once a round

    def visit(self, chosen: Ints) -> None:
        if len(chosen):
            self.step(chosen, self.excess)


def sweep_until(
    sweepers: Sequence[Sweeper],
    goal: float,
    rounds: int,
    run: Run,
    edits: "Multipliers | None",
    trips: Floats,
    scale: float,
    gap: float,
) -> float:
    """Cut the excess cost from `gap` to `goal`, and return what is left, as shares of `scale`."""
    sweepers = [each for each in sweepers if len(each.choosing)]
    count = sum(len(each.choosing) for each in sweepers)
    moving = [each.momentum for each in sweepers if each.momentum]
    left, streak = gap, 0
    plain_rounds = rounds if edits and not edits.takes_momentum else WITHOUT_MOMENTUM
    for number in range(rounds):
        if edits:
            edits.update(trips, left, SETTLED * run.gap)
        if number >= plain_rounds:
            goes_on = number > plain_rounds and sum(each.agreement() for each in moving) >= 0
            streak = streak + 1 if goes_on else 0
            for each in moving:
                each.carry_on(streak / (streak + 3))
        for sweeper in sweepers:
            sweeper.visit(sweeper.choosing)
        left = sum(each.excess.sum() for each in sweepers) / scale
        if edits:
            edits.step_own()
        if max(left, edits.miss if edits else 0) <= goal or run.limit_reached:
            return left
        for sweeper in sweepers:
            if sweeper.joint_step:
                sweeper.joint_step()
        enough = (EDITED_LAGGING if edits else LAGGING) * left * scale / max(count, 1)
        lagging = [np.flatnonzero(each.excess > enough) for each in sweepers]
        for _ in range(PARTIAL_SWEEPS if number >= plain_rounds else PLAIN_PARTIAL_SWEEPS):
            for sweeper, chosen in zip(sweepers, lagging, strict=True):
                sweeper.visit(chosen)
    if edits:
        edits.step_own()
    return left
