"""The two fixed layouts that the paper compares with. Each gives 3-coverage by construction.

Both tile the targets' bounding box, and hover at the corners of the tiles that hold a target.
"""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.geo.frame import Floats

_CONTROL_ERROR_M = 10.0  # LocalizerBee's gamma_W, as the paper sets it
_MAX_TILES = 2_000_000


def grid_layout(name: str, targets_enu: BaseGeometry, radius_m: float) -> Floats:
    """The waypoints of `triangle-grid` or `square-grid`, as rows of (east, north) in metres."""
    west_m, south_m, east_m, north_m = targets_enu.bounds
    tiling = {"triangle-grid": _triangles, "square-grid": _squares}[name]
    corners_m = tiling(east_m - west_m, north_m - south_m, radius_m) + np.array([west_m, south_m])
    tiles = shapely.polygons(corners_m)
    met = shapely.STRtree(tiles).query(targets_enu, "intersects")
    if targets_enu.area > 0:  # a tile that only touches a target adds nothing to its neighbour
        met = met[~shapely.touches(targets_enu, tiles[met])]
    return np.unique(corners_m[met].reshape(-1, 2).round(6), axis=0)


def _squares(width_m: float, height_m: float, radius_m: float) -> Floats:
    """The tiles of Yuan et al.: squares whose diagonal is the radius."""
    side_m = radius_m / math.sqrt(2)
    column, row = _cells(_steps(width_m, side_m), _steps(height_m, side_m))
    return side_m * np.stack([column + np.array([0, 1, 1, 0]), row + np.array([0, 0, 1, 1])], -1)


def _triangles(width_m: float, height_m: float, radius_m: float) -> Floats:
    """Perazzo et al.'s LocalizerBee: the largest isosceles triangles that fit the box evenly.

    No side is longer than the radius less the control error. The triangles at the east and west
    edges are halved.
    """
    longest_m = radius_m - _CONTROL_ERROR_M
    if longest_m <= 0:
        raise BadInputError(
            f"triangle-grid keeps {_CONTROL_ERROR_M:g} m for control error, which leaves nothing "
            f"of the ground radius ({radius_m:.1f} m). Fly lower, or choose another solver."
        )
    width_m, height_m = max(width_m, 1.0), max(height_m, 1.0)  # a line or point has no box
    bases, rows = _steps(width_m, longest_m), _steps(height_m, longest_m * math.sqrt(3) / 2)
    apex, row = _cells(2 * bases + 1, rows)  # an apex at every half base
    points_up = (apex + row) % 2
    half_bases = np.clip(apex + np.array([-1, 1, 0]), 0, 2 * bases)
    levels = row + np.where(points_up, [0, 0, 1], [1, 1, 0])
    return np.stack([half_bases * width_m / (2 * bases), levels * height_m / rows], -1)


def _steps(length_m: float, step_m: float) -> int:
    return max(1, math.ceil(length_m / step_m))


def _cells(columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The column and the row of every cell, each as a column vector."""
    if columns * rows > _MAX_TILES:
        raise CannotBeMetError(
            f"The grid would have {columns * rows:,} tiles. Search a smaller area at a time."
        )
    row, column = np.divmod(np.arange(columns * rows)[:, None], columns)
    return column, row
