"""Gradient projection: find cheap paths, then balance flows over the paths in hand."""

from collections.abc import Sequence

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gap
from pigou.solvers.paths.engine import AIM, Block, Engine, running_engine
from pigou.solvers.paths.links import link_records, refresh_all
from pigou.solvers.paths.moves import Move, Vehicle
from pigou.solvers.paths.pool import cheapest_used, merge, path_totals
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

        self.paths = engine.each(lambda block: _part(start.paths if start else None, block))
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
        cost = self._add_paths()
        self.total_cost = float(np.einsum("k,kpl,kpl", self.problem.pce, self.class_flow, cost))
        return sum(relative_gap(self.problem, self.total_cost, self.trips, self.least))

    def _add_paths(self) -> Floats:
        cost = self.problem.link_cost(self.class_flow)
        open_cost = np.where(self.problem.banned, np.inf, cost)

        def extend(block: Block, paths: PathSet) -> PathSet:
            to_beat = cheapest_used(paths, path_totals(paths, cost[block.layer]))
            offered = self.engine.candidates(block, open_cost, to_beat, self.least)
            return PathSet(*merge(paths, offered))

        self.paths = self.engine.each(extend, self.paths)
        return cost

    def balance(self, gap: float, run: Run) -> None:
        """Sweep over the markets that have a choice to make, most often over those furthest off."""
        problem, blocks = self.problem, self.engine.blocks
        self.links["flow"] = problem.link_flow(self.class_flow)
        if problem.pays_marginal.any():
            self.links["value"] = problem.charged_value(self.class_flow)
        refresh_all(self.links.reshape(-1))
        fixed = self.engine.each(
            lambda block, paths: path_totals(paths, problem.fixed_cost[block.layer]), self.paths
        )
        choosing = [
            np.flatnonzero((np.diff(paths.first_path) > 1) | problem.demand.elastic[block.markets])
            for block, paths in zip(blocks, self.paths, strict=True)
        ]
        count = sum(map(len, choosing))
        excess = np.zeros(len(self.trips))
        scale = self.total_cost or 1.0
        trip_cost = scale / problem.demand.potential.sum()
        vehicles = [_vehicle(problem, block) for block in blocks]

        def visit(chosen: Sequence[Ints]) -> None:
            for place, block in enumerate(blocks):
                if len(chosen[place]):
                    sweep(
                        self.links[block.period],
                        vehicles[place],
                        self.paths[place],
                        fixed[place],
                        self.markets,
                        block.markets.start,
                        chosen[place],
                        trip_cost,
                        self.move,
                        excess[block.markets],
                    )

        few = count <= FEW_MARKETS
        for _ in range(FULL_SWEEPS * (5 if few else 1)):
            visit(choosing)
            left = excess.sum()
            if left <= (1e-16 if few else REDUCTION * gap) * scale or run.limit_reached:
                return
            lagging = excess > LAGGING * left / count
            chosen = [np.flatnonzero(lagging[block.markets]) for block in blocks]
            for _ in range(PARTIAL_SWEEPS):
                visit(chosen)


def _vehicle(problem: NetworkProblem, block: Block) -> Vehicle:
    vehicles = problem.classes[block.vehicle_class]
    if not problem.pays_marginal[block.layer].any():
        return Vehicle(vehicles.pce, 0.0, 0.0)
    return Vehicle(vehicles.pce, vehicles.money_per_time, vehicles.pce * vehicles.time_per_money)


def _part(paths: PathSet | None, block: Block) -> PathSet:
    """The block's own paths."""
    if paths is None:
        return PathSet.from_routes([[]] * len(block), np.empty(0))
    first_path = paths.first_path[block.markets.start : block.markets.stop + 1]
    first, stop = first_path[0], first_path[-1]
    first_link = paths.first_link[first : stop + 1]
    links = paths.links[first_link[0] : first_link[-1]]
    return PathSet(first_path - first, first_link - first_link[0], links, paths.share[first:stop])
