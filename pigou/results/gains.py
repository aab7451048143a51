"""Who gains and who loses between two results, before any revenue is handed back."""

from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import ratio
from pigou.data.errors import InputError

WHO = ["class", "period"]
COUNTS = ["trips_gaining", "trips_losing", "trips_unaffected"]
# By default a trip gains or loses only if its cost moves by this share of the median.
THRESHOLD = 0.02
# `trips_better_off` and `trips_worse_off` count any change beyond this share of a trip's cost.
ROUNDING = 1e-6


def check_threshold(threshold: Any) -> None:
    if threshold is not None and not (
        isinstance(threshold, int | float) and 0 <= threshold < np.inf
    ):
        raise InputError(f"the threshold must be an amount of money, 0 or more, not {threshold!r}")


def default_threshold(base: Any) -> float:
    """In money, to one digit."""
    if base.kind == "network":
        od = _od(base)
        cost, trips = od["cost_money"], od["trips"]
    else:
        cost, trips = base.groups["trip_cost"], base.groups["demand"]
    counted = (cost > 0) & (trips > 0)
    if not counted.any():
        return 0.0
    median = np.quantile(cost[counted], 0.5, weights=trips[counted], method="inverted_cdf")
    return float(f"{THRESHOLD * median:.0e}")


def gains_of(base: Any, result: Any, threshold: float) -> dict[str, pd.DataFrame]:
    """The table `gains`, and for a network `zone_gains`. Trips are counted as in the base."""
    if base.kind != result.kind:
        raise InputError(f"a {result.kind} cannot be compared with a {base.kind}")
    if base.kind != "network":
        return {"gains": _by_group(base, result, threshold)}
    od = _od(base).merge(_od(result), on=["origin", "destination", *WHO], suffixes=("_base", ""))
    trips, saving = od["trips_base"], od["cost_base"] - od["cost"]
    rounding = ROUNDING * od["cost_base"]
    od = od[["origin", *WHO]].assign(
        trips_better_off=trips * (saving > rounding),
        trips_worse_off=trips * (saving < -rounding),
        trips=trips,
        gain=od["consumer_surplus"] - od["consumer_surplus_base"],
        **_counts(trips, od["cost_money_base"], od["cost_money"], threshold),
    )
    by_class = od.groupby(WHO, sort=False).sum(numeric_only=True, min_count=1)
    before, after = (each.totals.set_index(WHO) for each in (base, result))
    gain = after["consumer_surplus"] - before["consumer_surplus"]
    by_class = by_class[["trips_better_off", "trips_worse_off", "trips", *COUNTS]]
    by_class.insert(2, "gain_per_trip", gain / before["trips"])
    by_class.insert(3, "gain", gain)
    return {"gains": by_class.reset_index(), "zone_gains": _by_zone(od, result)}


def _od(result: Any) -> pd.DataFrame:
    """With costs net of any credits. An earlier release stored no money for each OD pair."""
    lacking = [name for name in ("cost_money", "consumer_surplus") if name not in result.od]
    return result.od.assign(
        cost=result.od.get("net_cost", result.od["cost"]), **dict.fromkeys(lacking, np.nan)
    )


def _counts(trips: Any, before: Any, after: Any, threshold: float) -> dict[str, Any]:
    saving, least = before - after, np.maximum(threshold, ROUNDING * before.abs())
    masks = (saving > least, saving < -least, saving.abs() <= least)
    return {
        name: (trips * mask).where(saving.notna()) for name, mask in zip(COUNTS, masks, strict=True)
    }


def _by_group(base: Any, result: Any, threshold: float) -> pd.DataFrame:
    both = base.groups.merge(result.groups, on="group", suffixes=("_base", ""))
    trips, before, after = both["demand_base"], both["trip_cost_base"], both["trip_cost"]
    return both[["group"]].assign(
        gain_per_trip=before - after,
        gain=(before - after) * trips,
        trips=trips,
        **_counts(trips, before, after, threshold),
    )


def _by_zone(od: pd.DataFrame, result: Any) -> pd.DataFrame:
    zones = od.groupby("origin", sort=False)[["trips", "gain", *COUNTS]].sum(min_count=1)
    zones.insert(1, "gain_per_trip", ratio(zones["gain"].to_numpy(), zones["trips"].to_numpy()))
    if "nodes" in result.table_names:
        nodes = result.nodes
        nodes = nodes.assign(origin=nodes.get("zone_id", nodes["node_id"]))
        zones = zones.join(nodes.drop_duplicates("origin").set_index("origin")[["x", "y"]])
    return zones.reset_index()
