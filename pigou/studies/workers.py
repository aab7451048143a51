"""Runs a sweep's points here, in local processes, or on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import as_completed
from typing import Any

import cloudpickle

from pigou.data.errors import InputError, require
from pigou.studies.points import solve_point
from pigou.studies.rows import failure_row

Jobs = dict[int, tuple[Any, ...]]
Rows = Iterator[tuple[int, dict[str, Any]]]
CONNECT_SECONDS = 15


def in_turn(packed: bytes, jobs: Jobs) -> Rows:
    for number, job in jobs.items():
        yield number, solve_point(packed, *job)


def in_processes(packed: bytes, jobs: Jobs, workers: int) -> Rows:
    """If a process dies, the rest run one to a pool, so that only the guilty point fails."""
    import loky

    pool, lost = loky.ProcessPoolExecutor(workers), []
    try:
        futures = {pool.submit(solve_point, packed, *job): number for number, job in jobs.items()}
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
    with client:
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
