"""What pigou keeps on either model of a corridor."""

from dataclasses import replace
from typing import Any

import numpy as np

from pigou.data.arrays import sums
from pigou.data.corridor.problem import BEYOND_REASON, SIDES, Arrivals, CorridorProblem
from pigou.data.corridor.profile import Profile
from pigou.results.corridor.result import Answer
from pigou.solvers.backends.values import assign, values
from pigou.solvers.edits.baseline import Attachment, Edits
from pigou.solvers.edits.parameters import parameter
from pigou.solvers.edits.standing import refuse_changed_data
from pigou.solvers.run import Run, Solver

NOT_COVERED = (
    "the tables follow from its commuters and tolls by the problem's own equations, and are not "
    "shown to be an equilibrium"
)


class CorridorWorkspace(Attachment):
    problem: CorridorProblem

    def solve(self, solver: Solver, run: Run) -> Answer:
        raise NotImplementedError

    @property
    def designs(self) -> bool:
        """Whether the model has tolls to choose."""
        return False

    def load(self, profiles: list[Profile], run: Run) -> None:
        """Give the model the values of these profiles."""
        for variable, total in self.totals(profiles):
            assign(variable, total)

    def read_parameters(self) -> CorridorProblem:
        refuse_changed_data(self, "demand", "capacity", "fixed_cost")
        model, problem = self.baseline.components, self.problem
        groups, roads = dict(enumerate(problem.groups)), dict(enumerate(problem.roads))
        own = np.array([each.capacity for each in problem.delay_curves]) / problem.zeta
        demand = parameter(model["demand"], groups, problem.demand, above=0)
        capacity = parameter(model["capacity"], roads, own, above=0)
        fixed_cost = parameter(model["fixed_cost"], roads, problem.fixed_cost)
        pairs = (demand, problem.demand), (capacity, own), (fixed_cost, problem.fixed_cost)
        if not all(np.allclose(new, old, rtol=1e-15, atol=0) for new, old in pairs):
            delay_curves = [
                each._replace(capacity=float(new))
                for each, new in zip(problem.delay_curves, capacity * problem.zeta, strict=True)
            ]
            self.problem = replace(
                problem,
                demand=demand,
                fixed_cost=fixed_cost,
                delay_curves=delay_curves,
                scenario=None,
            )
        return self.problem

    def totals(self, profiles: list[Profile]) -> list[tuple[Any, float]]:
        """Each of the model's `commuters`, with its value in these profiles."""
        problem, commuters = self.problem, self.baseline.components["commuters"]
        return [
            (commuters[group, problem.roads[each.road], SIDES[each.side]], total)
            for each in profiles
            for group, total in zip(
                problem.groups,
                sums(each.group, each.commuters, len(problem.groups)).tolist(),
                strict=True,
            )
        ]

    def arrivals(self, places: Any, variables: Any) -> Arrivals:
        """From the road, side and group of each stretch, and the variable for its commuters."""
        road, side, group = np.transpose(places)
        most = BEYOND_REASON * self.problem.demand.sum()
        return Arrivals(road, side, group, np.clip(values(variables), 0, most))


def edited_objective(edits: Edits) -> float | None:
    own = edits.objective_changed or edits.structural
    return edits.objective(exception=False) if own else None
