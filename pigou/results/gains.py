"""Who gains and who loses between two results, before any revenue is handed back."""

from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.arrays import ratio, sums
from pigou.data.errors import InputError

WHO = ["class", "period"]
COUNTS = ["trips_gaining", "trips_losing", "trips_unaffected"]
# By default a trip gains or loses only if its cost moves by this share of the median.
THRESHOLD = 0.02
# `trips_better_off` and `trips_worse_off` count any change beyond this share of a trip's cost.
ROUNDING = 1e-6
# The drivers that stand for each market where the value of time is distributed; fewer if many.
RANKS, FEW_RANKS, MANY_MARKETS = 100, 20, 100_000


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
    """The table `gains`, and for a network `zone_gains` and any `deciles` with their gains.

    Trips are counted as in the base.
    """
    if base.kind != result.kind:
        raise InputError(f"a {result.kind} cannot be compared with a {base.kind}")
    if base.kind != "network":
        return {"gains": _by_group(base, result, threshold)}
    od = _od(base).merge(_od(result), on=["origin", "destination", *WHO], suffixes=("_base", ""))
    trips, saving = od["trips_base"], od["cost_base"] - od["cost"]
    rounding = ROUNDING * od["cost_base"]
    counts, deciles = _by_driver(od, base, result, threshold) or (
        _counts(trips, od["cost_money_base"], od["cost_money"], threshold),
        {},
    )
    od = od[["origin", *WHO]].assign(
        trips_better_off=trips * (saving > rounding),
        trips_worse_off=trips * (saving < -rounding),
        trips=trips,
        gain=od["consumer_surplus"] - od["consumer_surplus_base"],
        **counts,
    )
    by_class = od.groupby(WHO, sort=False).sum(numeric_only=True, min_count=1)
    before, after = (each.totals.set_index(WHO) for each in (base, result))
    gain = after["consumer_surplus"] - before["consumer_surplus"]
    by_class = by_class[["trips_better_off", "trips_worse_off", "trips", *COUNTS]]
    by_class.insert(2, "gain_per_trip", gain / before["trips"])
    by_class.insert(3, "gain", gain)
    return {"gains": by_class.reset_index(), "zone_gains": _by_zone(od, result), **deciles}


def _od(result: Any) -> pd.DataFrame:
    """With costs net of any credits. An earlier release stored no money for each OD pair."""
    lacking = [name for name in ("cost_money", "consumer_surplus") if name not in result.od]
    return result.od.assign(
        market=np.arange(len(result.od)),
        cost=result.od.get("net_cost", result.od["cost"]),
        **dict.fromkeys(lacking, np.nan),
    )


def _counts(trips: Any, before: Any, after: Any, threshold: float) -> dict[str, Any]:
    saving, least = before - after, np.maximum(threshold, ROUNDING * before.abs())
    masks = (saving > least, saving < -least, saving.abs() <= least)
    return {
        name: (trips * mask).where(saving.notna()) for name, mask in zip(COUNTS, masks, strict=True)
    }


def _by_driver(
    od: pd.DataFrame, base: Any, result: Any, threshold: float
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]] | None:
    """The counts and the deciles, where the drivers of one OD pair may fare differently."""
    if "deciles" not in result.table_names:
        return None
    parts = RANKS if len(od) <= MANY_MARKETS else FEW_RANKS
    ranks, alike = (np.arange(parts) + 0.5) / parts, np.zeros(len(base.od))
    before = base._drivers(ranks) if "deciles" in base.table_names else repeat((alike, alike))
    if before is None or (after := result._drivers(ranks)) is None:
        return None
    deciles, trips = result.deciles, od["trips_base"] / parts
    classes = [(od["class"] == name, rows) for name, rows in deciles.groupby("class")]
    counts: dict[str, Any] = dict.fromkeys(COUNTS, 0.0)
    gain, size = np.zeros((2, len(deciles)))
    for (value, above), (_, above_base) in zip(after, before, strict=False):
        old = od["cost_money_base"] + above_base[od["market_base"]]
        new = od["cost_money"] + above[od["market"]]
        for name, each in _counts(trips, old, new, threshold).items():
            counts[name] += each
        for own, rows in classes:
            tops = rows["value_of_time_high"].to_numpy()[:-1]
            row = rows.index.to_numpy()[np.searchsorted(tops, value[od["market"][own]])]
            gain += sums(row, (trips * (old - new))[own].fillna(0).to_numpy(), len(deciles))
            size += sums(row, trips[own].to_numpy(), len(deciles))
    return counts, {"deciles": deciles.assign(gain_per_trip=ratio(gain, size))}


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
