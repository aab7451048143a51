"""The bundled examples. Each is a folder whose scenario opens with a line that describes it."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import pandas as pd

from pigou.data.errors import InputError, suggestion
from pigou.data.network.problem import NetworkProblem
from pigou.data.problem import Problem
from pigou.data.scenario import Scenario
from pigou.examples.city import city_tables
from pigou.readers.files.any_file import read_table
from pigou.readers.files.frames import from_frame
from pigou.readers.load import from_scenario
from pigou.readers.sources import open_scenario

FOLDER = Path(__file__).parent
SCENARIO = "scenario.toml"
CITY_RINGS, CITY_SPOKES = 6, 12


def descriptions() -> dict[str, str]:
    return {
        path.parent.name: path.read_text(encoding="utf-8").split("\n")[0].lstrip("# ")
        for path in sorted(FOLDER.glob(f"*/{SCENARIO}"))
    }


def example(name: str, *, overrides: Mapping[str, Any] | None = None) -> Problem:
    """A bundled problem; `pigou examples` lists them."""
    return from_scenario(_scenario(name, _generated(name)), overrides)


def generate_city(
    rings: int = CITY_RINGS,
    spokes: int = CITY_SPOKES,
    zones: int | None = None,
    seed: int = 0,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> NetworkProblem:
    """A ring-and-radial city of rings x spokes + 1 junctions; by default half have a zone."""
    scenario = _scenario("city", city_tables(rings, spokes, zones, seed))
    return cast(NetworkProblem, from_scenario(scenario, overrides))


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files into a folder, unless one of them would replace a file."""
    bundled = sorted(_folder(name).glob("*.*"))
    generated = {f"{table}.csv": frame for table, frame in _generated(name).items()}
    targets = [folder / file for file in (*(path.name for path in bundled), *generated)]
    taken = [f"{target}: already exists" for target in targets if target.exists()]
    if taken:
        raise InputError(taken)
    folder.mkdir(parents=True, exist_ok=True)
    for path in bundled:
        shutil.copyfile(path, folder / path.name)
    for file, frame in generated.items():
        frame.to_csv(folder / file, index=False)
    return targets


def _folder(name: str) -> Path:
    if name not in descriptions():
        raise InputError(f"there is no example '{name}'{suggestion(name, descriptions())}")
    return FOLDER / name


def _generated(name: str) -> dict[str, pd.DataFrame]:
    return city_tables(CITY_RINGS, CITY_SPOKES, None, 0) if name == "city" else {}


def _scenario(name: str, generated: dict[str, pd.DataFrame]) -> Scenario:
    folder = _folder(name)
    bundled = open_scenario(folder / SCENARIO)
    files = {
        f"{table}.csv": from_frame(frame, f"{table}.csv") for table, frame in generated.items()
    }
    files |= {
        path.name: replace(read_table(path), source=path.name) for path in folder.glob("*.csv")
    }
    # With its own files in hand, any other name is relative to the user's working folder.
    return Scenario(
        bundled.settings,
        f"example '{name}'",
        files=files,
    )
