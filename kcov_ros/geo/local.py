"""A site projected into the local ENU frame, and validated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame
from kcov_ros.geo.longitude import all_wrapped, wrapped
from kcov_ros.geo.site import Region, Site, repaired

MOST_EXTENT_M = 100_000.0
_LEAST_AREA_M2 = 1e-4


def polygons_of(shape: BaseGeometry | Sequence[BaseGeometry]) -> list[shapely.Polygon]:
    """The polygons in a shape, without the points and lines that overlays and repairs leave."""
    parts = shapely.get_parts(shapely.get_parts(np.array(shape, dtype=object, ndmin=1)))
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    return list(parts[is_polygon & ~shapely.is_empty(parts)])


def place_text(frame: LocalFrame, enu_m: Floats) -> str:
    point = frame.point_to_geo(enu_m)
    return f"{point.lat:.6f},{point.lon:.6f}"


@dataclass(frozen=True, eq=False)
class LocalSite:
    """A site's shapes in the ENU frame. `area` is None where the vehicle may fly anywhere."""

    frame: LocalFrame
    regions: tuple[BaseGeometry, ...]
    priorities: Floats
    targets: BaseGeometry
    area: BaseGeometry | None
    no_fly: BaseGeometry

    @classmethod
    def of(cls, site: Site, origin: GeoPoint | None = None) -> "LocalSite":
        """Validate and project a site. Without an `origin`, the frame is centred on the targets."""
        if not site.targets:
            raise BadInputError("There are no target regions. Give at least one polygon.")
        roles = {"target": site.targets, "area": site.area, "no-fly zone": site.no_fly}
        for role, regions in roles.items():
            _check_regions(role, regions)
        frame = LocalFrame(origin or _centre(site.targets))
        targets, area, no_fly = (_project(frame, *item) for item in roles.items())
        local = cls(
            frame,
            tuple(targets),
            np.array([region.priority for region in site.targets]),
            shapely.disjoint_subset_union_all(targets),
            shapely.union_all(area) if area else None,
            shapely.disjoint_subset_union_all(no_fly),
        )
        local._check_extent(site.start)
        return local

    def priority_near(self, points_m: Floats, within_m: float) -> Floats:
        """The highest priority among the regions within `within_m` of each point, or 0."""
        point, region = shapely.STRtree(self.regions).query(
            shapely.points(points_m), "dwithin", within_m
        )
        highest = np.zeros(len(points_m))
        np.maximum.at(highest, point, self.priorities[region])
        return highest

    def _check_extent(self, start: GeoPoint | None) -> None:
        west, south, east, north = self.targets.bounds
        across_m = max(east - west, north - south)
        if across_m > MOST_EXTENT_M:
            raise BadInputError(
                f"The targets span {across_m / 1000:,.0f} km, and a plan spans at most "
                f"{MOST_EXTENT_M / 1000:.0f} km. Pick some of them, or plan the area in parts."
            )
        places = {"origin of the map": np.zeros(2)}
        if start:
            places["start"] = self.frame.point_to_enu(start)
        for name, place_m in places.items():
            away_m = self.targets.distance(shapely.Point(place_m))
            if away_m > MOST_EXTENT_M:
                raise BadInputError(
                    f"The {name} is {away_m / 1000:,.0f} km from the targets. Are its latitude "
                    "and longitude swapped? Latitude comes first."
                )


def _label(role: str, index: int, region: Region) -> str:
    return f"The {role} {region.name!r}" if region.name else f"The {role} at index {index}"


def _check_regions(role: str, regions: Sequence[Region]) -> None:
    shapes = np.array([region.shape_lonlat for region in regions], dtype=object)
    lonlat, owners = shapely.get_coordinates(shapes, return_index=True)

    def refuse(indices: np.ndarray, fault: str) -> None:
        if len(indices):
            raise BadInputError(f"{_label(role, indices[0], regions[indices[0]])} {fault}")

    is_empty = shapely.get_num_coordinates(shapes) == 0
    refuse(np.flatnonzero(is_empty), "is empty. Give it at least three corners.")
    is_number = np.isfinite(lonlat).all(axis=1)
    refuse(owners[~is_number], "has a coordinate that is NaN or infinite. Correct it.")
    refuse(
        owners[(np.abs(lonlat) > (540, 90)).any(axis=1)],
        "has a corner that is no place on Earth. Give degrees on WGS84, and check that latitude "
        "and longitude are not swapped.",
    )
    for index, region in enumerate(regions):
        if not (math.isfinite(region.priority) and region.priority >= 0):
            label = _label(role, index, region)
            raise BadInputError(f"{label} has the priority {region.priority}. Give 0 or more.")


def _centre(regions: Sequence[Region]) -> GeoPoint:
    lon, lat = shapely.get_coordinates([region.shape_lonlat for region in regions]).T
    lon = all_wrapped(lon, lon[0])
    middle_lon = wrapped((lon.min() + lon.max()) / 2)
    return GeoPoint(round(float(lat.min() + lat.max()) / 2, 7), round(float(middle_lon), 7))


def _project(frame: LocalFrame, role: str, regions: Sequence[Region]) -> list[BaseGeometry]:
    lonlat = np.array([region.shape_lonlat for region in regions], dtype=object)
    shapes = frame.shape_to_enu(lonlat)
    is_broken = ~shapely.is_valid(shapes)
    shapes[is_broken] = repaired(shapes[is_broken])
    # Corners on one line in degrees enclose a sliver in metres, so both are tested.
    is_flat = shapely.area(shapely.convex_hull(lonlat)) < _LEAST_AREA_M2 / 1e10
    is_flat |= shapely.area(shapes) < _LEAST_AREA_M2
    if is_flat.any():
        index = int(is_flat.argmax())
        raise BadInputError(
            f"{_label(role, index, regions[index])} is degenerate: it encloses no area. Give at "
            "least three corners that are not on one line."
        )
    return list(shapes)
