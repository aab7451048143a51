"""The largest cases: a million OD pairs, and cities that grow."""

from collections.abc import Iterator
from functools import partial

import pigou
from benchmarks.networks import ELASTIC, philadelphia


def million() -> Iterator:
    settings, key = {"solver": "paths", "gap": 1e-6}, "classes.car.value_of_time"
    yield "Philadelphia, one value of time", partial(philadelphia, **{key: 1800}), settings
    distributed = {key: {"distribution": "uniform", "low": 600, "high": 3000}} | ELASTIC
    yield "Philadelphia, distributed and elastic", partial(philadelphia, **distributed), settings


def cities() -> Iterator:
    for pairs, rings, spokes in (("10,000", 10, 20), ("100,000", 18, 35), ("1,000,000", 32, 63)):
        make = partial(pigou.generate_city, rings, spokes)
        yield f"city of about {pairs} OD pairs", make, {"solver": "paths", "gap": 1e-6}
