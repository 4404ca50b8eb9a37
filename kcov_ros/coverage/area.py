"""The area check: proves that every point is heard k times, or shows where it is not.

It shares no reasoning with `cells`, whose work it checks. A box is covered if k discs hold all of
it. Other boxes that touch the targets are quartered until none is left.
"""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.coverage.discs import Discs
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import polygons_of

FINEST_M = 2e-4
_QUARTERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
_SIDES = 256  # of the polygon that stands for a circle
_INSET = 1 - math.cos(math.pi / _SIDES)  # it falls inside by 0.008 % of the radius


def is_covered(targets_enu: BaseGeometry, discs: Discs, k: int) -> bool:
    """Whether k discs provably hold every point. A margin under 0.3 mm may count as failing."""
    (centres_m, half_m), parts = whole_box(targets_enu), parts_of(targets_enu)
    while len(centres_m):
        short_m = centres_m[discs.depth(centres_m) < k]
        if half_m < FINEST_M / 2 or shapely.intersects_xy(targets_enu, *short_m.T).any():
            return False
        half_m /= 2
        centres_m = _doubtful_quarters(parts, discs, k, centres_m, half_m)
    return True


def short_region(targets_enu: BaseGeometry, discs: Discs, k: int) -> BaseGeometry:
    """The part of the targets that fewer than k discs hold, drawn slightly too large."""
    if len(discs) < k:
        return targets_enu
    discs = discs[discs.radii_m > 0]
    frame = shapely.box(*targets_enu.bounds).buffer(1.0, join_style="mitre").exterior
    faces = _faces_between(np.append(_borders(discs, k), frame))
    parts = parts_of(targets_enu)
    faces = faces[_depth_of(faces, discs) < k]
    face, part = parts.query(faces, "intersects")
    if not len(face):
        return shapely.MultiPolygon()
    short = shapely.disjoint_subset_union_all(faces[np.unique(face)])
    touched = shapely.multipolygons(parts.geometries[np.unique(part)])
    return shapely.MultiPolygon(polygons_of(short & touched))


def depth_faces(discs: Discs) -> tuple[np.ndarray, np.ndarray]:
    """The polygons into which the circles cut the plane, and how many discs hold each."""
    discs = discs[discs.radii_m > 0]
    faces = _faces_between(shapely.linestrings(_corners_m(discs, np.arange(_SIDES + 1))))
    return faces, _depth_of(faces, discs)


def whole_box(targets_enu: BaseGeometry) -> tuple[Floats, float]:
    """The centre and half-width of a square that holds the targets."""
    shapely.prepare(targets_enu)
    west, south, east, north = targets_enu.bounds
    centre_m = np.array([[(west + east) / 2, (south + north) / 2]])
    return centre_m, max(east - west, north - south) / 2


def quartered(centres_m: Floats, half_m: float) -> Floats:
    """The centres of the boxes' quarters, whose half-width is `half_m`."""
    return (centres_m[:, None] + half_m * _QUARTERS).reshape(-1, 2)


def boxes_around(centres_m: Floats, half_m: float | Floats) -> np.ndarray:
    return shapely.box(*(centres_m - half_m).T, *(centres_m + half_m).T)


def parts_of(targets_enu: BaseGeometry) -> shapely.STRtree:
    """An index of the targets' parts. Asked of the whole, GEOS tries every part on every miss."""
    parts = shapely.get_parts(targets_enu)
    shapely.prepare(parts)
    return shapely.STRtree(parts)


def touching(parts: shapely.STRtree, boxes: np.ndarray) -> np.ndarray:
    """Which boxes touch one of the `parts_of` the targets."""
    box, part = parts.query(boxes)
    is_touching = np.zeros(len(boxes), bool)
    # Most boxes touch the first part that they may, and need no other test.
    for tried in (first := np.diff(box, prepend=-1) > 0), ~first:
        tried &= ~is_touching[box]
        meets = shapely.intersects(parts.geometries[part[tried]], boxes[box[tried]])
        is_touching[box[tried][meets]] = True
    return is_touching


def _doubtful_quarters(
    parts: shapely.STRtree, discs: Discs, k: int, centres_m: Floats, half_m: float
) -> Floats:
    """The quarters, of half-width `half_m`, that touch the targets and are not proved covered."""
    quarters_m = quartered(centres_m, half_m)
    quarters_m = quarters_m[discs.depth(quarters_m, -half_m * math.sqrt(2)) < k]
    return quarters_m[touching(parts, boxes_around(quarters_m, half_m))]


def _corners_m(discs: Discs, corners: np.ndarray) -> Floats:
    """For each disc, those corners of its polygon that `corners`, or its row of them, numbers."""
    angles = np.arange(_SIDES) * (2 * math.pi / _SIDES)
    towards = np.column_stack([np.cos(angles), np.sin(angles)])[corners % _SIDES]
    return discs.centres_m[:, None] + discs.radii_m[:, None, None] * towards


def _borders(discs: Discs, k: int) -> np.ndarray:
    """The stretches of the discs' outlines across which the depth may rise to k.

    They are a small part of the outlines, and cut the plane into faces that are wholly short or
    wholly covered. An arc is quartered while there is doubt, as a box is in `is_covered`.
    """
    disc, first = np.arange(len(discs)), np.zeros(len(discs), np.int64)
    for pieces, sides in (8, _SIDES // 8), (4, _SIDES // 32), (4, _SIDES // 128):
        disc, first = disc.repeat(pieces), (first[:, None] + sides * np.arange(pieces)).ravel()
        middles_m = _corners_m(discs[disc], first[:, None] + sides // 2)[:, 0]
        reach_m = discs.largest_m * (math.pi * sides / _SIDES + _INSET)
        doubtful = discs.depth(middles_m, -reach_m) < k
        doubtful[doubtful] = discs.depth(middles_m[doubtful], reach_m) >= k
        disc, first = disc[doubtful], first[doubtful]
    corners_m = _corners_m(discs[disc], first[:, None] + np.arange(sides + 1))
    begins = (np.diff(disc, prepend=-1) > 0) | (np.diff(first, prepend=0) != sides)
    is_new = np.ones(corners_m.shape[:2], bool)
    is_new[:, 0] = begins  # an arc that follows another shares its first corner
    stretch = np.cumsum(begins)[:, None].repeat(sides + 1, axis=1) - 1
    return np.asarray(shapely.linestrings(corners_m[is_new], indices=stretch[is_new]), object)


def _faces_between(lines: np.ndarray) -> np.ndarray:
    return shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))


def _depth_of(faces: np.ndarray, discs: Discs) -> np.ndarray:
    """How many of the discs' polygons hold a point of each face."""
    points = shapely.point_on_surface(faces)
    near = np.zeros(len(discs), bool)
    for _, disc in discs.pairs(shapely.get_coordinates(points)):
        near[disc] = True
    outlines = shapely.polygons(_corners_m(discs[near], np.arange(_SIDES)))
    _, face = shapely.STRtree(points).query(outlines, "contains")
    return np.bincount(face, minlength=len(faces))
