"""The best steps without edits, for the model to start from."""

import numpy as np

from pigou.data.bottleneck.steps import Step
from pigou.solvers.bottleneck.clock_workspace import best_on_the_clock
from pigou.solvers.bottleneck.levels import START_ROUNDS, best_steps
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.run import OutOfTimeError, Run


def unedited_starts(known: References, run: Run) -> list[list[Step]]:
    """The best first. All have the same number of steps."""
    problem, search = known.optimal.problem, run.inner("search", run.gap)
    if problem.inscribed and not problem.pricing.on_the_clock:
        start = best_steps(known.optimal, START_ROUNDS, search)
        if search.unproven:
            raise OutOfTimeError
        return [start]
    if problem.inscribed:
        designs = [np.reshape(best_on_the_clock(known, search)[0].steps, (-1, 3))]
    else:
        from pigou.solvers.bottleneck.search.objectives import THOROUGH, best_designs

        designs = best_designs(known, search, THOROUGH)
    if not run.seconds_left:
        raise OutOfTimeError
    count = len(designs[0]) if problem.pricing.step_cost else problem.steps_in_all
    space = Space(known, np.zeros(count, dtype=int))
    return [space.steps(space.allowed(space.made_up(each)[None])[0][0]) for each in designs]
