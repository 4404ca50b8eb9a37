"""The cells under a shape, against GEOS."""

import numpy as np
import pytest
import shapely
from helpers.sites import star

from kcov_ros.geo.raster import touched_cells

SIZE = 40, 30


def drawn(seed):
    """Shapes with holes, slivers and parts off the grid; some have corners on cells' centres."""
    rng = np.random.default_rng(seed)
    parts = [star(rng, rng.uniform(-5, 45, 2), 2, 14) for _ in range(4)]
    shape = shapely.union_all(parts) - star(rng, rng.uniform(0, 30, 2), 1, 8)
    shape |= shapely.LineString(rng.uniform(0, 40, (2, 2))).buffer(0.001)
    shape |= shapely.Point(rng.uniform(0, 30, 2)).buffer(0.01)
    return shapely.from_wkb(shapely.set_precision(shape, 0.5).wkb) if seed % 2 else shape


@pytest.mark.parametrize("seed", range(20))
def test_every_touched_cell_is_found_and_none_far_off(seed):
    shape, (x, y) = drawn(seed), np.indices(SIZE)
    found = touched_cells(shape, SIZE)
    is_touched = shapely.intersects(shape, shapely.box(x, y, x + 1, y + 1))
    assert is_touched.any() and found[is_touched].all()
    assert shapely.dwithin(shape, shapely.points(x + 0.5, y + 0.5), 0.7501)[found].all()
