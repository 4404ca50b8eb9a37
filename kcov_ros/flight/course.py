"""One vehicle's share of a plan, and routes through what is left of it.

Building a course or a route can take long, so neither is done on the setpoint thread.
"""

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass

import numpy as np
import shapely

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.projection import above, across_m
from kcov_ros.flight.search import SiteBox
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.geo.ground import Ground
from kcov_ros.geo.site import Region, repaired
from kcov_ros.routing import timing
from kcov_ros.routing.homeward import Homeward
from kcov_ros.types.plan import Plan, Stop, corners_of, digest

OVERHEAD_M = 0.3  # a stop this near another over the ground is straight above it
SAME_PLACE_M = OVERHEAD_M  # its name in release 0.1
_ROUNDING_M = 0.25
_GNSS_ERROR_M = 3.0
_DWELL_ROUNDING_S = 0.01
_GROUNDS_KEPT = 4
# Most height over `altitude_m` in a plan from release 0.1: one vehicle, several.
_OVER_LEVEL_M = 20.0, 3.0


@dataclass(frozen=True)
class Route:
    """The stops to fly next, which end above the launch point.

    `home_s` is the time from each stop to landing by the shortest way. `duration_s` includes
    hovers.
    """

    stops: tuple[Stop, ...]
    home_s: tuple[float, ...]
    duration_s: float


# Runs a slow job elsewhere, as ThreadPoolExecutor.submit does.
Defer = Callable[[Callable[[], Route]], Future[Route]]


class Course:
    """One vehicle's share of a plan, checked, from which routes are made.

    It refuses a plan whose route leaves the flight area or passes the ceiling. Its routes keep out
    of the plan's no-fly zones, and out of `zones` too.
    """

    def __init__(
        self, plan: Plan, vehicle: int, ceiling_m: float, zones: tuple[Region, ...] = ()
    ) -> None:
        self.plan, self.plan_id, self.vehicle, self.ceiling_m = plan, plan.id, vehicle, ceiling_m
        self.site_box = SiteBox.of(plan)
        self.zones = plan.site.no_fly + zones
        self.limits = digest((corners_of(plan.site.area), corners_of(self.zones)))
        self._earlier_grounds: tuple[Ground, ...] = ()
        self.settings = plan.mission_settings
        self.inherited = frozenset(map(_rounded, plan.measured))
        self._sorties = [
            tuple(map(_rounded, sortie.stops))
            for sortie in plan.sorties
            if sortie.vehicle == vehicle and sortie.stops
        ]
        self.hovers = [stop for stops in self._sorties for stop in stops if stop.is_hover]
        if vehicle >= self.settings.vehicles and not self._sorties:
            raise BadInputError(
                f"This executor is vehicle {vehicle}, but the plan has {self.settings.vehicles}, "
                "counted from 0. Set its parameter `vehicle`, or plan for more vehicles."
            )
        self.frame = LocalFrame(plan.origin)
        self._area = self._union(plan.site.area) if plan.site.area else None
        self._no_fly = self._union(self.zones)
        for stops in self._sorties:
            self._check(stops)
        self.pad = self._sorties[0][-1] if self._sorties else _idle_pad(plan, vehicle)
        if self._sorties:
            site = dataclasses.replace(plan.site, no_fly=self.zones)
            self._homeward = Homeward(dataclasses.replace(plan, site=site), vehicle, ceiling_m)
        self._known_home_s: dict[Stop, float] = {}  # computed now, not in flight
        self._known_home_s = {stop: self._home_s(stop) for stops in self._sorties for stop in stops}

    @property
    def has_route(self) -> bool:
        return bool(self._sorties)

    @property
    def grounds(self) -> tuple[Ground, ...]:
        return (*filter(None, [self.plan.ground]), *self._earlier_grounds)

    def over(self, grounds: Sequence[Ground]) -> "Course":
        """This course, with the terrain of earlier plans added to its own."""
        new = [ground for ground in grounds if ground not in self.grounds]
        if not new:
            return self
        course = copy.copy(self)
        course._earlier_grounds = (*new, *self._earlier_grounds)[:_GROUNDS_KEPT]
        return course

    def dwell_s(self, stop: Stop) -> float:
        return self.plan.dwell_s(stop)

    def hover_s(self, stop: Stop) -> float:
        return self.settings.settle_s + self.dwell_s(stop)

    def counted(self, measured: Collection[Stop], listened_s: Mapping[Stop, float]) -> set[Stop]:
        """The hovers that count as done: measured, for at least the dwell that this plan asks."""
        short = {
            stop
            for stop in self.hovers
            if listened_s.get(stop, math.inf) < self.dwell_s(stop) - _DWELL_ROUNDING_S
        }
        return {*measured, *self.inherited} - short

    def next_hovers(self, measured: Collection[Stop], missed: Collection[Stop]) -> list[Stop]:
        """The hovers of the next flight. Missed waypoints get another try after all others."""
        left = [[s for s in stops if s.is_hover and s not in measured] for stops in self._sorties]
        untried = (hovers for hovers in left if any(stop not in missed for stop in hovers))
        return next(itertools.chain(untried, filter(None, left)), [])

    def sorties_left(self, done: Collection[Stop]) -> int:
        return sum(any(s.is_hover and s not in done for s in stops) for stops in self._sorties)

    def onward(self, here: Stop, hovers: Sequence[Stop], *, from_ground: bool) -> Route:
        """The route from `here` through `hovers`, all of one sortie, and home.

        It keeps to the plan's own legs, and finds new ones only to join them or to skip a hover.
        """
        sortie = next(stops for stops in self._sorties if hovers[0] in stops)
        stops, last = [here], None
        if from_ground:
            at_pad = across_m(sortie[0], self.pad) < OVERHEAD_M
            first = sortie[0] if at_pad else self.pad
            self._check_take_off(here, first)
            stops.append(above(here, first.alt_m))
            stops += [first] if across_m(here, first) > OVERHEAD_M else []
            last = 0 if at_pad else None
        for index in [*map(sortie.index, hovers), len(sortie) - 1]:
            if last is None or any(stop.is_hover for stop in sortie[last + 1 : index]):
                stops += [*self._path(stops[-1], sortie[index])[:-1], sortie[index]]
            else:
                stops += sortie[last + 1 : index + 1]
            last = index
        home_s = map(self._home_s, stops[1:])
        listening_s = sum(map(self.hover_s, hovers))
        return Route(tuple(stops[1:]), tuple(home_s), self._flight_s(stops) + listening_s)

    def home(self, here: Stop) -> Route:
        stops = self._path(here, None)
        home_s = [self._flight_s(stops[index:]) for index in range(len(stops))]
        return Route(tuple(stops), tuple(home_s), self._flight_s([here, *stops]))

    def allows(self, stop: Stop, *onward: Stop) -> bool:
        """Whether a point, or a line through several, is inside the area and outside all zones."""
        return not self._trespass((stop, *onward), 0.0)

    def _path(self, here: Stop, to: Stop | None) -> list[Stop]:
        path = self._homeward.path(above(here, here.alt_m), to, self._earlier_grounds)
        return [above(stop, stop.alt_m) for stop in path]

    def _home_s(self, stop: Stop) -> float:
        return self._known_home_s.get(stop) or self._flight_s([stop, *self._path(stop, None)])

    def _flight_s(self, stops: Sequence[Stop]) -> float:
        legs_m = [across_m(*leg) for leg in itertools.pairwise(stops)]
        legs_s = timing.leg_s(legs_m, np.diff([stop.alt_m for stop in stops]), self.settings)
        return float(legs_s.sum()) + timing.landing_s(stops[-1].alt_m, self.settings)

    def _check(self, stops: Sequence[Stop]) -> None:
        if not all(abs(s.lat) <= 90 and math.isfinite(s.lon + s.alt_m) for s in stops):
            raise BadInputError("A stop of the plan is no place on Earth. Plan again.")
        height_m, ceiling_m = self._highest_m(stops), self.ceiling_m
        if height_m > ceiling_m:
            raise CannotBeMetError(
                f"The plan flies at up to {height_m:g} m, over the ceiling of {ceiling_m:g} m. "
                "Plan lower or with that ceiling_m, or raise the executor's where the law allows."
            )
        if across_m(stops[0], stops[-1]) > OVERHEAD_M:
            # A plan made in flight starts where the vehicle was, perhaps inside a new zone.
            first = (n for n, stop in enumerate(stops) if stop.is_hover or self.allows(stop))
            stops = stops[next(first, 0) :]
        if trespass := self._trespass(stops, _ROUNDING_M):
            raise CannotBeMetError(f"The plan's route {trespass}. Plan again.")

    def _highest_m(self, stops: Sequence[Stop]) -> float:
        """The stops' greatest height above the ground.

        Over terrain it comes from the plan's summary, since `alt_m` is above the launch point.
        """
        if not self.settings.terrain:
            return max(stop.alt_m for stop in stops)
        at_most_m = self.settings.altitude_m + _OVER_LEVEL_M[self.settings.vehicles > 1]
        return float(self.plan.summary.get("highest_m", at_most_m))

    def _check_take_off(self, here: Stop, pad: Stop) -> None:
        if trespass := self._trespass([here, pad], _GNSS_ERROR_M):
            raise CannotBeMetError(
                f"The way from the vehicle to the launch point {trespass}. Move the vehicle."
            )

    def _trespass(self, stops: Sequence[Stop], tolerance_m: float) -> str:
        corners_m = self.frame.points_to_enu(stops)
        moves = np.ptp(corners_m, axis=0).any()
        line = shapely.LineString(corners_m) if moves else shapely.Point(corners_m[0])
        area, no_fly = self._area, self._no_fly
        if tolerance_m:
            area, no_fly = shapely.buffer(area, tolerance_m), no_fly.buffer(-tolerance_m)
        if area is not None and not area.covers(line):
            return f"leaves the area near {self._place(line.difference(area))}"
        if no_fly.intersects(line):
            return f"enters a no-fly zone near {self._place(line.intersection(no_fly))}"
        return ""

    def _place(self, shape_enu: shapely.Geometry) -> str:
        place = self.frame.point_to_geo(shapely.get_coordinates(shape_enu)[0])
        return f"{place.lat:.6f},{place.lon:.6f}"

    def _union(self, regions: Sequence[Region]) -> shapely.Geometry:
        shapes = [self.frame.shape_to_enu(region.shape_lonlat) for region in regions]
        return shapely.union_all(repaired(shapes))


def _idle_pad(plan: Plan, vehicle: int) -> Stop:
    """The pad of a vehicle that has no sortie."""
    pad = plan.pads[vehicle] if vehicle < len(plan.pads) else plan.sorties[0].stops[-1].point
    return Stop(pad.lat, pad.lon, 0.0)


def _rounded(stop: Stop) -> Stop:
    """The stop, rounded as in the plan's id, so that it is equal after any file or message."""
    return dataclasses.replace(
        stop, lat=round(stop.lat, 9), lon=round(stop.lon, 9), alt_m=round(stop.alt_m, 3)
    )
