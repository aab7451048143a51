"""Evaluates a user's edits on the flows that are returned, which need not be the model's own."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pigou.solvers.backends.checks import TOLERANCE
from pigou.solvers.backends.functions import Functions
from pigou.solvers.backends.program import bounds
from pigou.solvers.edits.baseline import Edits


class Actual(NamedTuple):
    """What some variables or named expressions really come to."""

    items: Iterable[Any]
    values: Any
    size: float  # what counts as large for them


class Outturn:
    """The edits and the objective, with the model's own values wherever none is `Actual`."""

    def __init__(self, edits: Edits, actual: Iterable[Actual]) -> None:
        known = ComponentMap(
            (item, (value, each.size))
            for each in actual
            for item, value in zip(each.items, np.ravel(each.values), strict=True)
        )
        self.stated = [*edits.constraints, *edits.restricted]
        bodies = [each.body for each in edits.constraints] + edits.restricted
        self.functions = Functions([edits.objective.expr, *bodies], known)
        own = [(each.value or 0.0, 0.0) for each in self.functions.variables[len(known) :]]
        self.x, self.size = np.reshape([*known.values(), *own], (-1, 2)).T

    @property
    def objective(self) -> float:
        return float(self.functions.values(self.x)[0])

    @property
    def fault(self) -> str | None:
        """Which edit is broken the most, in words."""
        lower, upper = bounds(self.stated)
        for at, each in enumerate(self.stated):
            if getattr(each, "fixed", False):
                lower[at] = upper[at] = each.value
        body = self.functions.values(self.x)[1:]
        slopes = self.functions.jacobian(self.x, absolute=True)[1:]
        slopes.data[~np.isfinite(slopes.data)] = 0
        allowed = TOLERANCE * (slopes @ np.maximum(self.size, np.abs(self.x)) + np.abs(body))
        off = np.nan_to_num(np.maximum(lower - body, body - upper) / (allowed + 1e-9), nan=np.inf)
        if off.max(initial=0) <= 1:
            return None
        return f"breaks '{self.stated[int(off.argmax())].name}'"
