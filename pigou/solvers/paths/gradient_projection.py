"""Gradient projection: find cheap paths, then balance flows over the paths in hand."""

from typing import TYPE_CHECKING

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gaps
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.balancing import Balancer
from pigou.solvers.paths.engine import AIM, Block, Engine, running_engine
from pigou.solvers.paths.pool import merge
from pigou.solvers.paths.sweeps import LEAST_SHARE
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.multipliers import Multipliers

PATIENCE = 60
# The prices of constraints swing, so a path that they have emptied is kept for some searches.
IDLE_SEARCHES = 2


def gradient_projection(
    problem: NetworkProblem, run: Run, edits: "Multipliers | None" = None
) -> Flows:
    demand, least = problem.demand, np.zeros(len(problem.demand))
    with running_engine(problem, run) as engine:
        # Flows without paths still tell which paths to start on.
        start = run.start
        pool = _Pool(engine, start, IDLE_SEARCHES if edits and len(edits.rows) else 0)
        paths = pool.paths
        if not (edits and start and start.paths):
            choice = RouteChoice(problem, start.class_flow if start else np.zeros(problem.shape))
            pool.renew(choice, least)
        trips = start.trips if start else demand.response(demand.potential, least)
        trips = np.maximum(trips, demand.exponential * LEAST_SHARE * demand.potential)
        balancer = Balancer(engine, trips, edits)

        def flows() -> Flows:
            return Flows(choice.class_flow, trips, PathSet.joined(paths))

        while True:
            class_flow = engine.load(paths, trips)
            shadow = edits.prices(class_flow, trips) if edits else None
            choice = RouteChoice(problem, class_flow, shadow.link if shadow else 0.0)
            pool.renew(choice, least)
            gaps = relative_gaps(
                choice, trips, least, engine.toll_time(choice, paths, trips), shadow
            )
            run.record(gaps.total)
            if gaps.total <= AIM * run.gap or run.limit_reached or run.stalled(PATIENCE):
                return flows()
            if edits and not edits.widen(flows):
                return flows()
            balancer.balance(paths, choice, least + shadow.trip if shadow else least, gaps, run)


class _Pool:
    """Each block's paths."""

    def __init__(self, engine: Engine, start: Flows | None, patience: int) -> None:
        self.engine, self.patience, known = engine, patience, start.paths if start else None
        self.paths = [known.part(block.markets) if known else PathSet.empty(len(block)) for block in engine.blocks]
        self.idle = [np.zeros(len(each.share), np.int8) for each in self.paths]

    def renew(self, choice: RouteChoice, least: Floats) -> None:
        """Drop unused paths, add cheaper ones, and fill in the least costs."""
        search, paths, idle = self.engine.searcher(choice, least), self.paths, self.idle

        def renew(block: Block, number: int) -> None:
            # In place, so that the old paths of only one block at a time are held beside the new.
            offered = search(block, paths[number])
            *arrays, idle[number] = merge(paths[number], idle[number], self.patience, offered)
            paths[number] = PathSet(*arrays)

        self.engine.each(renew, range(len(paths)))
