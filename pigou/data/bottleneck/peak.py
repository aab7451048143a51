"""When one group travels."""

from scipy.optimize import brentq

from pigou.data.bottleneck.problem import Group
from pigou.data.errors import InputError


def lone_peak(group: Group, capacity: float) -> tuple[float, float]:
    """The peak that a group would have alone: its first and last bear the same schedule cost."""
    hours, ideal = group.demand / capacity, group.ideal_time

    def difference(start: float) -> float:
        return float(group.schedule_cost(start) - group.schedule_cost(start + hours))

    start = ideal - hours / 2
    if difference(start):
        start = brentq(difference, ideal - hours, ideal, xtol=1e-15, rtol=1e-15)
    return start, start + hours


def check_positive(group: Group, first: float, last: float, source: str) -> None:
    """Refuse utilities that are not positive while the group travels."""
    for name, utility, time in (("work", group.work, first + 1e-12), ("home", group.home, last)):
        if utility(time) <= 0:
            raise InputError(
                f"{source}, group '{group.name}': the marginal utility of {name} turns negative "
                f"during the peak (it is {utility(time):.4g} at {time:.4g} h)"
            )
