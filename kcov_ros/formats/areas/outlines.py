"""Geometry helpers for drawn outlines: close, repair, join and buffer them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.formats import antimeridian
from kcov_ros.formats.areas.feature import Feature
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import wrapped

_CIRCLE_QUARTER_SEGMENTS = 16
_PIECE_SEGMENTS = 16
_LONGEST_EDGE_M = 500.0  # over this length, a straight edge is straight in degrees too
_MOST_VERTICES_FOR_GEOS = 2000  # its repair slows with the square of the crossings


def is_ring(line: Floats) -> bool:
    return len(line) > 3 and bool((line[0] == line[-1]).all())


def unwrapped(lonlat: Floats, reference_lon: float) -> Floats:
    """The line with continuous longitudes, so that 179 to -179 crosses the antimeridian."""
    if abs(lonlat[:, 0] - reference_lon).max(initial=0) < 90:  # as nearly all are, so be quick
        return lonlat
    turns = np.round(np.diff(lonlat[:, 0], prepend=reference_lon) / 360).cumsum()
    return lonlat - np.outer(turns, (360, 0))


def as_drawn(polygon: shapely.Polygon) -> BaseGeometry:
    """The polygon repaired by the even-odd rule, which is how a map fills it."""
    if shapely.get_num_coordinates(polygon) <= _MOST_VERTICES_FOR_GEOS:
        return antimeridian.polygons_in(shapely.make_valid(polygon))
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(polygon.boundary)]))
    inside = shapely.contains_xy(polygon, shapely.get_coordinates(shapely.point_on_surface(faces)))
    return antimeridian.polygons_in(shapely.union_all(faces[inside]))


def runs(feature: Feature) -> list[Floats]:
    """A feature's lines, with a track's open segments joined: a lost GPS fix splits a track."""
    pieces = [line for line in feature.lines if not is_ring(line)]
    if not feature.is_track or len(pieces) < 2:
        return feature.lines
    return [*filter(is_ring, feature.lines), np.concatenate(pieces)]


def with_sides_joined(features: Sequence[Feature]) -> list[Feature]:
    """The features, with lines that meet end to end merged: a boundary may be drawn in pieces."""
    sides = [line for f in features for line in f.lines if len(line) > 1 and not is_ring(line)]
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(sides)))
    if len(merged) == len(sides):
        return list(features)
    joined: list[Feature] = []
    unclaimed = {line.coords[0]: shapely.get_coordinates(line) for line in merged}
    if len(unclaimed) < len(merged):  # lines that branch are a network, not a boundary
        return list(features)
    for feature in features:  # each joined line goes to the feature at which it begins
        ends = [tuple(end) for line in feature.lines if not is_ring(line) for end in line[[0, -1]]]
        lines = [unclaimed.pop(end) for end in ends if end in unclaimed]
        lines += filter(is_ring, feature.lines)
        if lines or not feature.lines:
            joined.append(replace(feature, lines=lines))
    return joined


def widened(lonlat: Floats, radius_m: float, outside: bool = True) -> BaseGeometry:
    """A point or line buffered by `radius_m`, in degrees.

    The polygon contains the true circles if `outside`, and otherwise lies within them.
    """
    lon, lat = lonlat[len(lonlat) // 2]
    frame = LocalFrame(GeoPoint(lat, wrapped(lon)))
    enu_m = frame.to_enu(lonlat)
    # In one piece, a GPS track that wanders over itself takes GEOS minutes.
    starts = range(0, len(enu_m) - 1, _PIECE_SEGMENTS)
    pieces = [shapely.LineString(enu_m[at : at + _PIECE_SEGMENTS + 1]) for at in starts]
    quarter_segments = _CIRCLE_QUARTER_SEGMENTS * (1 if outside else 4)  # a fence is seldom small
    reach_m = radius_m / math.cos(math.pi / 4 / quarter_segments) if outside else radius_m
    bands = shapely.buffer(pieces or shapely.points(enu_m), reach_m, quad_segs=quarter_segments)
    wide = shapely.segmentize(shapely.union_all(bands), _LONGEST_EDGE_M)
    return antimeridian.polygons_in(shapely.make_valid(frame.shape_to_lonlat(wide)))
