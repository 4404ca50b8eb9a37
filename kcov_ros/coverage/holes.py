"""The deepest holes of a cover, found fast enough to steer a search.

The targets are cut into triangles. A disc that holds a triangle's corners holds all of it, so a
triangle is halved until k discs hold each piece, or one of its points is found to lack them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.compiled import kernel
from kcov_ros.coverage.area import boxes_around, quartered
from kcov_ros.coverage.bands import Bands, bands_of, numbers_near
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

_FINEST_M = 1e-4  # a piece this small that is not proved counts as a hole
_DEEP_ENOUGH = 0.004  # of the radius: how near a hole's deepest point is looked for
_MOST_PIECES = 200  # that wait at one time; each halving adds one


class HoleSearch(NamedTuple):
    """The arrays of `find_holes`."""

    triangles: Floats
    discs: Floats  # three rows: east, north and radius
    close_m: float  # how near a hole's deepest point is looked for
    found: Floats  # for each triangle, (east, north, gap). A gap of 0 means that it is covered
    near: Floats
    pieces: Floats
    least: Floats


@dataclass(frozen=True, eq=False)
class Triangles:
    """The targets cut into triangles. `corners_m` has a row (x0, y0, x1, y1, x2, y2) for each."""

    corners_m: Floats

    @classmethod
    def of(cls, targets_enu: BaseGeometry, widest_m: float) -> "Triangles":
        """Triangulate the targets, with none spanning over `widest_m` east or north."""
        pieces, small = shapely.get_parts(targets_enu), []
        while len(pieces):
            low_m, high_m = np.hsplit(shapely.bounds(pieces), 2)
            span_m = (high_m - low_m).max(axis=1)
            wide = span_m > widest_m
            small.append(pieces[~wide])
            half_m = (span_m[wide] * 0.2501).repeat(4)[:, None]
            middles_m = ((low_m + high_m)[wide] / 2).repeat(4, axis=0)
            middles_m += half_m * quartered(np.zeros((wide.sum(), 2)), 1)
            pieces = shapely.intersection(pieces[wide].repeat(4), boxes_around(middles_m, half_m))
            pieces = shapely.get_parts(pieces)
            pieces = pieces[shapely.area(pieces) > 0]
        pieces = np.concatenate(small)
        try:
            meshes = shapely.constrained_delaunay_triangles(pieces)
        except shapely.errors.GEOSException:  # on some rings that touch; too much ground is safe
            meshes = shapely.delaunay_triangles(pieces)
        return cls(shapely.get_coordinates(meshes).reshape(-1, 8)[:, :6].copy())

    def __getitem__(self, chosen: Indices) -> "Triangles":
        return Triangles(self.corners_m.take(chosen, axis=0))

    @cached_property
    def centres_m(self) -> Floats:
        return self.corners_m.reshape(-1, 3, 2).mean(axis=1)

    @property
    def reach_m(self) -> float:
        """The greatest distance from a triangle's centre to any point of it."""
        return self._bands.largest_m

    @cached_property
    def _bands(self) -> Bands:
        offsets_m = self.corners_m.reshape(-1, 3, 2) - self.centres_m[:, None]
        return bands_of(Discs(self.centres_m, np.linalg.norm(offsets_m, axis=2).max(axis=1)))

    def near(self, point_m: Floats, within_m: float) -> "Triangles":
        """The triangles within `within_m` of a point, and some up to 2 `reach_m` farther."""
        return self[numbers_near(self._bands, point_m, within_m)]

    def search(self, discs: Discs, k: int, roughly: bool = False) -> HoleSearch:
        return HoleSearch(
            self.corners_m,
            np.array([*discs.centres_m.T, discs.radii_m]),
            np.inf if roughly else _DEEP_ENOUGH * discs.largest_m,
            np.empty((len(self.corners_m), 3)),
            np.empty((len(discs), 4)),
            np.empty((_MOST_PIECES, 6)),
            np.empty(k),
        )

    def holes(self, discs: Discs, k: int, roughly: bool = False) -> tuple[Indices, Floats]:
        """The triangles that k discs do not cover, and a row (east, north, gap) for each.

        The gap is about how far the k-th disc falls short of that point, which is the triangle's
        worst unless `roughly`.
        """
        find_holes(search := self.search(discs, k, roughly))
        short = np.flatnonzero(search.found[:, 2] > 0)
        return short, search.found.take(short, axis=0)


@kernel
def _kth_gap_m(
    near: Floats,
    count: int,
    least: Floats,
    corners: tuple[float, float, float, float, float, float],
) -> float:
    """The k-th least of the discs' gaps to their farthest corner. Negative means held."""
    ax, ay, bx, by, cx, cy = corners
    last = len(least) - 1
    for place in range(last + 1):
        least[place] = 1e9
    for i in range(count):
        x, y = near[i, 0], near[i, 1]
        far_m2 = max(
            (x - ax) ** 2 + (y - ay) ** 2,
            max((x - bx) ** 2 + (y - by) ** 2, (x - cx) ** 2 + (y - cy) ** 2),
        )
        gap_m = (far_m2 - near[i, 2]) * near[i, 3]  # (d² - r²) / 2r, which needs no root
        for place in range(last + 1):
            least[place], gap_m = min(least[place], gap_m), max(least[place], gap_m)
    return least[last]


@kernel
def find_holes(search: HoleSearch) -> None:
    triangles, discs, close_m, found, near, pieces, least = search
    xs, ys, radii_m = discs[0], discs[1], discs[2]
    for index in range(len(triangles)):
        t = triangles[index]
        ax, ay, bx, by, cx, cy = t[0], t[1], t[2], t[3], t[4], t[5]
        x, y = (ax + bx + cx) / 3, (ay + by + cy) / 3
        size_m = np.sqrt(
            max(
                (x - ax) ** 2 + (y - ay) ** 2,
                max((x - bx) ** 2 + (y - by) ** 2, (x - cx) ** 2 + (y - cy) ** 2),
            )
        )
        found[index, 2], holders = 0.0, 0
        for i in range(len(xs)):
            holders += (xs[i] - x) ** 2 + (ys[i] - y) ** 2 < max(radii_m[i] - size_m, 0.0) ** 2
        if holders >= len(least):
            continue
        count = 0
        for i in range(len(xs)):
            if (xs[i] - x) ** 2 + (ys[i] - y) ** 2 < (1.2 * radii_m[i] + size_m) ** 2:
                near[count, 0], near[count, 1] = xs[i], ys[i]
                near[count, 2], near[count, 3] = radii_m[i] ** 2, 0.5 / radii_m[i]
                count += 1
        if _kth_gap_m(near, count, least, (ax, ay, bx, by, cx, cy)) <= 0:
            continue

        worst_m = 0.0
        for corner in range(3):
            x, y = t[2 * corner], t[2 * corner + 1]
            gap_m = _kth_gap_m(near, count, least, (x, y, x, y, x, y))
            if gap_m > worst_m:
                worst_m, found[index, 0], found[index, 1] = gap_m, x, y
                if close_m == np.inf:
                    break
        for column in range(6):
            pieces[0, column] = t[column]
        waiting = int(not worst_m or close_m < np.inf)
        while waiting:
            waiting -= 1
            p = pieces[waiting]
            ax, ay, bx, by, cx, cy = p[0], p[1], p[2], p[3], p[4], p[5]
            enough_m = 1.2 * worst_m + close_m if worst_m else 0.0
            if _kth_gap_m(near, count, least, (ax, ay, bx, by, cx, cy)) <= enough_m:
                continue
            for _ in range(2):  # turn it until a-b is the longest side
                side_m2 = (ax - bx) ** 2 + (ay - by) ** 2
                if side_m2 < max((cx - bx) ** 2 + (cy - by) ** 2, (cx - ax) ** 2 + (cy - ay) ** 2):
                    ax, ay, bx, by, cx, cy = bx, by, cx, cy, ax, ay
            x, y = (ax + bx) / 2, (ay + by) / 2
            gap_m = _kth_gap_m(near, count, least, (x, y, x, y, x, y))
            if (ax - bx) ** 2 + (ay - by) ** 2 < _FINEST_M**2 or waiting + 2 > len(pieces):
                gap_m = max(gap_m, _FINEST_M)
            else:
                p[0], p[1], p[2], p[3], p[4], p[5] = ax, ay, x, y, cx, cy
                p = pieces[waiting + 1]
                p[0], p[1], p[2], p[3], p[4], p[5] = x, y, bx, by, cx, cy
                waiting += 2
            if gap_m > worst_m:
                worst_m, found[index, 0], found[index, 1] = gap_m, x, y
        found[index, 2] = worst_m
