"""A grid of scenario values, solved into one table."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.readers.load import read_scenario
from pigou.readers.overrides import with_overrides
from pigou.results.output.formats import inputs_of
from pigou.solvers.registry import PYOMO_PREFIX, find_solver
from pigou.solvers.run import available_cores
from pigou.studies import points
from pigou.studies import workers as places
from pigou.studies.rows import check_settings, failure_row
from pigou.studies.store import Store

MOST_POINTS = 1_000_000


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]],
    solver: str = "auto",
    *,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Solve every combination of these values of scenario keys: a row for each, with its summary.

    Args:
        out: a folder for `sweep.csv` and the finished points, which by default go to the user's
            cache folder. A point that is saved there, with the same inputs, is not solved again.
        workers: local processes; by default one for each core. With 1, this process does the work.
        scheduler: the address of a Dask scheduler, to use its workers instead.
        settings: passed on to `solve`.
    """
    if not isinstance(problem, Problem) or problem.scenario is None:
        raise InputError("sweep takes a problem from pigou.load")
    values = {key: [_python(each) for each in given] for key, given in vary.items()}
    if not values or not 0 < prod(map(len, values.values())) <= MOST_POINTS:
        raise InputError(f"a sweep needs from 1 to {MOST_POINTS:,} points")
    check_settings(settings)
    if workers is not None and workers < 1:
        raise InputError(f"workers must be a whole number above 0, not {workers!r}")
    grid = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
    chosen = None if solver == "auto" or solver.startswith(PYOMO_PREFIX) else find_solver(solver)
    plug_in = None if chosen is None or chosen.built_in else chosen
    scenario = problem.scenario
    shared = points.fingerprint(
        points.code_fingerprint(),
        scenario.settings,
        scenario.files,
        solver,
        settings,
        plug_in and plug_in.function,
    )
    store, inputs = Store(Path(out) if out else None), set(inputs_of(problem))
    store.check(inputs)

    rows: dict[int, dict[str, Any]] = {}
    jobs, names = {}, {}
    for number, overrides in enumerate(grid):
        try:
            # Reading the point here checks it, and fetches any files that only it names.
            own = with_overrides(scenario, overrides)
            inputs |= inputs_of(read_scenario(own))
        except InputError as error:
            rows[number] = failure_row(error)
            continue
        files = {
            name: table
            for name, table in own.files.items()
            if scenario.files.get(name) is not table
        }
        names[number] = points.fingerprint(shared, overrides, files)
        if row := store.saved_row(names[number]):
            rows[number] = row | {"resumed": True}
        else:
            jobs[number] = overrides, files
    store.check(inputs)

    count = min(workers or available_cores(), len(jobs))
    if count > 1 or scheduler:
        settings = {"threads": 1} | {
            key: each for key, each in settings.items() if each is not None
        }
    packed = cloudpickle.dumps(points.Study(scenario, solver, settings, plug_in))
    if scheduler and jobs:
        finished = places.on_cluster(packed, jobs, scheduler)
    else:
        finished = (
            places.in_processes(packed, jobs, count) if count > 1 else places.in_turn(packed, jobs)
        )
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, disable=not (progress and console.is_terminal))
    with bar, closing(finished):
        task = bar.add_task("sweep", total=len(grid), completed=len(rows))
        for number, row in finished:
            rows[number] = row
            if row["status"] != "failed":
                store.save_row(names[number], row)
            bar.advance(task)
            if progress and not (console.is_terminal or console.is_jupyter):
                console.print(f"sweep: {len(rows):,} of {len(grid):,} points", highlight=False)

    table = pd.DataFrame(
        [point | {"status": None, "resumed": False} | rows[at] for at, point in enumerate(grid)]
    )
    store.save_table(table.assign(**{key: table[key].map(_cell) for key in values}))
    return table


def _python(value: Any) -> Any:
    """A NumPy number as the plain one that a scenario takes."""
    return value.item() if getattr(value, "shape", None) == () else value


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)
