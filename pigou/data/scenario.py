"""A scenario's raw settings: reading, overriding and checking them, and finding their tables."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from pigou.data.errors import Findings, InputError, suggestion
from pigou.data.tables import Columns, Table, as_id, from_frame, read_csv, read_text


def check_table(value: Any) -> Any:
    inline = isinstance(value, list) and all(isinstance(row, dict) for row in value)
    if not (inline or isinstance(value, str | Path | pd.DataFrame)):
        raise ValueError("expected a file name, a list of rows or a DataFrame")
    return value


TableSource = Annotated[Any, AfterValidator(check_table)]


def one_or_section(value: Any) -> str:
    """Which branch of a union a value belongs to."""
    return "#section" if isinstance(value, dict) else "#one"


def listed(value: Any) -> Any:
    return [value] if isinstance(value, dict | str | int | float) else value


Id = Annotated[int | str, BeforeValidator(as_id)]
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]


class Section(BaseModel):
    """A part of a scenario. Unknown keys are refused."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    @model_validator(mode="after")
    def _refuse_unknown_keys(self) -> Self:
        known = type(self).model_fields
        unknown = [f"unknown key '{key}'{suggestion(key, known)}" for key in self.model_extra or {}]
        if unknown:
            raise ValueError("\n".join(unknown))
        return self


class Document(Section):
    """The top level of a scenario of any kind."""

    format_version: Literal[1] = 1


Schema = TypeVar("Schema", bound=Document)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Settings as the user gave them, with the tables read so far."""

    settings: dict[str, Any]
    source: str = "scenario"
    folder: Path = field(default_factory=Path)
    files: dict[tuple[str, Any], Table] = field(default_factory=dict)

    @classmethod
    def from_file(cls, path: Path) -> "Scenario":
        try:
            return cls(tomllib.loads(read_text(path)), str(path), path.parent)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with dotted keys set, or removed where the value is None."""
        settings = _copy(self.settings)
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
        return replace(self, settings=settings, files=dict(self.files))

    def checked(self, schema: type[Schema]) -> Schema:
        try:
            return schema.model_validate(self.settings)
        except ValidationError as error:
            raise InputError(
                line for fault in error.errors() for line in self._describe(fault)
            ) from None

    def _describe(self, fault: Any) -> list[str]:
        # Pydantic puts the tags of a union's branches, which start with '#', in the location.
        key = ".".join(str(part) for part in fault["loc"] if not str(part).startswith("#"))
        where = f"{self.source}, key '{key}'" if key else self.source
        if fault["type"] == "missing":
            near = [name for name in fault["input"] if isinstance(name, str)]
            return [f"{where}: missing" + (f" (found: {', '.join(near)})" if near else "")]
        cause = fault["msg"].removeprefix("Value error, ")
        if isinstance(fault["input"], str | int | float):
            cause += f", not {fault['input']!r}"
        return [f"{where}: {line[0].lower()}{line[1:]}" for line in cause.split("\n")]

    def columns(
        self,
        source: Any,
        key: str,
        findings: Findings,
        read_tntp: Callable[[Path], Table] | None = None,
    ) -> Columns | None:
        """The table that a key names or holds; None, and a fault, if it cannot be read."""
        try:
            return Columns(self._table(source, key, read_tntp), findings)
        except InputError as error:
            for fault in error.faults:
                findings.fault(fault)
            return None

    def rows(self, source: Any, key: str, findings: Findings, most: int) -> Columns | None:
        """`columns`, for a table that must have from one to `most` rows."""
        table = self.columns(source, key, findings)
        if table is not None and not 0 < len(table) <= most:
            findings.fault(f"{table.table.source}: has {len(table):,} rows, not 1 to {most:,}")
            return None
        return table

    def _table(self, source: Any, key: str, read_tntp: Callable[[Path], Table] | None) -> Table:
        if not isinstance(source, str | Path):
            rows = (
                source if isinstance(source, pd.DataFrame) else pd.DataFrame(source, dtype=object)
            )
            return from_frame(rows, f"{self.source}, table '{key}'")
        path = self.folder / source
        reader = read_tntp if read_tntp and path.suffix.lower() in (".tntp", ".txt") else read_csv
        # Kept so that overriding a key does not read a large file again.
        if (str(source), reader) not in self.files:
            self.files[str(source), reader] = reader(path)
        return self.files[str(source), reader]


def parse_override(text: str) -> tuple[str, Any]:
    """Split `KEY=VALUE`. The value is read as TOML, or else as plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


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
