"""Reads and checks the trip tables and their elasticities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.demand import Demand
from pigou.data.network.problem import VehicleClass
from pigou.data.network.roads import SEVERAL_NODES, Network
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import ClassSection

SLOPE_COLUMNS = ("origin", "destination", "slope")


@dataclass(frozen=True)
class _Trips:
    """One class's trip tables. A pair's key is origin * nodes + destination."""

    pairs: Ints
    potential: Floats  # (pair, period)


def read_demand(reading: Reading, network: Network, classes: tuple[VehicleClass, ...]) -> Demand:
    nodes = len(network.node_ids)
    parts: list[tuple[Any, ...]] = []
    inverses, listed = [], []
    for number, section in enumerate(reading.settings.classes):
        trips = _read_trips(reading, network, section)
        listed.append(trips.pairs)
        slopes = _read_slopes(reading, network, section, classes[number], trips)
        active = trips.potential > 0
        if slopes is not None:
            # A period with no trips of its own can still draw them from the others.
            active = active.any(axis=1, keepdims=True) & (np.einsum("nii->ni", slopes) != 0)
        period, pair = np.nonzero(active.T)
        decay = 0.0
        if section.elasticity and section.elasticity.form == "exponential":
            decay = np.asarray(section.elasticity.gamma).item() * network.hours_per_unit
        parts.append(
            (
                np.full(len(pair), number),
                period,
                *np.divmod(trips.pairs[pair], nodes),
                trips.potential[pair, period],
                np.full(len(pair), decay),
            )
        )
        sound = slopes is not None and not reading.findings.faults
        inverses.append(
            _invert(slopes, active) if sound else sparse.csr_array((len(pair), len(pair)))
        )
    vehicle_class, period, origin, destination, potential, decay_rate = (
        np.concatenate(column) for column in zip(*parts, strict=True)
    )
    if (within := potential[origin == destination].sum()) > 0:
        reading.findings.note(
            f"{within:,.6g} trips stay within their zone; they count, but use no link"
        )
    if not len(potential) and not reading.findings.faults:
        reading.fault("classes", "the trip tables hold no trips")
    is_zone = np.zeros(nodes, dtype=bool)
    is_zone[np.concatenate(np.divmod(np.concatenate(listed), nodes))] = True
    return Demand(
        vehicle_class,
        period,
        origin,
        destination,
        potential,
        decay_rate,
        inverse_slopes=sparse.csr_array(sparse.block_diag(inverses)),
        zones=np.flatnonzero(is_zone),
    )


def pair_keys(table: Columns, network: Network, used: Mask | None = None) -> Ints:
    """Each row's origin * nodes + destination; -1, and a fault if `used`, for an unknown zone."""
    ends = []
    for name in ("origin", "destination"):
        ids = table.ids(name)
        ends.append(np.append(network.zones.to_numpy(), -1)[network.zones.index.get_indexer(ids)])
        counts = np.asarray(ids != "") & (True if used is None else used)
        table.reject((ends[-1] == -1) & counts, name, "zone '{}' is on no link")
        cause = "zone '{}' has several nodes; give one the node_type 'centroid'"
        table.reject((ends[-1] == SEVERAL_NODES) & counts, name, cause)
    return np.where(np.minimum(*ends) < 0, -1, ends[0] * len(network.node_ids) + ends[1])


def _read_trips(reading: Reading, network: Network, section: ClassSection) -> _Trips:
    key = f"classes.{section.name}.demand"
    sources = section.demand if isinstance(section.demand, dict) else {None: section.demand}
    found: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for name, source in sources.items():
        table = reading.columns(source, key, ("origin", "destination", "demand"), "trips")
        if table is None:
            continue
        demand = table.numbers("demand")
        pair = pair_keys(table, network, used=demand > 0)
        if "class" in table:
            others = np.asarray(table.ids("class").astype(str) != section.name)
            table.reject(others, "class", f"'{{}}' in the trip table of class '{section.name}'")
        if "period" in table:
            periods = [reading.period_of(table)]
            if name is not None:
                other = periods[0] != reading.periods.index(name)
                table.reject(other, "period", f"'{{}}' in the table of period '{name}'")
        elif name is not None:
            periods = [np.full(len(table), reading.periods.index(name))]
        else:
            periods = [np.full(len(table), each) for each in range(reading.period_count)]
            if len(periods) > 1:
                reading.findings.note(
                    f"{table.table.source}: no column 'period', so each period has these trips"
                )
        table.reject_repeats("destination", "OD pair", pair, periods[0])
        for period in periods:
            good = (pair >= 0) & (period >= 0) & ~np.isnan(demand)
            found.append((pair[good], period[good], demand[good]))
    pair, period, demand = (np.concatenate(column) for column in zip(*found, strict=True))
    pairs, row = np.unique(pair, return_inverse=True)
    potential = np.zeros((len(pairs), reading.period_count))
    potential[row, period] = demand
    return _Trips(pairs, potential * reading.by_period(section.demand_factor))


def _read_slopes(
    reading: Reading,
    network: Network,
    section: ClassSection,
    vehicles: VehicleClass,
    trips: _Trips,
) -> Floats | None:
    """For linear demand, the trips lost in each period per unit of time in each period.

    The axes are (pair, period of the trips, period of the cost).
    """
    elasticity = section.elasticity
    if elasticity is None or elasticity.form != "linear":
        return None
    key, count = f"classes.{section.name}.elasticity", reading.period_count
    signs = 2 * np.eye(count) - 1
    if elasticity.slopes is not None:
        if not vehicles.money_per_time > 0:
            reading.fault(key, "slopes per unit of money need a single value of time")
            return None
        table = reading.columns(elasticity.slopes, f"{key}.slopes", SLOPE_COLUMNS)
        if table is None:
            return None
        effects = _slope_table(reading, network, table, trips) * vehicles.money_per_time
        source = table.table.source
    else:
        gamma = elasticity.gamma
        if isinstance(gamma, list) and [len(row) for row in gamma] != [count] * count:
            reading.fault(key, f"'gamma' needs a row and a column for each of {count} period(s)")
            return None
        matrix = np.array(gamma) if isinstance(gamma, list) else np.eye(count) * np.array(gamma)
        effects = trips.potential[:, :, None] * matrix * network.hours_per_unit
        effects *= trips.potential[:, None, :] > 0
        source = f"{reading.scenario.source}, key '{key}'"
    _check_effects(reading, network, effects, trips, source)
    return effects * signs


def _slope_table(reading: Reading, network: Network, table: Columns, trips: _Trips) -> Floats:
    table.allow_only(*SLOPE_COLUMNS, "period", "cost_period")
    count = reading.period_count
    keys = pair_keys(table, network)
    pair = pd.Index(trips.pairs).get_indexer(keys)
    table.reject((pair < 0) & (keys >= 0), "destination", "this OD pair is not in the trip table")
    period = np.zeros(len(table), dtype=int)
    if "period" in table or (count > 1 and table.require("period")):
        period = reading.period_of(table)
    cost_period = reading.period_of(table, "cost_period") if "cost_period" in table else period
    table.reject_repeats("slope", "OD pair and periods", pair, period, cost_period)
    slope = table.numbers("slope", signed=True)
    good = (pair >= 0) & (period >= 0) & (cost_period >= 0) & ~np.isnan(slope)
    effects = np.zeros((len(trips.pairs), count, count))
    effects[pair[good], period[good], cost_period[good]] = slope[good]
    return effects


def _check_effects(
    reading: Reading, network: Network, effects: Floats, trips: _Trips, source: str
) -> None:
    """Cost must deter a period's trips, not deter other periods', and deter on balance."""
    count = reading.period_count
    own = np.einsum("nii->ni", effects)
    involved = (trips.potential > 0) | effects.any(axis=1) | effects.any(axis=2)
    no_own = (involved & (own <= 0)).any(axis=1)
    negative = (effects < 0).any(axis=(1, 2)) & ~no_own
    # Own effects outweigh cross effects when every leading minor is positive.
    scaled = 2 * np.eye(count) - _with_unit_diagonal(effects / np.where(own > 0, own, 1)[..., None])
    minors = np.array([np.linalg.det(scaled[:, :size, :size]) for size in range(1, count + 1)])
    outweighed = (minors <= 1e-12).any(axis=0) & ~no_own & ~negative
    for bad, cause in (
        (no_own, "each period's own effect must be given and positive"),
        (negative, "cross effects must not be negative"),
        (outweighed, "own effects must outweigh cross effects"),
    ):
        ends = np.column_stack(np.divmod(trips.pairs[bad], len(network.node_ids)))
        reading.findings.faults_of_a_kind(
            (
                f"{source}, OD pair {network.zone_ids[origin]} to {network.zone_ids[end]}: {cause}"
                for origin, end in ends
            ),
            len(ends),
        )


def _with_unit_diagonal(matrices: Floats) -> Floats:
    """Ones in place of zeros on the diagonal, so that unused periods drop out."""
    return matrices + (np.einsum("nii->ni", matrices) == 0)[..., None] * np.eye(matrices.shape[1])


def _invert(slopes: Any, active: Mask) -> sparse.csr_array:
    """The inverse of each pair's slopes, as one matrix over the class's markets."""
    inverse = np.linalg.inv(_with_unit_diagonal(slopes))
    market = (np.cumsum(active.T) - 1).reshape(active.T.shape).T
    pair, row, column = np.nonzero((inverse != 0) & active[:, :, None] & active[:, None, :])
    return sparse.csr_array(
        (inverse[pair, row, column], (market[pair, row], market[pair, column])),
        shape=(int(active.sum()),) * 2,
    )
