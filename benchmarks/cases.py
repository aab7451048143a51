"""Each case makes a problem or a model, and says how to solve it, or times itself."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pigou
from benchmarks.agency import agency, cores
from benchmarks.networks import CHICAGO, ELASTIC, FIVE, file, gravity, network
from benchmarks.scale import cities, million

UNIFORM = {"distribution": "uniform", "low": 6, "high": 30}
MARGINAL = {"classes.car.value_of_time": 18, "pricing.scheme": "marginal"}


def equilibrium() -> Iterator:
    for name in FIVE:
        yield name, partial(network, name), {"solver": "paths", "gap": 1e-10}
    for name in FIVE[:4]:
        yield name, partial(network, name), {"solver": "ipopt", "gap": 1e-10}
    yield FIVE[0], partial(network, FIVE[0]), {"solver": "highs", "gap": 1e-6}


def classes() -> Iterator:
    def chicago():
        shared = {
            "demand": file(CHICAGO, "trips"),
            "elasticity": {"form": "linear", "gamma": [[0.6, 0.2], [0.15, 0.5]]},
        }
        vehicles = [
            {"name": "car", "value_of_time": 1800, "demand_factor": {"peak": 0.9, "off_peak": 0.6}},
            {"name": "truck", "pce": 2, "value_of_time": 4500, "demand_factor": 0.08},
        ]
        return network(
            CHICAGO, periods=["peak", "off_peak"], classes=[each | shared for each in vehicles]
        )

    yield (
        f"{CHICAGO}, 2 classes, 2 periods, cross-elastic",
        chicago,
        {"solver": "paths", "gap": 1e-8},
    )


def under_marginal_tolls(name: str):
    tolls = pigou.solve(network(name, **MARGINAL), "paths", progress=False).tolls
    pricing = {"scheme": "fixed", "tolls": tolls}
    return network(name, pricing=pricing, **ELASTIC, **{"classes.car.value_of_time": UNIFORM})


def value_of_time() -> Iterator:
    for name in FIVE:
        make = partial(under_marginal_tolls, name)
        yield name, make, {"solver": "paths", "gap": 1e-12}
        for baseline in ("frank-wolfe", "msa"):
            yield name, make, {"solver": baseline, "gap": 1e-6, "time_limit": 8}


def attribute() -> Iterator:
    for name in ("length", "emissions"):
        pricing = {"scheme": "attribute", "attribute": name}
        for demand, more in (("fixed", {}), ("elastic", ELASTIC)):
            make = partial(network, "SiouxFalls", pricing=pricing, **more)
            yield f"SiouxFalls, curve on {name}, {demand} demand", make, {}
    # Anaheim's lengths are in feet: a minute a mile, up to five miles.
    capped = {"scheme": "attribute", "attribute": "length", "function": [[0, 0], [26400, 5]]}
    for solver, gap in (("paths", 1e-8), ("ipopt", 1e-8), ("fukushima", 1e-6)):
        settings = {"solver": solver, "gap": gap, "time_limit": 60}
        yield "Anaheim, capped distance toll", partial(network, "Anaheim", pricing=capped), settings


def three_roads(groups: int, pricing: dict):
    def uniform(low, high):
        return {"distribution": "uniform", "low": low, "high": high}

    roads = {
        "capacity": [3817, 2000, 3000],
        "length": [15, 9, 12],
        "free_flow_time": [0.25, 0.15, 0.2],
    }
    population = {
        "count": groups,
        "value_of_time": uniform(5, 35),
        "early_ratio": uniform(0.05, 0.95),
        "late_ratio": uniform(1.05, 3.95),
        "demand": {
            "distribution": "normal",
            "mean": 3000 / groups,
            "variance": (3000 / groups) ** 2,
        },
    }
    settings = {"roads": pd.DataFrame(roads), "groups": population, "pricing": pricing}
    return pigou.load({"kind": "corridor", "kappa": 4.08, **settings})


def corridor() -> Iterator:
    for scheme in ("none", "congestion", "environmental"):
        given = {"scheme": scheme, "toll_value_of_time": 20}
        for groups, solver in ((50, "newton"), (50, "bfgs"), (500, "newton")):
            settings = {"solver": solver, "gap": 1e-10}
            yield f"{groups} groups, {scheme}", partial(three_roads, groups, given), settings
        for solver in ("newton", "bfgs") * (scheme != "none"):
            make = partial(three_roads, 50, {"scheme": scheme})
            yield f"50 groups, {scheme}, design", make, {"solver": solver, "gap": 1e-10}


def bottleneck() -> Iterator:
    def ten_groups(per_group: bool):
        groups = [
            {
                "demand": 1000,
                "home": {"intercept": 57 + number, "slope": -8.86},
                "work": {"intercept": 60 - 3 * number, "slope": 25.42},
            }
            for number in range(10)
        ]
        pricing = {"scheme": "steps", "steps": 20, "per_group": per_group}
        return pigou.load(
            {"kind": "bottleneck", "capacity": 4000, "groups": groups, "pricing": pricing}
        )

    yield "10 groups, 20 steps in all", partial(ten_groups, False), {}
    yield "10 groups, 20 steps each", partial(ten_groups, True), {}


def link_tolls() -> Iterator:
    yield (
        "Anaheim, least revenue",
        partial(network, "Anaheim", pricing={"scheme": "min_revenue"}),
        {},
    )


def reading() -> Iterator:
    def million_pairs(suffix: str):
        zones, folder = np.arange(1, 1001), Path(tempfile.mkdtemp())
        ring = pd.DataFrame({"from_node": zones, "to_node": np.roll(zones, 1), "free_flow_time": 1})
        trips = gravity(np.random.default_rng(0).random((1000, 2)), 999_000, 1e7, 0.5).round(4)
        path = folder / f"trips{suffix}"
        if suffix == ".csv":
            trips.to_csv(path, index=False)
        else:
            entries = trips["destination"].astype(str) + " : " + trips["demand"].astype(str) + ";"
            blocks = entries.groupby(trips["origin"]).agg(" ".join)
            path.write_text("".join(f"Origin {zone}\n{text}\n" for zone, text in blocks.items()))
        began = time.perf_counter()
        pigou.load(ring.assign(capacity=1), path)
        seconds = time.perf_counter() - began
        shutil.rmtree(folder)
        return seconds

    for suffix in (".csv", ".tntp"):
        yield f"load 999,000 OD pairs from {suffix}", partial(million_pairs, suffix), None


SUITES = {
    each.__name__.replace("_", "-"): each
    for each in (
        equilibrium,
        classes,
        value_of_time,
        attribute,
        corridor,
        bottleneck,
        link_tolls,
        reading,
        cities,
        million,
        agency,
        cores,
    )
}
