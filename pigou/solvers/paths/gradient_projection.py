"""Gradient projection: find cheap paths, then balance flows over the paths in hand."""

from typing import TYPE_CHECKING

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.gap import relative_gaps
from pigou.routing.choice import RouteChoice
from pigou.solvers.paths.balancing import Balancer
from pigou.solvers.paths.distributed.alike import groups_to_pool
from pigou.solvers.paths.engine import AIM, Block, Engine, block_toll_times, running_engine
from pigou.solvers.paths.pool import merge, worth_keeping
from pigou.solvers.paths.sweeps import LEAST_SHARE
from pigou.solvers.run import Run

if TYPE_CHECKING:
    from pigou.solvers.paths.multipliers import Multipliers

PATIENCE = 60


def gradient_projection(
    problem: NetworkProblem, run: Run, edits: "Multipliers | None" = None
) -> Flows:
    groups = [] if edits else groups_to_pool(problem)
    if not groups:
        with running_engine(problem, run) as engine:
            return _iterate(engine, run, run.start, edits)
    from pigou.solvers.paths.distributed.pooling import Pooling

    pooling = Pooling(problem, groups)
    with running_engine(pooling.problem, run) as engine:
        flows = _iterate(engine, run, run.start and pooling.join(run.start), None)
        engine.forget_orders()
        return pooling.split(flows, engine.threads)


def _iterate(engine: Engine, run: Run, start: Flows | None, edits: "Multipliers | None") -> Flows:
    problem = engine.problem
    demand, least = problem.demand, np.zeros(len(problem.demand))
    # Flows without paths still tell which paths to start on.
    paths = [_known(start, block) for block in engine.blocks]
    logit = None
    if problem.has_logit_routes:
        from pigou.solvers.paths.logit.blocks import LogitBlocks

        logit = LogitBlocks(engine, run, paths, edits)
        start = logit.begin(gradient_projection)
    elif not (edits and start and start.paths):
        choice = RouteChoice(problem, start.class_flow if start else np.zeros(problem.shape))
        _add_paths(engine, choice, paths, least)
    trips = start.trips if start else demand.response(demand.potential, least)
    trips = np.clip(trips, demand.exponential * LEAST_SHARE * demand.potential, demand.most_trips)
    balancer = Balancer(engine, trips, edits, logit)

    def flows() -> Flows:
        return Flows(choice.class_flow, trips, PathSet.joined(paths))

    while True:
        class_flow = engine.load(paths, trips)
        shadow = edits.prices(class_flow, trips) if edits else None
        if edits:  # which may have set other tolls
            problem = engine.problem = balancer.problem = edits.problem
        choice = RouteChoice(problem, class_flow, shadow.link if shadow else 0.0)
        _add_paths(engine, choice, paths, least, edits.swing if edits else None)
        astray = logit.errors(choice, least) if logit else None
        toll_time = engine.toll_time(choice, paths, trips)
        gaps = relative_gaps(choice, trips, least, toll_time, shadow, astray)
        if logit and (
            logit.grow(choice, gaps.total) or logit.step_together(choice, trips, gaps.total)
        ):
            continue
        run.record(gaps.total)
        if gaps.total <= AIM * run.gap or run.limit_reached or run.stalled(PATIENCE):
            return flows()
        if edits and not edits.widen(flows, gaps):
            return flows()
        balancer.balance(paths, choice, least + shadow.trip if shadow else least, gaps, run)


def _known(start: Flows | None, block: Block) -> PathSet:
    if start and start.paths:
        return start.paths.part(block.markets)
    return PathSet.empty(len(block))


def _add_paths(
    engine: Engine,
    choice: RouteChoice,
    paths: list[PathSet],
    least: Floats,
    swing: Floats | None = None,
) -> None:
    """Drop unused paths, add cheaper ones, and fill in the least costs.

    The prices of constraints `swing` between searches. Without the paths that they have just
    emptied, they would overshoot the other way.
    """
    search = engine.searcher(choice, least)

    def renew(block: Block, number: int) -> None:
        if choice.problem.classes[block.vehicle_class].route_choice:
            return
        own = paths[number]
        kept = own.share > 0
        if swing is not None:
            tolls = (
                np.empty(0) if choice.problem.is_additive else block_toll_times(choice, block, own)
            )
            kept = worth_keeping(own, choice.link_cost[block.layer], tolls, swing[block.layer])
        # In place, so that the old paths of only one block at a time are held beside the new.
        paths[number] = PathSet(*merge(own, kept, search(block, own)))

    engine.each(renew, range(len(paths)))
