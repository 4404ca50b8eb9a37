import numpy as np
import pytest
from helpers.sites import assert_sound, places, point, quick, samples, site
from helpers.terrain import along, ground_m, heights_m, write_dem
from scipy.spatial import KDTree
from shapely import box

from kcov_ros.assessment.layers import depth_layers
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.course import Course
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.ros.convert import plan_from_msg, plan_to_msg
from kcov_ros.routing.homeward import Homeward
from kcov_ros.types.plan import Stop

TARGETS = box(520, -80, 760, 80)
BEYOND_THE_RIDGE = site(TARGETS)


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


def test_slid_hovers_still_hear_in_three_dimensions(tmp_path):
    plan = make_plan(BEYOND_THE_RIDGE, quick(terrain=write_dem(tmp_path / "d.tif"), shorten=True))
    assert plan.summary["gains"][-1]["step"] == "sliding"
    points_m = samples(TARGETS)
    on_ground_m = np.c_[points_m, ground_m(*points_m.T)]
    assert KDTree(places(plan.waypoints)).query(on_ground_m, [3])[0].max() <= 150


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


@pytest.mark.parametrize("ceiling_m", [90.0, 120.0])
def test_the_ceiling_holds_over_the_ground_all_along_the_route(tmp_path, ceiling_m):
    dem = write_dem(tmp_path / "dem.tif")
    settings = quick(terrain=dem, altitude_m=ceiling_m - 2, range_m=200, ceiling_m=ceiling_m)
    plan = make_plan(BEYOND_THE_RIDGE, settings)
    highest_m = heights_m(along(plan.sorties[0].stops)).max()
    assert highest_m <= ceiling_m + 0.5
    assert plan.summary["highest_m"] == pytest.approx(highest_m, abs=1)
    with pytest.raises(CannotBeMetError, match="over the ceiling of 80 m"):
        Course(plan, 0, 80.0)


def test_a_plan_says_how_high_px4s_own_return_must_fly_over_a_ridge(tmp_path):
    plan = make_plan(BEYOND_THE_RIDGE, quick(terrain=write_dem(tmp_path / "dem.tif")))
    ridge_m = ground_m(np.arange(500.0), 0).max()
    least_m = plan.summary["px4_return"]["least_return_alt_m"]
    assert ridge_m + 30 <= least_m < ridge_m + 40
    assert f"RTL_RETURN_ALT to {least_m:.0f}" in " ".join(plan.summary["notes"])


def test_the_ground_goes_with_the_plan_when_the_terrain_file_does_not(tmp_path):
    plan = make_plan(BEYOND_THE_RIDGE, quick(terrain=write_dem(tmp_path / "dem.tif")))
    write_plan(plan, tmp_path / "plan.geojson")
    (tmp_path / "dem.tif").unlink()
    plan = plan_from_msg(plan_to_msg(read_plan(tmp_path / "plan.geojson")))
    beside = point(330, 60)
    here = Stop(beside.lat, beside.lon, ground_m(330, 60) + 35)
    assert heights_m(along([here, *Homeward(plan).path(here)])).min() >= 30
    far = point(-3000, 0)
    with pytest.raises(CannotBeMetError, match=r"ground .* is unknown"):
        Homeward(plan).path(Stop(far.lat, far.lon, 80.0))
