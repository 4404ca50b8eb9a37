"""Turns a planning goal, with what the node has heard, into a site, settings and a plan."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import shapely

from kcov_ros import msg
from kcov_ros.action import PlanCoverage
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.search_copy import SearchCopy
from kcov_ros.formats import site as site_files
from kcov_ros.formats.areas.roles import some
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.site import Region, Site, not_covered
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.ros.convert import point_from_msg, regions_from_msgs, stop_from_msg
from kcov_ros.ros.runtime import MAP_FRAME
from kcov_ros.settings.base import Value, parse_assignments
from kcov_ros.settings.plan import layered
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.types.plan import Aloft, Plan, Underway

_SAME_SITE_DEG = 0.2
_DWELL_ROUNDING_S = 0.01


@dataclass(frozen=True)
class PlanRequest:
    """A goal, and what the node knew when it came. `before` is the plan that it follows on."""

    goal: PlanCoverage.Goal
    parameters: dict[str, Value]
    area: msg.MissionArea | None = None
    targets: msg.TargetRegions | None = None
    before: Plan | None = None
    underway: Underway | None = None
    evidence: Evidence | None = None
    warnings: list[str] = field(default_factory=list)
    log: SearchLog | None = None

    def answer(self, monitor: Monitor) -> Plan:
        from kcov_ros.planning.closer_look import closer_look
        from kcov_ros.planning.pipeline import make_plan

        inherited = self.before.settings if self.before else {}
        values = layered(self.parameters, inherited, given := parse_assignments(self.goal.settings))
        PlannerSettings.refuse_unknown(given, self.parameters)
        settings = PlannerSettings.pick(values)
        origin = self._origin(settings)
        site = self._site(settings, origin)
        if self.goal.refine:
            assert self.before is not None and self.evidence is not None
            before = replace(self.before, site=site)  # zones may have changed since
            plan = closer_look(
                before, self.evidence, settings, self.underway, monitor, log=self.log
            )
        else:
            underway = self.underway and _long_enough(self.underway, settings.dwell_s)
            plan = make_plan(site, settings, monitor, origin=origin, underway=underway)
        notes = _dropped_zones(self.before.site, site) if self.before else []
        self.warnings.extend(notes)
        return replace(plan, summary=plan.summary | {"notes": notes + plan.summary["notes"]})

    def _areas(self) -> list[msg.MissionArea]:
        return [self.goal.area, *filter(None, [self.area])]

    def _origin(self, settings: PlannerSettings) -> GeoPoint | None:
        for area in self._areas():
            if area.origin:
                return point_from_msg(area.origin[0])
        if settings.map_origin:
            return GeoPoint.parse(settings.map_origin)
        return self.before.origin if self.before else None

    def _site(self, settings: PlannerSettings, origin: GeoPoint | None) -> Site:
        """The site to plan: each part from the goal, else a message, else the last plan or a file.

        A goal that names only a start must not drop the zones that were published.

        A goal that names only a start must not drop the zones that were published.
        """
        frame = LocalFrame(origin) if origin else None
        for message in filter(None, (self.goal.area, self.goal.targets, self.area, self.targets)):
            if message.header.frame_id not in ("", MAP_FRAME):
                raise BadInputError(
                    f"Unknown frame {message.header.frame_id!r}. Use {MAP_FRAME!r}, with either "
                    "latitudes and longitudes or metres east and north."
                )
        boundary: tuple[Region, ...] = ()
        no_fly: tuple[Region, ...] = ()
        start = None
        for area in self._areas():
            own = LocalFrame(point_from_msg(area.origin[0])) if area.origin else frame
            boundary = boundary or regions_from_msgs(area.boundary, own, "area")
            no_fly = no_fly or regions_from_msgs(area.no_fly, own, "no-fly zone")
            start = start or _start(area, own)

        given = self.goal.targets if self.goal.targets.regions else self.targets
        targets = regions_from_msgs(given.regions, frame, "target") if given else ()
        stored = self.before.site if self.before else self._from_files(settings, targets)
        if given is None:
            targets = stored.targets
        if not targets:
            raise BadInputError(
                "There are no target regions. Put them in the goal, publish them on "
                "target_regions, or set the parameter targets_file."
            )
        if self.before is None:
            no_fly += stored.no_fly
        elif self.area is None:
            no_fly = no_fly or stored.no_fly
        elif settings.no_fly_file:
            no_fly += self._from_files(settings, targets).no_fly
        return Site(targets, boundary or stored.area, no_fly, start or stored.start)

    def _from_files(self, settings: PlannerSettings, targets: tuple[Region, ...]) -> Site:
        """The site in the parameters' files.

        The zones in targets_file hold for other `targets` too, unless those are far away.
        """
        start = GeoPoint.parse(settings.start) if settings.start else None
        area, no_fly = (Path(p) if p else None for p in (settings.area_file, settings.no_fly_file))
        rest = area, no_fly, start, settings, self.warnings.append
        if settings.targets_file:
            site = site_files.read_site(Path(settings.targets_file), *rest)
            stored = shapely.GeometryCollection([each.shape_lonlat for each in site.targets])
            if not targets or stored.dwithin(targets[0].shape_lonlat, _SAME_SITE_DEG):
                return site
        return site_files.read_zones(*rest) if area or no_fly else Site((), start=start)


def underway_from(
    statuses: Sequence[msg.MissionStatus], plans: Sequence[Plan], stored: SearchCopy | None = None
) -> Underway:
    """What a replan must know: the hovers measured so far, and the vehicles in the air.

    `plans` are the recent ones, with the one being flown last. The `stored` search fills in for
    vehicles that are not heard, as during a change of battery.
    """
    measured = {stop_from_msg(stop) for status in statuses for stop in status.measured}
    listened_s = {stop: plan.dwell_s(stop) for plan in plans for stop in plan.waypoints}
    if stored:
        listened_s |= stored.listened_s()
        if stored.search and not stored.search.is_stale:
            measured.update(stored.listened_s([status.vehicle for status in statuses]))
    aloft = {}
    for status in statuses:
        if status.armed and not status.landed:
            if not status.position:
                raise CannotBeMetError(f"Vehicle {status.vehicle} has no valid position.")
            aloft[status.vehicle] = Aloft(stop_from_msg(status.position[0]), status.flown_s)
    # Past every number in use, since the vehicle measures on while this is planned.
    numbered = [*measured, *(stop for plan in plans for stop in plan.waypoints)]
    first = max((stop.waypoint for stop in numbered), default=-1) + 1
    in_order = tuple(sorted(measured, key=lambda stop: stop.waypoint))
    known_s = {stop: listened_s[stop] for stop in in_order if listened_s.get(stop, 0) > 0}
    return Underway(in_order, aloft, first, plans[-1].pads if aloft else (), known_s)


def _long_enough(underway: Underway, dwell_s: float) -> Underway:
    """`underway` without the hovers whose dwell was shorter than `dwell_s`."""
    least_s = dwell_s - _DWELL_ROUNDING_S
    kept = (stop for stop in underway.measured if underway.listened_s.get(stop, dwell_s) >= least_s)
    return replace(underway, measured=tuple(kept))


def _dropped_zones(before: Site, site: Site) -> list[str]:
    """A note that names the old no-fly zones which the new site lacks, if there are any.

    New zones replace all the old ones, and one that was forgotten is easily missed.
    """
    dropped = [repr(zone.name or "unnamed") for zone in not_covered(before.no_fly, site.no_fly)]
    if not dropped:
        return []
    return [
        "This plan may cross no-fly zones of the last one, which it was not given: "
        f"{some(dropped)}."
    ]


def _start(area: msg.MissionArea, frame: LocalFrame | None) -> GeoPoint | None:
    if area.start:
        return point_from_msg(area.start[0])
    if not area.map_start:
        return None
    start_m = np.array([area.map_start[0].x, area.map_start[0].y])
    if frame is None or not np.isfinite(start_m).all():
        raise BadInputError(
            "map_start needs finite coordinates, and an origin in the mission area or map_origin."
        )
    return frame.point_to_geo(start_m)
