"""The sim_phones node: a receiver of simulated phones, for a rehearsal on any vehicle."""

import functools
import sys

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.task import Future
from rclpy.time import Time

from kcov_ros import msg
from kcov_ros.errors import KcovError
from kcov_ros.formats.address_lists import SearchAddresses
from kcov_ros.ros import parameters
from kcov_ros.ros.convert import plan_from_msg, stop_from_msg
from kcov_ros.ros.rf_convert import samples_to_msg
from kcov_ros.ros.runtime import run_node, subscribe_to_any
from kcov_ros.settings.sim import PhonesSettings
from kcov_ros.sim_models.radio import RadioScene

_LONGEST_SPAN_S = 2.0  # a position says nothing of the time before that
_REPEAT_ERROR_S = 30.0


class SimPhonesNode(Node):
    """Hides phones in the first plan's targets, and hears them from where the executor reports.

    Before each batch it asks the executor whether this is a rehearsal, and is silent if not. So
    a node that was left running cannot feed a real search.
    """

    def __init__(self) -> None:
        super().__init__("sim_phones")
        parameters.declare(self, PhonesSettings, read_only=True)
        self._settings = parameters.read(self, PhonesSettings)
        self._addresses = SearchAddresses(self._settings)
        self._scene: RadioScene | None = None
        self._listened_s = 0.0
        self._samples = self.create_publisher(msg.RfSamples, "rf_samples", 100)
        self._executor_parameters = self.create_client(GetParameters, "executor/get_parameters")
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._on_plan)
        self.create_subscription(msg.MissionStatus, "mission_status", self._on_status, 1)

    def _on_plan(self, message: msg.CoveragePlan) -> None:
        if self._scene:
            return
        try:
            self._scene = RadioScene.for_plan(plan_from_msg(message), self._settings)
        except (KcovError, LookupError, ValueError) as error:
            self.get_logger().error(f"This plan cannot be simulated: {error!r}")
            return
        for phone in self._scene.phones[:10]:
            self.get_logger().info(f"Simulated {phone.id} is at {phone.lat:.6f},{phone.lon:.6f}.")

    def _on_status(self, status: msg.MissionStatus) -> None:
        if self._executor_parameters.service_is_ready():
            asked = self._executor_parameters.call_async(GetParameters.Request(names=["rehearsal"]))
            asked.add_done_callback(functools.partial(self._listen, status))

    def _listen(self, status: msg.MissionStatus, answer: Future) -> None:
        if not any(value.bool_value for value in answer.result().values):
            self.get_logger().error(
                "No simulated phones are published: the executor's parameter `rehearsal` is false.",
                throttle_duration_sec=_REPEAT_ERROR_S,
            )
            return
        now_s = Time.from_msg(status.header.stamp).nanoseconds / 1e9
        from_s, self._listened_s = max(self._listened_s, now_s - _LONGEST_SPAN_S), now_s
        samples = []
        if self._scene and status.armed and status.position:
            at, addresses = stop_from_msg(status.position[0]), self._addresses.current()
            samples = self._scene.listen(at.lat, at.lon, at.alt_m, from_s, now_s, addresses)
        self._samples.publish(samples_to_msg(samples, now_s))


def main() -> int:
    return run_node(SimPhonesNode)


if __name__ == "__main__":
    sys.exit(main())
