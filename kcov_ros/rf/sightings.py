"""Groups bursts into sightings, each from one phone, and fits a phone to any set of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import betaln

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.rf.listened import Listened, in_frame
from kcov_ros.rf.one_phone import Channels, Hearings, OnePhone
from kcov_ros.rf.place_grid import Points
from kcov_ros.rf.ranging import Ranging
from kcov_ros.rf.search_log import BURST_S, Bursts, SearchLog, pooled

_POOL_FROM, _MOST_POOLS = 24, 400
_MOST_NAMES = 400
_MOST_STRENGTHS = 48  # of one address
_SAME_BURST_S, _SAME_BURST_M, _SAME_BURST_DB = 1.0, 10.0, 8.0
_NEAR_REACHES = 2.0
_AT_ONCE_S = 30.0  # two addresses that both last through this time are two phones
# The beta prior of how often a phone changes its address: most always do, or hardly ever.
_CHANGES, _KEEPS = 0.3, 0.2
_RADIO_OFF_CHANCE = 0.5


class _Names(NamedTuple):
    """The addresses of a sighting: how many for how many bursts, and the life of a lasting one."""

    radio: str
    names: int
    bursts: int
    life_s: tuple[float, float] | None

    @classmethod
    def of(cls, own: Sequence[Bursts]) -> "_Names":
        bursts = sum(each.number for each in own)
        if not own[0].name:
            return cls(own[0].radio, bursts, bursts, None)
        life_s = min(each.first_s for each in own), max(each.last_s for each in own)
        return cls(own[0].radio, 1, bursts, life_s if bursts > 2 else None)


class Sightings:
    """The bursts of a search, grouped into sightings.

    A sighting is the bursts of one address, or a pool of bursts alike in place and strength.
    Nothing else ties bursts together: not their timing, and nothing that the frames hold.
    """

    def __init__(self, log: SearchLog, listened: Listened, frame: LocalFrame) -> None:
        sets = _sets(log.bursts())
        self.records = [record for own in sets for record in own]
        ends = np.cumsum([len(own) for own in sets])
        self.rows = [np.arange(end - len(own), end) for own, end in zip(sets, ends, strict=True)]
        enu_m = in_frame([each.position for each in self.records], frame)
        bursts = np.array([each.number for each in self.records], float)
        is_named = np.array([bool(each.name) for each in self.records], bool)
        self.listened, spots = listened.holding(enu_m, BURST_S * np.where(is_named, bursts, 1))
        strengths_db = np.array([each.strength_db for each in self.records], float)
        self.heard = Hearings(enu_m, spots, bursts, strengths_db)
        self.radios = np.array([each.radio for each in self.records], str)
        self._names = [_Names.of(own) for own in sets]
        self._is_ble = self.radios == "ble"
        self._loudness_db = np.nan_to_num(strengths_db, nan=-np.inf)
        self.loudest = np.array([self.loudest_of(rows) for rows in self.rows], int)

    def __len__(self) -> int:
        return len(self.rows)

    def loudest_of(self, rows: np.ndarray) -> int:
        """The loudest of these rows. Bluetooth's win, as it has the shorter reach."""
        rows = rows[is_ble] if (is_ble := self._is_ble[rows]).any() else rows
        return int(rows[self._loudness_db[rows].argmax()])

    def log_chance_of_names(self, members: Sequence[int]) -> float:
        """The log chance that one phone changes its address as often as these would have it."""
        total = 0.0
        for radio in {self._names[member].radio for member in members}:
            own = [each for member in members if (each := self._names[member]).radio == radio]
            until_s = -np.inf
            for first_s, last_s in sorted(each.life_s for each in own if each.life_s):
                if min(until_s, last_s) - first_s > _AT_ONCE_S:
                    return -np.inf
                until_s = max(until_s, last_s)
            names, bursts = sum(each.names for each in own), sum(each.bursts for each in own)
            total += betaln(_CHANGES + names - 1, _KEEPS + bursts - names)
            total -= betaln(_CHANGES, _KEEPS)
        return total


@dataclass(frozen=True)
class Fit:
    """Where one phone would be. `logs` is its log likelihood at each of the points `near`."""

    near: np.ndarray
    logs: Floats


class Fitter:
    """Fits one phone to any set of sightings, on one set of points."""

    def __init__(
        self,
        sightings: Sightings,
        points: Points,
        channels: Channels,
        reaches_m: Mapping[str, float],
        range_error_m: float,
    ) -> None:
        self.sightings, self.points = sightings, points
        self._rangings = [self._ranging(rows, range_error_m) for rows in sightings.rows]
        self.models = {
            radio: OnePhone(
                radio,
                reaches_m[radio],
                sightings.heard,
                sightings.radios == radio,
                sightings.listened,
                points,
                channels,
            )
            for radio in sorted(set(sightings.radios))
        }
        self._tree = KDTree(points.enu_m[:, :2])
        self._near: dict[int, np.ndarray] = {}

    def fit(self, members: Sequence[int]) -> Fit:
        sightings = self.sightings
        rows = np.concatenate([sightings.rows[member] for member in members])
        near = self._points_near(sightings.loudest_of(rows))
        logs = np.zeros(len(near))
        if not len(near):
            return Fit(near, logs)
        for radio, model in self.models.items():
            own = rows[sightings.radios[rows] == radio]
            part = model.log_likelihood(own, near)
            if len(self.models) > 1:  # a phone may use one of the two radios, or both
                part += np.log(1 - _RADIO_OFF_CHANCE)
                part = part if len(own) else np.logaddexp(part, np.log(_RADIO_OFF_CHANCE))
            logs += part
        blur_m = np.full(len(near), self.points.spacing_m / 3)
        for ranging in filter(None, (self._rangings[member] for member in members)):
            logs += ranging.log_likelihood(self.points.enu_m[near], blur_m)
        return Fit(near, logs)

    def _points_near(self, row: int) -> np.ndarray:
        if row not in self._near:
            within_m = _NEAR_REACHES * self.models[self.sightings.radios[row]].reach_m
            found = self._tree.query_ball_point(
                self.sightings.heard.enu_m[row, :2], within_m + self.points.spacing_m
            )
            self._near[row] = np.array(found, int)
        return self._near[row]

    def _ranging(self, rows: np.ndarray, error_m: float) -> Ranging | None:
        """The range likelihood of one sighting, since each address has its own clock offset."""
        records = self.sightings.records
        ranged = [row for row in rows if records[row].ranges_m]
        if len(ranged) < 2:
            return None
        return Ranging(
            self.sightings.heard.enu_m[ranged],
            np.array([np.median(records[row].ranges_m) for row in ranged]),
            np.array([len(records[row].ranges_m) for row in ranged], float),
            error_m,
        )


def _sets(heard: Sequence[Bursts]) -> list[list[Bursts]]:
    by_name = defaultdict(list)
    for each in heard:
        by_name[each.name].append(each)
    loose = by_name.pop("", [])
    named = sorted(by_name.values(), key=lambda own: -sum(each.number for each in own))
    lasting = [own for own in named[:_MOST_NAMES] if len(own) > 1 or own[0].number > 1]
    loose += _without_repeats([each for own in named[len(lasting) :] for each in own])
    if len(loose) > _POOL_FROM:
        loose = pooled(loose, _MOST_POOLS)
    return [*map(_with_few_strengths, lasting), *([each] for each in loose)]


def _without_repeats(heard: Sequence[Bursts]) -> list[Bursts]:
    """The bursts without names, merging those split by a change of address within a burst."""
    kept: list[Bursts] = []
    for each in sorted(heard, key=lambda each: (each.radio, each.first_s)):
        last = kept[-1] if kept else None
        if not (
            last
            and last.radio == each.radio
            and last.number == each.number == 1
            and each.first_s - last.first_s < _SAME_BURST_S
            and each.position.distance_m(last.position) < _SAME_BURST_M
            and not abs(each.strength_db - last.strength_db) > _SAME_BURST_DB
        ):
            kept.append(each._replace(name=""))
        elif each.peaks_db > last.peaks_db:
            kept[-1] = last._replace(peaks_db=each.peaks_db)
    return kept


def _with_few_strengths(own: list[Bursts]) -> list[Bursts]:
    """The records, with strengths kept only at the places that heard the most."""
    own = sorted(own, key=lambda each: (-min(len(each.peaks_db), 3), hash(each.position)))
    return own[:_MOST_STRENGTHS] + [each._replace(peaks_db=()) for each in own[_MOST_STRENGTHS:]]
