"""Every fault, between real processes, judged by what the vehicle truly did."""

import numpy as np
import pytest
from helpers.flight_nodes import Flight
from helpers.flights import AREA_M, WALL_M, enu_m, small_plan, walled_plan
from helpers.ros import Graph

from kcov_ros.flight.authority import ATTEMPTS
from kcov_ros.settings.executor import EXECUTOR_FAULTS

LATENCY_S = 0.6  # what lockstep lets the executor lag by, and a step or two


def on_one_link(link):
    """For a fault that no link treats in a way of its own."""
    return pytest.mark.parametrize("flight_with", [link], indirect=True)


@pytest.fixture(params=["mavsdk", "dds"])
def flight_with(request, tmp_path):
    def start(fault, plan=None, **sim):
        executor = {"sim_fault": fault} if fault in EXECUTOR_FAULTS else {}
        sim = {"fault": fault} | sim
        return Flight(
            graph, tmp_path, plan or small_plan(), request.param, sim=sim, executor=executor
        )

    with Graph(tmp_path) as graph:
        yield start


def measured(flight):
    return [stop.waypoint for stop in flight.journal.measured]


def assert_heard_at_the_true_places(flight, within_m=1.5):
    truth, rows = flight.truth, flight.journal.rows
    for stop in flight.plan.waypoints:
        heard = [row for row in rows if row.waypoint == stop.waypoint]
        assert heard and truth.hovered_s(stop, within_m) >= flight.plan.motion.dwell_s
        for row in heard:
            assert np.linalg.norm(truth.at(row.time_s) - enu_m(stop)) < within_m
            assert np.linalg.norm(truth.at(row.time_s) - enu_m(row)) < 0.5


def assert_left_alone_after(truth, time_s):
    assert not truth.commands(time_s)
    # On a busy machine, a setpoint from before can arrive so late that it starts a stream.
    assert not truth.of("stream-start", time_s + 1 + LATENCY_S)
    assert not truth.of("stray-setpoint", time_s + LATENCY_S)


def assert_brought_down_by_the_failsafe(truth):
    (back,) = truth.of("mode", by="failsafe")
    assert back["mode"] == "return"
    assert_left_alone_after(truth, back["time"])
    assert truth.from_home_m < 2


def test_pilot_takeover(flight_with):
    flight = flight_with("pilot-takeover")
    result = flight.fly()
    assert (result.outcome, result.measured) == ("taken_over", 1)
    truth = flight.wait_until_down()
    taken_s = truth.of("mode", by="pilot")[0]["time"]
    assert_left_alone_after(truth, taken_s)
    ended = truth.of("stream-end")[-1]
    assert ended["time"] - ended["silent_s"] < taken_s + 1 + LATENCY_S  # a heartbeat a second

    flight.until(lambda status: not status.armed)
    assert flight.fly().outcome == "completed" and measured(flight) == [0, 1, 2]


@on_one_link("mavsdk")
def test_low_battery(flight_with):
    flight = flight_with("low-battery", walled_plan(dwell_s=20.0))
    result, truth = flight.fly(), flight.truth
    assert result.outcome == "returned" and "battery" in result.error_message
    assert 0 < result.measured < 3 and truth.of("disarmed")[0]["battery"] >= 0.2
    assert truth.from_home_m < 1 and not truth.of("mode", by="failsafe")

    assert flight.call("swap_battery").success
    flight.until(lambda status: status.battery_fraction > 0.99)
    assert flight.fly().outcome == "completed" and measured(flight) == [0, 1, 2]
    track = flight.truth.ground_track
    assert AREA_M.covers(track) and track.distance(WALL_M) > 3


def test_arm_denied(flight_with):
    flight = flight_with("arm-denied")
    result, truth = flight.fly(), flight.truth
    assert (result.outcome, result.landed) == ("refused", True)
    assert "rejected" in result.error_message and "COM_RCL_EXCEPT" in result.error_message
    assert 1 < truth.commands().count("arm") <= ATTEMPTS and not truth.of("armed")


def test_no_gps(flight_with):
    flight = flight_with("no-gps")
    result = flight.fly()
    assert (result.outcome, result.landed) == ("refused", True)
    assert "global position" in result.error_message and not flight.truth.events


def test_gps_advisory(flight_with):
    flight = flight_with("gps-advisory")
    assert flight.fly().outcome == "completed" and measured(flight) == [0, 1, 2]
    (advisory,) = flight.truth.of("fault", name="gps-advisory")
    assert advisory["time"] < flight.journal.rows[-1].time_s - 10


def test_gps_loss(flight_with):
    flight = flight_with("gps-loss")
    result, truth = flight.fly(), flight.wait_until_down()
    assert (result.outcome, result.measured) == ("failed", 1)
    (lost,), (landing,) = truth.of("fault"), truth.of("mode", mode="land")
    assert landing["by"] == "failsafe" and 4.5 < landing["time"] - lost["time"] < 5.5
    assert not truth.commands(lost["time"])


def test_ekf_reset(flight_with):
    flight = flight_with("ekf-reset")
    assert flight.fly().outcome == "completed"
    (reset,) = flight.truth.of("reset")
    assert np.linalg.norm(flight.truth.at(reset["time"]) - enu_m(flight.plan.waypoints[0])) > 4
    assert all(row.time_s > reset["time"] for row in flight.journal.rows if row.waypoint == 0)
    assert_heard_at_the_true_places(flight)
    assert flight.truth.from_home_m < 1


@on_one_link("dds")
def test_wind(flight_with):
    flight = flight_with("wind")
    result = flight.fly()
    assert (result.outcome, result.measured) == ("completed", 3)
    assert_heard_at_the_true_places(flight, within_m=2.0)


def test_packet_loss(flight_with):
    flight = flight_with("packet-loss")
    assert flight.fly().outcome == "completed"
    assert_heard_at_the_true_places(flight)
    assert flight.truth.from_home_m < 1 and not flight.truth.of("mode", by="failsafe")


def test_link_loss(flight_with):
    flight = flight_with("link-loss", walled_plan())
    result = flight.fly()
    assert result.outcome == "failed" and "link to PX4 was lost" in result.error_message
    assert result.landed, "the link came back, and the executor watched the landing"
    assert_brought_down_by_the_failsafe(flight.wait_until_down())


@on_one_link("mavsdk")
def test_executor_hang(flight_with):
    flight = flight_with("executor-hang")
    result = flight.fly()
    assert result.outcome == "failed" and "hung" in result.error_message
    assert flight.executor.alive
    assert_brought_down_by_the_failsafe(flight.wait_until_down())


@on_one_link("dds")
def test_executor_kill(flight_with):
    flight = flight_with("executor-kill")
    flight.start()
    assert_brought_down_by_the_failsafe(flight.wait_until_down())
    before = flight.journal.rows
    assert not flight.executor.alive and measured(flight) == [0]

    flight.start_executor(sim_fault="")
    assert flight.fly().outcome == "completed" and measured(flight) == [0, 1, 2]
    rows = flight.journal.rows
    assert rows[: len(before)] == before and len(set(rows)) == len(rows)
    assert not [row for row in rows[len(before) :] if row.waypoint == 0]


@on_one_link("mavsdk")
def test_receiver_dead(flight_with):
    flight = flight_with("receiver-dead", phones=0)
    result, truth = flight.fly(), flight.truth
    assert result.outcome == "returned" and "receiver" in result.error_message
    assert [(row.emitter, row.waypoint) for row in flight.journal.rows] == [("", 0)]
    assert truth.is_down and truth.from_home_m < 1
