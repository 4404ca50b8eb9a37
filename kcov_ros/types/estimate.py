"""Where an emitter is, and how surely."""

from dataclasses import dataclass

from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import GeoPoint


@dataclass(frozen=True)
class Estimate:
    """An emitter's estimated position, and the region that holds it with 95 % probability.

    `region_lonlat` may have several parts. The circle of `radius95_m` about `position` holds it.
    `reason` says why there is no position, or why the one given is weak. `loudest` is where its
    strongest packet was heard, if any had a strength.
    """

    id: str
    position: GeoPoint | None = None
    radius95_m: float | None = None
    region_lonlat: BaseGeometry | None = None
    reason: str = ""
    loudest: GeoPoint | None = None
