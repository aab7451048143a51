"""Sets a scenario's keys by their dotted names."""

import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import InputError, suggestion
from pigou.data.scenario import Scenario
from pigou.data.tables import Table
from pigou.readers.files.frames import as_frame
from pigou.readers.files.text import digest
from pigou.readers.schema import DEFAULT_CLASS, FileSource

# The keys that take a matrix of OD pairs, each with the column that its cells stand for.
BY_PAIR = {"demand": "demand", "other_cost": "cost"}


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> Scenario:
    """A copy with dotted keys set, or removed where the value is None.

    A file that an override names is read again if it has changed.
    """
    named = {str(Path(each)) for each in set(_texts(overrides))}
    files = {
        key: table
        for key, table in scenario.files.items()
        if not _is_outdated(scenario, key, table, named)
    }
    settings = _copy(scenario.settings)
    for key, value in overrides.items():
        *parents, last = parts = str(key).split(".")
        holder = settings
        for part, following in zip(parents, parts[1:], strict=True):
            place = _place(holder, part, key)
            inner = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
            if isinstance(inner, str | PathLike) and following in FileSource.model_fields:
                inner = holder[place] = {"file": inner}
            holder = inner
        place = _place(holder, last, key)
        holder[place] = _copy(
            value, next((BY_PAIR[each] for each in parts if each in BY_PAIR), None)
        )
        if value is None:
            del holder[place]
    keys = tuple(dict.fromkeys([*scenario.overridden, *map(str, overrides)]))
    copy = replace(scenario, settings=settings, files=files, overridden=keys)
    return replace(copy, inputs={*scenario.inputs}, columns={})


def _texts(value: Any) -> Iterator[str]:
    """Whatever could be the name of a file."""
    if isinstance(value, str | PathLike):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)


def _is_outdated(scenario: Scenario, key: str, table: Table, named: set[str]) -> bool:
    name = Path(table.stamp.name if table.stamp else key)
    if named.isdisjoint((str(name), str(name.parent))):
        return False
    return digest(scenario.folder / name) not in (None, table.stamp and table.stamp.digest)


def parse_override(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is read as TOML, or else as plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def parse_values(text: str) -> tuple[str, list[Any]]:
    """Split `KEY=V1,V2`. The values are read as TOML, or else as plain text."""
    key, _ = parse_override(text)
    values = text.partition("=")[2]
    listed = parse_override(f"key=[{values}]")[1]
    if not isinstance(listed, list):
        listed = [parse_override(f"key={each}")[1] for each in values.split(",")]
    return key, listed


def _copy(value: Any, column: str | None = None) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(each, column or BY_PAIR.get(key)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(each) for each in value]
    if column:
        value = as_frame(value, column)
    if isinstance(value, np.ndarray | np.number | pd.Index | pd.Series):
        return value.tolist() if np.asarray(value).dtype.kind not in "mM" else value
    return value.copy() if isinstance(value, pd.DataFrame) else value


def _place(holder: Any, part: str, key: str) -> Any:
    """What to index `holder` with. A list's entries go by their name or their position."""
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"cannot set '{key}': what comes before '{part}' is not a section")
    names = [each.get("name") if isinstance(each, dict) else None for each in holder]
    if key.startswith(f"classes.{part}") and names.count(None) == 1 and DEFAULT_CLASS not in names:
        names[names.index(None)] = DEFAULT_CLASS
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(holder):
        return int(part)
    hint = suggestion(part, filter(None, names))
    raise InputError(f"cannot set '{key}': there is no entry '{part}'{hint}")
