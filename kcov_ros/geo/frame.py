"""Positions on WGS84, and the flat frame in which plans are made."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike, NDArray
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.geo.longitude import all_wrapped
from kcov_ros.geo.position import parse_position

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class GeoPoint:
    """A latitude and longitude, in degrees on WGS84."""

    lat: float
    lon: float

    def __post_init__(self) -> None:
        if not (abs(self.lat) <= 90 and abs(self.lon) <= 180):  # NaN fails this too
            raise BadInputError(
                f"Latitude {self.lat}, longitude {self.lon} is no place on Earth. Give latitude "
                "first, from -90 to 90, then longitude, from -180 to 180."
            )

    @classmethod
    def parse(cls, text: str) -> "GeoPoint":
        """Parse any notation that `parse_position` knows. Without letters, latitude is first."""
        try:
            lat, lon, _ = parse_position(text)
        except ValueError as error:
            raise BadInputError(
                f"{text!r} is not a position: {error}. Write LAT,LON in degrees, such as "
                "47.3977,8.5456, or N47 23.862 E8 32.736, or a UTM or MGRS reference."
            ) from None
        return cls(lat, lon)


class Placed(Protocol):
    """Anything with a position, such as a stop or a measurement."""

    @property
    def lat(self) -> float: ...

    @property
    def lon(self) -> float: ...


class LocalFrame:
    """East and north in metres from an origin: the ROS frame `map`.

    The projection is azimuthal equidistant on WGS84. It never shortens a distance, so a place
    that is within range in this frame is within range on the ground.
    """

    def __init__(self, origin: GeoPoint) -> None:
        self.origin = origin
        self._projection = pyproj.Proj(
            proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84"
        )

    def to_enu(self, lonlat: ArrayLike) -> Floats:
        """Rows of (longitude, latitude) to rows of (east, north)."""
        lon, lat = np.asarray(lonlat, dtype=float).reshape(-1, 2).T
        return np.column_stack(self._projection(lon, lat))

    def to_lonlat(self, enu_m: ArrayLike) -> Floats:
        east_m, north_m = np.asarray(enu_m, dtype=float).reshape(-1, 2).T
        return np.column_stack(self._projection(east_m, north_m, inverse=True))

    def point_to_enu(self, point: GeoPoint) -> Floats:
        return np.array(self._projection(point.lon, point.lat))

    def points_to_enu(self, points: Iterable[Placed]) -> Floats:
        return self.to_enu([(point.lon, point.lat) for point in points])

    def point_to_geo(self, enu_m: ArrayLike) -> GeoPoint:
        lon, lat = self.to_lonlat(enu_m)[0]
        return GeoPoint(float(lat), float(lon))

    def shape_to_enu(self, shape_lonlat: BaseGeometry) -> BaseGeometry:
        return shapely.transform(shape_lonlat, self.to_enu)

    def shape_to_lonlat(self, shape_enu: BaseGeometry) -> BaseGeometry:
        """Convert a shape to degrees. Longitudes stay continuous, so they may pass ±180."""

        def unwrapped(enu_m: Floats) -> Floats:
            lonlat = self.to_lonlat(enu_m)
            lonlat[:, 0] = all_wrapped(lonlat[:, 0], self.origin.lon)
            return lonlat

        return shapely.transform(shape_enu, unwrapped)
