"""Each export is read back by MAVSDK, pymavlink or GDAL, and compared with the plan."""

import json
import socket
import threading
from dataclasses import replace

import numpy as np
import pyogrio.raw
import pytest
import shapely
from helpers.drawn_plan import HOSTILE_NAME, ORIGIN, drawn_plan
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink

from kcov_ros.cli.main import main
from kcov_ros.formats.exports.fence import fence_for
from kcov_ros.formats.exports.maps import csv_text
from kcov_ros.formats.exports.missions import qgc_plan, waypoint_list
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.formats.site import read_site
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.site import Region

PLAN = drawn_plan()
FRAME = LocalFrame(ORIGIN)
HOLD_S = 8  # 7 s of listening, after 1 s to settle


@pytest.fixture
def export(tmp_path, capsys):
    def run(name, *options, plan=PLAN, code=0):
        write_plan(plan, tmp_path / "plan.geojson")
        words = ["export", str(tmp_path / "plan.geojson"), "-o", str(tmp_path / name), "--json"]
        assert main([*words, *options]) == code
        return json.loads(capsys.readouterr().out)["error" if code else "files"]

    return run


@pytest.fixture(scope="module")
def mavsdk_importer():
    """MAVSDK imports a plan only for a vehicle, so one sends it heartbeats."""
    from mavsdk import ComponentType, Configuration, Mavsdk
    from mavsdk.plugins.mission_raw import MissionRaw

    with socket.socket(type=socket.SOCK_DGRAM) as vehicle:
        vehicle.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            address = probe.getsockname()
        sdk = Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION))
        sdk.add_any_connection(f"udpin://127.0.0.1:{address[1]}")
        link, done = mavlink.MAVLink(None, 1, 1), threading.Event()

        def beat():
            while not done.wait(0.1):
                vehicle.sendto(link.heartbeat_encode(2, 12, 0, 0, 3).pack(link), address)

        (heart := threading.Thread(target=beat)).start()
        try:
            yield MissionRaw(sdk.first_autopilot(30.0))
        finally:
            done.set()
            heart.join()
            sdk.destroy()


def assert_flies(items, sortie, degrees_per_unit):
    takeoff, speed, *waypoints, home = items
    assert [item.command for item in items] == [22, 178, *[16] * (len(sortie.stops) - 1), 20]
    assert (speed.param1, speed.param2, home.frame) == (1, 6.5, 2)
    for item, stop in zip([takeoff, *waypoints], sortie.stops, strict=True):
        assert item.frame in (3, 6)  # above home
        place = (item.x * degrees_per_unit, item.y * degrees_per_unit, item.z)
        assert place == pytest.approx((stop.lat, stop.lon, stop.alt_m), abs=1e-7)
        assert item.param1 == (HOLD_S if stop.is_hover else 0)
        assert np.isnan(item.param4)  # PX4 turns to any other yaw


def test_mavsdk_reads_each_sortie_and_its_fence(export, mavsdk_importer):
    files = export("m.plan")
    assert [name.rpartition("/m-")[2] for name in files] == [
        "sortie0-vehicle0.plan",
        "sortie1-vehicle0.plan",
        "sortie2-vehicle1.plan",
    ]
    for path, sortie in zip(files, PLAN.sorties, strict=True):
        data = mavsdk_importer.import_qgroundcontrol_mission(path)
        assert_flies(data.mission_items, sortie, 1e-7)
        items, polygons = list(data.geofence_items), []
        while items:
            ring, items = items[: int(items[0].param1)], items[int(items[0].param1) :]
            outline = FRAME.to_enu([(item.y * 1e-7, item.x * 1e-7) for item in ring])
            polygons.append((ring[0].command, shapely.Polygon(outline)))
        assert [command for command, _ in polygons] == [5001, 5002, 5002]
        field, mast, hole = (polygon for _, polygon in polygons)
        assert field.bounds == pytest.approx((-200, -150, 200, 150), abs=0.02)
        assert hole.bounds == pytest.approx((140, 80, 170, 110), abs=0.02)
        assert mast.contains(shapely.Point(25, 40).buffer(24.9))
        assert len(data.geofence_items) <= 64


def test_pymavlink_reads_the_waypoint_list(export):
    (path,) = export("m.waypoints", "--sortie", "0")
    loader = mavwp.MAVWPLoader()
    loader.load(path)
    home, *items = loader.wpoints
    assert (home.x, home.y) == pytest.approx((PLAN.site.start.lat, PLAN.site.start.lon), abs=1e-7)
    assert_flies(items, PLAN.sorties[0], 1)


@pytest.mark.parametrize(
    ("area", "zone"),
    [
        (None, shapely.Point(25, 40).buffer(25)),
        (shapely.box(-150, -100, 90, 75), shapely.box(0, 0, 50, 75)),  # the route is on the edges
        (shapely.Point(0, 0).buffer(200, 64), shapely.Point(25, 40).buffer(30, 64)),
        (None, shapely.Point(0, 0).buffer(400).difference(shapely.Point(0, 0).buffer(190))),
        (
            shapely.box(-200, -150, 200, 150) | shapely.box(300, 0, 400, 99),
            shapely.box(150, 0, 350, 9),
        ),
    ],
)
def test_the_fence_holds_the_route_and_keeps_to_the_site(area, zone):
    regions = [(Region(FRAME.shape_to_lonlat(shape)),) if shape else () for shape in (area, zone)]
    plan = replace(PLAN, site=replace(PLAN.site, area=regions[0], no_fly=regions[1]))
    fence = fence_for(plan, plan.sorties[0], print)
    allowed, *kept_out = (
        shapely.Polygon(FRAME.to_enu(r)) for r in (fence.inclusion, *fence.exclusions)
    )
    assert not allowed.exterior.is_ccw
    allowed = allowed.difference(shapely.union_all(kept_out))
    route = shapely.LineString(FRAME.to_enu([(s.lon, s.lat) for s in plan.sorties[0].stops]))
    assert allowed.contains(route.buffer(0.9))
    beyond_route = allowed.difference(route.buffer(1.01)).buffer(-0.001)
    assert beyond_route.disjoint(zone) and (area is None or area.contains(beyond_route))
    assert len(fence.inclusion) + sum(map(len, fence.exclusions)) <= 64


def test_each_waypoint_holds_for_its_own_listening_time(write):
    plan = replace(PLAN, dwells_s={1: 40.0})
    sortie = plan.sorties[0]
    table = csv_text(plan, {0: sortie}).splitlines()
    loader = mavwp.MAVWPLoader()
    loader.load(str(write("m.waypoints", waypoint_list(plan, sortie))))
    items = json.loads(qgc_plan(plan, sortie, None))["mission"]["items"]
    holds_s = [8, 41, 0, 0, 8]
    assert [item["params"][0] for item in items[2:7]] == holds_s
    assert [item.param1 for item in loader.wpoints[3:8]] == holds_s
    assert np.loadtxt(table, delimiter=",", skiprows=2, usecols=7)[:5].tolist() == holds_s


@pytest.mark.parametrize(("stops", "warns"), [(498, False), (499, True)])
def test_a_mission_longer_than_px4_stores_is_warned_of(tmp_path, capsys, stops, warns):
    pad, hover, _ = PLAN.sorties[1].stops
    hovers = [replace(hover, lat=hover.lat + n / 1e7, waypoint=n) for n in range(stops - 2)]
    sortie = replace(PLAN.sorties[1], stops=(pad, *hovers, pad))
    write_plan(replace(PLAN, sorties=(sortie,)), tmp_path / "p.geojson")
    assert main(["export", str(tmp_path / "p.geojson")]) == 0
    assert len(json.loads((tmp_path / "p.plan").read_text())["mission"]["items"]) == stops + 2
    assert ("501 mission items, and PX4 stores 500" in capsys.readouterr().err) == warns


@pytest.mark.parametrize(("corners", "warns"), [(3, False), (4, True)])
def test_a_fence_past_63_vertices_is_warned_of(corners, warns):
    area = shapely.Polygon([(-900, -200), (900, -200), (0, 2000), (-900, 900)][:corners])
    zones = [shapely.Polygon([(x, 300), (x + 5, 300), (x, 305)]) for x in range(0, 200, 10)]
    regions = [Region(FRAME.shape_to_lonlat(shape)) for shape in (area, *zones)]
    site = replace(PLAN.site, area=tuple(regions[:1]), no_fly=tuple(regions[1:]))
    warnings = []
    fence_for(replace(PLAN, site=site), PLAN.sorties[0], warnings.append)
    assert ("has 64 vertices" in "".join(warnings)) == warns == bool(warnings)


def test_the_fence_keeps_out_of_what_a_zone_circles_twice():
    turns = np.arange(5) * 0.8 * np.pi
    star = shapely.Polygon(np.c_[np.sin(turns), np.cos(turns)] * 20 + (-150, 100))
    site = replace(PLAN.site, no_fly=(Region(FRAME.shape_to_lonlat(star)),))
    fence = fence_for(replace(PLAN, site=site), PLAN.sorties[0], print)
    kept_out = [shapely.Polygon(FRAME.to_enu(ring)) for ring in fence.exclusions]
    assert any(zone.contains(shapely.Point(-150, 100)) for zone in kept_out)


def test_no_fence_is_written_across_the_antimeridian():
    plan, warnings = drawn_plan(GeoPoint(-16.8, 180)), []
    assert fence_for(plan, plan.sorties[0], warnings.append) is None
    assert "antimeridian" in warnings[0]


def lonlat_alt(stops):
    return np.array([(stop.lon, stop.lat, stop.alt_m) for stop in stops])


def test_gdal_reads_the_kml(export):
    (path,) = export("p.kml")
    _, _, wkb, (names,) = pyogrio.raw.read(path, layer="Targets", columns=["Name"])
    assert names.tolist() == [HOSTILE_NAME, "Shed"]
    assert shapely.from_wkb(wkb[0]).area == pytest.approx(
        PLAN.site.targets[0].shape_lonlat.area, rel=1e-4
    )
    for index, sortie in enumerate(PLAN.sorties):
        wkb = pyogrio.raw.read(path, layer=f"Sortie {index}, vehicle {sortie.vehicle}")[2]
        stops = [*sortie.stops, *(stop for stop in sortie.stops if stop.is_hover)]
        found = shapely.get_coordinates(shapely.from_wkb(wkb), include_z=True)
        assert found == pytest.approx(lonlat_alt(stops), abs=1e-9)
    site = read_site(path)
    assert (len(site.targets), len(site.area), len(site.no_fly)) == (2, 1, 1)


def test_gdal_reads_the_gpx(export):
    (path,) = export("p.gpx")
    _, _, wkb, (names,) = pyogrio.raw.read(path, layer="waypoints", columns=["name"])
    assert names.tolist() == [f"WP{n}" for n in range(6)]
    found = shapely.get_coordinates(shapely.from_wkb(wkb))
    assert found == pytest.approx(lonlat_alt(PLAN.waypoints)[:, :2], abs=1e-9)
    for wkb, sortie in zip(pyogrio.raw.read(path, layer="routes")[2], PLAN.sorties, strict=True):
        found = shapely.get_coordinates(shapely.from_wkb(wkb))
        assert found == pytest.approx(lonlat_alt(sortie.stops)[:, :2], abs=1e-9)


def test_gdal_reads_the_csv(export):
    meta, _, _, values = pyogrio.raw.read(export("p.csv")[0], AUTODETECT_TYPE="YES")
    table = dict(zip(meta["fields"], values, strict=True))
    stops = [stop for sortie in PLAN.sorties for stop in sortie.stops]
    found = np.column_stack([table["lon"], table["lat"], table["alt_m"]])
    assert found == pytest.approx(lonlat_alt(stops), abs=1e-9)
    assert table["hold_s"].tolist() == [HOLD_S * stop.is_hover for stop in stops]
    assert table["waypoint"][table["kind"] == "hover"].tolist() == list(range(6))


def test_what_cannot_be_exported_writes_nothing(export, tmp_path):
    airborne = replace(PLAN.sorties[2], stops=PLAN.sorties[2].stops[1:])
    plan = replace(PLAN, sorties=(PLAN.sorties[0], airborne))
    assert "made in flight" in export("m.plan", plan=plan, code=3)
    moved = replace(PLAN, site=replace(PLAN.site, no_fly=PLAN.site.area))
    assert "enters a no-fly zone" in export("m.plan", plan=moved, code=3)
    assert "give --format" in export("m.doc", code=2)
    assert "3 sorties" in export("m.plan", "--sortie", "3", code=2)
    assert "is the input file" in export("plan.geojson", "--format", "kml", code=2)
    assert [path.name for path in tmp_path.iterdir()] == ["plan.geojson"]
