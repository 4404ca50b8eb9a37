"""The sim_vehicle node: simulated PX4 vehicles and their receivers, on one simulated clock."""

import functools
import threading
import time
from dataclasses import dataclass
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.formats.address_lists import SearchAddresses
from kcov_ros.nodes.sim_vehicle.dds_face import DdsFace
from kcov_ros.nodes.sim_vehicle.sitl_vehicle import SitlVehicle, check_firmware_settings
from kcov_ros.ros import parameters
from kcov_ros.ros.convert import plan_from_msg, stop_to_msg
from kcov_ros.ros.rf_convert import samples_to_msg
from kcov_ros.ros.runtime import LATCHED, MAP_FRAME, run_node, subscribe_to_any
from kcov_ros.settings.sim import SimSettings
from kcov_ros.sim_models.face import Rates
from kcov_ros.sim_models.mavlink_face import MavlinkFace
from kcov_ros.sim_models.radio import RadioScene
from kcov_ros.sim_models.vehicle import ModelVehicle, SimulatedVehicle

_FINE_STEP_S, _COARSE_STEP_S = 0.05, 0.1
_COARSE_FROM = 2.0  # the speedup from which the coarse step is used
_UNPACED_SPEEDUP, _LAST_CHANCE_SPEEDUP = 10.0, 3.0
_RADIO_S = 0.5
_POLL_S, _NUDGE_S = 0.001, 0.1


@dataclass
class _Unit:
    vehicle: SimulatedVehicle[Any]
    samples: Publisher
    status: Publisher
    addresses: SearchAddresses


class SimVehicleNode(Node):
    """Runs the simulation on its own thread, which holds the clock for a late executor."""

    def __init__(self) -> None:
        super().__init__("sim_vehicle")
        parameters.declare(self, SimSettings)
        self._settings = settings = parameters.read(self, SimSettings)
        if settings.px4_build:
            check_firmware_settings(settings)
        self._failure: KcovError | None = None
        self._boot_s = float(int(max(time.time(), settings.clock_start_s)) + 1)
        self._uptime_s = self._listened_s = 0.0
        self._scene: RadioScene | None = None
        self._rates, self._lock, self._closing = Rates(), threading.Lock(), threading.Event()
        namespaces = [name.strip() for name in settings.vehicle_namespaces.split(",")]
        if len(set(namespaces)) < len(namespaces):
            raise BadInputError("vehicle_namespaces names one twice. Give each vehicle its own.")
        ports = _ports(settings.mavlink_ports, len(namespaces))
        try:
            self._units = [
                self._add(*each) for each in enumerate(zip(namespaces, ports, strict=True))
            ]
        except InvalidTopicNameException as error:
            raise BadInputError(f"Check vehicle_namespaces. {error}") from None
        self._clock_topic = self.create_publisher(Clock, "/clock", 1)
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._on_plan)
        self.create_timer(_NUDGE_S, self._raise_failure)
        self._thread = threading.Thread(target=self._run, name="simulation", daemon=True)
        self._thread.start()

    def destroy_node(self) -> None:
        self._closing.set()
        self._thread.join()
        for unit in self._units:
            unit.vehicle.close()
        super().destroy_node()

    def _add(self, index: int, address: tuple[str, int]) -> _Unit:
        namespace, _ = address
        prefix = f"{namespace.rstrip('/')}/" if namespace else ""
        vehicle = self._vehicle(index, address)
        swap = functools.partial(self._swap_battery, vehicle)
        self.create_service(Trigger, f"{prefix}swap_battery", swap)
        return _Unit(
            vehicle,
            self.create_publisher(msg.RfSamples, f"{prefix}rf_samples", 100),
            self.create_publisher(msg.MissionStatus, f"{prefix}true_status", LATCHED),
            SearchAddresses(self._settings),
        )

    def _vehicle(self, index: int, address: tuple[str, int]) -> SimulatedVehicle[Any]:
        settings, (namespace, port), boot_s = self._settings, address, self._boot_s
        if settings.px4_build:
            return SitlVehicle(index, settings, self, address, boot_s)
        if settings.link == "dds":
            return ModelVehicle(
                index, settings, functools.partial(DdsFace, self, namespace), boot_s
            )
        return ModelVehicle(
            index, settings, lambda px4, passes: MavlinkFace(px4, port, passes), boot_s
        )

    def _raise_failure(self) -> None:
        """Re-raise a failure of the simulation's thread, so that it ends the node."""
        if self._failure:
            raise self._failure

    def _on_plan(self, message: msg.CoveragePlan) -> None:
        """Place the vehicles and the phones for the first plan. Later plans change nothing."""
        if self._scene:
            return
        try:
            plan = plan_from_msg(message)
            scene = RadioScene.for_plan(plan, self._settings, self._settings.truth_folder)
        except (KcovError, LookupError, ValueError) as error:
            self.get_logger().error(f"This plan cannot be simulated: {error!r}")
            return
        with self._lock:
            for unit in self._units:
                unit.vehicle.prepare(plan)
            self._scene = scene

    def _swap_battery(
        self, vehicle: SimulatedVehicle[Any], _request: Any, _response: Any
    ) -> Trigger.Response:
        try:
            with self._lock:
                vehicle.swap_battery()
        except KcovError as error:
            return Trigger.Response(success=False, message=str(error))
        return Trigger.Response(success=True, message="The battery is full.")

    def _run(self) -> None:
        due_s = time.monotonic()
        while not self._closing.is_set():
            speedup = self._speedup()
            coarse = speedup >= _COARSE_FROM or self._settings.px4_build
            step_s = _COARSE_STEP_S if coarse else _FINE_STEP_S
            due_s = max(due_s + step_s / speedup, time.monotonic())  # lost time is not made up
            time.sleep(max(0.0, due_s - time.monotonic()))
            self._await_setpoints()
            try:
                with self._lock:
                    self._advance(step_s)
            except KcovError as error:
                self._failure = error
                return

    def _speedup(self) -> float:
        """The speedup to run at, which is capped while no setpoints hold the clock in lockstep."""
        wanted: float = self.get_parameter("speedup").value
        vehicles = [unit.vehicle for unit in self._units]
        if self._scene is None:  # leave the processor to the planner
            return min(wanted, 1.0)
        if any(each.is_losing_stream for each in vehicles):  # one setpoint may only have been lost
            return min(wanted, _LAST_CHANCE_SPEEDUP)
        unpaced = all(each.is_idle for each in vehicles) or any(
            each.is_watched for each in vehicles
        )
        return min(wanted, _UNPACED_SPEEDUP) if unpaced else wanted

    def _await_setpoints(self) -> None:
        """Hold the clock for late setpoints, up to `lockstep_s`; then they count as ended."""
        started_s = nudged_s = time.monotonic()
        vehicles = [unit.vehicle for unit in self._units]
        while not self._closing.is_set():
            with self._lock:
                for vehicle in vehicles:
                    vehicle.listen()
            late = [vehicle for vehicle in vehicles if vehicle.awaits_setpoint]
            if not late or time.monotonic() - started_s >= self._settings.lockstep_s:
                for vehicle in late:
                    vehicle.stop_waiting()
                return
            if time.monotonic() - nudged_s > _NUDGE_S:  # /clock is heard best-effort
                nudged_s = time.monotonic()
                self._clock_topic.publish(Clock(clock=self._stamp()))
            time.sleep(_POLL_S)

    def _advance(self, step_s: float) -> None:
        self._uptime_s += step_s
        for unit in self._units:
            unit.vehicle.advance(step_s)
            unit.vehicle.report()
        self._clock_topic.publish(Clock(clock=self._stamp()))
        if self._rates.due("radio", self._uptime_s, _RADIO_S):
            for unit in self._units:
                self._publish_samples(unit)
                self._publish_truth(unit)
            self._listened_s = self._uptime_s

    def _stamp(self) -> Any:
        return Time(
            seconds=int(self._boot_s), nanoseconds=round(self._uptime_s * 1e3) * 10**6
        ).to_msg()

    def _publish_samples(self, unit: _Unit) -> None:
        px4, now_s = unit.vehicle.px4, self._boot_s + self._uptime_s
        samples = []
        if self._scene and px4.armed and (place := px4.true_place):
            from_s = self._boot_s + self._listened_s
            samples = self._scene.listen(
                place.lat, place.lon, place.alt_m, from_s, now_s, unit.addresses.current()
            )
        if unit.vehicle.faults.receiver_works:
            unit.samples.publish(samples_to_msg(samples, now_s))

    def _publish_truth(self, unit: _Unit) -> None:
        px4, place = unit.vehicle.px4, unit.vehicle.px4.true_place
        status = msg.MissionStatus(
            header=Header(stamp=self._stamp(), frame_id=MAP_FRAME),
            state=px4.mode,
            vehicle=unit.vehicle.index,
            armed=px4.armed,
            landed=px4.landed,
            position=[stop_to_msg(place)] if place else [],
            battery_fraction=px4.battery_fraction,
            flown_s=px4.now_s - px4.armed_at_s if px4.armed else 0.0,
        )
        unit.status.publish(status)


def _ports(text: str, count: int) -> list[int]:
    try:
        ports = [int(port) for port in text.split(",")]
    except ValueError:
        ports = [0]
    ports += range(ports[-1] + 1, ports[-1] + 1 + count - len(ports))
    if not all(0 < port < 2**16 for port in ports):
        raise BadInputError(f"mavlink_ports is {text!r}. Give ports such as '14540,14541'.")
    return ports[:count]


def main() -> int:
    return run_node(SimVehicleNode)
