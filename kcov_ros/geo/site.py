"""A search as its users describe it: where people may be, and where the vehicle may fly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import GeoPoint


def repaired(shapes: Any) -> Any:
    """A valid shape for each of `shapes`. A part that an outline circles twice stays inside.

    Every repair goes through here, so that the planner, the executor and a fence agree.
    """
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)


@dataclass(frozen=True)
class Region:
    """A polygon or multipolygon in (longitude, latitude).

    Across the antimeridian its longitudes are continuous, and so may pass ±180. `priority` is
    how likely a square metre of it is to hold a person, relative to the other targets.
    """

    shape_lonlat: BaseGeometry
    name: str = ""
    priority: float = 1.0

    def repaired(self) -> "Region":
        """The region with a valid outline; the same object if it is valid already."""
        shape = self.shape_lonlat
        return self if shape.is_valid else replace(self, shape_lonlat=repaired(shape))


def not_covered(regions: Sequence[Region], others: Sequence[Region]) -> tuple[Region, ...]:
    """Those of `regions` of which more than a rounding error lies outside all `others`."""
    shapes, cover = (repaired([r.shape_lonlat for r in each]) for each in (regions, others))
    tree = shapely.STRtree(cover)
    return tuple(
        region
        for region, shape in zip(regions, shapes, strict=True)
        if (shape - shapely.union_all(cover[tree.query(shape)])).area > 0.001 * shape.area
    )


@dataclass(frozen=True)
class Site:
    """Targets, flight area, no-fly zones and start, in degrees.

    With no `area` the vehicle may fly anywhere. With no `start` the planner proposes one.
    """

    targets: tuple[Region, ...]
    area: tuple[Region, ...] = ()
    no_fly: tuple[Region, ...] = ()
    start: GeoPoint | None = None

    def repaired(self) -> "Site":
        roles = (self.targets, self.area, self.no_fly)
        targets, area, no_fly = (tuple(map(Region.repaired, regions)) for regions in roles)
        return Site(targets, area, no_fly, self.start)
