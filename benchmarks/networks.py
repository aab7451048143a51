"""The benchmark networks, from the folder that PIGOU_DATA names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import pigou

DATA = Path(os.environ.get("PIGOU_DATA", Path(__file__).parents[2] / "shared"))
CHICAGO = "Chicago-Sketch"
FIVE = ("SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", CHICAGO)
FACTORS = {CHICAGO: {"network.toll_factor": 0.02, "network.distance_factor": 0.04}}


def file(name: str, part: str) -> Path:
    found = sorted(DATA.glob(f"networks/{name}/*_{part}.tntp"))
    if not found:
        raise FileNotFoundError(f"no {name} {part} file in {DATA}; set PIGOU_DATA")
    return found[0]


def network(name: str, **settings):
    files = file(name, "net"), file(name, "trips")
    return pigou.load(*files, overrides=FACTORS.get(name, {}) | settings)


def gravity(points: np.ndarray, pairs: int, trips: float, seed: int = 0) -> pd.DataFrame:
    """Seeded trips between the zones at these points, on the pairs that attract most."""
    random = np.random.default_rng(seed)
    distance = np.hypot(*(points[:, None] - points).transpose(2, 0, 1))
    size = random.lognormal(0, 0.5, (2, len(points)))
    pull = np.outer(*size) * np.exp(-distance / (0.25 * distance.mean()))
    np.fill_diagonal(pull, 0)
    origin, destination = np.nonzero(pull >= np.sort(pull, axis=None)[-pairs])
    demand = trips * pull[origin, destination] / pull[origin, destination].sum()
    return pd.DataFrame({"origin": origin + 1, "destination": destination + 1, "demand": demand})
