"""Compiles kernels with Numba and keeps them on disk."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted
from platformdirs import user_cache_dir

internals: Any = None
try:
    from pigou.routing import numba_internals as internals
except ImportError as error:
    warnings.warn(
        f"pigou does not know the inside of Numba {numba.__version__} ({error}). The path engine "
        "gives the same answers, but is slower, and counts compiling as solving.",
        stacklevel=1,
    )

# Numba tests every signed index for being negative, which slows the innermost loops.
index: Any = np.uint32
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_digests: dict[str, str] = {}  # by module


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("pigou", appauthor=False))


def _digest(function: Callable[..., Any]) -> str:
    """Of the function's module, and of the kernels and constants that the module imports.

    Numba notices a change to a kernel's own file, but not to a kernel that it calls.
    """
    if function.__module__ not in _digests:
        digest = hashlib.sha256(f"{function.__module__} {OPTIONS} {internals is None}".encode())
        with suppress(OSError):
            digest.update(Path(function.__code__.co_filename).read_bytes())
        for value in function.__globals__.values():
            if isinstance(value, ModuleType) or is_jitted(value):
                module = value.__name__ if isinstance(value, ModuleType) else value.__module__
                digest.update(_digests.get(module, "").encode())
            elif isinstance(value, int | float | np.dtype):
                digest.update(repr(value).encode())
            elif isinstance(value, type):
                digest.update(repr(getattr(value, "_fields", "")).encode())
        _digests[function.__module__] = digest.hexdigest()[:16]
    return _digests[function.__module__]


def kernel(function: Callable[..., Any], in_place: bool = False, **more: Any) -> Any:
    """Compile a function on first use. It runs without the GIL, so threads can share the work."""
    folder = cache_folder() / _digest(function)
    if internals:
        return internals.compile_lazily(function, folder, in_place, **OPTIONS, **more)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **OPTIONS, **more)(function)
    except RuntimeError:  # nowhere to write
        return numba.njit(**OPTIONS, **more)(function)
    finally:
        numba.config.CACHE_DIR = usual


def kernel_in_place(function: Callable[..., Any]) -> Any:
    """A kernel that neither makes nor returns arrays, and so need not count references to them.

    In the inner loops that counting would take longer than the arithmetic.
    """
    return kernel(function, in_place=True)


def kernel_inline(function: Callable[..., Any]) -> Any:
    """An in-place kernel that is copied into its callers, since passing its arrays costs more than
    its work. Each copy adds to the time of compiling.
    """
    return kernel(function, in_place=True, forceinline=True)


@contextmanager
def watching_compilation(
    announce: Callable[[str], None], spent: Callable[[float], None]
) -> Iterator[None]:
    """Say so, once, if a kernel has to be compiled. Report the seconds to compile or load each."""

    @cache
    def compiling() -> None:
        announce("Compiling a part of the path engine. Each is compiled once, in up to 30 s.")

    with internals.listening(compiling, spent) if internals else nullcontext():
        yield
