"""A search as its users describe it: where people may be, and where the vehicle may fly."""

from dataclasses import dataclass

from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import GeoPoint


@dataclass(frozen=True)
class Region:
    """A polygon or multipolygon in (longitude, latitude).

    Across the antimeridian its longitudes are continuous, and so may pass ±180. `priority` is
    how likely a square metre of it is to hold a person, relative to the other targets.
    """

    shape_lonlat: BaseGeometry
    name: str = ""
    priority: float = 1.0


@dataclass(frozen=True)
class Site:
    """With no `area` the vehicle may fly anywhere. With no `start` the planner proposes one."""

    targets: tuple[Region, ...]
    area: tuple[Region, ...] = ()
    no_fly: tuple[Region, ...] = ()
    start: GeoPoint | None = None
