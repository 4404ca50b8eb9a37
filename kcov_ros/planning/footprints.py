"""How far along the ground a hover hears over terrain, cell by cell."""

import math
from typing import NamedTuple

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.geo.frame import Floats


class TargetCells(NamedTuple):
    """A terrain's grids, as [east, north], and which of their cells hold targets."""

    is_target: np.ndarray
    low_m: Floats
    high_m: Floats
    west_m: float
    south_m: float
    cell_m: float


def footprints_m(
    cells: TargetCells, hovers_m: Floats, range_m: float, margin_m: float, moving_m: float
) -> Floats:
    """The radii within which every target is in range, even if a hover moves by `moving_m`.

    `hovers_m` has rows of (east, north, lowest elevation, highest elevation).
    """
    radii_m = np.empty(len(hovers_m))
    cell_reach_m = cells.cell_m * 0.75 + moving_m  # from its centre past its corners
    hovers_m = np.ascontiguousarray(hovers_m, float)
    _find_radii(cells, hovers_m, float(range_m), float(margin_m), cell_reach_m, radii_m)
    return radii_m


@kernel
def _find_radii(
    cells: TargetCells,
    hovers_m: Floats,
    range_m: float,
    margin_m: float,
    cell_reach_m: float,
    radii_m: Floats,
) -> None:
    cell_m, (columns, rows) = cells.cell_m, cells.is_target.shape
    for hover in range(len(hovers_m)):
        # From the centre of the first cell.
        east_m = hovers_m[hover, 0] - cells.west_m - cell_m / 2
        north_m = hovers_m[hover, 1] - cells.south_m - cell_m / 2
        lowest_m, highest_m = hovers_m[hover, 2], hovers_m[hover, 3]
        radius_m, harmless_drop_m = range_m - margin_m, 0.0
        first, end = _indices_within(east_m, radius_m + cell_reach_m, cell_m, columns)
        for column in range(first, end):
            aside_m2 = (column * cell_m - east_m) ** 2
            chord_m = math.sqrt(max((radius_m + cell_reach_m) ** 2 - aside_m2, 0.0))
            bottom, top = _indices_within(north_m, chord_m, cell_m, rows)
            for row in range(bottom, top):
                if not cells.is_target[column, row]:
                    continue
                low_m, high_m = cells.low_m[column, row], cells.high_m[column, row]
                drop_m = max(highest_m - low_m, high_m - lowest_m)
                if drop_m > harmless_drop_m:
                    reach_m = math.sqrt(max(range_m**2 - drop_m**2, 0.0)) - margin_m
                    # A cell sets no limit before the disc reaches it.
                    nearest_m = math.sqrt(aside_m2 + (row * cell_m - north_m) ** 2) - cell_reach_m
                    radius_m = min(radius_m, max(reach_m, nearest_m))
                    harmless_drop_m = math.sqrt(max(range_m**2 - (radius_m + margin_m) ** 2, 0.0))
        radii_m[hover] = radius_m


@kernel
def _indices_within(at_m: float, reach_m: float, cell_m: float, count: int) -> tuple[int, int]:
    """The first and the end of the cells along one axis whose centres are within reach."""
    first, last = math.ceil((at_m - reach_m) / cell_m), math.floor((at_m + reach_m) / cell_m)
    return max(first, 0), min(last + 1, count)
