"""The commands. Each imports what it needs, so that `--help` is quick."""

import sys
from contextlib import redirect_stdout
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any

import typer

import pigou
from pigou.cli.options import (
    AsJson,
    Example,
    Files,
    Formulation,
    Gap,
    Out,
    Settings,
    SolverName,
    Threads,
    Threshold,
    TimeLimit,
)
from pigou.cli.outcome import UNSOLVED, plain_errors, written
from pigou.cli.printing import (
    print_json,
    print_overview,
    print_policies,
    print_result,
    print_rows,
    print_solvers,
    print_sweep,
)

app = typer.Typer(
    help="Road pricing: equilibria and tolls, with a certificate.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pigou {pigou.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    # A name that the terminal cannot show must not end the run.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@app.command()
def solve(
    files: Files = None,
    example: Example = None,
    solver: SolverName = "auto",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    threads: Threads = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after N.")] = None,
    settings: Settings = None,
    out: Out = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="NAME", help="Also write xlsx, geojson, omx or tntp."),
    ] = None,
    baseline: Annotated[
        bool, typer.Option(help="Also solve with no pricing, and give the changes from that.")
    ] = True,
    threshold: Threshold = None,
    as_json: AsJson = False,
) -> None:
    """Solve a problem. Exit status: 0 solved, 1 not converged or infeasible, 2 bad input."""
    with plain_errors():
        from pigou.results.gains import check_threshold
        from pigou.results.output.formats import check_output

        problem = _load(files, example, settings)
        kinds = [name.strip() for each in formats or [] for name in each.split(",")]
        baseline = baseline and problem.scheme != "none"
        check_threshold(threshold)
        if threshold is not None and not baseline:
            raise pigou.InputError("--threshold needs a pricing scheme and its baseline")
        if out:
            check_output(problem, out, kinds, gains=baseline)
        elif kinds:
            raise pigou.InputError("--format needs --out")
        limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "threads": threads}
        limits |= {"solver": solver, "max_iterations": max_iterations}
        # A plug-in may print, and standard output is for the summary alone.
        with redirect_stdout(sys.stderr):
            result = pigou.solve(problem, **limits)
        try:
            if baseline:
                result = _appraised(result, problem, threshold, limits)
        finally:  # Ctrl-C during the baseline does not cost the scheme's result
            with written(result, out, kinds):
                print_result(result, as_json)
    if result.summary["status"] != "converged":
        raise typer.Exit(UNSOLVED)


@app.command()
def check(
    files: Files = None, example: Example = None, settings: Settings = None, as_json: AsJson = False
) -> None:
    """Validate and sum up a problem without solving it."""
    with plain_errors():
        from pigou.cli.overview import overview

        print_overview(overview(_load(files, example, settings)), as_json)


@app.command()
def compare(
    files: Files = None,
    example: Example = None,
    solvers: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Solvers to compare.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy", metavar="KEY=VALUE", help="A change to compare with the base. Repeatable."
        ),
    ] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    threads: Threads = None,
    settings: Settings = None,
    out: Out = None,
    threshold: Threshold = None,
    as_json: AsJson = False,
) -> None:
    """Compare solvers on one problem, or policies against it."""
    with plain_errors():
        from pigou.cli.changes import read_policies
        from pigou.studies.compare import check_comparison_folder

        if bool(solvers) == bool(policies):
            raise pigou.InputError("give either --solvers or --policy")
        if solvers and threshold is not None:
            raise pigou.InputError("--threshold needs --policy")
        problem = _load(files, example, settings)
        changed = read_policies(problem, policies or [])
        limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "threads": threads}
        if out:
            check_comparison_folder(out, problem, gains=not solvers)
        with redirect_stdout(sys.stderr):
            if solvers:
                comparison = pigou.compare(problem, solvers, **limits)
            else:
                comparison = pigou.compare_policies(problem, changed, threshold=threshold, **limits)
        with written(comparison, out):
            if as_json:
                print_json(comparison.table)
            elif solvers:
                print_solvers(comparison.table)
            else:
                print_policies(comparison)
    solved = comparison.table["status"] == "converged"
    if not (solved.any() if solvers else solved.all()):
        raise typer.Exit(UNSOLVED)


@app.command()
def sweep(
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=V1,V2", help="Values to try. Repeatable.")
    ],
    files: Files = None,
    example: Example = None,
    baseline: Annotated[
        bool,
        typer.Option(help="Give each point's changes from no pricing, not from the scenario."),
    ] = False,
    solver: SolverName = "auto",
    gap: Gap = None,
    time_limit: TimeLimit = None,
    threads: Threads = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Local processes.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster.")
    ] = None,
    settings: Settings = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Solve a grid of scenario values. Run it again to resume."""
    with plain_errors():
        from pigou.cli.changes import read_grid
        from pigou.studies.store import PAGE

        problem = _load(files, example, settings)
        values = read_grid(problem, vary)
        limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "threads": threads}
        limits |= {"workers": workers, "scheduler": scheduler}
        with redirect_stdout(sys.stderr):
            table = pigou.sweep(problem, values, solver, baseline=baseline, out=out, **limits)
        (print_json if as_json else print_sweep)(table)
        if out:
            print(f"Wrote {out / PAGE}", file=sys.stderr)
    if (table["status"] != "converged").any():
        raise typer.Exit(UNSOLVED)


@app.command()
def export(
    to: Annotated[Path, typer.Option(metavar="FILE", help="Ending in .lp, .mps or .nl.")],
    files: Files = None,
    example: Example = None,
    formulation: Formulation = None,
    settings: Settings = None,
) -> None:
    """Write a problem's Pyomo model for another solver."""
    with plain_errors():
        from pigou.results.output.folder import check_unread
        from pigou.results.output.formats import inputs_of
        from pigou.solvers.backends.export import check_suffix

        problem = _load(files, example, settings)
        check_suffix(to)
        check_unread([to], inputs_of(problem))
        pigou.export(problem, to, formulation=formulation)


@app.command()
def describe(
    files: Files = None,
    example: Example = None,
    formulation: Formulation = None,
    settings: Settings = None,
) -> None:
    """Print a problem's Pyomo model in symbols."""
    with plain_errors():
        pigou.describe(pigou.build(_load(files, example, settings), formulation=formulation))


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(metavar="NAME", help="See 'pigou examples'.")] = "city",
) -> None:
    """Copy an example's scenario and tables into a folder, to edit."""
    from pigou.examples import SCENARIO, write_example

    with plain_errors():
        for path in write_example(example, folder):
            print(f"Wrote {path}")
    print(f"Next: pigou solve {folder / SCENARIO}")


@app.command()
def examples() -> None:
    """List the bundled examples."""
    from pigou.examples import descriptions

    print_rows(descriptions().items())


@app.command()
def solvers() -> None:
    """List the solvers."""
    from pigou.solvers.registry import find_solver, solver_names

    def about(name: str) -> str:
        try:
            solver = find_solver(name)
        except pigou.SolverError as error:
            return f"Unavailable: {error}"
        return solver.description + (" Honours edits." if solver.takes == "model" else "")

    print_rows(
        [
            ("auto", "Chooses by problem and size, and says what it chose."),
            *((name, about(name)) for name in solver_names()),
            ("pyomo:NAME", "Any solver that Pyomo finds on this machine. Honours edits."),
        ]
    )


def _appraised(result: Any, problem: Any, threshold: float | None, limits: dict[str, Any]) -> Any:
    """Against no pricing; or as it is, with a warning, if that cannot be solved."""
    from pigou.studies.appraisal import for_baseline

    try:
        with redirect_stdout(sys.stderr):
            return pigou.appraise(result, threshold=threshold, **for_baseline(problem, limits))
    except pigou.PigouError as error:
        result.summary["notes"].append(f"warning: the baseline could not be solved: {error}")
        return result


def _load(files: list[Path] | None, example: str | None, settings: list[str] | None) -> Any:
    from pigou.readers.overrides import parse_override

    files, overrides = files or [], dict(map(parse_override, settings or []))
    if example and not files:
        return pigou.example(example, overrides=overrides)
    if example or len(files) not in (1, 2):
        raise pigou.InputError("give one of: SCENARIO.toml, NET TRIPS, or --example NAME")
    return pigou.load(*files, overrides=overrides)
