"""Times whole commands, from an empty cache of compiled code and from a full one."""

import os
import sys
import tempfile
from collections.abc import Iterator
from statistics import median

from benchmarks.networks import file
from benchmarks.process import timed

HEADER = ["Command", "Process, s"]
REPEATS = 5


def rows() -> Iterator[list[str]]:
    solve = ["solve", file("SiouxFalls", "net"), file("SiouxFalls", "trips"), "--solver=paths"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name, arguments, repeats in (
            ("`pigou --help`", ["--help"], REPEATS),
            ("`pigou solve`, Sioux Falls, compiling", solve, 1),
            ("`pigou solve`, Sioux Falls, compiled", solve, REPEATS),
        ):
            command = [sys.executable, "-m", "pigou", *arguments]
            seconds = median(timed(command, env=environment).seconds for _ in range(repeats))
            yield [name, f"{seconds:.2f}"]
