"""The shortest dwells with which every place is within range for `listen_s`.

A linear program finds them for a sample of places. The proof then finds the places that are
still short, and those are added until there are none. Dwells decide how the tour is cut into
sorties, and sorties decide the transit, so the two are found in turn. If time runs out on a large
plan, even shares take the program's place.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import scipy  # which loads `optimize` only once it is used
import shapely
from scipy import sparse

from kcov_ros.coverage.cells import least_heard_cells
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.earshot import Earshot, Passes, Spots
from kcov_ros.errors import KcovError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite, place_text
from kcov_ros.planning.hearing import Hearing
from kcov_ros.planning.router import Router
from kcov_ros.progress import Monitor
from kcov_ros.routing.sorties import ALOFT, FIRST_HOVER, PAD, Trip
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.types.plan import Sortie, Underway

_LONGEST_DWELL_S = 3600.0
_PIECES_PER_RADIUS = 4
_SPARE_S = 0.3  # asked beyond listen_s, so that boxes of a useful size can be proved
_UNEVEN_COST = 0.03  # among dwells that take about as long, even ones locate a phone best
_OVERRUN_COST = 20.0  # of a second beyond a battery, which means cutting the sorties anew
_ROUNDS_WITH_VEHICLES = 4
_GROWTH = 1.02
_ALWAYS_SOLVED = 150  # waypoints
_SHARING_SWEEPS = 30
_OUT_OF_TIME = 1  # a status of `linprog`
_PROGRAM_SHARE = 0.7  # of the time that is left; the rest is for doing without it
_HURRIED = (
    "There was no time to find the shortest dwells. These are long enough without the time in "
    "transit. A longer --time-limit can shorten the flight."
)


class Listening:
    """Sets the dwells so that every place is in range for `listen_s`, and checks the result.

    Hovers count for their dwells, and legs as if flown at full speed throughout. The time spent in
    speeding up, settling, taking off and landing comes on top.
    """

    def __init__(
        self, site: LocalSite, hearing: Hearing, settings: PlanSettings, underway: Underway
    ) -> None:
        self._site, self._hearing, self._settings = site, hearing, settings
        self._earlier = hearing.listened(underway)
        self.notes: list[str] = []

    def trips(self, router: Router, order: list[int], monitor: Monitor) -> list[Trip]:
        """Split the tour into trips, and set `router.dwells_s` to suit them."""
        settings = self._settings
        if not order:
            return router.trips(order, monitor)
        most_s = self._most_dwells_s(router, len(order))
        trips = [Trip(0, ALOFT, math.inf, tuple(FIRST_HOVER + index for index in order))]
        dwells_s = self._dwells_s(router, trips, most_s, monitor)
        if settings.vehicles == 1 and not settings.endurance_s:
            router.dwells_s = dwells_s
            return router.trips(order, monitor)

        wanted = _ROUNDS_WITH_VEHICLES if settings.vehicles > 1 else 1
        fitting: list[tuple[float, list[Trip], Floats, list[str]]] = []
        for done in count():
            router.dwells_s = cut_for_s = dwells_s
            trips = router.trips(order, monitor.within(monitor.remaining_s() / (wanted + 1)))
            router.dwells_s = dwells_s = self._dwells_s(router, trips, most_s, monitor)
            if any(trip.hovers and trip.seconds(router) > trip.allowed_s for trip in trips):
                # Only ever longer, so this ends: at the longest dwells every cut fits.
                dwells_s = np.minimum(np.maximum(dwells_s, cut_for_s) * _GROWTH**done, most_s)
            else:
                flying_s = np.bincount(
                    [trip.vehicle for trip in trips], [trip.seconds(router) for trip in trips]
                )
                fitting.append((flying_s.max(), trips, dwells_s, self.notes))
            if fitting and (done + 1 >= wanted or monitor.expired()):
                break
        _, trips, router.dwells_s, self.notes = min(fitting, key=lambda each: each[0])
        return trips

    def shortfall(self, sorties: Sequence[Sortie], dwells_s: Mapping[int, float]) -> str:
        """A sentence on where a plan listens for less than `listen_s`, or "" if nowhere."""
        settings, earshot = self._settings, self._earshot(sorties)
        stops = [stop for sortie in sorties for stop in sortie.stops if stop.is_hover]
        each_s = np.array([dwells_s.get(stop.waypoint, settings.dwell_s) for stop in stops])
        short = earshot.short_spots(self._site.targets, each_s, settings.listen_s)
        if not len(short):
            return ""
        seconds = (short.passing_s + earshot.by_vehicle(short, each_s)).max(axis=1)
        place = place_text(self._site.frame, short.points_m[seconds.argmin()])
        return (
            f"Some places are within range for less than {settings.listen_s:g} s, as "
            f"{place} is for {math.floor(seconds.min())} s."
        )

    def _most_dwells_s(self, router: Router, hovers: int) -> Floats:
        """Each hover's longest possible dwell: what a battery leaves on a sortie to it alone."""
        settings = self._settings
        most_s = np.full(hovers, _LONGEST_DWELL_S)
        for vehicle in range(settings.vehicles if settings.endurance_s else 0):
            alone = [Trip(vehicle, PAD, 0, (FIRST_HOVER + index,)) for index in range(hovers)]
            rest_s = np.array([trip.seconds(router) for trip in alone]) - router.dwells_s
            left_s = np.where(np.isfinite(rest_s), settings.battery_s - rest_s, np.inf)
            most_s = np.minimum(most_s, np.floor(left_s * 10 - 0.1) / 10)
        return np.maximum(most_s, settings.dwell_s)

    def _dwells_s(
        self, router: Router, trips: list[Trip], most_s: Floats, monitor: Monitor
    ) -> Floats:
        """The shortest dwells that suffice for these trips, in the router's order of hovers."""
        sorties = router.sorties_of(trips)
        flown = np.array([hover - FIRST_HOVER for trip in trips for hover in trip.hovers])
        hovering, targets = self._earshot(sorties, with_transit=False), self._site.targets
        in_time, self.notes = monitor.share(_PROGRAM_SHARE), []
        if len(flown) <= _ALWAYS_SOLVED:  # that takes a moment, and saves minutes of flight
            in_time = Monitor()
        cells_m, heard_by = least_heard_cells(targets, hovering.hovers)
        # Those points lie on their cells' rims, so their rows must come from there too.
        spots = Spots(cells_m, heard_by, hovering.passing_s(cells_m))
        spots += hovering.spots(shapely.get_coordinates(targets))
        dwells_s = None
        if not in_time.expired():
            earshot = self._earshot(sorties)
            program = _Program(earshot, trips, router, most_s[flown], self._settings)
            passed = replace(spots, passing_s=earshot.passing_s(spots.points_m))
            solve = partial(program.solved, monitor=in_time)
            dwells_s = self._proved(program, passed, solve, monitor)
        if dwells_s is None:
            program = _Program(hovering, trips, router, most_s[flown], self._settings)
            dwells_s, self.notes = self._proved(program, spots, program.shared, monitor), [_HURRIED]
        assert dwells_s is not None
        return dwells_s[flown.argsort()]

    def _proved(
        self,
        program: "_Program",
        spots: Spots,
        solve: Callable[[Spots, float], Floats | None],
        monitor: Monitor,
    ) -> Floats | None:
        """Dwells from `solve`, for ever more spots until no place is short. None if it gives up."""
        targets, listen_s, earshot = self._site.targets, self._settings.listen_s, program.earshot
        spare_s = _SPARE_S
        for done in count():
            monitor.raise_if_cancelled()
            if (dwells_s := solve(spots, listen_s + spare_s)) is None:
                break
            short = earshot.short_spots(targets, dwells_s, listen_s, dwells_s < program.most_s)
            if not len(short):
                break
            spots += short
            if done > 3 or monitor.expired():  # a little more for all ends the search sooner
                spare_s *= 2
        return dwells_s

    def _earshot(self, sorties: Sequence[Sortie], with_transit: bool = True) -> Earshot:
        settings, hearing = self._settings, self._hearing
        earlier, earlier_s = self._earlier
        still = Passes(earlier, np.zeros((len(earlier), 2)), earlier_s)
        hovers, flown_by, passes = Discs.of([], 0), [], [still] * settings.vehicles
        for sortie in sorties:
            vehicle, stops = sortie.vehicle, sortie.stops
            route_m = np.c_[self._site.frame.points_to_enu(stops), [stop.alt_m for stop in stops]]
            hovers_m = route_m[[stop.is_hover for stop in stops]]
            hovers += hearing.along(hovers_m, hovers_m, vehicle)
            flown_by += [vehicle] * len(hovers_m)
            if not with_transit:
                continue
            line = shapely.segmentize(
                shapely.LineString(route_m), settings.radius_m / _PIECES_PER_RADIUS
            )
            corners_m = shapely.get_coordinates(line, include_z=True)
            halves_m, before = np.diff(corners_m[:, :2], axis=0) / 2, passes[vehicle]
            passes[vehicle] = Passes(
                before.discs + hearing.along(corners_m[:-1], corners_m[1:], vehicle),
                np.concatenate([before.halves_m, halves_m]),
                np.append(before.seconds, 2 * np.hypot(*halves_m.T) / settings.speed_m_s),
            )
        return Earshot(hovers, np.array(flown_by, np.int64), passes)


class _Program:
    """The linear program for the dwells.

    Its unknowns are each dwell, each dwell's excess over an even share, each trip's time beyond its
    battery, and the time of the vehicle that flies longest.
    """

    def __init__(
        self,
        earshot: Earshot,
        trips: list[Trip],
        router: Router,
        most_s: Floats,
        settings: PlanSettings,
    ) -> None:
        self.earshot, self._least_s, self.most_s = earshot, settings.dwell_s, most_s
        hovers, sizes = len(most_s), np.array([len(trip.hovers) for trip in trips])
        rest_s = np.array(
            [
                trip.seconds(router) - sum(router.dwells_s[h - FIRST_HOVER] for h in trip.hovers)
                for trip in trips
            ]
        )
        # Each dwell is rounded up to a tenth of a second.
        allowed_s = np.minimum([trip.allowed_s for trip in trips], 1e9) - 0.1 * sizes
        each = sparse.eye_array(hovers)
        in_trip = sparse.eye_array(len(trips), format="csc")[:, np.arange(len(trips)).repeat(sizes)]
        of_vehicle = np.eye(settings.vehicles)[:, [trip.vehicle for trip in trips]]
        self._rows = sparse.block_array(
            [
                [each, -each, None, None],
                [in_trip, None, -sparse.eye_array(len(trips)), None],
                [of_vehicle @ in_trip, None, None, -np.ones((settings.vehicles, 1))],
            ]
        )
        even_s = np.full(hovers, settings.listen_s / settings.k)
        self._limits = np.concatenate([even_s, allowed_s - rest_s, -of_vehicle @ rest_s])
        self._costs = np.repeat(
            [1, _UNEVEN_COST, _OVERRUN_COST, settings.vehicles - 1], [hovers, hovers, len(trips), 1]
        )

    def solved(self, spots: Spots, listen_s: float, monitor: Monitor) -> Floats | None:
        """The best dwells for these spots, or None if there is no time to find them."""
        if monitor.expired():
            return None
        rows, needed_s = self._demands(spots, listen_s)
        rows.resize(len(needed_s), len(self._costs))
        bounds = np.tile([0, np.inf], (len(self._costs), 1))
        bounds[: len(self.most_s)] = np.c_[np.full(len(self.most_s), self._least_s), self.most_s]
        result = scipy.optimize.linprog(
            self._costs,
            sparse.vstack([-rows, self._rows]),
            np.concatenate([-needed_s, self._limits]),
            bounds=bounds,
            options={"time_limit": monitor.remaining_s()},
        )
        if result.status == _OUT_OF_TIME:
            return None
        if not result.success:
            raise KcovError(f"The dwells could not be found: {result.message}")
        return self._rounded(result.x[: len(self.most_s)])

    def shared(self, spots: Spots, listen_s: float) -> Floats:
        """Dwells that are found at once: each spot's time in even shares, less what is spare."""
        rows, needed_s = self._demands(spots, listen_s)
        rows.eliminate_zeros()
        spot, hover = rows.nonzero()
        dwells_s = np.full(len(self.most_s), self._least_s)
        shares = needed_s[spot] / (rows @ self.most_s)[spot]
        np.maximum.at(dwells_s, hover, shares * self.most_s[hover])
        for _ in range(_SHARING_SWEEPS):
            spare_s = dwells_s - self._least_s
            each_s = (rows @ dwells_s - needed_s)[spot] / np.diff(rows.indptr)[spot]
            np.minimum.at(spare_s, hover, each_s)
            dwells_s -= spare_s.clip(0)
        return self._rounded(dwells_s)

    def _rounded(self, dwells_s: Floats) -> Floats:
        rounded_s = np.minimum(np.ceil(dwells_s * 10 - 1e-4) / 10, self.most_s)
        return np.where(dwells_s < self._least_s + 1e-5, self._least_s, rounded_s)

    def _demands(self, spots: Spots, listen_s: float) -> tuple[sparse.csr_array, Floats]:
        """Sets of hovers, and the seconds that each set must dwell in all.

        A spot is left to the vehicle with the most hovers over it. If no vehicle can give it
        enough, each gives all that it can.
        """
        earshot = self.earshot
        most_s = earshot.by_vehicle(spots, self.most_s)
        hovers = earshot.by_vehicle(spots, np.ones(len(self.most_s)))
        is_able = (most_s + spots.passing_s >= listen_s) & (hovers > 0)
        merit = is_able * (hovers + np.minimum(spots.passing_s / listen_s, 0.9))
        merit[spots.passing_s >= listen_s] = np.inf
        spot, vehicle = np.arange(len(spots)), merit.argmax(axis=1)
        is_hopeless = merit.max(axis=1) == 0
        needed_s = np.where(
            is_hopeless, most_s.sum(axis=1), listen_s - spots.passing_s[spot, vehicle]
        )
        rows = spots.hovers.astype(float)
        spot = spot.repeat(np.diff(rows.indptr))
        rows.data *= is_hopeless[spot] | (earshot.flown_by[rows.indices] == vehicle[spot])
        # Of the spots that share a set, only the neediest counts.
        neediest = np.argsort(-needed_s)
        digests = rows @ np.random.default_rng(0).uniform(size=len(self.most_s))
        kept = neediest[np.unique(digests[neediest], return_index=True)[1]]
        return rows[kept], needed_s[kept]
