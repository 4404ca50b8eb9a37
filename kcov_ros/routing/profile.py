"""The heights along a leg."""

from itertools import pairwise

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.geo.terrain import Terrain


def over_flat_ground(path_m: Floats, from_height_m: float, to_height_m: float) -> Floats:
    """Rows of (east, north, up): the height changes evenly along the path."""
    along_m = np.concatenate([[0], np.hypot(*np.diff(path_m, axis=0).T).cumsum()])
    share = along_m / along_m[-1] if along_m[-1] else np.linspace(0, 1, len(path_m))
    return np.column_stack([path_m, from_height_m + share * (to_height_m - from_height_m)])


def over_terrain(
    path_m: Floats, terrain: Terrain, clearance_m: float, below_m: float, above_m: float
) -> Floats:
    """Turn rows of (east, north, height above ground) into (east, north, elevation).

    Corners are added until the line clears the ground, and lies at most `below_m` under and
    `above_m` over the given heights wherever the clearance lets it.
    """
    corners = []
    for from_m, to_m in pairwise(path_m):
        count = 2 + int(2 * np.hypot(*(to_m - from_m)[:2]) / terrain.cell_m)
        line_m = np.linspace(from_m, to_m, count)
        floor_m = terrain.high_m[terrain.cells(line_m[:, :2])] + clearance_m
        line_m[:, 2] = np.maximum(line_m[:, 2] + terrain.ground_at(line_m[:, :2]), floor_m)
        lowest_m, highest_m = np.maximum(floor_m, line_m[:, 2] - below_m), line_m[:, 2] + above_m
        kept = [0, count - 1]
        while True:
            flown_m = np.interp(np.arange(count), kept, line_m[kept, 2])
            outside_m = np.maximum(lowest_m - flown_m, flown_m - highest_m)
            if outside_m.max() < 1e-6:
                break
            kept = sorted([*kept, int(outside_m.argmax())])
        corners.append(line_m[kept[:-1]])
    return np.concatenate([*corners, line_m[-1:]])
