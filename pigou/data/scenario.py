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
