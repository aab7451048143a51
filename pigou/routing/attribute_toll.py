"""A toll curve, for compiled code."""

from pigou.data.network.attribute_toll import ON_THE_STEP, Curve
from pigou.routing.compiled import kernel_in_place


@kernel_in_place
def toll_at(curve: Curve, amount: float) -> tuple[float, float]:
    """`Curve.tolls` and `Curve.rises`, for one amount."""
    at, toll, final_slope = curve
    before, after = -1, len(at)
    while after - before > 1:
        middle = (before + after) >> 1
        if at[middle] < amount * ON_THE_STEP:
            before = middle
        else:
            after = middle
    if before < 0:
        return toll[0], 0.0
    slope = final_slope
    if after < len(at):
        slope = (toll[after] - toll[before]) / (at[after] - at[before])
        amount = min(amount, at[after])
    return toll[before] + slope * (amount - at[before]), slope
