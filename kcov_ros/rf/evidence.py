"""Measurements gathered by emitter and place, in bounded memory."""

import math
import random
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from kcov_ros.geo.frame import Floats, GeoPoint
from kcov_ros.geo.longitude import wrapped
from kcov_ros.rf.measurement import HASHED_PREFIX, MAX_ALT_M, MAX_RANGE_M, MAX_RSS_DB, Measurement

_EARTH_M = 6_371_000.0
_SAME_HOVER_M = 10.0
_SAME_PLACE_M = 3.0  # where no waypoint number says that two rows are of one hover
_TRANSIT_CELL_M = 8.0
_MAX_HOVERS = 20_000
_MAX_PLACES = 128  # for one emitter: this many hovers, and this many in transit
_MAX_VALUES = 25
_MAX_NAME = 256

# A place as latitude, longitude and height, with the time at which it was reached.
_Where = tuple[float, float, float, float]


@dataclass(frozen=True)
class Heard:
    """One emitter's evidence. Positions are rows of (longitude, latitude, height).

    There is a row for each place at which it was heard, with the median of that place's packets
    or NaN. `hover_*` list every hover of the flight, whether or not it heard this emitter.
    """

    places: Floats
    rss_db: Floats
    range_m: Floats
    packets: Floats
    in_transit: np.ndarray
    hover_places: Floats
    hover_times_s: Floats
    hover_heard: np.ndarray


@dataclass(slots=True)
class _Place:
    lon: float
    lat: float
    alt_m: float
    packets: int = 0
    rss_db: array = field(default_factory=lambda: array("f"))
    range_m: array = field(default_factory=lambda: array("d"))

    def add(self, row: Measurement, rng: random.Random) -> None:
        self.packets += 1
        self.lon += wrapped(row.lon - self.lon) / self.packets
        self.lat += (row.lat - self.lat) / self.packets
        self.alt_m += (row.alt_m - self.alt_m) / self.packets
        for kept, value, limit in (
            (self.rss_db, row.rss_db, MAX_RSS_DB),
            (self.range_m, row.range_m, MAX_RANGE_M),
        ):
            if value is None or not abs(value) <= limit:
                continue
            if len(kept) < _MAX_VALUES:
                kept.append(value)
            elif (slot := rng.randrange(self.packets)) < _MAX_VALUES:  # a fair sample of them all
                kept[slot] = value

    def summary(self) -> tuple[float, ...]:
        values = (median(kept) if kept else math.nan for kept in (self.rss_db, self.range_m))
        return self.lon, self.lat, self.alt_m, *values, self.packets


@dataclass(slots=True)
class _Places:
    """When full it keeps a half, chosen by the key alone so that no signal is favoured."""

    kept: dict[tuple[int, ...], _Place] = field(default_factory=dict)
    one_in: int = 1

    def add(self, key: tuple[int, ...], row: Measurement, rng: random.Random) -> None:
        if key not in self.kept:
            if not self._keeps(key):
                return
            self.kept[key] = _Place(row.lon, row.lat, row.alt_m)
        self.kept[key].add(row, rng)
        while len(self.kept) > _MAX_PLACES:
            self.one_in *= 2
            self.kept = {key: place for key, place in self.kept.items() if self._keeps(key)}

    def _keeps(self, key: tuple[int, ...]) -> bool:
        return (hash(key) >> 20) % self.one_in == 0

    def copy(self) -> "_Places":
        kept = {
            key: replace(place, rss_db=place.rss_db[:], range_m=place.range_m[:])
            for key, place in self.kept.items()
        }
        return _Places(kept, self.one_in)


@dataclass(slots=True)
class _Emitter:
    hovering: _Places = field(default_factory=_Places)
    passing: _Places = field(default_factory=_Places)
    hover_bits: int = 0
    packets: int = 0
    loudest: tuple[float, float, float] | None = None  # strength, latitude, longitude


class Evidence:
    """With `hovers_marked` false the rows have no waypoints, and every place counts as a hover."""

    def __init__(self, max_emitters: int = 1000, hovers_marked: bool = True) -> None:
        self.forgotten = 0
        self._max_emitters, self._hovers_marked = max_emitters, hovers_marked
        self._emitters: dict[str, _Emitter] = {}
        self._hovers: list[_Where] = []
        self._hover_of: dict[object, int] = {}
        self._hover_table = np.empty((0, 4))
        self._rng = random.Random(0)

    @classmethod
    def of(cls, rows: "Iterable[Measurement] | Evidence", max_emitters: int = 1000) -> "Evidence":
        if isinstance(rows, Evidence):
            return rows
        rows = sorted(rows, key=lambda row: row.time_s)
        evidence = cls(max_emitters, any(row.waypoint is not None for row in rows))
        for row in rows:
            evidence.add(row)
        return evidence

    def add(self, row: Measurement) -> None:
        """A row with no usable position says nothing, and is passed over."""
        if not (abs(row.lat) <= 90 and abs(row.lon) <= 360 and abs(row.alt_m) <= MAX_ALT_M):
            return
        if row.lat == row.lon == 0:  # what a GNSS receiver reports before its first fix
            return
        hovering = row.waypoint is not None or not row.emitter or not self._hovers_marked
        hover = self._hover(row) if hovering else None
        if not row.emitter:
            return
        emitter = self._emitter(row.emitter[:_MAX_NAME])
        emitter.packets += 1
        if row.rss_db is not None and abs(row.rss_db) <= MAX_RSS_DB:
            packet = row.rss_db, row.lat, wrapped(row.lon)
            emitter.loudest = max(emitter.loudest or packet, packet)
        if hover is None:
            emitter.passing.add(_cell(row, _TRANSIT_CELL_M), row, self._rng)
        else:
            emitter.hover_bits |= 1 << hover
            emitter.hovering.add((hover,), row, self._rng)

    def names(self) -> list[str]:
        """The best attested first."""
        return sorted(sorted(self._emitters), key=self._standing, reverse=True)

    def heard(self, name: str) -> Heard:
        emitter = self._emitters[name]
        places = [*emitter.hovering.kept.values(), *emitter.passing.kept.values()]
        table = np.array([place.summary() for place in places])
        count = len(self._hovers)
        if len(self._hover_table) != count:
            self._hover_table = np.array(self._hovers)
        bits = np.frombuffer(emitter.hover_bits.to_bytes(count // 8 + 1, "little"), np.uint8)
        return Heard(
            places=table[:, :3],
            rss_db=table[:, 3],
            range_m=table[:, 4],
            packets=table[:, 5],
            in_transit=np.arange(len(table)) >= len(emitter.hovering.kept),
            hover_places=self._hover_table[:, [1, 0, 2]],
            hover_times_s=self._hover_table[:, 3],
            hover_heard=np.unpackbits(bits, bitorder="little")[:count].astype(bool),
        )

    def loudest(self, name: str) -> GeoPoint | None:
        """Where the strongest packet was heard, if any had a strength."""
        packet = self._emitters[name].loudest
        return GeoPoint(*packet[1:]) if packet else None

    def copy(self) -> "Evidence":
        """For another thread to read while this one goes on adding."""
        twin = Evidence(self._max_emitters, self._hovers_marked)
        twin.forgotten = self.forgotten
        twin._hovers, twin._hover_of = self._hovers.copy(), self._hover_of.copy()
        twin._emitters = {
            name: replace(each, hovering=each.hovering.copy(), passing=each.passing.copy())
            for name, each in self._emitters.items()
        }
        return twin

    def _hover(self, row: Measurement) -> int | None:
        """The hover's index. Two flights may use one waypoint number, so the place must match."""
        numbered = row.waypoint is not None
        key = row.waypoint if numbered else _cell(row, _SAME_PLACE_M)
        within_m = _SAME_HOVER_M if numbered else _SAME_PLACE_M
        here_m = _cartesian_m(row.lat, row.lon, row.alt_m)
        for index in (self._hover_of.get(key, -1), -1 if numbered else len(self._hovers) - 1):
            if index >= 0 and math.dist(here_m, _cartesian_m(*self._hovers[index][:3])) <= within_m:
                return index
        if len(self._hovers) == _MAX_HOVERS:
            return None
        self._hover_of[key] = len(self._hovers)
        self._hovers.append((row.lat, row.lon, row.alt_m, row.time_s))
        return len(self._hovers) - 1

    def _emitter(self, name: str) -> _Emitter:
        if name not in self._emitters:
            if len(self._emitters) >= self._max_emitters:
                weakest = sorted(self._emitters, key=self._standing)  # the oldest first in a tie
                for lost in weakest[: 1 + self._max_emitters // 10]:
                    del self._emitters[lost]
                    self.forgotten += 1
            self._emitters[name] = _Emitter()
        return self._emitters[name]

    def _standing(self, name: str) -> tuple[bool, int, int]:
        """An address in clear is on the watch list, and outranks any number of strangers."""
        emitter = self._emitters[name]
        places = emitter.hover_bits.bit_count() + len(emitter.passing.kept)
        return not name.startswith(HASHED_PREFIX), places, emitter.packets


def _cartesian_m(lat: float, lon: float, alt_m: float) -> tuple[float, float, float]:
    lat, lon, radius_m = math.radians(lat), math.radians(lon), _EARTH_M + alt_m
    across_m = radius_m * math.cos(lat)
    return across_m * math.cos(lon), across_m * math.sin(lon), radius_m * math.sin(lat)


def _cell(row: Measurement, size_m: float) -> tuple[int, ...]:
    return tuple(int(each // size_m) for each in _cartesian_m(row.lat, row.lon, row.alt_m))
