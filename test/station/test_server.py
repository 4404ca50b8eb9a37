"""`kcov station` with no node beside it: who may use it, and what it takes in."""

import gzip
import http.client
import io
import json
import os
import zipfile
from pathlib import Path
from unittest import mock
from urllib.parse import quote

import psutil
import pytest
from helpers.drawn_plan import HOSTILE_NAME
from helpers.station import StationProcess

from kcov_ros.cli.main import main
from kcov_ros.parsing import limits
from kcov_ros.ros.isolation import Domain

CAMPUS = Path(__file__).parents[2] / "examples" / "campus.geojson"
CORNERS = [[47.3990, 8.5460], [47.3990, 8.5462], [47.3992, 8.5462]]
EVERY_KIND = [
    *(("GET", path) for path in ("", "main.js", "state", "live", "save/report.html", "nothing")),
    *(("POST", path) for path in ("home", "files", "desk/clear", "vehicle/start")),
]
FORM = {"Content-Type": "multipart/form-data; boundary=cut"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    (folder / "tmp").mkdir()
    (folder / "tiles/3/4").mkdir(parents=True)
    (folder / "tiles/3/4/5.png").write_bytes(b"a tile")
    with Domain() as domain, mock.patch.dict(os.environ, TMPDIR=str(folder / "tmp")):
        domain.confine(os.environ)
        with StationProcess(folder, "station", "--basemap", "tiles/{z}/{x}/{y}.png") as station:
            yield station


@pytest.fixture
def station(running):
    assert running.ask("POST", "desk/discard")[0] == 200
    return running


def upload(station, files, query=""):
    """The error, or None."""
    head = "--cut\r\nContent-Disposition: form-data; name=\"file\"; filename*=UTF-8''{}\r\n\r\n"
    parts = [head.format(quote(name, "")).encode() + data + b"\r\n" for name, data in files.items()]
    _, answer = station.ask("POST", f"files?{query}", b"".join([*parts, b"--cut--\r\n"]), FORM)
    return json.loads(answer).get("error")


def tell(station, name, /, **body):
    return json.loads(station.ask("POST", f"desk/{name}", body)[1])


def site(station):
    return station.state()["desk"]["site"]


def test_it_listens_on_loopback_alone(station):
    sockets = psutil.Process(station.popen.pid).net_connections("tcp")
    listening = [each.laddr for each in sockets if each.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", station.url.port)]


@pytest.mark.parametrize(("method", "path"), EVERY_KIND)
def test_every_request_needs_the_token_and_our_own_host_and_origin(station, method, path):
    token, port = station.url.path.strip("/"), station.url.port
    for wrong in ("", "/", f"/{token[:-1]}/", f"/{token}x/", "/%C3%A9/"):
        status, body = station.ask(method, f"{wrong or '/'}{path}")
        assert (status, token.encode() in body) == (403, False)
    for host in (f"rebound.example:{port}", f"127.0.0.1.example:{port}", "127.0.0.1", ""):
        headers = {"Host": host, "Origin": f"http://{host}"}
        assert station.ask(method, path, headers=headers)[0] == 403
    for origin in ("http://other.example", "null", f"http://127.0.0.1:{port + 1}"):
        assert station.ask(method, path, headers={"Origin": origin})[0] == 403
    for host in (f"127.0.0.1:{port}", f"localhost:{port}"):
        headers = {"Host": host, "Origin": f"http://{host}"}
        assert station.ask(method, path, headers=headers)[0] != 403


def test_it_serves_its_own_files_and_tiles_and_no_others(station):
    assert station.ask("GET", "tiles/3/4/5") == (200, b"a tile")
    for path in ("tiles/3/4/6", "tiles/../../station.log", "..%2Froutes.py", "station.log"):
        assert station.ask("GET", path)[0] == 404
    assert station.ask("POST", "desk/read_files")[0] == 404


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("desk/set", {"name": "terrain", "value": "dem.tif"}, "no setting 'terrain'"),
        ("desk/set", {"name": "altitude_m", "value": "high"}, "Give a number"),
        ("desk/set", {"name": "k", "value": 3}, "needs `value`"),
        ("desk/draw", {"role": "no_fly", "name": "", "corners": CORNERS[:2]}, "three corners"),
        ("desk/draw", {"role": "target", "name": "", "corners": [[91, 0]] * 3}, "place on Earth"),
        ("desk/launch_at", {"position": "here"}, "not a position"),
        ("desk/plan", {"kind": "plan"}, "No planner"),
        ("desk/undo", "[" * 100_000, "not a JSON object"),
        ("files", "no form", "multipart"),
        ("vehicle/pause", {"seen_s": 0}, "No vehicle"),
    ],
    ids=range(10),
)
def test_bad_input_is_refused_with_its_cause(station, path, body, cause):
    status, answer = station.ask("POST", path, body)
    assert status in (400, 409)
    assert cause in json.loads(answer)["error"]


def test_an_upload_keeps_the_readers_limits(station):
    error = upload(station, {"big.geojson": b" " * (limits.MAX_FILE_BYTES + 1)})
    assert f"big.geojson has more than {limits.MAX_FILE_BYTES:,} bytes" in error
    assert "more than 64 files" in upload(station, {f"{n}.kml": b"x" for n in range(65)})
    data = CAMPUS.read_bytes()
    for _ in range(limits.MAX_ZIP_DEPTH + 1):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            archive.writestr("inner.zip", data)
        data = packed.getvalue()
    assert upload(station, {"deep.zip": data}).startswith("deep.zip (inner.zip)")

    connection = http.client.HTTPConnection("127.0.0.1", station.url.port, timeout=60)
    length = {"Content-Length": str(limits.MAX_UNZIPPED_BYTES + 1)}
    connection.request("POST", f"{station.url.path}files", headers=FORM | length)
    assert b"which is the limit" in connection.getresponse().read()  # before any of it is sent
    connection.close()
    assert site(station)["edits"] == 0
    assert not list((station.log.parent / "tmp").glob("kcov-upload-*"))


@pytest.mark.parametrize("name", ["../../out.geojson", "..\\out.geojson", "..", "a\0b", "학" * 300])
def test_no_name_decides_where_a_file_lands(station, name):
    assert upload(station, {name: CAMPUS.read_bytes()}) is None
    assert site(station)["targets"] == 8
    assert not list(station.log.parent.rglob("*out.geojson"))


def test_a_shapefile_is_dropped_as_its_parts(station, tmp_path):
    import pyogrio.raw
    import shapely

    boxes = shapely.to_wkb([shapely.box(x, 5249000, x + 20, 5249020) for x in (465700, 465800)])
    where = {"geometry_type": "Polygon", "crs": "EPSG:32632"}
    pyogrio.raw.write(tmp_path / "blocks.v2.shp", boxes, [], [], **where)
    assert upload(station, {part.name: part.read_bytes() for part in tmp_path.iterdir()}) is None
    assert site(station)["targets"] == 2


def test_files_add_up_with_their_warnings_and_one_bad_file_changes_nothing(station):
    track = b'<gpx><wpt lat="47.3995" lon="8.5490"><name>Crane</name></wpt></gpx>'
    assert "give --buffer" in upload(station, {"a.geojson": CAMPUS.read_bytes(), "b.gpx": track})
    assert site(station)["edits"] == 0
    for _ in range(2):
        assert upload(station, {"campus.geojson": CAMPUS.read_bytes()}) is None
    assert upload(station, {"crane.gpx": track}, "use=no_fly") is None
    assert upload(station, {"far.gpx": track.replace(b"47.", b"37.")}, "buffer_m=20") is None
    found = site(station)
    assert (found["targets"], found["no_fly"]) == (9, 2)
    assert any(note.startswith("far.gpx lies 1,1") for note in found["notes"])
    assert upload(station, {"b.gpx": track}, "use=replace&buffer_m=20") is None
    assert (site(station)["targets"], site(station)["no_fly"]) == (1, 0)


def test_a_drawn_zone_keeps_its_name_and_can_be_removed_and_brought_back(station):
    assert upload(station, {"campus.geojson": CAMPUS.read_bytes()}) is None
    tell(station, "draw", role="no_fly", name=HOSTILE_NAME, corners=CORNERS)
    layer = json.loads(gzip.decompress(station.ask("GET", "layer?title=No-fly+zones")[1]))
    assert [item["note"] for item in layer["groups"][-1]["items"]] == ["Radio mast", HOSTILE_NAME]
    removed = tell(station, "remove_at", position="47.39905,8.54618")["answer"]
    assert HOSTILE_NAME in removed  # and not the flight area, which holds that place too
    assert site(station)["no_fly"] == 1
    tell(station, "undo")
    assert site(station)["no_fly"] == 2


def test_a_signal_picks_the_settings_that_were_not_typed(station):
    tell(station, "set", name="signal", value="ble")
    form = station.state()["desk"]["form"]
    assert (form["values"]["range_m"], form["values"]["listen_s"]) == (60, 20)
    assert "cannot reach an altitude of 80 m" in form["error"]
    tell(station, "set", name="range_m", value="150")
    form = station.state()["desk"]["form"]
    assert (form["values"]["range_m"], form["error"]) == (150, "")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["station", "--port", "70000"], "--port"),
        (["station", "--basemap", "tiles"], "not a tile address"),
        (["sim"], "TARGETS"),
        (["sim", str(CAMPUS), "--port", "8000"], "go with --station"),
        (["sim", "--station", "--resume"], "Leave out --resume"),
    ],
)
def test_wrong_options_are_refused_before_an_address_is_printed(words, cause, capsys):
    assert main(words) == 2
    printed = capsys.readouterr()
    assert (printed.out, cause in printed.err) == ("", True)
