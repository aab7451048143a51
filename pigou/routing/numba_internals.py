"""All that is used of Numba's private parts. Importing this fails if they have gone or changed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from inspect import signature
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache, UserProvidedCacheLocator
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime import rtsys

ARGUMENTS = {
    (FunctionCache, "__init__"): 2,
    (FunctionCache, "flush"): 1,
    (FunctionCache, "load_overload"): 3,
    (FunctionCache, "_load_overload"): 3,
    (FunctionCache, "save_overload"): 3,
    (UserProvidedCacheLocator, "__init__"): 3,
    (UserProvidedCacheLocator, "get_cache_path"): 1,
    (UserProvidedCacheLocator, "from_function"): 2,
    (rtsys, "initialize"): 1,
    (event, "install_listener"): 2,
    (event.Listener, "on_start"): 2,
    (event.Listener, "on_end"): 2,
}
ATTRIBUTES = (
    (CPUTargetOptions, "_nrt"),
    (FunctionCache, "_impl_class"),
    (CompileResultCacheImpl, "_locator_classes"),
    (numba.njit(lambda: None), "_cache"),
)
for owner, name in (*ARGUMENTS, *ATTRIBUTES):
    if not hasattr(owner, name):
        raise ImportError(f"Numba no longer has {name}")
for (owner, name), count in ARGUMENTS.items():
    if len(signature(getattr(owner, name)).parameters) != count:
        raise ImportError(f"Numba's {name} takes other arguments")

_folders: dict[Callable[..., Any], Path] = {}


class _Locator(UserProvidedCacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        super().__init__(function, file)
        self._folder = str(_folders[function])

    def get_cache_path(self) -> str:
        return self._folder

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)


class _Implementation(CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(FunctionCache):
    """A cache that is full, damaged or out of reach costs a compilation, and nothing more."""

    _impl_class = _Implementation

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first loads its compiler, which takes longer than most solves.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # a damaged pickle may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # saving reads the index, which may be damaged still
            super().save_overload(signature, compiled)


def compile_lazily(
    function: Callable[..., Any], folder: Path, in_place: bool, **options: Any
) -> Any:
    compiled = numba.njit(**options, **({"_nrt": False} if in_place else {}))(function)
    _folders[function] = folder
    with suppress(OSError):  # there is no source file
        compiled._cache = _Cache(function)
    return compiled


@contextmanager
def listening(compiling: Callable[[], None], spent: Callable[[float], None]) -> Iterator[None]:
    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            compiling()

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
