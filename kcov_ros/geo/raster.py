"""The cells of a grid that a shape touches, found from its outline alone."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

# A cell that an outline touches has its centre within _NEAR of one of its points, _STEP apart.
_STEP, _NEAR = 0.5, 0.75


def touched_cells(shape: BaseGeometry, size: tuple[int, ...]) -> np.ndarray:
    """A mask, as [x, y], of the unit squares that a valid shape touches, and a few beside them."""
    dense = shapely.segmentize(shape, _STEP)
    is_touched = _centres_inside(dense, size)
    x, y = shapely.get_coordinates(dense).T - 0.5
    for column in np.floor(x), np.floor(x) + 1:
        for row in np.floor(y), np.floor(y) + 1:
            is_near = (column - x) ** 2 + (row - y) ** 2 <= _NEAR**2
            is_near &= (column >= 0) & (column < size[0]) & (row >= 0) & (row < size[1])
            is_touched[column[is_near].astype(int), row[is_near].astype(int)] = True
    return is_touched


def _centres_inside(dense: BaseGeometry, size: tuple[int, ...]) -> np.ndarray:
    """A centre is inside if the outlines cross its column an odd number of times below it."""
    corners, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(dense)), return_index=True
    )
    x, y = corners.T - 0.5
    passed = np.floor(x).astype(int)
    edge = np.flatnonzero((np.diff(ring) == 0) & (np.diff(passed) != 0))
    column = np.maximum(passed[edge], passed[edge + 1])
    at = y[edge] + (y[edge + 1] - y[edge]) * (column - x[edge]) / (x[edge + 1] - x[edge])
    row = np.ceil(at).astype(int).clip(0)
    kept = (column >= 0) & (column < size[0]) & (row < size[1])
    crossings = np.zeros(size, bool)
    np.logical_xor.at(crossings, (column[kept], row[kept]), True)
    return np.logical_xor.accumulate(crossings, axis=1)
