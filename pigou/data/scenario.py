"""What a problem was read from, so that it can be read again with other keys."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pigou.data.tables import Table


@dataclass(frozen=True, eq=False)
class Scenario:
    """Settings as the user gave them, with the tables read so far."""

    settings: dict[str, Any]
    source: str = "scenario"
    folder: Path = field(default_factory=Path)
    files: dict[str, Table] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inputs: set[Path] = field(default_factory=set)  # every file that was opened, resolved
    overridden: tuple[str, ...] = ()  # the dotted keys that were set afterwards
    # By table and header, whether each column was read.
    columns: dict[str, dict[str, bool]] = field(default_factory=dict)
