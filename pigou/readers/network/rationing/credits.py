"""Reads what links cost in tradable credits, and who is handed them."""

import numpy as np

from pigou.data.arrays import Mask
from pigou.data.network.demand import Demand
from pigou.data.network.rationing import Credits
from pigou.data.network.roads import Network
from pigou.readers.network.pricing import fixed_charges
from pigou.readers.network.reading import Reading


def read_credits(reading: Reading, network: Network, scope: Mask, demand: Demand) -> Credits:
    pricing, classes = reading.settings.pricing, reading.settings.classes
    assert pricing.credits is not None
    share = np.array([each.toll_share for each in classes])[:, None, None]
    cost = share * np.where(scope, fixed_charges(reading, network), 0.0)
    if (cost < 0).any():
        link = network.link_ids[np.argwhere(cost < 0)[0, 2]]
        reading.fault("pricing.tolls", f"link {link} costs a negative number of credits")
    elif not (cost.any() or reading.findings.faults):
        reading.fault("pricing", "no link costs anyone any credits")
    if pricing.allocation == "auction":
        return Credits.of(cost, pricing.credits, None)
    entitlement = np.asarray(scope.any(axis=2), dtype=float)
    if isinstance(weights := pricing.allocation, dict):
        by_class = np.array([[weights.get(each.name, 0.0)] for each in classes])
        entitlement = by_class * scope.any(axis=(0, 2))
    claims = entitlement[demand.vehicle_class, demand.period] @ demand.potential
    if demand.potential.any() and not (claims or reading.findings.faults):
        reading.fault("pricing.allocation", "no trip is handed any credits")
    return Credits.of(cost, pricing.credits, entitlement)
