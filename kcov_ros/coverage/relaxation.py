"""Move discs until they close a cover's holes.

Each hole leaves a marker at its deepest point, which pulls on the k discs nearest to it. A marker
that stays unheard pulls ever harder, so a hole wanders until it meets discs with room to spare.
"""

import math
from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.holes import HoleSearch, Triangles, find_holes
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

SPARE_M = 0.02  # by which a moved disc holds what it must, far more than a file's rounding
_STEPS_PER_ROUND = 10
_MARKERS_PER_DISC = 30
_RIVALS = 3  # discs past the k-th that a marker watches
# Shares of the radius.
_OVERSHOOT = 0.012  # a marker pulls until it lies this far inside a disc
_LONGEST_STEP = 0.05
_FORGOTTEN = 0.1  # a marker this far inside its k-th disc is dropped
_SAME_HOLE = 0.06
# In a try that succeeds, the sum of the gaps is seldom over LAST + FIRST * FALL ** round.
_FIRST_GAPS, _LAST_GAPS, _GAPS_FALL = 16.0, 0.08, 0.35

_PROGRESS = 0.8  # of the least sum of gaps so far
_MOMENTUM = 0.3
_GROWTH, _DECAY, _HEAVIEST = 1.2, 0.98, 1e4  # of a marker's weight, which starts at 1
_PARTING_WEIGHT = 3.0


class _Moving(NamedTuple):
    """The arrays of a relaxation. Only the first `len(speeds_m)` discs move."""

    centres_m: Floats
    radii_m: Floats
    speeds_m: Floats  # the last step
    pulls: Floats  # rows of (east, north, total weight)
    homes_m: Floats
    leashes_m: Floats
    route_m: Floats  # the centres, and then other points of the route
    beside: Indices  # for each disc, the two points of `route_m` that it is flown between
    scale_m: float
    apart_m: float


class _Markers(NamedTuple):
    used: Indices  # one number: how many rows
    rows: Floats  # of (east, north, weight, gap)
    watched: Indices  # for each marker, the discs nearest to it
    gaps_m: Floats  # work space
    k: int


class Relaxation:
    """Slides the `free` discs to close holes in a cover.

    Each stays within its leash of where it began, and `apart_m` from all others.
    """

    def __init__(
        self,
        triangles: Triangles,
        free: Discs,
        fixed: Discs,
        k: int,
        leashes_m: Floats,
        apart_m: float,
        beside: Indices,
        others_m: Floats,
    ) -> None:
        """`beside` has each free disc's route neighbours, in free + fixed + `others_m`."""
        discs, count = free.grown(-SPARE_M) + fixed, len(free)
        route_m = np.concatenate([discs.centres_m, others_m])
        self._search = triangles.search(discs, k)
        self._moving = _Moving(
            route_m[: len(discs)],
            self._search.discs[2],
            np.zeros((count, 2)),
            np.zeros((count, 3)),
            free.centres_m.copy(),
            leashes_m,
            route_m,
            beside,
            free.largest_m,
            float(apart_m),
        )
        room = _MARKERS_PER_DISC * count + len(triangles.corners_m)
        watched = min(k + _RIVALS, len(discs))
        self._markers = _Markers(
            np.zeros(1, np.int64),
            np.empty((room, 4)),
            np.empty((room, watched), np.int64),
            np.empty(watched),
            min(k, watched),
        )

    @property
    def centres_m(self) -> Floats:
        return self._moving.centres_m[: len(self._moving.homes_m)]

    def shrunk_to(self, radii_m: Floats, less_m: float) -> bool:
        """Cap the free discs at `radii_m`, less `less_m`. True if any was too large."""
        own_m = self._moving.radii_m[: len(radii_m)]
        too_large = own_m > radii_m - SPARE_M / 2
        own_m[too_large] = np.maximum(radii_m[too_large] - less_m, SPARE_M)
        return bool(too_large.any())

    def closed(self, patience: int, hope: float = math.inf) -> bool:
        """Move the discs until they cover, and return False after `patience` rounds in vain.

        With a `hope` of 1 it also gives up once the holes are deeper than is usual for a try that
        succeeds. A larger one allows them to be that many times as deep.
        """
        return _close(self._moving, self._markers, self._search, patience, float(hope))

    def tighten(self, rounds: int, tension: float) -> None:
        """Pull the route taut, ever more gently. That opens small holes."""
        _tighten(self._moving, self._markers, self._search, rounds, tension)


@kernel
def _close(
    moving: _Moving, markers: _Markers, search: HoleSearch, patience: int, hope: float
) -> bool:
    least_m, idle, usual = np.inf, 0, _FIRST_GAPS
    while idle < patience:
        gaps_m = _gaps_m(moving, search)
        if gaps_m == 0 and not _part(moving, 0.0):
            return True
        gaps_m = max(gaps_m, SPARE_M)
        least_m, idle = (gaps_m, 0) if gaps_m < _PROGRESS * least_m else (least_m, idle + 1)
        if least_m > hope * (usual + _LAST_GAPS) * moving.scale_m:
            break
        usual *= _GAPS_FALL
        _relax(moving, markers, _mark(moving, markers, search.found), 0.0)
    return False


@kernel
def _tighten(
    moving: _Moving, markers: _Markers, search: HoleSearch, rounds: int, tension: float
) -> None:
    for done in range(rounds):
        _gaps_m(moving, search)
        tension_m = tension * moving.scale_m / 30 ** (done / max(rounds - 1, 1))
        _relax(moving, markers, _mark(moving, markers, search.found), tension_m)


@kernel
def _gaps_m(moving: _Moving, search: HoleSearch) -> float:
    """Find the holes that the discs now leave, and return the sum of their depths."""
    for disc in range(len(moving.pulls)):
        search.discs[0, disc] = moving.centres_m[disc, 0]
        search.discs[1, disc] = moving.centres_m[disc, 1]
    find_holes(search)
    total_m = 0.0
    for triangle in range(len(search.found)):
        total_m += min(search.found[triangle, 2], moving.scale_m)
    return total_m


@kernel
def _mark(moving: _Moving, markers: _Markers, holes: Floats) -> int:
    """Drop the markers that are long heard or oldest, and add the holes. Returns the first new."""
    rows, count = markers.rows, 0
    for marker in range(
        max(markers.used[0] - _MARKERS_PER_DISC * len(moving.pulls), 0), markers.used[0]
    ):
        if rows[marker, 3] > -_FORGOTTEN * moving.scale_m:
            for column in range(4):
                rows[count, column] = rows[marker, column]
            count += 1
    first_fresh, same_m2 = count, (_SAME_HOLE * moving.scale_m) ** 2
    for hole in range(len(holes)):
        x, y, gap_m = holes[hole, 0], holes[hole, 1], holes[hole, 2]
        if gap_m > 0:
            # Neighbouring triangles find the same hole, and only its deepest point is kept.
            at = first_fresh
            while at < count and (rows[at, 0] - x) ** 2 + (rows[at, 1] - y) ** 2 >= same_m2:
                at += 1
            if at == count or gap_m > rows[at, 3]:
                rows[at, 0], rows[at, 1], rows[at, 2], rows[at, 3] = x, y, 1.0, gap_m
            count += at == count
    markers.used[0] = count
    return first_fresh


@kernel
def _pull(moving: _Moving, disc: int, x: float, y: float, by_m: float, weight: float) -> None:
    """Ask a disc to come `by_m` nearer to (x, y)."""
    east_m, north_m = x - moving.centres_m[disc, 0], y - moving.centres_m[disc, 1]
    share = weight * by_m / (np.sqrt(east_m**2 + north_m**2) + 1e-9)
    moving.pulls[disc, 0] += share * east_m
    moving.pulls[disc, 1] += share * north_m
    moving.pulls[disc, 2] += weight


@kernel
def _part(moving: _Moving, overshoot_m: float) -> bool:
    """Push discs apart that are too near each other, and say whether any are."""
    centres_m, wanted_m, is_crowded = moving.centres_m, moving.apart_m + overshoot_m, False
    for disc in range(len(moving.pulls)):
        own_x, own_y = centres_m[disc, 0], centres_m[disc, 1]
        for other in range(disc + 1, len(centres_m)):
            x, y = centres_m[other, 0], centres_m[other, 1]
            apart_m2 = (own_x - x) ** 2 + (own_y - y) ** 2
            if apart_m2 < wanted_m**2:
                is_crowded |= apart_m2 < moving.apart_m**2
                _pull(moving, disc, x, y, np.sqrt(apart_m2) - wanted_m, _PARTING_WEIGHT)
                if other < len(moving.pulls):
                    _pull(
                        moving, other, own_x, own_y, np.sqrt(apart_m2) - wanted_m, _PARTING_WEIGHT
                    )
    return is_crowded


@kernel
def _relax(moving: _Moving, markers: _Markers, first_fresh: int, tension_m: float) -> None:
    """Take some steps under the pulls of the markers, of near discs and of the route."""
    centres_m, radii_m, pulls = moving.centres_m, moving.radii_m, moving.pulls
    rows, watched, gaps_m, k = markers.rows, markers.watched, markers.gaps_m, markers.k
    overshoot_m, last = _OVERSHOOT * moving.scale_m, len(gaps_m) - 1
    for step in range(_STEPS_PER_ROUND):
        for disc in range(len(pulls)):
            pulls[disc, 0] = pulls[disc, 1] = pulls[disc, 2] = 0.0
        for marker in range(markers.used[0]):
            x, y, weight = rows[marker, 0], rows[marker, 1], rows[marker, 2]
            # Rank the discs by their gaps: all at first, and then the watched ones.
            for i in range(last + 1 if step else len(centres_m)):
                disc, at = watched[marker, i] if step else i, min(i, last)
                apart_m2 = (centres_m[disc, 0] - x) ** 2 + (centres_m[disc, 1] - y) ** 2
                if i > last and apart_m2 >= max(gaps_m[last] + radii_m[disc], 0.0) ** 2:
                    continue
                gap_m = np.sqrt(apart_m2) - radii_m[disc]
                while at and gaps_m[at - 1] > gap_m:
                    gaps_m[at], watched[marker, at] = gaps_m[at - 1], watched[marker, at - 1]
                    at -= 1
                gaps_m[at], watched[marker, at] = gap_m, disc
            rows[marker, 3] = gap_m = gaps_m[k - 1]
            rows[marker, 2] = min(max(weight * (_GROWTH if gap_m > 0 else _DECAY), 1), _HEAVIEST)
            for i in range(last + 1):
                # A new hole is closed from all its sides, or it would only move over.
                is_tied = marker >= first_fresh and gaps_m[i] < 1.5 * gap_m + overshoot_m
                disc = watched[marker, i]
                if (i < k or is_tied) and disc < len(pulls) and gaps_m[i] > -overshoot_m:
                    _pull(moving, disc, x, y, gaps_m[i] + overshoot_m, weight)
        _part(moving, 2 * overshoot_m)
        _step(moving, tension_m)


@kernel
def _step(moving: _Moving, tension_m: float) -> None:
    centres_m, pulls, speeds_m = moving.centres_m, moving.pulls, moving.speeds_m
    for disc in range(len(pulls)):
        weight = max(pulls[disc, 2], 1.0)
        for side in range(2 if tension_m else 0):  # the route pulls too, but outweighs no marker
            other = moving.beside[disc, side]
            _pull(moving, disc, moving.route_m[other, 0], moving.route_m[other, 1], tension_m, 1.0)
        east_m = _MOMENTUM * speeds_m[disc, 0] + pulls[disc, 0] / weight
        north_m = _MOMENTUM * speeds_m[disc, 1] + pulls[disc, 1] / weight
        longest_m = _LONGEST_STEP * moving.scale_m
        share = min(1.0, longest_m / (np.sqrt(east_m**2 + north_m**2) + 1e-9))
        speeds_m[disc, 0], speeds_m[disc, 1] = share * east_m, share * north_m
        east_m = centres_m[disc, 0] + speeds_m[disc, 0] - moving.homes_m[disc, 0]
        north_m = centres_m[disc, 1] + speeds_m[disc, 1] - moving.homes_m[disc, 1]
        share = min(1.0, moving.leashes_m[disc] / (np.sqrt(east_m**2 + north_m**2) + 1e-9))
        centres_m[disc, 0] = moving.homes_m[disc, 0] + share * east_m
        centres_m[disc, 1] = moving.homes_m[disc, 1] + share * north_m
