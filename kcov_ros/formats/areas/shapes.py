"""From features to valid regions: repair outlines, close lines, and widen points and lines."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.formats import antimeridian
from kcov_ros.formats.areas.feature import Feature
from kcov_ros.formats.areas.roles import NO_FLY, TARGET, some
from kcov_ros.formats.numbers import parse_number
from kcov_ros.formats.text import Warn
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped
from kcov_ros.geo.site import Region
from kcov_ros.settings.reading import ReadSettings

_NO_AREA_DEG2 = 1e-14  # about a square centimetre
_CIRCLE_QUARTER_SEGMENTS = 16
_PIECE_SEGMENTS = 16
_LONGEST_EDGE_M = 500.0  # so short that straight in metres is straight in degrees
_MOST_VERTICES_FOR_GEOS = 2000  # its repair slows with the square of the crossings
_PRIORITY_WORDS = {"": 1.0, "high": 2.0, "medium": 1.0, "low": 0.5}
_NOTICES = {
    "repaired": "repaired the outline of {}, which crossed itself or had a part without area.",
    "closed": "closed the line {} to make a polygon. To search along a line, give --buffer.",
    "obstacle": "{} among the no-fly zones is a point or a line. It is kept as an obstacle, "
    "whose size is --obstacle-radius.",
    "points": "with --buffer, the list at {} is read as separate points. "
    "For a polygon, repeat its first vertex at the end.",
    "line": "with --buffer, the list at {} is read as a trail. "
    "For a polygon, repeat its first vertex at the end.",
    "priority": "the priority of {} is not a number from 0 up, high, medium or low. Read as 1.",
    "ring": "ignored the closed line {}, because there are polygons beside it. "
    "If it is a boundary, pick it by name or draw it as a polygon.",
}


class Shaper:
    """Makes the regions of one file. What it leaves out is counted in `ignored`."""

    def __init__(self, source: str, settings: ReadSettings, ignored: Counter[str]) -> None:
        self._source, self._settings, self._ignored = source, settings, ignored
        self._noticed: dict[str, list[str]] = defaultdict(list)

    def regions(self, features: Sequence[Feature], role: str) -> tuple[Region, ...]:
        buffer_m = self._settings.buffer_m if role == TARGET else 0.0
        if buffer_m:
            features = [self._as_places(feature) for feature in features]
        # Lines are boundaries only where nothing else could be meant.
        close_lines = not buffer_m and not any(f.polygons or f.radius_m for f in features)
        if close_lines and role != NO_FLY:
            features = _with_sides_joined(features)
        regions = []
        for feature in features:
            if parts := list(self._parts(feature, role, buffer_m, close_lines)):
                lon = parts[0].bounds[0]
                parts = [antimeridian.moved_near(part, lon) for part in parts]
                shape = parts[0] if len(parts) == 1 else shapely.union_all(parts)
                regions.append(Region(shape, feature.name, self._priority(feature)))
        return tuple(regions)

    def report(self, warn: Warn) -> None:
        for notice, labels in self._noticed.items():
            warn(f"{self._source}: {_NOTICES[notice].format(some(list(dict.fromkeys(labels))))}")

    def _as_places(self, feature: Feature) -> Feature:
        if not feature.listed_as:
            return feature
        self._noticed[feature.listed_as].append(feature.label)
        (xy,) = feature.arrays()
        if feature.listed_as == "line":
            return replace(feature, polygons=[], lines=[xy])
        return replace(feature, polygons=[], lines=[], points=list(xy[:, None]))

    def _parts(
        self, feature: Feature, role: str, buffer_m: float, close_lines: bool
    ) -> Iterator[BaseGeometry]:
        # A point within a polygon's feature is where its label is drawn.
        thin = feature.lines + ([] if feature.polygons else feature.points)
        if feature.polygons:
            yield from self._polygons(feature, role)
        elif not thin:
            self._ignored["feature without a shape"] += 1
        if not thin:
            return
        if radius_m := self._radius_m(feature) or buffer_m:
            yield from (_widened(xy, radius_m) for xy in thin)
        elif role == NO_FLY:
            yield from self._obstacles(feature, thin, close_lines)
        else:
            closed = self._closed(feature, _runs(feature), role) if close_lines else []
            yield from closed
            if not closed:
                self._ignored["path" if feature.lines else "marker"] += 1
                if any(map(_is_ring, feature.lines)):
                    self._noticed["ring"].append(feature.label)

    def _polygons(self, feature: Feature, role: str) -> list[BaseGeometry]:
        polygons = [self._valid(feature, rings, role) for rings in feature.polygons]
        kept = [polygon for polygon in polygons if polygon.area > _NO_AREA_DEG2]
        if not kept:
            raise BadInputError(
                f"{self._source}: {feature.label} is a polygon without area: it is empty, or its "
                "vertices lie on one line. Correct or remove it."
            )
        if len(kept) < len(polygons):
            self._noticed["repaired"].append(feature.label)
        return kept

    def _valid(self, feature: Feature, rings: list[Floats], role: str) -> BaseGeometry:
        if not rings or len(rings[0]) < 3:
            return shapely.Polygon()
        outline, *holes = (
            _unwrapped(
                np.vstack([ring, ring[:1]]) if (ring[0] != ring[-1]).any() else ring, rings[0][0, 0]
            )
            for ring in rings
            if len(ring) >= 3
        )
        if abs(outline[0, 0] - outline[-1, 0]) > 180:
            raise BadInputError(
                f"{self._source}: {feature.label} goes round a pole, where no plan can be made. "
                "If its coordinates are metres, give --crs."
            )
        polygon = shapely.Polygon(outline, holes)
        if polygon.is_valid:
            return polygon
        self._noticed["repaired"].append(feature.label)
        repaired = _repaired(polygon)
        if role == NO_FLY:  # ground that the outline circles twice is drawn as a hole, but is none
            filled = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
            repaired = antimeridian.polygons_in(repaired.union(filled))
        return repaired

    def _closed(self, feature: Feature, lines: list[Floats], role: str) -> list[BaseGeometry]:
        polygons = [
            polygon
            for line in lines
            if shapely.MultiPoint(line).convex_hull.area > _NO_AREA_DEG2
            and (polygon := self._valid(feature, [line], role)).area > _NO_AREA_DEG2
        ]
        if polygons:
            self._noticed["closed"].append(feature.label)
        return polygons

    def _obstacles(
        self, feature: Feature, thin: list[Floats], close_lines: bool
    ) -> Iterator[BaseGeometry]:
        """A line may be a boundary or a cable, so both readings are kept clear."""
        lines = _runs(feature) if close_lines else list(filter(_is_ring, feature.lines))
        closed = self._closed(feature, lines, NO_FLY)
        yield from closed
        for xy in thin:
            if not (closed and _is_ring(xy)):
                self._noticed["obstacle"].append(feature.label)
                yield _widened(xy, self._settings.obstacle_radius_m)

    def _radius_m(self, feature: Feature) -> float:
        radius_m = _size(feature.radius_m or "0")
        if radius_m is None or radius_m > 1e6:
            raise BadInputError(
                f"{self._source}: {feature.label} has the radius {feature.radius_m[:30]!r}. "
                "Give metres, from 0 to 1,000,000."
            )
        return radius_m

    def _priority(self, feature: Feature) -> float:
        priority = _PRIORITY_WORDS.get(feature.priority.lower()) or _size(feature.priority)
        if priority is None:
            self._noticed["priority"].append(feature.label)
        return 1.0 if priority is None else priority


def _size(text: str) -> float | None:
    try:
        number = parse_number(text)
    except ValueError:
        return None
    return number if number >= 0 else None


def _is_ring(line: Floats) -> bool:
    return len(line) > 3 and bool((line[0] == line[-1]).all())


def _unwrapped(lonlat: Floats, reference_lon: float) -> Floats:
    """No edge is longer than 180°: a step from 179 to -179 crosses the antimeridian."""
    turns = np.round(np.diff(lonlat[:, 0], prepend=reference_lon) / 360).cumsum()
    return lonlat - np.outer(turns, (360, 0))


def _repaired(polygon: shapely.Polygon) -> BaseGeometry:
    """What a map shows filled: the places that an odd number of edges part from the outside."""
    if shapely.get_num_coordinates(polygon) <= _MOST_VERTICES_FOR_GEOS:
        return antimeridian.polygons_in(shapely.make_valid(polygon))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(polygon.boundary)]))
    inside = shapely.contains_xy(polygon, shapely.get_coordinates(shapely.point_on_surface(faces)))
    return antimeridian.polygons_in(shapely.union_all(faces[inside]))


def _runs(feature: Feature) -> list[Floats]:
    """Its lines, with the open segments of a track as one: a GPS that loses its fix splits them."""
    pieces = [line for line in feature.lines if not _is_ring(line)]
    if not feature.is_track or len(pieces) < 2:
        return feature.lines
    return [*filter(_is_ring, feature.lines), np.concatenate(pieces)]


def _with_sides_joined(features: Sequence[Feature]) -> list[Feature]:
    """A boundary may be drawn as several lines, each beginning where another ends."""
    sides = [line for f in features for line in f.lines if len(line) > 1 and not _is_ring(line)]
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(sides)))
    if len(merged) == len(sides):
        return list(features)
    joined: list[Feature] = []
    unclaimed = {line.coords[0]: shapely.get_coordinates(line) for line in merged}
    if len(unclaimed) < len(merged):  # lines that branch are a network, not a boundary
        return list(features)
    for feature in features:  # each joined line goes to the feature at which it begins
        ends = [tuple(end) for line in feature.lines if not _is_ring(line) for end in line[[0, -1]]]
        lines = [unclaimed.pop(end) for end in ends if end in unclaimed]
        lines += filter(_is_ring, feature.lines)
        if lines or not feature.lines:
            joined.append(replace(feature, lines=lines))
    return joined


def _widened(lonlat: Floats, radius_m: float) -> BaseGeometry:
    """All within `radius_m` of a point or a line. The polygon is drawn outside the true circle."""
    lon, lat = lonlat[len(lonlat) // 2]
    frame = LocalFrame(GeoPoint(lat, wrapped(lon)))
    enu_m = frame.to_enu(lonlat)
    # In one piece, a GPS track that wanders over itself takes GEOS minutes.
    starts = range(0, len(enu_m) - 1, _PIECE_SEGMENTS)
    pieces = [shapely.LineString(enu_m[at : at + _PIECE_SEGMENTS + 1]) for at in starts]
    reach_m = radius_m / math.cos(math.pi / 4 / _CIRCLE_QUARTER_SEGMENTS)
    bands = shapely.buffer(
        pieces or shapely.points(enu_m), reach_m, quad_segs=_CIRCLE_QUARTER_SEGMENTS
    )
    wide = shapely.segmentize(shapely.union_all(bands), _LONGEST_EDGE_M)
    return antimeridian.polygons_in(shapely.make_valid(frame.shape_to_lonlat(wide)))
