"""A plan's coverage and geometry, for maps."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.area import depth_faces
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop import hdop
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite, polygons_of
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Plan

_SPARE_DEPTHS = 2  # past k; deeper ground is drawn as the last of these


def depth_layers(plan: Plan) -> list[tuple[int, BaseGeometry]]:
    """For each depth from 0 to "k + 2 or more", the target ground that so many waypoints hear."""
    site, hovers, settings = heard_by(plan)
    faces, depth = depth_faces(hovers)
    deepest = settings.k + _SPARE_DEPTHS
    layers = []
    for level in range(deepest + 1):
        if level == 0:
            part = site.targets.difference(shapely.union_all(faces[depth > 0]))
        else:
            ground = shapely.union_all(faces[np.minimum(depth, deepest) == level])
            part = site.targets.intersection(ground)
        # Drawn circles fall short of true ones, and would show slivers that are proved covered.
        is_sliver = level < settings.k and not plan.uncovered
        if (polygons := polygons_of(part)) and not is_sliver:
            layers.append((level, site.frame.shape_to_lonlat(shapely.MultiPolygon(polygons))))
    return layers


def hdop_samples(plan: Plan, count: int = 4000) -> Floats:
    """Rows of (longitude, latitude, HDOP), spread evenly over the targets. It may be infinite."""
    site, hovers, settings = heard_by(plan)
    samples_m = even_samples(site.targets, count)
    values = hdop(samples_m, hovers, settings.altitude_m)
    return np.column_stack([site.frame.to_lonlat(samples_m), values])


def heard_by(plan: Plan) -> tuple[LocalSite, Discs, PlanSettings]:
    """The site in metres, the ground that each hover hears, and the settings."""
    site, settings = LocalSite.of(plan.site, plan.origin), plan.mission_settings
    stops = [*plan.waypoints, *plan.measured]
    discs = plan.summary.get("discs") or [(s.lon, s.lat, settings.radius_m) for s in stops]
    table = np.array(discs, float).reshape(-1, 3)
    return site, Discs.of(site.frame.to_enu(table[:, :2]), table[:, 2]), settings
