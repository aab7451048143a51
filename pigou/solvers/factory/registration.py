"""Registers our solvers with Pyomo when it is imported, without importing it.

Pyomo has no entry points for solvers, so an import hook waits for `pyomo.environ`.
"""

import sys
from typing import Any

PYOMO = "pyomo.environ"


def register_with_pyomo() -> None:
    if PYOMO in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _Hook())


def _register() -> None:
    from pyomo.opt import SolverFactory

    from pigou.solvers.factory.solvers import Ipopt, Pigou

    for solver in (Pigou, Ipopt):
        SolverFactory.register(solver.NAME, doc=solver.__doc__)(solver)


class _Hook:
    """Finds nothing itself. It wraps the loader that another finder gives."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != PYOMO or self._searching:
            return None
        from importlib.util import find_spec

        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, usual: Any) -> None:
        self._usual = usual

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._usual
        self._usual.exec_module(module)
        _register()
