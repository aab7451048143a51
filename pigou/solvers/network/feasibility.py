"""Proves that no routing of the trips meets some side constraints, and finds a minimal set of them.

A linear program mixes all-or-nothing loads so as to break the constraints least (Dantzig and
Wolfe). Its duals weigh the constraints, and so put a cost on each link. If even the cheapest paths
then cost more than the constraints allow, the weights are a Farkas certificate. If not, those paths
join the mix.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask, ratio
from pigou.data.network.flows import Flows, PathSet
from pigou.routing.choice import RouteChoice
from pigou.routing.markets import least_costs
from pigou.solvers.backends.infeasibility import MARGIN, ROUNDING, Cuts, cuts_at, least_violation
from pigou.solvers.edits.conflicts import minimal_conflict
from pigou.solvers.edits.side_constraints import SideConstraints
from pigou.solvers.paths.engine import Block, Engine, running_engine
from pigou.solvers.paths.pool import add_load
from pigou.solvers.run import Run

MOST_ROUNDS = 60
NEW_CUTS = 50
# Origins times constrained links: beyond this, the origins of a block share one load.
MOST_ENTRIES = 2_000_000
# Most links cost nothing here, and among equal paths the quick ones make the better loads.
TIE_BREAK = 1e-12


def find_conflict(
    side: SideConstraints, flows: Flows, own: Floats, suspects: Mask, run: Run, minimal: bool = True
) -> list[int] | None:
    """Rows that are proven not to hold together, from a search that starts at these flows."""
    crossed = np.flatnonzero(side.lower - side.upper > MARGIN * np.abs(side.lower))
    if len(crossed) or (side.own_lower > side.own_upper).any():
        return crossed[:1].tolist()
    with running_engine(side.problem.additive, run) as engine:
        search = _Search(side, engine, flows, own, run)
        definitions = side.stated
        if (proof := search.prove(np.arange(1, definitions), suspects)) is None:
            return None

        def conflict(rows: list[int]) -> bool:
            nonlocal proof
            assert proof is not None
            if set(proof.rows[proof.rows < definitions]) <= set(rows):
                return True
            # A conflict among no rows would be the problem's own, and it has an equilibrium.
            smaller = search.prove(np.array(rows), suspects) if rows else None
            proof = smaller or proof
            return smaller is not None

        rows = proof.rows[proof.rows < definitions].tolist()
        rows = minimal_conflict(rows, conflict) if minimal else rows
        link_cost = proof.slope[: search.flows].reshape(side.problem.shape)
        return rows if search.holds(proof, least_costs(engine.problem, link_cost)) else None


class _Proof(NamedTuple):
    """`slope @ (class flows, trips, own variables) <= bound` follows from the rows."""

    rows: Ints
    slope: Floats
    bound: float
    stakes: float


class _Search:
    def __init__(
        self, side: SideConstraints, engine: Engine, flows: Flows, own: Floats, run: Run
    ) -> None:
        self.side, self.engine, self.run, problem = side, engine, run, side.problem
        self.flows, demand = flows.class_flow.size, problem.demand
        self.first_own = self.flows + len(side.markets)
        self.origin = side.point(0 * flows.class_flow, 0 * flows.trips, 0 * np.nan_to_num(own))
        self.start = side.point(flows.class_flow, flows.trips, np.nan_to_num(own))
        self.used = (side.functions.pattern()[1:] @ abs(side.by_vehicle)).sum(axis=0) > 0
        self.by_origin = len(problem.origin_starts) * self.used.sum() <= MOST_ENTRIES
        self.fixed_trips = np.where(demand.elastic, 0, demand.potential)
        self.market_column = np.full(len(demand), -1)
        self.market_column[side.markets] = self.flows + np.arange(len(side.markets))
        # Each origin's fixed trips are a mix of its loads. Elastic trips scale freely.
        paths = (
            [flows.paths.part(block.markets) for block in engine.blocks]
            if flows.paths
            else self._search(np.zeros(len(self.used)))[1]
        )
        self.loads = self._loads(paths, self.fixed_trips)
        self.group = np.arange(groups := self.loads.shape[1])
        self.groups = groups
        if demand.elastic.any():
            self._add(self._loads(paths, demand.elastic * demand.potential), np.full(groups, -1))

    def prove(self, rows: Ints, suspects: Mask) -> _Proof | None:
        side = self.side
        allowed = np.zeros(len(side.lower), dtype=bool)
        allowed[rows] = allowed[side.stated :] = True
        cuts = self._broken(self.start, allowed & suspects)
        if not len(cuts.bound):
            cuts = self._broken(self.start, allowed)
        for _ in range(MOST_ROUNDS):
            if self.run.interrupted:
                raise KeyboardInterrupt
            if (
                not (len(cuts.bound) and self.run.seconds_left)
                or (found := self._mix(cuts)) is None
            ):
                return None
            x, weights = found
            if _is_broken(cuts, x).any():
                proof = self._weighed(cuts, weights)
                least, paths = self._search(proof.slope)
                if self.holds(proof, least):
                    return proof
                if self._improve(proof, least, paths):
                    continue
            more = self._broken(
                x,
                allowed & (side.functions.nonlinear | ~np.isin(np.arange(len(allowed)), cuts.row)),
            )
            if not len(more.bound):
                return None
            cuts = cuts.joined(more)
        return None

    def holds(self, proof: _Proof, least: Floats) -> bool:
        """Whether no routing keeps to the proof's bound, given the markets' least costs."""
        side, cost = self.side, least + self._trip_costs(proof)
        largest = np.abs(proof.slope[: self.first_own]).max()
        if (cost[side.problem.demand.elastic] < -ROUNDING * largest).any():
            return False
        slope = proof.slope[self.first_own :]
        ends = np.where(slope > 0, side.own_lower, side.own_upper)
        terms = np.append(self.fixed_trips * cost, slope[slope != 0] * ends[slope != 0])
        rounding = 100 * TIE_BREAK * largest * self.fixed_trips.sum()
        return bool(
            terms.sum() - proof.bound > MARGIN * (np.abs(terms).sum() + proof.stakes) + rounding
        )

    def _trip_costs(self, proof: _Proof) -> Floats:
        return np.where(self.market_column >= 0, proof.slope[self.market_column], 0)

    def _broken(self, x: Floats, rows: Mask) -> Cuts:
        """The rows' tangents that x breaks most."""
        side = self.side
        ends = np.where(rows, side.lower, -np.inf), np.where(rows, side.upper, np.inf)
        cuts = cuts_at(side.functions, x, side.box, *ends)
        share = ratio(
            cuts.matrix @ x - cuts.bound, abs(cuts.matrix) @ np.abs(x) + np.abs(cuts.bound), 0
        )
        worst = np.argsort(-share)[: max(NEW_CUTS, np.count_nonzero(share > MARGIN) // 4)]
        return cuts.part(worst[share[worst] > MARGIN / 10])

    def _mix(self, cuts: Cuts) -> tuple[Floats, Floats] | None:
        """The point that breaks the cuts least, and their weights."""
        side, count, own = self.side, self.loads.shape[1], len(self.side.own_lower)
        columns = side.by_vehicle @ sparse.hstack(
            [self.loads, sparse.eye_array(len(self.used), own, k=-self.first_own)]
        )
        mixed = np.flatnonzero(self.group >= 0)
        whole = sparse.csr_array(
            (np.ones(len(mixed)), (self.group[mixed], mixed)), shape=(self.groups, count + own)
        )
        lower, upper = (
            np.append(np.zeros(count), side.own_lower),
            np.append(np.full(count, np.inf), side.own_upper),
        )
        master = Cuts(
            sparse.csr_array(cuts.matrix @ columns),
            cuts.bound - cuts.matrix @ self.origin,
            cuts.row,
        )
        found = least_violation(master, lower, upper, self.run.seconds_left, whole)
        return (
            None if found is None else (self.origin + columns @ found[0], np.maximum(found[1], 0))
        )

    def _weighed(self, cuts: Cuts, weights: Floats) -> _Proof:
        by_vehicle, bound = self.side.by_vehicle, cuts.bound - cuts.matrix @ self.origin
        slope = weights @ cuts.matrix @ by_vehicle
        slope[np.abs(slope) <= ROUNDING * (weights @ abs(cuts.matrix) @ abs(by_vehicle))] = 0
        return _Proof(
            np.unique(cuts.row[weights > 0]),
            slope,
            float(weights @ bound),
            float(weights @ np.abs(bound)),
        )

    def _search(self, slope: Floats) -> tuple[Floats, list[PathSet]]:
        problem, cost = self.engine.problem, slope[: self.flows]
        choice, least = RouteChoice(problem, np.zeros(problem.shape)), np.empty(len(problem.demand))
        tie_break = (
            TIE_BREAK
            * (np.abs(cost).max() or 1)
            / (choice.link_cost.sum() or 1)
            * choice.link_cost.size**0.5
        )
        choice.link_cost = cost.reshape(problem.shape) + tie_break * choice.link_cost
        search = self.engine.searcher(choice, least)
        return least, self.engine.each(lambda block: search(block, None))

    def _improve(self, proof: _Proof, least: Floats, paths: list[PathSet]) -> bool:
        """Add the loads that cost less than those in hand."""
        demand, count = self.side.problem.demand, self.loads.shape[1]
        loads, known = self._loads(paths, self.fixed_trips), np.full(self.groups, np.inf)
        mixed = self.group >= 0
        np.minimum.at(known, self.group[mixed], (proof.slope @ self.loads)[mixed])
        stakes = np.abs(proof.slope) @ loads + np.abs(known)
        better = np.flatnonzero(proof.slope @ loads < known - ROUNDING * stakes)
        self._add(loads[:, better], better)
        if (gaining := demand.elastic & (least + self._trip_costs(proof) < 0)).any():
            loads = self._loads(paths, gaining * demand.potential.mean())
            better = np.flatnonzero(proof.slope @ loads < -ROUNDING * (np.abs(proof.slope) @ loads))
            self._add(loads[:, better], np.full(len(better), -1))
        return self.loads.shape[1] > count

    def _add(self, loads: sparse.csc_array, group: Ints) -> None:
        self.loads = sparse.hstack([self.loads, loads], format="csc")
        self.group = np.append(self.group, group)

    def _loads(self, paths: list[PathSet], trips: Floats) -> sparse.csc_array:
        """A column for each origin, with what its trips put on the links that the rows use."""
        _, periods, links = self.side.problem.shape

        def of_block(block: Block, own: PathSet) -> list[tuple[Ints, Floats]]:
            first, found = (block.vehicle_class * periods + block.period) * links, []
            used = np.flatnonzero(self.used[first : first + links])
            for start, stop in pairwise(block.origin_starts if self.by_origin else (0, len(block))):
                load, markets = (
                    np.zeros(links),
                    slice(block.markets.start + start, block.markets.start + stop),
                )
                add_load(own.part(slice(start, stop)), trips[markets], load)
                columns, loaded = self.market_column[markets], used[load[used] > 0]
                counted = (columns >= 0) & self.used[columns] & (trips[markets] > 0)
                found.append(
                    (
                        np.append(first + loaded, columns[counted]),
                        np.append(load[loaded], trips[markets][counted]),
                    )
                )
            return found

        rows, entries = zip(
            *(each for found in self.engine.each(of_block, paths) for each in found), strict=True
        )
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csc_array(
            (np.concatenate(entries), np.concatenate(rows), starts),
            shape=(len(self.used), len(rows)),
        )


def _is_broken(cuts: Cuts, x: Floats) -> Mask:
    return cuts.matrix @ x - cuts.bound > MARGIN / 10 * (
        abs(cuts.matrix) @ np.abs(x) + np.abs(cuts.bound)
    )
