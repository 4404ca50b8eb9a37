"""A whole search from the page, in a real browser, on the real nodes."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
import shapely
from helpers.browser import chromium
from helpers.drawn_plan import HOSTILE_NAME
from helpers.ros import PATIENCE_S
from helpers.station import (
    StationProcess,
    card_of,
    frozen,
    open_tab,
    press,
    set_speedup,
    start_flight,
    tap_map,
)
from playwright.sync_api import expect

from kcov_ros.formats.plan_file import read_plan
from kcov_ros.formats.track import read_track
from kcov_ros.geo.frame import GeoPoint

CAMPUS = Path(__file__).parents[2] / "examples" / "campus.geojson"
ZONE = [(47.39885, 8.54490), (47.39885, 8.54540), (47.39910, 8.54540), (47.39910, 8.54490)]
FAST, SLOW = 100, 1
HOMEWARD = re.compile("Returning home|Landing")
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
# As many as a browser will have open to one host.
STUCK_REQUESTS = """() => {
  for (let n = 0; n < 6; n++) fetch(`save/report.html?${n}`).catch(() => {});
}"""


@pytest.fixture
def page():
    """An error in a script, or a request to another server, fails the test."""
    with chromium() as browser:
        page, errors, hosts = browser.new_page(viewport={"width": 1280, "height": 800}), [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        page.set_default_timeout(PATIENCE_S * 1000)
        expect.set_options(timeout=PATIENCE_S * 1000)
        yield page
        assert (errors, len(hosts)) == ([], 1)


def hostile_campus():
    """With no launch point, and with a marker that the reader warns of."""
    campus = json.loads(CAMPUS.read_text())
    for feature in campus["features"]:
        feature["properties"]["name"] = f"{HOSTILE_NAME} {feature['properties']['name']}"
    del campus["features"][-1]["properties"]["role"]
    return json.dumps(campus)


def saved(page, label):
    with page.expect_download() as download:
        press(page, label)
    return download.value.path().read_text("utf-8")


def draw_up_a_plan(page, station):
    page.get_by_text("Drop a file").wait_for()
    page.evaluate(DROP, ["<img src=x onerror=hacked=1>.geojson", hostile_campus()])
    expect(page.locator("#panel")).to_contain_text("hacked=1>.geojson: ignored 1 marker")
    page.get_by_label("Position").fill("32T MT 65711 49465")
    press(page, "Launch there")
    press(page, "Next: plan")
    page.get_by_label("Height").fill("40")
    with frozen(station.child("nodes.planner.worker")):
        press(page, "Make a plan")
        page.get_by_text("Planning:").wait_for()
        station.wait_for(lambda s: s["desk"]["planning"]["progress"]["stage"] != "sending the site")
        press(page, "Cancel planning")
        page.get_by_text("Cancelled.").wait_for()
    press(page, "Make a plan")
    expect(card_of(page)).to_contain_text(re.compile(r"On the ground.*waypoints0/[1-9]"))
    state = station.state()
    assert state["desk"]["plan"]["highest_m"] == 40
    assert (state["vehicles"][0]["state"], state["vehicles"][0]["armed"]) == ("idle", False)
    return state["desk"]["plan"]["id"]


def add_a_zone_in_flight(page, station):
    open_tab(page, "Site")
    press(page, "Show all")
    press(page, "No-fly zone")
    for corner in ZONE:
        tap_map(page, *corner)
    press(page, "Finish")
    page.get_by_text("The flight does not know your changes.").wait_for()
    press(page, "Replan")
    press(page, "Fly the new plan")
    page.get_by_text("Changed to plan").wait_for()
    return station.state()["desk"]["plan"]["id"]


def lose_every_link(page, station):
    """Return home is pressed meanwhile. It arrives as each link returns, the desk stuck or not."""
    card, seen_s = card_of(page), station.state()["now_s"]
    desk, executor = station.child("station.desk_process"), station.child("nodes.executor")
    desk.suspend()
    page.evaluate(STUCK_REQUESTS)
    with frozen(executor):
        with frozen(psutil.Process(station.popen.pid)):
            press(page, "Return home")
            page.get_by_text("Return home has NOT reached the station.").wait_for()
            page.get_by_text("No link to the station.").wait_for()
            expect(card).to_contain_text("No link")
            expect(page.get_by_role("button", name="Resume")).to_be_disabled()
        page.get_by_text("Vehicle 0 has NOT confirmed Return home.").wait_for()
        page.get_by_text("No link to vehicle 0").wait_for()
    expect(card).to_contain_text(HOMEWARD)
    status, answer = station.ask("POST", "vehicle/pause", {"seen_s": seen_s})
    assert (status, b"Return home was pressed meanwhile" in answer) == (409, True)
    page.get_by_text("The map and the lists are").wait_for()
    desk.kill()


def test_an_operator_runs_a_whole_search(page, tmp_path):
    words = ["--solver", "greedy", "--no-shorten", "--speedup", SLOW, "--dwell", 8]
    # The simulated clock waits for an executor that the test has frozen.
    words += ["--set", "lockstep_s=60", "--set", "refine_emitters=1", "--set", "refine_hovers=1"]
    with StationProcess(tmp_path, "sim", "--station", *words) as station, station.join() as ground:
        page.goto(station.address)
        card = card_of(page)
        plan_id = draw_up_a_plan(page, station)
        assert f"Vehicle 0 will arm and fly plan {plan_id}" in start_flight(page)
        vehicle = ground.vehicle()
        ground.expect(lambda: vehicle.latest and vehicle.latest.armed, "Not armed")
        set_speedup(ground, 30)
        ground.expect(lambda: vehicle.latest.waypoints_measured, "Nothing measured")
        set_speedup(ground, SLOW)
        press(page, "Pause")
        expect(card).to_contain_text("Paused")

        page.reload()
        expect(card).to_contain_text(re.compile(r"Paused.*battery\d+ %.*height40 m"))
        expect(page.locator("#panel")).to_contain_text(re.compile(r"POD so far\d+ %"))
        replan_id = add_a_zone_in_flight(page, station)
        assert replan_id != plan_id
        lose_every_link(page, station)
        press(page, "Pause")
        expect(card).to_contain_text("Paused")
        press(page, "Return home")  # a second time, which no cancel of the goal could serve
        expect(card).to_contain_text(HOMEWARD)
        set_speedup(ground, FAST)
        expect(card).to_contain_text("It came home with waypoints left.")

        station.wait_for(lambda state: state["desk_age_s"] < 1)  # the desk was started again
        assert replan_id in start_flight(page)
        expect(card).to_contain_text("The plan is flown.")
        press(page, "Plan a closer look")
        page.get_by_role("heading", name=re.compile("Closer look [0-9a-f]")).wait_for()
        start_flight(page)
        expect(card).to_contain_text(re.compile(r"waypoints([1-9])/\1(?!\d).*The plan is flown"))

        page.locator(".place").first.click()
        sheet = page.get_by_role("dialog")
        expect(sheet).to_contain_text(f"1. {HOSTILE_NAME}")
        degrees, *grids = map(GeoPoint.parse, page.locator(".coordinate strong").all_inner_texts())
        assert [(each.lat, each.lon) for each in grids] == [
            pytest.approx((degrees.lat, degrees.lon), abs=2e-5)
        ] * 2
        (point,) = ElementTree.fromstring(saved(page, "Save GPX")).findall("{*}wpt")
        assert float(point.get("lat")) == pytest.approx(degrees.lat, abs=1e-6)
        assert HOSTILE_NAME in "".join(ElementTree.fromstring(saved(page, "Save KML")).itertext())
        press(page, "Close")
        report = saved(page, "Report")
        assert all(text in report for text in (replan_id, "Where to look", "Closer look 1"))
        assert page.evaluate("[window.hacked, document.images.length]") == [None, 0]
        assert station.interrupt().startswith("completed:")

    flown = read_plan(tmp_path / "run" / "plan.geojson")
    track = shapely.LineString([(p.lon, p.lat) for p in read_track(tmp_path / "run" / "track.csv")])
    drawn = flown.site.no_fly[-1].shape_lonlat
    assert drawn.hausdorff_distance(shapely.Polygon([corner[::-1] for corner in ZONE])) < 2e-5
    assert flown.id == replan_id
    assert not track.intersects(drawn)
