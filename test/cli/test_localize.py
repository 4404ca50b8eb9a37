import json
from datetime import datetime, timezone

import numpy as np
import pytest
from helpers.rf import GRID, OTHER, PHONE, START_S, pcapng, probe, strength_db, strengths
from helpers.sites import PROJECTION, point

from kcov_ros.cli.main import main
from kcov_ros.formats.emitters import read_emitters
from kcov_ros.formats.measurements import read_measurements, write_measurements

TRUTH = (20, -15)


@pytest.fixture
def kcov(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (
        main(["localize", *line.split(), "--json"]),
        json.loads(capsys.readouterr().out),
    )


@pytest.fixture
def flight(tmp_path):
    """A capture, and a GPX track that starts on ground 300 m above the sea."""
    fixes, frames = [(-20, GRID[0], 300)], []
    for index, place in enumerate(GRID):
        fixes += [(15 * index, place, 340), (15 * index + 5, place, 340)]
        heard = probe(PHONE, round(strength_db(place, TRUTH)))
        frames += [(START_S + 15 * index + 2, frame) for frame in (heard, probe(OTHER))]
    points = "".join(
        f'<trkpt lat="{point(*at).lat}" lon="{point(*at).lon}"><ele>{up_m}</ele>'
        f"<time>{datetime.fromtimestamp(START_S + at_s, timezone.utc).isoformat()}</time></trkpt>"
        for at_s, at, up_m in fixes
    )
    (tmp_path / "f.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    (tmp_path / "f.pcapng").write_bytes(pcapng(frames))
    (tmp_path / "late.pcapng").write_bytes(pcapng([(at_s + 3600, f) for at_s, f in frames]))
    write_measurements(strengths(TRUTH, emitter=OTHER.hex(":")), tmp_path / "measurements.csv")


def error_m(emitter):
    return np.hypot(*np.subtract(PROJECTION(emitter["lon"], emitter["lat"]), TRUTH))


def test_a_runs_folder_gives_json_geojson_and_kml(kcov, flight, tmp_path):
    code, result = kcov(". -o e.geojson -o e.kml")
    (emitter,) = result["emitters"]
    assert code == 0
    assert error_m(emitter) < 10 < emitter["radius95_m"]
    assert read_emitters(tmp_path / "e.geojson")[0].position.lat == emitter["lat"]
    assert "<Polygon>" in (tmp_path / "e.kml").read_text()
    assert kcov(f". --ignore {OTHER.hex()}")[1]["emitters"] == []


@pytest.mark.parametrize("capture", ["f.pcapng", "late.pcapng --clock-offset -3600"])
def test_a_capture_is_joined_with_its_track(kcov, flight, tmp_path, capture):
    _, result = kcov(f"{capture} --track f.gpx --ignore {OTHER.hex()} --joined j.csv")
    (emitter,) = result["emitters"]
    assert error_m(emitter) < 10
    rows = read_measurements(tmp_path / "j.csv")
    assert {(row.emitter[:5], row.alt_m) for row in rows} == {("anon-", 40)}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("f.pcapng", "Give --track"),
        ("late.pcapng --track f.gpx", "--clock-offset -36"),
        ("missing.csv", "Cannot read missing.csv"),
        ("measurements.csv -o e.txt", ".geojson or .kml"),
        ("measurements.csv --joined measurements.csv", "also an input"),
        ("measurements.csv --set exponent_min=10", "above exponent_max"),
    ],
)
def test_bad_input_is_named(kcov, flight, line, cause):
    code, result = kcov(line)
    assert code == 2
    assert cause in result["error"]
