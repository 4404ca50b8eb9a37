"""The MAVSDK link over a serial port, with the test as the autopilot."""

import contextlib
import math
import os
import time
import tty

import pytest
from pymavlink.dialects.v20 import common as mavlink

from kcov_ros.flight.link import Command, Setpoint
from kcov_ros.flight.mavsdk_link import MavsdkLink

SETPOINT = Setpoint(47.0, 8.0, 430.0, (1.0, 0.0, 0.0))
SETPOINT_TYPE = "SET_POSITION_TARGET_LOCAL_NED"


class Autopilot:
    def __init__(self):
        self.port, self.far_end = os.openpty()
        tty.setraw(self.far_end)
        os.set_blocking(self.port, False)
        self.mav, self.heard = mavlink.MAVLink(self, 7, 1), []
        self.link = MavsdkLink(f"serial://{os.ttyname(self.far_end)}:921600", 0, time.monotonic)
        self.resets, self.origin_amsl_m = 0, 400.0
        self.gps_present = self.gps_healthy = True
        self.base_mode, self.uid, self.percent = 129, 0x3438_5116_3033_3632, 80

    def write(self, packet):
        os.write(self.port, packet)

    def report(self):
        """It faces east, and flies forwards at 2 m/s."""
        gps, east = mavlink.MAV_SYS_STATUS_SENSOR_GPS, [math.sqrt(0.5), 0, 0, math.sqrt(0.5)]
        self.mav.heartbeat_send(2, mavlink.MAV_AUTOPILOT_PX4, self.base_mode, 6 << 16, 4)
        self.mav.autopilot_version_send(0, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, self.uid)
        present, healthy = gps * self.gps_present, gps * self.gps_healthy
        self.mav.sys_status_send(present, gps, healthy, 0, 0, 0, self.percent, *[0] * 6)
        if self.origin_amsl_m:
            self.mav.gps_global_origin_send(
                470_000_000, 80_000_000, round(1e3 * self.origin_amsl_m)
            )
        unknown = [math.nan] * 21
        frames = mavlink.MAV_FRAME_LOCAL_NED, mavlink.MAV_FRAME_BODY_FRD
        self.mav.odometry_send(
            0, *frames, 0, 0, -20, east, 2, *[0] * 5, unknown, unknown, self.resets
        )

    def until(self, condition):
        deadline_s = time.monotonic() + 30
        while not (found := condition()):
            assert time.monotonic() < deadline_s
            self.report()
            self.link.connect()
            time.sleep(0.05)
            with contextlib.suppress(BlockingIOError):
                self.heard += self.mav.parse_buffer(os.read(self.port, 65_536)) or []
        return found

    def got(self, kind, **fields):
        return [
            message
            for message in self.heard
            if message.get_type() == kind and fields.items() <= message.to_dict().items()
        ]

    def settled(self):
        """The telemetry, once a whole report that was sent after this call has been read."""
        for _ in range(2):
            self.percent -= 1
            self.until(lambda: self.link.telemetry.charge.fraction == self.percent / 100)
        return self.link.telemetry

    def next_setpoint(self):
        self.heard.clear()
        self.link.stream(SETPOINT)
        return self.until(lambda: self.got(SETPOINT_TYPE))[0]


@pytest.fixture
def autopilot():
    autopilot = Autopilot()
    autopilot.until(lambda: autopilot.link.telemetry.fix and autopilot.link.telemetry.status)
    yield autopilot
    autopilot.link.close()
    os.close(autopilot.port)
    os.close(autopilot.far_end)


def test_reports_are_read_and_a_body_velocity_is_turned(autopilot):
    telemetry = autopilot.link.telemetry
    assert (telemetry.status.mode, telemetry.armed, telemetry.charge.fraction) == (
        "offboard",
        True,
        0.8,
    )
    assert (telemetry.fix.lat, telemetry.fix.lon, telemetry.fix.amsl_m) == (47.0, 8.0, 420.0)
    assert telemetry.fix.velocity_m_s == pytest.approx((0, 2, 0), abs=1e-4)
    assert telemetry.fix.heading_rad == pytest.approx(math.pi / 2, abs=1e-4)


def test_neither_a_setpoint_nor_an_unanswered_command_is_repeated(autopilot):
    setpoint = autopilot.next_setpoint()
    assert (setpoint.target_system, setpoint.z, setpoint.vx, setpoint.type_mask) == (
        7,
        -30,
        1,
        3072,
    )
    autopilot.link.command(Command.LAND)
    autopilot.until(lambda: autopilot.got("COMMAND_LONG", command=176))
    end_s = time.monotonic() + 1.2
    autopilot.until(lambda: time.monotonic() > end_s)
    assert len(autopilot.got(SETPOINT_TYPE)) == len(autopilot.got("COMMAND_LONG", command=176)) == 1


def test_after_a_reset_it_only_brakes_until_the_origin_is_confirmed(autopilot):
    resets = autopilot.link.telemetry.fix.resets
    autopilot.heard.clear()
    autopilot.resets, autopilot.origin_amsl_m = 255, None
    autopilot.until(lambda: autopilot.got("COMMAND_LONG", command=512, param1=49))
    braking = autopilot.next_setpoint()
    assert braking.type_mask & 7 == 7 and (braking.vx, braking.vy, braking.vz) == (0, 0, 0)
    autopilot.origin_amsl_m = 410.0
    autopilot.until(lambda: autopilot.link.telemetry.fix.resets != resets)
    assert autopilot.next_setpoint().z == -20


@pytest.mark.parametrize("healthy", [True, False])
@pytest.mark.parametrize("fused", [True, False])
def test_a_position_counts_while_gnss_is_fused_whatever_the_warnings(autopilot, fused, healthy):
    autopilot.gps_present, autopilot.gps_healthy = fused, healthy
    before = autopilot.settled().fix
    assert (autopilot.settled().fix is not before) == fused


def test_only_sitl_and_hardware_in_the_loop_count_as_simulated(autopilot):
    board = autopilot.uid
    assert not autopilot.settled().simulated
    autopilot.uid = 5283920058631409231 + 6  # SITL's, as system 7
    assert autopilot.settled().simulated
    autopilot.uid = board
    assert not autopilot.settled().simulated
    autopilot.base_mode |= mavlink.MAV_MODE_FLAG_HIL_ENABLED
    assert autopilot.settled().simulated
