"""Tracks, ours and those of other tools."""

import pytest

from kcov_ros.errors import BadInputError
from kcov_ros.formats.track import TrackPoint, read_track, write_track

NOON_S = 1748779200.0  # 2025-06-01T12:00:00Z
POINTS = [TrackPoint(NOON_S, -33.9, 151.2, 0.0), TrackPoint(NOON_S + 1.5, -33.90001234, 151.2, 2.5)]
GPX = """<?xml version="1.0"?>{}
<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01T00:00:00Z</time></metadata>
<wpt lat="1" lon="1"><ele>9</ele></wpt><trk><trkseg>
<trkpt lat="-33.9" lon="151.2"><ele>410</ele><time>2025-06-01T22:00:00+10:00</time></trkpt>
<trkpt lat="-33.90001234" lon="151.2"><ele>412.5</ele>{}</trkpt>
</trkseg></trk></gpx>"""
LATER = "<time>2025-06-01T12:00:01.5Z</time>"


def test_a_track_comes_back_in_order_of_time_with_its_vehicles(tmp_path):
    second_vehicle = TrackPoint(NOON_S + 1, 60.0, -179.5, -0.25, vehicle=1)
    write_track([*POINTS, second_vehicle], tmp_path / "track.csv")
    assert (tmp_path / "track.csv").read_text().startswith("time,lat,lon,alt_m")
    assert read_track(tmp_path / "track.csv") == [POINTS[0], second_vehicle, POINTS[1]]


def test_a_vehicle_that_never_armed_has_an_empty_track(tmp_path):
    write_track([], tmp_path / "track.csv")
    assert read_track(tmp_path / "track.csv") == []


def test_a_spreadsheets_csv_reads_the_same(tmp_path):
    lines = ["Flight 3", "Time;Longitude;Latitude;Alt (m)", f"{NOON_S:.0f};151,2;-33,9;0"]
    lines.append("2025-06-01 12:00:01.5;151,2;-33,90001234;2,5")
    (tmp_path / "log.csv").write_text("\r\n".join(lines), encoding="utf-16")
    assert read_track(tmp_path / "log.csv") == POINTS


def test_gpx_heights_are_taken_above_the_first_point(tmp_path):
    (tmp_path / "log.GPX").write_text(GPX.format("", LATER))
    assert read_track(tmp_path / "log.GPX") == POINTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GPX.format("", ""), "line 5: time is empty"),
        (GPX.format('<!DOCTYPE gpx [<!ENTITY a "b">]>', LATER), "entities"),
        (GPX.format("", LATER)[:-10], "not valid GPX"),
        ("<gpx/>", "no track points"),
    ],
)
def test_unusable_gpx_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "log.gpx").write_text(text)
    with pytest.raises(BadInputError, match=cause):
        read_track(tmp_path / "log.gpx")
