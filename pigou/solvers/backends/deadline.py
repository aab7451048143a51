"""Cuts short the building of a model, for which Pyomo has no hook."""

import ctypes
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import TypeVar

from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept

from pigou.solvers.run import OutOfTimeError, Run

Made = TypeVar("Made")
# Seconds that any work gets, so that a small model is always built.
GRACE = 0.3


class _Alarm(BaseException):
    """Like KeyboardInterrupt, it passes through a library's own handlers."""


def in_time(make: Callable[[], Made], run: Run) -> Made:
    """What `make` returns, or `OutOfTimeError`. It must change nothing that outlives it."""
    if run.time_limit == inf:
        return make()
    worker, done, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(max(run.seconds_left, GRACE)):
            with lock:
                if not (done.is_set() or run.seconds_left):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_Alarm))
                    return

    # Pyomo would report the component that it was making, and a collection would swallow the alarm.
    with LoggingIntercept(module="pyomo.core", level=logging.CRITICAL), PauseGC(), suppress(_Alarm):
        try:
            threading.Thread(target=watch, daemon=True).start()
            return make()
        finally:
            # An alarm that is on its way arrives by this call, and none is sent after it.
            with lock:
                done.set()
    raise OutOfTimeError
