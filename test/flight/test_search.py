"""What counts as measured, which zones hold, and what outlives a restart."""

import json
import os
import shutil
import time
from dataclasses import replace
from pathlib import Path

import pytest
import shapely
from helpers.flight_rig import course_of
from helpers.flights import FRAME, HOVERS_M, WALL_M, small_plan, stop_at

from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.flight.journal import read_journal
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.search import Search, SiteBox
from kcov_ros.flight.search_copy import SearchCopy
from kcov_ros.formats.address_lists import SearchAddresses
from kcov_ros.formats.plan_file import read_plan
from kcov_ros.geo.frame import GeoPoint
from kcov_ros.geo.site import Region, Site
from kcov_ros.planning.pipeline import plan_through
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.settings.receiver import ReceiverSettings
from kcov_ros.types.plan import Stop

DATA = Path(__file__).parent / "data"
MAC = bytes.fromhex("00005e100001")
FAR_M = ((80, 0),)


@pytest.fixture
def rig(request, make_rig):
    return make_rig(named_journal=getattr(request, "param", False))


with_a_named_journal_too = pytest.mark.parametrize("rig", [False, True], indirect=True)


def flights(rig):
    return len(rig.truth.of("armed"))


def make_a_day_old(folder):
    day_ago_s = time.time() - 86_400
    for path in folder.rglob("search.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"opened_s": day_ago_s}))
    for path in folder.rglob("*.jsonl"):
        os.utime(path, (day_ago_s, day_ago_s))


def with_wall(plan):
    """The same route, and a zone."""
    zone = Region(FRAME.shape_to_lonlat(WALL_M), "Wall")
    return replace(plan, site=replace(plan.site, no_fly=(zone,)))


def test_a_longer_dwell_is_flown_again_and_a_shorter_one_is_not(rig):
    assert rig.fly().outcome == "completed"
    assert rig.fly(small_plan(dwell_s=2.0)).outcome == "completed" and flights(rig) == 1
    longer = replace(rig.plan, dwells_s={1: 20.0})
    assert longer.id != rig.plan.id and longer.route_id == rig.plan.route_id
    assert rig.fly(longer).outcome == "completed" and flights(rig) == 2
    assert [stop.waypoint for stop in rig.journal.measured] == [0, 1, 2, 1]
    assert rig.truth.hovered_s(longer.waypoints[1]) == pytest.approx(23, abs=2)


def test_a_rehearsal_never_counts_towards_a_real_search(make_rig):
    rig = make_rig(named_journal=False)
    rig.start(rehearsal=True)
    assert rig.finish().outcome == "completed"
    rehearsal = rig.logbook.search
    rig.restart_executor()
    assert rig.logbook.reload(0, rehearsal=False) is None
    assert rig.fly().outcome == "completed" and flights(rig) == 2
    assert rig.logbook.search.id != rehearsal.id and len(rig.journal.measured) == 3


@pytest.mark.parametrize("carry_on", [False, True])
def test_a_named_journal_of_a_rehearsal_is_refused_with_the_choices(make_rig, carry_on):
    rig = make_rig()
    rig.start(rehearsal=True)
    rig.finish()
    with pytest.raises(BadInputError, match=r"of a rehearsal, and this is a real search.*restart"):
        rig.logbook.open(course_of(rig.plan), carry_on=carry_on)


@pytest.mark.parametrize(("choice", "armings"), [("restart", 2), ("carry_on", 1)])
@with_a_named_journal_too
def test_yesterdays_flight_counts_only_if_the_operator_says_so(rig, choice, armings):
    rig.fly()
    first = rig.logbook.search
    rig.restart_executor()
    make_a_day_old(rig.folder)
    assert rig.logbook.reload(0, rehearsal=False) is None
    with pytest.raises(BadInputError, match=r"24 hours ago.*change_plan.*restart"):
        rig.start()
    rig.logbook.open(course_of(rig.plan), **{choice: True})
    assert rig.fly().outcome == "completed" and flights(rig) == armings
    assert (rig.logbook.search.id == first.id) == (choice == "carry_on")


def test_a_days_gap_in_the_stamps_is_seen_although_the_file_is_new(make_rig):
    rig = make_rig()
    rig.fly()
    rig.restart_executor()
    later = Logbook(rig.recorder, rig.folder / "journal.jsonl", rig.folder, lambda: 86_500.0)
    with pytest.raises(BadInputError, match="24 hours ago"):
        later.open(course_of(rig.plan))


def test_plans_of_one_site_share_a_search_and_another_site_has_its_own(make_rig):
    rig = make_rig(named_journal=False)
    rig.fly()
    first = rig.logbook.search.id
    rig.logbook.open(course_of(small_plan(FAR_M)))
    assert rig.logbook.search.id == first and len(rig.recorder.progress.measured) == 3
    target = Region(shapely.box(9.0, 47.0, 9.001, 47.001))
    elsewhere = plan_through(Site((target,)), [Stop(47.0, 9.0, 12.0)], PlanSettings())
    rig.logbook.open(course_of(elsewhere))
    assert rig.logbook.search.id != first and not rig.recorder.progress.measured
    assert rig.fly().outcome == "completed" and flights(rig) == 1


@pytest.mark.parametrize("lon", [8.5, 179.999, -180.0])
def test_sites_are_near_across_the_antimeridian_too(lon):
    box = SiteBox(lon, 10.0, lon + 0.004, 10.004)
    beside = GeoPoint(10.0, (lon + 0.008 + 180) % 360 - 180)
    assert box.is_near((beside.lon, 10.0, beside.lon + 0.001, 10.001))
    assert not box.is_near((beside.lon + 0.02, 10.0, beside.lon + 0.021, 10.001))


@with_a_named_journal_too
def test_a_restart_reloads_the_plan_the_progress_and_the_salt(rig):
    receiver = SearchAddresses(ReceiverSettings(search_folder=str(rig.folder)))
    idle_name = receiver.current().name(MAC)
    rig.start()
    name = receiver.current().name(MAC)
    rig.until_measured(2)
    rig.mission.cancel()
    rig.finish()
    rig.restart_executor()
    assert rig.logbook.reload(0, rehearsal=False).id == rig.plan.id
    assert len(rig.logbook.measured(course_of(rig.plan), rehearsal=False)) == 2
    restarted = SearchAddresses(ReceiverSettings(search_folder=str(rig.folder)))
    assert restarted.current().name(MAC) == name != idle_name

    secret = (rig.folder / "salt").read_bytes().strip()
    holders = [p for p in rig.folder.rglob("*") if p.is_file() and secret in p.read_bytes()]
    assert {path.name for path in holders} == {"salt"}
    assert {path.stat().st_mode & 0o777 for path in holders} == {0o600}
    rig.logbook.open(course_of(rig.plan), restart=True)
    assert receiver.current().name(MAC) != name


@with_a_named_journal_too
def test_a_plan_from_before_a_zone_was_drawn_is_not_flown_through_it(rig):
    old = small_plan(FAR_M)
    rig.logbook.open(course_of(small_plan(FAR_M, walled=True)))
    rig.restart_executor()
    with pytest.raises(CannotBeMetError, match=r"zone that this plan lacks.*change_plan"):
        rig.start(old)
    rig.logbook.open(course_of(old), carry_on=True)
    assert rig.fly(old).outcome == "completed"


def test_a_zone_that_a_plan_lacks_still_binds_its_way_home(rig):
    rig.logbook.open(course_of(small_plan(FAR_M, walled=True)))
    pad, behind, north = stop_at(0, 0), stop_at(65, 0), (stop_at(30, 45), stop_at(65, 45))
    first, second = replace(behind, waypoint=0), replace(north[1], waypoint=1)
    sortie = replace(rig.plan.sorties[0], stops=(pad, *north, first, second, north[0], pad))
    rig.start(replace(rig.plan, sorties=(sortie,)))
    rig.until_measured(1)
    rig.mission.cancel()
    rig.finish()
    assert rig.truth.from_home_m < 1 and rig.truth.ground_track.distance(WALL_M) > 3


@pytest.mark.parametrize("when", ["waiting", "returning", "cancelled"])
def test_a_new_zone_binds_the_way_home_with_nothing_left_to_measure(make_rig, when):
    rig = make_rig(small_plan(((110, 0),)))
    rig.start(hold_s=0 if when == "returning" else 60)
    rig.until_measured(1, then_s=1)
    if when == "cancelled":
        rig.mission.cancel()
        rig.run(1)
    changed_s = rig.px4.now_s
    walled = small_plan(((110, 0),), walled=True)
    stops = [replace(stop, waypoint=-1) for stop in walled.sorties[0].stops]
    rig.change(replace(walled, sorties=(replace(walled.sorties[0], stops=tuple(stops)),)))
    assert rig.finish().outcome == "completed" and rig.truth.from_home_m < 1
    later = rig.truth.track[rig.truth.track[:, 0] > changed_s]
    assert shapely.LineString(later[:, 1:3]).distance(WALL_M) > 3


def test_the_id_tells_a_zone_and_a_range():
    plan = small_plan(HOVERS_M)
    assert len({plan.id, with_wall(plan).id, small_plan(range_m=100.0).id}) == 3


@pytest.fixture
def first_release(make_rig):
    """A plan and its journal as the first release left them, with one of three hovers flown."""
    plan = read_plan(DATA / "flown_format_1.geojson")
    rig = make_rig(plan, named_journal=False)
    rig.old_journal = rig.folder / f"{plan.id}-0.jsonl"
    shutil.copy(DATA / "flown_format_1.jsonl", rig.old_journal)
    return rig


def test_a_search_of_the_first_release_resumes_and_keeps_its_rows(first_release):
    rig = first_release
    before = read_journal(rig.old_journal)
    assert rig.fly().outcome == "completed"
    after = read_journal(rig.old_journal)
    assert [stop.waypoint for stop in after.measured] == [0, 1, 2]
    assert after.rows[: len(before.rows)] == before.rows
    assert rig.truth.hovered_s(rig.plan.waypoints[0]) < 2


def test_a_journal_of_the_first_release_is_in_doubt_for_a_longer_dwell(first_release):
    longer = replace(first_release.plan, dwells_s={0: 60.0}, keeps_route_id=False)
    with pytest.raises(BadInputError, match=r"for how long.*change_plan.*restart"):
        first_release.start(longer)


def test_a_finished_journal_of_the_first_release_may_be_a_rehearsal(first_release):
    rig = first_release
    with rig.old_journal.open("a") as file:
        for stop in course_of(rig.plan).hovers[1:]:
            place = [stop.lat, stop.lon, stop.alt_m, stop.waypoint]
            print(json.dumps({"measured": place, "heard": [], "rows": []}), file=file)
    with pytest.raises(BadInputError, match="whether they were a rehearsal"):
        rig.start()


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text.replace('"kcov_search": 1', '"kcov_search": 2'), "has format 2"),
        (lambda text: text[:40], "damaged"),
        (lambda text: text.replace('"id": "', '"id": "../', 1), "damaged"),
    ],
)
def test_a_newer_or_damaged_search_is_named(make_rig, edit, cause):
    rig = make_rig()
    rig.start()
    path = rig.logbook.search.folder / "search.json"
    path.write_text(edit(path.read_text()))
    with pytest.raises(BadInputError, match=cause):
        rig.start()


def test_a_stored_search_of_format_1_opens_whole():
    search = Search.parse((DATA / "search_format_1.json").read_bytes(), Path("/search"))
    assert (search.id, search.rehearsal, search.plans) == ("20260101-080000-ab", False, ("0123",))
    assert search.journal_path(1) == Path("/search/journal-1.jsonl")
    assert [(zone.name, zone.shape_lonlat.bounds) for zone in search.zones] == [
        ("Crane", (8.0, 47.0, 8.001, 47.001))
    ]


class Follower:
    def __init__(self, folder):
        self.rows, self.plans = [], []
        self.copy = SearchCopy(folder, self.rows.append, self.plans.append, self.rows.clear)

    def in_order(self):
        return sorted(self.rows, key=lambda row: row.time_s)


@pytest.mark.parametrize("state", ["transit", "measuring", "idle"])
def test_a_node_that_starts_at_any_time_gets_each_row_once_with_its_waypoint(rig, state):
    rig.start()
    rig.until_measured(1)
    rig.until_state(state, then_s=2)
    follower = Follower(rig.folder)
    live_from = max(0, len(rig.published) - 3)  # these come both ways
    follower.copy.reload(rehearsals=False)
    rig.finish()
    for row in rig.published[live_from:]:
        follower.copy.hear(row)
    follower.copy.reload(rehearsals=False)
    assert follower.in_order() == rig.journal.rows
    assert [plan.id for plan in follower.plans] == [rig.plan.id]


@with_a_named_journal_too
def test_a_copy_forgets_a_journal_that_was_set_aside_and_outlives_the_original(rig):
    rig.fly()
    follower = Follower(rig.folder)
    follower.copy.reload(rehearsals=False)
    assert follower.rows
    rig.logbook.open(course_of(rig.plan), restart=True)
    rig.fly()
    follower.copy.reload(rehearsals=False)
    rows = rig.journal.rows
    assert follower.in_order() == rows
    shutil.rmtree(rig.folder / "searches")
    again = Follower(rig.folder)
    again.copy.reload(rehearsals=False)
    assert again.in_order() == rows


def test_a_node_takes_up_neither_a_rehearsal_nor_yesterdays_search(make_rig):
    rig = make_rig()
    rig.start(rehearsal=True)
    rig.finish()
    follower = Follower(rig.folder)
    follower.copy.reload(rehearsals=False)
    make_a_day_old(rig.folder)
    follower.copy.reload(rehearsals=True)
    assert not follower.rows and not follower.plans


def take_over_after_one_hover(rig):
    rig.start()
    rig.until_measured(1)
    rig.px4.switch("position", by="pilot")
    assert rig.finish().outcome == "taken_over"


def test_a_restarted_executor_resumes_in_the_air_at_the_pads_stored_height(rig):
    take_over_after_one_hover(rig)
    rig.restart_executor()
    rig.logbook.reload(0, rehearsal=False)
    assert rig.fly().outcome == "completed" and flights(rig) == 1
    assert min(rig.truth.hovered_s(stop) for stop in rig.plan.waypoints) >= 3


def test_a_vehicle_that_took_off_elsewhere_is_not_resumed_in_the_air(make_rig):
    elsewhere = stop_at(-400, 0)
    rig = make_rig(sim={"pad": f"{elsewhere.lat},{elsewhere.lon}"})
    rig.px4.armed, rig.px4.airframe.position_m = True, (0.0, 400.0, -60.0)
    rig.px4.switch("position", by="pilot")
    rig.run(2)
    ending = rig.fly()
    assert ending.outcome == "refused" and "did not take off from the plan's" in ending.message
    assert not rig.wire.sent


@pytest.mark.parametrize(("restarted", "outcome"), [(False, "completed"), (True, "refused")])
def test_with_no_battery_level_it_resumes_in_the_air_only_on_its_own_count(
    make_rig, restarted, outcome
):
    rig = make_rig(battery_s=600.0)
    rig.wire.has_battery = False
    rig.run(2)
    take_over_after_one_hover(rig)
    if restarted:
        rig.restart_executor()
    assert rig.fly().outcome == outcome


def test_the_time_that_the_pilot_flew_counts_against_the_battery(make_rig):
    rig = make_rig(battery_s=200.0)
    rig.wire.has_battery = False
    rig.run(2)
    take_over_after_one_hover(rig)
    rig.run(120)
    assert "The battery holds 2" in rig.fly().message
