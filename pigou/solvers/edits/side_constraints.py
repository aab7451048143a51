"""Smooth edits in a network's flows and trips, on arrays: how well they hold, and their prices.

A back end and the path engine both answer with flows, values for the user's own variables and a
multiplier for each constraint. Whoever found them, they are judged here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, ratio
from pigou.data.network.flows import ShadowPrices
from pigou.data.network.problem import NetworkProblem
from pigou.solvers.backends.functions import Functions

# Slopes are taken this share of a variable's size inside its bound, where they may be infinite.
INSIDE = 1e-13
# A nonlinear row's slopes count for no more than this many times its value.
STEEPEST = 100
# Of sums within sums.
DEEPEST = 6


class Decisions(NamedTuple):
    """What a solver chooses besides the flows."""

    own: Floats  # the user's own variables
    multipliers: Floats  # by row, the objective's 1 first; above zero at an upper bound


class Tangent(NamedTuple):
    """The edits at a point."""

    x: Floats
    value: Floats  # by row
    jacobian: sparse.csr_array
    size: Floats  # of each variable, or of its like
    stakes: Floats  # of each row: how large its terms are


@dataclass(frozen=True, eq=False)
class SideConstraints:
    """Row 0 of `functions` adds to the objective, and the others lie between their bounds.

    Its variables are the class flows, the link flows, the `markets`' trips or excess demands, the
    terms of the potential, which are held at zero, and last the user's own.
    """

    problem: NetworkProblem
    functions: Functions
    lower: Floats
    upper: Floats
    own_lower: Floats
    own_upper: Floats
    markets: Ints
    by_excess: bool = False
    keeps_potential: bool = True  # or else row 0 is the whole objective
    unit: float = 1.0  # the objective that a unit of time is worth; negative if it is maximised

    @classmethod
    def at_most(
        cls, problem: NetworkProblem, most: Floats, loads: sparse.csr_array | None = None
    ) -> "SideConstraints":
        """Caps on these sums of the class flows; by default on every class flow."""
        count, none = most.size, np.empty(0)
        loads = sparse.eye_array(count) if loads is None else loads
        unused = sparse.csr_array((1, int(np.prod(problem.shape[1:]))))
        rows = sparse.csr_array(sparse.bmat([[None, unused], [loads, None]]))
        bounds = np.full(count + 1, -np.inf), np.append(np.inf, most)
        return cls(problem, Functions.of_matrix(rows), *bounds, none, none, none.astype(int))

    @property
    def first_own(self) -> int:
        return self.functions.shape[1] - len(self.own_lower)

    @cached_property
    def by_vehicle(self) -> sparse.csr_array:
        """The variables' rise with the class flows, the `markets`' trips and the user's own."""
        problem, count = self.problem, len(self.markets)
        links = int(np.prod(problem.shape[1:]))
        flows = sparse.vstack(
            [
                sparse.eye_array(links * len(problem.pce)),
                sparse.kron(problem.pce[None], sparse.eye_array(links)),
            ]
        )
        trips = sparse.eye_array(self.first_own - flows.shape[0], count) * (
            -1 if self.by_excess else 1
        )
        parts = [flows, trips, sparse.eye_array(len(self.own_lower))]
        return sparse.csr_array(sparse.block_diag(parts))

    @cached_property
    def weight(self) -> Floats:
        """What each column of `by_vehicle` counts for in the potential."""
        problem = self.problem
        by_link = np.repeat(problem.class_weight, np.prod(problem.shape[1:]))
        by_trip = problem.class_weight[problem.demand.vehicle_class[self.markets]]
        return np.concatenate([by_link, by_trip, np.ones(len(self.own_lower))])

    def point(self, class_flow: Floats, trips: Floats, own: Floats, summed: bool = False) -> Floats:
        """With `summed`, the subtotals are worked out, and not taken from `own`."""
        problem, class_flow = self.problem, np.maximum(class_flow, 0)
        made = np.maximum(trips[self.markets], 0)
        demand = problem.demand.potential[self.markets] - made if self.by_excess else made
        flows = np.concatenate([class_flow.ravel(), problem.link_flow(class_flow).ravel(), demand])
        x, columns = (
            np.concatenate([flows, np.zeros(self.first_own - len(flows)), own]),
            self.functions.subtotals,
        )
        if summed:
            x[columns] = np.where(np.isfinite(x[columns]), x[columns], 1)
            for _ in range(min(len(columns), DEEPEST)):
                x[columns] += np.nan_to_num(self.functions.values(x)[self.stated :])
        return x

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """Bounds on the variables that any routing keeps, since a path uses an arc at most once."""
        problem, demand = self.problem, self.problem.demand
        most = np.where(demand.elastic, np.inf, demand.potential)
        by_layer = np.bincount(problem.layer, most, int(np.prod(problem.shape[:2])))
        full = np.where(problem.banned, 0, by_layer.reshape(*problem.shape[:2], 1))
        full = full * problem.network.graph.incidence.sum(axis=0)
        ends = (
            self.point(0 * problem.fixed_toll, 0 * demand.potential, self.own_lower),
            self.point(full, most, self.own_upper),
        )
        return np.minimum(*ends), np.maximum(*ends)

    def tangent(self, x: Floats) -> Tangent:
        functions, problem = self.functions, self.problem
        flows = int(np.prod(problem.shape))
        links = slice(flows, flows + problem.times.most_flow.size)
        x = x.copy()
        if functions.terms:
            x[links] = np.minimum(x[links], problem.times.most_flow.ravel())
        size = np.abs(x)
        for part in (slice(flows), links, slice(links.stop, links.stop + len(self.markets))):
            used = size[part][size[part] > 0]
            size[part] = np.maximum(size[part], used.mean() if len(used) else self._typical_trips)
        least, most = self.box
        inside = np.clip(x, least + INSIDE * np.where(size > 0, size, 1), most)
        jacobian, value = functions.jacobian(inside), functions.values(x)
        if not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, functions.values(inside))
        stakes = abs(jacobian) @ size
        ends = np.where(np.isfinite([self.lower, self.upper]), [self.lower, self.upper], np.inf)
        nearest = np.nan_to_num(np.abs(ends - functions.constant).min(axis=0), posinf=0)
        terms = np.abs(value - functions.constant)
        stakes = np.where(
            functions.nonlinear, np.minimum(stakes, STEEPEST * np.maximum(terms, nearest)), stakes
        )
        return Tangent(x, value, jacobian, size, np.maximum(stakes, nearest))

    @cached_property
    def _typical_trips(self) -> float:
        return float(self.problem.demand.potential.mean()) or 1.0

    def settled(self, class_flow: Floats, trips: Floats, decisions: Decisions) -> Decisions:
        """With the subtotals, and their rows' multipliers, as the rest implies them."""
        if not len(self.functions.subtotals):
            return decisions
        x = self.point(class_flow, trips, decisions.own, summed=True)
        jacobian = self.tangent(x).jacobian
        return Decisions(x[self.first_own :], self.chained(decisions.multipliers, jacobian))

    @property
    def stated(self) -> int:
        """How many rows come before the subtotals'."""
        return len(self.lower) - len(self.functions.subtotals)

    def chained(self, multipliers: Floats, jacobian: sparse.csr_array) -> Floats:
        """Each subtotal's row gets the slope of the Lagrangian with that subtotal."""
        multipliers, columns = multipliers.copy(), self.functions.subtotals
        for _ in range(min(len(columns), DEEPEST)):
            multipliers[self.stated :] += (multipliers @ jacobian)[columns]
        return multipliers

    def rises(self, jacobian: sparse.csr_array) -> sparse.csr_array:
        """Each row's rise with the columns of `by_vehicle`, through the subtotals too."""
        columns = self.functions.subtotals
        if len(columns):
            # A subtotal's own row then becomes the rise of its sum.
            own = sparse.eye_array(jacobian.shape[1], format="csr")[columns]
            jacobian = sparse.csr_array(
                sparse.vstack([jacobian[: self.stated], jacobian[self.stated :] + own])
            )
            for _ in range(min(len(columns), DEEPEST)):
                jacobian = jacobian + jacobian[:, columns] @ (jacobian[self.stated :] - own)
        rises = jacobian @ self.by_vehicle
        rises.data = np.nan_to_num(rises.data, posinf=1e30, neginf=-1e30)
        return rises

    def shadow(
        self,
        class_flow: Floats,
        trips: Floats,
        decisions: Decisions,
        tangent: Tangent | None = None,
    ) -> ShadowPrices:
        problem, multipliers = self.problem, decisions.multipliers.copy()
        x, value, jacobian, size, stakes = tangent or self.tangent(
            self.point(class_flow, trips, decisions.own)
        )
        if not (
            np.isfinite(value).all()
            and np.isfinite(jacobian.data).all()
            and np.isfinite(multipliers).all()
        ):
            return ShadowPrices(np.zeros(problem.shape), np.zeros(len(trips)), 0.0, np.inf)
        held_at = np.where(multipliers > 0, self.upper, self.lower)
        multipliers[1:] *= np.isfinite(held_at[1:])
        priced = np.flatnonzero(multipliers[1:]) + 1
        slackness = np.abs(multipliers[priced] * (value - held_at)[priced]).sum()
        off = np.maximum(self.lower - value, value - self.upper)
        misses = ratio(np.maximum(off, 0), stakes, np.maximum(off, 0))

        slopes = multipliers @ jacobian @ self.by_vehicle / self.weight
        flows, own = class_flow.size, x[self.first_own :]
        link, trip = slopes[:flows].reshape(problem.shape), np.zeros(len(trips))
        trip[self.markets] = slopes[flows : flows + len(self.markets)]
        if len(own):
            slope, reach = (
                slopes[-len(own) :],
                self.reach(Tangent(x, value, jacobian, size, stakes)),
            )
            room = np.where(slope > 0, own - self.own_lower, self.own_upper - own)
            slackness += np.abs(slope) @ np.clip(room, 0, reach)
            outside = np.maximum(self.own_lower - own, own - self.own_upper) / reach
            misses = np.append(misses, outside)
        added = float((abs(jacobian[[0]]) @ np.abs(x))[0])
        if not self.keeps_potential:
            link = link - problem.link_cost(np.maximum(class_flow, 0))
            trip += problem.demand.worth(trips)
            # At the least of a sum of squares no slope is left to measure by.
            added += float((abs(self.functions.curvature(x, size + (size == 0))[[0]]) @ x**2)[0])
        worst = int(misses.argmax())
        return ShadowPrices(
            link, trip, float(slackness), float(misses[worst]), added, self.keeps_potential, worst
        )

    def only_limit(self, rows: Ints) -> bool:
        """Whether these rows are linear, and none is helped by more flow on a link."""
        rises = (self.functions.linear[rows] @ self.by_vehicle)[
            :, : int(np.prod(self.problem.shape))
        ].tocoo()
        helped = np.where(rises.data > 0, self.lower[rows][rises.row], self.upper[rows][rises.row])
        lowered = (rows[rises.row] == 0) & (rises.data < 0)
        return not (
            self.functions.nonlinear[rows].any() or np.isfinite(helped).any() or lowered.any()
        )

    def reach(self, tangent: Tangent) -> Floats:
        """For each of the user's variables, a step that counts as large."""
        own = abs(tangent.jacobian[1:, self.first_own :]).tocoo()
        # The least step that changes one of its rows by all that is at stake there.
        reach = np.full(len(self.own_lower), np.inf)
        steps = tangent.stakes[1 + own.row] / own.data
        np.minimum.at(reach, own.col[steps > 0], steps[steps > 0])
        return np.maximum(np.abs(tangent.x[self.first_own :]), np.where(np.isinf(reach), 1, reach))
