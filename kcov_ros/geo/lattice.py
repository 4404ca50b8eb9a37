"""The paper's triangular lattice, with a point at the origin and rows running east."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import polygons_of

MOST_POINTS = 400_000
_MOST_DOTS = 1_000_000
_ROW_HEIGHT = math.sqrt(3) / 2
_QUARTERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


def lattice_near(shape_enu: BaseGeometry, spacing_m: float, within_m: float = 0.0) -> Floats:
    """The lattice points in the shape or within `within_m` of it, row by row.

    Blocks of points are quartered only while they are near the shape, so that the work follows
    the number of points found and not the shape's extent.
    """
    step_m = np.array([spacing_m, spacing_m * _ROW_HEIGHT])
    surroundings = _Surroundings(shape_enu, spacing_m)
    west, south, east, north = shape_enu.bounds
    first = np.floor((np.array([west, south]) - within_m) / step_m).astype(np.int64) - 1
    last = np.ceil((np.array([east, north]) + within_m) / step_m)
    size = 2 ** math.ceil(math.log2((last - first).max() + 1))
    blocks = first[None, :]
    while size > 1:
        size //= 2
        blocks = (blocks[:, None] + size * _QUARTERS).reshape(-1, 2)
        if size > 1:
            half_m = (size - np.array([0.5, 1])) * step_m / 2  # odd rows lie half a step east
            reach_m = within_m + math.hypot(*half_m) + 1e-6
            blocks = blocks[surroundings.may_hold(blocks * step_m + half_m, reach_m)]
        else:
            blocks = blocks[surroundings.holds(_positions_m(blocks, step_m), within_m + 1e-9)]
        if len(blocks) > MOST_POINTS or len(blocks) * size**2 > _most_spanned(size, within_m):
            raise BadInputError(
                f"A spacing of {spacing_m:.3g} m puts more than {MOST_POINTS:,} candidates round "
                "these targets. Give a larger --spacing, or plan the area in parts."
            )
    return _positions_m(blocks[np.lexsort(blocks.T)], step_m)


def dotted(shape_enu: BaseGeometry, step_m: float) -> BaseGeometry:
    """A shape's outline, with a corner at least every `step_m`."""
    if shape_enu.geom_type == "GeometryCollection":
        return shapely.GeometryCollection([dotted(part, step_m) for part in shape_enu.geoms])
    is_area = shape_enu.geom_type.endswith("Polygon")  # GEOS would check it again, slowly
    return shapely.segmentize(shape_enu.boundary if is_area else shape_enu, step_m)


class _Surroundings:
    """Tells which points are near a shape. Dots along its outline settle most of them cheaply."""

    def __init__(self, shape_enu: BaseGeometry, spacing_m: float) -> None:
        self._shape = shape_enu
        shapely.prepare(shape_enu)
        self._error_m = max(spacing_m / 4, shape_enu.length / _MOST_DOTS)
        dots_m = shapely.get_coordinates(dotted(shape_enu, 2 * self._error_m))
        self._dots = KDTree(dots_m, balanced_tree=False, compact_nodes=False)

    def may_hold(self, points_m: Floats, within_m: float) -> np.ndarray:
        """Which points are within `within_m` of the shape, with some that are slightly farther."""
        is_near = np.isfinite(self._apart_m(points_m, within_m))
        is_near[~is_near] = shapely.intersects_xy(self._shape, *points_m[~is_near].T)
        return is_near

    def holds(self, points_m: Floats, within_m: float) -> np.ndarray:
        apart_m = self._apart_m(points_m, within_m)
        is_near = apart_m <= within_m
        is_near[~is_near] = shapely.intersects_xy(self._shape, *points_m[~is_near].T)
        doubtful = np.flatnonzero(~is_near & np.isfinite(apart_m))
        parts = shapely.STRtree(shapely.get_parts(self._shape))
        found = parts.query(shapely.points(points_m[doubtful]), "dwithin", within_m)[0]
        is_near[doubtful[found]] = True
        return is_near

    def _apart_m(self, points_m: Floats, within_m: float) -> Floats:
        """The distance to the nearest dot, or infinity if the outline is not `within_m`."""
        # From the outline's nearest point, the way to the next dot is at right angles.
        reach_m = math.hypot(within_m, self._error_m) + 1e-6
        return self._dots.query(points_m, distance_upper_bound=reach_m)[0]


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
    spacing_m = max(math.sqrt(shape_enu.area / count / _ROW_HEIGHT), shape_enu.length / _MOST_DOTS)
    step_m = np.array([spacing_m, spacing_m * _ROW_HEIGHT])
    rings = shapely.get_rings(polygons_of(shape_enu))
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring[1:] == ring[:-1]
    (x0, y0), (x1, y1) = (corners_m[:-1][is_edge] / step_m).T, (corners_m[1:][is_edge] / step_m).T
    # Each row of the lattice enters and leaves the shape in turn, at the edges that it crosses.
    edge, rows = _whole_numbers(np.minimum(y0, y1), np.maximum(y0, y1))
    at = x0[edge] + (rows - y0[edge]) / (y1 - y0)[edge] * (x1 - x0)[edge] - rows % 2 / 2
    order = np.lexsort((at, rows))
    stretch, columns = _whole_numbers(at[order[::2]], at[order[1::2]])
    points_m = _positions_m(np.column_stack([columns, rows[order[::2]][stretch]]), step_m)
    return points_m if len(points_m) else shapely.get_coordinates(shape_enu.point_on_surface())


def _whole_numbers(lows: Floats, highs: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers from each low to below its high, after the index of that pair."""
    firsts = np.ceil(lows).astype(np.int64)
    counts = np.ceil(highs).astype(np.int64) - firsts
    pair = np.arange(len(counts)).repeat(counts)
    return pair, np.arange(len(pair)) + (firsts - counts.cumsum() + counts)[pair]
