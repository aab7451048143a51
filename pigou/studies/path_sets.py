"""Puts the cases of a study on one set of paths, so that no change of set counts as a gain.

Each is solved on its own sets first, and then on everyone's, until those stop growing.
"""

import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pigou.data.network.problem import NetworkProblem
from pigou.data.problem import Problem
from pigou.readers.load import from_scenario
from pigou.results.result import Result
from pigou.solvers.api import solve

if TYPE_CHECKING:
    from pigou.routing.logit.pool import Pool

Name = TypeVar("Name", bound=Hashable)
UNSHARED = (
    "warning: this result could not be solved again on the paths of those it is compared with, so "
    "a part of the difference may be due to the sets of paths alone"
)


def has_sets(problem: Any) -> bool:
    return isinstance(problem, NetworkProblem) and problem.has_logit_routes


def pool_of(result: Result) -> "Pool | None":
    problem, flows = getattr(result, "problem", None), getattr(result, "flows", None)
    if not (isinstance(problem, NetworkProblem) and has_sets(problem) and flows and flows.paths):
        return None
    from pigou.routing.logit.pool import Pool  # it brings in Numba

    return Pool.of(problem, flows.paths)


def holding(problem: Problem, pool: "Pool | None") -> Problem:
    if pool is None or not (isinstance(problem, NetworkProblem) and has_sets(problem)):
        return problem
    return replace(problem, held_paths=pool.held_by(problem))


def until_shared(
    names: Iterable[Name],
    solve_all: Callable[[list[Name], "Pool | None"], Iterable[tuple[Name, "Pool | None"]]],
) -> None:
    """`solve_all` solves some cases on at least a pool's paths, and gives the paths of each."""
    waiting = list(names)
    seen: dict[Name, int] = {}
    pool: Pool | None = None
    while waiting:
        handed = pool
        for name, own in solve_all(waiting, handed):
            seen.pop(name, None)
            if own is not None:
                seen[name] = len(own if handed is None else handed.joined(own))
                pool = own if pool is None else pool.joined(own)
        waiting = [name for name, size in seen.items() if size < len(pool or ())]


def on_one_set(
    results: Mapping[Name, Result], given: Mapping[Name, Any], settings: Mapping[str, Any]
) -> dict[Name, Result]:
    """The results, solved again where need be. `given` has what each came from, if not a result."""
    shared, stuck = dict(results), []

    def solve_all(names: list[Name], pool: "Pool | None") -> Iterator[tuple[Name, "Pool | None"]]:
        for name in names:
            if pool is not None and name not in stuck and _lacks(shared[name], pool):
                shared[name] = _again(shared[name], given[name], pool, settings)
                if _lacks(shared[name], pool):
                    stuck.append(name)
            yield name, pool_of(shared[name])

    until_shared(results, solve_all)
    saved = [name for name, each in results.items() if not hasattr(each, "problem")]
    stuck += [name for name in saved if "path_size" in getattr(results[name], "paths", ())]
    for name in stuck:
        shared[name] = twin = copy(shared[name])
        twin.summary = twin.summary | {"notes": [*twin.summary["notes"], UNSHARED]}
        warnings.warn(f"{name}: {UNSHARED.removeprefix('warning: ')}", stacklevel=3)
    return shared


def _lacks(result: Result, pool: "Pool") -> bool:
    problem = result.problem
    assert isinstance(problem, NetworkProblem)
    if result.flows is None:
        return False
    held, own = pool.held_by(problem).first_path, result.flows.paths.first_path
    return bool((np.diff(held) > np.diff(own)).any())


def _again(result: Result, source: Any, pool: "Pool", settings: Mapping[str, Any]) -> Result:
    summary = result.summary
    kept = {key: settings[key] for key in ("time_limit", "threads", "progress") if key in settings}
    if isinstance(source, Result):
        if result._edits or result._scenario is None:
            return result
        source = from_scenario(result._scenario, None)
    if isinstance(source, Problem):
        source = holding(source, pool)
    elif hasattr(source.pigou, "hold"):
        source.pigou.hold(pool.held_by(source.pigou.problem))
    else:
        return result
    return solve(source, summary["solver"], gap=summary["target_gap"], start=result, **kept)
