"""Writes a model to a file for another solver."""

import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pigou.data.errors import InputError

# The highest degree that each format can hold.
DEGREES = {".lp": 2, ".mps": 2, ".nl": None}


def check_suffix(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in DEGREES:
        raise InputError(f"{path}: the name must end in .lp, .mps or .nl")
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
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".writing-") as aside:
        written = Path(aside) / f"model{suffix}"
        model.write(str(written), io_options={"symbolic_solver_labels": suffix != ".nl"})
        written.replace(path)
