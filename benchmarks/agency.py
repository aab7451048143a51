"""The models that agencies run: many classes and periods, on one core and on all."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.networks import CHICAGO, UNITS, file, network

# Each period's demand, as a share of the trip table.
PERIODS = {"morning": 1.0, "midday": 0.7, "evening": 0.95, "early": 0.5, "night": 0.4}
PER_KM = 0.1 / 1.609344


def split(name: str, classes: int, periods: int = 1):
    """Into equal classes at $6 to $48 an hour, who all pay $0.10 a mile."""
    shares = {key: PERIODS[key] / classes for key in list(PERIODS)[:periods]}
    values = np.linspace(6, 48, classes).tolist() if classes > 1 else [27]
    vehicles = [
        {"name": f"class {number + 1}", "value_of_time": value}
        | {"demand": file(name, "trips"), "demand_factor": shares}
        for number, value in enumerate(values)
    ]
    settings = {"network.length_unit": UNITS[name], "network.distance_factor": 0}
    pricing = {"scheme": "fixed", "per_km": PER_KM}
    return network(name, periods=list(shares), classes=vehicles, pricing=pricing, **settings)


def agency() -> Iterator:
    for classes in (1, 15):
        settings = {"solver": "paths", "gap": 1e-6}
        yield f"{CHICAGO}, {classes} classes", partial(split, CHICAGO, classes), settings
    for classes, periods in ((1, 1), (5, 1), (15, 1), (15, 2), (15, 5)):
        name = f"Austin, {classes} classes, {periods} periods"
        yield name, partial(split, "Austin", classes, periods), {"solver": "paths", "gap": 1e-5}


def cores() -> Iterator:
    for threads in (1, 2):
        settings = {"solver": "paths", "gap": 1e-6, "threads": threads}
        yield f"Austin, {threads} threads", partial(network, "Austin"), settings
