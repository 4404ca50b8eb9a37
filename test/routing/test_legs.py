import numpy as np
import pytest
import shapely
from helpers.sites import star

from kcov_ros.routing import legs as legs_module
from kcov_ros.routing.airspace import Airspace
from kcov_ros.routing.legs import Legs, length_m
from kcov_ros.routing.timing import leg_s
from kcov_ros.settings.motion import Motion

FIELD = shapely.box(-500, -500, 500, 500)


def test_goes_round_a_wall_by_its_nearer_end():
    legs = Legs(Airspace(FIELD - shapely.box(-10, -30, 10, 200)), np.array([(-50.0, 0), (50, 0)]))
    assert legs.path(0, 1).tolist() == [[-50, 0], [-10, -30], [10, -30], [50, 0]]
    assert legs.length_m[0, 1] == pytest.approx(120)
    expected_s = leg_s([50, 20, 50], 0, Motion()).sum()
    assert legs.seconds(Motion())[0, 1] == pytest.approx(expected_s)


def test_a_round_zone_costs_few_stops_and_few_metres():
    zone = shapely.Point(0, 0).buffer(100, quad_segs=32)
    legs = Legs(Airspace(FIELD - zone), np.array([(-120.0, 0), (120, 0)]))
    path_m = legs.path(0, 1)
    assert len(path_m) <= 7
    assert length_m(path_m) < 1.03 * legs.length_m[0, 1]
    assert not zone.buffer(-0.01).intersects(shapely.LineString(path_m))


def test_there_is_no_way_between_separate_parts():
    legs = Legs(Airspace(FIELD - shapely.box(-10, -600, 10, 600)), np.array([(-50.0, 0), (50, 0)]))
    assert np.isinf(legs.length_m[0, 1])
    assert np.isinf(legs.seconds(Motion())[0, 1])


def test_among_very_many_points_far_ones_get_a_bound_and_still_a_true_path():
    rng = np.random.default_rng(0)
    walls = [shapely.box(x_m, -1900, x_m + 30, 1500) for x_m in (-700, 600)]
    airspace = Airspace(shapely.box(-2000, -2000, 2000, 2000) - shapely.union_all(walls))
    points_m = rng.uniform(-2000, 2000, (900, 2))
    points_m = points_m[airspace.holds(points_m)]
    rough, exact = Legs(airspace, points_m), Legs(airspace, points_m, sources=len(points_m) - 1)

    over_m = rough.length_m[:-1] - exact.length_m
    assert over_m.min() > -1e-6 and 1 < over_m.max() < 700
    assert over_m[:2].max() < 1e-6 and over_m[exact.length_m < 500].max() < 1e-6
    for source, target in rng.integers(len(points_m) - 1, size=(40, 2)):
        path_m = rough.path(source, target)
        assert path_m[[0, -1]].tolist() == points_m[[source, target]].tolist()
        assert airspace.free.buffer(0.01).covers(shapely.LineString(path_m))
        assert shapely.LineString(path_m).length < exact.length_m[source, target] + 10


@pytest.mark.parametrize("seed", range(5))
def test_the_sparse_graph_of_large_sites_is_connected_and_nearly_shortest(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    holes = [star(rng, rng.uniform(-400, 400, 2), 15, 70) for _ in range(25)]
    parts = Airspace(star(rng, (0, 0), 300, 600, 14) - shapely.union_all(holes)).parts()
    airspace = max(parts, key=lambda part: part.free.area)
    points_m = rng.uniform(-500, 500, (80, 2))
    points_m = points_m[airspace.holds(points_m)]
    exact = Legs(airspace, points_m)
    monkeypatch.setattr(legs_module, "_MOST_FOR_ALL_PAIRS", 0)
    sparse = Legs(airspace, points_m)

    assert (sparse.length_m >= exact.length_m - 0.01).all()
    assert sparse.length_m.sum() < 1.02 * exact.length_m.sum()
    for legs in (exact, sparse):
        for target in range(2, len(points_m)):
            assert airspace.free.buffer(0.01).covers(shapely.LineString(legs.path(1, target)))


@pytest.mark.parametrize(
    ("across_m", "up_m", "seconds"), [(0, 0, 0), (8, 0, 4), (160, 0, 24), (0, 50, 21.25)]
)
def test_a_leg_speeds_up_cruises_and_slows_down(across_m, up_m, seconds):
    assert leg_s(across_m, up_m, Motion()) == pytest.approx(seconds, abs=1e-6)
