"""The compiled loops that stand in for code which the vehicle runs without numba."""

import numpy as np
import pytest

from kcov_ros.coverage import hdop, hdop_sums
from kcov_ros.coverage.bands import bands_of, numbers_near
from kcov_ros.coverage.discs import Discs


def scattered(seed):
    rng = np.random.default_rng(seed)
    count, span_m = [0, 1, 40, 300][seed % 4], [300, 50_000][seed // 4 % 2]
    centres_m = rng.uniform(-span_m, span_m, (count, 2)) + rng.uniform(-900, 900, 2)
    around_m = centres_m[rng.integers(count, size=400)] if count else np.zeros((400, 2))
    return Discs(centres_m, rng.uniform(0, 120, count)), around_m + rng.normal(0, 90, (400, 2))


@pytest.mark.parametrize("slack_m", [0, -30, 45, -500])
@pytest.mark.parametrize("seed", range(8))
def test_the_index_finds_the_discs_that_hold_each_point(seed, slack_m):
    discs, points_m = scattered(seed)
    apart_m = np.linalg.norm(points_m[:, None] - discs.centres_m, axis=2)
    wanted = apart_m <= discs.radii_m + slack_m
    found = discs.over(points_m, slack_m)
    assert found.indices.tolist() == np.nonzero(wanted)[1].tolist()
    assert np.diff(found.indptr).tolist() == wanted.sum(axis=1).tolist()
    near = numbers_near(bands_of(discs), points_m[0], slack_m)
    assert sorted(near) == np.flatnonzero(wanted[0]).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_the_planner_and_the_summary_sum_the_same_moments(seed):
    discs, points_m = scattered(seed)
    wanted = hdop.summed_moments(points_m, discs, 80)
    assert hdop_sums.summed_moments(points_m, discs, 80) == pytest.approx(wanted)
