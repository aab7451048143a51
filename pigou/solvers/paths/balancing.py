"""Balances flows over the paths in hand, by the sweeps that suit each class's costs."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import Gaps
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.bundles import Bundles, Multipath, find_multipath, link_marks
from pigou.solvers.paths.engine import Block, Engine, block_toll_times
from pigou.solvers.paths.links import link_records, refresh_all, tabulate
from pigou.solvers.paths.moves import Move, Vehicle
from pigou.solvers.paths.pool import path_totals
from pigou.solvers.paths.sweeps import Markets, sweep
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.logit.blocks import LogitBlocks
    from pigou.solvers.paths.multipliers import Multipliers

# Balancing stops when it has cut the excess cost to this share, or has used up its sweeps.
REDUCTION = 0.02
FULL_SWEEPS = 8
# Edits get this many times as many, since their multipliers move only between them.
EDITED_SWEEPS = 2
# A few stiff moves then hold the rest back, so partial sweeps are narrower and more.
EDITED_LAGGING, EDITED_PARTIAL_SWEEPS = 2.0, 12
# Between full sweeps, only markets with more than this share of the mean excess are visited.
LAGGING = 0.25
PARTIAL_SWEEPS = 6
# With so few markets, balancing them exactly costs less than the calls around it.
FEW_MARKETS = 50


class Sweeper:
    """Some markets, the kernel that steps them, and how far off each was at its last step."""

    def __init__(self, step: Callable[[Ints, Floats], None], choosing: Ints, markets: int) -> None:
        self.step, self.choosing, self.excess = step, choosing, np.zeros(markets)

    def visit(self, chosen: Ints) -> None:
        if len(chosen):
            self.step(chosen, self.excess)


class Balancer:
    """Changes the trips, and the shares of the paths that it is given, in place."""

    def __init__(
        self,
        engine: Engine,
        trips: Floats,
        edits: "Multipliers | None",
        logit: "LogitBlocks | None" = None,
    ) -> None:
        self.engine, self.trips, self.edits, self.logit = engine, trips, edits, logit
        self.problem = problem = engine.problem
        self.links = link_records(problem)
        self.move = Move.blank(problem.shape[2])
        self.marks = link_marks(problem.shape[2])
        self.pays_marginal = problem.pays_marginal.sum(axis=2) > 0
        self.caution, self.last_gap = 1.0, np.inf
        self.bundled = {
            layer: _can_bundle(problem, layer, slice(origins[0].start, origins[-1].stop))
            for layer, origins in problem.origins_by_layer
        }

    def balance(
        self, paths: list[PathSet], choice: RouteChoice, cost: Floats, gaps: Gaps, run: Run
    ) -> None:
        """Sweep over the markets that have a choice to make, most often over those furthest off.

        `cost` is what a trip costs in each market now.
        """
        problem = self.problem
        self._set_links(choice.class_flow, gaps.total)
        self.markets = Markets.of(problem.demand, self.trips, cost)
        scale = gaps.scale or 1.0
        trip_cost = scale / problem.demand.potential.sum()

        def prepare(block: Block, own: PathSet) -> Any:
            if self.bundled[block.layer]:
                return Multipath(*find_multipath(own, self.trips[block.markets], self.marks))
            return self._block_sweeper(block, own, choice, trip_cost)

        joint_steps = self._joint_steps(paths) if problem.distributions else []
        sweepers, bundles = [], []
        blocks = zip(self.engine.blocks, paths, self.engine.each(prepare, paths), strict=True)
        for layer, group in groupby(blocks, lambda each: each[0].layer):
            _, parts, prepared = zip(*group, strict=True)
            if self.bundled[layer]:
                bundles.append(Bundles(parts, prepared, problem.shape[2], self.engine.threads))
                sweepers.append(self._bundle_sweeper(layer, bundles[-1]))
            else:
                sweepers += prepared
        self._sweep_until(sweepers, joint_steps, scale, gaps.total, run)
        for each in bundles:
            each.share_out()

    def _set_links(self, class_flow: Floats, gap: float) -> None:
        problem, links = self.problem, self.links
        links["flow"], self.fixed_cost = problem.link_flow(class_flow), problem.fixed_cost
        if problem.pays_marginal.any():
            links["value"] = problem.charged_value(class_flow)
        if problem.own_times.any():
            tabulate(links, problem, class_flow, self._damping(class_flow, gap))
        refresh_all(links.reshape(-1))
        if problem.own_times.any() and problem.pays_marginal.any():
            # The kernels toll only the delay on a link itself. The rest stays as it is now.
            theirs = problem.marginal_share * problem.pce[:, None, None] * links["toll"]
            rest = problem.marginal_toll(class_flow) - theirs
            self.fixed_cost = self.fixed_cost + problem.time_per_money[:, None, None] * rest

    def _damping(self, class_flow: Floats, gap: float) -> Floats:
        """Links that delay each other are frozen between searches, so their steps are held back."""
        problem = self.problem
        if not problem.times_interact:
            return np.zeros(problem.shape[1:])
        self.caution = (
            min(2 * self.caution, 30) if gap > self.last_gap else max(0.8 * self.caution, 0.3)
        )
        self.last_gap = gap
        per_car = np.repeat(1 / problem.pce, self.links.size) / len(problem.pce)
        whole = (abs(problem.time_jacobian(class_flow)) @ per_car).reshape(problem.shape[1:])
        return self.caution * np.abs(whole - problem.time_slope(class_flow))

    def _sweep_until(
        self,
        sweepers: Sequence[Sweeper],
        joint_steps: Sequence[Callable[[], None]],
        scale: float,
        gap: float,
        run: Run,
    ) -> None:
        count, edits = sum(len(each.choosing) for each in sweepers), self.edits
        few = count <= FEW_MARKETS
        share, passes = LAGGING, PARTIAL_SWEEPS
        if edits and not few:
            share, passes = EDITED_LAGGING, EDITED_PARTIAL_SWEEPS
        goal, left = 1e-16 if few else REDUCTION * gap, gap * scale
        for _ in range(FULL_SWEEPS * (5 if few else 1) * (EDITED_SWEEPS if edits else 1)):
            if edits:
                edits.update(self.trips, left / scale, REDUCTION * run.gap)
            for sweeper in sweepers:
                sweeper.visit(sweeper.choosing)
            left = sum(each.excess.sum() for each in sweepers)
            if edits:
                edits.step_own()
                if left <= max(goal, 1e-3 * run.gap) * scale and edits.miss <= max(
                    goal, 1e-3 * run.gap
                ):
                    return
            elif left <= goal * scale:
                return
            if run.limit_reached:
                return
            for step in joint_steps:
                step()
            lagging = [
                np.flatnonzero(each.excess > share * left / max(count, 1)) for each in sweepers
            ]
            for _ in range(passes):
                for sweeper, chosen in zip(sweepers, lagging, strict=True):
                    sweeper.visit(chosen)
        if edits:
            edits.step_own()

    def _vehicle(self, layer: tuple[int, int]) -> Vehicle:
        vehicles, rows = (
            self.problem.classes[layer[0]],
            self.edits.seen_by(layer) if self.edits else None,
        )
        if not self.pays_marginal[layer]:
            return Vehicle(vehicles.pce, 0.0, 0.0, rows)
        weight = vehicles.pce * vehicles.time_per_toll
        return Vehicle(vehicles.pce, vehicles.money_per_time, weight, rows)

    def _bundle_sweeper(self, layer: tuple[int, int], bundles: Bundles) -> Sweeper:
        fixed = path_totals(bundles.paths, self.fixed_cost[layer])
        links = self.links[layer[1]]
        markets, count = Markets.fixed(bundles.trips), len(bundles.trips)

        def step(chosen: Ints, excess: Floats) -> None:
            given = links, self._vehicle(layer), bundles.paths, fixed
            sweep(*given, markets, 0, chosen, 0.0, self.move, excess)

        return Sweeper(step, np.arange(count), count)

    def _block_sweeper(
        self, block: Block, paths: PathSet, choice: RouteChoice, trip_cost: float
    ) -> Sweeper:
        problem, attribute_toll, kernel = self.problem, self.problem.attribute_toll, sweep
        vehicles = problem.classes[block.vehicle_class]
        fixed = path_totals(paths, self.fixed_cost[block.layer])
        more: tuple[Any, ...] = ()
        if self.logit and vehicles.route_choice:
            kernel = self.logit.sweep(block, paths)
        elif problem.distributions and vehicles.distributed:
            from pigou.routing.value_of_time import by_falling_toll
            from pigou.solvers.paths.boundaries import sweep_boundaries

            toll = path_totals(paths, problem.fixed_toll[block.layer])
            order = by_falling_toll(paths.first_path, toll, paths.share)[0]
            kernel, more = (
                sweep_boundaries,
                (problem.distributions.part(block.markets), toll, order),
            )
        elif (
            attribute_toll
            and attribute_toll.curve
            and attribute_toll.depends_on_flow
            and attribute_toll.pays[block.layer]
        ):
            from pigou.solvers.paths.attribute_tolls import FlowDependentToll, sweep_attribute_tolls

            kernel = sweep_attribute_tolls
            more = (
                FlowDependentToll(
                    attribute_toll.factor,
                    attribute_toll.pace,
                    attribute_toll.curve,
                    vehicles.time_per_toll,
                ),
            )
        elif attribute_toll:
            fixed += block_toll_times(choice, block, paths)
        links, first = self.links[block.period], int(block.markets.start)

        def step(chosen: Ints, excess: Floats) -> None:
            given = links, self._vehicle(block.layer), paths, fixed, self.markets
            kernel(*given, first, chosen, trip_cost, self.move, excess, *more)

        choosing = (np.diff(paths.first_path) > 1) | problem.demand.elastic[block.markets]
        return Sweeper(step, np.flatnonzero(choosing), len(block))

    def _joint_steps(self, paths: list[PathSet]) -> list[Callable[[], None]]:
        """For each class and period with a distributed value of time, a step across its blocks."""
        from pigou.solvers.paths.shared_boundaries import SharedBoundaries

        problem = self.problem
        steps: list[Callable[[], None]] = []
        assert problem.distributions is not None

        def step(shared: SharedBoundaries, layer: tuple[int, int], markets: slice) -> None:
            given = self.links[layer[1]], self._vehicle(layer), self.trips[markets]
            shared.balance(*given, self.move, PARTIAL_SWEEPS)

        # From here on the blocks' shares are views of one array.
        whole = PathSet.joined(paths)
        paths[:] = [whole.part(block.markets) for block in self.engine.blocks]
        for layer, origins in problem.origins_by_layer:
            if problem.classes[layer[0]].distributed:
                markets = slice(origins[0].start, origins[-1].stop)
                shared = SharedBoundaries(
                    whole.part(markets),
                    problem.distributions.part(markets),
                    problem.fixed_toll[layer],
                    self.fixed_cost[layer],
                )
                steps.append(partial(step, shared, layer, markets))
        return steps


def _can_bundle(problem: NetworkProblem, layer: tuple[int, int], markets: slice) -> bool:
    pays_by_attribute = problem.attribute_toll is not None and problem.attribute_toll.pays[layer]
    distributed = problem.classes[layer[0]].distributed
    logit = problem.logit_classes[layer[0]]
    return not (pays_by_attribute or distributed or logit or problem.demand.elastic[markets].any())
