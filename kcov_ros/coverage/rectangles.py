"""The paper's test instances: rectangles on a triangular lattice."""

import math

import numpy as np

from kcov_ros.coverage.instance import Instance

_SPACING_M = 50.0
_RADIUS_M = 60.0
_K = 3


def rectangle(spacings: int, rows: int) -> Instance:
    """A target `spacings` lattice spacings wide and `rows` row heights tall.

    Targets are the lattice points in the closed rectangle. Candidates reach half a spacing
    further left and right, and one row further up and down.
    """
    row, half_steps = np.mgrid[-1 : rows + 2, -1 : 2 * spacings + 2]
    on_lattice = (row + half_steps) % 2 == 0
    row, half_steps = row[on_lattice], half_steps[on_lattice]
    points_m = np.column_stack([half_steps, row * math.sqrt(3)]) * (_SPACING_M / 2)
    inside = (row >= 0) & (row <= rows) & (half_steps >= 0) & (half_steps <= 2 * spacings)
    return Instance.from_points(points_m, points_m[inside], _RADIUS_M, _K)
