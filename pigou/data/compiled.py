"""Compiles kernels with Numba and keeps them on disk."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from platformdirs import user_cache_dir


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


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use. It runs without the GIL, so threads can share the work."""
    options = {"nogil": True, "error_model": "numpy"}
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


@contextmanager
def watching_compilation(
    announce: Callable[[str], None], spent: Callable[[float], None]
) -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled, and report the seconds that each takes."""

    class Listener(event.Listener):
        depth, began, told = 0, 0.0, False

        def on_start(self, _: Any) -> None:
            if not self.told:
                self.told = True
                announce("Compiling the path engine. This happens once, and takes a few seconds.")
            if not self.depth:
                self.began = time.perf_counter()
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                spent(time.perf_counter() - self.began)

    with event.install_listener("numba:compile", Listener()):
        yield
