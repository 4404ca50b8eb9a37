"""Shapes across the antimeridian: continuous longitudes in memory, -180 to 180 in files."""

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.local import polygons_of
from kcov_ros.geo.longitude import all_wrapped


def moved_near(shape: BaseGeometry, reference_lon: float) -> BaseGeometry:
    """The whole shape, moved by full turns to where it is nearest the reference."""
    west, _, east, _ = shape.bounds
    turns = round(((west + east) / 2 - reference_lon) / 360)
    return translate(shape, -360 * turns) if turns else shape


def continuous(shape: BaseGeometry, reference_lon: float) -> BaseGeometry:
    """The shape with every vertex moved to within 180° of the reference longitude.

    Parts that were cut at the antimeridian then touch again.
    """
    west, _, east, _ = shape.bounds
    if reference_lon - 180 <= west and east <= reference_lon + 180:
        return shape

    def moved(lonlat: np.ndarray) -> np.ndarray:
        lonlat[:, 0] = all_wrapped(lonlat[:, 0], reference_lon)
        return lonlat

    return shapely.transform(shape, moved)


def cut(shape: BaseGeometry) -> BaseGeometry:
    """A polygon with continuous longitudes, split at the antimeridian as RFC 7946 asks."""
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180:
        return shape
    pieces = [
        translate(shape.intersection(shapely.box(turn - 180, -90, turn + 180, 90)), -turn)
        for turn in (-360, 0, 360)
    ]
    return polygons_in(shapely.GeometryCollection(pieces))


def polygons_in(shape: BaseGeometry) -> BaseGeometry:
    """The polygon or multipolygon in a result of clipping or repair, which may also hold lines."""
    polygons = polygons_of(shape)
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
