"""Damage maps and OpenStreetMap: picking targets, and giving them priorities, by attribute."""

import gzip
import json

import numpy as np
import osmium
import pyogrio.raw
import pytest
import shapely
from helpers.area_files import (
    BOX,
    BOX_M2,
    feature,
    geojson,
    kml,
    placemark,
    read,
    ring,
    write_gis,
    zipped,
)

from kcov_ros.errors import BadInputError
from kcov_ros.formats.site import geodesic_area_m2

GRADES = {"A": "Destroyed", "B": "Damaged", "C": "No visible damage", "D": "Fire and flood"}
HOUSES = [
    feature(ring(8.55 + n / 100), name=name, damage_gra=grade, floors=n + 1)
    for n, (name, grade) in enumerate(GRADES.items())
]
FRAME = feature(ring(8.5, 47.3, 0.2, 0.2), name="Frame", aoi=1)


def names(regions):
    return "".join(region.name for region in regions)


@pytest.fixture
def product(write):
    layers = {"builtUpA": HOUSES, "areaOfInterestA": [FRAME], "no_fly": [feature(ring(8.6))]}
    return write("a.zip", zipped({f"{n}.geojson": geojson(*own) for n, own in layers.items()}))


@pytest.mark.parametrize(
    ("where", "picked"),
    [
        ("damage_gra=Destroyed,Damaged", "AB"),
        ("DAMAGE_GRA = destroyed", "A"),
        ("damage_gra=D*", "AB"),
        ("damage_gra!=No visible damage", "ABD"),
        ("damage_gra=Fire and flood", "D"),
        ("floors>=2 and floors<4", "BC"),
        ("floors=2.0", "B"),
        ("layer=builtUp*", "ABCD"),
        ("\"damage_gra\" IN ('Destroyed', 'Damaged')", "AB"),
        ("damage_gra NOT IN ('Destroyed') AND damage_gra <> 'Damaged'", "CD"),
        ("damage_gra LIKE '%flood' OR damage_gra = 'Damaged' AND floors > 1", "BD"),
    ],
)
def test_where_picks_targets_and_never_drops_a_zone(product, where, picked):
    site, warnings = read(product, where=where)
    assert (names(site.targets), len(site.no_fly)) == (picked, 1)
    assert f"ignored {5 - len(picked)} unselected" in warnings and "unlike" not in warnings


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"where": "grade=1"}, "attributes are aoi, damage_gra, floors, name"),
        ({"where": "damage_gra=Gone"}, r"'Destroyed' \(1\), 'Damaged' \(1\)"),
        ({"where": "damage_gra"}, "cannot read"),
        ({"where": "floors>many"}, "cannot read"),
        ({"where": "(floors=1 OR floors=2) AND aoi=1"}, "cannot read"),
        ({"where": "floors=1 AND (floors=2 OR aoi=1)"}, "cannot read"),
        ({"where": "NOT floors=1"}, "cannot read"),
        ({"where": " "}, "cannot read"),
        ({"priority_from": "damage_gra"}, "Give each value a number"),
        ({"priority_from": "damage_gra: Destroyed=most"}, "cannot read"),
    ],
    ids=str,
)
def test_a_slip_is_refused_with_what_the_file_has(product, setting, cause):
    with pytest.raises(BadInputError, match=cause):
        read(product, **setting)


def test_a_misspelt_value_among_others_is_warned_of(product):
    assert "nothing matches 'Damagd'" in read(product, where="damage_gra=Destroyed,Damagd")[1]


def test_priorities_from_numbers_or_from_weighted_words(product):
    site, _ = read(product, where="floors>0", priority_from="floors")
    assert [target.priority for target in site.targets] == [1, 2, 3, 4]
    site, warnings = read(product, priority_from="damage_gra: Destroyed=4, damaged=2, No*=0.1")
    assert [target.priority for target in site.targets] == [4, 2, 0.1, 1, 1]
    assert "no priority to 2 targets" in warnings


def test_unlike_layers_and_mixed_grades_are_warned_of_but_tiles_are_not(product, tmp_path):
    warnings = read(product)[1]
    assert (
        "unlike layers have all become targets: 'builtUpA' (4), 'areaOfInterestA' (1)" in warnings
    )
    assert "--where damage_gra=" in warnings
    path = write_gis(tmp_path / "a.gpkg", [BOX], layer="west")
    assert read(write_gis(path, [ring(8.56)], layer="east"))[1] == ""
    assert "unlike" in read(write_gis(path, FRAME["geometry"]["coordinates"], layer="frame"))[1]


def test_picked_points_of_a_shapefile_in_a_code_page_are_covered(tmp_path):
    points = shapely.to_wkb(shapely.points(BOX[:2]))
    grades = [np.array(["Détruit à moitié", "Intact"], dtype=object)]
    path = tmp_path / "a.shp"
    pyogrio.raw.write(path, points, grades, ["ETAT"], geometry_type="Point", crs="EPSG:4326")
    path.with_suffix(".cpg").unlink()
    (target,) = read(path, where="etat=détruit à moitié")[0].targets
    assert target.shape_lonlat.contains(shapely.Point(BOX[0]))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(json.dumps, HOUSES)),
        geojson(*HOUSES[:2]) + geojson(*HOUSES[2:]),
        "name,damage_gra,geometry\n"
        + "".join(f'{name},{grade},"{shapely.Polygon(BOX)}"\n' for name, grade in GRADES.items()),
    ],
    ids=["lines", "collections", "csv"],
)
def test_attributes_come_through_each_format(write, text):
    path = write("a.gz", gzip.compress(text.encode()))
    assert names(read(path, where="damage_gra!=Damaged")[0].targets) == "ACD"


def way(number, nodes, **tags):
    inner = "".join(f'<nd ref="{node}"/>' for node in nodes)
    return f'<way id="{number}">{inner}{tagged(tags)}</way>'


def tagged(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


CORNERS = [*BOX[:4], *ring(8.56)[:4], *ring(8.5605, 47.40025, 0.001, 0.0005)[:4]]
# As Overpass writes it, with the ways before their nodes.
OSM = "".join(
    [
        '<?xml version="1.0"?>\n<osm version="0.6">',
        way(-1, [1, 2, 3, 4, 1], building="retail", name="Start", type="x", layer="1"),
        way(2, [5, 6, 7]) + way(3, [5, 8, 7]) + way(4, [9, 10, 11, 12, 9]),
        way(5, [1, 6, 7, 4, 1], landuse="forest", building="no", name="Wood"),
        way(6, [1, 98, 99, 1], building="yes", name="Cut"),
        '<relation id="1">',
        *(f'<member type="way" ref="{number}" role=""/>' for number in (2, 3, 4)),
        tagged({"type": "multipolygon", "building": "school", "name": "Court"}) + "</relation>",
        *(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(CORNERS, 1)),
        f'<node id="20" lon="8.57" lat="47.4">{tagged({"building": "hut", "name": "Hut"})}</node>',
        "</osm>",
    ]
)


@pytest.mark.parametrize("suffix", [".osm", ".osm.pbf", ".osm.bz2"])
def test_osm_gives_its_buildings_or_what_is_asked_for(write, tmp_path, suffix):
    path = write("a.osm", OSM)
    if suffix != ".osm":
        with osmium.SimpleWriter(tmp_path / f"b{suffix}") as writer:
            osmium.apply(path, writer)
        path = tmp_path / f"b{suffix}"
    site, warnings = read(path)
    areas_m2 = {target.name: geodesic_area_m2([target]) for target in site.targets}
    expected_m2 = {"Start": BOX_M2, "Court": 0.75 * BOX_M2, "Cut": np.pi, "Hut": np.pi}
    assert areas_m2 == pytest.approx(expected_m2, rel=2e-3)
    assert "lacks nodes of 1 of its shapes" in warnings
    assert names(read(path, where="landuse=forest")[0].targets) == "Wood"
    with pytest.raises(BadInputError, match=r"'Cut' \(way 6\) is cut by the edge"):
        read(write("box.json", geojson(feature(BOX))), no_fly=path)


def test_overpass_may_put_the_places_in_the_ways(write):
    nodes = "".join(f'<nd ref="{n % 4}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(BOX))
    text = f'<osm version="0.6"><way id="1">{nodes}{tagged({"building": "yes"})}</way></osm>'
    site, warnings = read(write("a.osm", text))
    assert (geodesic_area_m2(site.targets), warnings) == (pytest.approx(BOX_M2, rel=1e-4), "")


def test_a_layer_that_a_zip_holds_in_two_formats_is_searched_once(write):
    graded = "</name><description><![CDATA[<td>grading</td>\n<td>Destroyed</td>]]></description>"
    members = {
        "houses.geojson": geojson(feature(BOX), feature(ring(8.56))),
        "houses.kml": kml(placemark(BOX, "A")).replace("</name>", graded),
    }
    site, warnings = read(write("a.zip", zipped(members)), where="grading=Destroyed")
    assert (len(site.targets), geodesic_area_m2(site.targets)) == (1, pytest.approx(BOX_M2, 1e-4))
    assert "1 repeated feature, 1 unselected feature" in warnings
