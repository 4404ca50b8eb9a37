"""Cut a tour into sorties that fit a battery, and share them so that the last lands soonest."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, pairwise, starmap, takewhile
from typing import Any, Protocol

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.routing.vrp import RouteRequest, solve_vrp

# Points are numbered alike for all vehicles: its own pad, where it is now, then the hovers.
PAD, ALOFT, FIRST_HOVER = 0, 1, 2

_TICKS_PER_S = 10  # PyVRP works in whole numbers
_PATIENCE_PER_HOVER = 40
_MANY_ROUNDS = 8
_S_PER_PAIR = 1.5e-7  # of hovers, to set PyVRP up, which no deadline interrupts


class Timetable(Protocol):
    def seconds(self, vehicle: int, start: int, end: int) -> float:
        """From leaving `start` to being done at `end`: take-off, hover and landing included."""

    def estimates(self, vehicle: int) -> Floats:
        """Rough `seconds` between all pairs of points, cheaply."""

    def reordered(self, trip: "Trip", monitor: Monitor) -> "Trip": ...


@dataclass(frozen=True)
class Trip:
    """A sortie being planned: from `start` through `hovers` to the pad, within `allowed_s`."""

    vehicle: int
    start: int
    allowed_s: float
    hovers: tuple[int, ...] = ()

    @property
    def points(self) -> tuple[int, ...]:
        return (self.start, *self.hovers, PAD)

    def seconds(self, timetable: Timetable) -> float:
        return sum(timetable.seconds(self.vehicle, *leg) for leg in pairwise(self.points))


class OutOfReachError(Exception):
    """No vehicle can visit the hover `args[0]` on a full battery."""


def share(
    order: Sequence[int],
    first_trips: Sequence[Trip],
    battery_s: float,
    timetable: Timetable,
    monitor: Monitor,
    *,
    seed: int,
    keep_order: bool,
) -> list[Trip]:
    """Split a tour into trips, round by round. `first_trips` has an empty one per vehicle."""
    sharing = _Sharing(first_trips, battery_s, timetable, seed)
    trips = sharing.cut(order, math.inf, len(order) + 1)
    assert trips is not None
    vehicles = len(first_trips)
    is_nearly_even = len(trips) >= _MANY_ROUNDS * vehicles  # they differ by one trip at most
    if vehicles > 1:
        trips = sharing.evenly_cut(order, trips, monitor if is_nearly_even else Monitor())
    if not keep_order and len(trips) > 1:
        trips = sharing.regrouped(trips, monitor)
    return [trip for trip in trips if trip.hovers or trip.start == ALOFT]


@dataclass(frozen=True)
class _Sharing:
    """Splits a tour among vehicles in rounds of one trip each, some of which may be empty."""

    first_trips: Sequence[Trip]
    battery_s: float
    timetable: Timetable
    seed: int

    def cut(self, order: Sequence[int], longest_s: float, rounds: int) -> list[Trip] | None:
        """Give each trip in turn as many of the next hovers as fit. None if rounds run out."""
        trips, taken = [], 0
        empty_trips = list(self.first_trips)
        for _ in range(rounds):
            before = taken
            for trip in empty_trips:
                count = self._fitting(trip, order[taken:], min(trip.allowed_s, longest_s))
                trips.append(replace(trip, hovers=tuple(order[taken : taken + count])))
                taken += count
            if taken == len(order):
                return trips
            was_fresh = all(trip.start == PAD for trip in empty_trips)
            if taken == before and was_fresh and math.isinf(longest_s):
                raise OutOfReachError(order[taken])
            empty_trips = [Trip(trip.vehicle, PAD, self.battery_s) for trip in empty_trips]
        return None

    def _fitting(self, trip: Trip, order: Sequence[int], allowed_s: float) -> int:
        """How many hovers from the start of `order` leave time for the way home."""
        seconds = partial(self.timetable.seconds, trip.vehicle)
        flown_s = accumulate(starmap(seconds, pairwise(chain([trip.start], order))))
        reached_s = list(
            takewhile(lambda so_far_s: so_far_s <= allowed_s and so_far_s < math.inf, flown_s)
        )
        if math.isinf(allowed_s):
            return len(reached_s)
        # Ways home are long, and slow to lay over terrain, so only a few are tried.
        return bisect_right(
            range(len(reached_s)), allowed_s, key=lambda at: reached_s[at] + seconds(order[at], PAD)
        )

    def evenly_cut(self, order: Sequence[int], trips: list[Trip], monitor: Monitor) -> list[Trip]:
        """Cut the tour again in as many rounds, with the longest trip as short as can be."""
        low_s, high_s = 0.0, self._longest_s(trips)
        rounds = len(trips) // len(self.first_trips)
        while high_s - low_s > 0.002 * high_s and not monitor.expired():
            middle_s = (low_s + high_s) / 2
            if shorter := self.cut(order, middle_s, rounds):
                trips, high_s = min(trips, shorter, key=self._score), middle_s
            else:
                low_s = middle_s
        return trips

    def regrouped(self, trips: list[Trip], monitor: Monitor) -> list[Trip]:
        """Let PyVRP move hovers between trips, under an ever lower cap on the longest."""
        vehicles = len(self.first_trips)
        squeezes = [1.0] if vehicles == 1 else [1.0, 0.94, 0.97, 0.985]
        hovers = sum(len(trip.hovers) for trip in trips)
        monitor = monitor.leaving(_S_PER_PAIR * vehicles * hovers**2)
        while squeezes and not monitor.expired():
            longest_s = self._longest_s(trips) * squeezes[0] if vehicles > 1 else math.inf
            share_s = monitor.remaining_s() / len(squeezes)
            found = self._solved(trips, longest_s, monitor.within(share_s))
            is_better = found is not None and self._score(found) < self._score(trips)
            if found and is_better:
                trips = found
            if squeezes[0] == 1 or not is_better:
                squeezes.pop(0)
        if vehicles > 1 and len(trips) > vehicles and not monitor.expired():
            fewer = self._solved(trips, math.inf, monitor, without=vehicles)
            trips = min(trips, fewer or trips, key=self._score)
        return trips

    def _solved(
        self, trips: list[Trip], longest_s: float, monitor: Monitor, without: int = 0
    ) -> list[Trip] | None:
        """PyVRP's answer for all but the last `without` trips, if it fits by the exact times."""
        hovers = [hover for trip in trips for hover in trip.hovers]
        trips = trips[: len(trips) - without]
        ticks: list[Any] = [self._ticks(trip.vehicle, trips) for trip in self.first_trips]
        routes = [
            RouteRequest(
                trip.start,
                trip.vehicle,
                int(np.clip(min(trip.allowed_s, longest_s), 0, 1e9) * _TICKS_PER_S),
                trip.hovers,
            )
            for trip in trips
        ]
        patience = _PATIENCE_PER_HOVER * len(hovers)
        visited = solve_vrp(routes, ticks, FIRST_HOVER, patience, monitor, self.seed)
        if visited is None:
            return None
        found = [replace(trip, hovers=()) for trip in trips]
        for index, visits in visited.items():
            trip = replace(trips[index], hovers=visits)
            trip = min(
                trip,
                self.timetable.reordered(trip, monitor),
                key=lambda each: each.seconds(self.timetable),
            )
            if trip.seconds(self.timetable) > trip.allowed_s:
                return None
            found[index] = trip
        return found

    def _ticks(self, vehicle: int, trips: list[Trip]) -> np.ndarray:
        """The estimates, scaled up by as much as they fall short on the legs now flown."""
        rough_s = self.timetable.estimates(vehicle)
        legs = [leg for trip in trips if trip.hovers for leg in pairwise(trip.points)]
        exact_s = np.array([self.timetable.seconds(vehicle, *leg) for leg in legs])
        starts, ends = np.array(legs).T
        known = np.isfinite(exact_s)
        if known.any():
            rough_s = rough_s * max(1.0, exact_s[known].sum() / rough_s[starts, ends][known].sum())
        rough_s[starts, ends] = exact_s
        np.fill_diagonal(rough_s, 0)
        return np.ceil(rough_s.clip(max=1e8) * _TICKS_PER_S).astype(np.int64)

    def _durations_s(self, trips: list[Trip]) -> Floats:
        return np.array(
            [t.seconds(self.timetable) if t.hovers or t.start == ALOFT else 0.0 for t in trips]
        )

    def _longest_s(self, trips: list[Trip]) -> float:
        return float(self._durations_s(trips).max())

    def _score(self, trips: list[Trip]) -> tuple[float, float]:
        by_vehicle_s = self._durations_s(trips).reshape(-1, len(self.first_trips)).sum(axis=0)
        return round(float(by_vehicle_s.max()), 1), round(float(by_vehicle_s.sum()), 1)
