"""Searches over which class takes which route, where their values of time per car differ.

It can pay to keep one route clear for those who value time most, and each choice of that route is
a local optimum. So some classes are pushed off some links, and the optimum is sought from there.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.data.network.flows import Flows
from pigou.data.network.problem import NetworkProblem
from pigou.results.network.measures import Measures
from pigou.solvers.optimum.equilibria import equilibrium, work
from pigou.solvers.run import Run

EFFORT, MOST_PUSHES = 50_000, 60
PUSHED_GAP, TRIAL_GAP = 1e-2, 1e-6


def best_class_routes(problem: NetworkProblem, run: Run, start: Flows | None) -> Flows:
    """The best of the local optima found, roughly. The problem has marginal tolls for all."""
    inner = run.inner("class routes", TRIAL_GAP, time_limit=run.seconds_left / 2)
    best = equilibrium(problem, inner, TRIAL_GAP, start)[0]
    least = Measures(problem, best).objective
    pushes = _pushes(problem, lambda: best.class_flow)
    for push in islice(pushes, int(np.clip(EFFORT / work(problem), 1, MOST_PUSHES))):
        if inner.limit_reached:
            break
        toll = push * problem.money_per_time[:, None, None]
        pushed = replace(problem, fixed_toll=problem.fixed_toll + toll)
        flows = equilibrium(pushed, inner, PUSHED_GAP, best)[0]
        flows = equilibrium(problem, inner, TRIAL_GAP, flows)[0]
        if (cost := Measures(problem, flows).objective) < least - TRIAL_GAP * abs(least):
            best, least = flows, cost
    return best


def _pushes(problem: NetworkProblem, best: Callable[[], Floats]) -> Iterator[Floats]:
    """Times to add for each class on each link, given the best class flows so far."""
    per_car, random = problem.money_per_time / problem.pce, np.random.default_rng(0)
    levels = np.unique(per_car)[1:]

    def apart(level: float) -> tuple[Floats, Floats, Floats]:
        """Who values time most, their share of each link's cars, and each class's link costs."""
        hurried, cars = (per_car >= level).astype(float), problem.pce[:, None, None] * best()
        share = ratio(np.tensordot(hurried, cars, 1), cars.sum(axis=0), 0)
        return hurried[:, None, None], share, np.abs(problem.link_cost(best()))

    # The others make way where the hurried are; then the two change places.
    hurried, share, cost = apart(levels[len(levels) // 2])
    yield (1 - hurried) * share * cost
    hurried, share, cost = apart(levels[len(levels) // 2])
    yield 3 * np.where(hurried, share, (share < 1) - share) * cost
    for turn in count():
        hurried, share, cost = apart(random.choice(levels))
        some = random.random(share.shape) < random.uniform(0.1, 0.6)
        # Some links are kept for the hurried, or the hurried are kept off them, or both.
        off = ((1 - hurried) * some, hurried * some, np.where(hurried, ~some, some))[turn % 3]
        yield 3 * off * (cost + cost.mean(axis=(1, 2), keepdims=True))
