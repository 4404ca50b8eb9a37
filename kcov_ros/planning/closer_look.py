"""A closer look: a few more hovers, around each beacon and over the likeliest places."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import believe
from kcov_ros.rf.lookouts import lookouts
from kcov_ros.rf.prior import Prior
from kcov_ros.rf.revisits import Revisit, revisits
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.rf.where_to_look import Lead, Outlook
from kcov_ros.routing.fleet import Fleet
from kcov_ros.settings.base import Settings
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.refine import RefineSettings
from kcov_ros.types.measurement import HASHED_PREFIX, Measurement
from kcov_ros.types.plan import Plan, Stop, Underway

_APART_M = 8.0  # a hover this near another emitter's serves both
_BEACON_GAP_S = 25.0  # an address that was heard again this soon can be followed with short hovers


def closer_look(
    plan: Plan,
    measurements: Iterable[Measurement] | Evidence,
    settings: Settings,
    underway: Underway | None = None,
    monitor: Monitor | None = None,
    *,
    log: SearchLog | None = None,
) -> Plan:
    """Plan a closer look: one sortie for the first vehicle, within the zones and its battery.

    `settings` go over those of `plan`. Raises CannotBeMetError if nothing is worth the flight.
    `log` has the same rows and the plans flown so far. Evidence without it keeps no times, so every
    emitter is then taken for a beacon. The summary's `look_again` says whether to ask once more
    when this look has been flown.
    """
    monitor, values = monitor or Monitor(), plan.settings | settings.as_dict()
    flying, refining = replace(PlanSettings.pick(values), vehicles=1), RefineSettings.pick(values)
    locating = LocalizeSettings.pick(values)
    if refining.refine_floor_m >= flying.range_m:
        raise BadInputError("The floor of a closer look is at or above the radio range. Lower it.")
    if not isinstance(measurements, Evidence):
        measurements = list(measurements)
        log = log or SearchLog.of(measurements, ())
    log = log and SearchLog.of(log, [plan])
    evidence = Evidence.of(measurements, locating.max_emitters)
    if not evidence.names():
        raise CannotBeMetError("No emitter has been heard, so there is nothing to look at.")
    plans = log.plans if log else [plan]
    numbers = [stop.waypoint for each in plans for stop in each.waypoints]
    numbers += [visit.waypoint or 0 for visit in (log.hovers if log else ())]
    underway = underway or Underway(first_waypoint=1 + max(numbers))
    search = _Search(plan, flying, refining, locating, underway)
    beacons = evidence.names()
    if log:
        is_for_beacons = plan.settings.get("signal", "beacon") == "beacon"
        beacons = _beacons(beacons, log) if is_for_beacons else []
    with threadpool_limits(1):
        around_beacons = search.around_beacons(evidence, beacons, monitor)
        over_places = search.over_places(log, set(beacons), monitor) if log else []
    hovers = search.in_turn([*around_beacons, *over_places])
    if not hovers:
        aim = f"within {refining.refine_radius_m:g} m" if beacons else "one place"
        raise CannotBeMetError(
            f"Every emitter is located to {aim}, or no hover that the zones allow would tell more "
            "of it."
        )
    monitor.report(stage="routing", fraction=0.0)
    look = _within_battery(plan, hovers, flying, underway, monitor)
    number = 1 + plan.summary.get("look", 0)
    again = any(over_places) and number < refining.refine_looks
    return replace(look, summary=look.summary | {"look": number, "look_again": again})


class _Search:
    def __init__(
        self,
        plan: Plan,
        flying: PlanSettings,
        refining: RefineSettings,
        locating: LocalizeSettings,
        underway: Underway,
    ) -> None:
        self._refining, self._locating, self._range_m = refining, locating, flying.range_m
        self._plan, self._dwell_s = plan, flying.dwell_s
        self._height_m = refining.refine_floor_m or flying.altitude_m
        self._site = LocalSite.of(plan.site, plan.origin)
        self._fleet = Fleet.of(self._site, plan.site.start, flying, underway.pads)
        self._prior = Prior.of(plan, locating.outside_fraction)
        shapely.prepare(self._site.targets)

    def in_turn(self, wishes: Sequence[Sequence[Revisit]]) -> list[tuple[Stop, float]]:
        """Each list's best hover, then each one's second, so that a short battery is shared."""
        chosen: list[Revisit] = []
        for hover in filter(None, chain.from_iterable(zip_longest(*wishes))):
            apart_m = [np.linalg.norm(hover.enu_m - other.enu_m) for other in chosen]
            if min(apart_m, default=np.inf) > _APART_M:
                chosen.append(hover)
            elif hover.dwell_s > chosen[nearest := int(np.argmin(apart_m))].dwell_s:
                chosen[nearest] = chosen[nearest]._replace(dwell_s=hover.dwell_s)
        points = [self._site.frame.point_to_geo(hover.enu_m) for hover in chosen]
        return [
            (Stop(point.lat, point.lon, self._height_m), hover.dwell_s)
            for point, hover in zip(points, chosen, strict=True)
        ]

    def over_places(
        self, log: SearchLog, beacons: set[str], monitor: Monitor
    ) -> list[list[Revisit]]:
        """Hovers for idle phones: one list for those on the watch list, one for the rest."""
        log = log.without(beacons)
        if not log.bursts():
            return []
        monitor.report(stage="choosing hovers")
        # An earlier look knows less of the ground than the sweep.
        same = (each for each in log.plans if each.site.targets == self._plan.site.targets)
        sweep = next((each for each in same if each.origin == self._plan.origin), self._plan)
        outlook = Outlook(log, sweep, self._locating, monitor)
        return [
            revisits(outlook, is_sought, self._height_m, self._ground_m, self._refining)
            for is_sought in (_is_watched, lambda lead: not _is_watched(lead))
        ]

    def around_beacons(
        self, evidence: Evidence, names: Sequence[str], monitor: Monitor
    ) -> list[list[Revisit]]:
        refining, wishes = self._refining, list[list[Revisit]]()
        for name in names:
            monitor.raise_if_cancelled()
            monitor.report(stage="choosing hovers", fraction=len(wishes) / refining.refine_emitters)
            belief = believe(evidence.heard(name), self._locating, self._prior)
            if belief is None or belief.frame is not self._prior.frame:
                continue
            if belief.posterior.summary()[1] <= refining.refine_radius_m:
                continue
            hovers_m = lookouts(
                belief,
                self._height_m,
                self._ground_m,
                refining.refine_hovers,
                self._range_m,
                self._locating.range_error_m,
            )
            if len(hovers_m):
                wishes.append([Revisit(hover_m[:2], self._dwell_s) for hover_m in hovers_m])
            if len(wishes) == refining.refine_emitters:
                break
        return wishes

    def _ground_m(self, points_m: Floats) -> Floats:
        """The ground's height, or NaN where hovering is barred or is far from the targets."""
        allowed = shapely.dwithin(self._site.targets, shapely.points(points_m), self._range_m)
        allowed &= self._fleet.can_hover_at(points_m)
        return np.where(allowed, self._prior.ground_m(points_m), np.nan)


def _beacons(names: list[str], log: SearchLog) -> list[str]:
    """Strangers that were not soon heard again are faint beacons if few, and else idle phones."""
    likely = [
        name
        for name in names
        if not name.startswith(HASHED_PREFIX) or log.least_gap_s(name) <= _BEACON_GAP_S
    ]
    return names if 2 * len(likely) >= len(names) else likely


def _is_watched(lead: Lead) -> bool:
    """Whether a lead has an address on the watch list. Only those are stored unhashed."""
    return any(not name.startswith(HASHED_PREFIX) for name in lead.names)


def _within_battery(
    plan: Plan,
    hovers: list[tuple[Stop, float]],
    settings: PlanSettings,
    underway: Underway,
    monitor: Monitor,
) -> Plan:
    """A one-sortie plan through all the hovers, or else through each in turn that still fits."""
    refusals = []

    def attempt(chosen: list[tuple[Stop, float]]) -> Plan | None:
        monitor.raise_if_cancelled()
        stops, dwells_s = zip(*chosen, strict=True)
        try:
            look = plan_through(
                plan.site, stops, settings, origin=plan.origin, underway=underway, dwells_s=dwells_s
            )
        except CannotBeMetError as error:
            refusals.append(error)
            return None
        return look if len(look.sorties) == 1 else None

    if best := attempt(hovers):
        return best
    kept: list[tuple[Stop, float]] = []
    for hover in hovers:
        if look := attempt([*kept, hover]):
            best = look
            kept.append(hover)
    if best:
        return best
    if len(refusals) > len(hovers):
        raise refusals[-1]
    raise CannotBeMetError("Too little battery is left for a closer look. Land and change it.")
