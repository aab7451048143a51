"""Reads where a toll design may charge, and how much."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pigou.data.arrays import Floats, Mask
from pigou.data.network.charges import Charges
from pigou.data.network.roads import Network
from pigou.readers.network.pricing import entering_links
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import FIRST_BEST


def read_charges(reading: Reading, network: Network, scope: Mask) -> Charges:
    pricing, classes = reading.settings.pricing, reading.settings.classes
    names, booths = _booths(reading, network, np.asarray(scope.any(axis=(0, 1))))
    lower, upper = _bounds(reading, names)
    periods = np.flatnonzero(scope.any(axis=(0, 2)))
    # Only tolls by car equivalent are sure to be able to bring about the optimum.
    unit = pricing.toll_unit or ("pce" if pricing.scheme in FIRST_BEST else "vehicle")
    multiple = np.array([each.toll_share * (each.pce if unit == "pce" else 1) for each in classes])
    if not (names and len(periods)):
        reading.fault("pricing", "no link is left to toll")
    emitted = {pollutant for each in classes for pollutant in each.emissions}
    for pollutant in set(pricing.emission_prices) - emitted:
        reading.fault("pricing.emission_prices", f"no class has emissions of '{pollutant}'")
    max_links = pricing.max_links if pricing.scheme == "second_best" else None
    if max_links and pricing.common_charge:
        reading.fault("pricing.max_links", "cannot go with 'common_charge', which tolls every link")
    return Charges(
        names=names * len(periods),
        periods=[(reading.periods or ["all"])[period] for period in periods for _ in names],
        booths=sparse.csr_array(sparse.kron(np.eye(reading.period_count)[periods], booths, "csr")),
        multiple=multiple * scope.any(axis=(1, 2)),
        lower=np.tile(lower, len(periods)),
        upper=np.tile(upper, len(periods)),
        objective=pricing.objective,
        emission_prices=pricing.emission_prices if pricing.scheme == "second_best" else {},
        starts=pricing.starts,
        max_links=max_links,
        optimality_gap=pricing.optimality_gap,
    )


def _booths(reading: Reading, network: Network, allowed: Mask) -> tuple[list[Any], Any]:
    pricing = reading.settings.pricing
    if pricing.cordon:
        names: list[Any] = [
            each.name or f"cordon_{number}" for number, each in enumerate(pricing.cordon, start=1)
        ]
        if len(set(names)) < len(names):
            reading.fault("pricing.cordon", "two cordons have the same name")
        entering = np.array([entering_links(reading, network, each) for each in pricing.cordon])
        booths = sparse.csr_array((entering & allowed).astype(float))
    else:
        names = network.link_ids[allowed].tolist()
        booths = sparse.eye_array(len(allowed), format="csr")[np.flatnonzero(allowed)]
    if pricing.common_charge and names:
        return ["common"], sparse.csr_array(booths.sum(axis=0)[None])
    return names, booths


def _bounds(reading: Reading, names: list[Any]) -> tuple[Floats, Floats]:
    pricing = reading.settings.pricing
    lower = np.full(len(names), float(pricing.min_toll))
    upper = np.full(len(names), np.inf if pricing.max_toll is None else float(pricing.max_toll))
    table = reading.columns(pricing.bounds, "pricing.bounds", ("link_id",))
    if table is not None:
        table.allow_only("link_id", "min_toll", "max_toll")
        place = table.positions("link_id", pd.Index(names), "a link or cordon with its own charge")
        table.reject_repeats("link_id", "link", place)
        for bound, name in ((lower, "min_toll"), (upper, "max_toll")):
            values = table.numbers(name, np.nan)
            given = (place >= 0) & ~np.isnan(values)
            bound[place[given]] = values[given]
        crossed = np.isin(place, np.flatnonzero(lower > upper))
        table.reject(crossed, "max_toll", "is below the link's 'min_toll'")
    return lower, upper
