"""A no-fly zone comes out as large as its file meant, or is refused; fences hold all at once."""

import json
import math

import pytest
import shapely
from helpers.area_files import BOX, BOX_M2, feature, geojson, kml, placemark, read, ring, zipped

from kcov_ros.errors import BadInputError
from kcov_ros.formats.site import geodesic_area_m2

MAST = [8.56, 47.4]
PLACES = ["47.4,8.56", "47.41,8.56", "47.41,8.57"]


@pytest.fixture
def zones(write):
    def read_zones(text, name="zones.txt"):
        site, warnings = read(write("box.geojson", geojson(feature(BOX))), no_fly=write(name, text))
        return site.no_fly, warnings

    return read_zones


def radii_m(regions):
    """Of circles of the same areas. A circle is drawn 0.04 % wide, so as to hold the true one."""
    return [round(math.sqrt(geodesic_area_m2([r]) / math.pi) / 1.0004, 1) for r in regions]


def table(header, *rows):
    return "\n".join([header, *(row.format(at) for row, at in zip(rows, PLACES, strict=False))])


@pytest.mark.parametrize(
    ("heading", "value", "radius_m"),
    [
        ("radius_m", "60", 60),
        ("Radius", "60", 60),
        ("r", "60", 60),
        ("Radius (ft)", "200", 61),
        ("RADIUSKM", "0.5", 500),
        ("radiusNM", "0.5", 926),
        ("Radius in nautical miles", "0.5", 926),
        ("radius_mi", "0.25", 402.3),
        ("safety radius [yd]", "100", 91.4),
        ("radius", "0.5 NM", 926),
        ("radius", '"1,500 ft"', 457.2),
        ("Sperrradius", "60m", 60),
        ("rayon_m", "60", 60),
        ("radm", "60", 60),
        ("radio (m)", "60", 60),
        ("buffer_m", "60", 60),
        ("Diameter (m)", "120", 60),
        ("radius,unit", "0.5,km", 500),
        ("radius,height_unit", "60,ft", 60),
        ("radius_m,buffer_m", "60,80", 80),
        ("remarks", "keep a radius of 200 ft", 61),
    ],
)
def test_a_radius_in_a_table(zones, heading, value, radius_m):
    rows = [f"{name},{{}},{value}" for name in ("Helipad", "Mast", "Crane")]
    found, _ = zones(table(f"name,lat,lon,{heading}", *rows))
    assert radii_m(found) == [radius_m] * 3
    assert [zone.name for zone in found] == ["Helipad", "Mast", "Crane"]


def point(**members):
    return {"type": "Point", "coordinates": MAST, **members}


def ed269(unit="M", restriction="PROHIBITED", radii=(100,)):
    circles = [{"type": "Circle", "center": MAST, "radius": radius} for radius in radii]
    volumes = [{"uomDimensions": unit, "horizontalProjection": circle} for circle in circles]
    return {"identifier": "X", "type": "COMMON", "restriction": restriction, "geometry": volumes}


def ed318(geometry):
    stated = {"identifier": "X", "type": "PROHIBITED", "name": [{"text": "Clinic", "lang": "en"}]}
    return {"type": "Feature", "properties": stated, "geometry": geometry}


def circle(radius):
    return point(extent={"subType": "Circle", "radius": radius}, layer={"uom": "ft"})


COT = (
    '<event type="u-d-c-c"><point lat="47.4" lon="8.56"/><detail><shape>'
    '<ellipse major="100" minor="100"/></shape></detail></event>'
)
CIRCLES = {
    "property": geojson(feature(MAST, "Point", Radius=0.1, radius_units="km")),
    "nested": geojson(feature(MAST, "Point", radius={"value": 0.1, "unit": "km"})),
    "beside": geojson(feature(MAST, "Point") | {"radius": 100}),
    "in_geometry": json.dumps(point(radius=100)),
    "circle_type": json.dumps(point(type="Circle", radius=0.1, properties={"radius_units": "km"})),
    "style_aside": geojson(feature(MAST, "Point", radius_m=100, **{"marker-radius": 300})),
    "ed318": geojson(ed318(circle(100))),
    "ed269": json.dumps({"features": [ed269(), ed269(restriction="NO_RESTRICTION")]}),
    "ed269_heights_in_feet": json.dumps({"UASZoneList": [ed269("FT")]}),
    "ed269_list": json.dumps([ed269()]),
    "kml_name": kml(placemark([MAST], "Helipad, 100 m radius", "Point")),
    "kml_table": kml(placemark([MAST], "A", "Point")).replace(
        "</name>", "</name><description><![CDATA[<td>Radius</td><td>100</td>]]></description>"
    ),
    "kml_table_in_km": kml(placemark([MAST], "A", "Point")).replace(
        "</name>", "</name><description><![CDATA[<td>RAD_KM</td><td>0.1</td>]]></description>"
    ),
    "note": geojson(feature(MAST, "Point", notes="Height 30 m. Radius (km): 0.1")),
    "garmin": '<gpx><wpt lat="47.4" lon="8.56"><extensions><gpxx:WaypointExtension>'
    "<gpxx:Proximity>100</gpxx:Proximity></gpxx:WaypointExtension></extensions></wpt></gpx>",
    "cot": COT,
    "wkt": "wkt;Radius (km)\nPOINT (8.56 47.4);0,1",
    "spaced": "name lat lon radius\nMast 47.4 8.56 100",
    "words": "Mast 47.4N 8.56E r=100m",
    "notam": "WI 0.054NM RADIUS OF 472400N 0083336E",
}


@pytest.mark.parametrize("name", CIRCLES)
def test_a_circle_in_each_format(zones, name):
    found, _ = zones(CIRCLES[name])
    assert radii_m(found) == [100]
    assert found[0].shape_lonlat.centroid.coords[0] == pytest.approx(MAST)


def test_a_notams_q_line_ends_in_its_radius(zones):
    assert radii_m(zones("4724N00834E001")[0]) == [1852]


def test_each_volume_of_a_geozone_keeps_its_size_and_is_no_fly_in_any_file(write):
    layers = {"type": "GeometryCollection", "geometries": [circle(100), circle(40)]}
    site, _ = read(write("a.json", geojson(feature(BOX), ed318(layers))))
    assert (radii_m(site.no_fly), site.no_fly[0].name) == ([100, 40], "Clinic")
    both = zipped({"a.kml": kml(placemark(BOX)), "b.geojson": json.dumps(ed269(radii=(40, 100)))})
    assert radii_m(read(write("a.zip", both))[0].no_fly) == [40, 100]


@pytest.mark.parametrize(
    ("text", "sizes_m", "warning"),
    [
        (table("name,lat,lon", "Mast,{}", "Crane,{}", "Silo,{}"), [10] * 3, "each is an obstacle"),
        (table("name,lat,lon", "Mast 1,{}", "Mast 2,{}"), [10] * 2, "each is an obstacle"),
        (table("type,lat,lon", "mast,{}", "mast,{}", "crane,{}"), [10] * 3, "each is an obstacle"),
        ("Mast 47.4N 8.56E\nCrane 47.41N 8.56E\nSilo 47.41N 8.57E", [10] * 3, "each is an"),
        (table("lat,lon,radius", "{},60", "{},30", "{},40"), [60, 30, 40], "Read as metres"),
        (table("name,lat,lon,r_m", "Pad 7,{},60", "Mast,{},", "Silo,{},0"), [60, 10, 10], "'Mast'"),
    ],
)
def test_rows_with_their_own_names_or_sizes_are_separate(zones, text, sizes_m, warning):
    found, warnings = zones(text)
    assert radii_m(found) == sizes_m and warning in warnings


@pytest.mark.parametrize("names", ["P1 P2 P3", "A B C", "SW NW NE", "1 2 3"])
def test_rows_that_may_be_corners_keep_their_polygon_too(zones, names):
    found, warnings = zones(table("name,lat,lon", *(f"{name},{{}}" for name in names.split())))
    assert found[0].shape_lonlat.contains(shapely.Point(8.562, 47.407))
    assert radii_m(found[1:]) == [10] * 3 and "corners or obstacles" in warnings


@pytest.mark.parametrize(
    "stated",
    [{"height_m": 60, "id": 7}, {"name": "Mast, 60 m AGL"}, {"notes": "Elevation: 1,500 ft"}],
)
def test_a_height_is_no_radius(zones, stated):
    assert radii_m(zones(geojson(feature(MAST, "Point", **stated)))[0]) == [10]


@pytest.mark.parametrize(
    ("stated", "room_m"),
    [({"buffer_m": 20}, 20), ({"radius_m": 200}, 200), ({"radius_m": 94}, 0), ({"r": 255}, 0)],
)
def test_a_polygon_keeps_the_room_that_it_states_unless_it_is_that_circle(zones, stated, room_m):
    found, _ = zones(geojson(feature(BOX, **stated)))
    widened_m2 = BOX_M2 + 2 * room_m * (150.97 + 111.18) + math.pi * room_m**2
    assert geodesic_area_m2(found) == pytest.approx(widened_m2, rel=0.002)


def test_a_closed_outline_with_a_radius_is_widened_by_it(zones):
    (zone,), _ = zones("lat,lon,radius_m\n" + "".join(f"{y},{x},20\n" for x, y in BOX))
    widened_m2 = BOX_M2 + 40 * (150.97 + 111.18) + math.pi * 400
    assert geodesic_area_m2([zone]) == pytest.approx(widened_m2, rel=0.002)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("lat,lon,radius", "{},2"), "no unit"),
        (table("lat,lon,radius", "{},wide"), "not a length"),
        (table("lat,lon,radius_m", "{},-5"), "not from 0"),
        (table("lat,lon,radius_furlongs", "{},20"), "no known unit"),
        (table("lat,lon,radius,radius_unit", "{},20,chains"), "no known unit"),
        (table("lat,lon,radius_m", "{},2 km"), "also given as m"),
        (geojson(feature(MAST, "Point", radius_m="1,500")), "thousands or decimals"),
        (geojson(feature(MAST, "Point", range=500)), "may be its radius"),
        (table("lat,lon,size", "{},60", "{},30", "{},40"), "may be its radius"),
        (table("lat,lon,avoid_ft", "{},60", "{},30", "{},40"), "avoid_ft '60', which may be"),
        (table("name,lat,lon,sugár", "Mast,{},60", "Silo,{},30"), "sugár '60', which may be"),
        (table("name,lat,lon", "Mast,{}", "Silo 50m,{}"), "'50m' in its name"),
        (geojson(feature(MAST, "Point", owner="X", circle="0.2 km")), "may be its radius"),
        (geojson(feature(MAST, "Point", notes="40 m tall, keep 100 m away")), "'100 m' in its"),
        (table("name,lat,lon,radius_m", *["Cable,{},20"] * 3), "circles, or one outline"),
        (table("lat,lon,radius_m", "{},20", "{},", "{},"), "circles, or one outline"),
        ("47.4N 8.56E 60\n47.41N 8.56E 30\n47.41N 8.57E 40", "a height or a radius"),
        ("Helipad 47.4N 8.56E 60m", "a height or a radius"),
        ("472400N 0083336E\nRADIUS 2NM", "line 2 speaks of a circle"),
        ("472400N 0083336E\n472500N 0083336E CLOCKWISE TO\n472500N 0083436E", "or an arc"),
        (json.dumps(point(type="Circle")), "circle with no radius"),
        (geojson(ed318(point(extent={"subType": "Circle"}))), "circle with no radius"),
        (json.dumps([ed269(), {"identifier": "Y"}]), "zone 2 has no"),
    ],
    ids=lambda text: text[:20],
)
def test_a_size_in_doubt_is_refused(zones, text, cause):
    with pytest.raises(BadInputError, match=cause):
        zones(text)


def wpl(*items):
    rows = [f"0\t0\t3\t{kind}\t{size}\t0\t0\t0\t{y}\t{x}\t0\t1" for kind, size, (x, y) in items]
    return "\n".join(["QGC WPL 110", *rows])


def fence_items(command, outline):
    return [(command, 4, corner) for corner in outline[:-1]]


def qgc(*outlines):
    polygons = [{"inclusion": True, "polygon": [[y, x] for x, y in o]} for o in outlines]
    return json.dumps({"fileType": "Plan", "geoFence": {"polygons": polygons}})


@pytest.mark.parametrize(
    "text",
    [
        qgc(BOX, ring(8.551)),
        wpl(*fence_items(5001, BOX), *fence_items(5001, ring(8.551))),
        geojson(feature(BOX, role="inclusion"), feature(ring(8.551), role="inclusion")),
    ],
    ids=["qgc", "wpl", "geojson"],
)
def test_inclusion_fences_give_what_all_of_them_hold(write, text):
    site, warnings = read(write("a.json", geojson(feature(BOX))), write("fence", text))
    assert geodesic_area_m2(site.area) == pytest.approx(BOX_M2 / 2, rel=1e-4)
    assert "several inclusion fences" in warnings


def test_flight_areas_add_up_but_fences_apart_are_refused(write):
    areas = geojson(feature(BOX), feature(BOX, role="area"), feature(ring(8.56), role="area"))
    assert geodesic_area_m2(read(write("a.json", areas))[0].area) == pytest.approx(2 * BOX_M2, 1e-4)
    with pytest.raises(BadInputError, match="no ground in common"):
        read(write("a.plan", qgc(BOX, ring(8.56))))


def test_a_mission_planner_fence(write):
    home, back = (16, 0, BOX[0]), (5000, 0, BOX[1])
    text = wpl(home, back, *fence_items(5002, BOX), (5004, 50, MAST), (5005, 900, (0, 0)))
    site, warnings = read(write("a.waypoints", text))
    assert geodesic_area_m2(site.no_fly) == pytest.approx(BOX_M2 + math.pi * 50**2, rel=1e-3)
    assert 0.999 < geodesic_area_m2(site.area) / (math.pi * 900**2) < 1  # never beyond the fence
    assert [site.start.lon, site.start.lat] == BOX[0] and "1 return point" in warnings
    with pytest.raises(BadInputError, match="line 3: the fence should have 4 vertices, and has 3"):
        read(write("a.waypoints", wpl(home, *fence_items(5001, BOX)[:3], (5004, 50, MAST))))


def test_what_a_zip_holds_is_read_or_named(write):
    members = {
        "a.kml": kml(placemark(BOX)),
        "A.KML": kml(placemark(ring(8.58))),
        "No fly.csv": "lat,lon,radius_m\n47.4,8.56,30",
        **dict.fromkeys(["icon.png", "notes.txt", "masts.dxf", "lost.dbf", ".hidden"], "x"),
        "__MACOSX/._a.kml": "x",
    }
    site, warnings = read(write("a.zip", zipped(members)))
    assert (len(site.targets), radii_m(site.no_fly)) == (2, [30])
    assert "did not read 'notes.txt', 'masts.dxf', 'lost.dbf', '.hidden', 'icon.png'. " in warnings
