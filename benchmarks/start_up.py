"""Times whole commands, from an empty cache of compiled code and from a full one."""

import os
import sys
import tempfile
from collections.abc import Iterator
from statistics import median

from benchmarks.networks import file
from benchmarks.process import timed

HEADER = ["Command", "Process, s"]
REPEATS = 9
IMPORTS = "import gc; gc.disable(); import numba, pandas, pydantic, scipy.sparse.csgraph, typer"


def rows() -> Iterator[list[str]]:
    pigou = ["-m", "pigou"]
    solve = [
        *pigou,
        "solve",
        file("SiouxFalls", "net"),
        file("SiouxFalls", "trips"),
        "--solver=paths",
    ]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name, arguments, repeats in (
            ("`pigou --help`", [*pigou, "--help"], REPEATS),
            ("`pigou solve`, Sioux Falls, compiling", solve, 1),
            ("`pigou solve`, Sioux Falls, compiled", solve, REPEATS),
            ("importing its libraries alone", ["-c", IMPORTS], REPEATS),
        ):
            command = [sys.executable, *arguments]
            seconds = median(timed(command, env=environment).seconds for _ in range(repeats))
            yield [name, f"{seconds:.2f}"]
