"""A grid of scenario values, solved into one table."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict
from functools import partial
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from pigou.data.errors import InputError
from pigou.data.problem import Problem
from pigou.readers.load import read_scenario
from pigou.readers.overrides import with_overrides
from pigou.results.output.formats import inputs_of
from pigou.results.output.settings import settings_of
from pigou.results.output.words.scheme import scheme_in_words
from pigou.results.output.words.studies import terms_of, varied
from pigou.results.output.words.terms import Terms
from pigou.solvers.registry import PYOMO_PREFIX, find_solver
from pigou.solvers.run import available_cores
from pigou.studies import points
from pigou.studies import workers as places
from pigou.studies.appraisal import NO_PRICING
from pigou.studies.path_sets import has_sets, until_shared
from pigou.studies.rows import check_settings, failure_row, with_changes
from pigou.studies.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_POINTS = 1_000_000


def sweep(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]],
    solver: str = "auto",
    *,
    baseline: bool = False,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> pd.DataFrame:
    """Solve every combination of these values of scenario keys: a row for each, with its summary
    and its changes from the base.

    Args:
        baseline: whether each point's base is that point with no pricing, and not the problem
            as given.
        out: a folder for `sweep.csv`, `sweep.html` and the finished points, which by default go to
            the user's cache folder. A point saved there, with the same inputs, is not solved again.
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

    cases, bases = _with_bases(grid, baseline)

    rows: dict[int, dict[str, Any]] = {}
    jobs, names, share_paths = {}, {}, False
    for number, overrides in enumerate(cases):
        try:
            # Reading the point here checks it, and fetches any files that only it names.
            own = with_overrides(scenario, overrides)
            inputs |= inputs_of(read := read_scenario(own))
            share_paths |= has_sets(read)
        except InputError as error:
            rows[number] = failure_row(error)
            continue
        files = {
            name: table
            for name, table in own.files.items()
            if scenario.files.get(name) is not table
        }
        names[number] = points.fingerprint(shared, overrides, files)
        jobs[number] = overrides, files
    store.check(inputs)
    if share_paths:  # each point's answer then depends on all the others
        whole = points.fingerprint(names)
        names = {number: points.fingerprint(name, whole) for number, name in names.items()}
    saved = {number: row for number in jobs if (row := store.saved_row(names[number]))}
    if len(saved) == len(jobs) or not share_paths:
        rows |= {number: row | {"resumed": True} for number, row in saved.items()}
        jobs = {number: job for number, job in jobs.items() if number not in saved}

    count = min(workers or available_cores(), len(jobs))
    if count > 1 or scheduler:
        settings = {"threads": 1} | {
            key: each for key, each in settings.items() if each is not None
        }
    packed = cloudpickle.dumps(points.Study(scenario, solver, settings, plug_in))
    run = partial(_run, packed, count, scheduler)
    finished = _on_one_set(run, jobs) if share_paths else run(jobs)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    console = Console(stderr=True)
    bar = Progress(*columns, console=console, disable=not (progress and console.is_terminal))
    with bar, closing(finished):
        task = bar.add_task("sweep", total=len(cases), completed=len(rows))
        for number, row in finished:
            rows[number] = row
            if row["status"] != "failed":
                store.save_row(names[number], row)
            bar.advance(task)
            if progress and not (console.is_terminal or console.is_jupyter):
                console.print(f"sweep: {len(rows):,} of {len(cases):,} solves", highlight=False)

    table = pd.DataFrame(
        [point | {"status": None, "resumed": False} | rows[at] for at, point in enumerate(grid)]
    )
    for at in dict.fromkeys(bases):
        if rows[at]["status"] != "converged":
            cause = f"{rows[at]['status']}: {rows[at]['message']}"
            warnings.warn(f"a base was not solved, so it gives no changes ({cause})", stacklevel=2)
    before = [rows[at] if rows[at]["status"] == "converged" else {} for at in bases]
    table = with_changes(table, pd.DataFrame(before, table.index))
    recorded = settings_of(scenario)
    units = next((row for row in rows.values() if row["status"] != "failed"), {})
    terms = Terms.of(problem.kind, units, recorded)
    scheme = scheme_in_words(terms, recorded)
    table.attrs = {"terms": asdict(terms), "scheme": scheme, "baseline": baseline}
    cells = table.assign(**{key: table[key].map(_cell) for key in values})
    store.save(cells, partial(_page, cells, recorded))
    return table


def _run(packed: bytes, count: int, scheduler: str | None, jobs: places.Jobs) -> places.Rows:
    if scheduler and jobs:
        return places.on_cluster(packed, jobs, scheduler)
    return places.in_processes(packed, jobs, count) if count > 1 else places.in_turn(packed, jobs)


def _on_one_set(run: Callable[[places.Jobs], places.Rows], jobs: places.Jobs) -> places.Rows:
    rows = {}

    def solve_all(numbers: list[int], pool: Any) -> Iterator[tuple[int, Any]]:
        with closing(run({number: (*jobs[number], pool) for number in numbers})) as finished:
            for number, row in finished:
                rows[number] = row
                yield number, row.pop(points.PATHS, None)

    until_shared(jobs, solve_all)
    yield from rows.items()


def _with_bases(
    grid: list[dict[str, Any]], baseline: bool
) -> tuple[list[dict[str, Any]], list[int]]:
    """The points and then their bases, and where each point's base stands among those."""
    cases, places, bases = list(grid), {}, []
    for point in grid:
        kept = {key: each for key, each in point.items() if key.split(".")[0] != "pricing"}
        base = kept | NO_PRICING if baseline else {}
        # The points share their values, so the same value is the same object.
        if (name := tuple(map(id, base.values()))) not in places:
            places[name] = len(cases)
            cases.append(base)
        bases.append(places[name])
    return cases, bases


def plot_sweep(table: pd.DataFrame) -> "Figure":
    """A sweep's changes from its base. The table is from `sweep`, or from its `sweep.csv`."""
    from pigou.results.output.plots import studies
    from pigou.results.output.plots.showing import offered
    from pigou.results.output.plots.style import styled

    if not isinstance(table, pd.DataFrame) or not {"status", "welfare_change"} <= {*table}:
        raise InputError("plot_sweep takes the table of a sweep in which some point was solved")
    with styled():
        return offered(studies.sweep(terms_of(table), table, varied(table)))


def _page(table: pd.DataFrame, settings: dict[str, Any]) -> str:
    from pigou.results.output.report.studies import sweep_page

    return sweep_page(table, settings)


def _python(value: Any) -> Any:
    """A NumPy number as the plain one that a scenario takes."""
    return value.item() if getattr(value, "shape", None) == () else value


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else str(value)
