"""The height of the ground under a finished plan."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.fleet import read_terrain
from kcov_ros.planning.plan import Plan


def ground_of(plan: Plan) -> Callable[[Floats], Floats]:
    """A function from rows of (east, north) to the ground's heights above the launch point.

    Where the terrain file has no height, or is not on this machine, the nearest waypoint's ground
    stands in.
    """
    if not plan.settings.get("terrain"):
        return lambda points_m: np.zeros(len(points_m))
    frame, settings = LocalFrame(plan.origin), plan.mission_settings
    pad_m = frame.points_to_enu([plan.site.start or plan.origin])
    terrain = None
    if Path(settings.terrain).is_file():
        terrain = read_terrain(LocalSite.of(plan.site, plan.origin), pad_m, settings)
    # A sortie ends above its pad, at the height that it keeps above the ground.
    under_m = [
        s.alt_m - each.stops[-1].alt_m for each in plan.sorties for s in each.stops if s.is_hover
    ]
    places = KDTree(np.concatenate([pad_m, frame.points_to_enu(plan.waypoints)]))

    def ground_m(points_m: Floats) -> Floats:
        heights_m = np.array([0.0, *under_m])[places.query(points_m)[1]]
        if terrain:
            known = terrain.knows(points_m)
            heights_m[known] = terrain.ground_at(points_m[known]) - terrain.ground_at(pad_m)
        return heights_m

    return ground_m
