"""Lines as well-known text, and coordinate systems."""

import re
from typing import Any

import numpy as np

from pigou.data.arrays import Floats

LINE = re.compile(r"\s*(?:srid=\d+;)?\s*(?:multi)?linestring\s*z?m?\s*(\(.*\))\s*", re.I | re.S)
LONGITUDE_AND_LATITUDE = "EPSG:4326"


def parse_line(text: str) -> Floats | None:
    """The x and y of a LINESTRING, or of a MULTILINESTRING's parts end to end. None if neither."""
    if not (found := LINE.fullmatch(text)):
        return None
    try:
        points = [each.split()[:2] for each in re.sub("[()]", "", found[1]).split(",")]
        line = np.array(points, dtype=float)
    except ValueError:
        return None
    return line if len(line) > 1 and line.shape[1] == 2 and np.isfinite(line).all() else None


def line_text(line: Floats) -> str:
    return f"LINESTRING ({', '.join(f'{x!r} {y!r}' for x, y in line.tolist())})"


def could_be_degrees(points: Floats) -> bool:
    return not (np.abs(points) > (180, 90)).any()


def to_degrees(crs: str) -> Any:
    """A function from x and y to longitude and latitude, or None if there is no such system."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs, LONGITUDE_AND_LATITUDE, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        return None
