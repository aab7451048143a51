"""Which classes may use each link, by GMNS's `allowed_uses` or AequilibraE's `modes`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pigou.data.arrays import Ints, Mask
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.network.links.defaults import TYPES
from pigou.readers.network.links.folder import Folder
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import ClassSection

CAR = ("car", "sov", "auto")
# The names that mean a kind of vehicle, the nearest first.
KINDS = {
    **dict.fromkeys(("car", "cars", "sov", "auto", "drive"), CAR),
    **dict.fromkeys(("hov", "hov2", "hov2+"), ("hov2", "hov2+", "hov")),
    **dict.fromkeys(("hov3", "hov3+"), ("hov3", "hov3+", "hov2+", "hov")),
    **dict.fromkeys(("truck", "trucks", "hgv", "lorry", "freight"), ("truck", "hgv")),
    **dict.fromkeys(("bus", "buses", "transit"), ("bus", "transit")),
    **dict.fromkeys(("bike", "bicycle"), ("bike", "bicycle")),
    "walk": ("walk",),
}
MOTOR = re.compile(r"all|auto|car|sov|hov\d?\+?|truck|drive|motor\w*")
NO_ROADS = {
    *("rail", "railway", "light_rail", "subway", "tram", "runway", "taxiway"),
    *("footway", "cycleway", "sidewalk", "crosswalk", "bikeway", "steps"),
}
# In AequilibraE, cars stand for all motor vehicles.
LETTERS = {"c": "motor", "t": "transit", "w": "walk", "b": "bike"}


def names_of(section: ClassSection) -> list[str]:
    """What a link table may call a class. One of an unknown kind is a car."""
    own = [each.lower() for each in section.uses or [section.name]]
    kinds = [name for each in own for name in KINDS.get(each, ())]
    return list(dict.fromkeys([*own, *(kinds or ([] if section.uses else CAR))]))


def read_access(
    reading: Reading, folder: Folder, links: Columns, is_gmns: bool
) -> tuple[Columns, Mask]:
    """The links, less those of a GMNS table that are no roads; and who may use them, by class."""
    classes, source = reading.settings.classes, links.table.source
    everyone = np.ones((len(classes), len(links)), dtype=bool)
    filled = [
        name for name in ("allowed_uses", "vdf_allowed_uses", "modes") if links.is_filled(name)
    ]
    if not filled:
        return links, everyone
    name, label = filled[0], links.table.label(filled[0])
    codes, cells, lists = _word_lists(links, name)
    groups = _groups(folder)
    known = {*KINDS, *groups, *(use for each in classes for use in names_of(each) if len(use) > 1)}
    words = set().union(*(each for each in lists if each != {"all"}))
    foreign = not (words & known or any(map(MOTOR.fullmatch, words)))
    lettered = foreign and _are_letters([each for each in cells if each != "all"], classes)
    if words and foreign and not lettered and name == "modes":
        links.warn(name, "is not used: it admits no class to any link; see a class's 'uses'")
        return links, everyone
    if lettered:
        letters = _letters(folder)
        lists = [
            {"all"} if cell == "all" else {*cell, *(letters.get(each, each) for each in cell)}
            for cell in cells
        ]
    lists = [_expanded(each, groups) for each in lists]
    uses = [_uses(each, lists, lettered, "auto" in groups) for each in classes]
    allowed = np.array([[bool(own & each) for each in lists] for own in uses])[:, codes]
    if not allowed.any():
        links.findings.fault(
            f"{source}: '{label}' admits no class to any link; see a class's 'uses'"
        )
        return links, everyone

    road = (
        allowed.any(axis=0) | np.array([any(map(MOTOR.fullmatch, each)) for each in lists])[codes]
    )
    if is_gmns and name == "allowed_uses" and not road.all():
        links.findings.clue(
            f"{source}: {np.sum(~road):,} links closed to motor traffic are left out"
        )
        if "link_id" in links:
            reading.left_out = pd.Index(map(as_id, links.table.frame["link_id"][~road]))
        links = links.changed(replace(links.table, frame=links.table.frame[road]))
        allowed = allowed[:, road]
    for section, own in zip(classes, allowed, strict=True):
        if not own.all():
            guessed = not section.uses and section.name.lower() not in {*KINDS, *words}
            links.findings.clue(
                f"{'warning: ' * guessed}{source}: '{label}' closes {np.sum(~own):,} link(s) to "
                f"class '{section.name}'{', which is taken for a car' * guessed}; see its 'uses'"
            )
    return links, allowed


def admitted(reading: Reading, folder: Folder, table: Columns) -> Mask:
    """By class, the rows of another GMNS table whose `allowed_uses` admit it."""
    classes = reading.settings.classes
    if not table.is_filled("allowed_uses"):
        return np.ones((len(classes), len(table)), dtype=bool)
    codes, _, lists = _word_lists(table, "allowed_uses")
    groups = _groups(folder)
    lists = [_expanded(each, groups) for each in lists]
    uses = [_uses(each, lists, False, "auto" in groups) for each in classes]
    return np.array([[bool(own & each) for each in lists] for own in uses])[:, codes]


def _word_lists(table: Columns, name: str) -> tuple[Ints, pd.Index, list[set[str]]]:
    """Each row's place among the column's distinct cells; those cells; and their words."""
    codes, cells = pd.factorize(table.cells(name).astype(str).where(~table.blank(name), "all"))
    return codes, cells, [set(re.findall(r"[\w+]+", cell.lower())) for cell in cells]


def warn_of_other_ways(links: Columns) -> None:
    """osm2gmns writes railways with no `allowed_uses`, which admits everyone."""
    if any(map(links.is_filled, ("vdf_allowed_uses", "modes"))):
        return
    for name in filter(links.__contains__, TYPES):
        kinds = links.texts(name)
        if found := sorted(set(kinds[links.blank("allowed_uses")]) & NO_ROADS):
            links.findings.note(
                f"warning: {links.table.source}: links of the type {', '.join(found)} are open to "
                f"traffic; 'network.defaults.{found[0]}.allowed_uses = \"none\"' closes them"
            )


def _are_letters(cells: list[str], classes: list[ClassSection]) -> bool:
    """Whether each letter is a mode, as in `ctw`, and one of them is a class's."""
    wanted = {"c", *(use for each in classes for use in each.uses if len(use) == 1)}
    distinct = all(len(set(each)) == len(each) and each.strip().isalpha() for each in cells)
    return distinct and not wanted.isdisjoint("".join(cells))


def _uses(section: ClassSection, lists: list[set[str]], lettered: bool, defined: bool) -> set[str]:
    """The words that admit a class."""
    if lettered and section.uses and all(len(each) == 1 for each in section.uses):
        return {"all", *section.uses}
    uses = {"all", *names_of(section)}
    if uses & {"walk", "bike"}:
        return uses
    if uses & {"hov", "car"}:
        return uses | {"auto", "car", "drive", "motor"}
    # `auto` is any motor vehicle, unless the table finds it needful to list this kind beside it.
    apart = defined or any("auto" in each and each & (uses - {"all"}) for each in lists)
    return uses | {"drive", "motor"} | (set() if apart and uses & KINDS.keys() else {"auto"})


def _expanded(uses: set[str], groups: dict[str, set[str]]) -> set[str]:
    found = {"motor" if each.startswith("motor") else each for each in uses}
    while more := set().union(*(groups.get(each, ()) for each in found)) - found:
        found |= more
    return found


def _groups(folder: Folder) -> dict[str, set[str]]:
    table = folder.table("use_group.csv", "use_group", "uses")
    if table is None:
        return {}
    rows = zip(table.cells("use_group"), table.cells("uses"), strict=True)
    return {name.strip().lower(): set(re.findall(r"[\w+]+", uses.lower())) for name, uses in rows}


def _letters(folder: Folder) -> dict[str, str]:
    table = folder.table("use_definition.csv")
    if table is None or "use" not in table or "mode_id" not in table:
        return LETTERS
    rows = zip(table.cells("mode_id"), table.cells("use"), strict=True)
    return {letter.strip(): use.strip().lower() for letter, use in rows} | {"c": "motor"}
