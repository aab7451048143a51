"""Reads and checks the demand of all classes, with its elasticities."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pigou.data.arrays import Floats, Mask
from pigou.data.network.demand import Demand
from pigou.data.network.logit.modes import OtherMode
from pigou.data.network.problem import VehicleClass
from pigou.data.network.roads import Network
from pigou.readers.columns import Columns
from pigou.readers.network.logit.modes import read_other_costs
from pigou.readers.network.reading import Reading
from pigou.readers.network.roads import Roads
from pigou.readers.network.schema import ClassSection
from pigou.readers.network.trips import Trips, pair_keys, read_trips

SLOPE_COLUMNS = ("origin", "destination", "slope")


def read_demand(reading: Reading, roads: Roads, classes: tuple[VehicleClass, ...]) -> Demand:
    network = roads.network
    nodes = len(network.node_ids)
    parts: list[tuple[Any, ...]] = []
    inverses, listed = [], []
    for number, section in enumerate(reading.settings.classes):
        trips = read_trips(reading, roads, section)
        listed.append(trips.pairs)
        slopes = _read_slopes(reading, network, section, classes[number], trips)
        active = trips.potential > 0
        if slopes is not None:
            # A period with no trips of its own can still draw them from the others.
            active = active.any(axis=1, keepdims=True) & (np.einsum("nii->ni", slopes) != 0)
        period, pair = np.nonzero(active.T)
        decay, mode_scale, other_cost = 0.0, 0.0, np.full(len(pair), np.nan)
        if section.elasticity and section.elasticity.form == "exponential":
            decay = np.asarray(section.elasticity.gamma).item() * network.hours_per_unit
        elif section.elasticity and section.elasticity.scale:
            mode_scale = section.elasticity.scale * network.hours_per_unit
            other_cost = read_other_costs(reading, roads, section, trips)[pair, period]
        parts.append(
            (
                np.full(len(pair), number),
                period,
                *np.divmod(trips.pairs[pair], nodes),
                trips.potential[pair, period],
                np.full(len(pair), decay),
                mode_scale * ~np.isnan(other_cost),
                np.nan_to_num(other_cost),
            )
        )
        sound = slopes is not None and not reading.findings.faults
        inverses.append(
            _invert(slopes, active) if sound else sparse.csr_array((len(pair), len(pair)))
        )
    vehicle_class, period, origin, destination, potential, decay_rate, *other_mode = (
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
    is_zone[network.zones[network.zones.index.isin(roads.nodes.declared)].to_numpy()] = True
    return Demand(
        vehicle_class,
        period,
        origin,
        destination,
        potential,
        decay_rate,
        inverse_slopes=sparse.csr_array(sparse.block_diag(inverses)),
        zones=np.flatnonzero(is_zone),
        other_mode=OtherMode(*other_mode) if other_mode[0].any() else None,
    )


def _read_slopes(
    reading: Reading,
    network: Network,
    section: ClassSection,
    vehicles: VehicleClass,
    trips: Trips,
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


def _slope_table(reading: Reading, network: Network, table: Columns, trips: Trips) -> Floats:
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
    reading: Reading, network: Network, effects: Floats, trips: Trips, source: str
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
