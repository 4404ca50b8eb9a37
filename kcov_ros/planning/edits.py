"""What still holds of a plan whose file was edited."""

from dataclasses import replace

import numpy as np
import shapely

from kcov_ros.coverage.area import is_covered, short_region
from kcov_ros.geo.local import polygons_of
from kcov_ros.geo.site import Region
from kcov_ros.planning.layers import heard_by
from kcov_ros.planning.plan import Plan

_ROUNDING_M = 0.05


def restated(plan: Plan) -> Plan:
    """The plan, with its coverage proved again. It is unchanged if its claims still hold."""
    site, hovers, settings = heard_by(plan)
    hovers, notes = hovers.grown(_ROUNDING_M), []
    admitted = shapely.union_all([site.frame.shape_to_enu(r.shape_lonlat) for r in plan.uncovered])
    claimed = site.targets - admitted.buffer(_ROUNDING_M) if plan.uncovered else site.targets
    if not claimed.is_empty and not is_covered(claimed, hovers, settings.k):
        short = short_region(site.targets, hovers, settings.k)
        share = max(short.area / site.targets.area, 1e-4)
        notes.append(
            f"The plan was edited after planning: {share:.2%} of the target area is now heard by "
            f"fewer than {settings.k} waypoints, and its other figures are out of date. Plan again."
        )
        plan = replace(
            plan,
            summary=plan.summary | {"covered_fraction": 1 - share},
            uncovered=tuple(map(Region, site.frame.shape_to_lonlat(polygons_of(short)))),
        )
    # A plan made in flight may begin inside a zone, so only closed routes tell of an edit.
    closed = [sortie.stops for sortie in plan.sorties if sortie.stops[0] == sortie.stops[-1]]
    routes = [shapely.LineString(site.frame.points_to_enu(stops)) for stops in closed]
    if np.any(shapely.intersects(site.no_fly.buffer(-_ROUNDING_M), routes)):
        notes.append("The plan was edited after planning: it enters a no-fly zone. Plan again.")
    earlier = plan.summary.get("notes", [])
    notes = [note for note in notes if note not in earlier]
    return replace(plan, summary=plan.summary | {"notes": notes + earlier}) if notes else plan
