"""What a search heard and where it hovered, gathered from its rows in bounded memory."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from statistics import median
from typing import NamedTuple

from kcov_ros.geo.longitude import wrapped
from kcov_ros.types.measurement import (
    HASHED_PREFIX,
    MAX_ALT_M,
    MAX_RANGE_M,
    MAX_RSS_DB,
    SAME_HOVER_M,
    SAME_UNNUMBERED_HOVER_M,
    Measurement,
    radio_of,
)
from kcov_ros.types.plan import Plan

BURST_S = 3.0  # frames of one address within this time are one burst
_LONGEST_DWELL_S = 3600.0
_BURST_TRAVEL_M = 60.0
_CELL_M, _STEP_DB = 20.0, 3.0
_DEGREE_M = 111_195.0
_MAX_HOVERS, _MAX_HEARINGS, _MAX_PLANS = 20_000, 20_000, 64
_MAX_VALUES, _MAX_NAME = 15, 256
_MOST_WATCHED = 5


class ReceiverFix(NamedTuple):
    lon: float
    lat: float
    alt_m: float

    def distance_m(self, other: "ReceiverFix") -> float:
        east = wrapped(self.lon - other.lon) * math.cos(math.radians(self.lat))
        return math.hypot(
            east * _DEGREE_M, (self.lat - other.lat) * _DEGREE_M, self.alt_m - other.alt_m
        )

    def cell(self, size_m: float) -> tuple[int, ...]:
        # Whole degrees of latitude set the width, so that the columns run straight.
        east_m = wrapped(self.lon) * math.cos(math.radians(round(self.lat))) * _DEGREE_M
        return tuple(int(each // size_m) for each in (east_m, self.lat * _DEGREE_M, self.alt_m))


class HoverVisit(NamedTuple):
    """One stay at a waypoint, with the times of its first and last rows."""

    position: ReceiverFix
    waypoint: int | None
    first_s: float
    last_s: float


class Bursts(NamedTuple):
    """Bursts heard at one place. Those with no `name` are pooled from several addresses.

    `peaks_db` has the strongest frame of each of the first few bursts.
    """

    name: str
    radio: str
    position: ReceiverFix
    first_s: float
    last_s: float
    number: int = 1
    peaks_db: tuple[float, ...] = ()
    ranges_m: tuple[float, ...] = ()

    @property
    def strength_db(self) -> float:
        return median(self.peaks_db) if self.peaks_db else math.nan


class _Latest(NamedTuple):
    """An address's latest burst, and the shortest gap between two of its bursts."""

    key: tuple
    began_s: float
    position: ReceiverFix
    has_peak: bool = False
    least_gap_s: float = math.inf


class SearchLog:
    """The bursts heard, hovers flown and plans of a search, from which places are ranked.

    It takes rows one by one. `dropped` counts the unusable ones.
    """

    def __init__(self) -> None:
        self.plans: list[Plan] = []
        self.hovers: list[HoverVisit] = []
        self.latest_s = -math.inf
        self.dropped = 0
        self._visit_of: dict[int | None, int] = {}
        self._bursts: dict[tuple, Bursts] = {}
        self._pooled: list[Bursts] = []
        self._latest: dict[str, _Latest] = {}

    @classmethod
    def of(cls, rows: "Iterable[Measurement] | SearchLog", plans: Iterable[Plan]) -> "SearchLog":
        log = rows.copy() if isinstance(rows, SearchLog) else cls()
        if not isinstance(rows, SearchLog):
            for row in sorted(rows, key=lambda row: row.time_s):
                log.add(row)
        for plan in plans:
            log.add_plan(plan)
        return log

    def add_plan(self, plan: Plan) -> None:
        """Add a plan, for its dwells and routes. Only the parts that rows confirm count."""
        if all(plan.id != known.id for known in self.plans):
            self.plans.append(plan)
            del self.plans[1 : 1 - _MAX_PLANS]

    def add(self, row: Measurement) -> None:
        on_earth = abs(row.lat) <= 90 and abs(row.lon) <= 360 and abs(row.alt_m) <= MAX_ALT_M
        # A GNSS receiver reports 0, 0 before its first fix.
        if not (on_earth and math.isfinite(row.time_s)) or row.lat == row.lon == 0:
            self.dropped += 1
            return
        position = ReceiverFix(row.lon, row.lat, row.alt_m)
        self.latest_s = max(self.latest_s, row.time_s)
        visit = None
        if row.waypoint is not None or not row.emitter:
            visit = self._visit(row, position)
        if row.emitter:
            self._hear(row, position, position.cell(_CELL_M) if visit is None else (visit,))

    def bursts(self) -> list[Bursts]:
        return [*self._pooled, *self._bursts.values()]

    def least_gap_s(self, name: str) -> float:
        """The shortest gap between two bursts of an address; infinite with only one."""
        return self._latest[name].least_gap_s if name in self._latest else math.inf

    def fleeting(self) -> frozenset[str]:
        """The addresses that were heard in one burst only, and say little one by one.

        A few in clear are on the watch list, and are left out. Many are from a log with no hashes.
        """
        once = {name for name in self._latest if self.least_gap_s(name) == math.inf}
        in_clear = {name for name in once if not name.startswith(HASHED_PREFIX)}
        return frozenset(once - in_clear if len(in_clear) <= _MOST_WATCHED else once)

    def copy(self) -> "SearchLog":
        """A snapshot that another thread can read while this one goes on adding."""
        twin = SearchLog()
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def without_rows(self) -> "SearchLog":
        """An empty log with the same plans, since a new search's plan may come first."""
        return SearchLog.of((), self.plans)

    def without(self, names: Collection[str]) -> "SearchLog":
        """A copy without the bursts of these addresses."""
        twin = self.copy()
        twin._bursts = {key: each for key, each in self._bursts.items() if each.name not in names}
        twin._latest = {name: each for name, each in self._latest.items() if name not in names}
        return twin

    def _visit(self, row: Measurement, position: ReceiverFix) -> int | None:
        index = self._visit_of.get(row.waypoint)
        if index is not None and self._goes_on(visit := self.hovers[index], row.time_s, position):
            self.hovers[index] = visit._replace(
                first_s=min(visit.first_s, row.time_s), last_s=max(visit.last_s, row.time_s)
            )
        elif len(self.hovers) < _MAX_HOVERS:
            index = self._visit_of[row.waypoint] = len(self.hovers)
            self.hovers.append(HoverVisit(position, row.waypoint, row.time_s, row.time_s))
        else:
            self.dropped += not row.emitter
            return None
        return index

    def _goes_on(self, visit: HoverVisit, time_s: float, position: ReceiverFix) -> bool:
        """Whether a row continues this visit, and is not of another flight to that number."""
        apart_m = position.distance_m(visit.position)
        if abs(time_s - visit.last_s) > _LONGEST_DWELL_S:
            return False
        if visit.waypoint is None:
            return apart_m <= SAME_UNNUMBERED_HOVER_M
        beside = (self._visit_of.get(visit.waypoint + step) for step in (-1, 1))
        others = (self.hovers[index] for index in beside if index is not None)
        has_left = any(visit.last_s < each.first_s <= each.last_s < time_s for each in others)
        return apart_m <= SAME_HOVER_M and not has_left

    def _hear(self, row: Measurement, position: ReceiverFix, place: tuple[int, ...]) -> None:
        name, time_s = row.emitter[:_MAX_NAME], row.time_s
        latest = self._latest.get(name)
        gap_s = abs(time_s - latest.began_s) if latest else math.inf
        if latest and gap_s < BURST_S and position.distance_m(latest.position) < _BURST_TRAVEL_M:
            heard = self._bursts[latest.key]
        else:
            least_gap_s = min(gap_s, latest.least_gap_s) if latest else math.inf
            latest = _Latest((name, place), time_s, position, least_gap_s=least_gap_s)
            empty = Bursts(name, radio_of(name), position, time_s, time_s, 0)
            heard = self._bursts.get(latest.key, empty)
            heard = heard._replace(number=heard.number + 1, last_s=max(heard.last_s, time_s))
        if row.rss_db is not None and abs(row.rss_db) <= MAX_RSS_DB:
            peaks_db = heard.peaks_db
            if latest.has_peak and row.rss_db > peaks_db[-1]:
                heard = heard._replace(peaks_db=(*peaks_db[:-1], row.rss_db))
            elif not latest.has_peak and len(peaks_db) < _MAX_VALUES:
                heard = heard._replace(peaks_db=(*peaks_db, row.rss_db))
                latest = latest._replace(has_peak=True)
        # A range is good to metres, so it holds only for the very place that is on record.
        if (
            row.range_m is not None
            and abs(row.range_m) <= MAX_RANGE_M
            and len(heard.ranges_m) < _MAX_VALUES
            and position.distance_m(heard.position) < SAME_UNNUMBERED_HOVER_M
        ):
            heard = heard._replace(ranges_m=(*heard.ranges_m, row.range_m))
        self._bursts[latest.key], self._latest[name] = heard, latest
        if len(self._bursts) > _MAX_HEARINGS:
            self._forget_names()

    def _forget_names(self) -> None:
        """Free memory: pool the bursts of the least heard addresses by place, without names."""
        places = Counter(each.name for each in self._bursts.values())
        room, kept = _MAX_HEARINGS // 2, set()
        for name in sorted(places, key=lambda name: (-places[name], -self._latest[name].began_s)):
            if places[name] <= room:
                room -= places[name]
                kept.add(name)
        lost = [each for each in self._bursts.values() if each.name not in kept]
        self._pooled = pooled([*self._pooled, *lost], _MAX_HEARINGS // 4)
        self._bursts = {key: each for key, each in self._bursts.items() if each.name in kept}
        self._latest = {name: self._latest[name] for name in kept}


def pooled(heard: Sequence[Bursts], most: int) -> list[Bursts]:
    """At most `most` records, made by merging bursts of similar place and strength."""
    strengths_db = [each.strength_db for each in heard]
    groups: dict[tuple, list[Bursts]] = {}
    for level in range(100):
        cell_m, step_db = _CELL_M * 1.3**level, _STEP_DB * 1.2**level
        groups = defaultdict(list)
        for each, strength_db in zip(heard, strengths_db, strict=True):
            band = strength_db // step_db if each.peaks_db else None
            groups[each.radio, each.position.cell(cell_m), band].append(each)
        if len(groups) <= most:
            break
    return [_as_one(group) for group in groups.values()]


def _as_one(group: Sequence[Bursts]) -> Bursts:
    middle = sorted(group, key=lambda each: each.first_s)[len(group) // 2]
    number = sum(each.number for each in group)
    peak_db = sum(each.strength_db * each.number for each in group) / number
    return Bursts(
        "",
        middle.radio,
        middle.position,
        min(each.first_s for each in group),
        max(each.last_s for each in group),
        number,
        (peak_db,) if middle.peaks_db else (),
    )
