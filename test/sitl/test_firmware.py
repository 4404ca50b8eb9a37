"""The executor flies PX4's real firmware, and is judged by the simulator's true track."""

import re
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path

import numpy as np
import pytest
from helpers.flights import AREA_M, WALL_M, enu_m, walled_plan
from helpers.missions import KCOV
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.action import Action
from mavsdk.plugins.mission_raw import MissionRaw

from kcov_ros.cli.main import main
from kcov_ros.flight.mavsdk_link import MavsdkLink
from kcov_ros.flight.px4_parameters import NAMES, unsafe
from kcov_ros.formats.plan_file import write_plan
from kcov_ros.msg import MissionStatus
from kcov_ros.ros.runtime import LATCHED

pytestmark = pytest.mark.timeout(900)

FLIGHT_S = 300.0  # in real time, on a busy machine
NEAR_M = 3.0  # the hover tolerance, and the error of PX4's estimate


def finish(flight, goal=None):
    return flight.graph.goal_result(goal or flight.start(), FLIGHT_S)


def down(flight):
    flight.graph.wait_until(lambda: flight.truth.is_down, "the landing", FLIGHT_S)
    return flight.truth


def measured(flight):
    return sorted(stop.waypoint for stop in flight.journal.measured)


def assert_kept_to_the_airspace(truth):
    assert AREA_M.covers(truth.ground_track) and not truth.ground_track.intersects(WALL_M)
    assert truth.is_down and truth.from_home_m < NEAR_M


def assert_hovered_at_each_waypoint(flight):
    for stop in flight.plan.waypoints:
        assert flight.truth.hovered_s(stop, NEAR_M) >= flight.plan.dwell_s(stop)


def assert_searched(flight, result):
    assert (result.outcome, measured(flight)) == ("completed", [0, 1, 2]), result
    truth = down(flight)
    assert_kept_to_the_airspace(truth)
    assert_hovered_at_each_waypoint(flight)
    heard = [row for row in flight.journal.rows if row.emitter and row.waypoint is not None]
    assert heard and not truth.of("mode", by="failsafe")
    for row in heard:
        assert np.linalg.norm(truth.at(row.time_s) - enu_m(row)) < NEAR_M


def without_executor(flight):
    """The URL at which the executor was listening, once the firmware is up."""
    flight.until(lambda status: status.position, "PX4's position")
    flight.executor.kill()
    return f"udpin://127.0.0.1:{flight.graph.domain.port(0)}"


def test_plain_mission(flight_with, link):
    flight = flight_with(link)
    assert_searched(flight, finish(flight))


def test_two_sorties_with_px4_restarted_between_them(flight_with, link):
    flight = flight_with(
        link, plan=walled_plan(endurance_s=140.0, dwell_s=12.0), sim_battery_s=300.0
    )
    first = finish(flight)
    assert (first.outcome, first.error_code, first.sorties_left) == ("returned", 0, 1), first
    down(flight)
    assert flight.call("swap_battery").success
    assert_searched(flight, finish(flight))
    assert len(flight.truth.of("booted")) == len(flight.truth.of("armed")) == 2


def test_stick_takeover_and_resume_in_the_air(flight_with, link):
    flight = flight_with(link, "pilot-takeover", speedup=5.0)  # the pilot waits for 30 s
    first = finish(flight)
    assert (first.outcome, first.measured, first.landed) == ("taken_over", 1, False), first
    assert_searched(flight, finish(flight))
    (taken,) = flight.truth.of("mode", by="pilot")
    assert taken["mode"] == "position" and len(flight.truth.of("armed")) == 1


def test_abort_returns_round_the_zone(flight_with, link):
    flight = flight_with(link, plan=walled_plan(dwell_s=10.0), speedup=10.0)
    goal = flight.start()
    flight.graph.wait_until(lambda: flight.truth.of("armed"), "arming")
    flight.until(lambda status: status.waypoints_measured >= 2)
    flight.graph.result(goal.cancel_goal_async())
    result = finish(flight, goal)
    assert (result.outcome, result.measured) == ("returned", 2), result
    assert_kept_to_the_airspace(down(flight))


def test_px4_returns_when_the_executor_is_killed(flight_with, link):
    flight = flight_with(link, "executor-kill")
    flight.start()
    truth = down(flight)
    (ended,), (back,) = truth.of("stream-end"), truth.of("mode", mode="return")
    assert back["time"] - ended["time"] < 1.5 and truth.from_home_m < NEAR_M
    assert not flight.executor.alive and measured(flight) == [0]


def test_gnss_loss_leaves_the_vehicle_to_px4(flight_with, link):
    flight = flight_with(link, "gps-loss")
    result = finish(flight)
    assert (result.outcome, result.measured) == ("failed", 1), result
    truth = down(flight)
    (lost,) = truth.of("fault")
    assert truth.of("stream-end")[0]["time"] - lost["time"] < 10
    assert not truth.commands(lost["time"]) and not truth.of("stream-start", lost["time"])


def test_an_exported_plan_is_uploaded_and_flown_as_a_mission(flight_with, tmp_path):
    flight = flight_with("mavsdk", speedup=10.0)
    write_plan(flight.plan, tmp_path / "plan.geojson")
    assert main(["export", str(tmp_path / "plan.geojson"), "-o", str(tmp_path / "m.plan")]) == 0
    url = without_executor(flight)
    sdk = Mavsdk(Configuration.create_with_component_type(ComponentType.GROUND_STATION))
    try:
        sdk.add_any_connection(url)
        system = sdk.first_autopilot(60.0)
        mission = MissionRaw(system)
        imported = mission.import_qgroundcontrol_mission(str(tmp_path / "m.plan"))
        assert imported.geofence_items
        mission.upload_geofence(imported.geofence_items)
        mission.upload_mission(imported.mission_items)
        statuses = flight.graph.collect(MissionStatus, "true_status", LATCHED)
        flight.graph.wait_until(lambda: len(statuses) > 10, "PX4 to check the mission")
        mission.start_mission()
        Action(system).arm()
        truth = down(flight)
    finally:
        sdk.destroy()
    assert_kept_to_the_airspace(truth)
    assert_hovered_at_each_waypoint(flight)
    assert not truth.of("mode", by="failsafe")


def test_its_parameters_are_read_and_it_says_that_it_is_simulated(flight_with):
    flight = flight_with("mavsdk")
    link = MavsdkLink(without_executor(flight), 0, time.monotonic)
    try:
        flight.graph.wait_until(lambda: link.connect() or link.telemetry.simulated, "SITL's id")
        with ThreadPoolExecutor(1) as worker:
            values = flight.graph.result(worker.submit(link.parameters, [*NAMES, "NO_SUCH_NAME"]))
    finally:
        link.close()
    assert tuple(values) == NAMES
    assert (values["COM_OBL_RC_ACT"], values["RTL_RETURN_ALT"]) == (3, 30.0)
    assert not unsafe(values, replace(flight.plan, summary={}))


def test_check_names_the_failsafes_that_would_return_across_the_zone(flight_with):
    flight = flight_with("mavsdk")
    flight.until(lambda status: status.ready and status.position, "PX4's position")
    check = flight.graph.run(*KCOV, "send", "check", "--timeout", 120)
    flight.graph.wait_until(lambda: not check.alive, "kcov send check", FLIGHT_S)
    warned = re.findall(r"warning +px4_parameters +(\w+) is", check.output())
    assert sorted(warned) == ["COM_LOW_BAT_ACT", "COM_OBL_RC_ACT", "NAV_RCL_ACT"], check.output()
    assert "A rehearsal" in check.output() and not flight.truth.of("armed")


def open_addresses(flight, program):
    """The local (host, port) of each network socket of a program that the simulator started."""
    tasks = Path(f"/proc/{flight.sim.popen.pid}/task").glob("*/children")
    children = [Path("/proc", pid) for task in tasks for pid in task.read_text().split()]
    (process,) = [each for each in children if (each / "comm").read_text().strip() == program]
    held = {str(descriptor.readlink()) for descriptor in (process / "fd").iterdir()}
    tables = [(process / "net" / kind).read_text() for kind in ("udp", "tcp")]
    rows = [row.split() for table in tables for row in table.splitlines()[1:]]
    assert rows
    bound = [row[1].split(":") for row in rows if f"socket:[{row[9]}]" in held]
    return {(ip_address(bytes.fromhex(host)[::-1]), int(port, 16)) for host, port in bound}


def test_px4_and_the_agents_dds_stay_off_the_network(flight_with, link):
    flight = flight_with(link)
    flight.until(lambda status: status.position, "PX4's position")
    if link == "mavsdk":
        assert not open_addresses(flight, "px4")
    else:
        addresses = open_addresses(flight, "MicroXRCEAgent")
        exposed = {port for host, port in addresses if host.is_unspecified}
        assert exposed == {flight.graph.domain.port(0)} and len(addresses) > 1, addresses
