"""Roles, repairs and doubts: each is settled, warned of or refused, but never misread."""

import json
import math

import pytest
import shapely
from helpers.area_files import (
    BOX,
    BOX_M2,
    feature,
    folder,
    geojson,
    gpx,
    kml,
    placemark,
    projected,
    read,
    ring,
)
from hypothesis import given
from hypothesis import strategies as st

from kcov_ros.errors import BadInputError
from kcov_ros.formats.site import geodesic_area_m2, read_zones
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.local import LocalSite

WIDE = ring(8.54, 47.39, 0.04, 0.02)


def names(regions):
    return [region.name for region in regions]


def swapped(lonlat):
    return [[y, x] for x, y in lonlat]


@pytest.fixture
def box(write):
    return write("box.geojson", geojson(feature(BOX)))


def test_roles_and_priority_by_property(write):
    text = geojson(
        feature(BOX, Name="School", PRIORITY="2,5"),
        feature(ring(8.56), title="Barn", priority="LOW", role="target"),
        feature(WIDE, name="Field", role="Area"),
        feature(ring(8.57), name="Mast", ROLE="No-Fly"),
        feature([8.545, 47.395], "Point", role="start"),
    )
    site, warnings = read(write("a.geojson", text))
    assert [(r.name, r.priority) for r in site.targets] == [("School", 2.5), ("Barn", 0.5)]
    assert (names(site.area), names(site.no_fly)) == (["Field"], ["Mast"])
    assert (site.start, warnings) == (GeoPoint(47.395, 8.545), "")


def test_roles_by_kml_folder(write):
    text = kml(
        folder("Targets", placemark(BOX, "A")),
        folder("Area", placemark(WIDE, "B")),
        folder("No-fly zones", folder("North", placemark(ring(8.57), "C"))),
    )
    site, _ = read(write("a.kml", text))
    assert (names(site.targets), names(site.area), names(site.no_fly)) == (["A"], ["B"], ["C"])


def test_roles_by_caltopo_folder(write):
    nfz = {
        "type": "Feature",
        "id": "f",
        "geometry": None,
        "properties": {"class": "Folder", "title": "NFZ"},
    }
    text = geojson(
        nfz, feature(BOX, title="A", folderId=None), feature(ring(8.57), title="C", folderId="f")
    )
    site, warnings = read(write("a.json", text))
    assert (names(site.targets), names(site.no_fly), warnings) == (["A"], ["C"], "")


@pytest.mark.parametrize(
    ("name", "is_zone", "warning"),
    [
        ("NFZ hospital", True, "going by names"),
        ("Hospital no-fly zone 2", True, "going by names"),
        ("Search area without no-fly zones", False, "is unclear"),
        ("Area 2", False, ""),
        ("Obstacle course", False, ""),
    ],
)
def test_a_role_by_name_is_announced(write, name, is_zone, warning):
    site, warnings = read(write("a.kml", kml(placemark(BOX), placemark(ring(8.57), name))))
    assert names(site.no_fly if is_zone else site.targets[1:]) == [name]
    assert warning in warnings and bool(warnings) == bool(warning)


def test_picking_by_name_never_drops_a_zone_from_the_targets_file(write):
    marks = [
        placemark(ring(8.55 + n / 100), name)
        for n, name in enumerate(["Seg A", "Seg B", "Lake, east"])
    ]
    path = write(
        "a.kml", kml(*marks, placemark(WIDE, "Limit"), folder("NFZ", placemark(BOX, "Seg X")))
    )
    site, _ = read(path, select="seg*", select_area="Limit", select_no_fly="Lake, east")
    assert (names(site.targets), names(site.area)) == (["Seg A", "Seg B"], ["Limit"])
    assert names(site.no_fly) == ["Lake, east", "Seg X"]
    with pytest.raises(BadInputError, match=r"nothing named 'seg c'.*'Seg A', 'Seg B'"):
        read(path, select="Seg A, Seg C")


def test_zones_add_up_over_files_and_a_file_may_be_given_twice(write):
    both = write("a.kml", kml(placemark(BOX, "A"), folder("NFZ", placemark(ring(8.57), "C"))))
    more = write("b.kml", kml(placemark(ring(8.58), "Geofence")))
    assert names(read(both, no_fly=more)[0].no_fly) == ["C", "Geofence"]
    assert names(read(both, no_fly=both)[0].no_fly) == ["C"]
    with pytest.raises(BadInputError, match="no polygon to serve as no-fly zones"):
        read(more, no_fly=more)


def test_the_targets_given_as_zones_too_are_heard_from_outside(write):
    buildings = write("a.kml", kml(placemark(BOX, "A")))
    site = read(buildings, no_fly=buildings)[0]
    assert names(site.targets) == names(site.no_fly) == ["A"]


def test_zones_are_read_without_targets(write):
    area, zones = (
        write("a.kml", kml(placemark(WIDE, "A"))),
        write("z.kml", kml(placemark(BOX, "Z"))),
    )
    site = read_zones(area, zones)
    assert (site.targets, names(site.area), names(site.no_fly)) == ((), ["A"], ["Z"])
    assert read_zones().no_fly == ()


def test_masts_and_cables_among_the_zones_are_kept(write, box):
    cable = feature([[8.56, 47.4], [8.56, 47.401]], "LineString", name="Cable")
    text = geojson(feature(ring(8.57)), cable, feature([8.58, 47.4], "Point", name="Mast"))
    site, warnings = read(box, no_fly=write("z.geojson", text), obstacle_radius_m=20)
    areas_m2 = [geodesic_area_m2([zone]) for zone in site.no_fly[1:]]
    assert areas_m2 == pytest.approx([40 * 111.18 + math.pi * 400, math.pi * 400], rel=0.005)
    assert "'Cable'" in warnings and "'Mast'" in warnings


def test_a_marker_in_the_area_file_is_counted(write, box):
    area = write("a.geojson", geojson(feature(WIDE), feature([8.55, 47.4], "Point")))
    assert "ignored 1 marker" in read(box, area)[1]


@pytest.mark.parametrize("edge_deg", [1, 1e-6])
def test_a_bow_tie_keeps_both_halves(write, edge_deg):
    tie = shapely.LineString([BOX[n] for n in (0, 2, 1, 3, 0)]).segmentize(edge_deg)
    site, warnings = read(write("a.kml", kml(placemark(tie.coords, "Tie"))))
    assert site.targets[0].shape_lonlat.is_valid
    assert geodesic_area_m2(site.targets) == pytest.approx(BOX_M2 / 2, rel=1e-3)
    assert "repaired the outline of 'Tie'" in warnings


def test_the_middle_of_a_star_shaped_zone_is_no_fly(write, box):
    turns = [n * 0.8 * math.pi for n in range(5)]
    star = [[8.56 + math.sin(a) / 1000, 47.4 + math.cos(a) / 1000] for a in turns]
    site, _ = read(box, no_fly=write("z.kml", kml(placemark(star))))
    assert site.no_fly[0].shape_lonlat.contains(shapely.Point(8.56, 47.4))


def test_overlapping_parts_are_united(write):
    parts = [[BOX], [ring(8.551)]]
    site, _ = read(write("a.geojson", geojson(feature(parts, "MultiPolygon"))))
    assert geodesic_area_m2(site.targets) == pytest.approx(1.5 * BOX_M2, rel=1e-4)


@pytest.mark.parametrize(
    "outline",
    [
        [],
        BOX[:2],
        [BOX[0]] * 4,
        [[8.5, 47.4], [8.6, 47.5], [8.7, 47.6]],
        [*BOX[:3], [math.nan, 47]],
        [*BOX[:3], [None, 47]],
        [*BOX[:3], [8]],
        [*BOX[:3], "88"],
    ],
)
def test_a_broken_zone_or_a_lone_broken_target_is_refused_by_name(write, outline):
    zone = feature(outline, name="Bad", role="no_fly")
    with pytest.raises(BadInputError, match=r"'Bad' \(feature 2\)"):
        read(write("a.geojson", geojson(feature(BOX), zone)))
    with pytest.raises(BadInputError, match=r"'Bad' \(feature 1\)"):
        read(write("a.geojson", geojson(feature(outline, name="Bad"))))


@pytest.mark.parametrize(
    "outline",
    [
        [[8.56, 47.4]] * 4,
        [[8.56, 47.4], [8.5601, 47.4]],
        [[8.56, 47.4], [8.5601, 47.4001], [8.5602, 47.4002]],
        ring(8.56, width=1.05e-7, height=1e-7),
    ],
)
def test_a_target_without_area_among_others_is_a_place_to_cover(write, outline):
    site, warnings = read(write("a.json", geojson(feature(BOX), feature(outline, name="Hut"))))
    assert site.targets[1].shape_lonlat.contains(shapely.MultiPoint(outline))
    assert LocalSite.of(site).regions[1].area < 60
    assert "no area in 'Hut' (feature 2)" in warnings


def test_a_line_is_closed_with_a_warning_or_widened_with_a_buffer(write):
    path = write("a.gpx", gpx(shapely.LineString(BOX[:3]).segmentize(5e-5).coords))
    site, warnings = read(path)
    assert geodesic_area_m2(site.targets) == pytest.approx(BOX_M2 / 2, rel=1e-3)
    assert "closed the line" in warnings
    trail_m2 = 20 * (150.96 + 111.18) + math.pi * 100 * 1.25 - 100
    assert geodesic_area_m2(read(path, buffer_m=10)[0].targets) == pytest.approx(
        trail_m2, rel=0.005
    )


@pytest.mark.parametrize(("lat", "lon"), [(60.2, 24.9), (-33.9, -70.6), (-16.8, 179.9999)])
def test_a_buffered_point_holds_the_whole_circle(write, lat, lon):
    path = write("a.csv", f"lat,lon\n{lat},{lon}\n")
    with pytest.raises(BadInputError, match=r"only 1 marker.*--buffer"):
        read(path)
    (region,) = read(path, buffer_m=300)[0].targets
    disc = LocalFrame(GeoPoint(lat, lon)).shape_to_enu(region.shape_lonlat)
    assert 300 - 1e-6 <= disc.exterior.distance(shapely.Point(0, 0)) < 300.5


@pytest.mark.parametrize(
    "features",
    [
        [feature([[179.999, 47.4], [-179.999, 47.4], [-179.999, 47.401], [179.999, 47.401]])],
        [feature(ring(179.999))],
        [feature([[ring(179.999, width=0.001)], [ring(-180, width=0.001)]], "MultiPolygon")],
        [feature(ring(-180, width=0.001)), feature(ring(179.999, width=0.001))],
    ],
)
def test_longitudes_are_continuous_across_the_antimeridian(write, features):
    site, _ = read(write("a.geojson", geojson(*features)))
    west, _, east, _ = shapely.total_bounds([region.shape_lonlat for region in site.targets])
    assert east - west == pytest.approx(0.002)
    assert geodesic_area_m2(site.targets) == pytest.approx(BOX_M2, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "doubt", "settled_by"),
    [
        ("a.geojson", geojson(feature(swapped(ring(126.6)))), "swapped", {"axis_order": "latlon"}),
        ("a.kml", kml(placemark(swapped(ring(126.6)))), "swapped", {"axis_order": "latlon"}),
        ("a.geojson", geojson(feature(projected(BOX))), "may be metres", {"crs": "EPSG:32632"}),
        (
            "a.geojson",
            geojson(feature(BOX), crs="EPSG:32632"),
            "look like degrees",
            {"crs": "4326"},
        ),
        (
            "a.geojson",
            geojson(feature(projected(BOX)), crs="Mars"),
            "unknown coordinate system",
            {"crs": "EPSG:32632"},
        ),
        (
            "a.geojson",
            geojson(feature(swapped(projected(BOX))), crs="EPSG:32632"),
            "far outside",
            {"axis_order": "latlon"},
        ),
        (
            "a.csv",
            "Northing;Easting\n"
            + "".join(f"{y};{x}\n" for x, y in projected(BOX)).replace(".", ","),
            "may be metres",
            {"crs": "EPSG:32632"},
        ),
    ],
)
def test_a_doubt_is_named_and_a_flag_settles_it(write, name, text, doubt, settled_by):
    path = write(name, text)
    with pytest.raises(BadInputError, match=doubt):
        read(path)
    assert geodesic_area_m2(read(path, **settled_by)[0].targets) == pytest.approx(BOX_M2, rel=1e-4)


def test_a_drawing_in_local_metres_is_not_taken_for_degrees_unseen(write):
    with pytest.raises(BadInputError, match="may be metres"):
        read(write("a.geojson", geojson(feature(ring(0, 0, 300, 40)))))
    assert "are metres" in read(write("a.geojson", geojson(feature(ring(0, 0, 50, 40)))))[1]


def test_flags_for_one_file_leave_a_correct_file_alone(write):
    zones = write("z.geojson", geojson(feature(ring(8.56))))
    listed = write("a.txt", "".join(f"{y} {x}\n" for x, y in projected(BOX)))
    site, _ = read(listed, no_fly=zones, axis_order="latlon", crs="EPSG:32632")
    assert site.no_fly[0].shape_lonlat.equals(shapely.Polygon(ring(8.56)))
    assert site.targets[0].shape_lonlat.bounds == pytest.approx((8.55, 47.4, 8.552, 47.401))


def test_zones_with_swapped_axes_are_noticed_beside_the_targets(write, box):
    with pytest.raises(BadInputError, match="beside them if latitude and longitude are swapped"):
        read(box, no_fly=write("z.geojson", geojson(feature(swapped(BOX)))))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zürich Süd", "cp1252"),
        ("Größe", "cp1252"),
        ("東京都立中央図書館のソフト", "cp932"),
        ("연세대학교 중앙도서관", "cp949"),
        ("Центральная больница", "cp1251"),
    ],
)
def test_names_in_a_code_page(write, name, encoding):
    path = write("a.json", json.dumps(feature(BOX, name=name), ensure_ascii=False).encode(encoding))
    site, warnings = read(path)
    assert names(site.targets) == [name] and "--encoding" in warnings
    assert read(path, encoding=encoding) == (site, "")


_KEYS = st.sampled_from(
    [
        "type",
        "features",
        "geometry",
        "geometries",
        "coordinates",
        "properties",
        "crs",
        "kcov",
        "mission",
        "items",
        "polygon",
        "geoFence",
    ]
)
_LEAVES = st.sampled_from(
    [
        None,
        True,
        8.5,
        10**400,
        "",
        "Polygon",
        "Feature",
        "Point",
        "MultiLineString",
        BOX,
        [BOX],
        feature(BOX),
    ]
)


@given(
    st.recursive(
        _LEAVES,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_KEYS, inner, max_size=4),
    )
)
def test_any_json_is_read_or_refused_with_a_message(tmp_path_factory, document):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(document))
    try:
        assert all(region.shape_lonlat.is_valid for region in read(path)[0].targets)
    except BadInputError as error:
        assert "any.json" in str(error)
