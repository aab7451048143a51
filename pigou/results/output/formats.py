"""The files that a result will be written to, known and checked before it is solved."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pigou.data.errors import InputError, require, suggestion
from pigou.results.output import exports
from pigou.results.output.excel import write_workbook
from pigou.results.output.folder import RESULT, check_folder
from pigou.results.output.writers import REPORT, TABLES


class Format(NamedTuple):
    file: str
    write: Callable[..., None]  # takes a result, a path and `tell`
    needs: tuple[str, str] | None = None  # a module, and the extra that installs it
    networks_only: bool = True


FORMATS = {
    "xlsx": Format(
        "tables.xlsx",
        lambda result, path, tell: write_workbook(result.tables, path, tell),
        ("openpyxl", "excel"),
        networks_only=False,
    ),
    "geojson": Format("links.geojson", exports.write_geojson),
    "omx": Format("skims.omx", exports.write_omx, ("h5py", "omx")),
    "tntp": Format("flows.tntp", exports.write_tntp),
}


def check_formats(formats: Iterable[str], problem: Any) -> dict[str, Format]:
    """The formats by name, if all can be written. A saved result has None for its problem."""
    network = problem is not None and problem.kind == "network"
    known = {name: each for name, each in FORMATS.items() if network or not each.networks_only}
    names = [name for name in ([formats] if isinstance(formats, str) else formats) if name != "csv"]
    for name in names:
        if name not in known:
            hint = suggestion(name, ["csv", *known])
            raise InputError(f"this result cannot be written as '{name}'{hint}")
        if needs := known[name].needs:
            require(*needs)
    if "geojson" in names and not _has_coordinates(problem):
        raise InputError("GeoJSON needs coordinates; give the scenario 'network.nodes'")
    return {name: known[name] for name in names}


def check_output(problem: Any, folder: Path, formats: Iterable[str], gains: bool = False) -> None:
    """Raise now whatever writing this problem's result would raise later."""
    files = [each.file for each in check_formats(formats, problem).values()]
    files += [REPORT, *(f"{name}.csv" for name in expected_tables(problem))]
    files += gains_files(problem) * gains
    check_folder(folder, files, RESULT, inputs_of(problem))


def gains_files(problem: Any) -> list[str]:
    return ["gains.csv", *["zone_gains.csv"] * (problem.kind == "network")]


def expected_tables(problem: Any) -> list[str]:
    names = list(TABLES[problem.kind])
    if problem.kind == "network":
        optional = {
            "nodes": _has_coordinates(problem),
            "deciles": problem.distributions,
            "curve": problem.task == "toll curve"
            or (problem.attribute_toll and not problem.is_additive),
            "counts": problem.counts is not None,
            "count_fit": problem.counts is not None,
            "charges": problem.charges is not None,
            "gain_by_links": problem.charges is not None and problem.charges.max_links,
            "missed_links": problem.task not in ("equilibrium", "rationing"),
            "targets": problem.scheme == "target",
            "credits": problem.scheme == "credits",
        }
        names += [name for name, present in optional.items() if present]
    return names


def inputs_of(problem: Any) -> frozenset[Path]:
    """The files that a problem was read from."""
    return frozenset(problem.scenario.inputs if problem is not None and problem.scenario else ())


def _has_coordinates(problem: Any) -> bool:
    return not np.isnan(problem.network.coordinates).all()
