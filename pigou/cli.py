"""The `pigou` command. Each command imports what it needs, so that `--help` is quick."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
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
    pass


@app.command()
def solve(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SCENARIO.toml | NET TRIPS]", show_default=False),
    ] = None,
    example: Annotated[str | None, typer.Option(metavar="NAME", help="A bundled example.")] = None,
    solver: Annotated[str, typer.Option(metavar="NAME", help="See 'pigou solvers'.")] = "auto",
    gap: Annotated[
        float | None, typer.Option(metavar="G", help="Relative gap to reach; usually 1e-8.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="In seconds.")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after N.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the summary, tables and report.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Solve a problem. Exit status: 0 solved, 1 not converged or infeasible, 2 bad input."""
    with _plain_errors():
        from pigou.results.report import summary_rows
        from pigou.results.writers import TABLES, check_folder, summary_json

        problem = _load(files or [], example, settings or [])
        if out:
            check_folder(out, TABLES[problem.kind])
        # A plug-in may print, and standard output is for the summary alone.
        with redirect_stdout(sys.stderr):
            result = pigou.solve(
                problem,
                solver,
                gap=gap,
                time_limit=time_limit,
                threads=threads,
                max_iterations=max_iterations,
            )
        summary = result.summary
        if as_json:
            print(summary_json(summary))
        else:
            _print_rows(
                row for row in summary_rows(summary) if not row[0].startswith("certificate")
            )
            for note in summary["notes"]:
                print(f"note: {note}")
        if out:
            result.write(out)
            print(f"Wrote {out}", file=sys.stderr)
    if summary["status"] != "converged":
        raise typer.Exit(UNSOLVED)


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


def _load(files: list[Path], example: str | None, settings: list[str]) -> Any:
    from pigou.data.scenario import parse_override

    overrides = dict(map(parse_override, settings))
    if example and not files:
        return pigou.example(example, overrides=overrides)
    if example or len(files) not in (1, 2):
        raise pigou.InputError("give one of: SCENARIO.toml, NET TRIPS, or --example NAME")
    return pigou.load(*files, overrides=overrides)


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
