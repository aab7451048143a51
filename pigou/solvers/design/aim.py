"""What a second-best design maximises, and how much of it any charges could reach."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.results.network.measures import Measures
from pigou.results.network.result import Answer
from pigou.results.optimality import optimality
from pigou.solvers.design.search.landscape import true_aim
from pigou.solvers.design.search.space import SearchSpace
from pigou.solvers.optimum.bounds import least_emission_cost, revenue_bound
from pigou.solvers.optimum.distributed import mean_values
from pigou.solvers.optimum.equilibria import equilibrium
from pigou.solvers.run import Run


class Aim:
    """Welfare, revenue, or a model's own objective, with its sign turned if that is minimised."""

    def __init__(self, space: SearchSpace, work: Any) -> None:
        self.space, self.work = space, work
        self.edits = edits = work.edits() if work else None
        self.is_own = bool(edits and edits.objective_changed)
        self.sign = -int(edits.objective.sense) if edits else 1
        none, untolled = 0 * space.lower, space.references.untolled
        # What gains are counted from.
        self.zero = 0.0 if self.is_own else true_aim(space.problem, none, untolled)

    def figures(self, answer: Answer, bound: float, noise: float) -> dict[str, float]:
        objective = np.nan if answer.objective is None else answer.objective
        return optimality(
            objective,
            self.sign * bound,
            self.zero,
            maximise=self.sign > 0,
            noise=0 if self.is_own else noise,
        )

    def quick_bound(self, run: Run) -> float:
        """Constraints only narrow the choice, but other edits may widen it."""
        problem, charges, edits = self.space.problem, self.space.charges, self.edits
        if edits and (self.is_own or edits.structural or self.work.decisions(edits)):
            return np.inf
        if charges.objective == "welfare":
            harm = least_emission_cost(problem, charges.emission_prices)
            return self.space.references.welfare_bound - harm
        if edits and (edits.restricted or self.work.own_tolls):
            return np.inf
        return self._revenue_bound(run) if run.seconds_left else np.inf

    def _revenue_bound(self, run: Run) -> float:
        space, problem, demand = self.space, self.space.problem, self.space.problem.demand
        if (problem.fixed_toll < 0).any():
            return np.inf
        dearest = problem.charging(space.upper)
        flows = equilibrium(dearest, run, 1e-3, space.references.untolled)[0]
        open_ended = (np.isinf(space.charges.upper) @ space.charges.levy).reshape(problem.shape) > 0
        bound = revenue_bound(dearest, flows, open_ended)
        if not demand.elastic.all() or problem.distributions or demand.boundless.any():
            return bound
        # Nobody need travel, so tolls can take no more than all the surplus there is.
        without_trips = mean_values(problem) @ demand.benefit(0 * demand.potential)
        return min(bound, space.references.welfare_bound - float(without_trips))


def gain_by_links(space: SearchSpace, designs: dict[int, tuple[Floats, Flows]]) -> pd.DataFrame:
    """For each limit on the number of sites, the best of the designs that keep to it."""
    problem, charges, untolled = space.problem, space.charges, space.references.untolled
    names, none = np.array(charges.names, dtype=object), 0 * space.lower

    def figures(amounts: Floats, flows: Flows) -> dict[str, Any]:
        welfare = Measures(problem.charging(amounts), flows).welfare(charges.emission_prices)
        links = tuple(dict.fromkeys(names[amounts > 0]))
        return {"objective": true_aim(problem, amounts, flows), "welfare": welfare, "links": links}

    zero, rows = figures(none, untolled), []
    known = {most: figures(*design) for most, design in designs.items()}
    for most, own in known.items():
        # The result itself has been refined further, and may need fewer sites than it could have.
        last = known[max(known)]
        best = last if len(last["links"]) <= most else own
        best = best if best["links"] else zero
        gains = (best[name] - zero[name] for name in ("objective", "welfare"))
        rows.append((most, best["objective"], *gains, best["links"]))
    return pd.DataFrame(rows, columns=["max_links", "objective", "gain", "welfare_gain", "links"])
