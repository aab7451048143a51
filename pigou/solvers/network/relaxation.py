"""The edited model as a back end gets it: every edit a priced row, and room to break the balance.

The first paths may be unable to meet a side constraint. So while the path set grows, the links that
edits touch may carry flow that is on no path, at a penalty. Their prices then draw in better paths.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from pigou.solvers.edits import Edits
from pigou.solvers.network.workspace import Workspace, values

BLOCK = "pigou_relaxation"


class Relaxation:
    def __init__(self, work: Workspace, edits: Edits, elastic: bool) -> None:
        self.model, self.edits = work.model, edits
        self.block = block = pyo.Block(concrete=True)
        self.model.add_component(BLOCK, block)
        self.fixed = [(each, each.value) for each in edits.restricted if each.fixed]
        self.bounded = [(each, each.lower, each.upper) for each in edits.restricted]

        # As rows, bounds and fixed values get duals from every back end.
        block.restrictions = pyo.ConstraintList()
        for variable, lower, upper in self.bounded:
            if variable.fixed:
                block.restrictions.add(variable == variable.value)
            own = work.baseline.bounds[variable.parent_component().local_name][variable.index()]
            if lower is not None and lower is not own[0]:
                block.restrictions.add(variable >= lower)
            if upper is not None and upper is not own[1]:
                block.restrictions.add(variable <= upper)
            variable.unfix()
            variable.lower, variable.upper = own
        self.rows = [*edits.constraints, *block.restrictions.values()]

        touched = [
            key
            for (_, period, link), key in work.keys.class_links.items()
            if elastic
            and (
                self.model.class_flow[key] in edits.variables
                or self.model.link_flow[work.keys.links[period, link]] in edits.variables
            )
        ]
        self.balances = [self.model.class_balance[key] for key in touched]
        block.stray = pyo.Var(
            range(len(touched)), (1, -1), within=pyo.NonNegativeReals, initialize=0
        )
        block.balance = pyo.Constraint(range(len(touched)))
        for number, balance in enumerate(self.balances):
            stray = block.stray[number, 1] - block.stray[number, -1]
            block.balance[number] = balance.body - stray == balance.upper
            balance.deactivate()
        block.objective = pyo.Objective(expr=edits.objective.expr, sense=edits.objective.sense)
        edits.objective.deactivate()

    def penalise(self, penalty: float | None) -> None:
        """Charge for stray flow. With no penalty given, minimise stray flow alone."""
        objective = self.edits.objective
        stray = int(objective.sense) * sum(self.block.stray.values())
        self.block.objective.expr = stray if penalty is None else objective.expr + penalty * stray

    @property
    def stray_flow(self) -> float:
        return float(values(self.block.stray.values()).sum())

    def undo(self) -> None:
        dual = self.model.dual
        for balance, stand_in in zip(self.balances, self.block.balance.values(), strict=True):
            balance.activate()
            if stand_in in dual:
                dual[balance] = dual[stand_in]
        for row in self.block.component_data_objects(pyo.Constraint):
            dual.pop(row, None)
        self.model.del_component(self.block)
        self.edits.objective.activate()
        for variable, lower, upper in self.bounded:
            variable.lower, variable.upper = lower, upper
        for variable, value in self.fixed:
            variable.fix(value, skip_validation=True)


@contextmanager
def relaxed(work: Workspace, edits: Edits, elastic: bool) -> Iterator[Relaxation]:
    relaxation = Relaxation(work, edits, elastic)
    try:
        yield relaxation
    finally:
        relaxation.undo()
