"""Problems that several test modules use."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import pigou

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("PIGOU_DATA", ROOT.parent / "shared"))
MARGINAL = {"pricing.scheme": "marginal"}
seeds = st.integers(0, 2**32 - 1)


def data_file(pattern):
    found = sorted(DATA.glob(pattern))
    if not found:
        pytest.skip(f"no {pattern} in {DATA}; set PIGOU_DATA to the benchmark data")
    return found[0]


def tntp_files(name):
    return [data_file(f"networks/{name}/*_{kind}.tntp") for kind in ("net", "trips")]


@cache
def benchmark(name):
    factors = {"network.toll_factor": 0.02, "network.distance_factor": 0.04}
    return pigou.load(*tntp_files(name), overrides=factors if name == "Chicago-Sketch" else {})


def solved(problem, solver="auto", gap=1e-10, **arguments):
    result = pigou.solve(problem, solver, gap=gap, **arguments)
    assert result.summary["status"] == "converged", result.summary
    return result


def parallel_links(links, demand=1.0, vehicles=None, **settings):
    """Links from a to b, each given as (free-flow time, slope) or as a row of the link table."""
    rows = [
        each
        if isinstance(each, dict)
        else {"delay": "polynomial", "free_flow_time": each[0], "a1": each[1]}
        for each in links
    ]
    trips = [{"origin": "a", "destination": "b", "demand": demand}]
    return pigou.load(
        {
            "network": {"links": [{"from_node": "a", "to_node": "b", **row} for row in rows]},
            "classes": [{"name": "car", "demand": trips, **(vehicles or {})}],
        },
        overrides=settings,
    )


def random_links(random, nodes=6):
    """A two-way ring with chords, some of them parallel, and every kind of delay function."""
    ring = np.arange(nodes)
    chords = random.integers(nodes, size=nodes)
    tail = np.concatenate([ring, (ring + 1) % nodes, chords])
    head = np.concatenate(
        [(ring + 1) % nodes, ring, (chords + random.integers(1, nodes, nodes)) % nodes]
    )
    count = len(tail)
    return pd.DataFrame(
        {
            "link_id": 10 * np.arange(1, count + 1),
            "from_node": tail + 1,
            "to_node": head + 1,
            "delay": random.choice(["bpr", "bpr", "conical", "akcelik", "polynomial"], count),
            "free_flow_time": random.uniform(1, 10, count),
            "capacity": random.uniform(100, 400, count),
            "length": random.uniform(1, 8, count),
            "b": random.uniform(0.1, 1, count),
            "power": random.choice([0.5, 1, 2.5, 4], count),
            "steepness": random.uniform(2, 8, count),
            "delay_parameter": random.uniform(0.1, 1.6, count),
            "flow_period": 1.0,
            "a1": random.uniform(0.001, 0.02, count),
            "a3": random.uniform(0, 1e-7, count),
            "toll": random.uniform(0, 2, count).round(1) * (random.random(count) < 0.3),
        }
    )


def random_trips(random, nodes=6, pairs=7):
    origin, destination = np.divmod(random.choice(nodes * nodes, pairs, replace=False), nodes)
    demand = random.uniform(20, 250, pairs)
    return pd.DataFrame({"origin": origin + 1, "destination": destination + 1, "demand": demand})


def random_problem(seed, **settings):
    """One class with fixed demand."""
    random = np.random.default_rng(seed)
    settings = {"network.distance_factor": 0.1, **settings}
    return pigou.load(random_links(random), random_trips(random), overrides=settings)


DISTRIBUTIONS = {
    "uniform": {"distribution": "uniform", "low": 6, "high": 30},
    "inverse": {"distribution": "uniform", "of": "inverse", "low": 0.04, "high": 0.2},
    "lognormal": {"distribution": "lognormal", "low": 3, "high": 60, "median": 14, "sigma": 0.6},
    "histogram": {
        "distribution": "histogram",
        "bins": [
            {"low": 4, "high": 10, "share": 3},
            {"low": 10, "high": 15, "share": 5},
            {"low": 20, "high": 40, "share": 2},
        ],
    },
}
ELASTICITIES = (
    None,
    {"form": "exponential", "gamma": 1.5},
    {"form": "linear", "gamma": 3.0},
    {"form": "linear", "gamma": [[2.0, 0.7], [0.4, 1.5]]},
)
PRICINGS = (
    {"scheme": "none"},
    {"scheme": "fixed", "per_km": 0.1, "classes": ["truck"]},
    {"scheme": "marginal"},
    {"scheme": "marginal", "periods": ["peak"], "links": [10, 20, 30, 70, 130]},
    {"scheme": "marginal", "classes": ["truck"]},
)


def random_mixed_problem(seed, pricings=PRICINGS):
    """Two classes and two periods, with preloads, bans, and any demand form and pricing."""
    random = np.random.default_rng(seed)
    links = random_links(random)
    links["preload"] = random.uniform(0, 30, len(links))
    classes = [
        {"name": "car", "value_of_time": 12},
        {"name": "truck", "pce": 2, "value_of_time": 24, "banned_links": [130, 140]},
    ]
    for each in classes:
        each["demand"] = {period: random_trips(random, pairs=5) for period in ("peak", "night")}
        each["demand"]["night"] = pd.concat(
            [each["demand"]["night"], each["demand"]["peak"].iloc[:3].assign(demand=40.0)]
        ).drop_duplicates(["origin", "destination"])
        each["demand_factor"] = 0.7 / each.get("pce", 1)
        each["elasticity"] = ELASTICITIES[random.integers(len(ELASTICITIES))]
    return pigou.load(
        {
            "periods": ["peak", "night"],
            "network": {"links": links, "capacity_factor": {"night": 1.3}},
            "classes": classes,
            "pricing": pricings[random.integers(len(pricings))],
        }
    )


def simple_paths(links, origin, destination, seen=()):
    """Every path that repeats no node, as positions in a link table, by brute force."""
    if origin == destination:
        yield ()
        return
    for place in np.flatnonzero(links["from_node"].to_numpy() == origin):
        head = links["to_node"].iloc[place]
        if head not in seen:
            for rest in simple_paths(links, head, destination, (*seen, origin)):
                yield (int(place), *rest)


def three_roads(groups=50, seed=0, **settings):
    """The roads and the random groups of Long and Szeto's Section 5.5."""
    columns = ["capacity", "length", "free_flow_time"]
    return pigou.load(
        {
            "kind": "corridor",
            "kappa": 4.08,
            "roads": pd.DataFrame(
                [(3817, 15, 0.25), (2000, 9, 0.15), (3000, 12, 0.2)], columns=columns
            ),
            "groups": {
                "count": groups,
                "seed": seed,
                "value_of_time": {"distribution": "uniform", "low": 5, "high": 35},
                "early_ratio": {"distribution": "uniform", "low": 0.05, "high": 0.95},
                "late_ratio": {"distribution": "uniform", "low": 1.05, "high": 3.95},
                "demand": {
                    "distribution": "normal",
                    "mean": 3000 / groups,
                    "variance": (3000 / groups) ** 2,
                },
            },
        },
        overrides=settings,
    )


def random_bottleneck(seed, groups=3, forms=("linear", "classic", "points"), **settings):
    """Groups of any kind, whose peaks may overlap or stand apart."""
    random = np.random.default_rng(seed)
    rows = []
    for form in random.choice(forms, groups):
        ideal, worth = random.uniform(7, 9.5), random.uniform(30, 50)
        fall, rise = random.uniform(2, 8), random.uniform(4, 12)
        row = {
            "linear": {
                "home": {"intercept": worth + fall * ideal, "slope": -fall},
                "work": {"intercept": worth - rise * ideal, "slope": rise},
            },
            "classic": {
                "value_of_time": worth,
                "early_penalty": worth * random.choice([0.3, 0.5]),
                "late_penalty": worth * random.choice([1.5, 2.4]),
                "desired_arrival": round(ideal),
            },
            "points": {
                "home": [[ideal - 1, worth + fall], [ideal + 0.5, worth - fall]],
                "work": [[ideal - 1, worth - rise], [ideal, worth], [ideal, worth + 5], [11, 90]],
            },
        }[form]
        rows.append({"demand": random.uniform(1000, 14000) / groups, **row})
    return pigou.load({"kind": "bottleneck", "capacity": 4000, "groups": rows}, overrides=settings)
