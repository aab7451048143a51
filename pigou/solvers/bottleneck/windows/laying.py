"""Replaces the parts of the step model that depend on where the steps are, and reads them back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pigou.data.arrays import Floats
from pigou.data.bottleneck.layout import NOBODY, Layout, lay_out
from pigou.data.bottleneck.problem import Timetable
from pigou.data.bottleneck.slots import Slots
from pigou.data.bottleneck.steps import Step, as_design
from pigou.models.bottleneck import order, steps
from pigou.models.components import BuiltIn
from pigou.models.names import replace_own
from pigou.solvers.backends.values import assign, values
from pigou.solvers.bottleneck.step_workspace import StepWorkspace
from pigou.solvers.edits import blocks, standing
from pigou.solvers.edits.baseline import Edits, drop_closures, present
from pigou.solvers.run import Run

PARTS = "start", "end", "toll"
SUMS = "revenue", "schedule_cost"
# A share of the peak. A boundary this near a change in toll is on it.
ROUNDING = 1e-8


class Laid(NamedTuple):
    steps: list[Step]
    layout: Layout | None
    components: dict[str, Any]  # by the names that pigou gave them

    @property
    def shape(self) -> Any:
        """What the model holds fixed."""
        places = [each[3:] for each in self.steps], np.argsort(as_design(self.steps)[:, 0]).tolist()
        return places, self.layout and (
            self.layout.user.tolist(),
            [*self.layout.held.items()][1:-1],
        )


class Layer:
    def __init__(self, work: StepWorkspace, first: list[Step]) -> None:
        self.work, self.laid = work, Laid(first, None, {})
        self._state = blocks.state_of(self._own["order"])
        self.load_design(as_design(first))

    @property
    def _own(self) -> dict[str, Any]:
        return self.work.baseline.components

    @property
    def has_order(self) -> bool:
        return self._own["order"].component("revenue") is not None

    @property
    def reorders(self) -> bool:
        """Whether the steps may change who travels when."""
        problem = self.work.known.optimal.problem
        return not (problem.inscribed and problem.values_queues_alike)

    def is_needed_by(self, edits: Edits) -> bool:
        """Whether the model uses the equilibrium under the steps."""
        costs = [self._own["trip_cost"], self._own["schedule_cost"]]
        used = blocks.used_item(costs, _written(edits), [self._own["revenue"]])
        return bool(used) or not self.work.known.optimal.problem.inscribed

    def touched_by(self, edits: Edits) -> str | None:
        """The name of something that an edit changes or uses, and that laying would replace."""
        own = self._own
        replaced = [own[name] for name in ("order", "hours_past") if name in own]
        return blocks.changed_item(own["order"], self._state) or blocks.used_item(
            replaced, _written(edits), [own[name] for name in SUMS]
        )

    def lay(self, placed: list[Step], ordered: bool, run: Run) -> None:
        """Put the steps there, with the equilibrium under them if it is wanted."""
        if placed is not self.laid.steps:
            block = pyo.Block(concrete=True)
            steps.lay_steps(BuiltIn(self.work.model), block, self.work.known.optimal, placed)
            self._install(
                Laid(placed, None, {"order": self._own["order"]} | self._taken_from(block))
            )
        self.load_design(as_design(placed))
        self.lay_order(ordered, run)

    def lay_order(self, ordered: bool, run: Run) -> None:
        """For the steps as they were laid."""
        known, placed, model = self.work.known, self.laid.steps, BuiltIn(self.work.model)
        block, layout, slots = pyo.Block(concrete=True), None, known.optimal
        if ordered and self.reorders:
            from pigou.solvers.bottleneck.search.objectives import under

            slots = under(known, as_design(placed), run)
            block.order = order.build_order(model, layout := lay_out(slots, placed))
        elif ordered:
            block.order = order.build_unchanged(model, known.optimal)
        else:
            block.order = pyo.Block(concrete=True, doc=model.order.doc)
        self._install(Laid(placed, layout, self.laid.components | self._taken_from(block)))
        self.load_costs(slots)

    def put_back(self, laid: Laid) -> None:
        if laid is not self.laid:
            self._install(laid)

    def _taken_from(self, block: Any) -> dict[str, Any]:
        components = {each.local_name: each for each in present(block)}
        for each in components.values():
            drop_closures(each)
            block.del_component(each)
        return components

    def _install(self, laid: Laid) -> None:
        model, baseline = self.work.model, self.work.baseline
        new = {name: each for name, each in laid.components.items() if each is not self._own[name]}
        for name, component in new.items():
            self.laid.components.setdefault(name, self._own[name])  # so that it can be put back
            replace_own(model, name, component)
        self._own.update(new)
        self.laid, self._state = laid, blocks.state_of(block := self._own["order"])
        sums = [block.component(name) for name in SUMS]
        if not self.has_order:
            sums = [steps.full_revenue(BuiltIn(model)), 0.0]
        ours = [name for name in SUMS if not baseline.rewritten(name)]
        for name in ours:
            self._own[name].expr = sums[SUMS.index(name)]
        baseline.accept([*new, *ours])
        model.dual.clear()

    def load_design(self, design: Floats) -> None:
        own = self._own
        for step, row in enumerate(design.tolist(), start=1):
            for name, value in zip(PARTS, row, strict=True):
                assign(own[name][step], value)
        for (step, end, *knot), hours in own.get("hours_past", {}).items():
            assign(hours, max(own[end][step].value - own["knot_time"][tuple(knot)].value, 0))

    def load_costs(self, slots: Slots) -> None:
        for variable, cost in zip(self._own["trip_cost"].values(), slots.cost, strict=True):
            assign(variable, cost)
        if not (self.has_order or self.work.baseline.rewritten("schedule_cost")):
            self._own["schedule_cost"].expr = float(slots.totals[0].sum())
            self.work.baseline.accept(["schedule_cost"])

    def design(self) -> Floats:
        start, end, toll = (values(standing.needed(self.work, name).values()) for name in PARTS)
        return np.column_stack([start, np.maximum(start, end), toll])

    def slots(self) -> Slots | None:
        """The equilibrium that the model holds, if it holds one."""
        variable = self._own["order"].component("slot")
        if self.laid.layout is None or variable is None:
            return None
        untolled, user = self.work.known.untolled, self.laid.layout.user
        time, timetable = values(variable.values()), Timetable.of_steps(self.design())
        rounding = ROUNDING * max(np.sum(untolled.end - untolled.start), 0.2)
        for change in timetable.times:
            time[np.abs(time - change) <= rounding] = change
        real = np.diff(time) > 0
        start, end, user = time[:-1][real], time[1:][real], user[real]
        first, last = (np.diff(user, **{side: -2}) != 0 for side in ("prepend", "append"))
        used = user[first] != NOBODY
        return replace(
            untolled,
            start=start[first][used],
            end=end[last][used],
            group=user[first][used],
            cost=values(self._own["trip_cost"].values()),
            timetable=timetable,
        )


def _written(edits: Edits) -> list[Any]:
    return [edits.objective.expr, *(each.body for each in edits.constraints), *edits.restricted]
