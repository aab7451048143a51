"""Compiles kernels with Numba and keeps them on disk."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from platformdirs import user_cache_dir

# Numba tests every signed index for being negative, which slows the innermost loops.
index: Any = np.uint32


@cache
def cache_folder() -> Path:
    """A folder named after the kernels' source.

    Numba notices a change to a kernel's own file, but not to a kernel that it calls.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source:
            digest.update(source)
    base = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("pigou", appauthor=False)
    return Path(base) / digest.hexdigest()[:16]


class _Cache(FunctionCache):
    """A cache that is full, damaged or out of reach costs a compilation, and nothing more."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first loads its compiler, which takes longer than most solves.
            # The short cut is private, so it gives way if it should go.
            if not hasattr(self, "_load_overload"):
                return super().load_overload(signature, context)
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # saving reads the index, which may be damaged still
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function on first use. It runs without the GIL, so threads can share the work."""
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        with suppress(RuntimeError, OSError):  # nowhere to write
            compiled._cache = _Cache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return compiled


def kernel_in_place(function: Callable[..., Any]) -> Any:
    """A kernel that neither makes nor returns arrays, and so need not count references to them.

    In the inner loops that counting would take longer than the arithmetic.
    """
    return kernel(function, _nrt=False)


@contextmanager
def watching_compilation(
    announce: Callable[[str], None], spent: Callable[[float], None]
) -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled. Report the seconds to compile or load each."""

    class Announcer(event.Listener):
        told = False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                announce(
                    "Compiling a part of the path engine. Each is compiled once, in up to 30 s."
                )

        def on_end(self, _: Any) -> None:
            pass

    class Clock(event.Listener):
        depth, began = 0, 0.0

        def on_start(self, _: Any) -> None:
            if not self.depth:
                self.began = time.perf_counter()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                spent(time.perf_counter() - self.began)

    with (
        event.install_listener("numba:compile", Announcer()),
        event.install_listener("numba:compiler_lock", Clock()),
    ):
        yield
