from itertools import pairwise

import numpy as np
import pyproj
import pytest
import rasterio
from helpers.sites import PROJECTION, assert_sound, places, quick, samples, site
from scipy.spatial import KDTree
from shapely import box

from kcov_ros.errors import BadInputError
from kcov_ros.planning.homeward import Homeward
from kcov_ros.planning.layers import depth_layers
from kcov_ros.planning.pipeline import make_plan

TARGETS = box(520, -80, 760, 80)
BEYOND_THE_RIDGE = site(TARGETS)


def ground_m(east_m, north_m):
    """A slope with a ridge across it, over the launch point's height."""
    return 0.12 * east_m + 0.05 * north_m + 110 * np.exp(-(((east_m - 260) / 70) ** 2))


def write_dem(path, height=ground_m, crs="EPSG:32635", pixel=5.0, unit_m=1.0, hole=None):
    to_file = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    west, north = to_file.transform(*PROJECTION(-500, 600, inverse=True))
    column, row = np.meshgrid(np.arange(340) + 0.5, np.arange(260) + 0.5)
    lonlat = to_file.transform(west + column * pixel, north - row * pixel, direction="INVERSE")
    east_m, north_m = PROJECTION(*lonlat)
    heights = (400 + height(east_m, north_m)) / unit_m
    if hole is not None:
        heights[np.hypot(east_m - 600, north_m) < 20] = hole
    layout = {"width": 340, "height": 260, "count": 1, "dtype": "float32", "crs": crs}
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(path, "w", "GTiff", transform=transform, nodata=-9999, **layout) as file:
        file.write(heights.astype(np.float32), 1)
        file.units = ["m" if unit_m == 1 else "ft"]
    return str(path)


def along(stops):
    return np.concatenate([np.linspace(a, b, 300) for a, b in pairwise(places(stops))])


def heights_m(points_m):
    return points_m[:, 2] - ground_m(*points_m[:, :2].T)


@pytest.mark.parametrize(
    "storage", [{}, {"crs": "EPSG:4326", "pixel": 1e-4}, {"unit_m": 0.3048}], ids=str
)
def test_hovers_follow_the_ground_and_legs_clear_the_ridge(tmp_path, storage):
    dem = write_dem(tmp_path / "dem.tif", **storage)
    plan = make_plan(BEYOND_THE_RIDGE, quick(terrain=dem))
    assert_sound(plan)
    assert plan.summary["ground"] == "terrain"
    assert heights_m(places(plan.waypoints)) == pytest.approx(80, abs=1)
    flown_m = heights_m(along(plan.sorties[0].stops))
    assert flown_m.min() >= 30 and flown_m.max() < 103

    points_m = samples(TARGETS)
    on_ground_m = np.c_[points_m, ground_m(*points_m.T)]
    assert KDTree(places(plan.waypoints)).query(on_ground_m, [3])[0].max() <= 150
    assert min(depth for depth, _ in depth_layers(plan)) == 3

    homeward = Homeward(plan)
    for here in plan.waypoints:
        way = homeward.path(here)
        assert way[-1] == plan.sorties[0].stops[-1]
        assert heights_m(along([here, *way])).min() >= 30


def test_without_terrain_the_same_plan_would_hit_the_ridge_and_says_why():
    plan = make_plan(BEYOND_THE_RIDGE, quick())
    assert heights_m(along(plan.sorties[0].stops)).min() < 0
    assert "flat" in " ".join(plan.summary["notes"])


def test_vehicles_keep_apart_and_within_their_batteries_on_hills(tmp_path):
    def hills_m(east_m, north_m):
        return 15 * np.sin(east_m / 90) + 0.1 * north_m

    dem = write_dem(tmp_path / "dem.tif", hills_m)
    plan = make_plan(
        BEYOND_THE_RIDGE, quick(terrain=dem, vehicles=2, endurance_s=520, time_limit_s=3)
    )
    tracks_m = [[], []]
    for sortie in plan.sorties:
        assert sortie.duration_s <= 0.8 * 520
        pad_m = hills_m(*places(sortie.stops)[0, :2])
        tracks_m[sortie.vehicle].append(along(sortie.stops) + np.array([0, 0, pad_m]))
    one_m, other_m = map(np.concatenate, tracks_m)
    assert KDTree(one_m).query(other_m)[0].min() >= 10


@pytest.mark.parametrize("marker", [-9999, -32768, np.nan])
def test_a_hole_in_the_heights_is_never_taken_as_ground(tmp_path, marker):
    with pytest.raises(BadInputError, match="no height at 60"):
        make_plan(BEYOND_THE_RIDGE, quick(terrain=write_dem(tmp_path / "dem.tif", hole=marker)))


def test_a_file_that_is_no_geotiff_or_is_missing_is_refused(tmp_path):
    (tmp_path / "dem.tif").write_text("<VRTDataset rasterXSize='1' rasterYSize='1'/>")
    for name, cause in (("dem.tif", "cannot be read as a GeoTIFF"), ("no.tif", "does not exist")):
        with pytest.raises(BadInputError, match=cause):
            make_plan(BEYOND_THE_RIDGE, quick(terrain=str(tmp_path / name)))
