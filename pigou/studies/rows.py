"""A solve as one row of a table."""

from collections.abc import Mapping
from typing import Any

from pigou.data.errors import PigouError


def summary_row(summary: Mapping[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, Mapping):
            row |= {f"{key}_{name}": each for name, each in value.items()}
        elif key != "notes":
            row[key] = value
    return row


def failure_row(error: BaseException) -> dict[str, Any]:
    cause = str(error) if isinstance(error, PigouError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "message": cause}
