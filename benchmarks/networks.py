"""The benchmark networks, from the folder that PIGOU_DATA names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import pigou

DATA = Path(os.environ.get("PIGOU_DATA", Path(__file__).parents[2] / "shared"))
CHICAGO = "Chicago-Sketch"
FIVE = ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", CHICAGO)
ELASTIC = {"classes.car.elasticity": {"form": "exponential", "gamma": 0.3}}
UNITS = {CHICAGO: "mi", "Austin": "ft"}
FACTORS = {CHICAGO: {"network.toll_factor": 0.02, "network.distance_factor": 0.04}}


def file(name: str, part: str) -> Path:
    found = sorted(DATA.glob(f"networks/{name}/*_{part}.tntp"))
    if not found:
        raise FileNotFoundError(f"no {name} {part} file in {DATA}; set PIGOU_DATA")
    return found[0]


def network(name: str, **settings):
    files = file(name, "net"), file(name, "trips")
    return pigou.load(*files, overrides=FACTORS.get(name, {}) | settings)


def gravity(points: np.ndarray, pairs: int, trips: float, reach: float) -> pd.DataFrame:
    """A seeded, doubly constrained gravity model on the pairs of zones that attract most.

    Attraction falls with the cube of distance beyond `reach`.
    """
    distance = np.hypot(*(points[:, None] - points).transpose(2, 0, 1))
    size = np.random.default_rng(0).lognormal(0, 0.3, len(points))
    table = 1 / (1 + (distance / reach) ** 3)
    np.fill_diagonal(table, 0)
    for _ in range(20):
        table *= size / table.sum(axis=0)
        table *= (size / table.sum(axis=1))[:, None]
    kept = np.sort(np.argsort(-table, axis=None, kind="stable")[:pairs])
    origin, destination = np.unravel_index(kept, table.shape)
    demand = trips * table.flat[kept] / table.flat[kept].sum()
    return pd.DataFrame({"origin": origin + 1, "destination": destination + 1, "demand": demand})


def philadelphia(**settings):
    """With a generated table of as many OD pairs and trips as its own. Money is in cents."""
    # The coordinates are in hundredths of a mile.
    points = np.loadtxt(file("Philadelphia", "node"))[:1525, 1:]
    trips = gravity(points, 1_149_795, 14_336_062, reach=200)
    return pigou.load(file("Philadelphia", "net"), trips, overrides=settings)
