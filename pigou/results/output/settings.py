"""What a result was solved from, in a form that JSON holds."""

import hashlib
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import pandas as pd

from pigou.data.scenario import Scenario
from pigou.data.tables import Table

# A table that is written out in the scenario is kept up to this length, and else digested.
MOST_ROWS = 200


def settings_of(scenario: Scenario | None, edits: str | None = None) -> dict[str, Any]:
    if scenario is None:
        return {"version": version("pigou")}
    inputs = {
        name: _file(each)
        for name, each in scenario.files.items()
        if each.source in scenario.columns
    }
    return {
        "version": version("pigou"),
        "source": scenario.source,
        "scenario": _plain(scenario.settings, "", inputs),
        "overrides": list(scenario.overridden),
        **({"edits": edits} if edits else {}),
        "inputs": inputs,
    }


def _file(table: Table) -> dict[str, Any]:
    if table.stamp is None:
        return _cells(table.frame)
    return {"sha256": table.stamp.digest.hex(), "of": "file", "rows": len(table.frame)}


def _cells(frame: pd.DataFrame) -> dict[str, Any]:
    digest = hashlib.sha256(repr(list(frame.columns)).encode(errors="backslashreplace"))
    for _, cells in frame.items():
        plain = cells.astype(str) if cells.dtype.kind == "O" else cells
        digest.update(pd.util.hash_pandas_object(plain).to_numpy("<u8").tobytes())
    return {"sha256": digest.hexdigest(), "of": "cells", "rows": len(frame)}


def _plain(value: Any, key: str, inputs: dict[str, Any]) -> Any:
    """Any table that is met goes into `inputs`, under its dotted key."""
    if isinstance(value, Mapping):
        return {
            str(name): _plain(each, f"{key}.{name}".lstrip("."), inputs)
            for name, each in value.items()
        }
    is_rows = isinstance(value, list) and len(value) > MOST_ROWS and _holds_cells(value)
    if is_rows or isinstance(value, pd.DataFrame):
        inputs[key] = _cells(pd.DataFrame(value))
        return {"table": key}
    if isinstance(value, list):
        names = [
            each.get("name", at) if isinstance(each, dict) else at for at, each in enumerate(value)
        ]
        return [
            _plain(each, f"{key}.{name}", inputs) for name, each in zip(names, value, strict=True)
        ]
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _holds_cells(rows: list[Any]) -> bool:
    return isinstance(rows[0], dict) and not any(
        isinstance(cell, dict | list | pd.DataFrame) for cell in rows[0].values()
    )
