"""Where a route may go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite, polygons_of

# Kept beyond what is asked, so that rounding in a file cannot put a leg over a line.
_SAFETY_M = 0.02
_TOLERANCE_M = 0.005
# A corner of a zone stays one corner up to 97° of turn. Rounded, it would be many stops.
_MITRE_LIMIT = 1.5
_ROUND_ZONES_M = 1000.0


@dataclass(frozen=True, eq=False)
class Airspace:
    """The part of the ENU frame in which a vehicle may fly."""

    free: BaseGeometry

    @classmethod
    def of(
        cls, site: LocalSite, clearance_m: float, inset_m: float, reach_m: float, pads_m: Floats
    ) -> "Airspace":
        """The area less `inset_m`, and less the zones with their clearance.

        With no area, it extends `reach_m` past the targets and the pads. Round each pad it holds
        all that is allowed, so that a vehicle can be launched from the area's very edge.
        """
        pads = shapely.points(pads_m)
        if site.area is None:
            everything = shapely.GeometryCollection([site.targets, site.no_fly, *pads])
            room_m = reach_m + clearance_m + inset_m + _ROUND_ZONES_M
            area = everything.envelope.buffer(room_m, cap_style="square", join_style="mitre")
        else:
            area = site.area
        mitred = {"join_style": "mitre", "mitre_limit": _MITRE_LIMIT}
        zones = site.no_fly.buffer(clearance_m + _SAFETY_M, **mitred)
        free = area.buffer(-inset_m - _SAFETY_M, **mitred).difference(zones)
        for pad in pads[~shapely.intersects(free, pads)]:
            patch = pad.buffer(3 * (inset_m + clearance_m) + 1, cap_style="square")
            near = site.no_fly.intersection(patch.buffer(clearance_m + 1))
            round_zones = near.buffer(clearance_m * 1.001, quad_segs=32) if clearance_m else near
            free = free.union(patch.intersection(area).difference(round_zones))
        return cls(free)

    def parts(self) -> list["Airspace"]:
        """The airspace's connected parts."""
        return [Airspace(part) for part in polygons_of(self.free)]

    def without(self, centres_m: Floats, radius_m: float) -> "Airspace":
        if not len(centres_m):
            return self
        columns = shapely.multipoints(centres_m).buffer(radius_m / np.cos(np.pi / 8), quad_segs=2)
        return Airspace(self.free.difference(columns))

    @cached_property
    def _tolerant(self) -> BaseGeometry:
        region = self.free.buffer(_TOLERANCE_M, join_style="mitre")
        shapely.prepare(region)
        return region

    def holds(self, points_m: Floats) -> NDArray[np.bool_]:
        return shapely.intersects_xy(self._tolerant, *np.reshape(points_m, (-1, 2)).T)

    def holds_legs(self, from_m: Floats, to_m: Floats) -> NDArray[np.bool_]:
        ends_m = np.stack(np.broadcast_arrays(from_m, to_m), axis=-2).reshape(-1, 2, 2)
        return shapely.contains_properly(self._tolerant, shapely.linestrings(ends_m))

    def holds_all_legs_between(self, points_m: Floats) -> bool:
        return bool(self._tolerant.covers(shapely.multipoints(points_m).convex_hull))

    def nearest(self, point_m: Floats) -> Floats:
        if self.holds(point_m)[0]:
            return point_m
        return shapely.get_coordinates(shapely.shortest_line(self.free, shapely.Point(point_m)))[0]

    @cached_property
    def corners_m(self) -> tuple[Floats, Floats, Floats]:
        """The corners that jut into the airspace, with the vertices before and after each.

        A shortest path bends only at these.
        """
        rings = shapely.get_rings(polygons_of(shapely.orient_polygons(self.free)))
        vertices = [shapely.get_coordinates(ring)[:-1] for ring in rings]
        before_m, at_m, after_m = (
            np.concatenate([np.roll(ring, shift, axis=0) for ring in vertices])
            for shift in (1, 0, -1)
        )
        juts = cross(at_m - before_m, after_m - at_m) < 0
        return at_m[juts], before_m[juts], after_m[juts]

    @cached_property
    def triangles(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.get_parts(shapely.constrained_delaunay_triangles(self.free)))


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
