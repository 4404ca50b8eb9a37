"""Every kind of file gives the same box, and the public files give their known areas."""

import bz2
import gzip
import json

import numpy as np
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
    write_gis,
    zipped,
)

from kcov_ros.cli.main import main
from kcov_ros.errors import BadInputError
from kcov_ros.formats.site import geodesic_area_m2
from kcov_ros.geo.frame import GeoPoint

LATLON = [[y, x] for x, y in BOX[:-1]]
UTM = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}


def rows(pattern, header="", vertices=BOX[:-1]):
    lines = [pattern.format(x=x, y=y, n=n) for n, (x, y) in enumerate(vertices, 1)]
    return "\n".join([header, *lines, ""])


def dms(pattern):
    corners = [("00.0", "00.0"), ("00.0", "07.2"), ("03.6", "07.2"), ("03.6", "00.0")]
    return "".join(pattern.format(*corner) + "\n" for corner in corners)


def assert_is_box(site):
    (region,) = site.targets
    assert shapely.hausdorff_distance(region.shape_lonlat, shapely.Polygon(BOX)) < 1e-7
    assert geodesic_area_m2(site.targets) == pytest.approx(BOX_M2, rel=1e-4)


SAME_BOX = {
    "plain.geojson": geojson(feature(BOX)),
    "feature.json": json.dumps(feature(BOX)),
    "bare.json": json.dumps(feature(BOX)["geometry"]),
    "unclosed_clockwise.geojson": geojson(feature(BOX[:0:-1])),
    "4d.json": geojson(feature([[x, y, 400, 1.7e12] for x, y in BOX])),
    "legacy.geojson": geojson(feature(projected(BOX)), crs=UTM),
    "collection.geojson": json.dumps(
        {"type": "GeometryCollection", "geometries": [feature(BOX)["geometry"]]}
    ),
    "bom.geojson": geojson(feature(BOX)).encode("utf-8-sig"),
    "misnamed.txt": geojson(feature(BOX)),
    "plain.kml": kml(placemark(BOX)),
    "spaced.kml": "\n " + kml(placemark(BOX)).replace(",", " , "),
    "utf16.kml": ('<?xml version="1.0" encoding="UTF-16"?>' + kml(placemark(BOX))).encode("utf-16"),
    "unmarked16.kml": kml(placemark(BOX)).encode("utf-16-be"),
    "line.kml": kml(placemark(BOX[:-1], kind="LineString")),
    "sides.kml": kml(*(placemark(BOX[n : n + 2], kind="LineString") for n in (2, 0, 3, 1))),
    "plain.kmz": zipped({"files/a.png": b"\x89PNG", "doc.kml": kml(placemark(BOX))}),
    "nested.zip": zipped(
        {"a.kmz": zipped({"doc.kml": kml(placemark(BOX))}), "__MACOSX/._a.kmz": "x"}
    ),
    "track.gpx": gpx(BOX),
    "lost_fix.gpx": gpx(BOX[:2], BOX[2:4]),
    "survey.plan": json.dumps({"fileType": "Plan", "mission": {"items": [{"polygon": LATLON}]}}),
    "latlon.csv": rows("{y},{x}", "lat,lon"),
    "lonlat.csv": rows("{x},{y}", " LONGITUDE , Latitude (deg)"),
    "named.csv": rows("P{n},{y},{x},410", "Search 2025, north side\n\nName,Lat,Lng,Elev\n,,,"),
    "german.csv": rows("{y};{x}\r\n", "sep=;\nBreite;Länge").replace(".", ",").encode("cp1252"),
    "quoted.csv": rows('"{y}","{x}"', "lat,lon").replace(".", ","),
    "excel.txt": rows("{y}\t{x}", "lat\tlon").encode("utf-16"),
    "comment.txt": rows("{x}   {y}", "# lon lat"),
    "wkt.csv": f'WKT,name\n"{shapely.Polygon(BOX).wkt}",a\n',
    "dms.csv": "lat,lon\n" + dms("47°24'{}\"N,8°33'{}\"E"),
    "dms_typographic.txt": dms("47° 24′ {}″ N 8° 33′ {}″ E"),
    "dms_letter_first.txt": dms("N 47 24 {}, E 008 33 {}"),
    "dms_east_first.txt": dms("8°33'{1}\"E 47°24'{0}\"N").encode("cp1252"),
    "dms_korean.csv": ("위도,경도\n" + dms("47°24'{}\"N,8°33'{}\"E")).encode("cp949"),
    "bullets.txt": rows("{n}. {y}° N, {x}° E"),
    "xy.csv": rows("{x},{y}", "X,Y"),
    "lettered.txt": rows("{y}N {x}E", "Corners of 12.05.2025 10:30"),
    "plain.geojson.gz": gzip.compress(geojson(feature(BOX)).encode()),
    "plain.kml.bz2": bz2.compress(kml(placemark(BOX)).encode()),
    "gz_inside.zip": zipped({"a.csv.gz": gzip.compress(rows("{y},{x}", "lat,lon").encode())}),
    "prefixed.zip": b"HTTP/1.1 200 OK\r\n\r\n" + zipped({"doc.kml": kml(placemark(BOX))}),
    "sequence.geojsons": f"\x1e{json.dumps(feature(BOX))}\n",
    "notam.txt": "AREA BOUNDED BY\n" + dms("4724{}N 00833{}E").replace("\n", " - "),
    "nmea.csv": "lat,ns,lon,ew\n4724.00,N,00833.00,E\n4724.00,N,00833.12,E\n"
    "4724.06,N,00833.12,E\n4724.06,N,00833.00,E\n",
    "labelled_dms.txt": dms("Gate N47 24 {} E8 33 {}"),
    "one_cell.csv": "name;position\n" + dms("Field;47°24'{}\"N 8°33'{}\"E"),
    "one_cell_decimal.csv": rows('Field,"{y}, {x}"', "name,lat_lon"),
    "planner.poly": rows("{y} {x}", "#saved by Mission Planner 1.3.80"),
    "planner.fen": rows("{y} {x}", "#saved by APM Planner 1.3\n47.39 8.54", BOX),
}


@pytest.mark.parametrize("name", SAME_BOX)
def test_each_kind_of_file_gives_the_box(write, name):
    assert_is_box(read(write(name, SAME_BOX[name]))[0])


@pytest.mark.parametrize(
    "text",
    [
        rows("{y} {x}"),
        rows("{y}, {x}, 410.5", "Area 51 north\n"),
        rows("{n} {y} {x}", "Sector 3 4"),
        rows("P{n};{y};{x}").replace(".", ","),
        rows("{y} {x}").replace(".", ","),
        rows("({y}, {x})"),
        rows("{y}, {x}", "Coordinates"),
        rows("P{n};{y} {x}", "name;coordinates"),
        dms("47 24 {} 8 33 {}"),
        rows("{y}\t{x}", "47.39\t8.54", BOX),
    ],
)
def test_a_bare_list_that_fits_both_ways_needs_the_flag(write, text):
    path = write("list.txt", text)
    with pytest.raises(BadInputError, match=r"47.40000°N 8.55000°E or 8.55000°N 47.40000°E"):
        read(path)
    assert_is_box(read(path, axis_order="latlon")[0])


@pytest.mark.parametrize("pattern", ["{y} {x}", "{x},{y}"])
def test_a_longitude_past_90_settles_a_bare_list(write, pattern):
    site, _ = read(write("list.txt", rows(pattern, vertices=ring(151.8, -26.6))))
    assert site.targets[0].shape_lonlat.bounds == (151.8, -26.6, 151.802, -26.599)


@pytest.mark.parametrize("line", [1, 3])
@pytest.mark.parametrize("broken", ["47.4O1N 8.552E", "47.401N", "47.401N 8.552E 47.4N 8.5E"])
def test_a_mistyped_vertex_is_not_passed_over(write, line, broken):
    lines = rows("{y}N {x}E").split("\n")
    lines[line] = broken
    with pytest.raises(BadInputError, match=f"line {line + 1}"):
        read(write("list.txt", "\n".join(lines)))


@pytest.mark.parametrize(
    "text",
    [
        rows("{y},S,{x},W", "lat,ns,lon,ew"),
        rows("{y},S,{x},W"),
        rows("P{n} {y} S {x} W"),
        rows("South {y} West {x}"),
        rows("W;{x};S;{y}"),
    ],
)
def test_a_hemisphere_apart_from_its_number_is_not_lost(write, text):
    (region,) = read(write("a.txt", text))[0].targets
    assert region.shape_lonlat.bounds == (-8.552, -47.401, -8.55, -47.4)


def test_a_corner_named_south_is_no_hemisphere(write):
    with pytest.raises(BadInputError, match="hemisphere letters"):
        read(write("a.txt", "Top 47.41 128.5\nSouth 47.40 128.5\nGate 47.40 128.6"))


def test_a_hemisphere_in_a_heading_is_refused(write):
    with pytest.raises(BadInputError, match="minus sign"):
        read(write("a.csv", rows("{y},{x}", "Latitude (S),Longitude (W)")), axis_order="latlon")


def test_a_table_holds_several_outlines_and_roles(write):
    text = rows("A,target,{y},{x}", "name,role,lat,lon")
    text += rows("B,target,{y},{x}", vertices=ring(8.56)) + rows(
        "C,no-fly,{y},{x}", vertices=ring(8.57)
    )
    site, _ = read(write("site.csv", text + "Pad,start,47.39,8.54\n"))
    assert [region.name for region in (*site.targets, *site.no_fly)] == ["A", "B", "C"]
    assert (len(site.no_fly), site.start) == (1, GeoPoint(47.39, 8.54))


def test_a_mistyped_name_does_not_cut_a_vertex_off(write):
    text = rows("North field,{y},{x}", "name,lat,lon")
    assert_is_box(read(write("a.csv", text.replace("North field", "north\xa0Field.", 1)))[0])
    with pytest.raises(BadInputError, match="line 2, is set apart"):
        read(write("a.csv", text.replace("North", "Noth", 1)))


@pytest.mark.parametrize("header", ["", "lat,lon"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#####"])
def test_a_spreadsheet_error_is_no_comment(write, header, cell):
    with pytest.raises(BadInputError, match="line 2"):
        read(write("a.csv", rows("{y},{x}", header).replace("47.4", cell, 1)), axis_order="latlon")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("", "32T {x:07.0f}E {y:.0f}N"),
        ("Corners", "P{n}, 32T {x:.0f} {y:.0f}"),
        ("", "32T MT {e:05.0f} {north:05.0f} 410"),
        ("name,MGRS", "Field,32TMT{e:05.0f}{north:05.0f}"),
        ("Zone;Easting;Northing", "32T;{x};{y}"),
    ],
)
def test_a_list_of_grid_references_needs_no_flag(write, header, pattern):
    lines = [
        pattern.format(n=n, x=x, y=y, e=x % 1e5, north=y % 1e5)
        for n, (x, y) in enumerate(projected(BOX[:-1]))
    ]
    path = write("list.txt", "\n".join([header, *lines]))
    (region,) = read(path)[0].targets
    assert shapely.hausdorff_distance(region.shape_lonlat, shapely.Polygon(BOX)) < 2e-5


def test_the_flag_gives_the_datum_of_grid_references(write):
    text = rows("32T {x} {y}", vertices=projected(BOX[:-1], "EPSG:23032"))
    assert_is_box(read(write("list.txt", text), crs="EPSG:23032")[0])


@pytest.mark.parametrize("broken", ["32U 466043 5249720", "472475N 0083300E", "472400N 008330E"])
def test_a_mistyped_reference_is_not_passed_over(write, broken):
    with pytest.raises(BadInputError, match="line 5"):
        read(write("list.txt", dms("4724{}N 00833{}E") + broken))


def test_a_closed_ring_ends_an_outline(write):
    site, _ = read(write("two.csv", rows("{y},{x}", "lat,lon", BOX + ring(8.56))))
    assert geodesic_area_m2(site.targets) == pytest.approx(2 * BOX_M2, rel=1e-4)


@pytest.mark.parametrize("missing", [(), (".dbf",), (".shx", ".dbf", ".cpg")])
@pytest.mark.parametrize("packed", [False, True])
def test_a_projected_shapefile(tmp_path, write, missing, packed):
    path = write_gis(tmp_path / "my site.shp", [projected(BOX)], "EPSG:32632")
    for suffix in missing:
        path.with_suffix(suffix).unlink()
    path.with_suffix(".prj").rename(path.with_suffix(".PRJ"))
    if packed:
        path = write("a.zip", zipped({f"../{f.name}": f.read_bytes() for f in tmp_path.iterdir()}))
    assert_is_box(read(path)[0])


def test_a_shapefile_in_metres_without_its_prj_needs_the_flag(tmp_path):
    path = write_gis(tmp_path / "a.shp", [projected(BOX)], "EPSG:32632")
    path.with_suffix(".prj").unlink()
    with pytest.raises(BadInputError, match=r"may be metres\. Give --crs"):
        read(path)
    assert_is_box(read(path, crs="EPSG:32632")[0])


@pytest.mark.parametrize("encoding", ["UTF-8", "CP1252"])
def test_names_in_a_shapefile_without_a_cpg(tmp_path, encoding):
    path = write_gis(tmp_path / "a.shp", [BOX], names=["Zürich Süd"], encoding=encoding)
    path.with_suffix(".cpg").unlink()
    assert read(path)[0].targets[0].name == "Zürich Süd"


def test_a_damaged_shapefile_loses_no_feature_unseen(tmp_path):
    path = write_gis(tmp_path / "a.shp", [BOX, ring(8.56)])
    write_gis(tmp_path / "b.shp", [BOX]).with_suffix(".dbf").replace(path.with_suffix(".dbf"))
    with pytest.raises(BadInputError, match="different numbers of features"):
        read(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(BadInputError, match="cut short"):
        read(path)


def test_a_geopackage_gives_roles_by_layer_and_each_layer_its_system(tmp_path):
    path = write_gis(
        tmp_path / "a.gpkg", [projected(BOX, "EPSG:2056")], "EPSG:2056", layer="houses"
    )
    write_gis(path, [ring(8.56)], names=["Mast"], layer="no_fly")
    site, _ = read(path)
    assert_is_box(site)
    assert [zone.name for zone in site.no_fly] == ["Mast"]


def test_a_qgc_plan_gives_patterns_fence_and_home(write):
    corridor = {"polyline": [[47.41, 8.55], [47.411, 8.55]], "CorridorWidth": 40}
    fence = [[y, x] for x, y in ring(8.5, 47.3, 0.2, 0.2)[:-1]]
    document = {
        "fileType": "Plan",
        "mission": {
            "items": [{"polygon": LATLON}, corridor],
            "plannedHomePosition": [47.39, 8.54, 400],
        },
        "geoFence": {
            "polygons": [{"inclusion": True, "polygon": fence}],
            "circles": [{"inclusion": False, "circle": {"center": [47.42, 8.56], "radius": 100}}],
        },
        "rallyPoints": {"version": 3, "points": []},
    }
    site, _ = read(write("a.plan", json.dumps(document)))
    assert geodesic_area_m2(site.targets[1:]) == pytest.approx(40 * 111.18 + np.pi * 400, rel=0.005)
    assert geodesic_area_m2(site.no_fly) == pytest.approx(np.pi * 100**2, rel=0.005)
    assert site.area[0].shape_lonlat.bounds == (8.5, 47.3, 8.7, 47.5)
    assert site.start == GeoPoint(47.39, 8.54)


def test_kml_holes_are_kept_and_the_rest_is_counted(write, capsys):
    hole = " ".join(f"{x},{y}" for x, y in ring(8.5505, 47.40025, 0.001, 0.0005))
    court = placemark(BOX, "Court").replace(
        "</Polygon>",
        f"<innerBoundaryIs><LinearRing><coordinates>{hole}</coordinates></LinearRing>"
        "</innerBoundaryIs></Polygon>",
    )
    others = [placemark(BOX[:1], kind="Point")] * 2 + [placemark(BOX[:3], kind="LineString")]
    path = write("a.kml", kml(folder("a", folder("b", court)), *others, "<GroundOverlay/>"))
    assert main(["inspect", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["polygons"], facts["area_m2"]) == (1, pytest.approx(0.75 * BOX_M2, rel=1e-4))
    assert facts["ignored"] == {"marker": 2, "path": 1, "image overlay": 1}
    assert main(["inspect", str(path)]) == 0
    assert "1 polygon, 12,589 m²: 'Court'" in capsys.readouterr().out


def test_the_public_files_have_their_known_areas(shared_data, capsys):
    for entry in json.loads((shared_data / "manifest.json").read_text()):
        code = main(["inspect", str(shared_data / entry["path"]), "--json"])
        facts = json.loads(capsys.readouterr().out)
        known_m2 = entry["union_area_m2"] or max(entry.get("area_if_lines_closed_m2", [0]))
        assert code == (0 if known_m2 else 2), entry["path"]
        assert facts.get("area_m2", 0) == pytest.approx(known_m2, rel=1e-4), entry["path"]
        if entry["polygon_features"]:
            assert facts["polygons"] == entry["polygon_features"], entry["path"]
