"""Sites drawn in metres, and a check of plans that shares no code with the planner."""

from pathlib import Path

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region, Site
from kcov_ros.settings.plan import PlanSettings

EXAMPLE = Path(__file__).parents[2] / "examples" / "campus.geojson"
ORIGIN = GeoPoint(60.2, 24.9)
PROJECTION = pyproj.Proj(proj="aeqd", lat_0=ORIGIN.lat, lon_0=ORIGIN.lon, ellps="WGS84")
RADIUS_M = (150**2 - 80**2) ** 0.5


def quick(**changes):
    return PlanSettings(**{"solver": "greedy", "shorten": False, "time_limit_s": 120} | changes)


def point(east_m, north_m):
    lon, lat = PROJECTION(east_m, north_m, inverse=True)
    return GeoPoint(lat, lon)


def region(shape_m, name="", priority=1.0):
    lonlat = shapely.transform(shape_m, lambda p: np.column_stack(PROJECTION(*p.T, inverse=True)))
    return Region(lonlat, name, priority)


def site(*targets, area=None, no_fly=(), start=(0, 0)):
    return Site(
        tuple(each if isinstance(each, Region) else region(each) for each in targets),
        () if area is None else (region(area),),
        tuple(map(region, no_fly)),
        start and point(*start),
    )


def metres(regions, projection=PROJECTION):
    shapes = [each.shape_lonlat for each in regions]
    return shapely.union_all(shapely.transform(shapes, lambda p: np.c_[projection(*p.T)]))


def places(stops, projection=PROJECTION):
    """Rows of east, north and height."""
    return np.array([(*projection(s.lon, s.lat), s.alt_m) for s in stops]).reshape(-1, 3)


def route(stops, projection=PROJECTION):
    return shapely.LineString(places(stops, projection)[:, :2])


def samples(shape_m, step_m=2.0):
    """Inside the shape, and along its outline."""
    west, south, east, north = shape_m.bounds
    x, y = np.meshgrid(np.arange(west, east, step_m), np.arange(south, north, step_m))
    inside = shapely.contains_xy(shape_m, x, y)
    outline = shapely.get_coordinates(shapely.segmentize(shape_m, step_m / 4))
    return np.concatenate([np.c_[x[inside], y[inside]], outline])


def times_heard(plan, points_m):
    hovers_m = places([*plan.waypoints, *plan.measured])[:, :2]
    return KDTree(hovers_m).query_ball_point(points_m, RADIUS_M - 2, return_length=True)


def assert_sound(plan, k=3):
    """Every place is heard, and every route is closed, inside the area and clear of the zones."""
    settings, given = PlanSettings.pick(plan.settings), plan.site
    near = pyproj.Proj(proj="aeqd", lat_0=given.start.lat, lon_0=given.start.lon, ellps="WGS84")
    targets, uncovered, area, zones = (
        metres(each, near) for each in (given.targets, plan.uncovered, given.area, given.no_fly)
    )
    hovers = KDTree(places(plan.waypoints, near)[:, :2])
    farthest_m = hovers.query(samples(targets - uncovered.buffer(0.01)), [k])[0].max()
    assert farthest_m <= settings.radius_m
    assert not hovers.query_pairs(0.5)
    assert [stop.waypoint for stop in plan.waypoints] == list(range(plan.summary["waypoints"]))
    routes = [route(sortie.stops, near) for sortie in plan.sorties]
    assert abs(sum(line.length for line in routes) - plan.summary["length_m"]) < 0.1
    for line in routes:
        assert line.is_closed
        assert area.is_empty or area.buffer(0.001).covers(line)
        assert zones.is_empty or zones.distance(line) >= settings.clearance_m - 0.001
        assert not zones.buffer(-0.001).intersects(line)


def star(rng, centre_m, least_m, most_m, corners=9):
    """A random concave polygon."""
    angles = (np.arange(corners) + rng.uniform(0, 0.8, corners)) * 2 * np.pi / corners
    radii_m = rng.uniform(least_m, most_m, (corners, 1))
    return shapely.Polygon(centre_m + radii_m * np.c_[np.cos(angles), np.sin(angles)])
