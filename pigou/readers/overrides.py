"""Sets a scenario's keys by their dotted names."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from pigou.data.errors import InputError, suggestion
from pigou.data.scenario import Scenario


def with_overrides(scenario: Scenario, overrides: Mapping[str, Any]) -> "Scenario":
    """A copy with dotted keys set, or removed where the value is None."""
    settings = _copy(scenario.settings)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        holder = settings
        for part in parents:
            place = _place(holder, part, key)
            holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
        place = _place(holder, last, key)
        holder[place] = _copy(value)
        if value is None:
            del holder[place]
    return replace(scenario, settings=settings, files=dict(scenario.files))


def parse_override(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is read as TOML, or else as plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def parse_values(text: str) -> tuple[str, list[Any]]:
    """Split `KEY=V1,V2`. The values are read as TOML, or else as plain text."""
    key, _ = parse_override(text)
    values = text.partition("=")[2]
    listed = parse_override(f"key=[{values}]")[1]
    if not isinstance(listed, list):
        listed = [parse_override(f"key={each}")[1] for each in values.split(",")]
    return key, listed


def _copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copy(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_copy(each) for each in value]
    return value.copy() if isinstance(value, pd.DataFrame) else value


def _place(holder: Any, part: str, key: str) -> Any:
    """What to index `holder` with. A list's entries go by their name or their position."""
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise InputError(f"cannot set '{key}': what comes before '{part}' is not a section")
    names = [each.get("name") if isinstance(each, dict) else None for each in holder]
    if part in names:
        return names.index(part)
    if part.isdecimal() and int(part) < len(holder):
        return int(part)
    hint = suggestion(part, filter(None, names))
    raise InputError(f"cannot set '{key}': there is no entry '{part}'{hint}")
