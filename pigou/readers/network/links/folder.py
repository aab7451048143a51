"""A GMNS folder: its units, its currency and the files beside its links."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pigou.data.tables import as_id
from pigou.data.units import LENGTH_WORDS, SPEED_WORDS
from pigou.readers.columns import Columns
from pigou.readers.network.reading import Reading
from pigou.readers.schema import FileSource
from pigou.readers.sources import exists

CENTS = re.compile(r"\b(cents?|pence|penny)\b")
NOT_READ = {
    "movement.csv": "turns are free and all allowed, unless 'network.turns' names it",
    "movement_tod.csv": "give turns by period in 'network.turns'",
    "segment.csv": "a link is alike along its length",
    "segment_tod.csv": "give changes by period in 'network.by_period'",
    "lane_tod.csv": "give changes by period in 'network.by_period'",
    "link_type.csv": "give values by link type in 'network.defaults'",
    "settings.csv": "give classes and periods in the scenario",
    "settings.yml": "give classes and periods in the scenario",
}


@dataclass
class Folder:
    """Without a path, the links are a table on their own."""

    reading: Reading
    links: Any
    path: Path | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    in_cents: bool = False
    crs: str | None = None

    def file(self, name: str) -> Path | None:
        found = self.path is not None and exists(self.reading.scenario, self.path / name)
        return self.path / name if self.path and found else None

    def table(self, name: str, *required: str) -> Columns | None:
        return self.reading.columns(self.file(name), "network.links", required)


def open_folder(reading: Reading) -> Folder:
    source, scenario = reading.settings.network.links, reading.scenario
    given = source.file if isinstance(source, FileSource) else source
    if not isinstance(given, str | Path):
        return Folder(reading, source)
    path = Path(given)
    if not _is_folder(reading, path):
        if path.name == "link.csv" and exists(scenario, beside := path.with_name("config.csv")):
            reading.findings.note(
                f"warning: {scenario.folder / beside}: is not read, nor are its units; "
                "give the folder as 'network.links'"
            )
        return Folder(reading, source)
    links: Any = path / "link.csv"
    if isinstance(source, FileSource):
        links = source.model_copy(update={"file": links})
    folder = Folder(reading, links, path)
    if config := folder.table("config.csv"):
        folder.length_unit = _unit(reading, config, "long_length", "length_unit", LENGTH_WORDS)
        folder.speed_unit = _unit(reading, config, "speed", "speed_unit", SPEED_WORDS)
        if config.is_filled("crs"):
            folder.crs = str(as_id(config.cells("crs").iloc[0]))
        if "currency" in config:
            folder.in_cents = bool(CENTS.search(str(config.cells("currency").iloc[0]).lower()))
    for name, advice in NOT_READ.items():
        if folder.file(name) and (name != "movement.csv" or reading.settings.network.turns is None):
            reading.findings.note(f"{scenario.folder / path / name}: is not read; {advice}")
    return folder


def _is_folder(reading: Reading, path: Path) -> bool:
    read = {table.stamp.name for table in reading.scenario.files.values() if table.stamp}
    if str(path / "link.csv") in read:
        return True
    on_disk = os.path.isdir(reading.scenario.folder / path)  # noqa: PTH112 (it never raises)
    return on_disk and str(path) not in reading.scenario.files


def _unit(
    reading: Reading, config: Columns, column: str, key: str, words: dict[str, str]
) -> str | None:
    if config.blank(column)[0] or key in reading.settings.network.model_fields_set:
        return None
    return words.get(config.words(column, words, "")[0])
