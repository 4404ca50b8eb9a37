"""From a set of hovers to sorties: their order, the legs in three dimensions, and the times."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite, place_text
from kcov_ros.geo.terrain import Terrain
from kcov_ros.progress import Monitor
from kcov_ros.routing import timing
from kcov_ros.routing.fleet import LEVEL_BAND_M, Fleet
from kcov_ros.routing.legs import Legs, length_m
from kcov_ros.routing.profile import over_flat_ground, over_terrain
from kcov_ros.routing.sorties import ALOFT, FIRST_HOVER, PAD, OutOfReachError, Trip, share
from kcov_ros.routing.tour import visiting_order
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import TRANSIT, Sortie, Stop, Underway

_MOST_TIERS = 4  # more levels of priority than this would send the vehicle to and fro
_ABOVE_LEVEL_M = 20.0  # how far a lone vehicle may be over its height as it crosses a valley
_SAME_STOP_M = 0.01


class Router:
    """Orders a set of hovers, shares them among sorties, and lays the legs between them.

    Hovers are at their vehicle's height above the ground, or at `heights_m` if given. `dwells_s`
    has each hover's listening time, which the caller may change.
    """

    def __init__(
        self,
        site: LocalSite,
        fleet: Fleet,
        settings: PlanSettings,
        underway: Underway,
        hovers_m: Floats,
        heights_m: Floats | None = None,
    ) -> None:
        self._site, self._fleet, self._settings = site, fleet, settings
        self._underway, self._aloft = underway, underway.aloft
        self._hovers_m, self._hover_heights_m = hovers_m, heights_m
        self.dwells_s = np.full(len(hovers_m), settings.dwell_s)
        self._paths: dict[tuple[int, int, int], tuple[Floats, float]] = {}
        self._pads_ground_m = (
            fleet.terrain.ground_at(fleet.pads_m) if fleet.terrain else np.zeros(0)
        )
        self._legs = []
        for vehicle, (pad_m, airspace) in enumerate(
            zip(fleet.pads_m, fleet.airspaces, strict=True)
        ):
            # New zones may have been drawn round a vehicle in flight: it leaves by the nearest way.
            now_m = airspace.nearest(self._now_m(vehicle)[:2]) if vehicle in self._aloft else pad_m
            self._legs.append(Legs(airspace, np.concatenate([[pad_m, now_m], hovers_m])))
        self._tiers = self._priority_tiers()

    @property
    def ends_m(self) -> Floats:
        """Where the first vehicle's tour begins and ends."""
        pad_m = self._fleet.pads_m[0]
        return np.array([self._now_m(0)[:2] if 0 in self._aloft else pad_m, pad_m])

    def tour(self, monitor: Monitor) -> tuple[list[int], float]:
        """The hovers' indices in the order of one flight by the first vehicle, and its length."""
        length_m = self._legs[0].length_m
        cut_off = np.flatnonzero(np.isinf(length_m[PAD, FIRST_HOVER:]))
        if len(cut_off):
            raise self._out_of_reach(FIRST_HOVER + cut_off[0])
        points = [ALOFT]
        tiers = np.unique(self._tiers)[::-1]
        for tier in tiers:
            visits = FIRST_HOVER + np.flatnonzero(self._tiers == tier)
            share_s = monitor.remaining_s() * len(visits) / (len(self._tiers) + 1 - len(points))
            points += visiting_order(
                length_m,
                points[-1],
                visits.tolist(),
                PAD if tier == tiers[-1] else None,
                monitor.within(share_s),
                seed=self._settings.seed,
                as_the_paper=self._settings.tour == "lin-kernighan",
            )
        total_m = float(length_m[points, [*points[1:], PAD]].sum())
        return [point - FIRST_HOVER for point in points[1:]], total_m

    def sorties(self, order: list[int], monitor: Monitor) -> tuple[Sortie, ...]:
        return self.sorties_of(self.trips(order, monitor))

    def trips(self, order: list[int], monitor: Monitor) -> list[Trip]:
        """The hovers, shared among batteries and vehicles."""
        battery_s = self._settings.battery_s
        first_trips = [
            Trip(vehicle, ALOFT, battery_s - self._aloft[vehicle].flown_s)
            if vehicle in self._aloft
            else Trip(vehicle, PAD, battery_s)
            for vehicle in range(len(self._legs))
        ]
        try:
            return share(
                [FIRST_HOVER + index for index in order],
                first_trips,
                battery_s,
                self,
                monitor,
                seed=self._settings.seed,
                keep_order=len(set(self._tiers)) > 1,
            )
        except OutOfReachError as error:
            raise self._out_of_reach(error.args[0]) from None

    def dwells_of(self, trips: list[Trip]) -> dict[int, float]:
        """By waypoint number, the dwells that are not the usual one."""
        dwells_s = [self.dwells_s[hover - FIRST_HOVER] for trip in trips for hover in trip.hovers]
        numbered = enumerate(map(float, dwells_s), self._underway.first_waypoint)
        return {number: each_s for number, each_s in numbered if each_s != self._settings.dwell_s}

    def sorties_of(self, trips: list[Trip]) -> tuple[Sortie, ...]:
        sorties, number = [], self._underway.first_waypoint
        for trip in trips:
            sorties.append(self._sortie(trip, number))
            number += len(trip.hovers)
        return tuple(sorties)

    def seconds(self, vehicle: int, start: int, end: int) -> float:
        if math.isinf(self._legs[vehicle].length_m[start, end]):
            return math.inf
        path_m, seconds = self._path(vehicle, start, end)
        if start == PAD:
            seconds += timing.takeoff_s(path_m[0, 2], self._settings)
        if end == PAD:
            return seconds + timing.landing_s(path_m[-1, 2], self._settings)
        return seconds + self._settings.settle_s + float(self.dwells_s[end - FIRST_HOVER])

    def estimates(self, vehicle: int) -> Floats:
        settings, height_m = self._settings, self._fleet.heights_m[vehicle]
        seconds = self._legs[vehicle].seconds(settings)
        seconds[PAD] += timing.takeoff_s(height_m, settings)
        seconds[:, PAD] += timing.landing_s(height_m, settings)
        seconds[:, FIRST_HOVER:] += settings.settle_s + self.dwells_s
        return seconds

    def reordered(self, trip: Trip, monitor: Monitor) -> Trip:
        length_m = self._legs[trip.vehicle].length_m
        hovers = visiting_order(length_m, trip.start, trip.hovers, PAD, monitor.within(0))
        return replace(trip, hovers=tuple(hovers))

    def _priority_tiers(self) -> Floats:
        if len(set(self._site.priorities)) == 1 or self._hover_heights_m is not None:
            return np.zeros(len(self._hovers_m))
        priorities = self._site.priority_near(self._hovers_m, self._settings.radius_m)
        levels, rank = np.unique(priorities, return_inverse=True)
        # Counted from the top, rounding up, so that the likeliest level is a tier of its own.
        step = max(1.0, (len(levels) - 1) / (_MOST_TIERS - 1))
        return -np.ceil((len(levels) - 1 - rank) / step - 1e-9)

    def _now_m(self, vehicle: int) -> Floats:
        position = self._aloft[vehicle].position
        return np.array([*self._site.frame.point_to_enu(position.point), position.alt_m])

    def _height_m(self, vehicle: int, point: int) -> float:
        if point >= FIRST_HOVER and self._hover_heights_m is not None:
            return float(self._hover_heights_m[point - FIRST_HOVER])
        return float(self._fleet.heights_m[vehicle])

    def _path(self, vehicle: int, start: int, end: int) -> tuple[Floats, float]:
        """Rows of (east, north, height above the pad), and the time to fly them."""
        if (vehicle, start, end) not in self._paths:
            corners_m = self._legs[vehicle].path(start, end)
            now_m = self._now_m(vehicle) if start == ALOFT and vehicle in self._aloft else None
            if now_m is not None and math.dist(now_m[:2], corners_m[0]) > _SAME_STOP_M:
                corners_m = np.concatenate([[now_m[:2]], corners_m])
            heights_m = self._height_m(vehicle, start), self._height_m(vehicle, end)
            if now_m is not None and len(self._legs) == 1 and not self._fleet.terrain:
                # A lone vehicle descends on the way.
                heights_m = max(now_m[2], heights_m[0]), heights_m[1]
            path_m = over_flat_ground(corners_m, *heights_m)
            if self._fleet.terrain:
                path_m = self._lifted(vehicle, path_m)
            if now_m is not None and abs(now_m[2] - path_m[0, 2]) > 1:  # first get to the level
                path_m = np.concatenate([[now_m], path_m])
            steps_m = np.diff(path_m, axis=0)
            steps_s = timing.leg_s(np.hypot(*steps_m.T[:2]), steps_m[:, 2], self._settings)
            self._paths[vehicle, start, end] = path_m, float(steps_s.sum())
        return self._paths[vehicle, start, end]

    def _lifted(self, vehicle: int, path_m: Floats) -> Floats:
        terrain = self._fleet.terrain
        assert terrain is not None
        band_m = (LEVEL_BAND_M,) * 2 if len(self._legs) > 1 else (math.inf, _ABOVE_LEVEL_M)
        clearance_m, ceiling_m = self._settings.ground_clearance_m, self._settings.ceiling_m
        path_m = over_terrain(path_m, terrain, clearance_m, *band_m, ceiling_m)
        if len(self._legs) > 1:
            self._check_level(vehicle, path_m, terrain)
        path_m[:, 2] -= self._pads_ground_m[vehicle]
        return path_m

    def _check_level(self, vehicle: int, path_m: Floats, terrain: Terrain) -> None:
        over_m = path_m[:, 2] - terrain.ground_at(path_m[:, :2]) - self._fleet.heights_m[vehicle]
        if over_m.max() > _SAME_STOP_M:
            raise CannotBeMetError(
                f"To clear the slope at {place_text(self._site.frame, path_m[over_m.argmax(), :2])}"
                f", vehicle {vehicle} would have to leave its level. Raise --altitude, or lower "
                "--vehicles or --ground-clearance."
            )

    def _sortie(self, trip: Trip, first_number: int) -> Sortie:
        paths = [self._path(trip.vehicle, *leg)[0] for leg in pairwise(trip.points)]
        route_m = np.concatenate([paths[0][:1], *(path_m[1:] for path_m in paths)])
        numbers = np.full(len(route_m), TRANSIT)
        hovers = np.cumsum([len(path_m) - 1 for path_m in paths[:-1]], dtype=int)
        numbers[hovers] = first_number + np.arange(len(hovers))
        lonlat = self._site.frame.to_lonlat(route_m[:, :2]).tolist()
        stops = tuple(
            Stop(round(lat, 9), round(lon, 9), round(float(up_m), 3), int(number))
            for (lon, lat), up_m, number in zip(lonlat, route_m[:, 2], numbers, strict=True)
        )
        across_m = round(length_m(route_m[:, :2]), 2)
        return Sortie(trip.vehicle, stops, across_m, round(trip.seconds(self), 2))

    def _out_of_reach(self, point: int) -> CannotBeMetError:
        place = place_text(self._site.frame, self._hovers_m[point - FIRST_HOVER])
        if all(math.isinf(legs.length_m[PAD, point]) for legs in self._legs):
            return CannotBeMetError(
                f"There is no way from the start to the waypoint at {place} that stays in the "
                "area and out of the no-fly zones."
            )
        return CannotBeMetError(
            f"The waypoint at {place} is too far for one battery, with its reserve. Raise "
            "--endurance or --speed, or move the start."
        )
