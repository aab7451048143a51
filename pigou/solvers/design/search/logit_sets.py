"""One set of paths for all the equilibria of a design with logit route choice.

Otherwise the aim would jump wherever a set changed, and the search would count that as a gain.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from pigou.data.arrays import Floats, sums
from pigou.data.network.flows import Flows, PathSet
from pigou.data.network.logit.routes import HeldPaths
from pigou.data.network.problem import NetworkProblem
from pigou.routing.logit.sets import joined_by_market, positions
from pigou.solvers.design.search.space import search_gap
from pigou.solvers.optimum.equilibria import equilibrium
from pigou.solvers.run import Run


def with_one_set(
    problem: NetworkProblem, run: Run, amounts: Floats | None = None, start: Flows | None = None
) -> tuple[NetworkProblem, float]:
    """The problem with closed sets that serve it untolled, at the optimum and at these charges.

    Also the share of the trips, at those charges, that take paths which the sets did not hold.
    """
    former, gap = problem.held_paths, min(search_gap(problem), run.gap)
    cases = [problem.undesigned, *[problem.system_optimum] * (problem.distributions is None)]
    cases = cases if amounts is None else [problem.charging(amounts), *cases]
    held = former and former._replace(closed=False)

    def solved(case: NetworkProblem, start: Flows | None) -> Flows:
        return equilibrium(replace(case, held_paths=held), run, gap, start)[0]

    def size(paths: PathSet | None) -> int:
        assert paths is not None
        return int(np.diff(paths.first_path) @ problem.chooses_by_logit)

    found = [solved(case, start) for case in cases]
    while True:
        whole = reduce(joined_by_market, (each.paths for each in found if each.paths))
        held = HeldPaths(*whole[:3])
        behind = [at for at, each in enumerate(found) if size(each.paths) < size(whole)]
        if not (behind and run.seconds_left):
            break
        for at in behind:
            found[at] = solved(cases[at], found[at])
    if former and size(whole) == size(PathSet.holding(former)) and former.closed:
        return problem, 0.0
    return replace(problem, held_paths=held._replace(closed=True)), _new_share(problem, found[0])


def _new_share(problem: NetworkProblem, flows: Flows) -> float:
    paths, trips = flows.paths, flows.trips * problem.chooses_by_logit
    if problem.held_paths is None or paths is None:
        return 1.0
    new = positions(paths, PathSet.holding(problem.held_paths)) < 0
    return float(trips @ sums(paths.market, paths.share * new, len(trips)) / (trips.sum() or 1))
