"""The cells that decide coverage, and the proof that checks them."""

import numpy as np
import pytest
import shapely
from helpers.sites import samples, star
from scipy.spatial.distance import cdist

from kcov_ros.coverage.area import depth_faces, is_covered, short_region
from kcov_ros.coverage.cells import least_heard_cells
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop import hdop
from kcov_ros.geo.lattice import lattice_near


def heard_by(discs, points_m):
    return cdist(points_m, discs.centres_m) <= discs.radii_m


def random_case(seed):
    rng = np.random.default_rng(seed)
    targets = star(rng, (0, 0), 60, 260).difference(star(rng, (0, 0), 10, 50))
    targets |= shapely.box(300, 0, 300.3, 0.3)
    # A whole number of spacings to the radius is the lattice's most degenerate case.
    centres_m = lattice_near(targets, [50, 100 / 3, 41.7][seed % 3], 100)
    if seed % 2:
        centres_m = centres_m[rng.random(len(centres_m)) < 0.6]
    return targets, Discs.of(centres_m, rng.uniform(40, 100, len(centres_m)) if seed > 5 else 100)


@pytest.mark.parametrize("seed", range(10))
def test_every_place_is_heard_by_all_the_discs_of_some_cell(seed):
    targets, discs = random_case(seed)
    points_m, rows = least_heard_cells(targets, discs)

    unheard = (~heard_by(discs, samples(targets, 3))).astype(np.float32)
    assert ((rows @ unheard.T) == 0).any(axis=0).all()
    # Nor is any demand invented: each row is that of a real place.
    assert shapely.dwithin(targets, shapely.points(points_m), 1e-6).all()
    assert (rows.toarray() >= heard_by(discs.grown(-0.003), points_m)).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_proof_and_the_cells_agree_on_the_least_depth(seed):
    targets, discs = random_case(seed)
    discs = discs.grown(30.0)
    least = int(np.diff(least_heard_cells(targets, discs)[1].indptr).min())
    assert least == 0 or is_covered(targets, discs, least)
    assert not is_covered(targets, discs.grown(-0.003), least + 1)


@pytest.mark.parametrize(("radius_m", "covered"), [(100.002, True), (99.998, False)])
def test_a_gap_of_millimetres_between_three_discs_is_found(radius_m, covered):
    angles = np.radians([10, 130, 250])
    discs = Discs.of(100 * np.c_[np.cos(angles), np.sin(angles)] + (3.3, 7.1), radius_m)
    assert is_covered(shapely.box(-30, -30, 31, 32), discs, 1) is covered


def test_a_lone_disc_inside_a_target_leaves_an_empty_row():
    rows = least_heard_cells(shapely.box(-500, -500, 500, 500), Discs.of([0, 0], 100))[1]
    assert rows.shape[0] and rows.nnz == 0


@pytest.mark.parametrize("seed", [1, 3, 7])
def test_the_short_region_holds_the_short_places_and_hardly_more(seed):
    targets, discs = random_case(seed)
    discs = discs[np.arange(0, len(discs), 3)]
    short = short_region(targets, discs, 2)
    points_m = samples(targets, 3)
    inside = shapely.dwithin(short, shapely.points(points_m), 1e-6)
    assert inside.any() and not inside.all()
    assert inside[heard_by(discs, points_m).sum(axis=1) < 2].all()
    assert not inside[heard_by(discs.grown(-0.02), points_m).sum(axis=1) >= 2].any()


@pytest.mark.parametrize("seed", [0, 6, 30, 48, 54, 66])
def test_the_short_region_is_right_where_many_circles_meet_in_a_point(seed):
    rng = np.random.default_rng(seed)
    centres_m = lattice_near(shapely.box(0, 0, 400, 400), 100 if seed % 4 else 50)
    centres_m = centres_m[rng.random(len(centres_m)) < min(0.7, 30 / len(centres_m))]
    shift_m, k = rng.uniform(-3e4, 3e4, 2), int(rng.integers(1, 5))
    discs, targets = Discs.of(centres_m + shift_m, 100), shapely.box(*shift_m, *shift_m + 400)
    faces, depth = depth_faces(discs)
    short = short_region(targets, discs, k)
    assert short.is_valid
    assert (short ^ (targets - shapely.union_all(faces[depth >= k]))).area < 0.01


def test_the_short_region_of_a_dense_lattice_is_the_hole_in_it():
    targets = shapely.box(-1000, -1000, 1000, 1000)
    centres_m = lattice_near(targets, 25, 100)
    discs = Discs.of(centres_m[np.hypot(*centres_m.T) > 300], 100)
    (hole,) = short_region(targets, discs, 3).geoms
    assert shapely.Point(0, 0).buffer(200).within(hole) and hole.length < 2 * np.pi * 240
    assert short_region(targets - hole.buffer(0.1), discs, 3).is_empty


def test_hdop_is_that_of_ranges_with_an_unknown_offset():
    hovers_m = np.random.default_rng(0).uniform(-80, 80, (5, 2))
    design = np.c_[hovers_m / np.sqrt((hovers_m**2).sum(axis=1) + 80**2)[:, None], np.ones(5)]
    expected = np.sqrt(np.trace(np.linalg.inv(design.T @ design)[:2, :2]))
    assert hdop(np.zeros((1, 2)), Discs.of(hovers_m, 125), 80)[0] == pytest.approx(expected)


@pytest.mark.parametrize("hovers_m", [[(50, 0), (0, 50)], [(-50, 0), (20, 0), (70, 0)], []])
def test_hdop_is_unbounded_for_too_few_hovers_or_a_line_overhead(hovers_m):
    assert np.isinf(hdop(np.zeros((1, 2)), Discs.of(hovers_m, 125), 80)[0])
