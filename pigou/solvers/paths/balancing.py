"""Balances flows over the paths in hand, by the sweeps that suit each class's costs."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.value_of_time import Distributions
from pigou.results.network.gap import Gaps
from pigou.routing.along_paths import path_totals
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.bundles import Bundles, Multipath, find_multipath, link_marks
from pigou.solvers.paths.engine import Block, Engine, block_toll_times
from pigou.solvers.paths.halves import link_sides, side_by_side
from pigou.solvers.paths.links import CONSTANT, link_records, refresh_all, tabulate
from pigou.solvers.paths.momentum import Momentum
from pigou.solvers.paths.moves import Move, Vehicle
from pigou.solvers.paths.rounds import Sweeper, sweep_until
from pigou.solvers.paths.sweeps import Markets, sweep
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.logit.blocks import LogitBlocks
    from pigou.solvers.paths.multipliers import Multipliers

Layer = tuple[int, int]

# Balancing stops when it has cut the gap to this share, or to the second share of the target.
REDUCTION, WELL_INSIDE = 0.02, 0.2
# A search for every value of time costs more, and sweeps see only a part of the excess.
DISTRIBUTED_REDUCTION = 1e-4
# Or else after so many rounds. Edits get more, since their multipliers move only between rounds.
ROUNDS = 8
# While what the rounds leave is this share of the next gap, they are doubled, up to a limit.
HOLDS_BACK, MOST_EFFORT, PATIENCE = 0.3, 128, 8
# With so few markets, balancing them exactly costs less than the calls around it.
FEW_MARKETS, EXACT_ROUNDS = 50, 40
EXACT = 1e-6  # of the target gap
# Beyond so many elastic markets, routes are balanced in bundles, and take turns with demand.
MANY_ELASTIC = 1_000
# With fewer bundles, a sweep is too short to share between two threads.
MANY_BUNDLES = 5_000
# The turns are doubled, up to a limit, while demand is off by this share of the last gap.
SLOW, MOST_TURNS = 0.4, 16


class Balancer:
    """Changes the trips, and the shares of the paths that it is given, in place."""

    def __init__(
        self,
        engine: Engine,
        trips: Floats,
        edits: "Multipliers | None",
        logit: "LogitBlocks | None",
    ) -> None:
        self.engine, self.trips, self.edits, self.logit = engine, trips, edits, logit
        self.problem = problem = engine.problem
        self.links = link_records(problem)
        self.moves = [Move.blank(problem.shape[2]) for _ in self.links]
        self.halves: dict[int, tuple[Ints, list[Move]]] = {}  # by period
        self.marks = link_marks(problem.shape[2])
        self.pays_marginal = problem.pays_marginal.sum(axis=2) > 0
        self.caution, self.effort, self.turns = 1.0, 1.0, 1
        self.last_gap, self.best_gap, self.left, self.idle = np.inf, np.inf, 0.0, 0
        self.takes_turns = not edits and problem.demand.elastic.sum() > MANY_ELASTIC
        self.bundled = {
            layer: self._can_bundle(layer, slice(origins[0].start, origins[-1].stop))
            for layer, origins in problem.origins_by_layer
        }
        self.kinds: Ints = np.zeros(len(trips), np.int64)
        if problem.distributions:
            from pigou.solvers.paths.distributed.bundles import kinds_of_distribution

            self.kinds = kinds_of_distribution(problem.distributions)

    def _can_bundle(self, layer: Layer, markets: slice) -> bool:
        attribute_toll = self.problem.attribute_toll
        if (attribute_toll and attribute_toll.pays[layer]) or self.problem.logit_classes[layer[0]]:
            return False
        return self.takes_turns or not self.problem.demand.elastic[markets].any()

    def balance(
        self, paths: list[PathSet], choice: RouteChoice, cost: Floats, gaps: Gaps, run: Run
    ) -> None:
        """`cost` is what a trip costs in each market now."""
        problem = self.problem
        self._set_links(choice.class_flow, gaps.total)
        self._set_effort(gaps)
        self.choice, self.markets = choice, Markets.of(problem.demand, self.trips, cost)
        scale = gaps.scale or 1.0
        self.trip_cost = scale / problem.demand.potential.sum()
        demand = self.engine.each(self._demand_sweeper, paths) if self.takes_turns else []
        for _ in range(self.turns):
            self._balance_routes(paths, scale, gaps.total, run)
            for sweeper in filter(None, demand):
                sweeper.visit(sweeper.choosing)
            if run.limit_reached:
                return

    def _set_effort(self, gaps: Gaps) -> None:
        held_back = self.left > HOLDS_BACK * gaps.total
        self.idle += 1
        if gaps.total < self.best_gap / 2:
            self.best_gap, self.idle = gaps.total, 0
        # Where more rounds do not help, as at the limit of rounding, they are cut back.
        more = held_back and self.idle < PATIENCE
        self.effort = min(2 * self.effort, MOST_EFFORT) if more else max(self.effort / 1.5, 1)
        if self.takes_turns:
            lags = gaps.demand > max(gaps.route, SLOW * self.last_gap)
            self.turns = min(2 * self.turns, MOST_TURNS) if lags else max(self.turns - 1, 1)
        self.last_gap = gaps.total

    def _balance_routes(self, paths: list[PathSet], scale: float, gap: float, run: Run) -> None:
        """Periods that nothing joins are balanced side by side."""
        problem, edits = self.problem, self.edits
        bundles, sweepers = self._sweepers(paths)
        few = sum(len(each.choosing) for _, each in sweepers) <= FEW_MARKETS
        reduction = DISTRIBUTED_REDUCTION if problem.distributions else REDUCTION
        goal = max(reduction * gap, WELL_INSIDE * run.gap)
        rounds = self.effort * (edits.most_rounds if edits else ROUNDS)
        if few:
            goal, rounds = max(EXACT * run.gap, 1e-16), rounds * EXACT_ROUNDS / ROUNDS
        joined = (
            edits
            or self.logit
            or problem.demand.cross_inverse_slopes.nnz
            or problem.demand.rewritten
        )
        groups: dict[int, list[Sweeper]] = {}
        for layer, sweeper in sweepers:
            groups.setdefault(0 if joined else layer[1], []).append(sweeper)

        def of_group(group: Sequence[Sweeper]) -> float:
            given = run, edits, self.trips, scale, gap
            return sweep_until(group, goal / len(groups), int(rounds), *given)

        self.left = sum(self.engine.threads.map(of_group, list(groups.values())))
        self.engine.threads.map(lambda each: each.share_out(), bundles)

    def _set_links(self, class_flow: Floats, gap: float) -> None:
        problem, links = self.problem, self.links
        links["flow"], self.fixed_cost = problem.link_flow(class_flow), problem.fixed_cost
        if problem.pays_marginal.any():
            links["value"] = problem.charged_value(class_flow)
        if problem.times.own.any():
            tabulate(links, problem, class_flow, self._damping(class_flow, gap))
        refresh_all(links.reshape(-1))
        if problem.times.own.any() and problem.pays_marginal.any():
            # The kernels toll only the delay on a link itself. The rest stays as it is now.
            theirs = problem.marginal_share * problem.pce[:, None, None] * links["toll"]
            rest = problem.marginal_toll(class_flow) - theirs
            self.fixed_cost = self.fixed_cost + problem.time_per_money[:, None, None] * rest

    def _damping(self, class_flow: Floats, gap: float) -> Floats:
        """Links that delay each other are frozen between searches, so their steps are held back."""
        problem = self.problem
        if not problem.times.interact:
            return np.zeros(problem.shape[1:])
        self.caution = (
            min(2 * self.caution, 30) if gap > self.last_gap else max(0.8 * self.caution, 0.3)
        )
        per_car = np.repeat(1 / problem.pce, self.links.size) / len(problem.pce)
        whole = (abs(problem.times.jacobian(class_flow)) @ per_car).reshape(problem.shape[1:])
        return self.caution * np.abs(whole - problem.times.slope(class_flow))

    def _vehicle(self, layer: Layer) -> Vehicle:
        vehicles = self.problem.classes[layer[0]]
        rows = self.edits.seen_by(layer) if self.edits else None
        if not self.pays_marginal[layer]:
            return Vehicle(vehicles.pce, 0.0, 0.0, rows)
        weight = vehicles.pce * vehicles.time_per_toll
        return Vehicle(vehicles.pce, vehicles.money_per_time, weight, rows)

    def _sweepers(self, paths: list[PathSet]) -> tuple[list[Bundles], list[tuple[Layer, Sweeper]]]:
        def prepare(block: Block, own: PathSet) -> Any:
            if not self.bundled[block.layer]:
                return self._block_sweeper(block, own)
            given = self.trips[block.markets], self.kinds[block.markets], self.marks
            return Multipath(*find_multipath(own, *given))

        bundles, sweepers = [], []
        blocks = zip(self.engine.blocks, paths, self.engine.each(prepare, paths), strict=True)
        for layer, group in groupby(blocks, lambda each: each[0].layer):
            own, parts, prepared = zip(*group, strict=True)
            if self.bundled[layer]:
                bundle, sweeper = self._bundle(own, parts, prepared)
                bundles.append(bundle)
                if len(bundle.trips) >= MANY_BUNDLES and not self.edits:
                    self._halve(sweeper, bundle.paths, layer[1])
                prepared = (sweeper,)
            sweepers += [(layer, each) for each in prepared]
        return bundles, sweepers

    def _bundle(
        self, blocks: Sequence[Block], parts: Sequence[PathSet], multipath: Sequence[Multipath]
    ) -> tuple[Bundles, Sweeper]:
        problem, layer = self.problem, blocks[0].layer
        given = parts, multipath, problem.shape[2], self.engine.threads
        if not (problem.distributions and problem.classes[layer[0]].distributed):
            bundles = Bundles(*given)
            return bundles, self._sweeper(layer, bundles.paths, bundles.trips)
        from pigou.solvers.paths.distributed.bundles import DistributedBundles

        own = problem.distributions.part(slice(blocks[0].markets.start, blocks[-1].markets.stop))
        mixed = DistributedBundles(*given, own, problem.fixed_toll[layer])
        return mixed, self._by_boundaries(
            layer, mixed.paths, mixed.trips, mixed.distributions, mixed.toll
        )

    def _halve(self, sweeper: Sweeper, paths: PathSet, period: int) -> None:
        if period not in self.halves:
            links = self.links[period]
            sides = link_sides(self.problem.network, links["flow"], links["shape"] != CONSTANT)
            self.halves[period] = sides, [self.moves[period], Move.blank(len(links))]
        sweeper.step = side_by_side(sweeper.step, paths, *self.halves[period], self.engine.threads)

    def _demand_sweeper(self, block: Block, paths: PathSet) -> Sweeper | None:
        elastic = self.problem.demand.elastic[block.markets]
        if not (self.bundled[block.layer] and elastic.any()):
            return None
        step = self._block_sweeper(block, paths, routes=False).step
        return Sweeper(step, np.flatnonzero(elastic), len(block))

    def _block_sweeper(self, block: Block, paths: PathSet, routes: bool = True) -> Sweeper:
        problem, attribute_toll = self.problem, self.problem.attribute_toll
        vehicles, given = problem.classes[block.vehicle_class], (block.layer, paths, block.markets)
        if self.logit and vehicles.route_choice:
            sweeper = self._sweeper(*given, (self.logit.sweep(block, paths),))
            sweeper.momentum = None  # it would empty paths
            return sweeper
        if problem.distributions and vehicles.distributed:
            toll = path_totals(paths, problem.fixed_toll[block.layer])
            return self._by_boundaries(
                *given, problem.distributions.part(block.markets), toll, routes
            )
        if not (attribute_toll and attribute_toll.curve and attribute_toll.pays[block.layer]):
            return self._sweeper(*given, (sweep, routes))
        if not attribute_toll.depends_on_flow:
            return self._sweeper(*given, toll_time=block_toll_times(self.choice, block, paths))
        from pigou.solvers.paths.attribute_tolls import FlowDependentToll, sweep_attribute_tolls

        rates = attribute_toll.factor, attribute_toll.pace, attribute_toll.curve
        toll_rates = FlowDependentToll(*rates, vehicles.time_per_toll)
        return self._sweeper(*given, (sweep_attribute_tolls, toll_rates))

    def _by_boundaries(
        self,
        layer: Layer,
        paths: PathSet,
        trips: slice | Floats,
        distributions: Distributions,
        toll: Floats,
        routes: bool = True,
    ) -> Sweeper:
        from pigou.routing.value_of_time import by_falling_toll
        from pigou.solvers.paths.distributed.boundaries import sweep_boundaries
        from pigou.solvers.paths.distributed.shared_boundaries import move_shared_boundaries

        more = distributions, toll, by_falling_toll(paths.first_path, toll, paths.share)[0]
        sweeper = self._sweeper(layer, paths, trips, (sweep_boundaries, *more, routes))
        # Bins without width have no indifferent driver to find.
        if routes and (distributions.bins["high"] > distributions.bins["low"]).any():
            # Whole numbers this small sum exactly.
            mark = path_totals(paths, (self.marks >> 5).astype(float))
            fixed_cost = path_totals(paths, self.fixed_cost[layer])
            made = self.trips[trips] if isinstance(trips, slice) else trips

            def joint_step() -> None:
                given = self.links[layer[1]], self._vehicle(layer), paths, fixed_cost, made
                move_shared_boundaries(*given, self.moves[layer[1]], *more, mark)

            sweeper.joint_step = joint_step
        return sweeper

    def _sweeper(
        self,
        layer: Layer,
        paths: PathSet,
        trips: slice | Floats,
        steps: tuple[Any, ...] = (sweep, True),
        toll_time: Floats | float = 0.0,
    ) -> Sweeper:
        """For a run of the problem's markets, or for bundles with these trips.

        `steps` is a kernel like `sweep`, followed by its own last arguments.
        """
        choosing, (kernel, *more) = np.diff(paths.first_path) > 1, steps
        if isinstance(trips, slice):
            choosing |= self.problem.demand.elastic[trips]
            markets, first, trips = self.markets, int(trips.start), self.trips[trips]
        else:
            markets, first = Markets.fixed(trips), 0
        links, move, vehicle = (
            self.links[layer[1]],
            self.moves[layer[1]],
            partial(self._vehicle, layer),
        )
        fixed_cost = path_totals(paths, self.fixed_cost[layer]) + toll_time

        def step(chosen: Ints, excess: Floats, move: Move = move) -> None:
            given = links, vehicle(), paths, fixed_cost, markets, first
            kernel(*given, chosen, self.trip_cost, move, excess, *more)

        momentum = Momentum(links, vehicle, paths, trips, move)
        return Sweeper(step, np.flatnonzero(choosing), len(choosing), momentum)
