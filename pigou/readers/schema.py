"""What the schemas of all kinds of scenario share, and checking a scenario against one."""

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

from pigou.data.errors import InputError, suggestion
from pigou.data.scenario import Scenario
from pigou.data.tables import as_id

DEFAULT_CLASS = "car"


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
    title: Annotated[Name, BeforeValidator(str)] | None = None
    currency: Name | None = None


Schema = TypeVar("Schema", bound=Document)


def checked(scenario: Scenario, schema: type[Schema]) -> Schema:
    try:
        return schema.model_validate(scenario.settings)
    except ValidationError as error:
        raise InputError(
            line for fault in error.errors() for line in _describe(scenario, fault)
        ) from None


def _describe(scenario: Scenario, fault: Any) -> list[str]:
    # Pydantic puts the tags of a union's branches, which start with '#', in the location.
    key = ".".join(str(part) for part in fault["loc"] if not str(part).startswith("#"))
    where = f"{scenario.source}, key '{key}'" if key else scenario.source
    if fault["type"] == "missing":
        near = [name for name in fault["input"] if isinstance(name, str)]
        return [f"{where}: missing" + (f" (found: {', '.join(near)})" if near else "")]
    cause = fault["msg"].removeprefix("Value error, ")
    if isinstance(fault["input"], str | int | float):
        cause += f", not {fault['input']!r}"
    return [f"{where}: {line[0].lower()}{line[1:]}" for line in cause.split("\n")]
