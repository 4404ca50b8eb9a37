"""Reduces covering a whole area to covering a few points of it.

The candidates' circles cut the targets into cells, and all of a cell is heard by the same
candidates. Stepping out of a disc leads to a cell that fewer hear, so it is enough to cover the
cells from which no such step is left. Each of those lies along a target's outline, or is ringed by
arcs that all bulge into it.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from shapely.geometry.base import BaseGeometry

from kcov_ros.compiled import kernel
from kcov_ros.coverage.bands import Bands, bands_of, counts_near, holders, near
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Flags, Indices, Ints
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import dotted

# A lattice makes many circles meet in one point, where rounding would order their crossings
# inconsistently. Moving each by far more than rounding, and far less than SAFETY_M, parts them.
_JITTER_M = 2e-5
_OFF_CIRCLE_M = 1e-7
SAFETY_M = 2e-3

_TURN = 4.0  # in the unit of `_bearing`
_NOWHERE = -1.0


class _Crossings(NamedTuple):
    """Work space for the places at which one edge or circle crosses the circles near it."""

    found: Indices
    at: Floats  # how far along each crossing is; even ones leave a disc, odd ones enter it
    order: Indices
    tally: Indices


class _Arcs(NamedTuple):
    """The arcs that, anticlockwise, start by leaving one disc and end by entering another."""

    starts: Indices  # of each circle's arcs, which are sorted by `left`
    left: Ints
    entered: Ints
    middle: Floats  # a `_bearing`
    is_seen: Flags


def least_heard_cells(targets_enu: BaseGeometry, discs: Discs) -> tuple[Floats, sparse.csr_array]:
    """A point in each least-heard cell, and a matrix of the discs that hold each point.

    The discs are shrunk by `SAFETY_M` first, so that rounding errs on the safe side.
    """
    jitter_m = np.random.default_rng(0).uniform(-_JITTER_M, _JITTER_M, discs.centres_m.shape)
    discs = Discs(discs.centres_m + jitter_m, discs.radii_m - SAFETY_M)
    bands, room = bands_of(discs), 2 * len(discs) + 3
    work = _Crossings(*(np.empty(room, kind) for kind in (np.int64, float, np.int64, np.int64)))
    ringed_m = _ringed_cells(bands, work)
    shapely.prepare(targets_enu)
    ringed_m = ringed_m[shapely.intersects_xy(targets_enu, *ringed_m.T)]
    points_m = np.concatenate([ringed_m, _outline_cells(targets_enu, bands, work)])
    return points_m, holders(discs, points_m, -_OFF_CIRCLE_M)


def _outline_cells(targets_enu: BaseGeometry, bands: Bands, work: _Crossings) -> Floats:
    """The middle of each stretch of outline that starts by leaving a disc and ends by entering."""
    longest_m = max(bands.largest_m / 2, 1.0)
    rings = shapely.get_parts(shapely.get_parts(dotted(targets_enu, longest_m)))
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = (ring[1:] == ring[:-1]) & (corners_m[1:] != corners_m[:-1]).any(axis=1)
    spans_m = np.diff(corners_m, axis=0)[is_edge]
    middles_m = corners_m[:-1][is_edge] + spans_m / 2
    points_m = np.empty(((counts_near(bands, middles_m, longest_m / 2) + 1).sum(), 2))
    return points_m[: _open_stretches(bands, middles_m, spans_m, longest_m / 2, work, points_m)]


def _ringed_cells(bands: Bands, work: _Crossings) -> Floats:
    """A point on the rim of each cell that lies outside every circle that bounds it."""
    # Memory that is never written costs nothing, so there is room for the most there could be.
    most = counts_near(bands, bands.discs[:, :2], bands.largest_m).sum()
    columns = (np.zeros(most, kind) for kind in (np.int32, np.int32, float, bool))
    arcs, points_m = _Arcs(np.zeros(len(bands.discs) + 1, np.int64), *columns), np.empty((most, 2))
    _open_arcs(bands, work, arcs)
    return points_m[: _closed_rings(bands, arcs, points_m)]


@kernel
def _sort(work: _Crossings, count: int, span: float) -> int:
    """Put the first `count` crossings in `order`, and return how many are not `_NOWHERE`.

    They lie fairly evenly from 0 to `span`, so buckets leave little for an insertion sort.
    """
    at, order, tally, scale = work.at, work.order, work.tally, (count - 1) / span
    for bucket in range(count + 1):
        tally[bucket] = 0
    for crossing in range(count):
        if at[crossing] != _NOWHERE:
            tally[int(at[crossing] * scale) + 1] += 1
    for bucket in range(count):
        tally[bucket + 1] += tally[bucket]
    for crossing in range(count):
        if at[crossing] != _NOWHERE:
            bucket = int(at[crossing] * scale)
            order[tally[bucket]] = crossing
            tally[bucket] += 1
    for place in range(1, tally[count]):
        crossing = order[place]
        while place and at[order[place - 1]] > at[crossing]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = crossing
    return tally[count]


@kernel
def _open_stretches(
    bands: Bands,
    middles_m: Floats,
    spans_m: Floats,
    half_m: float,
    work: _Crossings,
    points_m: Floats,
) -> int:
    discs, at, total = bands.discs, work.at, 0
    for edge in range(len(spans_m)):
        dx, dy = spans_m[edge, 0], spans_m[edge, 1]
        x, y = middles_m[edge, 0] - dx / 2, middles_m[edge, 1] - dy / 2
        length_m2 = dx * dx + dy * dy
        at[0], at[1], count = 0.0, 1.0, 2  # the edge's own ends count as leaving and entering
        for i in range(near(bands, middles_m[edge, 0], middles_m[edge, 1], half_m, work.found)):
            disc = work.found[i]
            east_m, north_m = discs[disc, 0] - x, discs[disc, 1] - y
            nearest = (east_m * dx + north_m * dy) / length_m2
            half2 = nearest**2 - (east_m**2 + north_m**2 - discs[disc, 2] ** 2) / length_m2
            if half2 > 0:
                leaves, enters = nearest + math.sqrt(half2), nearest - math.sqrt(half2)
                at[count] = leaves if 0 < leaves < 1 else _NOWHERE
                at[count + 1] = enters if 0 < enters < 1 else _NOWHERE
                count += 2 * (at[count] != _NOWHERE or at[count + 1] != _NOWHERE)
        for place in range(_sort(work, count, 1.0) - 1):
            first, second = work.order[place], work.order[place + 1]
            if second & 1 and not first & 1:
                share = (at[first] + at[second]) / 2
                points_m[total, 0], points_m[total, 1] = x + share * dx, y + share * dy
                total += 1
    return total


@kernel
def _bearing(east: float, north: float) -> float:
    """A direction as a number that grows anticlockwise like its angle, and is cheaper."""
    share = north / (abs(east) + abs(north))
    return 2 - share if east < 0 else share + _TURN * (north < 0)


@kernel
def _put_on_circle(discs: Floats, circle: int, bearing: float, points_m: Floats, row: int) -> None:
    is_west = 1 < bearing < 3
    north = 2 - bearing if is_west else bearing - _TURN * (bearing >= 3)
    east = (1 - abs(north)) * (-1 if is_west else 1)
    scale_m = discs[circle, 2] / math.sqrt(east**2 + north**2)
    points_m[row, 0] = discs[circle, 0] + scale_m * east
    points_m[row, 1] = discs[circle, 1] + scale_m * north


@kernel
def _open_arcs(bands: Bands, work: _Crossings, arcs: _Arcs) -> None:
    discs, found, at, order, total = bands.discs, work.found, work.at, work.order, 0
    for circle in range(len(discs)):
        x, y, own_m2, count = discs[circle, 0], discs[circle, 1], discs[circle, 2] ** 2, 0
        for i in range(near(bands, x, y, bands.largest_m, found)):
            other = found[i]
            dx, dy = discs[other, 0] - x, discs[other, 1] - y
            apart_m2 = dx * dx + dy * dy
            # The crossings' directions, along and across the line between the centres.
            along = (apart_m2 + own_m2 - discs[other, 2] ** 2) / 2
            across2 = apart_m2 * own_m2 - along**2
            if across2 > 0:
                across = math.sqrt(across2)
                at[count] = _bearing(along * dx - across * dy, along * dy + across * dx)
                at[count + 1] = _bearing(along * dx + across * dy, along * dy - across * dx)
                found[count >> 1] = other
                count += 2
        _sort(work, count, _TURN)
        following = work.tally
        for place in range(count):
            following[order[place - 1 if place else count - 1]] = order[place]
        for leaves in range(0, count, 2):
            enters = following[leaves]
            if enters & 1:
                arcs.left[total], arcs.entered[total] = found[leaves >> 1], found[enters >> 1]
                middle = (at[leaves] + at[enters] + _TURN * (at[enters] < at[leaves])) / 2
                arcs.middle[total] = middle - _TURN * (middle >= _TURN)
                total += 1
        arcs.starts[circle + 1] = total


@kernel
def _closed_rings(bands: Bands, arcs: _Arcs, points_m: Floats) -> int:
    """Write a point for each closed chain of arcs, and for each circle that nothing crosses.

    Round a least-heard cell, an arc that ends by entering a disc is followed by the arc of that
    disc which starts by leaving this one. Chains that break off belong to other cells.
    """
    starts, total = arcs.starts, 0
    for circle in range(len(bands.discs)):
        if starts[circle] == starts[circle + 1]:
            _put_on_circle(bands.discs, circle, 0.0, points_m, total)
            total += 1
        for first in range(starts[circle], starts[circle + 1]):
            arc, on = first, circle
            while not arcs.is_seen[arc]:
                arcs.is_seen[arc] = True
                entered = arcs.entered[arc]
                arc, left = starts[entered], starts[entered + 1] - starts[entered]
                if not left:
                    break
                while left > 1:
                    arc += (left >> 1) * (arcs.left[arc + (left >> 1)] <= on)
                    left -= left >> 1
                if arcs.left[arc] != on:
                    break
                on = entered
                if arc == first:
                    _put_on_circle(bands.discs, circle, arcs.middle[arc], points_m, total)
                    total += 1
    return total
