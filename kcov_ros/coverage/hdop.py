"""How well the waypoints that hear a place can locate a phone there.

The model is ranges with one unknown offset. The HDOP is the horizontal error for a unit range
error. With the offset eliminated, it depends only on the scatter of the unit vectors' horizontal
parts, which sums over the waypoints.
"""

import numpy as np

from kcov_ros.coverage.discs import Discs
from kcov_ros.geo.frame import Floats

_SINGULAR = 1e-12


def moments(offsets_m: Floats, height_m: float) -> Floats:
    """Rows of (1, x, y, xx, yy, xy) of the unit vector from a place to a waypoint."""
    x, y = offsets_m.T / np.sqrt((offsets_m**2).sum(axis=1) + height_m**2)
    return np.column_stack([np.ones_like(x), x, y, x * x, y * y, x * y])


def summed_moments(points_m: Floats, waypoints: Discs, height_m: float) -> Floats:
    sums = np.zeros((len(points_m), 6))
    for point, disc in waypoints.pairs(points_m):
        for column, terms in enumerate(
            moments(waypoints.centres_m[disc] - points_m[point], height_m).T
        ):
            sums[:, column] += np.bincount(point, terms, len(points_m))
    return sums


def hdop_of(sums: Floats) -> Floats:
    """The HDOP from summed moments; infinite with under three waypoints, or collinear ones."""
    _, _, xx, yy, xy = _scatter(sums)
    determinant = xx * yy - xy**2
    regular = determinant > _SINGULAR
    return np.sqrt(np.divide(xx + yy, determinant, out=np.full(len(sums), np.inf), where=regular))


def off_line(sums: Floats, added: Floats) -> Floats:
    """How far each `added` direction is from the line that best fits those in `sums`."""
    x, y, xx, yy, xy = _scatter(sums)
    along_rad = np.arctan2(2 * xy, xx - yy) / 2
    return np.abs((added[:, 2] - y) * np.cos(along_rad) - (added[:, 1] - x) * np.sin(along_rad))


def _scatter(sums: Floats) -> tuple[Floats, ...]:
    """The mean direction, and the sums of squares about it."""
    count, x, y, xx, yy, xy = sums.T
    count = np.maximum(count, 1)
    return x / count, y / count, xx - x * x / count, yy - y * y / count, xy - x * y / count


def hdop(points_m: Floats, waypoints: Discs, height_m: float) -> Floats:
    return hdop_of(summed_moments(points_m, waypoints, height_m))
