"""Gradient projection: find cheap paths, then balance flows over the paths in hand."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.choice import Choice
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gap, total_cost
from pigou.solvers.paths.engine import AIM, Block, Engine, block_toll_times, running_engine
from pigou.solvers.paths.links import link_records, refresh_all
from pigou.solvers.paths.moves import Move, Vehicle
from pigou.solvers.paths.pool import merge, path_totals
from pigou.solvers.paths.sweeps import LEAST_SHARE, Markets, sweep
from pigou.solvers.run import Run

PATIENCE = 60
# Balancing stops when it has cut the excess cost to this share, or has used up its sweeps.
REDUCTION = 0.02
FULL_SWEEPS = 8
# Between full sweeps, only markets with more than this share of the mean excess are visited.
LAGGING = 0.25
PARTIAL_SWEEPS = 6
# With so few markets, balancing them exactly costs less than the calls around it.
FEW_MARKETS = 50


def gradient_projection(problem: NetworkProblem, run: Run) -> Flows:
    with running_engine(problem, run) as engine:
        # Flows without paths still tell which paths to start on.
        state = _State(engine, run.start)
        while True:
            gap = state.search()
            run.record(gap)
            if gap <= AIM * run.gap or run.limit_reached or run.stalled(PATIENCE):
                return state.flows()
            state.balance(gap, run)


class _State:
    """Paths and trips on their way to equilibrium."""

    def __init__(self, engine: Engine, start: Flows | None) -> None:
        self.engine = engine
        self.problem = problem = engine.problem
        demand = problem.demand
        self.links = link_records(problem)
        self.move = Move.blank(problem.shape[2])
        self.least = np.zeros(len(demand))
        self.total_cost = 0.0

        self.paths = engine.each(lambda block: _part(start.paths if start else None, block.markets))
        self.class_flow = start.class_flow if start else np.zeros(problem.shape)
        self._add_paths()
        trips = start.trips if start else demand.response(demand.potential, self.least)
        self.trips = np.maximum(trips, demand.exponential * LEAST_SHARE * demand.potential)
        inverse = demand.inverse_slopes
        self.markets = Markets(
            self.trips,
            demand.potential,
            demand.decay,
            inverse.indptr.astype(np.int64),
            inverse.indices.astype(np.int64),
            inverse.data,
        )

    def flows(self) -> Flows:
        return Flows(self.class_flow, self.trips, PathSet.joined(self.paths))

    def search(self) -> float:
        """Reload the links from the paths, add cheaper paths, and return the gap."""
        self.class_flow = self.engine.load(self.paths, self.trips)
        choice = self._add_paths()
        toll_time = self.engine.toll_time(choice, self.paths, self.trips)
        self.total_cost = total_cost(self.problem, self.class_flow, choice.link_cost, toll_time)
        return sum(relative_gap(self.problem, self.total_cost, self.trips, self.least))

    def _add_paths(self) -> Choice:
        self.choice = choice = Choice(self.problem, self.class_flow)
        search = self.engine.searcher(choice, self.least)
        self.paths = self.engine.each(
            lambda block, paths: PathSet(*merge(paths, search(block, paths))), self.paths
        )
        return choice

    def _sweeper(self, block: Block, paths: PathSet) -> Callable[[Ints, float, Floats], None]:
        """The sweep that suits the block's costs, given all but the markets to visit."""
        problem, fare, kernel = self.problem, self.problem.fare, sweep
        vehicles = problem.classes[block.vehicle_class]
        fixed = path_totals(paths, problem.fixed_cost[block.layer])
        more: tuple[Any, ...] = ()
        if problem.spreads and vehicles.distributed:
            from pigou.data.network.spread import by_falling_toll
            from pigou.solvers.paths.boundaries import sweep_boundaries

            toll = path_totals(paths, problem.fixed_toll[block.layer])
            order = by_falling_toll(paths.first_path, toll, paths.share)[0]
            kernel, more = sweep_boundaries, (problem.spreads.part(block.markets), toll, order)
        elif fare and fare.curve and fare.depends_on_flow and fare.pays[block.layer]:
            from pigou.solvers.paths.fares import MovingFare, sweep_fares

            kernel = sweep_fares
            more = (MovingFare(fare.factor, fare.pace, fare.curve, vehicles.time_per_money),)
        elif fare:
            fixed += block_toll_times(self.choice, block, paths)
        given = self.links[block.period], _vehicle(problem, block.layer), paths, fixed, self.markets
        first = int(block.markets.start)
        return lambda chosen, trip_cost, excess: kernel(
            *given, first, chosen, trip_cost, self.move, excess[block.markets], *more
        )

    def _joint_steps(self) -> list[Callable[[], None]]:
        """For each class and period with a distributed value of time, a step across its blocks."""
        from pigou.solvers.paths.shared_boundaries import SharedBoundaries

        problem = self.problem
        steps: list[Callable[[], None]] = []
        assert problem.spreads is not None
        # From here on the blocks' shares are views of one array.
        whole = PathSet.joined(self.paths)
        self.paths = [_part(whole, block.markets) for block in self.engine.blocks]
        for layer, origins in problem.origins_by_layer:
            if problem.classes[layer[0]].distributed:
                markets = slice(origins[0].start, origins[-1].stop)
                shared = SharedBoundaries(
                    _part(whole, markets),
                    problem.spreads.part(markets),
                    problem.fixed_toll[layer],
                    problem.fixed_cost[layer],
                )
                given = self.links[layer[1]], _vehicle(problem, layer), self.trips[markets]
                steps.append(partial(shared.balance, *given, self.move, PARTIAL_SWEEPS))
        return steps

    def balance(self, gap: float, run: Run) -> None:
        """Sweep over the markets that have a choice to make, most often over those furthest off."""
        problem, blocks = self.problem, self.engine.blocks
        self.links["flow"] = problem.link_flow(self.class_flow)
        if problem.pays_marginal.any():
            self.links["value"] = problem.charged_value(self.class_flow)
        refresh_all(self.links.reshape(-1))
        joint_steps = self._joint_steps() if problem.spreads else []
        sweepers = self.engine.each(self._sweeper, self.paths)
        choosing = [
            np.flatnonzero((np.diff(paths.first_path) > 1) | problem.demand.elastic[block.markets])
            for block, paths in zip(blocks, self.paths, strict=True)
        ]
        count = sum(map(len, choosing))
        excess = np.zeros(len(self.trips))
        scale = self.total_cost or 1.0
        trip_cost = scale / problem.demand.potential.sum()

        def visit(chosen: Sequence[Ints]) -> None:
            for sweeper, markets in zip(sweepers, chosen, strict=True):
                if len(markets):
                    sweeper(markets, trip_cost, excess)

        few = count <= FEW_MARKETS
        for _ in range(FULL_SWEEPS * (5 if few else 1)):
            visit(choosing)
            left = excess.sum()
            if left <= (1e-16 if few else REDUCTION * gap) * scale or run.limit_reached:
                return
            for step in joint_steps:
                step()
            lagging = excess > LAGGING * left / count
            chosen = [np.flatnonzero(lagging[block.markets]) for block in blocks]
            for _ in range(PARTIAL_SWEEPS):
                visit(chosen)


def _vehicle(problem: NetworkProblem, layer: tuple[int, int]) -> Vehicle:
    vehicles = problem.classes[layer[0]]
    if not problem.pays_marginal[layer].any():
        return Vehicle(vehicles.pce, 0.0, 0.0)
    return Vehicle(vehicles.pce, vehicles.money_per_time, vehicles.pce * vehicles.time_per_money)


def _part(paths: PathSet | None, markets: slice) -> PathSet:
    """Some markets' own paths."""
    if paths is None:
        return PathSet.from_routes([[]] * (markets.stop - markets.start), np.empty(0))
    first_path = paths.first_path[markets.start : markets.stop + 1]
    first, stop = first_path[0], first_path[-1]
    first_link = paths.first_link[first : stop + 1]
    links = paths.links[first_link[0] : first_link[-1]]
    return PathSet(first_path - first, first_link - first_link[0], links, paths.share[first:stop])
