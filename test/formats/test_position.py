"""One position in every notation, and the grid references that are given back."""

import subprocess
import sys

import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.grid import mgrs_text, utm_text


def apart_m(point, lat, lon):
    return pyproj.Geod(ellps="WGS84").inv(point.lon, point.lat, lon, lat)[2]


@pytest.mark.parametrize(
    "text",
    [
        "46.7982,9.82738",
        "46.7982 9.82738",
        "(46.7982, 9.82738)",
        "46,7982; 9,82738",
        "46,7982 9,82738",
        "4.67982e1,9.82738",
        "46.7982° N, 9.82738° E",
        "9.82738E 46.7982N",
        "46°47'53.5\"N 9°49'38.6\"E",
        "46° 47′ 53.5″ N, 9° 49′ 38.6″ E",
        "46°47'53.5\"N9°49'38.6\"E",
        "46 47 53.5 9 49 38.6",
        "46:47:53.5 9:49:38.6",
        "46-47-53.5N 009-49-38.6E",
        "N46 47.892 E9 49.643",
        "n 46° 47,892' e 009° 49,643'",
        "46 47.892, 9 49.643",
        "4647.892,N,00949.643,E",
        "4647.892N 00949.643E",
        "$GPGGA,123519.00,4647.892,N,00949.643,E,1,08,0.9,545.4,M,46.9,M,,*65",
        "464753.5N0094938.6E",
        "N464753.5 E0094938.6",
        "32T 563138 5183072",
        "32 T 0563138mE 5183072mN",
        "UTM 32N 563138.3, 5183071.5",
        "32TNS6313883071",
        "32t ns 63138 83071",
    ],
)
def test_each_notation_gives_the_place(text):
    assert apart_m(GeoPoint.parse(text), 46.7982, 9.82738) < 1


@pytest.mark.parametrize(
    ("text", "lat", "lon"),
    [
        ("-33.5 -70.25", -33.5, -70.25),
        ("-33 30, -70 15", -33.5, -70.25),
        ("S33 30 W70 15", -33.5, -70.25),
        ("3330S07015W", -33.5, -70.25),
        ("0030.000,S,00015.000,W", -0.5, -0.25),
        ("46,9", 46, 9),
    ],
)
def test_south_and_west(text, lat, lon):
    assert GeoPoint.parse(text) == GeoPoint(lat, lon)


@pytest.mark.parametrize(
    ("zone", "north_m", "epsg"),
    [
        ("11S", 3768590, 32611),  # the band, in California
        ("56S", 6251909, 32756),  # the hemisphere, since band S has no such northing
        ("56H", 6251909, 32756),
        ("19 south", 4110000, 32719),
    ],
)
def test_the_letter_s_is_a_band_where_it_can_be(zone, north_m, epsg):
    lat, lon = pyproj.Transformer.from_crs(epsg, 4326).transform(384410, north_m)
    assert apart_m(GeoPoint.parse(f"{zone} 384410 {north_m}"), lat, lon) < 0.01


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("46.7982", "no notation"),
        ("46.8,9,500", "no notation"),
        ("46,9,50", "two ways"),
        ("46.8N 9.8N", "no notation"),
        ("46.8N 9.8", "no notation"),
        ("N46 75.1 E9 10.1", "no notation"),
        ("467553N 0094938E", "60 minutes"),
        ("600000E 200000N", "no place on Earth"),
        ("32U 563138 5183072", "band U"),
        ("32T 5183072 563138", "no notation"),
        ("61T 563138 5183072", "beyond those of UTM"),
        ("32SNS6313883071", "band S"),
        ("32TAS6313883071", "no square AS"),
        ("32TNS631388307", "6, 8 or 10 digits"),
        ("32TNS6383", "6, 8 or 10 digits"),
    ],
)
def test_a_slip_is_refused_with_its_cause(text, cause):
    with pytest.raises(BadInputError, match=cause):
        GeoPoint.parse(text)


def test_references_are_written_as_a_handheld_shows_them():
    assert mgrs_text(46.7982, 9.82738) == "32T NS 63138 83071"
    assert utm_text(46.7982, 9.82738) == "32T 563138 5183072"
    assert utm_text(60, 4).startswith("32V ")  # Norway's wide zone


@settings(max_examples=60)
@given(st.floats(-90, 90), st.floats(-180, 180))
def test_a_written_reference_reads_back_within_a_metre(lat, lon):
    for write in (mgrs_text, utm_text):
        assert apart_m(GeoPoint.parse(write(lat, lon)), lat, lon) < 1


def test_degrees_need_no_grid_library():
    code = (
        "from kcov_ros.geo.frame import *; import sys; GeoPoint.parse('46 9'); print(*sys.modules)"
    )
    assert "pygeodesy" not in subprocess.check_output([sys.executable, "-c", code], text=True)
