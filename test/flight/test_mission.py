"""The state machine against the simulated PX4, judged by what the vehicle did."""

import dataclasses
import math
import re
from concurrent.futures import Future
from pathlib import Path

import numpy as np
import pytest
import shapely
from helpers.flights import (
    AREA_M,
    HOVERS_M,
    WALL_M,
    enu_m,
    small_plan,
    stop_at,
    walled_plan,
)

from kcov_ros.errors import CancelledError, CannotBeMetError
from kcov_ros.flight.link import Command, Setpoint
from kcov_ros.flight.phases import TRANSITIONS
from kcov_ros.types.plan import Stop

FLYING_STATES = ["takeoff", "transit", "settling", "measuring", "returning", "landing"]


def waypoints_measured(rig):
    return [stop.waypoint for stop in rig.journal.measured]


def assert_kept_to_the_area(rig):
    assert AREA_M.covers(rig.truth.ground_track)
    assert rig.truth.ground_track.distance(WALL_M) > 3


def test_it_takes_off_measures_each_waypoint_and_lands_where_it_stood(make_rig):
    rig = make_rig()
    rig.run(30)
    assert not rig.wire.sent, "nothing is sent without a goal"
    assert dataclasses.astuple(rig.fly()) == ("completed", 0, "")
    hover = ["transit", "settling", "measuring"]
    assert rig.states == [
        "checking",
        "arming",
        "takeoff",
        *hover * 3,
        "returning",
        "landing",
        "idle",
    ]
    assert rig.truth.commands() == ["offboard", "arm", "land"]
    assert all(rig.truth.hovered_s(stop) >= 4 for stop in rig.plan.waypoints)
    assert rig.truth.is_down and rig.truth.from_home_m < 0.5


@pytest.mark.parametrize(
    "settings",
    [{}, {"speed_m_s": 3.0, "dwell_s": 10.0}, {"speed_m_s": 12.0, "acceleration_m_s2": 3.0}],
)
@pytest.mark.parametrize("make_plan", [small_plan, walled_plan])
def test_the_predicted_duration_is_within_a_tenth(make_rig, make_plan, settings):
    rig = make_rig(make_plan(**settings))
    rig.fly()
    assert rig.plan.sorties[0].duration_s == pytest.approx(rig.truth.flown_s, rel=0.1)


def test_setpoints_keep_to_the_plans_speeds_and_acceleration(make_rig):
    rig = make_rig(walled_plan(speed_m_s=5.0, acceleration_m_s2=1.0, climb_m_s=2.0))
    rig.fly()
    sent = [point for _, point in rig.wire.sent if isinstance(point, Setpoint)]
    places_m = np.array([enu_m(Stop(point.lat, point.lon, point.amsl_m)) for point in sent])
    velocity = np.diff(places_m, axis=0) / rig.step_s
    assert np.hypot(*velocity.T[:2]).max() == pytest.approx(5.0, rel=0.01)
    assert (velocity[:, 2].min(), velocity[:, 2].max()) == pytest.approx((-1.5, 2.0), rel=0.01)
    assert np.linalg.norm(np.diff(velocity, axis=0), axis=1).max() / rig.step_s < 1.1


def test_corners_are_flown_but_not_measured_at(make_rig):
    rig = make_rig(walled_plan())
    rig.fly()
    corners = [stop for stop in rig.plan.sorties[0].stops[1:-1] if not stop.is_hover]
    assert corners and rig.states.count("measuring") == 3
    assert {row.waypoint for row in rig.journal.rows} == {None, 0, 1, 2}
    assert_kept_to_the_area(rig)


def test_each_stop_has_its_own_height(make_rig):
    rig = make_rig(small_plan(((30, 0, 20), (60, 0, 8))))
    rig.fly()
    heights_m = {round(row.alt_m) for row in rig.journal.rows if row.waypoint is not None}
    assert heights_m == {20, 8}
    assert all(rig.truth.hovered_s(stop) >= 4 for stop in rig.plan.waypoints)


def test_a_vehicle_beside_the_launch_point_climbs_and_lands_over_its_own_place(make_rig):
    beside = stop_at(-6, 8)
    rig = make_rig(sim={"pad": f"{beside.lat},{beside.lon}"})
    assert rig.fly().outcome == "completed"
    low = rig.truth.track[rig.truth.track[:, 3] < 10]
    assert np.abs(low[:, 1:3] - (-6, 8)).max() < 1


def test_a_goal_flies_one_sortie_and_the_next_needs_a_fresh_battery(make_rig):
    rig = make_rig(small_plan(((200, 0), (-200, 0)), endurance_s=140.0))
    assert len(rig.plan.sorties) == 2
    assert dataclasses.astuple(rig.fly())[:2] == ("returned", 0)
    assert rig.fly().outcome == "refused" and "battery holds" in rig.mission.message
    rig.vehicle.swap_battery()
    rig.run(2)
    assert rig.fly().outcome == "completed"
    assert waypoints_measured(rig) == [0, 1] and len(rig.truth.of("armed")) == 2


def test_a_sortie_that_fills_the_endurance_is_flown_to_its_end(make_rig):
    hovers_m = tuple((60 * step, 40 * (step % 2)) for step in range(1, 9))
    endurance_s = math.ceil(small_plan(hovers_m).sorties[0].duration_s / 0.8) + 1.0
    rig = make_rig(small_plan(hovers_m, endurance_s=endurance_s))
    while (ending := rig.fly()).outcome != "completed":
        assert ending.code == 0
        rig.vehicle.swap_battery()
        rig.run(2)
    assert min(event["battery"] for event in rig.truth.of("disarmed")) >= 0.2


def test_a_finished_plan_is_not_flown_again(make_rig):
    rig = make_rig()
    rig.fly()
    ending = rig.fly()
    assert ending.outcome == "completed" and "restart" in ending.message
    assert len(rig.truth.of("armed")) == 1


@pytest.mark.parametrize("state", FLYING_STATES)
def test_pause_holds_the_vehicle_and_resume_finishes_the_mission(make_rig, state):
    rig = make_rig()
    rig.start()
    rig.until_state(state, then_s=0.5)
    rig.mission.pause()
    rig.run(8)
    held_m = rig.px4.airframe.position_m
    rig.run(40)
    assert math.dist(held_m, rig.px4.airframe.position_m) < 0.3 and held_m[2] < -0.5
    assert rig.mission.state == "paused"
    rig.mission.resume()
    assert rig.finish().outcome == "completed"
    assert waypoints_measured(rig) == [0, 1, 2] and rig.truth.from_home_m < 0.5


def test_pause_holds_the_vehicle_in_px4s_land_mode_too(make_rig):
    rig = make_rig()
    rig.start()
    rig.until(lambda: rig.px4.mode == "land")
    rig.mission.pause()
    rig.run(60)
    assert rig.px4.mode == "hold" and not rig.px4.landed
    rig.mission.resume()
    assert rig.finish().outcome == "completed"


@pytest.mark.parametrize("state", ["checking", "arming"])
def test_pause_before_arming_keeps_the_vehicle_disarmed(make_rig, state):
    rig = make_rig()
    rig.start()
    rig.until_state(state)
    rig.mission.pause()
    rig.run(100)
    assert not rig.truth.of("armed")
    rig.mission.resume()
    assert rig.finish().outcome == "completed"


def test_a_low_battery_ends_a_pause(make_rig):
    rig = make_rig(walled_plan(), sim={"sim_battery_s": 300.0})
    rig.start()
    rig.until_measured(2, then_s=1)
    rig.mission.pause()
    rig.until(lambda: not rig.mission.paused)
    with pytest.raises(CannotBeMetError, match="allows no pause"):
        rig.mission.pause()
    assert rig.finish().outcome == "returned"
    assert 0.2 <= rig.truth.of("disarmed")[0]["battery"] < 0.3


@pytest.mark.parametrize("state", ["checking", "arming", *FLYING_STATES, "paused"])
def test_cancel_brings_the_vehicle_home_from_any_state(make_rig, state):
    rig = make_rig()
    rig.start()
    if state == "paused":
        rig.until_state("transit", then_s=3)
        rig.mission.pause()
    rig.until_state(state, then_s=0.5 * (state in FLYING_STATES))
    rig.mission.cancel()
    ending = rig.finish()
    if state in ("checking", "arming"):
        assert ending.outcome == "refused" and not rig.truth.of("armed")
    elif state in ("returning", "landing"):
        assert ending.outcome == "completed" and rig.truth.is_down
    else:
        assert ending.code == CancelledError.code and not rig.journal.measured
        assert rig.truth.is_down and rig.truth.from_home_m < 0.5


def test_an_early_return_and_the_resume_go_round_the_zone(make_rig):
    rig = make_rig(walled_plan())
    rig.start()
    rig.until(lambda: rig.px4.airframe.position_m[1] > 75)
    rig.mission.cancel()
    assert rig.finish().outcome == "returned" and rig.truth.from_home_m < 0.5
    assert rig.fly().outcome == "completed"
    assert waypoints_measured(rig) == [0, 1, 2]
    assert_kept_to_the_area(rig)


def test_without_a_way_home_it_flies_the_rest_of_its_route_and_measures_nothing(make_rig):
    rig = make_rig(walled_plan())
    rig.start()
    rig.until_measured(1, then_s=2)
    rig.defer = lambda job: Future()
    rig.mission.cancel()
    assert rig.finish().outcome == "returned"
    assert waypoints_measured(rig) == [0] and rig.truth.from_home_m < 0.5
    assert_kept_to_the_area(rig)


def test_after_a_takeover_only_a_new_goal_takes_the_vehicle_back_in_the_air(make_rig):
    rig = make_rig(walled_plan(), sim={"fault": "pilot-takeover"})
    assert rig.fly().outcome == "taken_over"
    rig.run(10)
    assert rig.px4.mode == "position"
    assert rig.fly().outcome == "completed"
    assert rig.truth.commands() == ["offboard", "arm", "offboard", "land"]
    assert waypoints_measured(rig) == [0, 1, 2]
    assert_kept_to_the_area(rig)


def test_a_lost_land_command_is_not_repeated_over_the_pilot(make_rig):
    rig = make_rig()
    rig.start()
    rig.wire.command = lambda command, send=rig.wire.command: (
        rig.px4.switch("position", by="pilot") if command is Command.LAND else send(command)
    )
    assert rig.finish().outcome == "taken_over"
    assert len(rig.truth.of("mode", by="pilot")) == 1


def test_an_executor_that_wakes_from_a_stall_sends_nothing_more(make_rig):
    rig = make_rig()
    rig.start()
    rig.until_state("transit", then_s=2)
    rig.executor_runs = False
    rig.run(1.5)
    rig.executor_runs, sent = True, len(rig.wire.sent)
    ending = rig.finish()
    assert ending.outcome == "failed" and "stalled" in ending.message
    assert len(rig.wire.sent) == sent and rig.truth.is_down


def test_a_stall_after_px4_has_begun_to_land_does_not_fail_the_flight(make_rig):
    rig = make_rig()
    rig.start()
    rig.until(lambda: rig.px4.mode == "land")
    rig.executor_runs = False
    rig.run(1.5)
    rig.executor_runs = True
    assert rig.finish().outcome == "completed" and rig.truth.is_down


def test_cancel_ends_the_watch_over_a_failsafe_and_sends_nothing(make_rig):
    rig = make_rig(sim={"fault": "link-loss"})
    rig.start()
    rig.until_state("released")
    rig.mission.cancel()
    sent = len(rig.wire.sent)
    assert rig.finish().outcome == "failed"
    assert len(rig.wire.sent) == sent and not rig.px4.landed


def test_a_vehicle_that_cannot_follow_is_handed_to_px4s_return(make_rig):
    rig = make_rig()
    rig.start()
    rig.until_state("transit")
    rig.px4.airframe.top_m_s = 0.01
    rig.until(lambda: rig.px4.mode == "return")
    rig.px4.airframe.top_m_s = 12.0
    ending = rig.finish()
    assert ending.outcome == "returned" and "could not follow" in ending.message


def test_a_waypoint_missed_in_a_gale_has_a_cause_and_is_tried_by_the_next_goal(make_rig):
    rig = make_rig(small_plan(HOVERS_M[:1]), sim={"wind_m_s": 18.0})
    assert rig.fly().outcome == "completed"
    assert "wind" in rig.journal.missed.popitem()[1]
    assert all(row.waypoint is None for row in rig.journal.rows)
    rig.vehicle.faults._wind_m_s = 0.1
    assert rig.fly().outcome == "completed"
    assert waypoints_measured(rig) == [0] and not rig.journal.missed


def follow_on(rig, hovers_m, **options):
    measured, here = tuple(rig.journal.measured), rig.loop.locator.here
    return small_plan(hovers_m, measured=measured, here=here, **options)


def test_a_changeover_keeps_the_rows_and_flies_the_new_plans_zones(make_rig):
    rig = make_rig(small_plan(((20, 0), (20, 40), (0, 40))))
    rig.start()
    rig.until_measured(1, then_s=2)
    rig.change(follow_on(rig, ((80, 0),), walled=True))
    assert rig.finish().outcome == "completed"
    assert waypoints_measured(rig) == [0, 3] and len(rig.truth.of("armed")) == 1
    assert_kept_to_the_area(rig)


@pytest.mark.parametrize("look_again", [True, False])
def test_it_waits_again_only_after_a_look_that_asks_for_another(make_rig, look_again):
    rig = make_rig(small_plan(((43, 0),)))
    rig.start(hold_s=60)
    rig.until_state("waiting")
    look = follow_on(rig, ((80, 10 * look_again),))  # the rig keeps a course for each id
    rig.change(dataclasses.replace(look, summary=look.summary | {"look_again": look_again}))
    rig.until_measured(2, then_s=5)
    assert (rig.mission.state == "waiting") == look_again
    assert rig.finish().outcome == "completed"


def test_a_changeover_leaves_a_new_zone_that_was_drawn_round_the_vehicle(make_rig):
    rig = make_rig(small_plan(((43, 0),)))
    rig.start(hold_s=60)
    rig.until_state("waiting")
    changed_s = rig.px4.now_s
    rig.change(follow_on(rig, ((80, 0),), walled=True))
    assert rig.finish().outcome == "completed" and waypoints_measured(rig) == [0, 3]
    later = rig.truth.track[rig.truth.track[:, 0] > changed_s + 5]
    assert shapely.LineString(later[:, 1:3]).distance(WALL_M) > 3


def test_it_waits_in_the_air_for_a_follow_on_plan(make_rig):
    rig = make_rig()
    rig.start(hold_s=60)
    rig.until_state("waiting")
    assert waypoints_measured(rig) == [0, 1, 2]
    rig.run(30)
    rig.change(follow_on(rig, ((50, 20, 8),)))
    assert rig.finish().outcome == "completed"
    assert waypoints_measured(rig) == [0, 1, 2, 3] and rig.states.count("waiting") == 1


@pytest.mark.parametrize(("ended_by", "waited_s"), [("time", 40), ("resume", 5), ("cancel", 5)])
def test_the_wait_for_a_follow_on_plan_ends(make_rig, ended_by, waited_s):
    rig = make_rig()
    rig.start(hold_s=40)
    rig.until_state("waiting", then_s=5)
    getattr(rig.mission, ended_by, lambda: None)()
    assert rig.finish().outcome == "completed"
    assert rig.truth.hovered_s(rig.plan.waypoints[-1]) == pytest.approx(waited_s + 6, abs=2)


def test_a_plan_is_not_changed_on_the_way_home_from_trouble(make_rig):
    rig = make_rig()
    rig.start()
    rig.until_measured(1)
    rig.mission.cancel()
    with pytest.raises(CannotBeMetError, match="cannot be changed now"):
        rig.change(follow_on(rig, ((50, 20),)))


def test_firmware_without_battery_or_land_reports_flies_on_counted_time(make_rig):
    rig = make_rig(battery_s=120.0)
    rig.wire.has_battery = rig.wire.has_land_detector = False
    rig.run(2)
    rig.start()
    rig.until_measured(1)
    rig.mission.pause()
    assert rig.finish().outcome == "returned"
    assert 75 < rig.truth.flown_s <= 0.8 * 120
    assert rig.truth.from_home_m < 0.5


def test_the_manual_draws_the_transitions_that_there_are():
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    drawn = set(re.findall(r"^  (\w+) --> (\w+):", manual, re.MULTILINE))
    moves = {(a.__name__, b.__name__) for a, ends in TRANSITIONS.items() for b in ends - {a}}
    assert drawn == moves
