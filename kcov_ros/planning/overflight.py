"""Checks a route's height over the ground, and whether PX4's own return from it is safe."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from kcov_ros.compiled import kernel
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.terrain import Terrain
from kcov_ros.routing.fleet import Fleet
from kcov_ros.routing.profile import sampled
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Sortie

_ROUNDING_M = 0.05
_MOST_RETURNS = 400  # tried from each sortie


def of_overflight(
    site: LocalSite, fleet: Fleet, sorties: tuple[Sortie, ...], settings: PlanSettings
) -> tuple[dict[str, Any], list[str]]:
    """Figures for the plan's summary, and notes for its operator."""
    routes_m = [
        np.column_stack([site.frame.points_to_enu(each.stops), [s.alt_m for s in each.stops]])
        for each in sorties
    ]
    crosses_zone = any(_return_trespasses(site, route_m[:, :2]) for route_m in routes_m)
    figures: dict[str, Any] = {}
    notes, return_alt_m = [], 0.0
    if crosses_zone:
        notes.append(
            "PX4's own return flies straight home, which from this route crosses a zone or "
            "leaves the area. Have its failsafes land instead (COM_OBL_RC_ACT 4, NAV_RCL_ACT 3, "
            "COM_LOW_BAT_ACT 2), and come home with `kcov send abort`."
        )
    if terrain := fleet.terrain:
        clearance_m = settings.ground_clearance_m
        highest_m = max(_highest_m(terrain, route_m) for route_m in routes_m)
        return_alt_m = max(_return_alt_m(terrain, route_m, clearance_m) for route_m in routes_m)
        figures["highest_m"] = round(highest_m, 1)
        if figures["highest_m"] > settings.ceiling_m:
            notes.append(
                f"The route rises {highest_m:.0f} m above the ground, and an executor with a "
                f"ceiling of {settings.ceiling_m:g} m refuses it. Lower --altitude or "
                "--ground-clearance, or mark the cliffs as no-fly zones."
            )
    if return_alt_m:
        notes.append(
            "PX4's own return flies straight home, which from this route does not clear the "
            f"terrain. Set RTL_RETURN_ALT to {return_alt_m:.0f} or more where the law allows that "
            "height, or have its failsafes land (COM_OBL_RC_ACT 4)."
        )
    figures["px4_return"] = {"crosses_zone": crosses_zone, "least_return_alt_m": return_alt_m}
    return figures, notes


def _return_trespasses(site: LocalSite, route_m: Floats) -> bool:
    """Whether a straight return from any point of the route enters a zone or leaves the area.

    The returns from one leg sweep the triangle between it and the pad.
    """
    corners_m = np.array([[*leg_m, route_m[-1]] for leg_m in pairwise(route_m)])
    swept = shapely.convex_hull(shapely.multipoints(corners_m))
    if site.area is not None and not shapely.covers(site.area.buffer(_ROUNDING_M), swept).all():
        return True
    return bool(len(shapely.STRtree(swept).query(site.no_fly, "intersects")))


def _highest_m(terrain: Terrain, route_m: Floats) -> float:
    """The greatest height above the ground."""
    points_m, pad_m = sampled(route_m, terrain.cell_m / 2), terrain.ground_at(route_m[-1, :2])[0]
    return float((points_m[:, 2] + pad_m - terrain.ground_at(points_m[:, :2])).max())


def _return_alt_m(terrain: Terrain, route_m: Floats, clearance_m: float) -> float:
    """The least RTL_RETURN_ALT that clears the terrain, or 0 if the route's own heights do."""
    starts_m, pad_m = sampled(route_m, 4 * terrain.cell_m), route_m[-1, :2]
    starts_m = starts_m[:: math.ceil(len(starts_m) / _MOST_RETURNS)]
    starts, pad = ((at_m - terrain.corner_m) / terrain.cell_m for at_m in (starts_m[:, :2], pad_m))
    clear_m = peaks_m(terrain.high_m, starts, pad) - terrain.ground_at(pad_m)[0] + clearance_m
    return float(math.ceil(clear_m[clear_m > starts_m[:, 2] + 1].max(initial=0.0)))


def peaks_m(high_m: Floats, starts: Floats, end: Floats) -> Floats:
    """The highest known cell on the line from each start to the end. Places are in cells."""
    found_m = np.full(len(starts), -np.inf)
    _raise_to_peaks(np.ascontiguousarray(high_m), np.array(starts, order="C"), end, found_m)
    return found_m


@kernel
def _raise_to_peaks(high_m: Floats, starts: Floats, end: Floats, found_m: Floats) -> None:
    for line in range(len(starts)):
        east, north = end[0] - starts[line, 0], end[1] - starts[line, 1]
        steps = 1 + int(math.hypot(east, north))
        for step in range(steps + 1):
            column = math.floor(starts[line, 0] + east * step / steps)
            row = math.floor(starts[line, 1] + north * step / steps)
            is_inside = 0 <= column < high_m.shape[0] and 0 <= row < high_m.shape[1]
            if is_inside and high_m[column, row] > found_m[line]:  # never so for an unknown one
                found_m[line] = high_m[column, row]
