"""Holds the limits in the path engine's sweeps, and turns their prices into tolls between them."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows, ShadowPrices
from pigou.results.network.gap import Gaps
from pigou.results.network.result import Answer
from pigou.solvers.paths.gradient_projection import gradient_projection
from pigou.solvers.paths.rows import COLUMN, ROW, SHARED, Rows, reprice
from pigou.solvers.rationing.prices import HOPELESS, Prices
from pigou.solvers.rationing.proofs import Overload
from pigou.solvers.run import Run

STIFFNESS, SOFTEST, STIFFEST = 1.0, 0.1, 1e7
LAGGING, UP, DOWN = 10.0, 2.0, 0.8
CALM, REACH, WAIT = 0.5, 1.0, 1
# The weight of a class that pays nothing, which leaves it a price too small to see.
EXEMPT = 1e40


def solve_by_engine(prices: Prices, run: Run) -> Answer:
    held = HeldLimits(prices, run)
    flows = gradient_projection(held.problem, run, cast(Any, held))
    return held.refutation or Answer(held.problem, flows)


class HeldLimits:
    """A method of multipliers, with the part that `Multipliers` plays for a model's edits.

    A row's price is money on top of the tolls of `problem`, and each class weighs it as it does
    those. That is exact for single values of time. Otherwise the `Prices` learn its error.
    """

    # Of sweeps, between searches. Classes trade places slowly where tolls are nearly equal.
    most_rounds = 64
    takes_momentum = True

    def __init__(self, prices: Prices, run: Run) -> None:
        self.tolls, self.clearing, rationing = prices, prices.clearing, prices.rationing
        self.problem = problem = prices.problem.rationed(prices.amounts)
        self.learns = problem.distributions is not None or len(prices.lead) < len(rationing.held_by)
        self.rows = np.zeros(len(rationing.held_by), ROW)
        self.by_column = sparse.csc_array(rationing.load)
        self.entry_row = self.by_column.indices.astype(np.int32)
        self.columns = np.zeros(rationing.load.shape[1], COLUMN)
        self.columns["first"], self.columns["stop"] = (
            self.by_column.indptr[:-1],
            self.by_column.indptr[1:],
        )
        self.edited = (np.diff(self.by_column.indptr) > 0).reshape(problem.shape)
        self.shared = np.zeros(problem.shape[1:], SHARED)
        self.touched = np.empty(len(self.rows), np.int32)
        self.stiffness = np.full(len(self.rows), STIFFNESS)
        self.last_miss, self.unrest = np.zeros(len(self.rows)), np.zeros(len(prices.amounts))
        self.overload, self.searches, self.rounds = Overload(prices, run), 0, 0
        self.refutation: Answer | None = None
        self.seen_by = cache(self._rows_of)  # its arrays change only in place

    @property
    def miss(self) -> float:
        return float(np.abs(self._misses()).max())

    @property
    def swing(self) -> Floats:
        """How far each class link's toll may yet move, as time."""
        toll = (REACH * self.unrest @ self.tolls.rationing.levy).reshape(self.problem.shape)
        paid = self.tolls.rationing.paid
        return ratio(self.clearing.time_per_charge, paid, 0)[:, None, None] * toll

    def _rows_of(self, layer: tuple[int, int]) -> Rows:
        number, period = layer
        by_link = self.columns.reshape(self.problem.shape)[layer], self.shared[period]
        weight = float(ratio(1, self.clearing.time_per_charge[number], EXEMPT))
        return Rows(
            *(self.rows, self.entry_row, self.by_column.data, self.columns),
            *(*by_link, self.edited[layer], np.empty(0, np.int64), self.touched),
            *(float(self.problem.pce[number]), weight),
        )

    def prices(self, class_flow: Floats, trips: Floats) -> ShadowPrices:
        """Before each search: make tolls of the rows' prices, which then start again from none."""
        tolls, clearing, rows = self.tolls, self.clearing, self.rows
        self.size, before = clearing.sizes(class_flow), tolls.amounts
        self.excess = np.maximum(clearing.excess(class_flow), -1e9) - tolls.margin
        if self.rounds:
            tolls.step(rows["price"], self.excess, self.learns)
        self.searches += 1
        self.unrest = np.maximum(np.abs(tolls.amounts - before), CALM * self.unrest)
        self.problem = tolls.problem.rationed(tolls.amounts)

        tolls.large = clearing.large_charge(class_flow, trips)
        rows["level"], rows["multiplier"] = self.excess * self.size, 0
        if self.searches > WAIT:
            rows["least"], rows["most"] = tolls.reach
        self._set_weights()
        gap = clearing.gap(tolls.amounts, class_flow, trips, tolls.margin)
        return ShadowPrices(np.zeros(self.problem.shape), np.zeros(len(trips)), 0.0, gap)

    def widen(self, flows: Callable[[], Flows], gaps: Gaps) -> bool:
        """Returns False if the limits cannot be held."""
        self.refutation = self.overload.refutation(flows)
        return self.refutation is None and not self.tolls.beyond(HOPELESS).any()

    def update(self, trips: Floats, excess: float, target: float) -> None:
        """Before each round of sweeps. `excess` is the relative gap that the last one found."""
        rows, miss = self.rows, self._misses()
        off, turn = np.abs(miss), miss * self.last_miss
        slow = off > np.maximum(target, np.abs(self.last_miss) / 2)
        lagging = slow & (turn > 0) & (off > LAGGING * excess)
        eager = (off > 0) & ((slow & (turn < 0)) | (off.max() < excess))
        self.stiffness *= np.select([lagging, eager], [UP, DOWN], 1)
        self.stiffness = np.clip(self.stiffness, SOFTEST, STIFFEST)
        if self.rounds:
            rows["multiplier"] = rows["price"]
        self.rounds, self.last_miss = self.rounds + 1, miss
        self._set_weights(self.rounds)

    def step_own(self) -> None:
        """The limits have no variables of their own."""

    def _set_weights(self, rounds: int = 0) -> None:
        self.rounds = rounds
        self.rows["weight"] = self.stiffness * self.tolls.large / self.size
        reprice(self.rows)

    def _misses(self) -> Floats:
        rows = self.rows
        free = (rows["price"] > rows["least"]) & (rows["price"] < rows["most"])
        return free * rows["level"] / self.size
