"""Builds the geofence of one sortie: it follows the site, and never cuts the route."""

from dataclasses import dataclass

import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.geo.local import polygons_of
from kcov_ros.geo.site import Region, repaired
from kcov_ros.parsing.text import Warn
from kcov_ros.types.plan import Plan, Sortie

PX4_MOST_VERTICES = 63  # DM_KEY_FENCE_POINTS_MAX, less the slot in which 1.14 keeps the count
_ROUND_ROUTE_M = 50.0  # where the site has no flight area
_LEAST_ROOM_M = 1.0
_ROUNDING_M = 0.1
_FEW_VERTICES = 12
_TOLERANCES_M = (16.0, 8.0, 4.0, 2.0, 1.0, 0.5, 0.25)


@dataclass(frozen=True)
class Fence:
    """A geofence, as clockwise rings of (longitude, latitude) with no repeated first vertex."""

    inclusion: Floats
    exclusions: list[Floats]


def fence_for(plan: Plan, sortie: Sortie, warn: Warn) -> Fence | None:
    """The sortie's geofence, or None across the antimeridian.

    It has no holes, and only one inclusion polygon, since a vehicle must be inside all at once.
    """
    frame = LocalFrame(plan.origin)

    def local(regions: tuple[Region, ...]) -> BaseGeometry:
        shapes = [frame.shape_to_enu(region.shape_lonlat) for region in regions]
        return shapely.union_all(repaired(shapes))

    route = shapely.LineString(frame.points_to_enu(sortie.stops))
    corridor = route.buffer(_LEAST_ROOM_M, quad_segs=4)
    zones = local(plan.site.no_fly)
    area = local(plan.site.area) or route.convex_hull.buffer(_ROUND_ROUTE_M, quad_segs=1)
    if not area.buffer(_ROUNDING_M).covers(route) or zones.buffer(-_ROUNDING_M).intersects(route):
        raise CannotBeMetError(
            "The route enters a no-fly zone or leaves the flight area, so these were changed "
            "after planning. Plan again; this file can serve as the targets file."
        )
    if not area.covers(corridor) or zones.intersects(corridor):
        warn(
            f"The route runs within {_LEAST_ROOM_M:g} m of the site's edge, so the fence gives way "
            "there. Wind may still trip it: plan with a larger --margin and --clearance."
        )
        area, zones = area.union(corridor), zones.difference(corridor)
    inclusion, exclusions = _without_holes(area, zones, route)
    inclusion = _simplified(inclusion, corridor, outward=False)
    exclusions = [_simplified(zone, corridor, outward=True) for zone in exclusions]
    rings = [
        shapely.get_coordinates(shapely.orient_polygons(lonlat, exterior_cw=True))[:-1]
        for lonlat in map(frame.shape_to_lonlat, (inclusion, *exclusions))
    ]
    if any(abs(ring[:, 0]).max() > 180 for ring in rings):
        warn("The mission has no fence, because autopilots misread one across the antimeridian.")
        return None
    if (vertices := sum(map(len, rings))) > PX4_MOST_VERTICES:
        warn(
            f"The fence has {vertices} vertices, and PX4 1.14 stores only {PX4_MOST_VERTICES}. "
            "If the upload fails, draw simpler zones, or give --no-fence."
        )
    return Fence(rings[0], rings[1:])


def _without_holes(
    area: BaseGeometry, zones: BaseGeometry, route: BaseGeometry
) -> tuple[shapely.Polygon, list[shapely.Polygon]]:
    def round_route(shape: BaseGeometry) -> shapely.Polygon:
        return min(polygons_of(shape), key=route.distance)

    exclusions = []
    for zone in polygons_of(zones):
        filled = shapely.Polygon(zone.exterior)
        if filled.intersects(route):  # the sortie is flown in a hole of this zone
            area = area.difference(zone)
        else:
            exclusions.append(filled)
    part = round_route(area)
    inclusion = shapely.Polygon(part.exterior)
    exclusions += map(shapely.Polygon, part.interiors)
    return inclusion, [zone for zone in exclusions if zone.intersects(inclusion)]


def _simplified(polygon: shapely.Polygon, corridor: BaseGeometry, outward: bool) -> shapely.Polygon:
    """The polygon with fewer vertices, if that can be done without crowding the route.

    A no-fly zone only grows (`outward`), and the flight area only shrinks.
    """
    if len(polygon.exterior.coords) <= _FEW_VERTICES + 1:
        return polygon
    room_m = polygon.exterior.distance(corridor)
    for tolerance_m in _TOLERANCES_M:
        moved = polygon.buffer(tolerance_m if outward else -tolerance_m, join_style="mitre")
        for part in polygons_of(moved.simplify(0.9 * tolerance_m)):
            simple = shapely.Polygon(part.exterior)
            if outward:
                is_safe = simple.covers(polygon) and simple.disjoint(corridor)
            else:
                is_safe = polygon.covers(simple) and simple.covers(corridor)
            if is_safe and simple.exterior.distance(corridor) >= room_m / 2:
                return min(polygon, simple, key=shapely.get_num_coordinates)
    return polygon
