"""Reads where a toll design may charge, and how much."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pigou.data.arrays import Floats, Mask, ratio, sums
from pigou.data.network.charges import Charges, Limits
from pigou.data.network.roads import Network
from pigou.readers.network.pricing import entering_links, payers
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import FIRST_BEST, Facility


def read_charges(reading: Reading, network: Network, scope: Mask) -> Charges:
    pricing, classes = reading.settings.pricing, reading.settings.classes
    names, booths = _booths(reading, network, np.asarray(scope.any(axis=(0, 1))))
    lower, upper = _bounds(reading, names)
    paying = payers(reading)
    periods = np.flatnonzero(paying.any(axis=0))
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
    charges = Charges(
        names=names * len(periods),
        periods=[(reading.periods or ["all"])[period] for period in periods for _ in names],
        booths=sparse.csr_array(sparse.kron(np.eye(reading.period_count)[periods], booths, "csr")),
        multiple=multiple * paying.any(axis=1),
        lower=np.tile(lower, len(periods)),
        upper=np.tile(upper, len(periods)),
        objective=pricing.objective,
        emission_prices=pricing.emission_prices if pricing.scheme == "second_best" else {},
        starts=pricing.starts,
        max_links=max_links,
        optimality_gap=pricing.optimality_gap,
    )
    return _with_rates(reading, network, charges) if _rated(reading, network) else charges


def _rated(reading: Reading, network: Network) -> dict[int, Facility]:
    """The facilities whose rate is to be set, by their numbers."""
    pricing = reading.settings.pricing
    if pricing.scheme != "second_best" or network.virtual_links is None:
        return {}
    return {at: each for at, each in enumerate(pricing.used("facilities")) if each.tolls is None}


def _virtual_booths(reading: Reading, network: Network) -> dict[str, Floats]:
    """By link, the kilometres of each facility's ramp pairs, and a 1 for each area."""
    virtual, count = network.virtual_links, len(network.link_ids)
    if reading.settings.pricing.scheme != "second_best" or virtual is None:
        return {}
    pairs, booths = virtual.facilities, {}
    for number in _rated(reading, network):
        own = pairs.facility == number
        booths[pairs.names[number]] = sums(pairs.link[own], pairs.kilometres[own], count)
    for name, link in zip(virtual.areas.names, virtual.areas.link, strict=True):
        booths[name] = 1.0 * (np.arange(count) == link)
    return booths


def _with_rates(reading: Reading, network: Network, charges: Charges) -> Charges:
    assert network.virtual_links is not None
    pairs, count = network.virtual_links.facilities, len(network.link_ids)
    ends, by_distance = np.tile([[0.0], [np.inf]], count), np.zeros(count)
    for number, section in _rated(reading, network).items():
        own = pairs.link[pairs.facility == number]
        ends[:, own], by_distance[own] = [[section.minimum], [section.most]], 1
    limits = Limits(*np.tile(ends, reading.period_count))
    booths, by_distance = charges.booths.tocoo(), np.tile(by_distance, reading.period_count)
    kilometres = ratio(charges.booths @ by_distance, (charges.booths != 0) @ by_distance, 1)
    # Beyond the rate at which its shortest use pays the maximum, nothing changes.
    saturated = charges.lower.copy()
    np.maximum.at(saturated, booths.row, ratio(limits.maximum[booths.col], booths.data, 0))
    limited = limits.minimum.any() or np.isfinite(limits.maximum).any()
    upper = np.minimum(charges.upper, saturated)
    return replace(charges, kilometres=kilometres, upper=upper, limits=limits if limited else None)


def _booths(reading: Reading, network: Network, allowed: Mask) -> tuple[list[Any], Any]:
    pricing, virtual = reading.settings.pricing, _virtual_booths(reading, network)
    if pricing.cordon:
        names: list[Any] = [
            each.name or f"cordon_{number}" for number, each in enumerate(pricing.cordon, start=1)
        ]
        if len(set(names)) < len(names):
            reading.fault("pricing.cordon", "two cordons have the same name")
        entering = np.array([entering_links(reading, network, each) for each in pricing.cordon])
        booths = sparse.csr_array((entering & allowed).astype(float))
    else:
        allowed = allowed & (not virtual or pricing.links is not None)
        names = network.link_ids[allowed].tolist()
        booths = sparse.eye_array(len(allowed), format="csr")[np.flatnonzero(allowed)]
    for name in set(names) & set(virtual):
        reading.fault("pricing", f"two charges have the name '{name}'")
    if virtual:
        names += virtual
        booths = sparse.vstack([booths, sparse.csr_array(np.array(list(virtual.values())))], "csr")
    if pricing.common_charge and 0 < len(_rated(reading, network)) < len(names):
        reading.fault("pricing.common_charge", "a rate by distance cannot also be a flat charge")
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
        place = table.positions(
            "link_id", pd.Index(names), "a link, cordon, facility or area with its own charge"
        )
        table.reject_repeats("link_id", "link", place)
        for bound, name in ((lower, "min_toll"), (upper, "max_toll")):
            values = table.numbers(name, np.nan)
            given = (place >= 0) & ~np.isnan(values)
            bound[place[given]] = values[given]
        crossed = np.isin(place, np.flatnonzero(lower > upper))
        table.reject(crossed, "max_toll", "is below the link's 'min_toll'")
    return lower, upper
