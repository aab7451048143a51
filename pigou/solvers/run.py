"""One solve: what was asked, the clock, the history and the progress display."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

from pigou.results.output.status import StatusLine
from pigou.results.result import Record

# What a back end returns, unless it stopped short and says why.
SOLVED, INFEASIBLE = "solved", "infeasible"

DEFAULT_GAP = 1e-8

Takes = Literal["problem", "model"]


class OutOfTimeError(Exception):
    """Raised from an objective function to leave a library's optimiser when a limit is reached."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(eq=False)
class Run:
    """What a solver is asked to do, and where it reports its progress."""

    solver: str
    gap: float
    time_limit: float = inf
    max_iterations: float = inf
    threads: int = field(default_factory=available_cores)
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Any = None  # flows to start from
    progress: bool = False
    outer: "Run | None" = None

    def __post_init__(self) -> None:
        self.history: list[tuple[float, float]] = []
        self.notes: list[str] = []
        self.bound: float | None = None  # on the objective, from a search that stopped short
        self.unproven: str | None = None  # a shortfall that no certificate can see
        self._began = time.perf_counter()
        self._status = StatusLine()
        self._interrupted = False

    def inner(self, name: str, gap: float, **settings: Any) -> "Run":
        """A run for a part of this solve. It has its own history, and by default the time left."""
        settings = {"time_limit": self.seconds_left, **settings}
        return Run(name, gap, threads=self.threads, outer=self, **settings)

    @property
    def interrupted(self) -> bool:
        return self.outer.interrupted if self.outer else self._interrupted

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return max(self.time_limit - self.seconds, 0.0)

    def discount(self, seconds: float) -> None:
        """Take time that was not spent solving, such as loading code, off the clock."""
        self._began += seconds
        if self.outer:
            self.outer.discount(seconds)

    @property
    def limit_reached(self) -> str | None:
        """The limit that has been reached, in words, if any."""
        if self.interrupted:
            raise KeyboardInterrupt
        if not self.seconds_left:
            return f"the time limit of {self.time_limit:g} s was reached"
        if len(self.history) >= self.max_iterations:
            return f"the limit of {self.max_iterations:,.0f} iterations was reached"
        return None

    def record(self, gap: float) -> None:
        """Note the gap at the end of an iteration."""
        self.history.append((self.seconds, gap))
        self.show(f"iteration {len(self.history):,}, gap {gap:.2e} (target {self.gap:.0e})")

    def finish(self) -> Record:
        limit = self.limit_reached
        return Record(self.solver, self.gap, self.seconds, self.history, limit, self.notes)

    def stalled(self, patience: int) -> bool:
        """Whether the last `patience` iterations have failed to improve on the ones before.

        After one lucky gap the rest may still be falling, so their medians count too.
        """
        gaps, half = [gap for _, gap in self.history], patience // 2
        if len(gaps) <= patience or min(gaps[-patience:]) < 0.99 * min(gaps[:-patience]):
            return False
        recent, earlier = sorted(gaps[-half:]), sorted(gaps[-2 * half : -half])
        return not recent[half // 2] < 0.95 * earlier[half // 2]

    def show(self, state: str) -> None:
        """Update the progress display, which appears only once a solve has run for a while."""
        if self.outer:
            return self.outer.show(f"{self.solver}, {state}")
        if self.progress:
            self._status.show(f"{self.solver}: {state}", self.seconds)

    def note(self, message: str) -> None:
        """Add to the result's notes, once."""
        if self.outer:
            self.outer.note(message)
        elif message not in self.notes:
            self.notes.append(message)

    def announce(self, message: str) -> None:
        if self.outer:
            self.outer.announce(message)
        elif self.progress:
            self._status.console.print(message)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Clear the display afterwards, and make sure that Ctrl-C comes out as KeyboardInterrupt.

        Compiled libraries swallow the exception or wrap it in one of their own.
        """

        def interrupt(*_: Any) -> None:
            self._interrupted = True
            raise KeyboardInterrupt

        ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            self._status.clear()
            if self.interrupted:
                raise KeyboardInterrupt from None


BackEnd = Callable[[Any, Run], str]


@dataclass(frozen=True)
class Solver:
    """An algorithm, which takes a problem, or a back end, which takes a Pyomo model."""

    name: str
    takes: Takes
    function: Callable[..., Any]
    description: str
    gap: float = DEFAULT_GAP
    max_iterations: float = inf  # unless the user sets a limit of either kind
    tasks: tuple[str, ...] = ("equilibrium",)  # what an algorithm applies to
    edited_tasks: tuple[str, ...] = ()  # of those, where it follows a model's edits
    built_in: bool = False
