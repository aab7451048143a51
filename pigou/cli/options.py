"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

Files = Annotated[
    list[Path] | None, typer.Argument(metavar="[SCENARIO.toml | NET TRIPS]", show_default=False)
]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="A bundled example.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable."),
]
Formulation = Annotated[
    str | None, typer.Option(metavar="NAME", help="Such as path, link, explicit or conditions.")
]
SolverName = Annotated[str, typer.Option(metavar="NAME", help="See 'pigou solvers'.")]
Gap = Annotated[float | None, typer.Option(metavar="G", help="Relative gap; usually 1e-8.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="S", help="In seconds, for each solve.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="By default, all cores.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Threshold = Annotated[
    float | None,
    typer.Option(metavar="MONEY", help="The least gain or loss that counts; 2% of a trip's cost."),
]
