"""The probability of detection (POD) over a site's targets: as planned, and as flown."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from kcov_ros.assessment.ground import ground_of
from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.geo.lattice import dotted, even_samples
from kcov_ros.geo.local import LocalSite, polygons_of
from kcov_ros.rf.detection import chance_heard, idle_signal
from kcov_ros.routing import timing
from kcov_ros.types.plan import Plan, Stop

SEARCHED_POD = 0.9  # a target with a lower mean is still to search
_SAMPLES, _OUTLINE_SAMPLES = 2000, 2000


def planned_flights(plan: Plan, listened_s: Mapping[Stop, float] | None = None) -> list[Floats]:
    """The plan's flights as `rf.detection` takes them, with the vehicles starting together.

    Hovers that were measured before come first, for `listened_s` or else the usual dwell. The
    lower half of a take-off or landing is left out, since walls and trees screen a receiver there.
    """
    frame, motion, flights = LocalFrame(plan.origin), plan.motion, []
    now_s, vehicles = 0.0, int(plan.settings.get("vehicles", 1))
    for stop, place_m in zip(plan.measured, _places_m(frame, plan.measured), strict=True):
        # Several vehicles may have listened at the same time, so only one's share counts.
        dwell_s = (listened_s or {}).get(stop, motion.dwell_s) / vehicles
        flights.append(np.array([[now_s, *place_m], [now_s + dwell_s, *place_m]]))
        now_s += dwell_s
    clocks_s = dict.fromkeys((sortie.vehicle for sortie in plan.sorties), now_s)
    for sortie in plan.sorties:
        route_m = _places_m(frame, sortie.stops)
        steps_m = np.diff(route_m, axis=0)
        legs_s = timing.leg_s(np.hypot(*steps_m.T[:2]), steps_m[:, 2], motion)
        stays_s = [(motion.settle_s + plan.dwell_s(s)) * s.is_hover for s in sortie.stops[1:]]
        low_m = route_m[-1:] * (1, 1, 0.5)
        takes_off = sortie.stops[0] == sortie.stops[-1]
        spans_s = [0, low_m[0, 2] / motion.climb_m_s * takes_off]
        spans_s += [*np.c_[legs_s, stays_s].ravel(), low_m[0, 2] / motion.descent_m_s]
        places_m = np.concatenate([low_m, route_m.repeat(2, axis=0)[1:], low_m])
        flights.append(
            np.c_[clocks_s[sortie.vehicle] + np.cumsum(spans_s), places_m][not takes_off :]
        )
        clocks_s[sortie.vehicle] = flights[-1][-1, 0]
    return flights


def planned_pod(
    plan: Plan,
    site: LocalSite,
    ground_m: Callable[[Floats], Floats],
    listened_s: Mapping[Stop, float],
) -> dict[str, Any]:
    """The summary's `pod_mean`, `pod_worst` and `pod_worst_at`."""
    inside_m = even_samples(site.targets, _SAMPLES)
    points_m = np.concatenate([inside_m, _likely_worst_m(plan, site)])
    chances = _chances(plan, points_m, ground_m, planned_flights(plan, listened_s))
    return {
        "pod_mean": _rounded(chances[: len(inside_m)].mean()),
        "pod_worst": _rounded(chances.min()),
        "pod_worst_at": site.frame.to_lonlat(points_m[chances.argmin()])[0, ::-1].round(6).tolist(),
    }


def achieved_pod(plan: Plan, flights: Sequence[Floats]) -> dict[str, Any]:
    """The POD of each target after these flights, and the targets still to search.

    The flights are in the plan's frame. The likeliest to hide an unheard phone come first.
    """
    site = LocalSite.of(plan.site, plan.origin)
    inside_m = even_samples(site.targets, 2 * _SAMPLES)
    # Each target has a point of its own, however small it is.
    own_m = shapely.get_coordinates(shapely.point_on_surface(site.regions))
    points_m = np.concatenate([inside_m, own_m, _likely_worst_m(plan, site)])
    chances = _chances(plan, points_m, ground_of(plan), flights)
    point, region = shapely.STRtree(site.regions).query(shapely.points(points_m), "dwithin", 0.01)
    worst = np.ones(len(own_m))
    np.minimum.at(worst, region, chances[point])
    is_inside = point < len(inside_m) + len(own_m)
    means = np.bincount(region, chances[point] * is_inside) / np.bincount(region, is_inside)
    targets = [
        {
            "name": target.name or f"target {index + 1}",
            "lat": round(lat, 6),
            "lon": round(lon, 6),
            "pod": _rounded(means[index]),
            "pod_worst": _rounded(worst[index]),
        }
        for index, (target, (lon, lat)) in enumerate(
            zip(plan.site.targets, site.frame.to_lonlat(own_m).tolist(), strict=True)
        )
    ]
    hidden = shapely.area(site.regions) * site.priorities * (1 - means)
    is_left = (means < SEARCHED_POD) | (worst < SEARCHED_POD / 2)
    return {
        "pod_mean": _rounded(chances[: len(inside_m)].mean()),
        "pod_worst": _rounded(chances.min()),
        "targets": targets,
        "still_to_search": [targets[i] for i in np.argsort(-hidden, kind="stable") if is_left[i]],
    }


def percent(chance: float) -> str:
    """A probability as a percentage, rounded down and never 100 %."""
    return f"{min(int(chance * 100 + 1e-6), 99)} %"


def _rounded(chance: float) -> float:
    return round(float(chance), 3)


def _places_m(frame: LocalFrame, stops: Sequence[Stop]) -> Floats:
    return np.c_[frame.points_to_enu(stops), [stop.alt_m for stop in stops]]


def _likely_worst_m(plan: Plan, site: LocalSite) -> Floats:
    """Extra points where the POD may be lowest: on the outlines, and in each uncovered part."""
    lines = dotted(site.targets, site.targets.length / _OUTLINE_SAMPLES)
    outline_m = shapely.get_coordinates(lines)
    gaps = polygons_of([each.shape_lonlat for each in plan.uncovered])
    gaps_m = site.frame.to_enu(shapely.get_coordinates(shapely.point_on_surface(gaps)))
    return np.concatenate([outline_m[:: 1 + len(outline_m) // (2 * _OUTLINE_SAMPLES)], gaps_m])


def _chances(
    plan: Plan, points_m: Floats, ground_m: Callable[[Floats], Floats], flights: Sequence[Floats]
) -> Floats:
    settings = plan.mission_settings
    on_ground_m = np.c_[points_m, ground_m(points_m)]
    return chance_heard(on_ground_m, flights, idle_signal(settings.signal), settings.range_m)
