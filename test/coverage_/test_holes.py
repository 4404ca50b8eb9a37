import numpy as np
import pytest
import shapely
from helpers.sites import samples, star
from scipy.spatial.distance import cdist

from kcov_ros.coverage.area import is_covered
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.holes import Triangles
from kcov_ros.coverage.relaxation import Relaxation


def courtyard(rng):
    return star(rng, (0, 0), 80, 200) - star(rng, (0, 0), 10, 50) | shapely.box(230, 0, 230.5, 1)


def test_the_triangles_fill_the_targets_and_are_small():
    targets = courtyard(np.random.default_rng(0))
    corners_m = Triangles.of(targets, 60).corners_m.reshape(-1, 3, 2)
    assert np.ptp(corners_m, axis=1).max() <= 60
    assert (shapely.union_all(shapely.polygons(corners_m)) ^ targets).area < 1e-6


def test_an_outline_that_geos_cannot_cut_is_still_filled(monkeypatch):
    def fail(_):
        raise shapely.errors.GEOSException("Unable to find a valid ear")

    monkeypatch.setattr(shapely, "constrained_delaunay_triangles", fail)
    targets = courtyard(np.random.default_rng(0))
    corners_m = Triangles.of(targets, 60).corners_m.reshape(-1, 3, 2)
    assert (targets - shapely.union_all(shapely.polygons(corners_m))).area < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_holes_are_found_where_the_area_check_fails_and_nowhere_else(seed):
    rng, k = np.random.default_rng(seed), 1 + seed % 3
    targets = courtyard(rng)
    triangles = Triangles.of(targets, 100)
    discs = Discs.of(rng.uniform(-240, 240, (40, 2)), rng.uniform(40, 60, 40))
    low_m, high_m = 0.0, 400.0
    while high_m - low_m > 0.002:
        by_m = (low_m + high_m) / 2
        is_short = len(triangles.holes(discs.grown(by_m), k)[0])
        low_m, high_m = (by_m, high_m) if is_short else (low_m, by_m)
    assert is_covered(targets, discs.grown(high_m + 0.001), k)
    assert not is_covered(targets, discs.grown(low_m), k)

    smaller = discs.grown(low_m - 5)
    holes_m = triangles.holes(smaller, k)[1][:, :2]
    assert (smaller.depth(holes_m) < k).all()
    assert shapely.dwithin(targets, shapely.points(holes_m), 1e-6).all()


@pytest.mark.parametrize(("count", "least_radius"), [(3, 0.5039), (4, 0.3536), (5, 0.3262)])
def test_discs_slide_to_within_3_percent_of_the_best_known_cover_of_a_square(count, least_radius):
    """The radii are the known optima for the unit square."""
    square = shapely.box(0, 0, 100, 100)
    triangles, none = Triangles.of(square, 40), Discs.of([], 0)

    def covers(seed, radius_m):
        discs = Discs.of(np.random.default_rng(seed).uniform(20, 80, (count, 2)), radius_m)
        beside, leashes_m = np.zeros((count, 2), int), np.full(count, 100.0)
        moving = Relaxation(triangles, discs, none, 1, leashes_m, 1.0, beside, np.empty((0, 2)))
        if not moving.closed(30):
            return False
        assert cdist(samples(square, 1.0), moving.centres_m).min(axis=1).max() <= radius_m
        return True

    assert any(covers(seed, 103 * least_radius) for seed in range(10))
    assert not covers(0, 99.5 * least_radius)
