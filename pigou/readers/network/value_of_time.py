"""Reads distributions of the value of time."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pigou.data.arrays import Ints, sums
from pigou.data.network.demand import Demand
from pigou.data.network.roads import Network
from pigou.data.network.value_of_time import BIN, EVEN_VALUE, EVEN_WEIGHT, LOG_NORMAL, Distributions
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import Distribution
from pigou.readers.network.trips import pair_keys

# Less of a log-normal than this between its bounds means that a unit is wrong.
LEAST_MASS = 1e-6
EVERY_PAIR = -1


def read_distributions(reading: Reading, network: Network, demand: Demand) -> Distributions:
    first_bin, stop_bin = np.zeros((2, len(demand)), dtype=np.int64)
    bins, class_bins = np.empty(0, BIN), np.zeros((len(reading.settings.classes), 2), np.int64)
    for number, section in enumerate(reading.settings.classes):
        given, key = section.value_of_time, f"classes.{section.name}.value_of_time"
        if not isinstance(given, Distribution):
            continue
        own = [{name: getattr(given, name) for name in given.parameters}]
        parts = [
            _read_bins(reading, network, given, given.bins if given.bins is not None else own, key),
            _read_bins(reading, network, given, given.by_pair, f"{key}.by_pair", by_pair=True),
        ]
        pairs, its_bins = (np.concatenate(column) for column in zip(*parts, strict=True))
        markets = demand.vehicle_class == number
        wanted = demand.origin[markets] * len(network.node_ids) + demand.destination[markets]
        wanted[~np.isin(wanted, pairs)] = EVERY_PAIR
        first_bin[markets] = len(bins) + np.searchsorted(pairs, wanted, side="left")
        stop_bin[markets] = len(bins) + np.searchsorted(pairs, wanted, side="right")
        class_bins[number] = len(bins), len(bins) + np.sum(pairs == EVERY_PAIR)
        bins = np.concatenate([bins, its_bins])
    return Distributions(bins, first_bin, stop_bin, class_bins)


def _read_bins(
    reading: Reading,
    network: Network,
    given: Distribution,
    source: Any,
    key: str,
    by_pair: bool = False,
) -> tuple[Ints, np.ndarray]:
    """Bins in order of OD pair and weight, with the pair of each."""
    histogram = given.distribution == "histogram"
    names = ("low", "high", "share") if histogram else given.parameters
    ends = ("origin", "destination") if by_pair else ()
    table = reading.columns(source, key, (*ends, *(names if histogram else ())))
    if table is None:
        return np.empty(0, int), np.empty(0, BIN)
    table.allow_only(*ends, *names)
    faults = len(reading.findings.faults)
    pair = pair_keys(table, network) if by_pair else np.full(len(table), EVERY_PAIR)
    values = {name: table.numbers(name, getattr(given, name, None)) for name in names}
    for name in set(names) - {"share"}:
        table.reject(values[name] == 0, name, "must be above 0")
    table.reject(values["high"] <= values["low"], "high", "must be above 'low'")
    if histogram:
        _check_histogram(table, pair, values)
    else:
        table.reject_repeats("destination", "OD pair", pair)
    if not (len(table) or by_pair):
        reading.fault(key, "the histogram has no bins")
    if len(reading.findings.faults) > faults:
        return np.empty(0, int), np.empty(0, BIN)

    def as_weight(value: Any) -> Any:
        return (value if given.of == "inverse" else 1 / value) / network.hours_per_unit

    bins = np.zeros(len(table), BIN)
    bins["low"], bins["high"] = np.sort(
        [as_weight(values["low"]), as_weight(values["high"])], axis=0
    )
    bins["form"] = EVEN_WEIGHT if given.of == "inverse" else EVEN_VALUE
    bins["share"] = values.get("share", 1.0)
    if given.distribution == "lognormal":
        bins["form"], bins["sigma"] = LOG_NORMAL, values["sigma"]
        bins["centre"] = np.log(as_weight(values["median"]))
        low, high = (
            (np.log(bins[end]) - bins["centre"]) / bins["sigma"] for end in ("low", "high")
        )
        cause = "almost none of this log-normal lies between 'low' and 'high'"
        table.reject(ndtr(high) - ndtr(low) < LEAST_MASS, "median", cause)
    group = pd.factorize(pair)[0]
    bins["share"] /= sums(group, bins["share"], 0)[group]
    order = np.lexsort((bins["low"], pair))
    order = order[bins["share"][order] > 0]
    return pair[order], bins[order]


def _check_histogram(table: Columns, pair: Ints, values: dict[str, Any]) -> None:
    order = np.lexsort((values["low"], pair))
    overlaps = np.zeros(len(table), dtype=bool)
    overlaps[order[1:]] = (np.diff(pair[order]) == 0) & (
        values["low"][order[1:]] < values["high"][order[:-1]]
    )
    table.reject(overlaps, "low", "{} lies inside another bin")
    group = pd.factorize(pair)[0]
    table.reject(sums(group, values["share"], 0)[group] == 0, "share", "all the shares are 0")
