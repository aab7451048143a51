"""How far a design may be from the best one."""

from math import isfinite, nan

# A difference below this share of the figures is rounding.
ROUNDING = 1e-9


def optimality(
    objective: float, bound: float, untolled: float, *, maximise: bool = True, noise: float = 0.0
) -> dict[str, float]:
    """The summary's `objective_bound` and `optimality_gap`.

    `bound` is proven: no design's objective is better. It is infinite or NaN if none is known.
    The gap is what may be left to gain, as a share of the gain from `untolled` up to the bound.
    What is left counts as nothing if it is within `noise`.
    """
    if not isfinite(objective):
        return {"objective_bound": nan, "optimality_gap": nan}
    if not isfinite(bound):
        return {"objective_bound": nan, "optimality_gap": 1.0}
    left = (bound - objective) * (1 if maximise else -1)
    if left <= max(noise, ROUNDING * abs(objective)):
        return {"objective_bound": float(bound if left > 0 else objective), "optimality_gap": 0.0}
    stake = max(abs(bound - untolled), abs(objective - untolled), left)
    return {"objective_bound": float(bound), "optimality_gap": float(left / stake)}
