"""The height of the ground under a finished plan."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.types.plan import Plan


def ground_of(plan: Plan) -> Callable[[Floats], Floats]:
    """A function from rows of (east, north) to the ground's heights above the launch point.

    Where the plan stores no height, as in format 1, the nearest waypoint's ground stands in.
    """
    if not plan.settings.get("terrain"):
        return lambda points_m: np.zeros(len(points_m))
    frame = LocalFrame(plan.origin)
    # A sortie ends above its pad, at the height that it keeps above the ground.
    under_m = [
        s.alt_m - each.stops[-1].alt_m for each in plan.sorties for s in each.stops if s.is_hover
    ]
    places = KDTree(frame.points_to_enu([plan.site.start or plan.origin, *plan.waypoints]))

    def ground_m(points_m: Floats) -> Floats:
        nearest_m = np.array([0.0, *under_m])[places.query(points_m)[1]]
        if plan.ground is None:
            return nearest_m
        return plan.ground.middle_m(frame.to_lonlat(points_m), nearest_m)

    return ground_m
