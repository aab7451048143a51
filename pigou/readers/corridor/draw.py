"""Makes groups from distributions."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from pigou.data.arrays import Floats
from pigou.data.errors import InputError
from pigou.readers.corridor.schema import MOST_GROUPS, Distribution, Population

TRAITS = ("value_of_time", "early_ratio", "late_ratio", "late_to_early", "demand")


def draw_groups(population: Population, source: str) -> pd.DataFrame:
    given = {name: trait for name in TRAITS if (trait := getattr(population, name)) is not None}
    if population.count:
        shares = np.random.default_rng(population.seed).random((len(given), population.count))
    else:
        levels = [getattr(trait, "levels", 1) for trait in given.values()]
        if prod(levels) > MOST_GROUPS:
            raise InputError(f"{source}, key 'groups': the levels make over {MOST_GROUPS:,} groups")
        middles = [(np.arange(count) + 0.5) / count for count in levels]
        shares = np.reshape(np.meshgrid(*middles, indexing="ij"), (len(given), -1))
    drawn = {name: _quantile(given[name], share) for name, share in zip(given, shares, strict=True)}
    time, early = drawn["value_of_time"], drawn["early_ratio"]
    late = drawn["late_ratio"] if "late_ratio" in drawn else early * drawn["late_to_early"]
    return pd.DataFrame(
        {
            "demand": drawn.get("demand", (population.total_demand or 0) / len(time)),
            "value_of_time": time,
            "early_penalty": time * early,
            "late_penalty": time * late,
        }
    )


def _quantile(trait: Any, share: Floats) -> Floats:
    if not isinstance(trait, Distribution):
        return np.full(len(share), trait)
    if trait.high is not None:
        low = trait.low or 0.0
        return low + (trait.high - low) * np.minimum(share / (1 - trait.share_at_high), 1)
    assert trait.mean
    assert trait.variance
    if trait.distribution == "normal":
        # Cut off at zero, since every trait is positive.
        deviation = np.sqrt(trait.variance)
        negative = ndtr(-trait.mean / deviation)
        return trait.mean + deviation * ndtri(negative + share * (1 - negative))
    log_variance = np.log1p(trait.variance / trait.mean**2)
    return trait.mean * np.exp(np.sqrt(log_variance) * ndtri(share) - log_variance / 2)
