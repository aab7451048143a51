"""A scenario's raw settings: reading, overriding and checking them, and finding their tables."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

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
from pigou.data.files.any_file import read_table
from pigou.data.files.text import read_text
from pigou.data.tables import Columns, Table, as_id, from_frame, plain_name


def is_file(value: Any) -> bool:
    """Whether this is a section that names a file, with options for reading it."""
    return isinstance(value, dict) and "file" in value


def check_table(value: Any) -> Any:
    if is_file(value):
        return FileSource.model_validate(value)
    inline = isinstance(value, list) and all(isinstance(row, dict) for row in value)
    if not (inline or isinstance(value, str | Path | pd.DataFrame)):
        raise ValueError("expected a file name, { file = ... }, a list of rows or a DataFrame")
    return value


TableSource = Annotated[Any, AfterValidator(check_table)]


def one_or_section(value: Any) -> str:
    """Which branch of a union a value belongs to."""
    return "#section" if isinstance(value, dict) and not is_file(value) else "#one"


def listed(value: Any) -> Any:
    return [value] if isinstance(value, dict | str | int | float) else value


Id = Annotated[int | str, BeforeValidator(as_id)]
Name = Annotated[str, Field(min_length=1)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]


class Section(BaseModel):
    """A part of a scenario. Unknown keys are refused."""

    model_config = ConfigDict(extra="allow", frozen=True, allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any, check: Any) -> Any:
        """Along with any other faults, since a misspelt key is often the cause of those."""
        known = cls.model_fields
        keys = [key for key in given if key not in known] if isinstance(given, dict) else []
        if not keys:
            return check(given)
        unknown = ValueError(
            "\n".join(f"unknown key '{key}'{suggestion(key, known)}" for key in keys)
        )
        faults: list[Any] = [
            {"type": "value_error", "loc": (), "input": given, "ctx": {"error": unknown}}
        ]
        try:
            check(given)
        except ValidationError as error:
            faults += error.errors()
        raise ValidationError.from_exception_data(cls.__name__, faults)


class FileSource(Section):
    file: Path
    columns: dict[str, str] = Field(default_factory=dict)  # our names, and the file's
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    matrix: str | None = None
    lookup: str | None = None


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
    files: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def from_file(cls, path: Path) -> "Scenario":
        notes: list[str] = []
        try:
            settings = tomllib.loads(read_text(path, notes))
            return cls(settings, str(path), path.parent, notes=tuple(notes))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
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

    def columns(self, source: Any, key: str, findings: Findings, role: str = "") -> Columns | None:
        """The table that a key names or holds; None, and a fault, if it cannot be read."""
        try:
            return Columns(self._table(source, key, role), findings)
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

    def _table(self, source: Any, key: str, role: str) -> Table:
        if isinstance(source, list | pd.DataFrame):
            rows = (
                source if isinstance(source, pd.DataFrame) else pd.DataFrame(source, dtype=object)
            )
            return from_frame(rows, f"{self.source}, table '{key}'")
        if not isinstance(source, FileSource):
            source = FileSource(file=source)
        options = source.model_dump(exclude={"file", "columns"}, exclude_none=True)
        # Kept so that overriding a key does not read a large file again.
        name = str(source.file) + (repr(options) if options else "")
        if name not in self.files or self.files[name].metadata.get("role", role) != role:
            table = read_table(self.folder / source.file, role, **options)
            self.files[name] = replace(table, metadata=table.metadata | {"role": role})
        table = self.files[name]
        wanted = {plain_name(ours): plain_name(theirs) for ours, theirs in source.columns.items()}
        if absent := [theirs for theirs in wanted.values() if theirs not in table.frame]:
            hint = suggestion(absent[0], table.frame.columns)
            raise InputError(
                f"{table.source}: no column '{absent[0]}', which 'columns' names{hint}"
            )
        return table.renamed(wanted) if wanted else table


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
