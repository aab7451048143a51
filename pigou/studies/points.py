"""The points of a sweep: what identifies one, and how a worker solves it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from pigou.data.errors import InputError
from pigou.data.network.problem import NetworkProblem
from pigou.data.scenario import Scenario
from pigou.data.tables import Table
from pigou.readers.load import from_scenario
from pigou.results.output.words.headline import flat
from pigou.solvers import registry
from pigou.solvers.api import solve
from pigou.solvers.network.equilibrium import is_small
from pigou.solvers.run import Solver
from pigou.studies.path_sets import holding, pool_of
from pigou.studies.rows import failure_row

START_GAP = 1e-5
PATHS = "paths of the sets"


@dataclass(frozen=True, eq=False)
class Study:
    """All that the points share. The scenario holds its tables, so workers need no files."""

    scenario: Scenario
    solver: str
    settings: dict[str, Any]
    plug_in: Solver | None


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(repr([_plain(each) for each in parts]).encode()).hexdigest()


@cache
def code_fingerprint() -> str:
    return fingerprint(
        *(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return _plain(value.frame), _plain(value.metadata), value.decimal, _plain(value.labels)
    if isinstance(value, pd.DataFrame):
        return hashlib.sha256(value.to_csv().encode()).hexdigest()
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(each)) for key, each in value.items())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if callable(value):
        return hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
    return value


@lru_cache(maxsize=1)
def _opened(packed: bytes) -> tuple[Study, Any]:
    """Every point starts from the same rough flows, so no answer depends on the order of work."""
    study = cloudpickle.loads(packed)
    if study.plug_in:
        registry.add(study.plug_in)
    base = from_scenario(study.scenario, None)
    if not isinstance(base, NetworkProblem) or is_small(base):
        return study, None
    base = base if base.task == "equilibrium" else base.undesigned
    return study, solve(base, "paths", gap=START_GAP, threads=1, progress=False)


def solve_point(
    packed: bytes, overrides: dict[str, Any], files: dict[str, Table], pool: Any = None
) -> dict[str, Any]:
    """The row. With logit route choice it holds the `PATHS`, which include those of `pool`."""
    try:
        study, start = _opened(packed)
        problem = from_scenario(
            replace(study.scenario, files=study.scenario.files | files), overrides
        )
        problem = holding(problem, pool)
        settings: dict[str, Any] = study.settings | {"progress": False}
        try:
            result = solve(problem, study.solver, start=start, **settings)
        except InputError:
            if start is None:
                raise
            # The point has other links.
            result = solve(problem, study.solver, **settings)
        paths = pool_of(result)
        return flat(result.summary) | ({} if paths is None else {PATHS: paths})
    except Exception as error:  # one point must not end the sweep
        return failure_row(error)
