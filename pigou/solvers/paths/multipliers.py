"""The method of multipliers for a model's edits, which updates the kernels' rows between sweeps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.flows import Flows, ShadowPrices
from pigou.results.network.gap import Gaps
from pigou.solvers.edits.side_constraints import Decisions, SideConstraints, Tangent
from pigou.solvers.paths.curvature import Curvature
from pigou.solvers.paths.moves import Move
from pigou.solvers.paths.rows import COLUMN, NO_COLUMN, ROW, SHARED, Rows, reprice, sweep_own

# A row starts this many times as stiff as its links, and its weight stays within these factors.
STIFFNESS, SOFTEST, STIFFEST = 15.0, 0.3, 1e6
# Stiff rows settle their prices sooner, and slow the sweeps. So a row's weight goes up while it is
# off by this many times the sweeps' own gap, and down while the sweeps lag or its price swings.
LAGGING, UP, DOWN = 10.0, 2.0, 0.8
# The paths in hand may be unable to meet a row, so its price grows only so much between searches.
GROWTH = 4.0
# At a surcharge of this many trips' cost, ask whether the rows can be met at all. At the
# second, time is lost in the rounding of prices.
SUSPICIOUS, HOPELESS = 10.0, 1e9
# A price or a level may move this many times as far as it lately did, which fades at this rate.
REACH, CALM = 1.0, 0.5
MANY_ROWS = 100
ROUGH, MOST_WAITS = 0.03, 8
SOME_FLOW = 0.1
OWN_PASSES = 4


class Multipliers:
    """`impossible` is given flows and the rows that are dearest to hold, and may end the solve."""

    tangent: Tangent
    most_rounds = 32  # of sweeps, between searches
    takes_momentum = False  # with hundreds of binding rows, their prices would never settle

    def __init__(
        self,
        side: SideConstraints,
        start: Decisions,
        impossible: Callable[[Flows, Mask], bool] = lambda *_: False,
    ) -> None:
        self.side, self.start, self.impossible = side, start, impossible
        self.problem = problem = side.problem
        self.own = np.clip(np.nan_to_num(start.own), side.own_lower, side.own_upper)
        self.rows = rows = np.zeros(len(side.lower) - 1, ROW)
        rows["lower"], rows["upper"] = side.lower[1:], side.upper[1:]
        # The subtotals' rows constrain nothing. They carry the curvature of the terms above them.
        self.stated = np.arange(1, len(side.lower)) < side.stated
        self.columns = np.zeros(len(side.weight), COLUMN)
        self.shared = np.zeros(problem.shape[1:], SHARED)
        self.edited = np.zeros(problem.shape, dtype=bool)
        self.flows = int(np.prod(problem.shape))
        self.first_own = len(self.columns) - len(self.own)
        self.subtotals = side.functions.subtotals - side.first_own + self.first_own
        self.market_column = np.full(len(problem.demand) * bool(len(side.markets)), NO_COLUMN)
        self.market_column[side.markets] = self.flows + np.arange(len(side.markets))
        self.touched = np.empty(len(rows), np.int32)
        self.is_linear = not side.functions.terms and side.keeps_potential
        self.curvature = Curvature(side)
        self.curved = np.zeros(side.functions.shape[1], dtype=bool)
        for each in side.functions.terms:
            self.curved[each.column] = True
        # The objective that a unit of time stands for, where the potential does not set one.
        self.unit = 1.0
        self.suspicious, self.searches, self.rounds = SUSPICIOUS, 0, 0
        self.softest, self.last_gap = SOFTEST, np.inf
        self.waiting = bool(side.functions.nonlinear[1:].any()) and side.keeps_potential
        self.last_miss = np.zeros(len(rows))
        # Of each row's price and level: as they were at the last search, and how far they moved.
        self.searched_at, self.unrest = np.zeros((2, 2, len(rows)))

    @property
    def decisions(self) -> Decisions:
        multipliers = np.append(1, self.unit * self.rows["price"] * self.stated)
        return Decisions(self.own, self.side.chained(multipliers, self.tangent.jacobian))

    @property
    def miss(self) -> float:
        """How far the rows are from settling, apart from those whose price may grow no further."""
        return float(np.abs(self._misses())[~self._held()].max(initial=0))

    @property
    def swing(self) -> Floats:
        """How far each class link's price may yet move."""
        swing = REACH * self.unrest[0] @ abs(self.rises[1:]) / self.side.weight
        return swing[: self.flows].reshape(self.problem.shape)

    def seen_by(self, layer: tuple[int, int]) -> Rows:
        """Valid until the next `update` or `prices`."""
        problem, (number, period) = self.problem, layer
        links = self.columns[: self.flows].reshape(problem.shape)[layer]
        by_link = links, self.shared[period], self.edited[layer]
        vehicle = float(problem.pce[number]), float(problem.class_weight[number])
        entries = self.rows, self.entry_row, self.entry, self.columns
        return Rows(*entries, *by_link, self.market_column, self.touched, *vehicle)

    def prices(self, class_flow: Floats, trips: Floats) -> ShadowPrices:
        """Before each search: linearise the edits, and say what they add to the costs."""
        if not self.searches:
            self._begin(class_flow, trips)
        elif self.side.functions.nonlinear[1:].any():
            stiffer = self.rows["weight"] / self.first_weight
            self._scale_rows(class_flow, trips)
            self.rows["weight"] *= stiffer
        self.searches, self.rounds = self.searches + 1, 0
        self._linearise(class_flow, trips, searching=True)
        shadow = self.side.shadow(class_flow, trips, self.decisions, self.tangent)
        if self.side.keeps_potential:
            return shadow
        cost, worth = self.problem.link_cost(class_flow), self.problem.demand.worth(trips)
        return replace(
            shadow,
            link=(shadow.link + cost) / self.unit - cost,
            trip=(shadow.trip - worth) / self.unit + worth,
            slackness=shadow.slackness / self.unit,
            added=shadow.added / self.unit,
        )

    def widen(self, flows: Callable[[], Flows], gaps: Gaps) -> bool:
        """Let the prices grow for another search. Returns False if the rows cannot be met."""
        rows, held, off = self.rows, self._held(), gaps.route + gaps.demand
        if off > max(self.last_gap / 2, LAGGING * gaps.edit):
            self.softest /= 2
        self.last_gap = off
        # The first jams are no place to linearise: they may lie in another valley of a curved row.
        self.waiting &= off > ROUGH and self.searches <= MOST_WAITS
        if self.waiting:
            return True
        if (np.abs(rows["price"]) * self.surcharge)[held].max(initial=0) > self.suspicious:
            self.suspicious *= GROWTH**4
            if self.suspicious > HOPELESS or self.impossible(flows(), np.append(False, held)):
                return False
        limit = np.maximum(GROWTH * np.abs(rows["price"]), self.first_limit)
        self._limit(limit)
        return True

    def update(self, trips: Floats, excess: float, target: float) -> None:
        """Before each round of sweeps. `excess` is the relative gap that the last one found."""
        if self.rounds and not self.is_linear:
            moved = self.columns["moved"][: self.flows].reshape(self.problem.shape)
            self._linearise(self.class_flow + moved, trips)
        self.rounds += 1
        rows, miss = self.rows, self._misses()
        off, turn = np.abs(miss), miss * self.last_miss
        slow = (off > np.maximum(target, np.abs(self.last_miss) / 2)) & ~self._held()
        lagging = slow & (turn > 0) & (off > LAGGING * excess)
        eager = (rows["price"] != 0) & ((slow & (turn < 0)) | (off.max(initial=0) < excess))
        weight = rows["weight"] * np.select([lagging, eager], [UP, DOWN], 1)
        weight = np.clip(weight, self.softest * self.first_weight, STIFFEST * self.first_weight)
        rows["weight"] = np.where(self.stated, weight, rows["weight"])
        rows["multiplier"], self.last_miss = rows["price"] * self.stated, miss
        reprice(rows)
        self.step_own()

    def step_own(self) -> None:
        if len(self.own):
            own = self.seen_by((0, 0))._replace(weight=1.0)
            sweep_own(own, Move.blank(0), *self.own_room, OWN_PASSES)

    def _misses(self) -> Floats:
        rows, stakes = self.rows, self.tangent.stakes[1:]
        return self.stated * ratio(rows["price"] - rows["multiplier"], rows["weight"] * stakes, 0)

    def _held(self) -> Mask:
        rows = self.rows
        return self.stated & ((rows["price"] >= rows["most"]) | (rows["price"] <= rows["least"]))

    def _limit(self, price: Floats) -> None:
        self.rows["most"] = np.where(self.stated, price, np.inf)
        self.rows["least"] = -self.rows["most"]

    def _begin(self, class_flow: Floats, trips: Floats) -> None:
        side, problem, rows = self.side, self.problem, self.rows
        start = side.settled(class_flow, trips, self.start._replace(own=self.own))
        self.own = start.own
        self.tangent = side.tangent(side.point(class_flow, trips, self.own))
        self.rises = side.rises(self.tangent.jacobian)
        if not side.keeps_potential:
            objective = side.shadow(class_flow, trips, start, self.tangent).added
            borne = np.einsum("k,kpl,kpl", problem.pce, class_flow, problem.link_cost(class_flow))
            self.unit = float(objective / borne) if objective and borne else 1.0
        self._scale_rows(class_flow, trips)
        # The first search sees the prices of the last solve, and no others.
        last = self.stated * np.nan_to_num(start.multipliers[1:]) / self.unit
        rows["multiplier"] = last * (np.abs(last) * self.surcharge < SUSPICIOUS * GROWTH**4)
        limit = np.maximum(np.abs(rows["multiplier"]), 1e-6 * self.first_limit)
        self._limit(limit)
        self.searched_at[0] = rows["multiplier"]

    def _scale_rows(self, class_flow: Floats, trips: Floats) -> None:
        """By how readily their flows answer to a price: a link gives about flow / time."""
        side, problem = self.side, self.problem
        # With some flow everywhere, since a slope at none says little.
        class_flow = np.maximum(class_flow, SOME_FLOW * class_flow.mean())
        _, _, jacobian, size, stakes = side.tangent(
            side.point(class_flow, trips, self.own, summed=True)
        )
        cost, pce = problem.link_cost(np.zeros(problem.shape)), problem.pce[:, None, None]
        total, made = float(np.sum(pce * class_flow * cost)) or 1.0, trips.sum() or 1.0
        on_links = np.maximum(cost, total / (class_flow.sum() or 1))
        time = np.append(on_links, np.full(len(side.markets), total / made))
        end = self.flows + self.shared.size
        by_class = size[self.flows : end].reshape(self.shared.shape) / (pce * len(pce))
        size = np.append(by_class, size[end : end + len(side.markets)])
        gives = size / (time * side.weight[: self.first_own])

        rises = abs(side.rises(jacobian)[1:, : self.first_own])
        stakes = np.where(stakes[1:] > 0, stakes[1:], 1)
        give = rises.power(2) @ gives
        # Drivers who leave one of a long row's links mostly join another, so it gives less.
        stiffness = STIFFNESS * np.diff(rises.indptr) ** 0.25
        # A row without flows is scaled by the whole objective.
        self.first_weight = np.where(give > 0, ratio(stiffness, give), total / stakes**2)
        self.first_limit = np.where(give > 0, ratio(rises @ size, give), total / stakes)
        self.surcharge = (
            np.where(give > 0, ratio(give, rises @ gives), stakes / made) * made / total
        )
        self.rows["weight"] = self.first_weight

    def _linearise(self, class_flow: Floats, trips: Floats, searching: bool = False) -> None:
        side, rows, columns = self.side, self.rows, self.columns
        own = self.own + columns["moved"][self.first_own :]
        self.own = np.clip(own, side.own_lower, side.own_upper)
        self.class_flow, former = np.maximum(class_flow, 0), self.tangent
        self.tangent = side.tangent(side.point(self.class_flow, trips, self.own, summed=True))
        self.own = self.tangent.x[side.first_own :]
        columns["moved"] = self.shared["moved"] = 0
        rows["level"] = np.nan_to_num(self.tangent.value[1:], posinf=1e30, neginf=-1e30)
        reprice(rows)
        if searching:
            now = np.array([rows["price"], rows["level"]])
            self.unrest = np.maximum(np.abs(now - self.searched_at), CALM * self.unrest)
            self.searched_at = now
        if side.functions.terms:
            self.rises = side.rises(self.tangent.jacobian)
            weights = self.decisions.multipliers / self.unit
            self.curvature.watch(former, self.tangent, weights)
            if searching:
                self.curvature.measure(self.tangent, weights)
            columns["bend"], self.shared["bend"] = self.curvature.bends()
            rows["weight"][~self.stated] = columns["bend"][self.subtotals] + np.finfo(float).tiny
            reprice(rows)
        self._set_entries(trips)
        if len(self.own):
            self._set_own_room()

    def _set_entries(self, trips: Floats) -> None:
        side, problem, rows, columns = self.side, self.problem, self.rows, self.columns
        # Of many rows most are far from binding, and the sweeps need not follow those.
        slack = np.minimum(rows["upper"] - rows["level"], rows["level"] - rows["lower"])
        near = (rows["price"] != 0) | (slack <= REACH * self.unrest[1]) | (len(rows) < MANY_ROWS)
        followed = np.flatnonzero(near | (self.searches < 2)).astype(np.int32)
        by_column = sparse.csc_array(self.rises[1 + followed])
        self.entry_row, self.entry = followed[by_column.indices], by_column.data
        columns["first"], columns["stop"] = by_column.indptr[:-1], by_column.indptr[1:]
        columns["pull"] = self.rises[[0]].toarray()[0] / self.unit
        if not side.keeps_potential:
            # The kernels still charge for time. That now only damps the steps from here.
            worth = problem.demand.worth(trips)[side.markets]
            natural = np.append(problem.link_cost(self.class_flow), -worth)
            columns["pull"][: self.first_own] -= side.weight[: self.first_own] * natural
        edited = (columns["stop"] > columns["first"]) | (columns["pull"] != 0)
        self.edited[:] = edited[: self.flows].reshape(problem.shape) | (not self.is_linear)

    def _set_own_room(self) -> None:
        """A variable in a nonlinear term stops short of its bound, where that may be infinite."""
        side, reach = self.side, self.side.reach(self.tangent)
        share = np.where(self.curved[side.first_own :], 0.5, 1)
        share[self.subtotals - self.first_own] = 0
        down, up = self.own - side.own_lower, side.own_upper - self.own
        self.own_room = -share * np.minimum(down, reach), share * np.minimum(up, reach)
