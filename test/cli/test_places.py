import json
from dataclasses import replace
from xml.etree import ElementTree

import pyogrio
import pytest
import shapely
from helpers.idle_phones import BUILDINGS, block_plan, flown

from kcov_ros.cli.main import main
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.places import read_places
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.geo.frame import GeoPoint

PLAN = block_plan()
ROWS = flown(PLAN, [BUILDINGS["b2"]])
BURSTS = sum(bool(row.emitter) for row in ROWS)


@pytest.fixture
def kcov(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_plan(PLAN, tmp_path / "plan.geojson")
    write_measurements(ROWS, tmp_path / "measurements.csv")
    return lambda line: (main(line.split()), capsys.readouterr().out)[1]


def test_every_output_leads_with_the_same_place(kcov, tmp_path):
    files = "-o e.kml --places p.gpx --places p.geojson"
    result = json.loads(kcov(f"localize . {files} --grid mgrs --json"))
    first = result["places"][0]
    assert len(result["places"]) == len(BUILDINGS)
    assert set(first) == {"name", "lat", "lon", "mgrs", "probability", "pod"}
    by_grid = GeoPoint.parse(first["mgrs"])
    assert (by_grid.lat, by_grid.lon) == pytest.approx((first["lat"], first["lon"]), abs=2e-5)
    for name, column in (("e.kml", "Name"), ("p.gpx", "name")):
        layer = "Where to look" if name == "e.kml" else "waypoints"
        _, _, shapes, (names,) = pyogrio.raw.read(tmp_path / name, layer=layer, columns=[column])
        assert names[0] == f"1. {first['name']}"
        assert shapely.from_wkb(shapes[0]).coords[0][:2] == (first["lon"], first["lat"])
    assert [place.name for place in read_places(tmp_path / "p.geojson")] == [
        place["name"] for place in result["places"]
    ]
    heard = {row.emitter: row for row in ROWS}
    for emitter in result["emitters"]:
        assert emitter["loudest_lat"] == pytest.approx(heard[emitter["id"]].lat, abs=1e-7)
    marks = ElementTree.parse(tmp_path / "e.kml").findall(".//{*}Placemark")
    shown = [mark for mark in marks if mark.findtext("{*}visibility") != "0"]
    assert len(marks) > len(shown) and not any("anon" in m.findtext("{*}name") for m in shown)


def test_one_burst_emitters_are_counted_and_not_listed(kcov):
    text = kcov("localize . --grid utm")
    assert text.startswith("Where to look") and " 35V " in text.split("\n")[1]
    assert "anon-" not in text and f"Heard in one burst each: {BURSTS}." in text


def test_a_flight_cut_short_names_what_is_still_to_search(kcov, tmp_path):
    write_measurements(flown(PLAN, hovers=9), tmp_path / "measurements.csv")
    left = {place["name"] for place in json.loads(kcov("localize . --json"))["still_to_search"]}
    assert {"e2", "f1", "f3"} <= left and "a2" not in left


def test_none_is_said_only_of_silence(kcov, tmp_path):
    write_measurements(flown(PLAN), tmp_path / "silent.csv")
    assert ": none." in kcov("localize silent.csv")
    unplaced = [replace(row, lat=0.0, lon=0.0) if row.emitter else row for row in ROWS]
    write_measurements(unplaced, tmp_path / "unplaced.csv")
    text = kcov("localize unplaced.csv")
    assert "none" not in text and "read the warnings" in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("measurements.csv --places p.gpx", "Give --plan"),
        (". --places p.txt", ".kml or .gpx"),
        (". --places plan.geojson", "also an input"),
        (". --places e.kml -o e.kml", "two outputs"),
    ],
)
def test_a_bad_file_for_the_places_is_named(kcov, line, cause):
    assert cause in json.loads(kcov(f"localize {line} --json"))["error"]
