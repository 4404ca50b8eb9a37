"""A closer look: a few more hovers, where they shrink the emitters' regions most."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.fleet import Fleet
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.planning.plan import Plan, Stop, Underway
from kcov_ros.progress import Monitor
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import believe
from kcov_ros.rf.lookouts import lookouts
from kcov_ros.rf.measurement import Measurement
from kcov_ros.rf.prior import Prior
from kcov_ros.settings.base import Settings
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.refine import RefineSettings

_APART_M = 8.0  # a hover this near another emitter's serves both


def closer_look(
    plan: Plan,
    measurements: Iterable[Measurement] | Evidence,
    settings: Settings,
    underway: Underway | None = None,
    monitor: Monitor | None = None,
) -> Plan:
    """One sortie for the first vehicle, within the zones and its battery.

    `settings` go over those of `plan`. Raises CannotBeMetError if nothing is worth the flight.
    """
    monitor, values = monitor or Monitor(), plan.settings | settings.as_dict()
    flying, refining = replace(PlanSettings.pick(values), vehicles=1), RefineSettings.pick(values)
    locating = LocalizeSettings.pick(values)
    if refining.refine_floor_m >= flying.range_m:
        raise BadInputError("The floor of a closer look is at or above the radio range. Lower it.")
    evidence = Evidence.of(measurements, locating.max_emitters)
    if not evidence.names():
        raise CannotBeMetError("No emitter has been heard, so there is nothing to look at.")
    underway = underway or Underway(first_waypoint=1 + max(s.waypoint for s in plan.waypoints))
    search = _Search(plan, flying, refining, locating, underway)
    with threadpool_limits(1):
        hovers = search.hovers(evidence, monitor)
    monitor.report(stage="routing", fraction=0.0)
    return _within_battery(plan, hovers, flying, underway, monitor)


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
        self._height_m = refining.refine_floor_m or flying.altitude_m
        self._site = LocalSite.of(plan.site, plan.origin)
        self._fleet = Fleet.of(self._site, plan.site.start, flying, underway.pads)
        self._prior = Prior.of(plan, locating.outside_fraction)
        shapely.prepare(self._site.targets)

    def hovers(self, evidence: Evidence, monitor: Monitor) -> list[Stop]:
        """Each emitter's best hover, then each one's second, so that a short battery is shared."""
        chosen_m: list[Floats] = []
        for turn in zip_longest(*self._by_emitter(evidence, monitor)):
            for hover_m in turn:
                if hover_m is not None and all(
                    np.linalg.norm(hover_m - other_m) > _APART_M for other_m in chosen_m
                ):
                    chosen_m.append(hover_m)
        if not chosen_m:
            raise CannotBeMetError(
                f"Every emitter is located to within {self._refining.refine_radius_m:g} m, or no "
                "hover that the zones allow would tell more of it."
            )
        points = (self._site.frame.point_to_geo(hover_m[:2]) for hover_m in chosen_m)
        return [Stop(point.lat, point.lon, self._height_m) for point in points]

    def _by_emitter(self, evidence: Evidence, monitor: Monitor) -> Iterator[Floats]:
        refining, looked_at = self._refining, 0
        for name in evidence.names():
            monitor.raise_if_cancelled()
            monitor.report(stage="choosing hovers", fraction=looked_at / refining.refine_emitters)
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
            yield hovers_m
            looked_at += len(hovers_m) > 0
            if looked_at == refining.refine_emitters:
                return

    def _ground_m(self, points_m: Floats) -> Floats:
        """A stray signal must not lead the vehicle far from the site."""
        allowed = shapely.dwithin(self._site.targets, shapely.points(points_m), self._range_m)
        allowed &= self._fleet.can_hover_at(points_m)
        return np.where(allowed, self._prior.ground_m(points_m), np.nan)


def _within_battery(
    plan: Plan, hovers: list[Stop], settings: PlanSettings, underway: Underway, monitor: Monitor
) -> Plan:
    """All of the hovers if they fit one sortie; else each in turn that still does."""
    refusals = []

    def attempt(chosen: list[Stop]) -> Plan | None:
        monitor.raise_if_cancelled()
        try:
            look = plan_through(plan.site, chosen, settings, origin=plan.origin, underway=underway)
        except CannotBeMetError as error:
            refusals.append(error)
            return None
        return look if len(look.sorties) == 1 else None

    if best := attempt(hovers):
        return best
    kept: list[Stop] = []
    for hover in hovers:
        if look := attempt([*kept, hover]):
            best = look
            kept.append(hover)
    if best:
        return best
    if len(refusals) > len(hovers):
        raise refusals[-1]
    raise CannotBeMetError("Too little battery is left for a closer look. Land and change it.")
