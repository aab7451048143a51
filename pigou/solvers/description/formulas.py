"""One formula for many equations of one shape.

A model holds only the equations with their ids and numbers filled in. Comparing several of them,
its cases, shows which ids are the equation's own index, which are summed over, and which stay.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from pigou.solvers.description.indices import Scope
from pigou.solvers.description.trees import (
    DIVISION,
    NAME,
    POWER,
    RELATIONS,
    SUM,
    Index,
    Tree,
    path_of,
)

VARIES = "#"
# So few like terms may be written out, if each has its own plain index.
FEW = 3
MOST_KINDS = 12
# How tightly a text binds.
LOOSE, FACTOR, TIGHT, ATOM = range(4)

Text = tuple[str, int]


def formula(cases: list[Tree], scope: Scope) -> str:
    first = cases[0]
    if first.kind not in RELATIONS:
        return _text(cases, scope)[0]
    sides = [formula(each, scope) for each in _children(cases)]
    if first.kind == "complements":
        return f"({sides[0]}) complements ({sides[1]})"
    constant = all(not term.children for case in cases for term in case.children[0].children)
    if constant and len(sides) == 2:  # Pyomo turns x >= 1 round
        return f"{sides[1]} {first.kind.replace('<', '>')} {sides[0]}"
    return f" {first.kind} ".join(sides)


def by_form(cases: list[Tree]) -> list[list[int]]:
    """The cases that one formula can cover, the commonest first. An empty sum is still a sum."""
    sides = [
        [Counter(term.shape for term in side.children) for side in _sides(each)] for each in cases
    ]
    optional = {
        (place, shape)
        for own in sides
        for place, shapes in enumerate(own)
        for shape, times in shapes.items()
        if times > 1 or not shape[-1]
    }
    forms = defaultdict(list)
    for at, own in enumerate(sides):
        shapes = frozenset((place, shape) for place, each in enumerate(own) for shape in each)
        forms[_outline(cases[at]), shapes - optional].append(at)
    return sorted(
        forms.values(), key=lambda form: (not any(any(sides[at]) for at in form), -len(form))
    )


def _sides(tree: Tree) -> list[Tree]:
    return [tree] if tree.kind == SUM else [side for each in tree.children for side in _sides(each)]


def _outline(tree: Tree) -> Any:
    return tree.kind, tuple(map(_outline, tree.children)) if tree.kind != SUM else ()


def _children(cases: list[Tree]) -> list[list[Tree]]:
    return [list(each) for each in zip(*(case.children for case in cases), strict=True)]


def _text(cases: list[Tree], scope: Scope) -> Text:
    kind = cases[0].kind
    if kind == SUM:
        return _sum(cases, scope)
    if kind == NAME:
        return _member(cases, scope), ATOM
    if kind in (DIVISION, POWER):
        left, right = (_text(each, scope) for each in _children(cases))
        if kind == POWER:
            return f"{_bound(left, ATOM)}**{_bound(right, ATOM)}", TIGHT
        return f"{_bound(left, FACTOR)} / {_bound(right, TIGHT)}", FACTOR
    arguments = ", ".join(formula(each, scope) for each in _children(cases))
    return f"{kind}({arguments})" if arguments else kind, ATOM


def _bound(text: Text, needed: int) -> str:
    return text[0] if text[1] >= needed else f"({text[0]})"


def _member(cases: list[Tree], scope: Scope) -> str:
    levels = []
    for name, level in zip(path_of(cases[0].value), _levels(cases), strict=True):
        words = []
        for indices in level:
            known, rest = scope.spell(indices)
            words += known + ([f"some {scope.bind(*rest)}"] if rest else [])
        levels.append(f"{name}[{', '.join(words)}]" if words else name)
    return ".".join(levels)


def _levels(cases: list[Tree]) -> list[list[list[Index]]]:
    """By block and then by set, the index in each case."""
    levels = zip(*(each.indices for each in cases), strict=True)
    return [[list(each) for each in zip(*level, strict=False)] for level in levels]


def _like_terms(cases: list[Tree]) -> list[dict[int, list[Tree]]]:
    """For each shape of term, the terms of each case that has any."""
    groups: dict[Any, dict[int, list[Tree]]] = defaultdict(lambda: defaultdict(list))
    for at, case in enumerate(cases):
        for term in case.children:
            groups[term.shape][at].append(term)
    return list(groups.values())


def _sum(cases: list[Tree], scope: Scope) -> Text:
    groups, signed = _like_terms(cases), []
    constants = [sum(term.value for term in each.children if not term.children) for each in cases]
    for group in groups[:MOST_KINDS]:
        first = next(iter(group.values()))[0]
        if first.children:
            signed += [(first.value < 0, text) for text in _group(group, scope, len(cases))]
        elif any(constants):
            negative, constants_said = max(constants) <= 0, _number(constants)
            signed.append((negative, (constants_said, ATOM)))
            constants = []
    signed += [(False, ("...", TIGHT))] * (len(groups) > MOST_KINDS)
    if len(signed) == 1 and not signed[0][0]:
        return signed[0][1]
    text = "".join(f" {'-' if minus else '+'} {each}" for minus, (each, _) in signed)
    return ("-" * signed[0][0] + text[3:], LOOSE) if signed else ("0", ATOM)


def _group(group: dict[int, list[Tree]], scope: Scope, cases: int) -> list[Text]:
    """Like terms: a few written out, or one under a sum."""
    counts = {round(sum(term.weight for term in own)) for own in group.values()}
    terms = [term for own in group.values() for term in own]
    inner = scope.part([at for at, own in group.items() for _ in own])
    dummies = _bind_dummies(terms, inner)
    whole = bool(dummies) and len(group) == cases and _is_whole(terms, inner, dummies, counts)
    if len(group) == cases and len(counts) == 1 and (times := max(counts)) <= FEW:
        slots = [[own[at] for own in group.values()] for at in range(times)]
        plain = not any(_bind_dummies(each, scope.part(range(cases))) for each in slots)
        if times == 1 or (plain and not whole):
            return [_product(each, scope) for each in slots]
    text, _ = _product(terms, inner)
    over = f" for {'' if whole else 'some '}{', '.join(dummies)}" if dummies else ""
    return [(f"sum({text}{over})", ATOM)]


def _bind_dummies(terms: list[Tree], scope: Scope) -> list[str]:
    """Name the indices that nothing in the scope explains. The widest explain most, so go first."""
    columns = sorted(_columns(terms), key=lambda each: -len(each[0].parts))
    rests = (scope.spell(each)[1] for each in columns)
    return [scope.bind(*rest) for rest in rests if rest]


def _columns(cases: list[Tree]) -> Iterator[list[Index]]:
    """The indices that have one value in each case, and so are not summed over further in."""
    if cases[0].kind == NAME:
        yield from (each for level in _levels(cases) for each in level)
    elif cases[0].kind != SUM:
        for each in _children(cases):
            yield from _columns(each)
    else:
        for group in _like_terms(cases):
            owners = [at for at, own in group.items() for _ in own]
            for column in _columns([term for own in group.values() for term in own]):
                pairs = list(zip(owners, column, strict=True))
                if len(set(pairs)) == len(group) == len(cases):
                    yield list(dict(pairs).values())


def _is_whole(terms: list[Tree], scope: Scope, dummies: list[str], counts: set[int]) -> bool:
    """Whether every case sums over all members of the indices' sets."""
    size = 1
    for name, members, column in scope.known:
        if name in dummies:
            size *= len(scope.sets[members]) if members in scope.sets else _width(terms, column)
    return counts == {size}


def _width(terms: list[Tree], column: list[Any]) -> int:
    """The size of a set with no name, if a member's component shows it; otherwise 0."""
    for each in terms[0].children:
        if each.kind == NAME and [index.parts for index in each.indices[-1]] == column[:1]:
            return len(each.value.parent_component())
        if size := _width([each], column):
            return size
    return 0


def _product(cases: list[Tree], scope: Scope) -> Text:
    factors = [_text(each, scope) for each in _children(cases)]
    if (number := _number([each.value for each in cases])) != "1" or not factors:
        factors.insert(0, (number, ATOM))
    if len(factors) == 1 and factors[0][1] > LOOSE:
        return factors[0]
    # Pyomo keeps flow / capacity as 1 / capacity * flow.
    texts = sorted((_bound(each, FACTOR) for each in factors), key=lambda each: each[:4] == "1 / ")
    rest = (each[1:] if each[:4] == "1 / " else f" * {each}" for each in texts[1:])
    return texts[0] + "".join(rest), FACTOR


def _number(values: list[float]) -> str:
    """Without its sign."""
    texts = {f"{each:.6g}" if abs(each) < 1e5 else f"{each:.10g}" for each in values}
    return texts.pop().lstrip("-") if len(texts) == 1 else VARIES
