"""Makes one row, with its own id, for each direction of a road."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.arrays import Mask
from pigou.data.tables import Table, as_id
from pigou.readers.columns import BOTH, FALSE, Columns
from pigou.readers.network.aliases import with_our_names

SIDED = re.compile(r"(?:(ab|ba)_)?(.+?)(?:_(ab|ba))?")
FORWARD = ("", "1", "ab", "forward", "oneway", "one-way", "one way")
BACKWARD = ("-1", "ba", "backward", "reverse")
TWO_WAY = ("0", "both", "twoway", "two-way", "two way")


def one_way_rows(links: Columns, is_gmns: bool) -> Columns:
    """A two-way row becomes two links. The reverse one's id ends in `_reverse`."""
    table, findings = links.table, links.findings
    forward, backward = _directions(links, is_gmns)
    ahead, back = (
        with_our_names(_side(table, side, rows), "links", findings)
        for side, rows in (("ab", forward), ("ba", backward))
    )
    if not backward.any():
        return links.changed(ahead)
    labels = {
        name: BOTH.join(dict.fromkeys((ahead.label(name), back.label(name))))
        for name in ahead.frame.columns.intersection(back.frame.columns)
    }
    back = back.renamed({"from_node": "to_node", "to_node": "from_node"})
    if "link_id" in back.frame:
        both = zip(back.frame["link_id"], forward[backward], strict=True)
        back = back.having(
            link_id=[f"{as_id(name)}_reverse" if twice else name for name, twice in both]
        )
    elif (forward & backward).any():
        findings.note(
            f"{table.source}: a two-way row takes two link ids, first its own direction and then "
            "the reverse, so ids run ahead of the rows; a column 'link_id' would fix them"
        )
    labels |= {name: table.label(name) for name in ("from_node", "to_node")}
    frame = pd.concat([ahead.frame, back.frame]).sort_index(kind="stable")
    return links.changed(replace(ahead, frame=frame, labels=back.labels | ahead.labels | labels))


def _side(table: Table, side: str, rows: Mask) -> Table:
    matches = {name: SIDED.fullmatch(name) for name in table.frame.columns}
    sided = {name: match for name, match in matches.items() if match and (match[1] or match[3])}
    own = {match[2]: name for name, match in sided.items() if side in (match[1], match[3])}
    part = replace(table, frame=table.frame[rows])
    return part.without(*sided.keys() - own.values()).renamed(own)


def _directions(links: Columns, is_gmns: bool) -> tuple[Mask, Mask]:
    forward, backward = np.ones(len(links), dtype=bool), np.zeros(len(links), dtype=bool)
    name = "direction" if "direction" in links else "dir"
    sure = name == "direction" and not is_gmns
    if name in links and (sure or _gives_directions(links, name)):
        words, known = links.texts(name), FORWARD + BACKWARD + TWO_WAY
        links.cells(name)
        cause = "{} is not 1, 0 or -1; if the column means something else, see 'network.ignore'"
        links.reject(~np.isin(words, known), name, cause)
        return ~np.isin(words, BACKWARD), np.isin(words, BACKWARD + TWO_WAY)
    if "directed" in links:
        backward = ~links.flags("directed", True)
    unsaid = links.blank("directed")
    if is_gmns and unsaid.any():
        links.findings.note(
            f"{links.table.source}: 'directed' is taken as true in {unsaid.sum():,} rows"
        )
    for name, two_way in (("dir_flag", ("0", "2")), ("oneway", FALSE), ("one_way", FALSE)):
        if name in links and _lack_opposites(links, unsaid & np.isin(links.texts(name), two_way)):
            links.warn(name, "makes no link two-way; use 'directed'")
    return forward, backward


def _gives_directions(links: Columns, name: str) -> bool:
    """TransCAD's `Dir` does. Other tools use it to tell apart the two rows of a road."""
    others = ~np.isin(links.texts(name), FORWARD)
    if not _lack_opposites(links, others):
        return False
    unsaid = not links.is_filled("directed") and "dir_flag" not in links
    if unsaid and links.is_among(name, FORWARD + BACKWARD + TWO_WAY):
        links.findings.note(
            f"{links.table.source}: '{links.table.label(name)}' is taken as 1 for one way, 0 "
            "for both and -1 for the reverse; if it is not, see 'network.ignore'"
        )
        return True
    links.warn(name, "is not used; only 'directed' makes these links two-way")
    return False


def _lack_opposites(links: Columns, rows: Mask) -> bool:
    """Whether most of these rows have no row that runs the other way."""
    if not rows.any():
        return False
    tails, heads = links.texts("from_node"), links.texts("to_node")
    known = set(zip(tails, heads, strict=True))
    return (
        2 * sum(ends in known for ends in zip(heads[rows], tails[rows], strict=True)) < rows.sum()
    )


def distinct_ids(links: Columns, tails: pd.Index, heads: pd.Index) -> pd.Index:
    """Some tools give one id to both directions of a road, or to all its pieces."""
    source = links.table.source
    if not links.is_filled("link_id"):
        links.findings.note(f"{source}: link ids count from 1 in file order")
        return pd.Index(range(1, len(links) + 1))
    ids = links.ids("link_id")
    if ids.is_unique:
        return ids
    again = pd.MultiIndex.from_arrays([ids, tails, heads]).duplicated()
    names, counts = ids.tolist(), Counter[int | str]()
    first: dict[int | str, tuple[object, object]] = {}
    for row, (name, tail, head) in enumerate(zip(ids, tails, heads, strict=True)):
        counts[name] += 1
        ends = first.setdefault(name, (tail, head))
        if counts[name] > 1:
            names[row] = f"{name}_reverse" if ends == (head, tail) else f"{name}_{counts[name]}"
    distinct, repeats = pd.Index(names), np.flatnonzero(ids.duplicated())
    links.reject(again | distinct.duplicated(), "link_id", "'{}' is the id of an earlier link")
    links.findings.note(
        f"{source}: {len(repeats):,} link(s) repeat an id, and take one like "
        f"'{names[repeats[0]]}'; the plain id means only the first link that has it"
    )
    return distinct
