"""The blocks whose drivers choose by logit: their sets of paths, their gap and their sweeps."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pigou.data.arrays import Floats, ratio, sums
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.logit.routes import LogitRoutes
from pigou.data.network.problem import NetworkProblem
from pigou.routing.along_paths import path_totals
from pigou.routing.choice import RouteChoice
from pigou.routing.logit.costs import constants, logit_layers
from pigou.routing.logit.listing import Lister, WhenFull
from pigou.routing.logit.sets import positions
from pigou.solvers.paths.engine import AIM, Block, Engine
from pigou.solvers.paths.logit.newton import Aims, newton_shares
from pigou.solvers.paths.logit.sweeps import Choice, sweep_logit
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.multipliers import Multipliers

# Of the deterministic equilibrium at whose costs the paths are first listed.
LISTING_GAP = 1e-4
# Sets grow only this near to equilibrium, so that they owe little to the way there.
GROWING_GAP = 1e-3
# So many times a full set trades its dearest path for the cheapest. That could go on for ever.
SWAPS = 6
# The prices of edits may never settle on the paths in hand.
MOST_WAITS = 5
# A path must save this share of the target gap to count as cheaper.
WORTHWHILE = 0.1
# Sweeps are slow if an iteration leaves this share of the gap.
SLOW, SHARPER = 0.1, 10.0


class LogitBlocks:
    """Keeps the logit blocks' part of `paths`, which has a set for each of the engine's blocks."""

    def __init__(
        self, engine: Engine, run: Run, paths: list[PathSet], edits: "Multipliers | None"
    ) -> None:
        self.engine, self.run, self.paths, self.edits = engine, run, paths, edits
        self.problem = problem = engine.problem
        self.closed = bool(problem.held_paths and problem.held_paths.closed)
        self.routes: dict[Block, LogitRoutes] = {
            block: routes
            for block in engine.blocks
            if (routes := problem.classes[block.vehicle_class].route_choice)
        }
        self.constants: dict[Block, Floats] = {}
        self.random, self.waits = np.random.default_rng(0), 0
        self.stepped = 0
        self.swaps = 0 if problem.held_paths else SWAPS

    def begin(self, equilibrium: Callable[[NetworkProblem, Run], Flows]) -> Flows:
        """Make the first sets. Returns the flows to start from, whose shares they are given."""
        problem, start, held = self.problem, self.run.start, self.problem.held_paths
        known = PathSet.holding(held) if held else PathSet.empty(len(problem.demand))
        is_held = np.diff(known.first_path)[problem.chooses_by_logit].all()
        costs = []
        if not (is_held and start and start.paths):
            usual = equilibrium(problem.deterministic, self.run.inner("first paths", LISTING_GAP))
            start = start if start and start.paths else usual
            if not is_held:
                costs = [problem.link_cost(each * usual.class_flow) for each in (1, 0)]
        assert start.paths is not None
        self.paths[:] = [
            (known if block in self.routes else start.paths).part(block.markets)
            for block in self.engine.blocks
        ]
        for cost in costs:
            self._extend(cost, "stay")

        def share_out(block: Block, own: PathSet) -> PathSet:
            if block not in self.routes:
                return own._replace(share=own.share.copy())
            self.constants[block] = constants(problem, block.layer, own)
            return _with_shares(own, start.paths.part(block.markets))

        self.paths[:] = self.engine.each(share_out, self.paths)
        return start

    def errors(self, choice: RouteChoice, cost: Floats) -> Floats:
        """By market, the distance from the logit shares. Fills in `cost` with the logsums."""
        error = np.zeros(len(cost))

        def measure(block: Block, own: PathSet) -> None:
            if routes := self.routes.get(block):
                path_cost = path_totals(own, choice.link_cost[block.layer]) + self.constants[block]
                found = routes.distance(own.first_path, path_cost, own.share)
                cost[block.markets], error[block.markets] = found

        self.engine.each(measure, self.paths)
        return error

    def grow(self, choice: RouteChoice, gap: float) -> bool:
        """Add the paths that these costs call for, if it is time to. Returns whether it did."""
        run, self.waits = self.run, self.waits + 1
        due = gap <= GROWING_GAP or (self.edits and self.waits > MOST_WAITS)
        if self.closed or run.limit_reached or not (gap <= AIM * run.gap or (due and self.waits)):
            return False
        self.waits, self.swaps, before = -1, self.swaps - 1, list(self.paths)
        self._extend(choice.link_cost, "swap" if self.swaps >= 0 else "grow")

        def renew(block: Block, own: PathSet, former: PathSet) -> bool:
            if own is not former:
                self.constants[block] = constants(self.problem, block.layer, own)
            return own is not former

        grown = any(self.engine.each(renew, self.paths, before))
        self.waits += not grown
        return grown

    def step_together(self, choice: RouteChoice, trips: Floats, gap: float) -> bool:
        """A Newton step for all markets, if the sweeps are slow. Returns whether it took one."""
        history, problem = self.run.history, self.problem
        slow = history and gap > max(SLOW * history[-1][1], AIM * self.run.gap)
        if not slow or self.stepped == len(history) or self.run.limit_reached:
            return False
        self.stepped = len(history)
        sharpest = max(each.scale for each in self.routes.values())

        def aims(block: Block, own: PathSet) -> Aims:
            cost, routes = path_totals(own, choice.link_cost[block.layer]), self.routes.get(block)
            if routes:
                cost += self.constants[block]
            else:
                # The others answer too, as if by a sharper logit that favours their present paths.
                routes = LogitRoutes(SHARPER * sharpest)
                cost *= not problem.classes[block.vehicle_class].distributed
                cost -= routes.perceived(0 * cost, own.share)
            logsum, share = routes.logsum(own.first_path, cost)
            return Aims(share, logsum[own.market] - cost, np.full(len(cost), routes.scale))

        wanted = Aims(*map(np.concatenate, zip(*self.engine.each(aims, self.paths), strict=True)))
        whole = PathSet.joined(self.paths)
        share = newton_shares(
            choice, trips, whole, wanted, self.edits.edited if self.edits else None, self.run
        )
        for block, own in zip(self.engine.blocks, self.paths, strict=True):
            own.share[:] = share[whole.first_path[block.markets.start] :][: len(own.share)]
        return True

    def sweep(self, block: Block, paths: PathSet) -> Callable[..., None]:
        """A function like `sweeps.sweep`."""
        room = np.empty((2, np.diff(paths.first_path).max()))
        choice = Choice(self.routes[block].scale, self.constants[block], *room)

        def sweep(*given: Any) -> None:
            # Neighbours in the table share their errors, so a random order settles sooner.
            chosen = self.random.permutation(given[6])
            sweep_logit(*given[:6], chosen, *given[7:], choice)

        return sweep

    def _extend(self, link_cost: Floats, when_full: WhenFull) -> None:
        problem, tolerance = self.problem, WORTHWHILE * min(self.run.gap, 1e-8)
        listers = {
            each.at: Lister(problem, each.at, link_cost, tolerance)
            for each in logit_layers(problem)
        }

        def extend(block: Block, number: int) -> None:
            if block in self.routes:
                self.paths[number] = listers[block.layer].extended(
                    block.markets, self.paths[number], when_full
                )

        self.engine.each(extend, range(len(self.paths)))


def _with_shares(paths: PathSet, start: PathSet) -> PathSet:
    """Those of the same paths in `start`. A market that has none of them takes its first."""
    share = np.append(start.share, 0)[positions(paths, start)]
    total = sums(paths.market, share, len(paths.first_path) - 1)
    share = ratio(share, total[paths.market], 0)
    share[paths.first_path[:-1][total == 0]] = 1
    return paths._replace(share=share)
