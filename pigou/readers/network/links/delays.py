"""Reads the delay functions that a scenario defines, and checks them on the links that use them."""

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.errors import InputError, suggestion
from pigou.data.network.delay import FORMS, Delays
from pigou.data.network.formula import Formula
from pigou.data.tables import as_id
from pigou.readers.columns import Columns
from pigou.readers.files.headers import plain_name
from pigou.readers.network.reading import Reading

# Names in a formula that are no column. `hour` is an hour in the network's time unit.
GIVEN = ("flow", "hour")
# Slopes are tried at these multiples of capacity, or of a usual one, above the preload.
LOADS = np.array([0, 0.001, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5])
USUAL_CAPACITY = 2000.0


def read_forms(reading: Reading, links: Columns) -> tuple[np.ndarray, dict[str, Formula]]:
    """The name of each link's delay function, and the formulas among them."""
    given = reading.settings.network.delays
    names = {name: str(as_id(name)).lower() for name in given}
    form = links.words("delay", [*FORMS, *names.values()], "bpr")
    # A formula may call a column by its header, as well as by our name for it.
    columns = {name: name for name in links.table.frame.columns if name != "coefficients"}
    columns = {plain_name(links.table.labels.get(name, name)): name for name in columns} | columns
    known = columns | {name: name for name in GIVEN}
    formulas = {}
    for written, source in given.items():
        name, key = names[written], f"network.delays.{written}"
        if name in FORMS or list(names.values()).count(name) > 1:
            reading.fault(key, "another delay function has this name")
            continue
        try:
            formula = Formula.trace(source, known) if callable(source) else Formula.parse(source)
        except InputError as error:
            reading.fault(key, str(error))
            continue
        if name not in form:
            reading.findings.note(f"warning: '{key}' is not used: no link's 'delay' names it")
            continue
        unknown = [each for each in formula.names if each not in known]
        for each in unknown:
            reading.fault(key, f"the links have no column '{each}'{suggestion(each, known)}")
        for each in GIVEN:
            if each in columns and each in formula.names:
                reading.findings.note(f"warning: '{each}' in '{key}' is not the links' column")
        if not unknown:
            formulas[name] = formula.renamed(known)
    return form, formulas


def check_formulas(links: Columns, delays: Delays, preload: Floats) -> None:
    if not delays.formulas:
        return
    time, limit = delays.time(preload), delays.flow_limit

    def reject(bad: Mask, cause: str) -> None:
        links.reject(delays.own & bad.any(axis=0), "delay", f"'{{}}' {cause}")

    reject(limit == 0, "gives no finite time at zero flow, or just above it")
    reject((limit > 0) & ~np.isfinite(time), "gives no finite time at the link's preload")
    reject(time < 0, "gives a negative time at the link's preload")

    capacity = delays.parameters["capacity"]
    scale = np.where(capacity > 0, capacity, USUAL_CAPACITY)
    falls = np.zeros(preload.shape, dtype=bool)
    for load in LOADS:
        falls |= delays.slope(preload + load * scale) < -1e-12 * np.abs(time) / scale
    for name in delays.formulas:
        if len(rows := links.table.frame.index[falls.any(axis=0) & (delays.form == name)]):
            links.findings.note(
                f"warning: {links.table.source}, row {rows[0]}: the time of delay '{name}' falls "
                f"with flow, on {len(rows):,} link(s), so there may be several equilibria"
            )
