"""Runs a sweep's points here, in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import as_completed
from contextlib import contextmanager
from typing import Any

import cloudpickle

from pigou.data.errors import InputError, require
from pigou.studies.points import solve_point
from pigou.studies.rows import failure_row

Jobs = dict[int, tuple[Any, ...]]
Rows = Generator[tuple[int, dict[str, Any]], None, None]
CONNECT_SECONDS = 15
WATCH_SECONDS = 0.2


def in_turn(packed: bytes, jobs: Jobs) -> Rows:
    for number, job in jobs.items():
        yield number, solve_point(packed, *job)


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into an exit that shuts the workers down, unless the program handles it."""

    def leave(number: int, _: Any) -> None:
        raise SystemExit(128 + number)

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, leave)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _end_with(parent: int) -> None:
    """In a worker: a parent that is killed outright cannot tell it to stop."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def in_processes(packed: bytes, jobs: Jobs, workers: int) -> Rows:
    """If a process dies, the rest run one to a pool, so that only the guilty point fails."""
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_end_with, initargs=(os.getpid(),))
    lost = []
    with _tidy_on_sigterm():
        try:
            futures = {pool.submit(solve_point, packed, *job): at for at, job in jobs.items()}
            for future in as_completed(futures):
                if future.exception() is None:
                    yield futures[future], future.result()
                elif len(jobs) == 1:
                    yield futures[future], failure_row(future.exception() or RuntimeError())
                else:
                    lost.append(futures[future])
        finally:
            pool.shutdown(kill_workers=True)
    for number in sorted(lost):
        yield from in_processes(packed, {number: jobs[number]}, 1)


def on_cluster(packed: bytes, jobs: Jobs, scheduler: str) -> Rows:
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with _tidy_on_sigterm(), client:
        # A task, and not scattered data, so that it is made again if its worker is lost.
        shared = client.submit(bytes, packed)
        futures = {
            client.submit(_solve_packed, shared, _pack(job), pure=False): number
            for number, job in jobs.items()
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                row = future.result()
            except Exception as error:
                row = failure_row(error)
            yield futures[future], row


def _pack(job: tuple[Any, ...]) -> bytes:
    # Dask would look inside a list or a dict for tasks of its own.
    return cloudpickle.dumps(job)


def _solve_packed(packed: bytes, job: bytes) -> dict[str, Any]:
    return solve_point(packed, *cloudpickle.loads(job))
