"""The heights along a leg."""

import math
from itertools import pairwise

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.geo.terrain import Terrain

_SLACK_M = 5.0  # kept from a bound at a corner, so that the next corner is not needed at once


def over_flat_ground(path_m: Floats, from_height_m: float, to_height_m: float) -> Floats:
    """Rows of (east, north, up): the height changes evenly along the path."""
    along_m = np.concatenate([[0], np.hypot(*np.diff(path_m, axis=0).T).cumsum()])
    share = along_m / along_m[-1] if along_m[-1] else np.linspace(0, 1, len(path_m))
    return np.column_stack([path_m, from_height_m + share * (to_height_m - from_height_m)])


def over_terrain(
    path_m: Floats,
    terrain: Terrain,
    clearance_m: float,
    below_m: float,
    above_m: float,
    ceiling_m: float = math.inf,
) -> Floats:
    """Turn rows of (east, north, height above ground) into (east, north, elevation).

    Corners are added until the line clears the ground. Wherever the clearance lets it, it also
    lies at most `below_m` under and `above_m` over the given heights, and under the ceiling.
    """
    corners = []
    for leg_m in pairwise(path_m):
        line_m = sampled(np.array(leg_m), terrain.cell_m / 2)
        ground_m = terrain.ground_at(line_m[:, :2])
        floor_m = terrain.high_m[terrain.cells(line_m[:, :2])] + clearance_m
        wanted_m = np.maximum(line_m[:, 2] + ground_m, floor_m)
        roof_m = np.maximum(ground_m + ceiling_m, wanted_m)
        lowest_m, highest_m = np.maximum(floor_m, wanted_m - below_m), wanted_m + above_m
        line_m[:, 2] = wanted_m
        under_roof_m = np.maximum(roof_m - min(_SLACK_M, below_m / 2), floor_m)
        line_m[1:-1, 2] = np.minimum(wanted_m, under_roof_m)[1:-1]
        corners.append(_corners(line_m, lowest_m, np.minimum(highest_m, roof_m))[:-1])
    return np.concatenate([*corners, line_m[-1:]])


def between_bounds(line_m: Floats, floor_m: Floats, roof_m: Floats) -> Floats:
    """Corners for a straight, sampled line that keep it between two bounds. The floor wins.

    An end that is out of bounds is left or reached vertically.
    """
    roof_m = np.maximum(roof_m, floor_m)
    slack_m = np.minimum(_SLACK_M, (roof_m - floor_m) / 2)
    slack_m[[0, -1]] = 0
    heights_m = line_m[:, 2].clip(floor_m + slack_m, roof_m - slack_m)
    corners_m = _corners(np.column_stack([line_m[:, :2], heights_m]), floor_m, roof_m)
    return np.concatenate([line_m[:1], corners_m, line_m[-1:]])


def sampled(path_m: Floats, step_m: float) -> Floats:
    """Points along a path, its corners among them, under `step_m` apart over the ground."""
    legs_m = np.diff(path_m, axis=0)
    pieces = 1 + (np.hypot(legs_m[:, 0], legs_m[:, 1]) / step_m).astype(int)
    leg = np.arange(len(pieces)).repeat(pieces)
    piece = np.arange(len(leg)) - (pieces.cumsum() - pieces)[leg]
    return np.concatenate([path_m[leg] + legs_m[leg] * (piece / pieces[leg])[:, None], path_m[-1:]])


def _corners(line_m: Floats, lowest_m: Floats, highest_m: Floats) -> Floats:
    """A few of a line's points, such that straight legs between them stay within the bounds."""
    every, kept = np.arange(len(line_m)), np.array([0, len(line_m) - 1])
    while True:
        flown_m = np.interp(every, kept, line_m[kept, 2])
        outside_m = np.maximum(lowest_m - flown_m, flown_m - highest_m)[:-1]
        if outside_m.max(initial=0.0) < 1e-6:
            return line_m[kept]
        # Each leg that is out of bounds gets a corner at the first of its worst points.
        worst_m = np.maximum.reduceat(outside_m, kept[:-1]).repeat(np.diff(kept))
        worst = np.flatnonzero((outside_m == worst_m) & (outside_m >= 1e-6))
        firsts = np.unique(kept.searchsorted(worst), return_index=True)[1]
        kept = np.sort(np.concatenate([kept, worst[firsts]]))
