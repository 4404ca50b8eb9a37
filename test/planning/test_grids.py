import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from kcov_ros.coverage.area import is_covered
from kcov_ros.coverage.discs import Discs
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.planning.grids import grid_layout

RADIUS_M = math.sqrt(150**2 - 80**2)


def test_squares_have_the_papers_side():
    points_m = grid_layout("square-grid", shapely.box(0, 0, 400, 300), RADIUS_M)
    assert len(points_m) == 6 * 5
    for axis in (0, 1):
        assert np.diff(np.unique(points_m[:, axis])) == pytest.approx(89.72, abs=0.005)


def test_triangles_fit_the_box_and_are_halved_at_its_edges():
    """The paper's base and height follow from its unpublished box; this is one that gives them."""
    points_m = grid_layout("triangle-grid", shapely.box(0, 0, 150.92, 224.7), RADIUS_M)
    heights_m = np.unique(points_m[:, 1])
    assert np.diff(heights_m) == pytest.approx([74.9] * 3)
    rows = [points_m[points_m[:, 1] == height_m, 0].tolist() for height_m in heights_m[:2]]
    assert sorted(rows, key=len) == [[0, 75.46, 150.92], [0, 37.73, 113.19, 150.92]]


@pytest.mark.parametrize(("over_m", "count"), [(-0.01, 5), (0.01, 7)])
def test_a_triangles_side_keeps_ten_metres_for_control_error(over_m, count):
    box = shapely.box(0, 0, RADIUS_M - 10 + over_m, 50)
    assert len(grid_layout("triangle-grid", box, RADIUS_M)) == count


def test_empty_tiles_cost_no_waypoints():
    huts = shapely.box(0, 0, 10, 10) | shapely.box(2000, 2000, 2010, 2010)
    assert len(grid_layout("square-grid", huts, RADIUS_M)) == 8
    assert len(grid_layout("triangle-grid", huts, RADIUS_M)) <= 8


@settings(max_examples=25)
@given(
    name=st.sampled_from(["square-grid", "triangle-grid"]),
    blobs=st.lists(
        st.tuples(st.floats(-400, 400), st.floats(-400, 400), st.floats(1, 150)),
        min_size=1,
        max_size=4,
    ),
)
def test_every_place_is_heard_three_times(name, blobs):
    targets = shapely.union_all([shapely.Point(x, y).buffer(size, 2) for x, y, size in blobs])
    assert is_covered(targets, Discs.of(grid_layout(name, targets, RADIUS_M), RADIUS_M), 3)


def test_impossible_grids_are_refused():
    with pytest.raises(BadInputError, match="control error"):
        grid_layout("triangle-grid", shapely.box(0, 0, 50, 50), 10)
    with pytest.raises(CannotBeMetError, match="tiles"):
        grid_layout("square-grid", shapely.box(0, 0, 90_000, 90_000), 5)
