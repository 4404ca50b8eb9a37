"""The paper's triangular lattice, with a point at the origin and rows running east."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats

MOST_POINTS = 400_000
_ROW_HEIGHT = math.sqrt(3) / 2
_QUARTERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


def lattice_near(shape_enu: BaseGeometry, spacing_m: float, within_m: float = 0.0) -> Floats:
    """The lattice points in the shape or within `within_m` of it, row by row.

    Blocks of points are quartered only while they are near the shape, so that the work follows
    the number of points found and not the shape's extent.
    """
    step_m = np.array([spacing_m, spacing_m * _ROW_HEIGHT])
    parts = shapely.STRtree(shapely.get_parts(shape_enu))
    west, south, east, north = shape_enu.bounds
    first = np.floor((np.array([west, south]) - within_m) / step_m).astype(np.int64) - 1
    last = np.ceil((np.array([east, north]) + within_m) / step_m)
    size = 2 ** math.ceil(math.log2((last - first).max() + 1))
    blocks = first[None, :]
    while size > 1:
        size //= 2
        blocks = (blocks[:, None] + size * _QUARTERS).reshape(-1, 2)
        if size > 1:
            low_m, high_m = blocks * step_m, (blocks + size) * step_m
            probes = shapely.box(*low_m.T, *high_m.T)
        else:
            probes = shapely.points(_positions_m(blocks, step_m))
        blocks = blocks[np.unique(parts.query(probes, "dwithin", within_m + 1e-9)[0])]
        if len(blocks) > MOST_POINTS or len(blocks) * size**2 > _most_spanned(size, within_m):
            raise BadInputError(
                f"A spacing of {spacing_m:.3g} m puts more than {MOST_POINTS:,} candidates round "
                "these targets. Give a larger --spacing, or plan the area in parts."
            )
    return _positions_m(blocks[np.lexsort(blocks.T)], step_m)


def _most_spanned(size: int, within_m: float) -> float:
    """The most lattice points that blocks of this size may span before the request is refused.

    Round a shape, small blocks are mostly full, so a hopeless request can fail early.
    """
    return 8 * MOST_POINTS if within_m and size <= 8 else math.inf


def _positions_m(column_row: np.ndarray, step_m: Floats) -> Floats:
    positions_m = column_row * step_m
    positions_m[:, 0] += (column_row[:, 1] % 2) * step_m[0] / 2
    return positions_m


def even_samples(shape_enu: BaseGeometry, count: int) -> Floats:
    """About `count` points spread evenly over a shape, each standing for the same area."""
    points_m = lattice_near(shape_enu, math.sqrt(shape_enu.area / count / _ROW_HEIGHT))
    return points_m if len(points_m) else shapely.get_coordinates(shape_enu.point_on_surface())
