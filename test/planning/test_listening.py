import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from helpers.sites import assert_sound, places, point, quick, region, samples, site, star
from planning.test_terrain import write_dem
from scipy.spatial.distance import cdist
from shapely import Point, box

from kcov_ros.assessment.ground import ground_of
from kcov_ros.assessment.pod import achieved_pod, planned_flights
from kcov_ros.cli.main import main
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.earshot import Earshot, Passes
from kcov_ros.errors import BadInputError, CannotBeMetError
from kcov_ros.formats.plan_file import read_plan, write_plan
from kcov_ros.geo.frame import LocalFrame
from kcov_ros.planning import listening
from kcov_ros.planning.pipeline import make_plan, plan_through
from kcov_ros.planning.summary import describe
from kcov_ros.rf.prior import Prior
from kcov_ros.types.plan import Aloft, Stop, Underway

BLOCK = box(40, -60, 420, 90)


def stop(east_m, north_m):
    where = point(east_m, north_m)
    return Stop(where.lat, where.lon, 40)


def test_given_dwells_stay_with_their_hovers_and_count_against_the_battery():
    hovers = [stop(300, 0), stop(100, 0), stop(200, 50)]
    plan = plan_through(site(BLOCK), hovers, quick(endurance_s=500), dwells_s=[200, 5, 150])
    dwells_s = {round(places([s])[0, 0]): plan.dwell_s(s) for s in plan.waypoints}
    assert dwells_s == {300: 200, 100: 5, 200: 150}
    assert len(plan.sorties) == 2
    for bad in ([5, 5], [5, 5, float("nan")]):
        with pytest.raises(BadInputError, match="dwell"):
            plan_through(site(BLOCK), hovers, quick(), dwells_s=bad)


def flat(east_m, north_m):
    return 0 * east_m


def seconds_in_range(plan, targets, ground=flat, earlier=None):
    """At samples of the targets: the best vehicle's time, with legs at full speed throughout."""
    points_m = samples(targets, 6.0)
    points_m = np.c_[points_m, ground(*points_m.T)]
    seconds = np.zeros((len(points_m), plan.settings["vehicles"]))
    for hover, dwell_s in (earlier or {}).items():
        seconds += dwell_s * (cdist(points_m, places([hover])) <= 150)
    for sortie in plan.sorties:
        route_m = places(sortie.stops) + np.array([0, 0, ground(*places(sortie.stops)[-1, :2])])
        stays_s = [plan.dwell_s(each) * each.is_hover for each in sortie.stops]
        seconds[:, sortie.vehicle] += (cdist(points_m, route_m) <= 150) @ stays_s
        for from_m, to_m in pairwise(route_m):
            near = cdist(points_m, np.linspace(from_m, to_m, 200)) <= 150
            seconds[:, sortie.vehicle] += near.mean(axis=1) * np.hypot(*(to_m - from_m)[:2]) / 8
    return seconds.max(axis=1)


@pytest.mark.parametrize(
    "changes",
    [{}, {"k": 1}, {"endurance_s": 520}, {"vehicles": 2}, {"vehicles": 3, "endurance_s": 600}],
    ids=str,
)
def test_every_place_gets_its_time_from_one_vehicle(changes):
    targets = star(np.random.default_rng(len(str(changes))), (250, 0), 60, 200)
    settings = quick(listen_s=200, time_limit_s=2, **changes)
    plan = make_plan(site(targets, no_fly=[Point(120, 40).buffer(30, 2)]), settings)
    assert_sound(plan, settings.k)
    assert plan.summary["listen_met"]
    assert 200 <= seconds_in_range(plan, targets).min() < 215
    for sortie in plan.sorties:
        dwelling_s = sum(plan.dwell_s(each) for each in sortie.stops if each.is_hover)
        assert dwelling_s + sortie.length_m / 8 < sortie.duration_s <= settings.battery_s


@pytest.mark.parametrize(
    "changes",
    [{}, {"endurance_s": 520}, {"vehicles": 3, "endurance_s": 600}, {"max_waypoints": 5}],
    ids=str,
)
def test_with_no_time_for_the_program_the_dwells_still_suffice(changes, monkeypatch):
    settings = quick(listen_s=200, time_limit_s=0.01, **changes)
    unhurried = make_plan(site(BLOCK), settings)
    monkeypatch.setattr(listening, "_ALWAYS_SOLVED", 0)
    plan = make_plan(site(BLOCK), settings)
    heard = shapely.multipoints(places(plan.waypoints)[:, :2]).buffer(124.8) & BLOCK
    assert seconds_in_range(plan, heard).min() >= 200
    assert all(sortie.duration_s <= settings.battery_s for sortie in plan.sorties)
    assert "no time to find the shortest dwells" in describe(plan)
    assert "no time" not in describe(unhurried)
    dwelling_s = [sum(map(each.dwell_s, each.waypoints)) for each in (unhurried, plan)]
    assert dwelling_s[0] < dwelling_s[1]
    if not changes:  # an even share is enough
        assert max(map(plan.dwell_s, plan.waypoints)) < 200 / 3 + 0.5


def test_a_small_site_is_listened_to_once_and_its_transit_counts():
    plan = make_plan(site(box(20, 0, 30, 10)), quick(listen_s=300))
    assert 250 < sum(map(plan.dwell_s, plan.waypoints)) < 298


def test_no_dwell_could_be_shorter():
    plan = make_plan(site(BLOCK), quick(listen_s=200, margin_m=0))
    assert len(set(plan.dwells_s.values())) > 2
    for number, dwell_s in plan.dwells_s.items():
        shorter = replace(plan, dwells_s={**plan.dwells_s, number: dwell_s - 4})
        assert seconds_in_range(shorter, BLOCK).min() < 200


def test_the_time_holds_in_three_dimensions_over_terrain(tmp_path):
    def hills_m(east_m, north_m):
        return 25 * np.sin(east_m / 90) + 0.2 * north_m

    targets = box(40, -60, 240, 60)
    plan = make_plan(site(targets), quick(listen_s=120, terrain=write_dem(tmp_path / "d", hills_m)))
    assert seconds_in_range(plan, targets, hills_m).min() >= 120
    assert plan.summary["pad_elevation_m"] == pytest.approx(400, abs=0.5)
    assert plan.summary["targets_above_pad_m"] == pytest.approx([-1, 37], abs=2)
    assert "the pad is at 400 m; the relief is 3" in describe(plan)
    (tmp_path / "d").unlink()
    points_m = samples(targets, 10.0)
    stored_m = ground_of(plan)(points_m + LocalFrame(plan.origin).point_to_enu(point(0, 0)))
    assert stored_m == pytest.approx(hills_m(*points_m.T), abs=2)
    located_m = Prior(plan, 0.1).ground_m(
        points_m + LocalFrame(plan.origin).point_to_enu(point(0, 0))
    )
    assert located_m == pytest.approx(stored_m)


def test_a_budget_gives_the_time_to_all_that_it_hears_and_admits_the_rest():
    plan = make_plan(site(BLOCK), quick(listen_s=100, max_waypoints=3))
    heard = shapely.multipoints(places(plan.waypoints)[:, :2]).buffer(124.8) & BLOCK
    assert len(plan.waypoints) == 3 and seconds_in_range(plan, heard).min() >= 100
    assert (plan.summary["listen_met"], plan.summary["pod_worst"]) == (False, 0)
    assert "within range for less than 100 s" in describe(plan)


@pytest.mark.parametrize("earlier_s", [5.0, 45.0])
def test_a_replan_makes_up_what_earlier_hovers_lack(earlier_s):
    first = make_plan(site(BLOCK), quick())
    listened = dict.fromkeys(first.waypoints, earlier_s)
    underway = Underway(tuple(listened), {0: Aloft(first.waypoints[-1], 350)}, 50, (), listened)
    plan = make_plan(site(BLOCK), quick(listen_s=150, endurance_s=700), underway=underway)
    assert 150 <= seconds_in_range(plan, BLOCK, earlier=listened).min() < 190
    assert plan.sorties[0].duration_s <= 0.8 * 700 - 350


def test_a_time_that_the_battery_cannot_give_is_refused():
    with pytest.raises(CannotBeMetError, match="--listen"):
        make_plan(site(BLOCK), quick(listen_s=900, endurance_s=400))


@pytest.mark.parametrize(("gap_m", "is_short"), [(0.01, True), (-0.01, False)])
def test_the_proof_finds_a_gap_that_no_sample_would(gap_m, is_short):
    hovers = Discs.of([[-100.3 - gap_m, 0], [99.7, 0], [0, 0]], 100)
    still = Passes(Discs.of([], 0), np.zeros((0, 2)), np.zeros(0))
    earshot, strip = Earshot(hovers, np.zeros(3, int), [still]), box(-50, -0.5, 50, 0.5)
    assert bool(len(earshot.short_spots(strip, np.array([50.0, 50, 10]), 60))) == is_short


def test_every_plan_states_a_pod_that_listening_raises():
    brief, long = (make_plan(site(BLOCK), quick(listen_s=s)) for s in (0, 240))
    assert 0.3 < brief.summary["pod_worst"] < brief.summary["pod_mean"] < 0.85
    assert 0.9 < long.summary["pod_worst"] <= long.summary["pod_mean"] < 1
    assert "chance of hearing an idle phone" in describe(brief)
    assert "is heard 3 times" not in describe(brief)


def test_what_a_flight_did_not_reach_is_still_to_search():
    near, far = region(box(20, 0, 40, 20), "near"), region(box(900, 0, 901, 1))
    plan = make_plan(site(near, far), quick(listen_s=300))
    assert achieved_pod(plan, planned_flights(plan))["still_to_search"] == []
    over_m = [*LocalFrame(plan.origin).point_to_enu(point(30, 10)), 80]
    flown = achieved_pod(plan, [np.array([[0, *over_m], [60, *over_m]])])
    assert [each["pod"] for each in flown["targets"]] == pytest.approx([0.6, 0], abs=0.02)
    assert [each["name"] for each in flown["still_to_search"]] == ["near", "target 2"]
    assert achieved_pod(plan, [])["pod_mean"] == 0


def test_a_plan_that_no_vehicle_can_fly_says_so(tmp_path, capsys, monkeypatch):
    usual = describe(make_plan(site(BLOCK), quick()))
    monkeypatch.setattr("kcov_ros.formats.exports.missions.PX4_MOST_ITEMS", 8)
    plan = make_plan(site(BLOCK, start=(-44_000, 0)), quick())
    write_plan(plan, tmp_path / "p.geojson")
    assert main(["export", str(tmp_path / "p.geojson")]) == 0
    exported = capsys.readouterr().err
    for sign in ("The start is 44 km from", "One sortie takes 3.1 hours", "mission items"):
        assert sign in describe(plan) and sign in exported and sign[:10] not in usual


@pytest.fixture(scope="module")
def listening_plan():
    return make_plan(site(box(40, -60, 200, 60)), quick(listen_s=240, endurance_s=900))


def edited(plan, path, role, edit):
    write_plan(plan, path)
    document = json.loads(path.read_text())
    if role == "settings":
        edit(document["kcov"]["settings"])
    for feature in document["features"]:
        if feature["properties"]["role"] == role:
            edit(feature)
    path.write_text(json.dumps(document))
    return read_plan(path)


def moved_east(feature):
    for corner in feature["geometry"]["coordinates"][0]:
        corner[0] += 0.002


@pytest.mark.parametrize(
    ("role", "edit"),
    [
        ("waypoint", lambda feature: feature["properties"].update(dwell_s=5)),
        ("target", moved_east),
        ("settings", lambda settings: settings.update(range_m=95)),
    ],
)
def test_an_edited_file_keeps_no_stale_pod(listening_plan, tmp_path, role, edit):
    plan = edited(listening_plan, tmp_path / "p.geojson", role, edit)
    assert plan.summary["pod_mean"] < listening_plan.summary["pod_mean"] - 0.1
    assert "every place is within range" not in describe(plan)
    assert "no longer proved" in describe(plan)
    write_plan(plan, tmp_path / "again.geojson")
    assert read_plan(tmp_path / "again.geojson").summary == plan.summary


def test_longer_dwells_in_the_file_lengthen_the_flight(listening_plan, tmp_path, capsys):
    def longer(feature):
        feature["properties"]["dwell_s"] += 200

    plan = edited(listening_plan, tmp_path / "p.geojson", "waypoint", longer)
    added_s = plan.summary["duration_s"] - listening_plan.summary["duration_s"]
    assert added_s == pytest.approx(200 * len(plan.waypoints), abs=0.05)
    assert main(["export", str(tmp_path / "p.geojson")]) == 0
    assert "a battery gives 720 s" in capsys.readouterr().err


def test_a_file_that_was_only_saved_again_keeps_its_claims(listening_plan, tmp_path):
    def as_integer(settings):
        settings.update(speed_m_s=8, range_m=150)

    plan = edited(listening_plan, tmp_path / "p.geojson", "settings", as_integer)
    assert plan.summary == listening_plan.summary


def test_a_signal_that_hardly_reaches_the_ground_says_so():
    with pytest.raises(BadInputError, match="cannot reach an altitude of 80 m"):
        quick(signal="ble")
    for altitude_m, is_said in ((30, False), (52, True)):
        plan = make_plan(site(box(20, 0, 30, 10)), quick(signal="ble", altitude_m=altitude_m))
        assert ("barely reaches the ground" in describe(plan)) == is_said
        assert {stop.alt_m for stop in plan.waypoints} == {altitude_m}
