"""Files made up after public bug reports, each with the value that is right for it."""

import math
from pathlib import Path

import numpy as np
import pytest
import shapely
from helpers.area_files import read

from kcov_ros.errors import BadInputError
from kcov_ros.formats.site import geodesic_area_m2, read_contents
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.terrain import Terrain

FIELD = Path(__file__).parent / "data" / "field"


@pytest.mark.parametrize(
    ("name", "role", "polygons", "area_m2", "within"),
    [
        ("zones_circles.csv", "target", 3, math.pi * (60**2 + 30**2 + 40**2), 1e-3),
        ("zone_ed318.geojson", "no_fly", 1, 31_416, 1e-3),
        ("two_inclusions.plan", "area", 1, 171_478, 2e-3),
        ("atak_mixed.zip", "no_fly", 1, 10_000, 1e-3),
        ("buildings.osm", "target", 1, 60_000, 1e-3),
        ("notam_list.txt", "target", 1, 296.9 * 185.3, 1e-3),  # 14" by 6"
        ("utm_list.txt", "target", 1, 60_000, 2e-3),
        ("open_buildings.csv.gz", "target", 3, 300, 2e-3),
        ("ms_buildings.geojsonl", "target", 3, 300, 2e-3),
        ("mp_fence.waypoints", "area", 1, 250_000, 1e-3),
        ("mp_fence.waypoints", "no_fly", 1, math.pi * 50**2, 1e-3),
    ],
)
def test_the_right_area(name, role, polygons, area_m2, within):
    regions = read_contents(FIELD / name).regions[role]
    assert len(regions) == polygons
    assert geodesic_area_m2(regions) == pytest.approx(area_m2, rel=within)
    assert regions[0].shape_lonlat.distance(shapely.Point(9.83, 46.8)) < 0.002


def test_the_model_on_a_grid_in_feet_asks_for_its_unit_and_then_falls_one_in_five():
    site = LocalSite.of(read(FIELD / "dem_site.geojson")[0])
    where = (FIELD / "dem_stateplane_feet.tif", site.frame, site.targets.buffer(20))
    with pytest.raises(BadInputError, match="--terrain-unit"):
        Terrain.read(*where)
    west_m, east_m = Terrain.read(*where, "us-ft").ground_at(np.array([[-20, 0], [20, 0]]))
    assert (west_m - east_m) / 40 == pytest.approx(0.2, abs=0.002)
