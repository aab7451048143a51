"""Whatever is in a table or a scenario, it gives a sound problem or an `InputError`."""

import random
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pigou
from pigou.readers.network.schema import ClassSection, NetworkSection
from tests.readers.triangle import CONFIG, GMNS, NODES, PLAIN

CELLS = [
    *("", " ", 0, 1, 2, 3, -1, 0.5, 60, 1e300, 1e-300, "1e999", "nan", "1e+05", "1,5", "007"),
    *("x", "yes", "NB", "auto", "truck", "cw", "centroid", "am", "own", "akcelik", "polynomial"),
    *("Total", "{}", "a\nb", '"', "zone_1", "1_reverse", "POINT (1 2)", "9" * 400, "é"),
]
OBJECTS = [None, True, [1], {"a": 1}, pd.NA, pd.NaT, pd.Timedelta(minutes=3), 10**400, b"1", 1j]
HEADERS = [
    *(*PLAIN, *GMNS, *NODES, *CONFIG, "origin", "destination", "demand", "period", "class"),
    *("a", "b", "a0", "a1", "alpha", "Dir", "direction", "delay", "toll", "toll_am", "toll_car"),
    *("modes", "allowed_uses", "speed", "travel_time_ab", "capacity_ba", "length (m)", "cost"),
    *("VDF_cap2", "VDF_fftt1", "VDF_plf", "link_type", "is_centroid", "node_type", "geometry"),
    *("currency", "hour", "flow", "preload", "from_node_ab", "oneway", "", "1", "2", "Total"),
]
VALUES = [
    *(0, 1, -1, 2.5, True, "", "x", "m", "mph", "all", "am", "capacity", ".", "link.csv", "\0"),
    *([], [1], ["am"], [{}], [[1]], {}, {"am": 2}, {"capacity": 9}, {"x": {"lanes": "x"}}),
    *({"file": "node.csv"}, {"own": "flow / (capacity - flow)"}, {1: 2}, float("nan")),
    [{"link_id": 1, "period": "am", "toll": -1, "capacity": 5}],
    [{"link_type": 1, "delay": "own", "speed": 9}],
]
KEYS = [
    *(f"network.{name}" for name in NetworkSection.model_fields),
    *(f"classes.car.{name}" for name in ClassSection.model_fields),
    *("periods", "classes", "kind", "network.links.columns.toll", "classes.car.demand.decimal"),
]
TABLES = {
    "node": NODES,
    "config": CONFIG,
    "link_tod": {"link_id": [2], "timeday_id": "am", "toll": 1},
    "use_group": {"use_group": ["auto"], "uses": "car, truck"},
    "use_definition": {"use": ["car"], "mode_id": "c"},
}
TRIPS = [
    {"origin": [1, 1], "destination": [2, 3], "demand": [100, 5]},
    {"origin": [1, 3], "2": [100, 5], "3": [1, 0]},
]
TNTP = (
    "<NUMBER OF ZONES> 2 \n <FIRST THRU NODE> 1 \n ~ from \t to \t capacity \t length (mi) \t fft "
    "\t b \t power ; \n 1 2 9 1 1 0.15 4 ; \n 2 1 9 1 1 0.15 4 ; \n",
    "<TOTAL OD FLOW> 5 \n <DEMAND MULTIPLIER> 2 \n Origin 1 \n 2 : 5 ; \n",
)


def spoilt(columns, chance, cells, most=3):
    frame = pd.DataFrame(columns).astype(object)
    for _ in range(chance.randint(0, most)):
        row, column = chance.randrange(len(frame)), chance.randrange(frame.shape[1])
        match chance.randrange(9):
            case 0:
                grid = frame.to_numpy(dtype=object, copy=True)
                grid[row, column] = chance.choice(cells)
                frame = pd.DataFrame(grid, columns=frame.columns, dtype=object)
            case 1:
                frame = frame.rename(columns={frame.columns[column]: chance.choice(HEADERS)})
            case 2:
                frame = pd.concat([frame, frame.iloc[[row]]])
            case _:
                pool = chance.sample(cells, 2) if chance.random() < 0.5 else [0, 1, 2]
                added = np.fromiter((chance.choice(pool) for _ in frame.index), object)
                frame.insert(column, chance.choice(HEADERS), added, allow_duplicates=True)
    return (
        frame
        if chance.random() < 0.99
        else frame.iloc[: chance.randrange(2), : chance.randrange(3)]
    )


def inputs(chance, folder):
    links, trips = chance.choice([PLAIN, GMNS]), chance.choice(TRIPS)
    match chance.choice(["frames", "frames", "folder", "folder", "tntp"]):
        case "frames":
            return [
                spoilt(links, chance, CELLS + OBJECTS),
                spoilt(trips, chance, CELLS + OBJECTS, 1),
            ]
        case "folder":
            tables = {"link": links, "demand": trips, **TABLES}
            chosen = chance.choices(list(tables), [5, 2, 4, 1, 1, 1, 1], k=2)
            for name, columns in tables.items():
                spoilt(columns, chance, CELLS, 3 * (name in chosen)).to_csv(
                    folder / f"{name}.csv", index=False
                )
            return [folder]
    for name, text in zip(("net", "trips"), TNTP, strict=True):
        words = text.split(" ")
        for _ in range(chance.randrange(3)):
            words[chance.randrange(len(words))] = str(chance.choice(CELLS + HEADERS + words))
        (folder / f"{name}.tntp").write_text(" ".join(words), encoding="utf-8")
    return [folder / "net.tntp", folder / "trips.tntp"]


def attempt(seed):
    """Whether the input was accepted."""
    chance = random.Random(seed)
    overrides = {"periods": ["am", "pm"]} if chance.random() < 0.3 else {}
    overrides |= {
        chance.choice(KEYS): chance.choice(VALUES) for _ in range(chance.randrange(5) // 3)
    }
    with tempfile.TemporaryDirectory() as folder:
        try:
            problem = pigou.load(*inputs(chance, Path(folder)), overrides=overrides)
        except pigou.InputError:
            return False
    cost = problem.link_cost(np.zeros(problem.shape))[~problem.banned]
    assert np.isfinite(cost).all(), seed
    assert (cost >= 0).all(), seed
    assert np.isfinite(problem.demand.potential).all(), seed
    assert problem.network.link_ids.is_unique, seed
    assert problem.network.node_ids.is_unique, seed
    return True


@pytest.mark.parametrize("first", [0, 100])
def test_any_input_gives_a_problem_or_an_input_error(first):
    accepted = [attempt(seed) for seed in range(first, first + 100)]
    assert 10 < sum(accepted) < 90
