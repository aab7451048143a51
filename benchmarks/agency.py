"""The models that agencies run: many classes and periods, jams, and distributed values of time."""

import numpy as np

from benchmarks.networks import file, network

PERIODS = {"early": 0.5, "morning": 1.0, "midday": 0.7, "evening": 0.95, "night": 0.4}


def split(name: str, classes: int, periods: int = 1, per_length: float = 0.1):
    """Equal classes at $6 to $48 an hour, who all pay for each unit of length."""
    shares = dict(list(PERIODS.items())[:periods]) if periods > 1 else None
    vehicles = [
        {
            "name": f"class {number + 1}",
            "value_of_time": float(value),
            "demand": file(name, "trips"),
            "demand_factor": {key: each / classes for key, each in shares.items()}
            if shares
            else 1 / classes,
        }
        for number, value in enumerate(np.linspace(6, 48, classes) if classes > 1 else [27])
    ]
    roads = network(name).network
    tolls = {"link_id": roads.link_ids, "toll": per_length * roads.length}
    import pandas as pd

    import pigou

    return pigou.load(
        {
            "kind": "network",
            "network": {"links": file(name, "net")},
            "classes": vehicles,
            "pricing": {"scheme": "fixed", "tolls": pd.DataFrame(tolls)},
        }
        | ({"periods": list(shares)} if shares else {})
    )
