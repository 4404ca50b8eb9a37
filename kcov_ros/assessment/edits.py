"""Recomputes the coverage, times and POD of a plan whose file was edited."""

from dataclasses import replace

import numpy as np
import shapely

from kcov_ros.assessment.ground import ground_of
from kcov_ros.assessment.layers import heard_by
from kcov_ros.assessment.pod import percent, planned_pod
from kcov_ros.coverage.area import is_covered, short_region
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.local import LocalSite, polygons_of
from kcov_ros.geo.site import Region
from kcov_ros.routing import timing
from kcov_ros.types.plan import Plan, Sortie

EDITED = "The plan was edited after planning:"  # each note of an edit begins so
_ROUNDING_M = 0.05
_RETIMED = f"{EDITED} its POD is now"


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
            f"{EDITED} {share:.2%} of the target area is now heard by "
            f"fewer than {settings.k} waypoints, and its HDOP is out of date. Plan again."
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
        notes.append(f"{EDITED} it enters a no-fly zone. Plan again.")
    return _with_notes(plan, notes)


def retimed(plan: Plan) -> Plan:
    """The plan, with its flight times and POD worked out again, and no claim to `listen_s`."""
    sorties = tuple(replace(each, duration_s=_duration_s(plan, each)) for each in plan.sorties)
    flying_s = np.bincount([each.vehicle for each in sorties], [s.duration_s for s in sorties])
    figures = plan.summary | planned_pod(
        plan, LocalSite.of(plan.site, plan.origin), ground_of(plan), {}
    )
    figures["duration_s"] = round(float(flying_s.max()), 2)
    figures["notes"] = [n for n in figures.get("notes", []) if not n.startswith(_RETIMED)]
    note = (
        f"{_RETIMED} {percent(figures['pod_mean'])}, and "
        f"{percent(figures['pod_worst'])} at the worst place."
    )
    if figures.pop("listen_met", False):
        note += " Its listening time is no longer proved."
    longest_s, battery_s = max(s.duration_s for s in sorties), plan.mission_settings.battery_s
    if longest_s > battery_s + 0.01:
        note += f" A sortie takes {longest_s:.0f} s, and a battery gives {battery_s:.0f} s."
    return _with_notes(replace(plan, sorties=sorties, summary=figures), [note])


def _duration_s(plan: Plan, sortie: Sortie) -> float:
    motion, stops = plan.motion, sortie.stops
    across_m = np.hypot(*np.diff(LocalFrame(plan.origin).points_to_enu(stops), axis=0).T)
    seconds = timing.leg_s(across_m, np.diff([stop.alt_m for stop in stops]), motion).sum()
    seconds += sum(motion.settle_s + plan.dwell_s(stop) for stop in stops if stop.is_hover)
    seconds += timing.takeoff_s(stops[0].alt_m, motion) * (stops[0] == stops[-1])
    return round(float(seconds + timing.landing_s(stops[-1].alt_m, motion)), 2)


def _with_notes(plan: Plan, notes: list[str]) -> Plan:
    earlier = plan.summary.get("notes", [])
    notes = [note for note in notes if note not in earlier]
    return replace(plan, summary=plan.summary | {"notes": notes + earlier}) if notes else plan
