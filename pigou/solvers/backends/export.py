"""Writes a model to a file for another solver."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.base.label import cpxlp_label_from_name
from pyomo.mpec import Complementarity

from pigou.data.errors import InputError

# The highest degree that each format can hold.
DEGREES = {".lp": 2, ".mps": 2, ".nl": None}
# Readers take 255 characters, and a label may yet get a prefix and a number.
LONGEST = 235
BRACKETS = str.maketrans("[]", "()")
# What a reader of LP or MPS files would take for a number or a keyword.
MISREAD = re.compile(
    r"\d|inf|nan|e(\d|$)|(m(in|ax)(imi[sz]e|imum)?|subject|such|st|bounds?|free|gen(erals?)?"
    r"|int(egers?)?|bin(ary|aries)?|semis?|sos|end|name|objsense|rows|columns|rhs|ranges|marker)$",
    re.IGNORECASE,
)


def check_suffix(path: Path) -> str:
    """The format's suffix, if a model can be written to this path. Call it before solving."""
    if (suffix := path.suffix.lower()) not in DEGREES:
        raise InputError(f"{path}: the name must end in .lp, .mps or .nl")
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    return suffix


def write_model(model: Any, path: Path) -> None:
    suffix = check_suffix(path)
    if any(True for _ in model.component_data_objects(Complementarity, active=True)):
        if suffix != ".nl":
            raise InputError(f"{path}: only NL holds complementarity conditions")
        model = pyo.TransformationFactory("mpec.nl").create_using(model)
    for item in model.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        if (most := DEGREES[suffix]) is not None:
            degree = getattr(item, "body", item.expr).polynomial_degree()
            if degree is None or degree > most:
                raise InputError(f"{path}: '{item.name}' is not linear or quadratic; use .nl")
    options = {} if suffix == ".nl" else {"labeler": _Labels(model)}
    aside = path.with_name(f".writing-{path.stem}{suffix}")
    try:
        _, symbols = model.write(str(aside), io_options=options)
        model.solutions.delete_symbol_map(symbols)
        aside.replace(path)
    except (ValueError, PyomoException) as error:
        raise InputError(f"{path}: the model cannot be written: {error}") from None
    finally:
        aside.unlink(missing_ok=True)


class _Labels:
    """Pyomo's own label for each name, unless that is ambiguous or a reader would refuse it.

    Such a name is spelt as in a URL: `x[A-1]` and `x[A 1]` are `x(A%2D1)` and `x(A%201)`.
    """

    def __init__(self, model: Any) -> None:
        items = model.component_data_objects((pyo.Var, pyo.Constraint, pyo.Objective))
        names = {id(each): each.name for each in items}
        self._names, self._uses = names, Counter(map(cpxlp_label_from_name, names.values()))
        self._given: dict[int, str] = {}
        self._taken = {"ONE_VAR_CONSTANT"}  # Pyomo's own variable

    def __call__(self, item: Any) -> str:
        if id(item) not in self._given:
            name = self._names.get(id(item)) or item.name
            label = cpxlp_label_from_name(name)
            if self._uses[label] > 1 or not label.isascii():
                label = re.sub(r"[^A-Za-z0-9_,\[\]]", _percent, name).translate(BRACKETS)
            label = f"_{label}" if MISREAD.match(label) else label
            if len(label) > LONGEST or label in self._taken:
                label = f"{label[:LONGEST]}#{len(self._given)}"
            self._given[id(item)] = label
            self._taken.add(label)
        return self._given[id(item)]


def _percent(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode(errors="replace"))
