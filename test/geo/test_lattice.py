import numpy as np
import pytest
import shapely
from helpers.sites import star

from kcov_ros.errors import BadInputError
from kcov_ros.geo.lattice import even_samples, lattice_near


@pytest.mark.parametrize("seed", range(12))
def test_finds_exactly_the_points_of_the_papers_basis_near_a_shape(seed):
    rng = np.random.default_rng(seed)
    shape, spacing_m = star(rng, rng.uniform(-300, 300, 2), 20, 200), rng.uniform(15, 60)
    if seed > 5:
        others = [star(rng, (0, 0), 2, 9), shapely.Point(90, -70), shape.buffer(-9).boundary]
        shape = shapely.GeometryCollection([shape - shape.buffer(-5), *others[: seed // 2 - 2]])
    within_m = rng.uniform(0, 90) * (seed % 2)
    u, v = np.mgrid[-90:90, -90:90].reshape(2, -1)
    every_m = spacing_m * np.c_[u + v / 2, v * 3**0.5 / 2]
    wanted_m = every_m[shapely.distance(shape, shapely.points(every_m)) <= within_m]

    found_m = lattice_near(shape, spacing_m, within_m)

    assert sorted(found_m.round(5).tolist()) == sorted(wanted_m.round(5).tolist())


def test_far_apart_regions_cost_nothing_for_the_ground_between():
    two = shapely.box(0, 0, 10, 10) | shapely.box(90_000, 90_000, 90_010, 90_010)
    assert 200 < len(lattice_near(two, 1.0)) < 280


def test_too_many_points_are_refused_with_the_remedy():
    with pytest.raises(BadInputError, match="--spacing"):
        lattice_near(shapely.box(0, 0, 90_000, 90_000), 30, 120)


@pytest.mark.parametrize("seed", range(6))
def test_samples_are_the_lattice_points_inside(seed):
    rng = np.random.default_rng(seed)
    parts = [star(rng, rng.uniform(-300, 300, 2), 5, 120) for _ in range(12)]
    shape, count = shapely.union_all(parts[:8]) - shapely.union_all(parts[8:]), 10 * 3**seed
    spacing_m = (shape.area / count / (3**0.5 / 2)) ** 0.5
    assert even_samples(shape, count) == pytest.approx(lattice_near(shape, spacing_m))


def test_a_long_sliver_still_gets_samples():
    sliver = shapely.Polygon([(0, 0), (9000, 9000), (9000, 9000.01)])
    samples_m = even_samples(sliver, 100)
    assert len(samples_m)
    assert shapely.dwithin(sliver, shapely.points(samples_m), 1e-6).all()
