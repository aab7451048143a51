"""The columns and neighbouring files that a problem was not read from."""

from contextlib import suppress
from pathlib import Path

from pigou.data.scenario import Scenario

DATA_FILES = (".csv", ".tsv", ".tntp", ".omx", ".xlsx", ".xlsm", ".yml", ".yaml")
MOST_LISTED = 30


def unused_columns(scenario: Scenario) -> dict[str, list[str]]:
    """By table, with the headers as they are written."""
    unused = {
        source: [header for header, used in columns.items() if not used]
        for source, columns in scenario.columns.items()
    }
    return {source: headers for source, headers in unused.items() if headers}


def unused_files(scenario: Scenario) -> list[str]:
    """The data files in the folders of those that were read."""
    found: list[Path] = []
    for folder in sorted({path.parent for path in scenario.inputs}):
        with suppress(OSError):
            found += sorted(each for each in folder.iterdir() if each.suffix.lower() in DATA_FILES)
    names = [str(each) for each in found if each.resolve() not in scenario.inputs]
    rest = len(names) - MOST_LISTED
    return [*names[:MOST_LISTED], f"and {rest:,} more"] if rest > 0 else names
