"""Times a whole process."""

import os
import subprocess
import tempfile
import time
from typing import NamedTuple


class Finished(NamedTuple):
    output: str
    seconds: float
    megabytes: float


def timed(command: list, **settings) -> Finished:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, **settings
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        for each in (output, errors):
            each.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command[0]} failed: {(output.read() + errors.read())[-2000:]}")
        return Finished(output.read(), seconds, usage.ru_maxrss / 1024)
