"""The `pigou` command. Each command imports what it needs, so that `--help` is quick."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated, Any

import typer

import pigou

UNSOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130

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


Files = Annotated[
    list[Path] | None, typer.Argument(metavar="[SCENARIO.toml | NET TRIPS]", show_default=False)
]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="A bundled example.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable."),
]
SolverName = Annotated[str, typer.Option(metavar="NAME", help="See 'pigou solvers'.")]
Gap = Annotated[float | None, typer.Option(metavar="G", help="Relative gap; usually 1e-8.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="In seconds, for each solve.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]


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
    as_json: AsJson = False,
) -> None:
    """Solve a problem. Exit status: 0 solved, 1 not converged or infeasible, 2 bad input."""
    with _plain_errors():
        from pigou.results.result import check_formats
        from pigou.results.writers import TABLES, check_folder

        problem = _load(files, example, settings)
        kinds = check_formats(
            [name for each in formats or [] for name in each.split(",")], problem.kind
        )
        if out:
            check_folder(out, [f"{table}.csv" for table in TABLES[problem.kind]])
        elif kinds:
            raise pigou.InputError("--format needs --out")
        # A plug-in may print, and standard output is for the summary alone.
        with redirect_stdout(sys.stderr):
            limits = {"gap": gap, "time_limit": time_limit, "max_iterations": max_iterations}
            result = pigou.solve(problem, solver, threads=threads, **limits)  # type: ignore[arg-type]
        _print_summary(result.summary, as_json)
        if out:
            result.write(out, kinds)
            print(f"Wrote {out}", file=sys.stderr)
    if result.summary["status"] != "converged":
        raise typer.Exit(UNSOLVED)


@app.command()
def check(
    files: Files = None, example: Example = None, settings: Settings = None, as_json: AsJson = False
) -> None:
    """Validate and describe a problem without solving it."""
    with _plain_errors():
        from pigou.data.describe import describe

        _print_summary(describe(_load(files, example, settings)), as_json)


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
    as_json: AsJson = False,
) -> None:
    """Compare solvers on one problem, or policies against it."""
    with _plain_errors():
        from pigou.data.scenario import parse_override
        from pigou.solvers.api import check_limits

        if bool(solvers) == bool(policies):
            raise pigou.InputError("give either --solvers or --policy")
        problem = _load(files, example, settings)
        limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "threads": threads}
        check_limits(**limits)
        with redirect_stdout(sys.stderr):
            if solvers:
                comparison = pigou.compare(problem, solvers, **limits)
            else:
                changes = {each: dict([parse_override(each)]) for each in policies or []}
                comparison = pigou.compare_policies(problem, changes, **limits)
        _print_table(comparison.table, as_json, across=not solvers)
        if comparison.gains is not None and not as_json:
            print()
            _print_table(comparison.gains, as_json)
        if out:
            comparison.write(out)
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
    with _plain_errors():
        from pigou.data.scenario import parse_values

        problem, values = _load(files, example, settings), dict(map(parse_values, vary))
        limits: dict[str, Any] = {"gap": gap, "time_limit": time_limit, "threads": threads}
        with redirect_stdout(sys.stderr):
            table = pigou.sweep(
                problem, values, solver, out=out, workers=workers, scheduler=scheduler, **limits
            )
        shown = [*values, "status", "objective", "gap", "revenue", "welfare", "message"]
        _print_table(table if as_json else table.reindex(columns=shown), as_json)
    if (table["status"] != "converged").any():
        raise typer.Exit(UNSOLVED)


@app.command()
def export(
    to: Annotated[Path, typer.Option(metavar="FILE", help="Ending in .lp, .mps or .nl.")],
    files: Files = None,
    example: Example = None,
    formulation: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    settings: Settings = None,
) -> None:
    """Write a problem's Pyomo model for another solver."""
    with _plain_errors():
        pigou.export(pigou.build(_load(files, example, settings), formulation=formulation), to)


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    example: Annotated[str, typer.Option(metavar="NAME", help="See 'pigou examples'.")] = "city",
) -> None:
    """Copy an example's scenario and tables into a folder, to edit."""
    from pigou.data.examples import SCENARIO, write_example

    with _plain_errors():
        for path in write_example(example, folder):
            print(f"Wrote {path}")
    print(f"Next: pigou solve {folder / SCENARIO}")


@app.command()
def examples() -> None:
    """List the bundled examples."""
    from pigou.data.examples import descriptions

    _print_rows(descriptions().items())


@app.command()
def solvers() -> None:
    """List the solvers."""
    from pigou.solvers.registry import find_solver, solver_names

    def describe(name: str) -> str:
        try:
            solver = find_solver(name)
        except pigou.SolverError as error:
            return f"Unavailable: {error}"
        return solver.description + (" Honours edits." if solver.takes == "model" else "")

    _print_rows(
        [
            ("auto", "Chooses by problem and size, and says what it chose."),
            *((name, describe(name)) for name in solver_names()),
            ("pyomo:NAME", "Any solver that Pyomo finds on this machine. Honours edits."),
        ]
    )


def _load(files: list[Path] | None, example: str | None, settings: list[str] | None) -> Any:
    from pigou.data.scenario import parse_override

    files, overrides = files or [], dict(map(parse_override, settings or []))
    if example and not files:
        return pigou.example(example, overrides=overrides)
    if example or len(files) not in (1, 2):
        raise pigou.InputError("give one of: SCENARIO.toml, NET TRIPS, or --example NAME")
    return pigou.load(*files, overrides=overrides)


def _print_summary(summary: dict[str, Any], as_json: bool) -> None:
    from pigou.results.report import summary_rows
    from pigou.results.writers import summary_json

    if as_json:
        return print(summary_json(summary))
    _print_rows(row for row in summary_rows(summary) if not row[0].startswith("certificate"))
    for note in summary["notes"]:
        print(note if note.startswith("warning") else f"note: {note}")


def _print_table(table: Any, as_json: bool, across: bool = False) -> None:
    from pigou.results.report import figure

    if as_json:
        return print(table.to_json(orient="records", double_precision=15, indent=2))
    cells = table.dropna(axis=1, how="all")
    cells = cells.astype(object).map(figure).where(cells.notna(), "")
    print(cells.T.to_string(header=False) if across else cells.to_string(index=False))


def _print_rows(rows: Iterable[tuple[str, str]]) -> None:
    listed = list(rows)
    width = max(len(label) for label, _ in listed)
    for label, text in listed:
        print(f"{label:<{width}}  {text}")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (pigou.PigouError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
