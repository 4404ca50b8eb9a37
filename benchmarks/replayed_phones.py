"""Phones that send at the times of recorded ones, through radios drawn at random.

It shares no code with the simulator or the estimator, and the estimator is told none of its values.
"""

import csv
import itertools
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from kcov_ros.geo.frame import LocalFrame
from kcov_ros.routing.timing import leg_s
from kcov_ros.types.measurement import HASHED_PREFIX, Measurement
from kcov_ros.types.plan import Plan

RECORDED_S = 1200.0
ANTENNAS = ("even", "even", "whip", "downward")
WAVES = 100


@dataclass(frozen=True)
class Recording:
    times_s: np.ndarray
    frames: np.ndarray
    addresses: np.ndarray
    is_random: bool


def read_recordings(path: Path) -> list[Recording]:
    by_phone = defaultdict(list)
    with path.open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            values = (float(row[key]) for key in ("time_s", "frames", "address", "random"))
            by_phone[row["device"], row["power_saving"]].append(list(values))
    tables = [np.array(rows).T for rows in by_phone.values()]
    return [Recording(*table[:3], table[3].mean() > 0.5) for table in tables]


@dataclass(frozen=True)
class Channel:
    """What all the phones of one mission share."""

    exponent: float
    shadowing_db: float
    shadow_m: float
    scatter_db: float
    floor_db: float
    antenna: str

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Channel":
        limits = (2.2, 4.0), (3, 8), (15, 60), (0.5, 3), (-120, 0)
        exponent, shadowing_db, shadow_m, scatter_db, floor_db = (rng.uniform(*x) for x in limits)
        return cls(exponent, shadowing_db, shadow_m, scatter_db, floor_db, rng.choice(ANTENNAS))

    def gain_db(self, sine: np.ndarray) -> np.ndarray:
        if self.antenna == "whip":  # an upright half-wave dipole, 20 dB down below it
            dipole = np.cos(np.pi / 2 * sine) ** 2 / np.maximum(1 - sine**2, 1e-9)
            return 10 * np.log10(0.01 + 0.99 * dipole) + 2
        return 10 * np.log10(0.2 + 1.6 * sine**2) if self.antenna == "downward" else 0 * sine


class ReplayedPhone:
    def __init__(
        self,
        place_m: np.ndarray,
        recording: Recording,
        channel: Channel,
        range_m: float,
        rng: np.random.Generator,
    ) -> None:
        self.place_m, self._recording, self._channel, self._rng = place_m, recording, channel, rng
        self._range_m, self._margin_db = range_m, rng.uniform(-3, 7)
        self.name = f"{HASHED_PREFIX}{rng.integers(2**40):010x}"  # begins each of its names
        self._phase_s = rng.uniform(0, RECORDED_S)
        waves = rng.normal(size=(3, WAVES)) / np.abs(rng.normal(size=WAVES))
        self._waves, self._shifts = waves / channel.shadow_m, rng.uniform(0, 2 * np.pi, WAVES)

    def frames(self, track: np.ndarray) -> list[tuple[float, str, float]]:
        """The time, name and strength of each frame heard along rows of (time, east, north, up)."""
        recording, channel, rng, heard = self._recording, self._channel, self._rng, []
        for loop in range(int(track[-1, 0] / RECORDED_S) + 2):
            times_s = recording.times_s + loop * RECORDED_S - self._phase_s
            for burst in np.flatnonzero((track[0, 0] <= times_s) & (times_s < track[-1, 0])):
                at_m = np.array([np.interp(times_s[burst], track[:, 0], x) for x in track.T[1:]])
                distance_m = max(np.linalg.norm(at_m - self.place_m), 1)
                shadow = np.cos(at_m @ self._waves + self._shifts).sum() * np.sqrt(2 / WAVES)
                margins_db = (
                    self._margin_db
                    + 10 * channel.exponent * np.log10(self._range_m / distance_m)
                    + channel.gain_db((at_m[2] - self.place_m[2]) / distance_m)
                    + channel.shadowing_db * shadow
                    + rng.normal(0, channel.scatter_db)
                    # One channel of three is listened to.
                    + rng.normal(0, 2, 1 + int(recording.frames[burst]) // 3)
                )
                address = f"{loop * recording.is_random}-{recording.addresses[burst]:.0f}"
                name = f"{self.name}-{address}"
                heard += [
                    (times_s[burst] + 0.02 * frame, name, round(channel.floor_db + margin_db))
                    for frame, margin_db in enumerate(margins_db)
                    if margin_db > 0 and rng.random() > 0.1
                ]
        return heard


def point_in(shape: shapely.Geometry, rng: np.random.Generator) -> np.ndarray:
    while True:
        point_m = rng.uniform(shape.bounds[:2], shape.bounds[2:])
        if shapely.contains_xy(shape, *point_m):
            return point_m


def fly(
    plan: Plan, phones: list[ReplayedPhone], start_s: float, rng: np.random.Generator
) -> tuple[list[Measurement], float]:
    """The rows from take-off to landing, with a GNSS error of 1 m, and the time at the end."""
    frame, motion, now_s = LocalFrame(plan.origin), plan.motion, start_s
    points, dwells = [], []
    for sortie in plan.sorties:
        route = [(np.append(frame.point_to_enu(s.point), s.alt_m), s) for s in sortie.stops]
        pad = route[-1][0] * (1, 1, 0), sortie.stops[-1]
        points.append((now_s, *pad[0]))
        for (from_m, _), (to_m, stop) in itertools.pairwise([pad, *route, pad]):
            now_s += float(leg_s(np.hypot(*(to_m - from_m)[:2]), to_m[2] - from_m[2], motion))
            points.append((now_s, *to_m))
            if stop.is_hover:
                now_s += motion.settle_s + plan.dwell_s(stop)
                dwells.append((now_s - plan.dwell_s(stop), now_s, stop.waypoint))
                points.append((now_s, *to_m))
    track, (from_s, to_s, numbers) = np.array(points), np.array(dwells).T
    heard = [each for phone in phones for each in phone.frames(track)]
    times_s = np.array([time_s for time_s, _, _ in heard])
    silent = [
        not ((a <= times_s) & (times_s <= b)).any() for a, b in zip(from_s, to_s, strict=True)
    ]
    heard += [(time_s, "", None) for time_s in (from_s + to_s)[silent] / 2]
    heard.sort(key=lambda each: each[0])
    times_s = np.array([time_s for time_s, _, _ in heard])
    at_m = np.column_stack([np.interp(times_s, track[:, 0], axis) for axis in track.T[1:]])
    lonlat = frame.to_lonlat(at_m[:, :2] + rng.normal(size=(len(at_m), 2)))
    hover = from_s.searchsorted(times_s, "right") - 1
    rows = []
    for (time_s, name, rss_db), (lon, lat), up_m, n in zip(
        heard, lonlat.tolist(), at_m[:, 2].tolist(), hover, strict=True
    ):
        waypoint = int(numbers[n]) if n >= 0 and time_s <= to_s[n] else None
        rows.append(Measurement(float(time_s), lat, lon, up_m, name, rss_db, None, waypoint))
    return rows, now_s
