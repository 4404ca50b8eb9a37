import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely
from helpers.drawn_plan import ORIGIN, drawn_plan

from kcov_ros.cli.main import main
from kcov_ros.errors import BadInputError
from kcov_ros.formats.plan_file import read_plan, regions_by_role, write_plan
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import GeoPoint

ORIGINS = [ORIGIN, GeoPoint(-16.8, 180), GeoPoint(60.2, -179.9999)]


def assert_same_regions(found, expected):
    assert [(r.name, r.priority) for r in found] == [(r.name, r.priority) for r in expected]
    for one, other in zip(found, expected, strict=True):
        assert one.shape_lonlat.geom_type == other.shape_lonlat.geom_type
        assert shapely.hausdorff_distance(one.shape_lonlat, other.shape_lonlat) < 2e-9


@pytest.fixture
def path(tmp_path):
    write_plan(drawn_plan(), tmp_path / "plan.geojson")
    return tmp_path / "plan.geojson"


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_plan_comes_back_whole(path, origin):
    plan = drawn_plan(origin)
    write_plan(plan, path)
    back = read_plan(path)
    assert (back.id, back.origin, back.site.start) == (plan.id, origin, plan.site.start)
    assert (back.settings, back.summary, back.measured) == (
        plan.settings,
        plan.summary,
        plan.measured,
    )
    assert [replace(s, stops=()) for s in back.sorties] == [
        replace(s, stops=()) for s in plan.sorties
    ]
    for role, regions in regions_by_role(plan).items():
        assert_same_regions(regions_by_role(back)[role], regions)


@pytest.mark.parametrize("origin", ORIGINS)
def test_gdal_finds_rfc_7946(path, origin):
    write_plan(drawn_plan(origin), path)
    _, _, wkb, (roles,) = pyogrio.raw.read(path, columns=["role"])
    shapes = shapely.from_wkb(wkb)
    assert np.abs(shapely.get_coordinates(shapes)[:, 0]).max() <= 180
    assert shapely.is_closed(shapes[roles == "route"]).tolist() == [True] * 3
    assert (roles == "waypoint").sum() == 6
    for polygon in shapely.get_parts(shapes[~np.isin(roles, ["route", "waypoint"])]):
        assert polygon.exterior.is_ccw and not any(hole.is_ccw for hole in polygon.interiors)
        assert polygon.bounds[2] - polygon.bounds[0] < 1


def test_a_summary_may_hold_numpy_values_and_infinity(path):
    write_plan(replace(drawn_plan(), summary={"a": np.int64(3), "b": [np.inf]}), path)
    assert read_plan(path).summary == {"a": 3, "b": [None]}


def test_a_plan_serves_as_a_targets_file(path):
    site, planned = read_site(path), drawn_plan().site
    assert site.start == planned.start
    for role in ("targets", "area", "no_fly"):
        assert_same_regions(getattr(site, role), getattr(planned, role))


@pytest.mark.parametrize("read", [read_plan, read_site])
def test_a_newer_format_is_refused_by_name(path, read):
    path.write_text(path.read_text().replace('"format": 2', '"format": 3'))
    with pytest.raises(BadInputError, match="format 3, and this kcov_ros reads up to format 2"):
        read(path)


@pytest.mark.parametrize(
    ("role", "edit", "cause"),
    [
        ("waypoint", lambda f: f["geometry"].update(coordinates=[8.5, 47.4]), "changed after"),
        ("route", lambda f: f["geometry"]["coordinates"][3].reverse(), "changed after"),
        ("route", lambda f: f["properties"]["stop_alt_m"].pop(), "damaged"),
        ("no_fly", lambda f: f.update(geometry=None), "damaged"),
    ],
)
def test_an_edited_plan_is_not_flown(path, role, edit, cause):
    document = json.loads(path.read_text())
    edit(next(f for f in document["features"] if f["properties"]["role"] == role))
    path.write_text(json.dumps(document))
    with pytest.raises(BadInputError, match=cause):
        read_plan(path)


def test_a_plan_from_the_first_release_still_opens(tmp_path):
    """Never write this file again: it stands for the plans that users have kept."""
    kept = Path(__file__).parent / "data" / "plan_format_1.geojson"
    assert main(["export", str(kept), "-o", str(tmp_path / "a.plan")]) == 0
    assert main(["report", str(kept), "-o", str(tmp_path / "a.html")]) == 0
    plan = read_plan(kept)
    assert plan.id == "58f90a9b07f9f0f8"
    assert [stop.alt_m for stop in plan.waypoints] == [80, 84.5, 91.25, 80, 70, 70]
    assert [sortie.vehicle for sortie in plan.sorties] == [0, 0, 1]
    assert (plan.motion.speed_m_s, plan.site.no_fly[0].name) == (6.5, "Mast")
