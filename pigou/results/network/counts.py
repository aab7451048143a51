"""How well the modelled flows fit the observed ones."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pigou.data.arrays import Floats, ratio
from pigou.data.network.problem import NetworkProblem

GOOD_GEH = 5
VOLUME_GROUPS = (0, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000, np.inf)
TOGETHER = "all"


def counts_table(problem: NetworkProblem, vehicles: Floats) -> pd.DataFrame:
    """A count of all classes also sees the preload."""
    assert problem.counts is not None
    network, given = problem.network, problem.counts
    link, period, who, count = (
        given[name].to_numpy() for name in ("link", "period", "class", "count")
    )
    # The totals go last, where the position -1 finds them.
    flow = np.concatenate([vehicles, [vehicles.sum(axis=0) + network.preload]])
    flow = np.concatenate([flow, flow.sum(axis=1, keepdims=True)], axis=1)
    modelled = flow[who, period, link]
    return pd.DataFrame(
        {
            "link_id": network.link_ids[link],
            "from_node": network.node_ids[network.from_node[link]],
            "to_node": network.node_ids[network.to_node[link]],
            "period": np.array([*problem.period_names, TOGETHER], dtype=object)[period],
            "class": np.array([*(each.name for each in problem.classes), TOGETHER], object)[who],
            "count": count,
            "modelled": modelled,
            "difference": modelled - count,
            "geh": np.sqrt(ratio(2 * (modelled - count) ** 2, modelled + count, 0)),
        }
    )


def fit(counts: pd.DataFrame) -> dict[str, float]:
    count, modelled, geh = (counts[name].to_numpy() for name in ("count", "modelled", "geh"))
    return {
        "counts": len(counts),
        "mean_count": float(count.mean()),
        "mean_modelled": float(modelled.mean()),
        "share_geh_below_5": float(np.where(np.isnan(geh), np.nan, geh < GOOD_GEH).mean()),
        "percent_rmse": float(100 * ratio(np.sqrt(np.mean((modelled - count) ** 2)), count.mean())),
    }


def fit_table(counts: pd.DataFrame) -> pd.DataFrame:
    """The fit in each volume group that has a count, and over them all."""
    rows = []
    for low, high in pairwise(VOLUME_GROUPS):
        if len(own := counts[counts["count"].between(low, high, inclusive="left")]):
            name = f"{low:,} to {high:,}" if high < np.inf else f"{low:,} and over"
            rows.append({"volume_group": name, **fit(own)})
    return pd.DataFrame([*rows, {"volume_group": TOGETHER, **fit(counts)}])
