"""Measurements gathered by emitter and place, in bounded memory.

The same rows give the same evidence in any order, from a message or from measurements.csv, for as
long as no emitter has to be forgotten.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from kcov_ros.geo.frame import Floats, GeoPoint
from kcov_ros.geo.longitude import wrapped
from kcov_ros.rf.hover_register import NO_HOVER, HoverRegister, cell_of
from kcov_ros.rf.packet_sample import PacketSample, by_place
from kcov_ros.types.measurement import (
    HASHED_PREFIX,
    MAX_ALT_M,
    MAX_RANGE_M,
    MAX_RSS_DB,
    Measurement,
)

_MAX_NAME = 256


@dataclass(frozen=True)
class Heard:
    """One emitter's evidence. Positions are rows of (longitude, latitude, height).

    There is a row for each place at which it was heard, with the median of that place's packets
    or NaN. `hover_*` list every hover of the flight, whether or not it heard this emitter.
    `span_s` is the time from its first packet to its last.
    """

    places: Floats
    rss_db: Floats
    range_m: Floats
    packets: Floats
    in_transit: np.ndarray
    hover_places: Floats
    hover_times_s: Floats
    hover_heard: np.ndarray
    span_s: float = math.inf

    def only(self, kept: np.ndarray) -> "Heard":
        """A copy with only the places that `kept` marks, and all the hovers."""
        columns = "places", "rss_db", "range_m", "packets", "in_transit"
        return replace(self, **{name: getattr(self, name)[kept] for name in columns})


@dataclass(slots=True)
class _Emitter:
    sample: PacketSample = field(default_factory=PacketSample)
    spot_bits: int = 0  # the spots that heard it, whether or not the sample has a packet of them
    loudest: tuple[float, ...] = ()  # strength, latitude and longitude as stored, then as given
    first_s: float = math.inf
    last_s: float = -math.inf


class Evidence:
    """Collects measurements by emitter, for `localize`.

    Every place counts as a hover while no row has a waypoint, or if `hovers_marked` is false.
    """

    def __init__(self, max_emitters: int = 1000, hovers_marked: bool = True) -> None:
        self.forgotten = 0
        self._max_emitters = max_emitters
        self._emitters: dict[str, _Emitter] = {}
        self._hovers = HoverRegister(hovers_marked)

    @classmethod
    def of(cls, rows: "Iterable[Measurement] | Evidence", max_emitters: int = 1000) -> "Evidence":
        if isinstance(rows, Evidence):
            return rows
        evidence = cls(max_emitters)
        for row in sorted(rows, key=lambda row: row.time_s):  # as a flight would forget them
            evidence.add(row)
        return evidence

    def add(self, row: Measurement) -> None:
        """Add a row, unless it has no usable position."""
        if not (abs(row.lat) <= 90 and abs(row.lon) <= 360 and abs(row.alt_m) <= MAX_ALT_M):
            return
        if row.lat == row.lon == 0:  # what a GNSS receiver reports before its first fix
            return
        given, row = row, _as_stored(row)
        cell = cell_of(row)
        spot = self._hovers.add(row, cell)
        if not row.emitter:
            return
        emitter = self._emitter(row.emitter)
        # Python gives -1 and -2 one hash, so the indices are doubled.
        emitter.sample.add(row, hash(tuple(2 * index for index in cell)), spot)
        emitter.first_s = min(emitter.first_s, row.time_s)
        emitter.last_s = max(emitter.last_s, row.time_s)
        if spot != NO_HOVER:
            emitter.spot_bits |= 1 << spot
        if row.rss_db is not None:
            packet = row.rss_db, row.lat, row.lon, given.lat, wrapped(given.lon)
            emitter.loudest = max(emitter.loudest, packet)

    def names(self) -> list[str]:
        """The emitters' names: watched ones first, then those heard at the most places."""
        return sorted(sorted(self._emitters), key=self._standing, reverse=True)

    def heard(self, name: str) -> Heard:
        emitter, hovers = self._emitters[name], self._hovers.table()
        packets = emitter.sample.packets()
        hover = hovers.of_spot[packets["spot"]]
        passing = hover == NO_HOVER
        hover[passing] = len(hovers.places) + np.unique(packets["cell"][passing], False, True)[1]
        labels, place = np.unique(hover, return_inverse=True)
        table = by_place(packets, place)
        bits = emitter.spot_bits.to_bytes(len(hovers.of_spot) // 8 + 1, "little")
        spots = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8), bitorder="little"))
        hover_heard = np.zeros(len(hovers.places) + 1, bool)  # the last stands for `NO_HOVER`
        hover_heard[hovers.of_spot[spots]] = True
        return Heard(
            places=table[:, :3],
            rss_db=table[:, 3],
            range_m=table[:, 4],
            packets=table[:, 5],
            in_transit=labels >= len(hovers.places),
            hover_places=hovers.places,
            hover_times_s=hovers.times_s,
            hover_heard=hover_heard[:-1],
            span_s=emitter.last_s - emitter.first_s,
        )

    def loudest(self, name: str) -> GeoPoint | None:
        """Where the strongest packet was heard, if any had a strength."""
        packet = self._emitters[name].loudest
        return GeoPoint(*packet[-2:]) if packet else None

    def copy(self) -> "Evidence":
        """A snapshot that another thread can read while this one goes on adding."""
        twin = Evidence(self._max_emitters)
        twin.forgotten, twin._hovers = self.forgotten, self._hovers.copy()
        twin._emitters = {
            name: replace(each, sample=each.sample.copy()) for name, each in self._emitters.items()
        }
        return twin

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
        """An emitter's rank for keeping. One on the watch list outranks all hashed ones."""
        return not name.startswith(HASHED_PREFIX), *self._emitters[name].sample.counts()


def _as_stored(row: Measurement) -> Measurement:
    """The row to the precision of measurements.csv, without values that cannot be true."""
    return Measurement(
        _rounded(row.time_s, 6) or 0.0,
        round(float(row.lat), 8) + 0.0,
        round(float(wrapped(row.lon)), 8) + 0.0,
        round(float(row.alt_m), 2) + 0.0,
        row.emitter[:_MAX_NAME],
        _rounded(row.rss_db, 2, MAX_RSS_DB),
        _rounded(row.range_m, 2, MAX_RANGE_M),
        row.waypoint,
    )


def _rounded(value: float | None, digits: int, limit: float = math.inf) -> float | None:
    if value is None or not abs(value) <= limit:
        return None
    return round(float(value), digits) + 0.0  # the sum makes -0.0 into 0.0
