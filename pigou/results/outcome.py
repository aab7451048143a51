"""What a solve established, beyond what the certificate of an equilibrium can see."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pigou.results.result import EQUILIBRIUM, OPTIMALITY


class ModelResiduals(NamedTuple):
    violation: float
    stationarity: float


@dataclass(frozen=True)
class Outcome:
    stopped: str | None = None  # why the solve fell short, if it did
    unproven: bool = False  # and that rules out `converged`, whatever the gap
    edit_gap: float = 0.0
    conflicts: list[str] | None = None  # of a model that is proven infeasible
    residuals: ModelResiduals | None = None  # of a model that was solved as it stands

    @classmethod
    def short(cls, reason: str | None) -> "Outcome":
        return cls().failing(reason)

    def failing(self, reason: str | None) -> "Outcome":
        """With this shortfall, unless there is none or there was an earlier one."""
        return self if self.unproven or not reason else replace(self, stopped=reason, unproven=True)

    @property
    def feasible(self) -> bool:
        return self.conflicts is None

    @property
    def figures(self) -> dict[str, float]:
        """For the summary's certificate."""
        return {"edit_gap": self.edit_gap, **(self.residuals._asdict() if self.residuals else {})}

    def gap(self, equilibrium_gap: float) -> float:
        gap = (sum(self.residuals) if self.residuals else equilibrium_gap) + self.edit_gap
        return float(gap) if self.feasible and gap >= 0 else float("inf")

    def verdict(self, gap: float) -> dict[str, Any]:
        """The arguments of `Result._verdict`."""
        return {
            "gap": gap,
            "feasible": self.feasible,
            "stopped": self.stopped,
            "unproven": self.unproven,
            "certified": OPTIMALITY if self.residuals else EQUILIBRIUM,
            "conflicts": self.conflicts or (),
        }
