"""Balances flows over the paths in hand, by the sweeps that suit each class's costs."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.bundles import Bundles, Multipath, find_multipath, link_marks
from pigou.solvers.paths.engine import Block, Engine, block_toll_times
from pigou.solvers.paths.links import link_records, refresh_all
from pigou.solvers.paths.moves import Move, Vehicle
from pigou.solvers.paths.pool import path_totals
from pigou.solvers.paths.sweeps import Markets, sweep
from pigou.solvers.run import Run

# Balancing stops when it has cut the excess cost to this share, or has used up its sweeps.
REDUCTION = 0.02
FULL_SWEEPS = 8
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

    def __init__(self, engine: Engine, trips: Floats, extra: Floats | float) -> None:
        self.engine, self.trips = engine, trips
        self.problem = problem = engine.problem
        self.fixed_cost = problem.fixed_cost + extra
        self.links = link_records(problem)
        self.move = Move.blank(problem.shape[2])
        self.marks = link_marks(problem.shape[2])
        self.markets = Markets.of(problem.demand, trips)
        self.bundled = {
            layer: _can_bundle(problem, layer, slice(origins[0].start, origins[-1].stop))
            for layer, origins in problem.origins_by_layer
        }

    def balance(
        self, paths: list[PathSet], choice: RouteChoice, total_cost: float, gap: float, run: Run
    ) -> None:
        """Sweep over the markets that have a choice to make, most often over those furthest off."""
        problem = self.problem
        self.links["flow"] = problem.link_flow(choice.class_flow)
        if problem.pays_marginal.any():
            self.links["value"] = problem.charged_value(choice.class_flow)
        refresh_all(self.links.reshape(-1))
        scale = total_cost or 1.0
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
        _sweep_until(sweepers, joint_steps, scale, gap, run)
        for each in bundles:
            each.share_out()

    def _bundle_sweeper(self, layer: tuple[int, int], bundles: Bundles) -> Sweeper:
        fixed = path_totals(bundles.paths, self.fixed_cost[layer])
        given = self.links[layer[1]], _vehicle(self.problem, layer), bundles.paths, fixed
        markets, count = Markets.fixed(bundles.trips), len(bundles.trips)

        def step(chosen: Ints, excess: Floats) -> None:
            sweep(*given, markets, 0, chosen, 0.0, self.move, excess)

        return Sweeper(step, np.arange(count), count)

    def _block_sweeper(
        self, block: Block, paths: PathSet, choice: RouteChoice, trip_cost: float
    ) -> Sweeper:
        problem, attribute_toll, kernel = self.problem, self.problem.attribute_toll, sweep
        vehicles = problem.classes[block.vehicle_class]
        fixed = path_totals(paths, self.fixed_cost[block.layer])
        more: tuple[Any, ...] = ()
        if problem.distributions and vehicles.distributed:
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
                    vehicles.time_per_money,
                ),
            )
        elif attribute_toll:
            fixed += block_toll_times(choice, block, paths)
        given = self.links[block.period], _vehicle(problem, block.layer), paths, fixed, self.markets
        first = int(block.markets.start)

        def step(chosen: Ints, excess: Floats) -> None:
            kernel(*given, first, chosen, trip_cost, self.move, excess, *more)

        choosing = (np.diff(paths.first_path) > 1) | problem.demand.elastic[block.markets]
        return Sweeper(step, np.flatnonzero(choosing), len(block))

    def _joint_steps(self, paths: list[PathSet]) -> list[Callable[[], None]]:
        """For each class and period with a distributed value of time, a step across its blocks."""
        from pigou.solvers.paths.shared_boundaries import SharedBoundaries

        problem = self.problem
        steps: list[Callable[[], None]] = []
        assert problem.distributions is not None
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
                given = self.links[layer[1]], _vehicle(problem, layer), self.trips[markets]
                steps.append(partial(shared.balance, *given, self.move, PARTIAL_SWEEPS))
        return steps


def _sweep_until(
    sweepers: Sequence[Sweeper],
    joint_steps: Sequence[Callable[[], None]],
    scale: float,
    gap: float,
    run: Run,
) -> None:
    count = sum(len(each.choosing) for each in sweepers)
    few = count <= FEW_MARKETS
    for _ in range(FULL_SWEEPS * (5 if few else 1)):
        for sweeper in sweepers:
            sweeper.visit(sweeper.choosing)
        left = sum(each.excess.sum() for each in sweepers)
        if left <= (1e-16 if few else REDUCTION * gap) * scale or run.limit_reached:
            return
        for step in joint_steps:
            step()
        lagging = [np.flatnonzero(each.excess > LAGGING * left / count) for each in sweepers]
        for _ in range(PARTIAL_SWEEPS):
            for sweeper, chosen in zip(sweepers, lagging, strict=True):
                sweeper.visit(chosen)


def _can_bundle(problem: NetworkProblem, layer: tuple[int, int], markets: slice) -> bool:
    pays_by_attribute = problem.attribute_toll is not None and problem.attribute_toll.pays[layer]
    distributed = problem.classes[layer[0]].distributed
    return not (pays_by_attribute or distributed or problem.demand.elastic[markets].any())


def _vehicle(problem: NetworkProblem, layer: tuple[int, int]) -> Vehicle:
    vehicles = problem.classes[layer[0]]
    if not problem.pays_marginal[layer].any():
        return Vehicle(vehicles.pce, 0.0, 0.0)
    return Vehicle(vehicles.pce, vehicles.money_per_time, vehicles.pce * vehicles.time_per_money)
