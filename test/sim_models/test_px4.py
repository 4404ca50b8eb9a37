"""The simulated PX4 enforces the rules that the executor is tested against, over real MAVLink."""

import socket

import pytest
from helpers.flights import Truth, small_plan
from pymavlink.dialects.v20 import common as mavlink

from kcov_ros.flight.link import Command
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_models.mavlink_face import MavlinkFace
from kcov_ros.sim_models.px4 import ACCEPTED, DENIED, REJECTED
from kcov_ros.sim_models.vehicle import ModelVehicle

POSITION_ONLY = 3576


class Companion:
    def __init__(self, folder, fault="", *, planned=True, **given):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        port = self.socket.getsockname()[1]
        settings = SimSettings(truth_folder=str(folder), fault=fault, **given)
        self.vehicle = ModelVehicle(
            0, settings, lambda px4, passes: MavlinkFace(px4, port, passes), 0.0
        )
        if planned:
            self.vehicle.prepare(small_plan())
        self.px4, self.mav, self.heard = self.vehicle.px4, mavlink.MAVLink(self, 245, 191), []
        self.socket.setblocking(False)
        self.run(0.5)

    def write(self, packet):
        self.socket.sendto(packet, self.peer)

    def run(self, seconds, setpoint_m=None):
        for _ in range(round(seconds / 0.1)):
            if setpoint_m:
                self.mav.set_position_target_local_ned_send(
                    0, 1, 1, 1, POSITION_ONLY, *setpoint_m, *[0] * 8
                )
            self.vehicle.listen()
            self.vehicle.advance(0.1)
            self.vehicle.report()
            try:
                while True:
                    packet, self.peer = self.socket.recvfrom(1000)
                    self.heard += self.mav.parse_buffer(packet)
            except BlockingIOError:
                pass

    def command(self, command, target_system=1):
        self.heard.clear()
        self.mav.command_long_send(
            target_system, 1, command.number, 0, *command.parameters, 0, 0, 0, 0
        )
        self.run(0.1)
        return next((ack.result for ack in self.heard if ack.get_type() == "COMMAND_ACK"), None)

    def take_off(self):
        self.run(1.2, (0, 0, 0))
        assert (self.command(Command.OFFBOARD), self.command(Command.ARM)) == (ACCEPTED, ACCEPTED)
        self.run(10, (0, 0, -10))


@pytest.fixture
def companion(tmp_path, request):
    companion = Companion(tmp_path, getattr(request, "param", ""))
    yield companion
    companion.vehicle.close()
    companion.socket.close()


def test_offboard_needs_a_second_of_setpoints(companion):
    assert companion.command(Command.OFFBOARD) == REJECTED
    companion.run(0.5, (0, 0, 0))
    assert companion.command(Command.OFFBOARD) == REJECTED
    companion.run(0.6, (0, 0, 0))
    assert companion.command(Command.OFFBOARD) == ACCEPTED


def test_a_command_for_another_system_is_dropped(companion):
    assert companion.command(Command.ARM, target_system=2) is None and not companion.px4.armed


def test_it_disarms_if_no_take_off_follows(companion):
    companion.command(Command.ARM)
    companion.run(9.5)
    assert companion.px4.armed
    companion.run(1)
    assert not companion.px4.armed


def test_it_will_not_disarm_in_the_air(companion):
    companion.take_off()
    assert companion.command(Command.DISARM) == DENIED and companion.px4.armed


def test_a_distant_setpoint_is_flown_at_top_speed_but_with_inertia(companion):
    companion.take_off()
    companion.run(0.3, (500, 0, -10))
    assert 0 < companion.px4.airframe.velocity_m_s[0] < 3
    companion.run(20, (500, 0, -10))
    assert companion.px4.airframe.velocity_m_s[0] == pytest.approx(12, abs=0.2)


def test_a_second_without_setpoints_starts_the_failsafe(companion, tmp_path):
    companion.take_off()
    companion.run(0.8)
    assert companion.px4.mode == "offboard"
    companion.run(0.4)
    assert (companion.px4.mode, companion.px4.failsafe) == ("return", True)
    companion.run(40)
    assert len(Truth(tmp_path).of("mode", by="failsafe")) == 1
    assert (companion.px4.mode, companion.px4.armed) == ("offboard", False)


@pytest.mark.parametrize(("from_m", "height_m"), [(8, 10), (15, 30)])
def test_a_return_climbs_unless_it_starts_near_home(companion, tmp_path, from_m, height_m):
    companion.take_off()
    companion.run(10, (from_m, 0, -10))
    assert companion.command(Command.RETURN) == ACCEPTED
    companion.run(20)
    assert Truth(tmp_path).track[:, 3].max() == pytest.approx(height_m, abs=1)


@pytest.mark.parametrize("companion", ["packet-loss"], indirect=True)
def test_packet_loss_loses_a_fifth(companion):
    companion.heard.clear()
    companion.run(100)
    assert sum(heard.get_type() == "ODOMETRY" for heard in companion.heard) == pytest.approx(
        800, abs=40
    )


def test_the_battery_that_was_asked_for_is_reported_before_any_plan_comes(tmp_path):
    companion = Companion(tmp_path, planned=False, sim_battery_s=60.0)
    reports = [heard for heard in companion.heard if heard.get_type() == "BATTERY_STATUS"]
    assert {report.time_remaining for report in reports} == {60}
    companion.vehicle.close()
    companion.socket.close()
