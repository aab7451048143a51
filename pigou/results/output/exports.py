"""A network result in other tools' formats."""

import json
import re
import warnings
from collections import Counter
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from pigou.data.errors import require
from pigou.data.geometry import could_be_degrees, to_degrees
from pigou.results.output.lines import link_lines
from pigou.results.output.status import Tell
from pigou.results.output.writers import with_long_ids_as_text

DECIMALS = 7  # of a degree: about a centimetre


def write_geojson(result: Any, path: Path, tell: Tell) -> None:
    """A line for each link and period, in longitude and latitude if the coordinates allow."""
    tell(path.name)
    problem = result.problem
    lines = link_lines(result.links[: len(result.links) // problem.shape[1]], result.nodes)
    points, transform = np.concatenate(lines), problem.crs and to_degrees(problem.crs)
    if transform and could_be_degrees(moved := np.column_stack(transform(*points.T))):
        lines = np.split(moved.round(DECIMALS), np.cumsum([len(each) for each in lines[:-1]]))
    elif not could_be_degrees(points):
        warnings.warn(
            "GeoJSON must be in longitude and latitude, and these coordinates cannot be; "
            "give their system as 'network.crs', such as 'EPSG:32633'",
            stacklevel=2,
        )
    links = with_long_ids_as_text(result.links.drop(columns="geometry", errors="ignore"))
    links = links.replace([np.inf, -np.inf], np.nan)
    links = links.astype(object).where(links.notna(), None)
    features = []
    for row, properties in enumerate(links.to_dict("records")):
        line = lines[row % len(lines)]
        geometry = {"type": "LineString", "coordinates": line.tolist()} if len(line) else None
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
    )


def write_omx(result: Any, path: Path, tell: Tell) -> None:
    """Skims of cost, time, distance and toll, with the class and period where there are several."""
    problem = result.problem
    classes = [each.name for each in problem.classes]
    skims = (
        "cost",
        "time",
        "distance",
        "toll",
        *["tolled_distance"] * ("facilities" in result.table_names),
    )
    matrices = list(product(skims, classes, problem.period_names))
    labels = [
        "_".join([name, *[vehicles] * (len(classes) > 1), *[period] * bool(problem.periods)])
        for name, vehicles, period in matrices
    ]
    labels = _distinct([label.replace("/", "_").replace("\0", "_") for label in labels])
    with require("h5py", "omx").File(path, "w") as file:
        for label, (name, vehicles, period) in zip(labels, matrices, strict=True):
            tell(f"{path.name}, {label}")
            skim = result.skim(name, vehicle_class=vehicles, period=period)
            data = file.create_dataset(f"data/{label}", data=skim.to_numpy(), compression="gzip")
            for key, text in {"skim": name, "class": vehicles, "period": period}.items():
                data.attrs[key] = np.bytes_(text.encode())
        whole = skim.index.dtype.kind == "i"
        file["lookup/zone"] = (
            skim.index.to_numpy() if whole else np.char.encode(skim.index.to_numpy(str), "utf-8")
        )
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array(skim.shape, dtype=np.int32)


def write_tntp(result: Any, path: Path, tell: Tell) -> None:
    """Volume and generalised cost for each link. A comment opens each period."""
    tell(path.name)
    problem, lines = result.problem, ["From\tTo\tVolume\tCost"]
    cost = result.class_links["cost"].to_numpy().reshape(len(problem.classes), -1)[0]
    for period, links in result.links.assign(cost=cost).groupby("period", sort=False):
        lines += [f"~ period {_field(period)}"] * bool(problem.periods)
        rows = links[["from_node", "to_node", "flow", "cost"]].itertuples(index=False)
        lines += ["\t".join(map(_field, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _distinct(labels: list[str]) -> list[str]:
    """All that share a label are numbered, so that none passes for another."""
    uses = Counter(labels)
    taken, distinct = set(labels), []
    for label in labels:
        if uses[label] > 1:
            label = next(each for n in count(1) if (each := f"{label}_{n}") not in taken)
            taken.add(label)
        distinct.append(label)
    return distinct


def _field(value: Any) -> str:
    """TNTP has no quoting, so what would split a row or start a comment is written as in a URL."""
    return re.sub(r"^~|[^\S ]|%(?=[0-9A-Fa-f]{2})", _percent, str(value))


def _percent(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode())
