"""The best steps under a model's edits: its own objective, less a penalty on what they break."""

from functools import partial
from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints, ratio
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import bounds
from pigou.solvers.backends.values import assign, values
from pigou.solvers.bottleneck.references import References
from pigou.solvers.bottleneck.search.estimates import Estimator, Figures
from pigou.solvers.bottleneck.search.evolution import PENALTY, Found, evolve
from pigou.solvers.bottleneck.search.objectives import THOROUGH, compiling, scaled, seeds
from pigou.solvers.bottleneck.search.space import Space
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.standing import held_between
from pigou.solvers.run import Run

# The share of a trip cost by which an estimate may be off.
ERROR = 2e-4
# The penalty that puts the edits first, and a breach that is left to the model to mend.
STRICT, MET = 3000, 1e-4


class EditedSearch:
    """The edits are read as functions of the steps, the trip costs, the revenue, the schedule cost
    and the user's own variables. `reordered` says that they need the equilibrium under the steps.
    """

    def __init__(self, known: References, region: Ints, edits: Edits, reordered: bool) -> None:
        own, self.reordered = edits.baseline.components, reordered
        steps = [own[part][step] for step in own["steps"] for part in ("start", "end", "toll")]
        self.space = Space(known, region, np.reshape(held_between(steps), (2, -1, 3)))
        given = [*steps, own["revenue"], own["schedule_cost"], *own["trip_cost"].values()]
        rows = [*(each.body for each in edits.constraints), *edits.restricted]
        self.functions = Functions(
            [-int(edits.objective.sense) * edits.objective.expr, *rows], given
        )
        self.lower, self.upper = held_between([*edits.constraints, *edits.restricted])
        self.others: list[Any] = self.functions.variables[len(given) :]
        self.estimate: Estimator | None = None

    def run(self, present: Floats, run: Run) -> list[tuple[Found, bool]]:
        """Designs to polish, and whether each is worth it once another has succeeded.

        A mild penalty, with room for the estimates' error, lets the search cross between designs
        that meet the edits. Unless it surely ends on one, a second search puts the edits first.
        """
        space, effort, found = self.space, THOROUGH, []
        with compiling(run):
            if self.reordered:
                self.estimate = Estimator(space.known.untolled, space.nodes)
                effort = scaled(effort, space.problem)
            self._measure(present)
            starts = [present, *(seeds(space, run) if not space.problem.inscribed else ())]
            for penalty, slack in ((PENALTY, self._slack), (STRICT, 0 * self._slack)):
                merit = partial(self._merit, penalty, slack)
                new = evolve(space, merit, starts, run, effort, len(self.others))
                found += [(each, each.is_near(new[0])) for each in new]
                best, starts = new[0], [new[0].design]
                broken = self._assess(slack, *space.allowed(best.design[None]), best.others[None])[
                    1
                ]
                if not len(self.lower) or not (self.reordered or broken[0] > MET):
                    break
        return sorted(found, key=lambda each: not each[1])

    def load_others(self, found: Found) -> None:
        for variable, value in zip(self.others, self._others(found.others), strict=True):
            assign(variable, value)

    def _measure(self, design: Floats) -> None:
        """Find how large each row is, and over what range to look for the user's variables."""
        known, space = self.space.known, self.space
        problem, held = space.problem, values(self.others)
        x = self._points(*space.allowed(design[None]), held[None])[0]
        slopes = abs(self.functions.jacobian(np.nan_to_num(x))).toarray()
        slopes = np.nan_to_num(slopes, posinf=0)
        hours, groups = problem.demand.sum() / problem.capacity, len(problem.groups)
        size = [hours, hours, space.highest_toll] * len(design)
        size += [known.stake, known.stake, *known.untolled.cost]
        stakes = slopes[:, : len(size)] @ size
        # The least step in each that changes one of its rows by all that is at stake there.
        steps = ratio(stakes[:, None], slopes[:, len(size) :], np.inf)
        reach = np.min(steps, axis=0, where=steps > 0, initial=np.inf)
        reach = np.maximum(np.where(np.isinf(reach), 1, reach), np.abs(held))
        least, most = bounds(self.others)
        held = np.clip(held, least, most)
        self._range = np.maximum(held - reach, least), np.minimum(held + reach, most)
        stakes = stakes + slopes[:, len(size) :] @ reach
        self._stakes = np.where(stakes > 0, stakes, 1)
        costs = slice(len(size) - groups, len(size))
        self._slack = ERROR * self.reordered * (slopes[1:, costs] @ size[costs])
        untolled = self._points(*space.allowed(design[None] * [1, 1, 0]), held[None])[0]
        self._origin = np.nan_to_num(self.functions.values(untolled)[0], posinf=0, neginf=0)

    def _others(self, unit: Floats) -> Floats:
        low, high = self._range
        chosen = low + np.clip(1.1 * unit - 0.05, 0, 1) * (high - low)
        return np.where([each.is_continuous() for each in self.others], chosen, np.round(chosen))

    def _points(self, designs: Floats, area: Floats, others: Floats) -> Floats:
        optimal, count = self.space.known.optimal, len(designs)
        if self.estimate:
            figures = self.estimate(designs)
        else:
            figures = Figures(
                optimal.problem.capacity * area,
                np.full(count, optimal.totals[0].sum()),
                np.tile(optimal.cost, (count, 1)),
            )
        return np.column_stack([designs.reshape(count, -1), *figures, others])

    def _merit(self, penalty: float, slack: Floats, *designs: Floats) -> Floats:
        gain, broken = self._assess(slack, *designs)
        return gain - penalty * broken

    def _assess(
        self, slack: Floats, designs: Floats, area: Floats, others: Floats
    ) -> tuple[Floats, Floats]:
        """The objective, and by how much the edits are broken, each against its own size."""
        x, functions = self._points(designs, area, self._others(others)), self.functions
        if functions.terms:
            value = np.array([functions.values(each) for each in x])
        else:
            value = functions.constant + (functions.linear @ x.T).T
        off = np.maximum(self.lower - value[:, 1:], value[:, 1:] - self.upper) - slack
        broken = np.sum(np.maximum(off, 0) / self._stakes[1:], axis=1)
        return (value[:, 0] - self._origin) / self._stakes[0], broken
