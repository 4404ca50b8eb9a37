"""Move discs until they close a cover's holes.

Each hole leaves a marker at its deepest point, which pulls on the k discs nearest to it. A marker
that stays unheard pulls ever harder, so a hole wanders until it meets discs with room to spare.
"""

from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.holes import Triangles
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

SPARE_M = 0.02  # by which a moved disc holds what it must, far more than a file's rounding
_STEPS_PER_ROUND = 10
_MARKERS_PER_DISC = 30
_RIVALS = 3  # discs past the k-th that a marker watches
# Shares of the radius.
_OVERSHOOT = 0.012  # a marker pulls until it lies this far inside a disc
_LONGEST_STEP = 0.03
_FORGOTTEN = 0.1  # a marker this far inside its k-th disc is dropped
_PROGRESS = 0.8  # of the least sum of gaps so far
_MOMENTUM = 0.7
_GROWTH, _DECAY, _HEAVIEST = 1.1, 0.98, 1e4  # of a marker's weight, which starts at 1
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
        self._triangles, self._k, self._apart_m = triangles, k, apart_m
        discs, count = free.grown(-SPARE_M) + fixed, len(free)
        route_m = np.concatenate([discs.centres_m, others_m])
        self._moving = _Moving(
            route_m[: len(discs)],
            discs.radii_m,
            np.zeros((count, 2)),
            np.zeros((count, 3)),
            free.centres_m.copy(),
            leashes_m,
            route_m,
            beside,
        )
        self._scale_m = free.largest_m
        self._markers = np.empty((0, 4))  # east, north, weight, gap
        self._is_crowded = False

    @property
    def centres_m(self) -> Floats:
        return self._moving.centres_m[: len(self._moving.homes_m)]

    def shrunk_to(self, radii_m: Floats, less_m: float) -> bool:
        """Cap the free discs at `radii_m`, less `less_m`. True if any was too large."""
        own_m = self._moving.radii_m[: len(radii_m)]
        too_large = own_m > radii_m - SPARE_M / 2
        own_m[too_large] = np.maximum(radii_m[too_large] - less_m, SPARE_M)
        return bool(too_large.any())

    def closed(self, patience: int) -> bool:
        """Move the discs until they cover, and return False after `patience` rounds in vain."""
        least_m, idle = np.inf, 0
        while idle < patience:
            holes = self._holes()
            if not len(holes) and not self._is_crowded:
                return True
            gaps_m = max(holes[:, 2].clip(max=self._scale_m).sum(), SPARE_M)
            least_m, idle = (gaps_m, 0) if gaps_m < _PROGRESS * least_m else (least_m, idle + 1)
            self._move(holes, 0.0)
        return False

    def tighten(self, rounds: int, tension: float) -> None:
        """Pull the route taut, ever more gently. That opens small holes."""
        for pull in np.geomspace(tension, tension / 30, rounds):
            self._move(self._holes(), pull * self._scale_m)

    def _holes(self) -> Floats:
        discs = Discs(self._moving.centres_m, self._moving.radii_m)
        return self._triangles.holes(discs, self._k)[1]

    def _move(self, holes: Floats, tension_m: float) -> None:
        markers, most = self._markers, _MARKERS_PER_DISC * len(self.centres_m)
        markers = markers[markers[:, 3] > -_FORGOTTEN * self._scale_m][-most:]
        fresh = np.ones((len(holes), 4))
        fresh[:, :2] = holes[:, :2]
        self._markers = markers = np.concatenate([markers, fresh])
        watched = min(self._k + _RIVALS, len(self._moving.radii_m))
        self._is_crowded = _relax(
            self._moving,
            markers,
            len(markers) - len(fresh),
            np.empty((len(markers), watched), np.int64),
            np.empty(watched),
            min(self._k, watched),
            self._scale_m,
            self._apart_m,
            tension_m,
        )


@kernel
def _rank(
    moving: _Moving, x: float, y: float, disc: int, ranked: Indices, gaps_m: Floats, at: int
) -> None:
    """Put a disc in its place among the first `at` of those nearest to (x, y)."""
    apart_m2 = (moving.centres_m[disc, 0] - x) ** 2 + (moving.centres_m[disc, 1] - y) ** 2
    if at == len(ranked):
        at -= 1
        if apart_m2 >= max(gaps_m[at] + moving.radii_m[disc], 0.0) ** 2:
            return
    gap_m = np.sqrt(apart_m2) - moving.radii_m[disc]
    while at and gaps_m[at - 1] > gap_m:
        gaps_m[at], ranked[at] = gaps_m[at - 1], ranked[at - 1]
        at -= 1
    gaps_m[at], ranked[at] = gap_m, disc


@kernel
def _pull(moving: _Moving, disc: int, x: float, y: float, by_m: float, weight: float) -> None:
    """Ask a disc to come `by_m` nearer to (x, y)."""
    east_m, north_m = x - moving.centres_m[disc, 0], y - moving.centres_m[disc, 1]
    share = weight * by_m / (np.sqrt(east_m**2 + north_m**2) + 1e-9)
    moving.pulls[disc, 0] += share * east_m
    moving.pulls[disc, 1] += share * north_m
    moving.pulls[disc, 2] += weight


@kernel
def _part(moving: _Moving, apart_m: float, overshoot_m: float) -> bool:
    """Push discs apart that are too near each other, and say whether any are."""
    centres_m, is_crowded = moving.centres_m, False
    for disc in range(len(moving.pulls)):
        for other in range(len(centres_m)):
            x, y = centres_m[other, 0], centres_m[other, 1]
            apart_m2 = (centres_m[disc, 0] - x) ** 2 + (centres_m[disc, 1] - y) ** 2
            if apart_m2 < (apart_m + overshoot_m) ** 2 and other != disc:
                is_crowded |= apart_m2 < apart_m**2
                _pull(
                    moving, disc, x, y, np.sqrt(apart_m2) - apart_m - overshoot_m, _PARTING_WEIGHT
                )
    return is_crowded


@kernel
def _relax(
    moving: _Moving,
    markers: Floats,
    first_fresh: int,
    watched: Indices,
    gaps_m: Floats,
    k: int,
    scale_m: float,
    apart_m: float,
    tension_m: float,
) -> bool:
    """Take some steps. Returns whether discs are then too near each other."""
    centres_m, pulls, speeds_m = moving.centres_m, moving.pulls, moving.speeds_m
    overshoot_m = _OVERSHOOT * scale_m
    for step in range(_STEPS_PER_ROUND):
        for disc in range(len(pulls)):
            pulls[disc, 0] = pulls[disc, 1] = pulls[disc, 2] = 0.0
        for marker in range(len(markers)):
            x, y, weight = markers[marker, 0], markers[marker, 1], markers[marker, 2]
            ranked = watched[marker]
            for i in range(len(ranked) if step else len(centres_m)):
                _rank(moving, x, y, ranked[i] if step else i, ranked, gaps_m, min(i, len(ranked)))
            markers[marker, 3] = gap_m = gaps_m[k - 1]
            markers[marker, 2] = min(max(weight * (_GROWTH if gap_m > 0 else _DECAY), 1), _HEAVIEST)
            for i in range(len(ranked)):
                # A new hole is closed from all its sides, or it would only move over.
                is_tied = marker >= first_fresh and gaps_m[i] < 1.5 * gap_m + overshoot_m
                if (i < k or is_tied) and ranked[i] < len(pulls) and gaps_m[i] > -overshoot_m:
                    _pull(moving, ranked[i], x, y, gaps_m[i] + overshoot_m, weight)
        _part(moving, apart_m, 2 * overshoot_m)
        for disc in range(len(pulls)):
            weight = max(pulls[disc, 2], 1.0)
            for other in moving.beside[disc]:  # the route pulls too, but outweighs no marker
                _pull(
                    moving, disc, moving.route_m[other, 0], moving.route_m[other, 1], tension_m, 1.0
                )
            east_m = _MOMENTUM * speeds_m[disc, 0] + pulls[disc, 0] / weight
            north_m = _MOMENTUM * speeds_m[disc, 1] + pulls[disc, 1] / weight
            share = min(1.0, _LONGEST_STEP * scale_m / (np.sqrt(east_m**2 + north_m**2) + 1e-9))
            speeds_m[disc, 0], speeds_m[disc, 1] = share * east_m, share * north_m
            east_m = centres_m[disc, 0] + speeds_m[disc, 0] - moving.homes_m[disc, 0]
            north_m = centres_m[disc, 1] + speeds_m[disc, 1] - moving.homes_m[disc, 1]
            share = min(1.0, moving.leashes_m[disc] / (np.sqrt(east_m**2 + north_m**2) + 1e-9))
            centres_m[disc, 0] = moving.homes_m[disc, 0] + share * east_m
            centres_m[disc, 1] = moving.homes_m[disc, 1] + share * north_m
    return _part(moving, apart_m, 0.0)
