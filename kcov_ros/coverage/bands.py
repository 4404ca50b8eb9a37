"""A spatial index of discs that compiled loops can search."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kcov_ros.compiled import kernel
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices, Ints
from kcov_ros.geo.frame import Floats

_BANDS_PER_RADIUS = 5  # a lattice's rows then fall in bands of their own, and come out in order
_MOST_BANDS = 5000


class Bands(NamedTuple):
    """Discs in strips that run east, from west to east within each."""

    discs: Floats  # rows of (east, north, radius), in that order
    numbers: Indices  # of those discs, in the `Discs` that they came from
    starts: Indices  # of each band
    south_m: float
    height_m: float
    largest_m: float


def bands_of(discs: Discs) -> Bands:
    east_m, north_m = discs.centres_m.T
    south_m = float(north_m.min(initial=0.0))
    span_m = float(north_m.max(initial=0.0)) - south_m
    height_m = max(discs.largest_m / _BANDS_PER_RADIUS, span_m / _MOST_BANDS, 1e-3)
    band = ((north_m - south_m) / height_m).astype(np.int64)
    order = np.lexsort((east_m, band))
    starts = np.searchsorted(band[order], np.arange(band.max(initial=0) + 2))
    table = np.column_stack([discs.centres_m, discs.radii_m])[order]
    return Bands(table, order, starts, south_m, height_m, discs.largest_m)


def holders(discs: Discs, points_m: Floats, slack_m: float = 0.0) -> sparse.csr_array:
    """A sparse matrix with a row for each point, and ones at the discs that hold it."""
    bands, points_m = bands_of(discs), np.ascontiguousarray(points_m, float)
    starts = np.append(0, counts_near(bands, points_m, slack_m).cumsum()).astype(np.int32)
    indices = np.empty(starts[-1], np.int32)
    _list_holders(bands, points_m, float(slack_m), np.empty(len(discs) + 1, np.int64), indices)
    shape = len(points_m), len(discs)
    return sparse.csr_array((np.ones(len(indices), np.int32), indices, starts), shape=shape)


def numbers_near(bands: Bands, point_m: Floats, slack_m: float) -> Indices:
    """The discs within `slack_m` of one point."""
    found = np.empty(len(bands.discs) + 1, np.int64)
    return bands.numbers[found[: near(bands, point_m[0], point_m[1], float(slack_m), found)]]


def counts_near(bands: Bands, points_m: Floats, slack_m: float) -> Indices:
    """How many discs are within `slack_m` of each point."""
    counts, found = np.empty(len(points_m), np.int64), np.empty(len(bands.discs) + 1, np.int64)
    _count(bands, np.ascontiguousarray(points_m, float), float(slack_m), found, counts)
    return counts


@kernel
def near(bands: Bands, x: float, y: float, slack_m: float, found: Indices) -> int:
    """Fill `found` with the rows of the discs within `slack_m` of a point, and count them.

    The rows come in rising order. `found` needs room for one more than all.
    """
    discs, reach_m, count = bands.discs, bands.largest_m + slack_m, 0
    first = max(int((y - reach_m - bands.south_m) / bands.height_m), 0)
    last = min(int((y + reach_m - bands.south_m) / bands.height_m), len(bands.starts) - 2)
    for band in range(first, last + 1):
        row, end = bands.starts[band], bands.starts[band + 1]
        left = end - row
        while left > 1:  # bisection, without a branch that the processor would guess wrong
            half = left >> 1
            row += half * (discs[row + half, 0] < x - reach_m)
            left -= half
        while row < end and discs[row, 0] <= x + reach_m:
            within_m = discs[row, 2] + slack_m
            found[count] = row
            count += (discs[row, 0] - x) ** 2 + (discs[row, 1] - y) ** 2 <= within_m * abs(within_m)
            row += 1
    return count


@kernel
def _count(bands: Bands, points_m: Floats, slack_m: float, found: Indices, counts: Indices) -> None:
    for point in range(len(points_m)):
        counts[point] = near(bands, points_m[point, 0], points_m[point, 1], slack_m, found)


@kernel
def _list_holders(
    bands: Bands, points_m: Floats, slack_m: float, found: Indices, indices: Ints
) -> None:
    first = 0
    for point in range(len(points_m)):
        count = near(bands, points_m[point, 0], points_m[point, 1], slack_m, found)
        for i in range(count):  # an insertion sort, since they come nearly in order
            number, at = bands.numbers[found[i]], first + i
            while at > first and indices[at - 1] > number:
                indices[at] = indices[at - 1]
                at -= 1
            indices[at] = number
        first += count
