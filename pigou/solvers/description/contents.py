"""What a set, a parameter or a variable holds, in a few words."""

from collections import Counter
from itertools import islice
from math import isnan
from numbers import Real
from typing import Any

from pyomo.core.base.param import ParamData

from pigou.solvers.description.formulas import VARIES

SHOWN = 3


def set_contents(members: Any) -> str:
    if members.is_indexed():
        return ""
    if not members.isfinite():
        return f": {next(members.ranges())}"
    shown = [repr(each) for each in islice(members, SHOWN)]
    return f": {{{', '.join(shown + ['...'] * (len(members) > SHOWN))}}}"


def parameter_values(components: list[Any]) -> str:
    values = []
    for component in components:
        stored = list(component.sparse_values())
        values += [
            each(exception=False) if isinstance(each, ParamData) else each for each in stored
        ]
        if len(stored) < len(component):
            values.append(component.default())
    if not all(isinstance(each, Real) for each in values):
        return ""
    if not (known := [each for each in values if not isnan(each)]):
        return ""
    low, high = min(known), max(known)
    return f" = {low:.6g}" if low == high else f": from {low:.6g} to {high:.6g}"


def variable_domains(members: list[Any]) -> str:
    def of_some(word: str, count: int) -> str:
        return word if count == len(members) else f"{word} for {count:,}"

    whole = (each for each in members if not each.is_continuous())
    kinds = Counter("binary" if each.is_binary() else "integer" for each in whole)
    words = [of_some(*each) for each in kinds.items()]
    for sign, end in ((">=", "lb"), ("<=", "ub")) if words != ["binary"] else ():
        if given := [bound for each in members if (bound := getattr(each, end)) is not None]:
            bound = f"{given[0]:.6g}" if len(set(given)) == 1 else VARIES
            words.append(of_some(f"{sign} {bound}", len(given)))
    return f": {', '.join(words) or 'free'}" if members else ""
