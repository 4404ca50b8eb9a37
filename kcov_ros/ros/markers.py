"""A plan as RViz draws it, in the frame `map`."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.local import polygons_of
from kcov_ros.geo.site import Region
from kcov_ros.types.plan import Plan, Stop

_COLOURS = {
    "targets": (0.95, 0.6, 0.1),
    "area": (0.2, 0.7, 0.3),
    "no_fly": (0.9, 0.1, 0.1),
    "uncovered": (0.8, 0.1, 0.8),
    "route": (0.2, 0.5, 1.0),
    "waypoints": (1.0, 1.0, 1.0),
}


def waypoint_path(plan: Plan, header: Header) -> Path:
    """The plan as a Path, with every stop in flying order, so that it shows the line flown."""
    stops = [stop for sortie in plan.sorties for stop in sortie.stops]
    points = _points(LocalFrame(plan.origin), stops)
    poses = [PoseStamped(header=header, pose=Pose(position=point)) for point in points]
    return Path(header=header, poses=poses)


def plan_markers(plan: Plan, header: Header) -> MarkerArray:
    frame = LocalFrame(plan.origin)

    def marker(name: str, kind: int, points: list[Point], size_m: float) -> Marker:
        red, green, blue = _COLOURS[name]
        return Marker(
            header=header,
            ns=name,
            type=kind,
            action=Marker.ADD if points else Marker.DELETE,
            scale=Vector3(x=size_m, y=size_m, z=size_m),
            color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
            points=points,
        )

    site = plan.site
    regions = {"targets": site.targets, "area": site.area, "no_fly": site.no_fly}
    lines = {name: outlines(frame, each) for name, each in regions.items()}
    lines["uncovered"] = outlines(frame, plan.uncovered)
    lines["route"] = _segments(_points(frame, sortie.stops) for sortie in plan.sorties)
    markers = [marker(name, Marker.LINE_LIST, points, 1.0) for name, points in lines.items()]
    markers.append(marker("waypoints", Marker.SPHERE_LIST, _points(frame, plan.waypoints), 6.0))
    return MarkerArray(markers=markers)


def _points(frame: LocalFrame, stops: Sequence[Stop]) -> list[Point]:
    enu_m = frame.points_to_enu(stops).tolist()
    return [Point(x=x, y=y, z=float(s.alt_m)) for (x, y), s in zip(enu_m, stops, strict=True)]


def outlines(frame: LocalFrame, regions: Iterable[Region]) -> list[Point]:
    polygons = [polygon for region in regions for polygon in polygons_of(region.shape_lonlat)]
    rings = shapely.get_rings(np.array(polygons, dtype=object))
    lines_m = (frame.to_enu(shapely.get_coordinates(ring)).tolist() for ring in rings)
    return _segments([Point(x=x, y=y) for x, y in line_m] for line_m in lines_m)


def _segments(lines: Iterable[list[Point]]) -> list[Point]:
    return [end for line in lines for at in range(1, len(line)) for end in line[at - 1 : at + 1]]
