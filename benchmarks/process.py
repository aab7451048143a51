"""Times a whole process.

A process inherits its parent's peak memory, so this file, run as a small script, is the parent.
"""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Finished(NamedTuple):
    output: str
    errors: str
    seconds: float
    megabytes: float


def timed(command: list, **settings) -> Finished:
    watcher = [sys.executable, "-I", "-S", __file__, *map(str, command)]
    done = subprocess.run(watcher, capture_output=True, text=True, **settings)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {(done.stdout + done.stderr)[-2000:]}")
    errors, seconds, megabytes = done.stderr.rsplit(" ", 2)
    return Finished(done.stdout, errors, float(seconds), float(megabytes))


def alone(function, *arguments):
    """Call it in a fresh process."""
    from concurrent.futures import ProcessPoolExecutor  # the watcher must stay small
    from multiprocessing import get_context

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes(usage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _watch(command: list[str]) -> int:
    began = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    print("", time.perf_counter() - began, peak_megabytes(usage), file=sys.stderr)
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(_watch(sys.argv[1:]))
