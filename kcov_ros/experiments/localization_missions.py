"""One simulated sweep, with or without a closer look, judged against the truth."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from kcov_ros.errors import CannotBeMetError
from kcov_ros.experiments.localization_trials import cramer_rao_m, fly, weighted_centroid
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.planning.closer_look import closer_look
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.localize import localize
from kcov_ros.routing import timing
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.settings.radio import RadioSettings
from kcov_ros.settings.refine import RefineSettings
from kcov_ros.sim_models.radio import RadioScene
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Aloft, Plan, Underway


class Outcome(NamedTuple):
    error_m: float
    inside: bool
    radius95_m: float
    centroid_error_m: float
    cramer_rao_m: float
    flight_s: float


class Sweep:
    """Phones do not disturb each other, so one flight stands for several missions."""

    def __init__(self, plan: Plan, radio: RadioSettings) -> None:
        self._plan, self._radio, self._frame = plan, radio, LocalFrame(plan.origin)
        self._scene = RadioScene.for_plan(plan, radio)
        self._phones = {phone.id: phone for phone in self._scene.phones}
        self._rows = fly(plan, self._scene)

    def alone(self, ranges: bool, knows_plan: bool = True) -> list[Outcome]:
        rows = self._rows if ranges else _strengths(self._rows, self._phones)
        return list(self._judge(rows, self._plan.sorties[0].duration_s, knows_plan))

    def refined(self, floor_m: float) -> list[Outcome]:
        """Missions of one to three phones. The closer look begins above the pad, as it lands."""
        sortie, outcomes = self._plan.sorties[0], list[Outcome]()
        swept_s = sortie.duration_s - timing.landing_s(sortie.stops[-1].alt_m, self._plan.motion)
        aloft = {0: Aloft(sortie.stops[-1], swept_s)}
        underway = Underway(aloft=aloft, first_waypoint=len(self._plan.waypoints))
        names, sizes = iter(self._phones), itertools.cycle((1, 2, 3, 3, 2, 3, 3, 3))
        while mission := set(itertools.islice(names, next(sizes))):
            rows, flight_s = _strengths(self._rows, mission), sortie.duration_s
            try:
                look = closer_look(
                    self._plan, rows, RefineSettings(refine_floor_m=floor_m), underway
                )
            except CannotBeMetError:
                pass
            else:
                rows += _strengths(fly(look, self._scene, swept_s), mission)
                flight_s = swept_s + look.sorties[0].duration_s
            outcomes += self._judge(rows, flight_s)
        return outcomes

    def _judge(
        self, rows: list[Measurement], flight_s: float, knows_plan: bool = True
    ) -> Iterator[Outcome]:
        evidence, frame = Evidence.of(rows), self._frame
        for estimate in localize(evidence, LocalizeSettings(), self._plan if knows_plan else None):
            assert estimate.position and estimate.radius95_m
            phone, heard = self._phones[estimate.id], evidence.heard(estimate.id)
            truth_m = frame.point_to_enu(GeoPoint(phone.lat, phone.lon))
            places_m = np.column_stack([frame.to_enu(heard.places[:, :2]), heard.places[:, 2]])
            yield Outcome(
                float(np.hypot(*frame.point_to_enu(estimate.position) - truth_m)),
                shapely.contains_xy(estimate.region_lonlat, phone.lon, phone.lat),
                estimate.radius95_m,
                float(np.hypot(*weighted_centroid(places_m, heard.rss_db) - truth_m)),
                cramer_rao_m(heard, places_m, [*truth_m, phone.alt_m], self._radio),
                flight_s,
            )


def _strengths(rows: list[Measurement], names: Collection[str]) -> list[Measurement]:
    """The rows of a receiver with no ranges, had there been no other phones."""
    hovers = {row.waypoint: row for row in rows if row.waypoint is not None}
    kept = [replace(row, range_m=None) for row in rows if row.emitter in names]
    for row in kept:
        hovers.pop(row.waypoint, None)  # type: ignore[arg-type]
    return kept + [replace(row, emitter="", rss_db=None, range_m=None) for row in hovers.values()]
