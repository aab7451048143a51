"""The ways to make a problem."""

from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.corridor.problem import CorridorProblem
from pigou.data.errors import InputError, suggestion
from pigou.data.network.problem import NetworkProblem
from pigou.data.scenario import Scenario

Problem: TypeAlias = NetworkProblem | CorridorProblem | BottleneckProblem
# The function in each kind's `read` module, which is imported only for that kind.
READERS = {"network": "read_problem", "corridor": "read_corridor", "bottleneck": "read_bottleneck"}
TableLike: TypeAlias = str | PathLike[str] | pd.DataFrame


def load(
    source: TableLike | Mapping[str, Any],
    trips: TableLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Any:
    """Read and check a problem.

    Give a scenario, as a TOML file or a dict with the same keys; or give links and trips, each
    as a file or a DataFrame; or give a GMNS folder that holds a demand.csv.
    `overrides` sets scenario keys by their dotted
    names, such as `{"pricing.scheme": "marginal"}`. Raises `InputError` with every fault found.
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
        scenario = Scenario.from_file(Path(source))
    return from_scenario(scenario, overrides)


def vary(problem: Problem, overrides: Mapping[str, Any]) -> Any:
    """A copy of the problem with scenario keys set, or removed where the value is None."""
    if problem.scenario is None:
        raise InputError(
            "this problem holds designed tolls or edited parameters; vary the original"
        )
    return from_scenario(problem.scenario, overrides)


def from_scenario(scenario: Scenario, overrides: Mapping[str, Any] | None) -> Any:
    return read_scenario(scenario.with_overrides(overrides or {}))


def read_scenario(scenario: Scenario) -> Any:
    kind = scenario.settings.get("kind", "network")
    if not isinstance(kind, str) or kind not in READERS:
        hint = suggestion(kind, READERS)
        raise InputError(f"{scenario.source}, key 'kind': '{kind}' is unknown{hint}")
    return getattr(import_module(f"pigou.data.{kind}.read"), READERS[kind])(scenario)
