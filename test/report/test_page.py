"""The report in a real browser, and the picture."""

import functools
import http.server
import io
import json
import threading
from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers.browser import chromium
from helpers.drawn_plan import HOSTILE_NAME, ORIGIN, drawn_plan
from helpers.idle_phones import BUILDINGS, block_plan, flown
from PIL import Image, ImageColor

from kcov_ros.cli.main import main
from kcov_ros.formats.emitters import write_emitters
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.formats.track import TrackPoint, write_track
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.report.facts import backend_line
from kcov_ros.report.run import read_run
from kcov_ros.report.scene import layers_of
from kcov_ros.types.estimate import Estimate
from kcov_ros.types.measurement import Measurement

LAYERS = [
    "Simulated phones",
    "Emitters",
    "Waypoints",
    "Routes",
    "Flown track",
    "HDOP",
    "Where to look",
    "Still to search",
    "Not covered",
    "Targets",
    "No-fly zones",
    "Flight area",
    "95 % regions",
    "Coverage depth",
]


def write_run(folder, origin=ORIGIN):
    """The first of three sorties was flown, and it located one of two emitters."""
    plan, frame = drawn_plan(origin), LocalFrame(origin)
    stops = plan.sorties[0].stops
    write_plan(plan, folder / "plan.geojson")
    write_track(
        [TrackPoint(n, s.lat, s.lon, s.alt_m) for n, s in enumerate(stops)], folder / "track.csv"
    )
    rows = [
        Measurement(0, s.lat, s.lon, s.alt_m, HOSTILE_NAME, -70, None, s.waypoint)
        for s in stops
        if s.is_hover
    ]
    write_measurements(rows, folder / "measurements.csv")
    region = frame.shape_to_lonlat(shapely.Point(70, 0).buffer(18))
    found = Estimate(HOSTILE_NAME, frame.point_to_geo((70, 0)), 18.0, region)
    write_emitters([found, Estimate("faint", reason="Heard once.")], folder / "emitters.geojson")
    true = frame.point_to_geo((73, 4))
    phone = {"properties": {"id": HOSTILE_NAME}, "geometry": {"coordinates": [true.lon, true.lat]}}
    (folder / "truth.geojson").write_text(json.dumps({"features": [phone]}))
    (folder / "run.json").write_text('{"outcome": "returned", "message": "Battery low."}')
    return folder


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. An error on its console fails the test."""
    page, errors, requests = browser.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(source, *options):
        assert main(["report", str(source), "-o", str(tmp_path / "r.html"), *options]) == 0
        page.goto((tmp_path / "r.html").as_uri())
        return page, requests

    yield open_report
    page.close()
    assert errors == []


def canvases(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return hash(tuple(page.locator("canvas").evaluate_all("all => all.map(c => c.toDataURL())")))


def pixels_of(png, colour):
    image = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))
    return int((image == ImageColor.getrgb(colour)).all(axis=2).sum())


def test_every_layer_draws_and_nothing_is_fetched(show, tmp_path):
    page, requests = show(write_run(tmp_path))
    assert [title.strip() for title in page.locator("#layers label").all_inner_texts()] == LAYERS
    for title in LAYERS:
        before = canvases(page)
        page.get_by_label(title, exact=True).click()
        assert canvases(page) != before, title
        page.get_by_label(title, exact=True).click()
    assert requests == [page.url]


def test_the_map_pans_and_zooms(show, tmp_path):
    page, _ = show(write_run(tmp_path))
    zoom, east = page.evaluate("[map.getZoom(), map.getCenter().lng]")
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 150, box["y"] + 100, steps=4)
    page.mouse.up()
    assert page.evaluate("map.getCenter().lng") > east
    page.evaluate("void (window.zoomed = new Promise(done => map.on('zoomend', () => done())))")
    page.get_by_label("Zoom in").click()
    page.evaluate("window.zoomed")
    assert page.evaluate("map.getZoom()") == zoom + 1


def test_the_figures_are_those_of_the_run(show, tmp_path):
    page, _ = show(write_run(tmp_path))
    assert page.locator(".figures dd").all_inner_texts()[3:] == ["99.9 %", "3 of 6", "1 of 2"]
    assert "ended as returned. Battery low." in page.locator(".alert").first.inner_text()
    assert "4; gap 2 (50.0 %)" in page.inner_text("#summary")
    assert "no quantum advantage" in page.inner_text("#backend")
    assert page.locator(".chart circle").count() == 3
    assert page.locator("#emitters tbody tr").first.locator("td").all_inner_texts()[3:6] == [
        "18 m",
        "3",
        "5 m",
    ]
    page.emulate_media(media="print")
    rows = [row.split("\t") for row in page.locator("tr.hover").all_inner_texts()]
    assert [(row[:3], row[6]) for row in rows] == [
        ([str(s.waypoint), f"{s.lat:.6f}", f"{s.lon:.6f}"], "yes" if s.waypoint < 3 else "no")
        for s in drawn_plan().waypoints
    ]


def test_the_places_lead_the_page_and_single_bursts_are_folded_away(show, tmp_path):
    plan = block_plan()
    rows = flown(plan, [BUILDINGS["b2"]])
    write_plan(plan, tmp_path / "plan.geojson")
    write_measurements(rows, tmp_path / "measurements.csv")
    bursts = [Estimate(r.emitter, loudest=GeoPoint(r.lat, r.lon)) for r in rows if r.emitter]
    write_emitters(bursts, tmp_path / "emitters.geojson")
    page, _ = show(tmp_path, "--grid", "mgrs")
    assert page.locator("section").first.get_attribute("id") == "places"
    cells = page.locator("#places tbody tr").first.locator("td").all_inner_texts()
    assert cells[:2] == ["1", "b2"] and cells[-1].startswith("35V ")
    assert "#1" in page.locator(".label").all_text_contents()
    assert "anon-" not in page.inner_text("body")
    page.locator("#emitters summary").click()
    assert page.locator("#emitters tbody tr:visible").count() == len(bursts)


def test_what_a_flight_cut_short_left_unheard_is_marked(tmp_path):
    """Of the three hovers that were measured, the one at (-40, 50) does not reach (80, -20)."""
    (layer,) = (x for x in layers_of(read_run(write_run(tmp_path))) if x.title == "Still to search")
    left = LocalFrame(ORIGIN).shape_to_enu(layer.groups[0].items[0].shape_lonlat)
    assert left.contains(shapely.Point(79, -19)) and not left.contains(shapely.Point(20, -5))


def test_names_stay_text(show, tmp_path):
    page, _ = show(write_run(tmp_path))
    place = LocalFrame(ORIGIN).point_to_geo((-20, -10))
    at = page.evaluate(f"map.latLngToContainerPoint([{place.lat}, {place.lon}])")
    page.locator("#map").hover(position=at)
    assert page.inner_text(".leaflet-tooltip") == HOSTILE_NAME
    assert page.inner_text("#emitters button") == HOSTILE_NAME
    assert HOSTILE_NAME in page.locator(".label").all_text_contents()
    assert page.locator("img").count() == 0


def test_a_site_across_the_antimeridian_is_drawn_in_one_piece(show, tmp_path):
    page, _ = show(write_run(tmp_path, GeoPoint(-16.8, 180)))
    assert page.evaluate("map.getZoom()") > 16
    for layer in layers_of(read_run(tmp_path)):
        shapes = [item.shape_lonlat for group in layer.groups for item in group.items]
        assert np.abs(shapely.get_coordinates(shapes)[:, 0] - 180).max() < 0.01, layer.title


def test_a_base_map_is_loaded_when_asked_for(show, tmp_path):
    Image.new("RGB", (256, 256), "#123456").save(tmp_path / "tile.png")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        tiles = f"http://127.0.0.1:{server.server_port}/tile.png?{{z}}/{{x}}/{{y}}"
        page, requests = show(write_run(tmp_path) / "plan.geojson", "--basemap", tiles)
        assert (
            page.locator(".leaflet-tile-loaded").first.evaluate("tile => tile.naturalWidth") == 256
        )
        server.shutdown()
    assert all(url.startswith((tiles.partition("?")[0], "data:")) for url in requests[1:])


def test_a_damaged_file_is_named_and_the_rest_shown(tmp_path):
    (write_run(tmp_path) / "track.csv").write_text("time,lat\n")
    assert main(["report", str(tmp_path)]) == 0
    html = (tmp_path / "report.html").read_text()
    assert "This report leaves out track.csv" in html and "1 of 2" in html


@pytest.mark.parametrize(
    ("backend", "words"),
    [
        (None, "No quantum circuit"),
        ("uniform", "flips coins"),
        ("fake:fez", "simulated"),
        ("ibm:fez", "quantum device"),
    ],
)
def test_the_back_end_is_named_for_what_it_is(backend, words):
    assert words in backend_line(replace(drawn_plan(), summary={"backend": backend}))


def test_the_picture_shows_the_run(tmp_path):
    assert main(["report", str(write_run(tmp_path)), "--plot", str(tmp_path / "run.png")]) == 0
    png = (tmp_path / "run.png").read_bytes()
    styles = {g.key: g.style for layer in layers_of(read_run(tmp_path)) for g in layer.groups}
    for key in ("Flown track", "Route of vehicle 0", "Route of vehicle 1"):
        assert pixels_of(png, styles[key].line) > 1000, key  # far more than the legend's sample
    assert main(["report", str(tmp_path), "--plot", str(tmp_path / "run.doc")]) == 2
