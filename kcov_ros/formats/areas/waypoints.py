"""A fence as Mission Planner and MAVProxy save it: MAVLink items in a QGC WPL file."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from kcov_ros.errors import BadInputError
from kcov_ros.formats.areas.feature import Axes, Feature, FeatureLayer, positions
from kcov_ros.formats.areas.roles import AREA, NO_FLY, START
from kcov_ros.parsing import limits

WPL_HEADER = re.compile(r"\s*QGC WPL 1[12]0")
_WAYPOINT, _RETURN_POINT, _CIRCLE_ROUND_HOME = 16, 5000, 5005
_POLYGONS = {5001: AREA, 5002: NO_FLY}
_CIRCLES = {5003: AREA, 5004: NO_FLY, _CIRCLE_ROUND_HOME: AREA}


class _Row(NamedTuple):
    line: int
    command: int
    size: float  # a polygon's count of vertices, or a circle's radius in metres
    lonlat: tuple[float, float]


def read_waypoints(text: str, source: str) -> FeatureLayer:
    limits.refuse_past(text.count("\n"), limits.MAX_VERTICES, "lines", source)
    layer = FeatureLayer(source, "Mission Planner fence", "EPSG:4326", Axes.NAMED)
    rows, home = _rows(text, source), None
    for index, row in enumerate(rows):
        role = _POLYGONS.get(row.command) or _CIRCLES.get(row.command, "")
        fence = Feature(f"fence {len(layer.features) + 1}", f"line {row.line}", role=role)
        fence.is_fence = role == AREA
        if row.command in _POLYGONS:
            fence.polygons = [[positions(_outline(row, rows, source))]]
        elif row.command in _CIRCLES:
            centre = home if row.command == _CIRCLE_ROUND_HOME else row.lonlat
            if not (centre and row.size > 0):
                raise BadInputError(
                    f"{source}, line {row.line}: the circle has no radius or no centre. Correct it."
                )
            fence.points, fence.radius_m = [positions([centre])], str(row.size)
        elif index == 0 and row.command == _WAYPOINT:
            home = row.lonlat if any(row.lonlat) else None
            continue
        else:
            layer.ignored["return point" if row.command == _RETURN_POINT else "mission item"] += 1
            continue
        layer.add(fence)
    if home:
        layer.add(Feature(place="the home position", role=START, points=[positions([home])]))
    return layer


def _outline(first: _Row, rest: Iterator[_Row], source: str) -> list[tuple[float, float]]:
    """The vertices of the fence polygon that begins at `first`. Each row states their count."""
    count = int(first.size) if 3 <= first.size <= limits.MAX_VERTICES else 1
    rows = [first, *itertools.islice(rest, count - 1)]
    alike = sum((row.command, row.size) == (first.command, first.size) for row in rows)
    if alike < 3 or alike != first.size:
        raise BadInputError(
            f"{source}, line {first.line}: the fence should have {first.size:g} vertices, and has "
            f"{alike}. Save it again."
        )
    return [row.lonlat for row in rows]


def _rows(text: str, source: str) -> Iterator[_Row]:
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#") or WPL_HEADER.match(line):
            continue
        cells = (
            line.replace(",", ".").split() if "\t" in line else re.split(r"[\s,]+", line.strip())
        )
        try:
            _, _, _, command, size, _, _, _, lat, lon, _, _ = cells
            yield _Row(number, int(command), float(size), (float(lon), float(lat)))
        except ValueError:
            raise BadInputError(
                f"{source}, line {number}, is not a mission item of 12 numbers. Save it again."
            ) from None
