"""The `receiver` node: Wi-Fi probe requests, published as `rf_samples`."""

import sys
from pathlib import Path

from rclpy.node import Node

from kcov_ros.errors import BadInputError, KcovError
from kcov_ros.formats.address_lists import read_addresses
from kcov_ros.formats.capture import read_frames
from kcov_ros.msg import RfSamples
from kcov_ros.nodes import parameters
from kcov_ros.nodes.rf_convert import samples_to_msg
from kcov_ros.nodes.runtime import run_node
from kcov_ros.rf.sources import MonitorInterface, Replay, Source
from kcov_ros.rf.wifi import ProbeListener
from kcov_ros.settings.receiver import ReceiverSettings

_POLL_S = 0.1
_REPEAT_WARNING_S = 10.0


class Receiver(Node):
    def __init__(self) -> None:
        super().__init__("receiver")
        parameters.declare(self, ReceiverSettings, read_only=True)
        settings = parameters.read(self, ReceiverSettings)
        self._listener = ProbeListener(read_addresses(settings), settings.max_samples_hz)
        self._source = self._open(settings)
        self._waiting = bool(settings.capture)  # a replay with no listener would be lost
        self._publisher = self.create_publisher(RfSamples, "rf_samples", 100)
        self.create_timer(_POLL_S, self._poll)
        self.get_logger().info(f"Listening to {settings.interface or settings.capture}.")

    def _open(self, settings: ReceiverSettings) -> Source:
        if bool(settings.interface) == bool(settings.capture):
            raise BadInputError("Set one of the parameters `interface` and `capture`.")
        if settings.interface:
            return MonitorInterface(settings.interface)
        frames = read_frames(Path(settings.capture), self.get_logger().warning)
        return Replay(frames, settings.replay_speed)

    def _poll(self) -> None:
        self._waiting = self._waiting and not self._publisher.get_subscription_count()
        if self._waiting:
            return
        now_s, dropped = self.get_clock().now().nanoseconds / 1e9, self._listener.dropped
        try:
            frames = self._source.poll(now_s)
        except KcovError as error:  # no heartbeat, so that nobody takes this for silence
            self.get_logger().error(str(error), throttle_duration_sec=_REPEAT_WARNING_S)
            return
        samples = filter(None, (self._listener.sample(*frame) for frame in frames))
        self._publisher.publish(samples_to_msg(samples, now_s))
        if self._listener.dropped > dropped:
            self.get_logger().warning(
                f"{self._listener.dropped} probe requests were over the rate limits so far.",
                throttle_duration_sec=_REPEAT_WARNING_S,
            )


def main() -> int:
    return run_node(Receiver)


if __name__ == "__main__":
    sys.exit(main())
