"""Reduces covering a whole area to covering a few points of it.

The candidates' circles cut the targets into cells, and all of a cell is heard by the same
candidates. Stepping out of a disc leads to a cell that fewer hear, so it is enough to cover the
cells from which no such step is left. Each of those lies along a target's outline, or is ringed by
arcs that all bulge into it.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats

# A lattice makes many circles meet in one point, where rounding would order their crossings
# inconsistently. Moving each by far more than rounding, and far less than SAFETY_M, parts them.
_JITTER_M = 2e-5
_OFF_CIRCLE_M = 1e-7
SAFETY_M = 2e-3


def least_heard_cells(targets_enu: BaseGeometry, discs: Discs) -> tuple[Floats, sparse.csr_array]:
    """A point in each least-heard cell, and a matrix of the discs that hold each point.

    The discs are shrunk by `SAFETY_M` first, so that rounding errs on the safe side.
    """
    jitter_m = np.random.default_rng(0).uniform(-_JITTER_M, _JITTER_M, discs.centres_m.shape)
    discs = Discs(discs.centres_m + jitter_m, discs.radii_m - SAFETY_M)
    ringed_m = _ringed_cells(discs)
    shapely.prepare(targets_enu)
    ringed_m = ringed_m[shapely.intersects_xy(targets_enu, *ringed_m.T)]
    points_m = np.concatenate([ringed_m, _outline_cells(targets_enu, discs)])
    return points_m, discs.over(points_m, -_OFF_CIRCLE_M)


def _outline_cells(targets_enu: BaseGeometry, discs: Discs) -> Floats:
    """The middle of each stretch of outline that starts by leaving a disc and ends by entering."""
    longest_m = max(discs.largest_m / 2, 1.0)
    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(targets_enu, longest_m)))
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = (ring[1:] == ring[:-1]) & (corners_m[1:] != corners_m[:-1]).any(axis=1)
    starts_m, spans_m = corners_m[:-1][is_edge], np.diff(corners_m, axis=0)[is_edge]

    # An edge's own ends count as leaving at 0 and entering at 1.
    edges = np.arange(len(starts_m))
    leaves, enters = [edges * 2.0], [edges * 2.0 + 1]
    for edge, disc in discs.pairs(starts_m + spans_m / 2, longest_m / 2):
        offset_m, span_m = discs.centres_m[disc] - starts_m[edge], spans_m[edge]
        length_m2 = (span_m**2).sum(axis=1)
        nearest = (offset_m * span_m).sum(axis=1) / length_m2
        half2 = nearest**2 - ((offset_m**2).sum(axis=1) - discs.radii_m[disc] ** 2) / length_m2
        half = np.sqrt(np.maximum(half2, 0))
        for events, share in ((enters, nearest - half), (leaves, nearest + half)):
            crosses = (half2 > 0) & (share > 0) & (share < 1)
            events.append(edge[crosses] * 2 + share[crosses])

    at = np.concatenate(leaves + enters)
    order = np.argsort(at, kind="stable")
    is_entry = order >= sum(map(len, leaves))
    stretch = np.flatnonzero(~is_entry[:-1] & is_entry[1:])
    whole, share = np.divmod((at[order[stretch]] + at[order[stretch + 1]]) / 2, 2)
    edge = whole.astype(np.int64)
    return starts_m[edge] + share[:, None] * spans_m[edge]


def _ringed_cells(discs: Discs) -> Floats:
    """A point on the rim of each cell that lies outside every circle that bounds it."""
    crossed = np.zeros(len(discs), bool)
    batches = [(np.zeros(0, np.int64),) * 3 + (np.zeros(0),)]
    for circle, other in discs.pairs(discs.centres_m, discs.largest_m):
        batches.append(_open_arcs(discs, circle, other))
        crossed[batches[-1][0]] = True
    circle, left, entered, middle_rad = map(np.concatenate, zip(*batches, strict=True))
    batches.clear()

    # Round such a cell, an arc that ends by entering a disc is followed by the arc of that disc
    # which starts by leaving this one. Chains that break off belong to other cells.
    names = circle * len(discs) + left
    order = np.argsort(names)
    wanted = entered * len(discs) + circle
    following = order[np.searchsorted(names[order], wanted).clip(max=max(len(names) - 1, 0))]
    arcs = np.flatnonzero(names[following] == wanted)
    links = sparse.csr_array(
        (np.ones(len(arcs), np.int8), (arcs, following[arcs])), shape=(len(names),) * 2
    )
    _, loop = connected_components(links, connection="strong")
    _, first, size = np.unique(loop, return_index=True, return_counts=True)
    first = first[size > 1]

    circle = np.concatenate([circle[first], np.flatnonzero(~crossed)])
    angle_rad = np.concatenate([middle_rad[first], np.zeros((~crossed).sum())])
    direction = np.column_stack([np.cos(angle_rad), np.sin(angle_rad)])
    return discs.centres_m[circle] + discs.radii_m[circle, None] * direction


def _open_arcs(
    discs: Discs, circle: Indices, other: Indices
) -> tuple[Indices, Indices, Indices, Floats]:
    """Arcs that, anticlockwise, start by leaving one disc and end by entering another.

    Returns each arc's circle, the disc left, the disc entered and the angle of its middle.
    """
    offset_m = discs.centres_m[other] - discs.centres_m[circle]
    apart_m = np.hypot(*offset_m.T)
    own_m, others_m = discs.radii_m[circle], discs.radii_m[other]
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = (apart_m**2 + own_m**2 - others_m**2) / (2 * apart_m * own_m)
    crosses = np.abs(cosine) < 1
    toward_rad = np.arctan2(offset_m[crosses, 1], offset_m[crosses, 0])
    half_rad = np.arccos(cosine[crosses])
    circle, other = np.tile(circle[crosses], 2), np.tile(other[crosses], 2)
    angle_rad = np.concatenate([toward_rad + half_rad, toward_rad - half_rad]) % (2 * np.pi)

    order = np.argsort((circle - circle.min(initial=len(discs))) * 8 + angle_rad)
    circle, other, angle_rad = circle[order], other[order], angle_rad[order]
    is_entry = order >= len(half_rad)
    after = np.arange(1, len(circle) + 1)
    after[np.flatnonzero(np.diff(circle, append=-1))] = np.flatnonzero(np.diff(circle, prepend=-1))
    start = np.flatnonzero(~is_entry & is_entry[after])
    end = after[start]
    middle_rad = angle_rad[start] + (angle_rad[end] - angle_rad[start]) % (2 * np.pi) / 2
    return circle[start], other[start], other[end], middle_rad
