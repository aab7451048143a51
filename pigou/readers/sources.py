"""Opens a scenario's file, and the tables that its keys name."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pigou.data.errors import Findings, InputError, suggestion
from pigou.data.scenario import Scenario
from pigou.data.tables import Table
from pigou.readers.columns import Columns
from pigou.readers.files.any_file import read_table
from pigou.readers.files.frames import from_frame, plain_name
from pigou.readers.files.text import read_text
from pigou.readers.schema import FileSource


def open_scenario(path: Path) -> Scenario:
    notes: list[str] = []
    try:
        settings = tomllib.loads(read_text(path, notes))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    return Scenario(settings, str(path), path.parent, notes=tuple(notes))


def read_columns(
    scenario: Scenario, source: Any, key: str, findings: Findings, role: str = ""
) -> Columns | None:
    """The table that a key names or holds; None, and a fault, if it cannot be read."""
    try:
        return Columns(_table(scenario, source, key, role), findings)
    except InputError as error:
        for fault in error.faults:
            findings.fault(fault)
        return None


def read_rows(
    scenario: Scenario, source: Any, key: str, findings: Findings, most: int
) -> Columns | None:
    """`read_columns`, for a table that must have from one to `most` rows."""
    table = read_columns(scenario, source, key, findings)
    if table is not None and not 0 < len(table) <= most:
        findings.fault(f"{table.table.source}: has {len(table):,} rows, not 1 to {most:,}")
        return None
    return table


def _table(scenario: Scenario, source: Any, key: str, role: str) -> Table:
    if isinstance(source, list | pd.DataFrame):
        rows = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source, dtype=object)
        return from_frame(rows, f"{scenario.source}, table '{key}'")
    if not isinstance(source, FileSource):
        source = FileSource(file=source)
    options = source.model_dump(exclude={"file", "columns"}, exclude_none=True)
    # Kept so that overriding a key does not read a large file again.
    name = str(source.file) + (repr(options) if options else "")
    if name not in scenario.files or scenario.files[name].metadata.get("role", role) != role:
        table = read_table(scenario.folder / source.file, role, **options)
        scenario.files[name] = replace(table, metadata=table.metadata | {"role": role})
    table = scenario.files[name]
    wanted = {plain_name(ours): plain_name(theirs) for ours, theirs in source.columns.items()}
    if absent := [theirs for theirs in wanted.values() if theirs not in table.frame]:
        hint = suggestion(absent[0], table.frame.columns)
        raise InputError(f"{table.source}: no column '{absent[0]}', which 'columns' names{hint}")
    return table.renamed(wanted) if wanted else table
