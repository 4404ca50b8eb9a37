"""A simulated vehicle whose PX4 is the real firmware, and the executor's two ways to it."""

import contextlib
import functools
import os
import shutil
import socket
import time
from collections import deque
from pathlib import Path

from pymavlink.dialects.v20 import common as mavlink
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.flight.link import ARM_DISARM, SET_MODE
from kcov_ros.nodes.sim_vehicle.firmware import Firmware
from kcov_ros.nodes.sim_vehicle.sitl_process import DdsClient, SitlProcess, check_build
from kcov_ros.ros.dds_topics import Px4Topics
from kcov_ros.ros.isolation import LOOPBACK
from kcov_ros.ros.processes import Process
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_models.vehicle import SimulatedVehicle
from kcov_ros.types.plan import Plan, Stop

_AGENT = "MicroXRCEAgent"
_POLL_S = 0.002
_INSTANCES = 17  # to a process: more than its vehicles, and odd, since it also picks the core
_NOT_IN_FIRMWARE = {
    "wind": "PX4 1.14's simulator has no wind",
    "ekf-reset": "PX4's estimator cannot be made to drift and reset",
    "gps-advisory": "PX4's simulated GPS never warns of jamming",
}
_ONLY_BY_MAVLINK = ("packet-loss", "link-loss")
_COMMAND_NAMES = {ARM_DISARM: "arm", SET_MODE: "mode"}


def check_firmware_settings(settings: SimSettings) -> None:
    """Raises unless the build in `px4_build` can fly what is asked."""
    check_build(Path(settings.px4_build))
    if cause := _NOT_IN_FIRMWARE.get("wind" if settings.wind_m_s else settings.fault):
        asked = "wind_m_s" if settings.wind_m_s else f"The fault {settings.fault}"
        raise BadInputError(f"{asked} needs our model: {cause}. Leave out that, or --px4.")
    if settings.origin_distance_m or settings.origin_below_m:
        raise BadInputError(
            "PX4 puts its origin where it boots. Leave out origin_distance_m and origin_below_m, "
            "or --px4."
        )
    if settings.link == "dds" and settings.fault in _ONLY_BY_MAVLINK:
        raise BadInputError(
            f"With --px4 the fault {settings.fault} needs --link mavsdk: DDS does not pass "
            "through the simulator."
        )
    if settings.link == "dds" and not shutil.which(_AGENT):
        raise BadInputError(
            f"With --px4 the link dds needs {_AGENT}, which is not on PATH. Build "
            "github.com/eProsima/Micro-XRCE-DDS-Agent, or use --link mavsdk."
        )


class SitlVehicle(SimulatedVehicle[Firmware]):
    """A simulated vehicle that runs PX4 SITL.

    The port in `address` is the executor's for MAVLink, or else the XRCE agent's.
    """

    def __init__(
        self, index: int, settings: SimSettings, node: Node, address: tuple[str, int], boot_s: float
    ) -> None:
        super().__init__(index, settings, functools.partial(Firmware, self._start_px4), boot_s)
        self._namespace, self._port = address
        self._signals: deque[bytes] = deque()
        self._agent: Process | None = None
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._from_px4, self._from_executor = mavlink.MAVLink(None), mavlink.MAVLink(None)
        self._from_px4.robust_parsing = self._from_executor.robust_parsing = True
        if settings.link == "dds":
            topics, topic = Px4Topics(self._namespace), "offboard_control_mode"
            heard, qos = self._on_signal, qos_profile_sensor_data
            node.create_subscription(topics.kind(topic), topics.name(topic), heard, qos, raw=True)
            command = [_AGENT, "udp4", "-p", str(self._port)]
            self._agent = Process(command, os.environ, self._log_file("agent") or Path(os.devnull))
        self._socket.bind((LOOPBACK, 0))
        self._socket.connect((LOOPBACK, self._port))
        self._socket.setblocking(False)

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self.px4.boot()

    def listen(self) -> None:
        while self._signals:
            self._signals.popleft()
            self._hear_stream(passes=True)
        with contextlib.suppress(ConnectionRefusedError, BlockingIOError):
            while packet := self._socket.recv(65_536):
                self._pass_on(packet)

    def advance(self, step_s: float) -> None:
        if self._agent:
            self._await_agent(self._agent)
        super().advance(step_s)

    def report(self) -> None:
        if self.px4.process is None:
            return
        for message in self._from_px4.parse_buffer(self.px4.process.companion.read()) or ():
            if self.faults.packet_passes():
                with contextlib.suppress(ConnectionRefusedError, BlockingIOError):
                    self._socket.send(message.get_msgbuf())

    def close(self) -> None:
        self.px4.close()
        if self._agent:
            self._agent.kill()
        self._socket.close()
        super().close()

    def _await_agent(self, agent: Process) -> None:
        """Setpoints that queue in an agent which waits for a core would reach PX4 seconds late."""
        if not agent.alive:
            raise KcovError(agent.why_it_ended())
        deadline_s = time.monotonic() + self._settings.lockstep_s
        while _is_busy(agent.popen.pid) and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)

    def _on_signal(self, message: bytes) -> None:
        self._signals.append(message)

    def _pass_on(self, packet: bytes) -> None:
        passes = self.faults.packet_passes()
        if passes and self.px4.process:
            self.px4.process.companion.write(packet)
        for message in self._from_executor.parse_buffer(packet) or ():
            kind = message.get_type()
            if kind == "SET_POSITION_TARGET_LOCAL_NED":
                self._hear_stream(passes)
            elif kind == "COMMAND_LONG" and passes and message.command in _COMMAND_NAMES:
                self._log("command", name=_COMMAND_NAMES[message.command])

    def _start_px4(self, pad: Stop, parameters: dict[str, float]) -> SitlProcess:
        dds = DdsClient(self._port, self._namespace) if self._agent else None
        build = Path(self._settings.px4_build)
        instance = os.getpid() * _INSTANCES + self.index
        return SitlProcess(build, instance, pad, parameters, dds, self._log_file("px4"))

    def _log_file(self, program: str) -> Path | None:
        folder = self._settings.truth_folder
        return Path(folder, f"{program}-{self.index}.log") if folder else None


def _is_busy(pid: int) -> bool:
    """Whether any thread of the process runs, or waits for a core."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # a thread has ended
        threads = Path(f"/proc/{pid}/task").iterdir()
        return any(b") R " in (thread / "stat").read_bytes() for thread in threads)
    return False
