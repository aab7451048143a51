"""Opens a scenario's file, and the tables that its keys name."""

import os
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pigou.data.errors import Findings, InputError, suggestion
from pigou.data.scenario import Scenario
from pigou.data.tables import Stamp, Table
from pigou.readers.columns import Columns
from pigou.readers.files.any_file import read_table
from pigou.readers.files.frames import from_frame
from pigou.readers.files.headers import plain_name
from pigou.readers.files.text import digest, read_text
from pigou.readers.schema import FileSource


def open_scenario(path: Path) -> Scenario:
    notes: list[str] = []
    try:
        settings = tomllib.loads(read_text(path, notes))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}", notes) from None
    return Scenario(settings, str(path), path.parent, notes=tuple(notes), inputs={path.resolve()})


def read_columns(
    scenario: Scenario, source: Any, key: str, findings: Findings, role: str = ""
) -> Columns | None:
    """The table that a key names or holds; None, and a fault, if it cannot be read."""
    try:
        table = _table(scenario, source, key, role, findings)
    except InputError as error:
        for fault in error.faults:
            findings.fault(fault)
        for warning in error.warnings:
            findings.note(warning)
        return None
    _register(table, findings)
    return Columns(table, findings)


def read_rows(
    scenario: Scenario, source: Any, key: str, findings: Findings, most: int
) -> Columns | None:
    """`read_columns`, for a table that must have from one to `most` rows."""
    table = read_columns(scenario, source, key, findings)
    if table is not None and not 0 < len(table) <= most:
        findings.fault(f"{table.table.source}: has {len(table):,} rows, not 1 to {most:,}")
        return None
    return table


def read_groups(scenario: Scenario, source: Any, findings: Findings, most: int) -> Columns | None:
    """The table `groups`, less those that have no demand."""
    table = read_rows(scenario, source, "groups", findings, most)
    if table is None:
        return None
    names, empty = np.array(table.names("group"), dtype=object), table.numbers("demand") == 0
    if empty.all():
        table.reject(empty, "demand", "must be above 0 for at least one group")
        return None
    if empty.any():
        left_out = ", ".join(f"'{name}'" for name in names[empty][:10])
        findings.note(f"{empty.sum():,} group(s) have no demand, and are left out: {left_out}")
    named = table.table.having(name=names)
    return table.changed(replace(named, frame=named.frame[~empty]))


def exists(scenario: Scenario, name: Path) -> bool:
    """A file that has been read exists, even for a worker on another machine."""
    return str(name) in scenario.files or os.path.isfile(scenario.folder / name)  # noqa: PTH113


def _table(scenario: Scenario, source: Any, key: str, role: str, findings: Findings) -> Table:
    if isinstance(source, list | pd.DataFrame):
        rows = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source, dtype=object)
        return from_frame(rows, f"{scenario.source}, table '{key}'", role)
    if not isinstance(source, FileSource):
        source = FileSource(file=source)
    table = _file(scenario, source, role, findings)
    wanted = {plain_name(ours): plain_name(theirs) for ours, theirs in source.columns.items()}
    by_header = {plain_name(table.label(name)): name for name in table.frame.columns}
    by_header |= {name: name for name in table.frame.columns}
    if absent := [theirs for theirs in wanted.values() if theirs not in by_header]:
        hint = suggestion(absent[0], by_header)
        raise InputError(f"{table.source}: no column '{absent[0]}', which 'columns' names{hint}")
    _register(table, findings)
    wanted = {ours: by_header[theirs] for ours, theirs in wanted.items()}
    return table.renamed(wanted) if wanted else table


def _register(table: Table, findings: Findings) -> None:
    known = findings.columns.setdefault(table.source, {})
    for name in table.frame.columns:
        known.setdefault(table.label(name), False)


def _file(scenario: Scenario, source: FileSource, role: str, findings: Findings) -> Table:
    """Tables are kept, so that a problem varied in one key differs in nothing else."""
    options = source.model_dump(exclude={"file", "columns"}, exclude_none=True)
    name = str(source.file) + (repr(options) if options else "")
    table = scenario.files.get(name)
    if table is None or table.metadata.get("role", role) != role:
        path = scenario.folder / source.file
        table = read_table(path, role, **options)
        stamp = Stamp(str(source.file), path.resolve(), _modified(path), digest(path) or b"")
        table = replace(table, metadata=table.metadata | {"role": role}, stamp=stamp)
        scenario.files[name] = table
        scenario.inputs.add(stamp.path)
    elif table.stamp and _has_changed(table.stamp):
        findings.note(
            f"warning: {table.source}: has changed, but is used as it was first read; "
            "name it in the override, or load the scenario again"
        )
    return table


def _has_changed(stamp: Stamp) -> bool:
    touched = _modified(stamp.path) != stamp.modified
    return touched and digest(stamp.path) not in (stamp.digest, None)


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0
