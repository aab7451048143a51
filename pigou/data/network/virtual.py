"""Virtual links: a turn, a use of a toll facility, or the licence for an area.

Each has a constant time and no length, and follows the real links on the link axis. A path lists
those that it takes, so their penalties and tolls add up as any link's do.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.graph import Graph


class Turns(NamedTuple):
    """Every turn at the nodes that have rules, with a link for each class's own penalty."""

    link: Ints
    from_link: Ints
    to_link: Ints


class Facilities(NamedTuple):
    """Their ramp pairs. A pair that is charged by distance has a link for each of its lengths."""

    names: list[str]
    member: Ints  # the facility of each real link; -1 if it has none
    link: Ints
    facility: Ints
    entry: Ints
    exit: Ints
    kilometres: Floats  # NaN if the toll comes from a table


class Areas(NamedTuple):
    names: list[str]
    link: Ints
    inside: list[Mask]  # each area's nodes


@dataclass(frozen=True, eq=False)
class VirtualLinks:
    first: int
    turns: Turns | None  # None if the scenario has no rules for turns
    facilities: Facilities
    areas: Areas
    closed: Mask  # (class, period, link)
    graph: Graph
