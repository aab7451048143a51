"""The ways to make a problem."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from pigou.data.errors import InputError, suggestion
from pigou.data.problem import Problem
from pigou.data.scenario import Scenario
from pigou.readers.overrides import with_overrides
from pigou.readers.sources import open_scenario

TableLike: TypeAlias = str | PathLike[str] | pd.DataFrame
Kind = TypeVar("Kind", bound=Problem)


def load(
    source: TableLike | Mapping[str, Any],
    trips: TableLike | pd.Series | np.ndarray | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """Read and check a problem.

    Give a scenario, as a TOML file or a dict with the same keys; or give links and trips, each
    as a file or a DataFrame; or give a GMNS folder that holds a demand.csv. Trips may also be a
    Series indexed by origin and destination, or a NumPy matrix.
    `overrides` sets scenario keys by their dotted names, such as
    `{"pricing.scheme": "marginal"}`. Raises `InputError` with every fault found.
    """
    if trips is not None:
        name = str(source) if isinstance(source, str | PathLike) else "input"
        scenario = Scenario(
            {"network": {"links": source}, "classes": [{"name": "car", "demand": trips}]}, name
        )
    elif isinstance(source, Mapping):
        scenario = Scenario(dict(source))
    elif isinstance(source, pd.DataFrame):
        raise InputError("a table of links needs a table of trips: load(links, trips)")
    elif Path(source).is_dir() and (Path(source) / "demand.csv").exists():
        return load(source, Path(source) / "demand.csv", overrides=overrides)
    elif Path(source).suffix.lower() in (".tntp", ".csv", ".xlsx", ".omx") or Path(source).is_dir():
        raise InputError(f"{source}: give a scenario file, or a network and its trips")
    else:
        scenario = open_scenario(Path(source))
    return from_scenario(scenario, overrides)


def vary(problem: Kind, overrides: Mapping[str, Any]) -> Kind:
    """A copy of the problem with scenario keys set, or removed where the value is None."""
    if problem.scenario is None:
        raise InputError(
            "this problem holds designed tolls or edited parameters; vary the original"
        )
    return cast(Kind, from_scenario(problem.scenario, overrides))


def from_scenario(scenario: Scenario, overrides: Mapping[str, Any] | None) -> Problem:
    return read_scenario(with_overrides(scenario, overrides or {}))


def read_scenario(scenario: Scenario) -> Problem:
    """A kind's reader is imported only for that kind, to keep start-up short."""
    match kind := scenario.settings.get("kind", "network"):
        case "network":
            from pigou.readers.network.read import read_problem

            return read_problem(scenario)
        case "corridor":
            from pigou.readers.corridor.read import read_corridor

            return read_corridor(scenario)
        case "bottleneck":
            from pigou.readers.bottleneck.read import read_bottleneck

            return read_bottleneck(scenario)
    hint = suggestion(kind, ("network", "corridor", "bottleneck"))
    raise InputError(f"{scenario.source}, key 'kind': '{kind}' is unknown{hint}")
