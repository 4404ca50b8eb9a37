"""Check a finished plan against its site, from the stops as they will be flown."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.area import is_covered, short_region
from kcov_ros.coverage.discs import Discs
from kcov_ros.errors import KcovError
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.spacing import spacing_m
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Sortie

_ROUNDING_M = 0.01


def uncovered_part(site: LocalSite, hovers: Discs, k: int) -> BaseGeometry:
    """The ground that fewer than k hovers hear. It is empty only if coverage is proved."""
    if is_covered(site.targets, hovers, k):
        return shapely.MultiPolygon()
    return short_region(site.targets, hovers.grown(-0.001), k)


def meets_rule(
    site: LocalSite, hovers: Discs, uncovered: BaseGeometry, settings: PlanSettings
) -> bool:
    if settings.coverage == "area":
        return bool(uncovered.is_empty)
    points_m = lattice_near(site.targets, spacing_m(settings))
    return bool((hovers.depth(points_m, _ROUNDING_M) >= settings.k).all())


def check_routes(
    site: LocalSite, sorties: tuple[Sortie, ...], settings: PlanSettings, aloft: set[int]
) -> None:
    """Raise if a sortie leaves the area, nears a no-fly zone or outlasts its battery.

    The first sortie of a vehicle `aloft` starts wherever it is, even in a zone.
    """
    area = None if site.area is None else site.area.buffer(_ROUNDING_M)
    zones = site.no_fly.buffer(-_ROUNDING_M)
    aloft = set(aloft)
    for index, sortie in enumerate(sorties):
        route_m = site.frame.points_to_enu(sortie.stops)
        if sortie.vehicle in aloft:
            aloft.remove(sortie.vehicle)
            points = shapely.points(route_m)
            allowed = ~shapely.dwithin(site.no_fly, points, settings.clearance_m)
            allowed &= True if area is None else shapely.covers(area, points)
            route_m = np.concatenate([route_m[allowed.argmax() :], route_m[-1:]])
        elif sortie.stops[0] != sortie.stops[-1]:
            raise failure(f"sortie {index} does not end where it starts")
        route = (
            shapely.LineString(route_m) if np.ptp(route_m, 0).any() else shapely.Point(route_m[0])
        )
        if area is not None and not area.covers(route):
            raise failure(f"sortie {index} leaves the area")
        if zones.intersects(route) or (
            site.no_fly.distance(route) < settings.clearance_m - _ROUNDING_M
        ):
            raise failure(f"sortie {index} comes too near a no-fly zone")
        has_hovers = any(stop.is_hover for stop in sortie.stops)
        if has_hovers and sortie.duration_s > settings.battery_s + 0.01:
            raise failure(f"sortie {index} outlasts the battery")


def failure(fault: str) -> KcovError:
    return KcovError(
        f"The plan failed its own check and was not kept: {fault}. This is a fault in kcov_ros; "
        "please report it. Another --seed or --spacing may avoid it."
    )
