"""A line on standard error that says how long work is going."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from math import inf
from typing import Any

QUIET_SECONDS = 2.0
LOG_SECONDS = 5.0

Tell = Callable[[str], None]


class StatusLine:
    """It appears only once the work has taken a while. Without a terminal it is a slow log."""

    def __init__(self) -> None:
        self._spinner: Any = None
        self._logged = -inf

    @cached_property
    def console(self) -> Any:
        from rich.console import Console  # short work never needs it

        return Console(stderr=True, highlight=False, markup=False, force_jupyter=False)

    def show(self, state: str, seconds: float) -> None:
        if seconds < QUIET_SECONDS:
            return
        line = f"{state}, {seconds:.0f} s"
        if self._spinner:
            self._spinner.update(line)
        elif self.console.is_terminal:
            self._spinner = self.console.status(line)
            self._spinner.start()
        elif seconds >= self._logged + LOG_SECONDS:
            self._logged = seconds
            self.console.print(line)

    def clear(self) -> None:
        if self._spinner:
            self._spinner.stop()


def silent(state: str) -> None:
    pass


@contextmanager
def telling(work: str, wanted: bool = True) -> Iterator[Tell]:
    """A function to call with each step of the work."""
    line, began = StatusLine(), time.perf_counter()
    try:
        yield (
            (lambda state: line.show(f"{work}: {state}", time.perf_counter() - began))
            if wanted
            else silent
        )
    finally:
        line.clear()
