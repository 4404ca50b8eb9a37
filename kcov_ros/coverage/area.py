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
from kcov_ros.geo.site import repaired

FINEST_M = 2e-4
_QUARTERS = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
_SIDES_PER_QUADRANT = 64  # the polygon falls inside its circle by 0.008 % of the radius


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
    (centres_m, half_m), parts = whole_box(targets_enu), parts_of(targets_enu)
    boxes, bordering = [], np.zeros(len(discs), bool)
    while len(centres_m) and half_m > discs.largest_m / 16:
        half_m /= 2
        centres_m = _doubtful_quarters(parts, discs, k, centres_m, half_m)
        wholly_short = discs.depth(centres_m, half_m * math.sqrt(2)) < k
        boxes.append(boxes_around(centres_m[wholly_short], half_m * 1.001))
        centres_m = centres_m[~wholly_short]
    boxes.append(boxes_around(centres_m, half_m * 1.001))
    for _, disc in discs.pairs(centres_m, half_m * 1.5):
        bordering[disc] = True
    faces, depth = depth_faces(discs[bordering])
    doubtful = shapely.disjoint_subset_union_all(np.concatenate(boxes))
    # Before GEOS 3.14 this union leaves rings that touch themselves where circles meet in a point.
    heard = shapely.coverage_union_all(faces[depth >= k])
    heard = heard if heard.is_valid else repaired(heard)
    return shapely.MultiPolygon(polygons_of(doubtful.difference(heard).intersection(targets_enu)))


def depth_faces(discs: Discs) -> tuple[np.ndarray, np.ndarray]:
    """The polygons into which the circles cut the plane, and how many discs hold each."""
    outlines = shapely.buffer(
        shapely.points(discs.centres_m), discs.radii_m, quad_segs=_SIDES_PER_QUADRANT
    )
    noded = shapely.union_all(shapely.boundary(outlines))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    _, face = shapely.STRtree(shapely.point_on_surface(faces)).query(outlines, "contains")
    return faces, np.bincount(face, minlength=len(faces))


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
