"""A solve as one row of a table, where a failure is a row too."""

from collections.abc import Mapping
from inspect import signature
from typing import Any

from pigou.data.errors import InputError, PigouError, suggestion
from pigou.solvers.api import check_limits, solve

LIMITS = ("gap", "time_limit", "threads", "max_iterations")


def check_settings(settings: Mapping[str, Any]) -> None:
    """A setting that would fail every row is an error, and comes before any work."""
    known = [name for name in signature(solve).parameters if name not in ("problem", "solver")]
    for name in settings.keys() - known:
        raise InputError(f"there is no setting '{name}'{suggestion(name, known)}")
    check_limits(**{name: settings.get(name) for name in LIMITS})


def summary_row(summary: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, Mapping):
            row |= {f"{key}_{name}": each for name, each in value.items()}
        elif key != "notes":
            listed = isinstance(value, list | tuple)
            row[key] = ("; ".join(map(str, value)) or None) if listed else value
    return row


def failure_row(error: BaseException) -> dict[str, Any]:
    cause = str(error) if isinstance(error, PigouError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "message": cause}
