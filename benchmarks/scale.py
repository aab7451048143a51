"""The largest cases: an edited model of a city, a million OD pairs, and cities that grow."""

from collections.abc import Iterator
from functools import partial

import pigou
from benchmarks.networks import CHICAGO, ELASTIC, network, philadelphia


def capped_chicago():
    """Caps, at 80% of their flow, on the ten busiest roads that share no node."""
    import pyomo.environ as pyo

    problem = network(CHICAGO)
    links = pigou.solve(problem, progress=False).links
    caps, taken = {}, set()
    for link in links[links["time"] > 0].sort_values("flow", ascending=False).itertuples():
        if len(caps) < 10 and not taken & {link.from_node, link.to_node}:
            caps[link.link_id] = 0.8 * link.flow
            taken |= {link.from_node, link.to_node}
    model = pigou.build(problem)
    model.cap = pyo.Constraint(list(caps), rule=lambda m, link: m.link_flow[link] <= caps[link])
    return model


def editing() -> Iterator:
    settings = {"solver": "ipopt", "gap": 1e-8}
    yield f"{CHICAGO}, ten link caps", capped_chicago, settings


def million() -> Iterator:
    settings, key = {"solver": "paths", "gap": 1e-6}, "classes.car.value_of_time"
    yield "Philadelphia, one value of time", partial(philadelphia, **{key: 1800}), settings
    distributed = {key: {"distribution": "uniform", "low": 600, "high": 3000}} | ELASTIC
    yield "Philadelphia, distributed and elastic", partial(philadelphia, **distributed), settings


def cities() -> Iterator:
    for pairs, rings, spokes in (("10,000", 10, 20), ("100,000", 18, 35), ("1,000,000", 32, 63)):
        make = partial(pigou.generate_city, rings, spokes)
        yield f"city of about {pairs} OD pairs", make, {"solver": "paths", "gap": 1e-6}
