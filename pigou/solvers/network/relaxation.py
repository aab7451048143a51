"""The edited model as a back end gets it, with room to break the balance.

The first paths may be unable to meet a side constraint. So while the path set grows, the links that
edits touch may carry flow that is on no path, at a penalty. Their prices then draw in better paths.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import SumExpression

from pigou.data.arrays import Floats
from pigou.solvers.backends.values import values
from pigou.solvers.edits.baseline import Edits
from pigou.solvers.edits.prices import Restated
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.network.workspace import Workspace


def edited_links(work: Workspace, edits: Edits) -> list[Any]:
    """The class links that the constraints use, if the model's paths may yet grow."""
    model, keys = work.model, work.keys
    return [
        key
        for (_, period, link), key in keys.class_links.items()
        if isinstance(work, PathWorkspace)
        and (
            model.class_flow[key] in edits.variables
            or model.link_flow[keys.links[period, link]] in edits.variables
        )
    ]


class Relaxation(Restated):
    """Flow may stray on the `touched` class links."""

    def __init__(self, work: Workspace, edits: Edits, touched: list[Any]) -> None:
        super().__init__(work, edits)
        block = self.block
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

    def duals(self) -> Floats:
        """For each of the user's constraints, and then for each restricted variable."""
        dual, by_variable = (
            self.model.dual,
            ComponentMap((each, 0.0) for each in self.edits.restricted),
        )
        for variable, row in zip(self.restricts, self.block.restrictions.values(), strict=True):
            by_variable[variable] += dual.get(row) or 0.0
        duals = [*(dual.get(each) or 0.0 for each in self.edits.constraints), *by_variable.values()]
        return np.array(duals, dtype=float)

    def penalise(self, penalty: float) -> None:
        objective = self.edits.objective
        stray = int(objective.sense) * sum(self.block.stray.values())
        # `+` would append to the list of terms that the user's objective holds too.
        self.block.objective.expr = SumExpression([objective.expr, penalty * stray])

    @property
    def stray_flow(self) -> float:
        return float(values(self.block.stray.values()).sum())

    def __exit__(self, *_: Any) -> None:
        dual = self.model.dual
        for balance, stand_in in zip(self.balances, self.block.balance.values(), strict=True):
            balance.activate()
            if stand_in in dual:
                dual[balance] = dual[stand_in]
        super().__exit__()
        self.edits.objective.activate()
