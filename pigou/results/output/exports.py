"""A network result in other tools' formats."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from pigou.data.errors import InputError, require


def write_geojson(result: Any, path: Path) -> None:
    """A line for each link and period, in the nodes' own coordinates."""
    network = result.problem.network
    ends = network.coordinates[np.column_stack([network.from_node, network.to_node])]
    if np.isnan(ends).all():
        raise InputError("GeoJSON needs coordinates; give the scenario 'network.nodes'")
    links = result.links.astype(object).where(result.links.notna(), None)
    features = []
    for row, properties in enumerate(links.to_dict("records")):
        line = ends[row % len(ends)]
        geometry = (
            None if np.isnan(line).any() else {"type": "LineString", "coordinates": line.tolist()}
        )
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
    )


def write_omx(result: Any, path: Path) -> None:
    """Skims of cost, time, distance and toll, with the class and period where there are several."""
    problem = result.problem
    with require("h5py", "omx").File(path, "w") as file:
        for vehicles in problem.classes:
            for period in problem.period_names:
                parts = [vehicles.name] * (len(problem.classes) > 1) + [period] * bool(
                    problem.periods
                )
                for name in ("cost", "time", "distance", "toll"):
                    skim = result.skim(name, vehicle_class=vehicles.name, period=period)
                    label = "_".join([name, *parts]).replace("/", "_")
                    file.create_dataset(f"data/{label}", data=skim.to_numpy(), compression="gzip")
        whole = skim.index.dtype.kind == "i"
        file["lookup/zone"] = (
            skim.index.to_numpy() if whole else np.char.encode(skim.index.to_numpy(str), "utf-8")
        )
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array(skim.shape, dtype=np.int32)


def write_tntp(result: Any, path: Path) -> None:
    """Volume and generalised cost for each link. A comment opens each period."""
    problem, lines = result.problem, ["From\tTo\tVolume\tCost"]
    cost = result.class_links["cost"].to_numpy().reshape(problem.shape)[0].ravel()
    for period, links in result.links.assign(cost=cost).groupby("period", sort=False):
        lines += [f"~ period {period}"] * bool(problem.periods)
        rows = links[["from_node", "to_node", "flow", "cost"]].itertuples(index=False)
        lines += ["\t".join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


EXPORTS = {
    "geojson": ("links.geojson", write_geojson),
    "omx": ("skims.omx", write_omx),
    "tntp": ("flows.tntp", write_tntp),
}
