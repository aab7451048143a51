"""Names for the indices in a formula, found by comparing its cases."""

from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

from pigou.solvers.description.trees import Index

Column = list[tuple[Any, ...]]  # an index's parts, in each case
LETTERS = "ijkn"


def singular(name: str) -> str:
    """What one member of a set is called."""
    name = name.removeprefix("all_")
    for plural, one in (("sses", "ss"), ("ches", "ch"), ("ies", "y"), ("ss", "ss"), ("s", "")):
        if name.endswith(plural) and len(name) > 2:
            return name.removesuffix(plural) + one
    return name.lower()


class Scope:
    """The indices that have a name here, with their values in each case."""

    def __init__(self, sets: dict[str, Any], known: Iterable[tuple[str, str, Column]] = ()) -> None:
        self.sets, self.known = sets, list(known)  # each with its name and its set's
        self._parts: dict[str, int] = {}  # where in an index each named part starts

    def part(self, cases: Sequence[int]) -> "Scope":
        known = ((name, own, [column[at] for at in cases]) for name, own, column in self.known)
        inner = Scope(self.sets, known)
        inner._parts = self._parts
        return inner

    def bind(self, members: str, column: Column) -> str:
        taken = {name for name, _, _ in self.known}
        stems = [singular(members)] if members else list(LETTERS)
        names = (stem + "'" * primes for primes in count() for stem in stems)
        name = next(each for each in names if each not in taken)
        self.known.append((name, members, column))
        return name

    def spell(self, indices: list[Index]) -> tuple[list[str], tuple[str, Column] | None]:
        """One index over the cases in known terms, and any rest of it that they do not explain."""
        members, column = indices[0].set, [each.parts for each in indices]
        words: list[str] = []
        while column[0]:
            word, width = self._leading(members, column, whole=not words)
            if not width:
                return words, (
                    self._set_holding(column) if words or not members else members,
                    column,
                )
            words.append(word)
            column = [each[width:] for each in column]
        return words, None

    def _leading(self, members: str, column: Column, whole: bool) -> tuple[str, int]:
        # An index of the same set comes first, and then the one that explains most.
        ranked = sorted(self.known, key=lambda each: (each[1] != members, -len(each[2][0])))
        for name, own, known in ranked:
            width = len(known[0])
            if _telling(own == members, known) and known == [each[:width] for each in column]:
                return name, width
        width = len(column[0])
        if len(set(column)) == 1:
            return ", ".join(map(repr, column[0])), width
        for name, own, known in ranked:
            alike = own == members or len(set(known)) > 2
            if width == len(known[0]) == 1 and alike and (step := _step(known, column)):
                return f"{name} {'+' if step > 0 else '-'} {abs(step)}", 1
            for first in range(len(known[0]) - width + 1):
                if column == [each[first : first + width] for each in known]:
                    label = members if whole and members else self._set_holding(column)
                    part = f"{singular(label)}({name})"
                    if label and self._parts.setdefault(part, first) == first:
                        return part, width
                    return f"{name}[{first}{f':{first + width}' * (width > 1)}]", width
        for name, _, known in ranked:
            for first in range(len(known[0])):
                if len({each[0] for each in column}) > 1 and all(
                    one[0] == other[first] for one, other in zip(column, known, strict=True)
                ):
                    return f"{name}[{first}]", 1
        return "", 0

    def _set_holding(self, column: Column) -> str:
        """Names can be traced to their set. Numbers could be of any."""
        if all(len(each) == 1 and isinstance(each[0], str) for each in column):
            for name, members in self.sets.items():
                if all(each[0] in members for each in column):
                    return name
        return ""


def _telling(same_set: bool, known: Column) -> bool:
    """Whether a match would be more than two small numbers that happen to be equal."""
    return same_set or len(set(known)) > 1 or len(known[0]) > 1 or isinstance(known[0][0], str)


def _step(known: Column, column: Column) -> int:
    pairs = [(one[0], other[0]) for one, other in zip(known, column, strict=True)]
    if not all(isinstance(each, int) for pair in pairs for each in pair):
        return 0
    steps = {other - one for one, other in pairs}
    return steps.pop() if len(steps) == 1 else 0
