"""Names the columns of a TNTP file by its header line, or else by the usual order."""

import re

from pigou.data.errors import InputError
from pigou.readers.files.headers import our_name, plain_name

USUAL = {
    "links": (
        *("from_node", "to_node", "capacity", "length", "free_flow_time", "b", "power"),
        *("speed", "toll", "link_type"),
    ),
    "nodes": ("node_id", "x", "y"),
}
# So many of the usual columns are in every file whose header does not say otherwise.
REQUIRED = {"links": 7, "nodes": 3}
WORDS = {"type": "link_type", "speed_limit": "speed", "ff_speed": "speed", "time": "free_flow_time"}
# Headers of several words, for lines that have only spaces between their columns.
HEADER = re.compile(
    r"(?:(?:init|term|tail|head|from|to|start|end) node|free.flow (?:travel )?time|speed limit"
    r"|(?:link|node) (?:type|id)|(?:critical|ff|free.flow) speed|total capacity|[^\s(;]+)"
    r"(?: ?\([^)]*\))?",
    re.IGNORECASE,
)


def header_of(lines: list[str], role: str) -> list[str]:
    """The headers in the last of these lines that names the columns which identify a row."""
    keys = {"from_node", "to_node"} if role == "links" else {"node_id"}
    for line in reversed(lines):
        line = line[:2000].replace(";", " ").strip()
        by_word = HEADER.findall(line)
        by_tab = [each.strip() for each in line.split("\t") if each.strip()]
        for headers in (by_tab, by_word):
            whole = not any(_is_several(each, role) for each in headers)
            if whole and keys <= {_name(each, role) for each in headers}:
                return headers
    return []


def column_names(headers: list[str], width: int, role: str, source: str) -> dict[str, str]:
    """Our name and the header for each field.

    A required column under an unknown header, or any with no header, goes by its position.
    """
    usual, given = USUAL[role], [_name(each, role) for each in headers[:width]]
    labels: dict[str, str] = {}
    for at in range(width):
        name = given[at] if at < len(given) else f"column_{at + 1}"
        vague = at >= len(given) or (at < REQUIRED[role] and name not in (*usual, "link_id"))
        if vague and at < len(usual) and usual[at] not in given and not _is_other(name):
            name = usual[at]
        if name in labels:
            raise InputError(f"{source}: the header names '{name}' twice")
        labels[name] = headers[at] if at < len(given) else name
    return labels


def _name(header: str, role: str) -> str:
    stem = plain_name(header.partition("(")[0])
    return our_name(stem, role) or WORDS.get(stem, stem)


def _is_several(header: str, role: str) -> bool:
    parts = HEADER.findall(header)
    return len(parts) > 1 and all(_name(each, role) in USUAL[role] for each in parts)


def _is_other(name: str) -> bool:
    """Whether a header clearly means something that none of the required columns is."""
    return bool(re.search("speed|lanes|type|toll|zone|preload", name))
