"""A plan says what is true of it after an edit, and one outline means one shape."""

import json

import numpy as np
import pytest
import shapely
from helpers.sites import point, quick, region, site
from shapely import box

from kcov_ros.flight.course import Course
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.planning.pipeline import make_plan
from kcov_ros.ros.convert import plan_from_msg, plan_to_msg
from kcov_ros.types.plan import Stop


def with_feature(folder, role, shape_m):
    path = folder / "plan.geojson"
    write_plan(make_plan(site(box(100, 0, 200, 80)), quick()), path)
    stored = json.loads(path.read_text())
    geometry = shapely.geometry.mapping(region(shape_m).shape_lonlat)
    properties = {"role": role, "name": "added", "priority": 1}
    stored["features"].append({"type": "Feature", "properties": properties, "geometry": geometry})
    path.write_text(json.dumps(stored))
    return read_plan(path)


def test_a_target_added_to_the_file_lowers_the_coverage(tmp_path):
    plan = with_feature(tmp_path, "target", box(900, 0, 1000, 80))
    assert plan.summary["covered_fraction"] == pytest.approx(0.5, abs=0.001)
    assert "edited after planning" in plan.summary["notes"][0] and len(plan.uncovered) == 1
    write_plan(plan, tmp_path / "again.geojson")
    assert read_plan(tmp_path / "again.geojson").summary["notes"] == plan.summary["notes"]


def test_a_target_added_where_all_is_heard_keeps_the_coverage(tmp_path):
    plan = with_feature(tmp_path, "target", box(120, 20, 140, 40))
    assert plan.summary["covered_fraction"] == 1
    assert not plan.uncovered and "heard by fewer" not in " ".join(plan.summary["notes"])


def pentagram(centre_m, radius_m):
    """Its outline loops twice round its middle."""
    angles = np.arange(5) * 4 * np.pi / 5
    return shapely.Polygon(np.c_[np.cos(angles), np.sin(angles)] * radius_m + centre_m)


@pytest.mark.parametrize(
    ("drawn", "middle_m", "allowed"),
    [
        (site(box(-40, -40, 40, 40), area=pentagram((0, 0), 900)), (0, 0), True),
        (site(box(600, 0, 700, 80), no_fly=[pentagram((300, 0), 150)]), (300, 0), False),
    ],
)
def test_a_looped_outline_keeps_its_middle_in_files_messages_and_flight(
    tmp_path, drawn, middle_m, allowed
):
    plan, middle = make_plan(drawn, quick()), point(*middle_m)
    write_plan(plan, tmp_path / "plan.geojson")
    for each in (plan, read_plan(tmp_path / "plan.geojson"), plan_from_msg(plan_to_msg(plan))):
        assert each.id == plan.id
        assert Course(each, 0, 120.0).allows(Stop(middle.lat, middle.lon, 80.0)) == allowed


@pytest.mark.parametrize(("zone_m", "crosses"), [((250, -60), True), ((250, 400), False)])
def test_a_plan_says_when_px4s_own_return_would_cross_a_zone(zone_m, crosses):
    zone = box(*zone_m, zone_m[0] + 40, zone_m[1] + 200)
    plan = make_plan(site(box(600, 0, 700, 80), no_fly=[zone]), quick())
    assert plan.summary["px4_return"]["crosses_zone"] == crosses
    assert ("COM_OBL_RC_ACT 4" in " ".join(plan.summary["notes"])) == crosses
