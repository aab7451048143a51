"""The method of multipliers for a model's edits, which updates the kernels' rows between sweeps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Mask, ratio
from pigou.data.network.flows import Flows, ShadowPrices
from pigou.solvers.edits.side_constraints import Decisions, SideConstraints, Tangent
from pigou.solvers.paths.moves import Move
from pigou.solvers.paths.rows import COLUMN, NO_COLUMN, ROW, SHARED, Rows, reprice, sweep_own

# A row starts this many times as stiff as its links, and its weight stays within these factors.
STIFFNESS, SOFTEST, STIFFEST = 40.0, 0.3, 1e5
UP, DOWN = 1.5, 0.8
RATIO, LOW = 10.0, 1.0
# The paths in hand may be unable to meet a row, so its price grows only so much between searches.
GROWTH = 4.0
# At a surcharge of this many trips' cost, ask whether the rows can be met at all.
SUSPICIOUS = 10.0
OWN_PASSES = 4
FADING, MOSTBEND, EVERY = 0.5, 1e3, 1


class Multipliers:
    """`impossible` is given flows and the rows that are dearest to hold, and may end the solve."""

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
        self.columns = np.zeros(len(side.weight), COLUMN)
        self.shared = np.zeros(problem.shape[1:], SHARED)
        self.flows = int(np.prod(problem.shape))
        self.first_own = len(self.columns) - len(self.own)
        self.market_column = np.full(len(problem.demand) * bool(len(side.markets)), NO_COLUMN)
        self.market_column[side.markets] = self.flows + np.arange(len(side.markets))
        self.touched = np.empty(len(rows), np.int32)
        self.is_linear = not side.functions.terms and side.keeps_potential
        # The objective that a unit of time stands for, where the potential does not set one.
        self.unit = 1.0
        self.suspicious, self.begun = SUSPICIOUS, False
        self.entries: tuple[np.ndarray, Floats] | None = None
        self.bend, self.swing, self.last_step = np.zeros((3, side.functions.shape[1]))
        self.last_miss = np.zeros(len(rows))

    @property
    def decisions(self) -> Decisions:
        return Decisions(self.own, np.append(1, self.unit * self.rows["price"]))

    def seen_by(self, layer: tuple[int, int]) -> Rows:
        """Valid until the next `update` or `prices`."""
        assert self.entries is not None
        problem, (number, period) = self.problem, layer
        links = self.columns[: self.flows].reshape(problem.shape)[layer]
        return Rows(
            self.rows,
            *self.entries,
            self.columns,
            links,
            self.shared[period],
            self.market_column,
            self.touched,
            float(problem.pce[number]),
            float(problem.class_weight[number]),
        )

    def prices(self, class_flow: Floats, trips: Floats) -> ShadowPrices:
        """Linearise the edits at these flows, and say what they add to the costs there."""
        self.rounds = 0
        self._take_own()
        if not self.begun:
            self._begin(class_flow, trips)
        self._linearise(class_flow, trips)
        if not self.is_linear:
            self._set_bends()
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

    def widen(self, flows: Callable[[], Flows]) -> bool:
        """Let the prices grow for another search. Returns False if the rows cannot be met."""
        rows = self.rows
        held = self._held()
        if (np.abs(rows["price"]) * self.surcharge)[held].max(initial=0) > self.suspicious:
            self.suspicious *= GROWTH**4
            if self.impossible(flows(), np.append(False, held)):
                return False
        limit = np.maximum(GROWTH * np.abs(rows["price"]), self.first_limit)
        rows["least"], rows["most"] = -limit, limit
        return True

    def update(self, trips: Floats, excess: float, target: float) -> None:
        """Before each round of sweeps. `excess` is the relative gap that the last one found."""
        rows = self.rows
        self.rounds += 1
        if not self.is_linear and self.rounds > 1 and (self.rounds - 1) % EVERY == 0:
            self._take_own()
            moved = self.columns["moved"][: self.flows].reshape(self.problem.shape)
            self._linearise(self.class_flow + moved, trips)
        miss, held = self._miss(), self._held()
        large = (np.abs(miss) > target) & ~held
        slow = np.abs(miss) > 0.5 * np.abs(self.last_miss)
        same = miss * self.last_miss > 0
        lagging = large & slow & same & (np.abs(miss) > RATIO * excess)
        eager = (rows["price"] != 0) & (
            (large & slow & (miss * self.last_miss < 0))
            | (np.abs(miss).max(initial=0) < LOW * excess)
        )
        weight = rows["weight"] * np.select([lagging, eager], [UP, DOWN], 1)
        rows["weight"] = np.clip(weight, SOFTEST * self.first_weight, STIFFEST * self.first_weight)
        rows["multiplier"], self.last_miss = rows["price"], miss
        reprice(rows)
        self.step_own()

    def step_own(self) -> None:
        if len(self.own):
            own = self.seen_by((0, 0))._replace(weight=1.0)
            sweep_own(own, Move.blank(0), *self.own_room, OWN_PASSES)

    @property
    def miss(self) -> float:
        """How far the rows are from settling, apart from those whose price may grow no further."""
        return float(np.abs(self._miss())[~self._held()].max(initial=0))

    def _miss(self) -> Floats:
        rows = self.rows
        return ratio(
            (rows["price"] - rows["multiplier"]) / rows["weight"], self.tangent.stakes[1:], 0
        )

    def _held(self) -> Mask:
        return (self.rows["price"] >= self.rows["most"]) | (
            self.rows["price"] <= self.rows["least"]
        )

    def _take_own(self) -> None:
        moved, side = self.columns["moved"][self.first_own :], self.side
        self.own = np.clip(self.own + moved, side.own_lower, side.own_upper)
        moved[:] = 0

    def _begin(self, class_flow: Floats, trips: Floats) -> None:
        """Scale each row by how readily its flows answer to a price."""
        side, problem, rows = self.side, self.problem, self.rows
        settled = side.settled(class_flow, trips, self.start._replace(own=self.own))
        self.own, self.begun = settled.own, True
        tangent = side.tangent(side.point(class_flow, trips, self.own))
        cost = problem.link_cost(np.zeros(problem.shape))
        total = float(np.sum(problem.pce[:, None, None] * class_flow * cost)) or 1.0
        if not side.keeps_potential:
            added = side.shadow(class_flow, trips, settled, tangent).added
            self.unit = self._natural_unit(class_flow, added)
        trip_cost = total / (trips.sum() or 1)
        time = np.maximum(cost, total / (class_flow.sum() or 1)).ravel()
        time = (
            np.append(time, np.full(len(side.markets), trip_cost)) * side.weight[: self.first_own]
        )
        links = self.flows + self.shared.size
        size = np.append(
            (
                tangent.size[self.flows : links].reshape(self.shared.shape)
                / problem.pce[:, None, None]
            ),
            tangent.size[links : links + len(side.markets)],
        )
        size[: self.flows] /= problem.shape[0]
        rises = abs(tangent.jacobian[1:] @ side.by_vehicle)[:, : self.first_own]
        rises.data = np.nan_to_num(rises.data, posinf=0)
        stakes = np.where(tangent.stakes[1:] > 0, tangent.stakes[1:], 1)
        give = rises.power(2) @ (size / time)
        self.first_weight = rows["weight"] = np.where(
            give > 0, ratio(STIFFNESS, give), total / stakes**2
        )
        self.first_limit = np.where(give > 0, ratio(rises @ size, give), total / stakes)
        self.surcharge = (
            np.where(give > 0, ratio(give, rises @ (size / time)), stakes / (trips.sum() or 1))
            / trip_cost
        )
        rows["multiplier"] = np.nan_to_num(settled.multipliers[1:]) / self.unit
        limit = np.maximum(np.abs(rows["multiplier"]), 1e-6 * self.first_limit)
        rows["least"], rows["most"] = -limit, limit

    def _natural_unit(self, class_flow: Floats, objective: float) -> float:
        problem = self.problem
        borne = np.sum(problem.pce[:, None, None] * class_flow * problem.link_cost(class_flow))
        return float(objective / borne) if objective and borne else self.unit

    def _linearise(self, class_flow: Floats, trips: Floats) -> None:
        side, problem, columns = self.side, self.problem, self.columns
        self.class_flow = class_flow = np.maximum(class_flow, 0)
        former = getattr(self, "tangent", None)
        self.tangent = tangent = side.tangent(side.point(class_flow, trips, self.own))
        columns["moved"] = self.shared["moved"] = 0
        self.rows["level"] = np.nan_to_num(tangent.value[1:])
        reprice(self.rows)
        self._set_own_room(tangent)
        if self.entries is not None and self.is_linear:
            return
        if former is not None and side.functions.terms:
            self._watch_swings(former)
        rises = tangent.jacobian @ side.by_vehicle
        rises.data = np.nan_to_num(rises.data, posinf=1e30, neginf=-1e30)
        by_column = sparse.csc_array(rises[1:])
        self.entries = by_column.indices.astype(np.int32), by_column.data
        columns["first"], columns["stop"] = by_column.indptr[:-1], by_column.indptr[1:]
        columns["pull"] = rises[[0]].toarray()[0] / self.unit
        if not side.keeps_potential:
            # The kernels still charge for time. That now only damps the steps from here.
            natural = np.append(
                problem.link_cost(class_flow), -problem.demand.worth(trips)[side.markets]
            )
            columns["pull"][: self.first_own] -= side.weight[: self.first_own] * natural

    def _set_own_room(self, tangent: Tangent) -> None:
        """A variable in a nonlinear term stops short of its bound, where that may be infinite."""
        side, reach = self.side, self.side.reach(tangent) if len(self.own) else 0.0
        curved = np.zeros(side.functions.shape[1], dtype=bool)
        for each in side.functions.terms:
            curved[each.column] = True
        share = np.where(curved[side.first_own :], 0.5, 1)
        down, up = (
            np.minimum(self.own - side.own_lower, reach),
            np.minimum(side.own_upper - self.own, reach),
        )
        self.own_room = -share * down, share * up

    def _set_bends(self) -> None:
        """Bound the Lagrangian's curvature by one that is separate for each link (Gershgorin)."""
        side, tangent, flows, links = self.side, self.tangent, self.flows, self.shared.size
        weights = np.append(1 / self.unit, self.rows["price"])
        size = np.where(tangent.size > 0, tangent.size, 1)
        hessian = side.functions.hessian(tangent.x, size, weights)
        own, pce = hessian.diagonal(), self.problem.pce[:, None]
        # A class flow and its link's flow move as one, so their joint term keeps its sign.
        joint = np.array(
            [
                hessian.diagonal(flows - each * links)[each * links : (each + 1) * links]
                for each in range(len(pce))
            ]
        )
        bend = ratio(abs(hessian) @ size, size) - np.abs(own) + np.maximum(own, 0)
        by_link = size[flows : flows + links] / size[:flows].reshape(joint.shape)
        bend[:flows] -= np.abs(joint * by_link).ravel()
        bend[flows : flows + links] += np.maximum(2 * joint / pce, 0).max(axis=0) - np.abs(
            joint / by_link
        ).sum(axis=0)
        self.bend = np.maximum(bend, 0)
        self.swing *= FADING
        self._load_bends()

    def _watch_swings(self, former: Tangent) -> None:
        """A variable that swings across a sharp corner needs the curvature of the whole swing."""
        weights = np.append(1 / self.unit, self.rows["price"])
        step = self.tangent.x - former.x
        rise = weights @ self.tangent.jacobian - weights @ former.jacobian
        turned = (step * self.last_step < 0) & (np.abs(step) > 0.3 * np.abs(self.last_step))
        chord = np.nan_to_num(ratio(rise, step, 0), posinf=0)
        self.swing = np.maximum(self.swing, turned * np.minimum(chord, self._most_bend(weights)))
        self.last_step = np.where(step, step, self.last_step)
        self._load_bends()

    def _most_bend(self, weights: Floats) -> Floats:
        return ratio(MOSTBEND * (np.abs(weights) @ abs(self.tangent.jacobian)), self.tangent.size, np.inf)

    def _load_bends(self) -> None:
        side, flows, links = self.side, self.flows, self.shared.size
        bend = np.maximum(self.bend, self.swing)
        self.shared["bend"] = bend[flows : flows + links].reshape(self.shared.shape)
        markets = bend[flows + links : flows + links + len(side.markets)]
        self.columns["bend"] = np.concatenate([bend[:flows], markets, bend[side.first_own :]])
