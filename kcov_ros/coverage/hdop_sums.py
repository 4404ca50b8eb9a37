"""`hdop.summed_moments`, compiled, for the planner. The vehicle has no numba, and uses that."""

import math

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.bands import Bands, bands_of, near
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats


def summed_moments(points_m: Floats, waypoints: Discs, height_m: float) -> Floats:
    sums, found = np.zeros((len(points_m), 6)), np.empty(len(waypoints) + 1, np.int64)
    _add(bands_of(waypoints), np.array(points_m, float, order="C"), float(height_m), found, sums)
    return sums


@kernel
def _add(bands: Bands, points_m: Floats, height_m: float, found: Indices, sums: Floats) -> None:
    for point in range(len(points_m)):
        row, east_m, north_m = sums[point], points_m[point, 0], points_m[point, 1]
        for disc in found[: near(bands, east_m, north_m, 0.0, found)]:
            x, y = bands.discs[disc, 0] - east_m, bands.discs[disc, 1] - north_m
            per_m = 1 / math.sqrt(x * x + y * y + height_m**2)
            x, y = x * per_m, y * per_m
            for column, term in enumerate((1.0, x, y, x * x, y * y, x * y)):
                row[column] += term
