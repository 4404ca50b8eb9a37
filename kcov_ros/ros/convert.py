"""Sites and plans to and from messages."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import shapely
from std_msgs.msg import Header

from kcov_ros import msg
from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.local import polygons_of
from kcov_ros.geo.longitude import all_wrapped
from kcov_ros.geo.site import Region, Site
from kcov_ros.ros.runtime import MAP_FRAME
from kcov_ros.types.plan import Plan, Sortie, Stop, checked_dwells_s

_HEADLINES = ("waypoints", "lower_bound", "length_m", "duration_s", "covered_fraction", "solver")
_MORE = "plan"  # the key in summary_json for what CoveragePlan has no field for


def point_to_msg(point: GeoPoint) -> msg.GeoPoint:
    return msg.GeoPoint(latitude=float(point.lat), longitude=float(point.lon))


def point_from_msg(point: msg.GeoPoint) -> GeoPoint:
    return GeoPoint(point.latitude, point.longitude)


def stop_to_msg(stop: Stop) -> msg.Stop:
    return msg.Stop(
        latitude=float(stop.lat),
        longitude=float(stop.lon),
        alt_m=float(stop.alt_m),
        waypoint=int(stop.waypoint),
    )


def stop_from_msg(stop: msg.Stop) -> Stop:
    return Stop(stop.latitude, stop.longitude, stop.alt_m, stop.waypoint)


def regions_to_msgs(regions: Iterable[Region]) -> list[msg.Region]:
    """Regions as messages, one for each polygon of each region."""
    return [
        msg.Region(
            name=region.name,
            priority=float(region.priority),
            rings=[_ring_to_msg(ring) for ring in shapely.get_rings(polygon)],
        )
        for region in regions
        for polygon in polygons_of(region.shape_lonlat)
    ]


def regions_from_msgs(
    messages: Sequence[msg.Region], frame: LocalFrame | None = None, role: str = "region"
) -> tuple[Region, ...]:
    """Regions from messages. `frame` places `map` on Earth, and only `map_rings` need it."""
    regions = []
    for index, message in enumerate(messages):
        label = f"The {role} {message.name!r}" if message.name else f"The {role} at index {index}"
        rings = _rings_lonlat(message, frame, label)
        regions.append(Region(shapely.Polygon(rings[0], rings[1:]), message.name, message.priority))
    return tuple(regions)


def site_to_msgs(site: Site) -> tuple[msg.MissionArea, msg.TargetRegions]:
    header = Header(frame_id=MAP_FRAME)
    area = msg.MissionArea(
        header=header,
        boundary=regions_to_msgs(site.area),
        no_fly=regions_to_msgs(site.no_fly),
        start=[point_to_msg(site.start)] if site.start else [],
    )
    return area, msg.TargetRegions(header=header, regions=regions_to_msgs(site.targets))


def plan_to_msg(plan: Plan) -> msg.CoveragePlan:
    more: dict[str, object] = {"dwells_s": dict(plan.dwells_s)} if plan.dwells_s else {}
    if plan.ground:
        more["ground"] = plan.ground.to_json()
    message = msg.CoveragePlan(
        header=Header(frame_id=MAP_FRAME),
        id=plan.id,
        origin=point_to_msg(plan.origin),
        start=point_to_msg(plan.site.start or plan.sorties[0].stops[-1].point),
        sorties=[
            msg.Sortie(
                vehicle=sortie.vehicle,
                stops=[stop_to_msg(stop) for stop in sortie.stops],
                length_m=float(sortie.length_m),
                duration_s=float(sortie.duration_s),
            )
            for sortie in plan.sorties
        ],
        targets=regions_to_msgs(plan.site.targets),
        boundary=regions_to_msgs(plan.site.area),
        no_fly=regions_to_msgs(plan.site.no_fly),
        uncovered=regions_to_msgs(plan.uncovered),
        measured=[stop_to_msg(stop) for stop in plan.measured],
        backend=plan.summary.get("backend") or "",
        settings_json=json.dumps(plan.settings),
        summary_json=json.dumps(plan.summary | {_MORE: more} if more else plan.summary),
    )
    for name in _HEADLINES:
        if name in plan.summary:
            setattr(message, name, type(getattr(message, name))(plan.summary[name]))
    return message


def plan_from_msg(message: msg.CoveragePlan) -> Plan:
    sorties = tuple(
        Sortie(each.vehicle, tuple(map(stop_from_msg, each.stops)), each.length_m, each.duration_s)
        for each in message.sorties
    )
    if not sorties or any(len(sortie.stops) < 2 for sortie in sorties):
        raise BadInputError("The plan message has no sortie, or one with fewer than two stops.")
    site = Site(
        regions_from_msgs(message.targets, role="target"),
        regions_from_msgs(message.boundary, role="area"),
        regions_from_msgs(message.no_fly, role="no-fly zone"),
        point_from_msg(message.start),
    )
    headlines = {name: getattr(message, name) for name in _HEADLINES}
    summary = _json_object(message.summary_json, "summary_json")
    more = summary.pop(_MORE, {})
    plan = Plan(
        point_from_msg(message.origin),
        site.repaired(),
        sorties,
        _json_object(message.settings_json, "settings_json"),
        summary or headlines | {"backend": message.backend or None},
        regions_from_msgs(message.uncovered),
        tuple(map(stop_from_msg, message.measured)),
    )
    try:
        return replace(
            plan,
            dwells_s=checked_dwells_s(more.get("dwells_s", {}), plan.motion.dwell_s),
            ground=Ground.from_json(more["ground"]) if "ground" in more else None,
            keeps_route_id=message.id == plan.route_id,
        )
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise BadInputError(f"The plan's summary_json is damaged: {error}.") from None


def _json_object(text: str, field: str) -> dict:
    try:
        value = json.loads(text or "{}")
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise BadInputError(f"The plan's {field} is not a JSON object.")
    return value


def _ring_to_msg(ring: shapely.LinearRing) -> msg.GeoRing:
    lonlat = shapely.get_coordinates(ring)[:-1]
    lonlat[:, 0] = all_wrapped(lonlat[:, 0])
    points = [msg.GeoPoint(latitude=lat, longitude=lon) for lon, lat in lonlat.tolist()]
    return msg.GeoRing(points=points)


def _rings_lonlat(message: msg.Region, frame: LocalFrame | None, label: str) -> list[np.ndarray]:
    if message.rings and message.map_rings:
        raise BadInputError(f"{label} has both rings and map_rings. Fill one of them.")
    rings = [np.array([(p.longitude, p.latitude) for p in ring.points]) for ring in message.rings]
    rings += [np.array([(p.x, p.y) for p in ring.points]) for ring in message.map_rings]
    if not rings or min(map(len, rings)) < 3:
        raise BadInputError(f"{label} is empty or degenerate. Give each ring three points or more.")
    if not all(np.isfinite(ring).all() for ring in rings):
        raise BadInputError(f"{label} has a coordinate that is NaN or infinite. Correct it.")
    if message.map_rings:
        if frame is None:
            raise BadInputError(
                f"{label} is in the frame map, whose place on Earth is unknown. Give the mission "
                "area an origin, or set the parameter map_origin."
            )
        rings = [frame.to_lonlat(ring) for ring in rings]
    for ring in rings:
        if (np.abs(ring) > (360, 90)).any():
            raise BadInputError(
                f"{label} has a corner that is no place on Earth. Give degrees on WGS84, and "
                "check that latitude and longitude are not swapped."
            )
        ring[:, 0] = all_wrapped(ring[:, 0], rings[0][0, 0])
    return rings
