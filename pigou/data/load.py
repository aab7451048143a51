"""The ways to make a problem."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from pigou.data.errors import InputError
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.read import read_problem
from pigou.data.scenario import Scenario

Problem = NetworkProblem
TableLike: TypeAlias = str | PathLike[str] | pd.DataFrame


def load(
    source: TableLike | Mapping[str, Any],
    trips: TableLike | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """Read and check a problem.

    Give a scenario, as a TOML file or a dict with the same keys; or give links and trips, each
    as a TNTP file, a CSV file or a DataFrame. `overrides` sets scenario keys by their dotted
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
    elif Path(source).suffix.lower() in (".tntp", ".csv"):
        raise InputError(f"{source}: give a scenario file, or a network and its trips")
    else:
        scenario = Scenario.from_file(Path(source))
    return from_scenario(scenario, overrides)


def vary(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    """A copy of the problem with scenario keys set, or removed where the value is None."""
    if problem.scenario is None:
        raise InputError("this problem holds a model's edited parameters; vary the original")
    return from_scenario(problem.scenario, overrides)


def from_scenario(scenario: Scenario, overrides: Mapping[str, Any] | None) -> Problem:
    return read_problem(scenario.with_overrides(overrides or {}))
