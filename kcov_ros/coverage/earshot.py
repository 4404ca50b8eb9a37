"""How long each place is within range of a flight, and the proof that it is long enough.

As in the area check, boxes are quartered until a bound holds for the whole of each. Vehicles may
listen at the same moment, to the same bursts, so a place counts the time of its best vehicle only.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from shapely.geometry.base import BaseGeometry

from kcov_ros.compiled import kernel
from kcov_ros.coverage.area import FINEST_M, boxes_around, parts_of, quartered, touching, whole_box
from kcov_ros.coverage.bands import Bands, bands_of, holders, near
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

_FINE_ENOUGH_M = 0.5  # once a place is short, smaller boxes would only find its neighbours
_SMALL_BOX = 1 / 16  # of the radius: such a box is not quartered once its middle is found short


@dataclass(frozen=True, eq=False)
class Passes:
    """Straight pieces of flight, each as a disc that moves along it.

    A disc moves evenly from its centre less `halves_m` to its centre plus `halves_m`, in `seconds`.
    One that does not move is a hover of an earlier flight.
    """

    discs: Discs
    halves_m: Floats
    seconds: Floats

    def seconds_over(self, points_m: Floats, around_m: float) -> Floats:
        """The seconds for which each point, and all within `around_m` of it, is in a disc."""
        seconds, found = np.zeros(len(points_m)), np.empty(len(self.discs) + 1, np.int64)
        bands, pieces = self._indexed
        _add_passes(bands, pieces, np.array(points_m, order="C"), float(around_m), found, seconds)
        return seconds

    @cached_property
    def _indexed(self) -> tuple[Bands, Floats]:
        """The discs that the pieces sweep, and for each (heading, half length, radius, seconds)."""
        half_m = np.hypot(*self.halves_m.T)
        heading = np.where(half_m[:, None] > 0, self.halves_m, (1.0, 0.0))
        heading /= np.hypot(*heading.T)[:, None]
        bands = bands_of(Discs(self.discs.centres_m, self.discs.radii_m + half_m))
        pieces = np.column_stack([heading, half_m.clip(1e-9), self.discs.radii_m, self.seconds])
        return bands, pieces[bands.numbers]


@kernel
def _add_passes(
    bands: Bands, pieces: Floats, points_m: Floats, around_m: float, found: Indices, seconds: Floats
) -> None:
    for point in range(len(points_m)):
        x, y = points_m[point, 0], points_m[point, 1]
        for row in found[: near(bands, x, y, -around_m, found)]:
            east_m, north_m, end_m = (
                x - bands.discs[row, 0],
                y - bands.discs[row, 1],
                pieces[row, 2],
            )
            ahead_m = east_m * pieces[row, 0] + north_m * pieces[row, 1]
            aside_m2 = east_m**2 + north_m**2 - ahead_m**2
            reach_m = math.sqrt(max(max(pieces[row, 3] - around_m, 0.0) ** 2 - aside_m2, 0.0))
            chord_m = min(ahead_m + reach_m, end_m) - max(ahead_m - reach_m, -end_m)
            seconds[point] += max(chord_m, 0.0) / (2 * end_m) * pieces[row, 4]


@dataclass(frozen=True, eq=False)
class Spots:
    """Sample points, the hovers that hear each, and each vehicle's seconds in range in transit."""

    points_m: Floats
    hovers: sparse.csr_array
    passing_s: Floats

    def __len__(self) -> int:
        return len(self.points_m)

    def __getitem__(self, chosen: np.ndarray) -> "Spots":
        return Spots(self.points_m[chosen], self.hovers[chosen], self.passing_s[chosen])

    def __add__(self, other: "Spots") -> "Spots":
        return Spots(
            np.concatenate([self.points_m, other.points_m]),
            sparse.vstack([self.hovers, other.hovers], format="csr"),
            np.concatenate([self.passing_s, other.passing_s]),
        )


@dataclass(frozen=True, eq=False)
class Earshot:
    """The hovers and transit legs of a plan, for working out each place's time in range.

    `flown_by` has the vehicle of each hover, and `passes` has each vehicle's transit.
    """

    hovers: Discs
    flown_by: Indices
    passes: list[Passes]

    def spots(self, points_m: Floats, around_m: float = 0.0) -> Spots:
        heard_by = holders(self.hovers, points_m, -around_m)
        return Spots(points_m, heard_by, self.passing_s(points_m, around_m))

    def passing_s(self, points_m: Floats, around_m: float = 0.0) -> Floats:
        return np.column_stack([each.seconds_over(points_m, around_m) for each in self.passes])

    def by_vehicle(self, spots: Spots, values: np.ndarray) -> Floats:
        """For each spot and vehicle, the sum of `values` over the hovers that hear the spot."""
        is_own = self.flown_by[:, None] == np.arange(len(self.passes))
        return np.asarray(spots.hovers @ (is_own * values[:, None].astype(float)))

    def short_spots(
        self,
        targets_enu: BaseGeometry,
        dwells_s: Floats,
        listen_s: float,
        can_grow: np.ndarray | None = None,
    ) -> Spots:
        """Points that are in range for less than `listen_s`. Empty only if none provably is.

        With `can_grow`, a mask of hovers, points that none of those hears are left out.
        """
        (centres_m, half_m), parts = whole_box(targets_enu), parts_of(targets_enu)
        found = self.spots(centres_m[:0])
        while len(centres_m) and not (len(found) and half_m < _FINE_ENOUGH_M):
            half_m /= 2
            centres_m = quartered(centres_m, half_m)
            doubtful = self._short(centres_m, half_m * math.sqrt(2), dwells_s, listen_s, can_grow)
            boxes = np.unique(doubtful.points_m @ (1, 1j))  # as numbers, which sort faster
            centres_m = np.column_stack([boxes.real, boxes.imag])
            is_kept = touching(parts, boxes_around(centres_m, half_m))
            boxes, centres_m = boxes[is_kept], centres_m[is_kept]
            if half_m < FINEST_M / 2:
                return doubtful[np.isin(doubtful.points_m @ (1, 1j), boxes)]
            inside_m = centres_m[shapely.intersects_xy(targets_enu, *centres_m.T)]
            found += (short := self._short(inside_m, 0.0, dwells_s, listen_s, can_grow))
            if half_m < _SMALL_BOX * self.hovers.largest_m:
                centres_m = centres_m[~np.isin(boxes, short.points_m @ (1, 1j))]
        return found

    def _short(
        self,
        points_m: Floats,
        around_m: float,
        dwells_s: Floats,
        listen_s: float,
        can_grow: np.ndarray | None,
    ) -> Spots:
        """The points that may have a place with too little time within `around_m` of them."""
        spots = self.spots(points_m, around_m)
        seconds = spots.passing_s + self.by_vehicle(spots, dwells_s)
        is_short = seconds.max(axis=1) < listen_s
        if can_grow is None:
            return spots[is_short]
        # Where no such hover holds all of a box, each that reaches into it must do for its part.
        is_held = spots.hovers @ can_grow.astype(int) > 0
        edges = np.flatnonzero(is_short & ~is_held)
        edge, hover = holders(self.hovers, points_m[edges], around_m).nonzero()
        with_it_s = seconds[edges[edge], self.flown_by[hover]] + dwells_s[hover]
        lacks = can_grow[hover] & (with_it_s < listen_s)
        parts = spots[edges[edge[lacks]]]
        reaching = sparse.eye_array(len(self.hovers), dtype=np.int32, format="csr")[hover[lacks]]
        return spots[is_short & is_held] + Spots(
            parts.points_m, parts.hovers + reaching, parts.passing_s
        )
