"""PX4's map projection, and vector helpers for the short distances of flight control.

It is azimuthal equidistant on a sphere, and differs from a WGS84 frame by metres per kilometre.
"""

import math

from kcov_ros.geo.longitude import wrapped
from kcov_ros.types.plan import Stop

Vector = tuple[float, float, float]  # north, east, down
ZERO: Vector = (0.0, 0.0, 0.0)

_EARTH_M = 6_371_000.0


def project(origin_lat: float, origin_lon: float, lat: float, lon: float) -> tuple[float, float]:
    """Metres north and east of the origin."""
    phi0, phi, turn = math.radians(origin_lat), math.radians(lat), math.radians(lon - origin_lon)
    north = math.cos(phi0) * math.sin(phi) - math.sin(phi0) * math.cos(phi) * math.cos(turn)
    east = math.cos(phi) * math.sin(turn)
    along = math.sin(phi0) * math.sin(phi) + math.cos(phi0) * math.cos(phi) * math.cos(turn)
    sine = math.hypot(north, east)
    scale_m = _EARTH_M * (math.atan2(sine, along) / sine if sine else 1.0)
    return north * scale_m, east * scale_m


def unproject(
    origin_lat: float, origin_lon: float, north_m: float, east_m: float
) -> tuple[float, float]:
    """The latitude and longitude at an offset from the origin."""
    distance_m = math.hypot(north_m, east_m)
    if not distance_m:
        return origin_lat, origin_lon
    phi0, arc = math.radians(origin_lat), distance_m / _EARTH_M
    north, east = (math.sin(arc) * part_m / distance_m for part_m in (north_m, east_m))
    polar = math.cos(arc) * math.sin(phi0) + north * math.cos(phi0)
    outward = math.cos(arc) * math.cos(phi0) - north * math.sin(phi0)
    lon = origin_lon + math.degrees(math.atan2(east, outward))
    return math.degrees(math.atan2(polar, math.hypot(outward, east))), wrapped(lon)


def offset_m(start: Stop, end: Stop) -> Vector:
    return (*project(start.lat, start.lon, end.lat, end.lon), start.alt_m - end.alt_m)


def across_m(start: Stop, end: Stop) -> float:
    return math.hypot(*project(start.lat, start.lon, end.lat, end.lon))


def apart_m(start: Stop, end: Stop) -> float:
    return math.hypot(*offset_m(start, end))


def moved(start: Stop, by_m: Vector) -> Stop:
    return Stop(*unproject(start.lat, start.lon, by_m[0], by_m[1]), start.alt_m - by_m[2])


def above(place: Stop, alt_m: float) -> Stop:
    return Stop(place.lat, place.lon, alt_m)


def scaled(vector: Vector, factor: float) -> Vector:
    return vector[0] * factor, vector[1] * factor, vector[2] * factor


def added(one: Vector, other: Vector, times: float = 1.0) -> Vector:
    return one[0] + other[0] * times, one[1] + other[1] * times, one[2] + other[2] * times
