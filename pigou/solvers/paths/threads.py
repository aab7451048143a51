"""Shares jobs between the calling thread and some helpers."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Answer = TypeVar("Answer")


class Threads:
    """Waking a thread can take longer than a job, so each takes jobs until none is left."""

    def __init__(self, pool: ThreadPoolExecutor, helpers: int) -> None:
        self._pool, self._helpers = pool, helpers
        self._compiled: set[Any] = set()

    def map(self, work: Callable[..., Answer], *arguments: Sequence[Any]) -> list[Answer]:
        jobs = list(zip(*arguments, strict=True))
        answers: list[Any] = [None] * len(jobs)
        waiting = deque(range(len(jobs)))

        def take(most: int) -> None:
            for _ in range(most):
                try:
                    number = waiting.popleft()
                except IndexError:
                    return
                answers[number] = work(*jobs[number])

        # The first call may compile, and only the main thread hears Ctrl-C.
        if work.__code__ not in self._compiled:
            take(1)
            self._compiled.add(work.__code__)
        helpers = min(self._helpers, len(waiting) - 1)
        helping = [self._pool.submit(take, len(jobs)) for _ in range(helpers)]
        try:
            take(len(jobs))
        finally:
            waiting.clear()
        for each in helping:
            if not each.cancel():
                each.result()
        return answers
