"""The compiled footprint over terrain, against the rule applied to every cell."""

import numpy as np
import pytest

from kcov_ros.planning.footprints import TargetCells, footprints_m


@pytest.mark.parametrize("seed", range(8))
def test_a_disc_ends_at_the_first_target_that_is_out_of_range(seed):
    rng, size, cell_m, corner_m = np.random.default_rng(seed), (70, 50), 7.0, (-100.0, 30.0)
    low_m = rng.normal(0, [0.2, 6][seed % 2], size).cumsum(axis=0)
    high_m = low_m + rng.uniform(0, 4, size)
    is_target = rng.random(size) < [1, 0.01][seed // 2 % 2]
    moving_m, margin_m = [(0, 0), (12, 5)][seed // 4]
    hovers_m = rng.uniform((-300, -200, -20, 0), (600, 600, 140, 20), (200, 4))
    hovers_m[:, 3] += hovers_m[:, 2]

    centres_m = corner_m + (np.argwhere(is_target) + 0.5) * cell_m
    apart_m = np.linalg.norm(hovers_m[:, None, :2] - centres_m, axis=2)
    drop_m = np.maximum(hovers_m[:, 3:] - low_m[is_target], high_m[is_target] - hovers_m[:, 2:3])
    reach_m = np.sqrt((125**2 - drop_m**2).clip(0)) - margin_m
    limits_m = np.maximum(reach_m, apart_m - 0.75 * cell_m - moving_m)
    wanted_m = limits_m.min(axis=1, initial=125 - margin_m)

    cells = TargetCells(is_target, low_m, high_m, *corner_m, cell_m)
    assert np.ptp(wanted_m) > 50
    assert footprints_m(cells, hovers_m, 125, margin_m, moving_m) == pytest.approx(wanted_m)
