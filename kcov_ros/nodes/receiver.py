"""The `receiver` node: what phones send by Wi-Fi and Bluetooth LE, published as `rf_samples`."""

import heapq
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from rclpy.node import Node

from kcov_ros.errors import BadInputError
from kcov_ros.formats.address_lists import SearchAddresses
from kcov_ros.formats.capture import read_packets
from kcov_ros.msg import RfSamples
from kcov_ros.rf.listener import PacketListener
from kcov_ros.rf.radios import Radios
from kcov_ros.rf.sources import MonitorInterface, Replay, Source
from kcov_ros.ros import parameters
from kcov_ros.ros.rf_convert import samples_to_msg
from kcov_ros.ros.runtime import run_node
from kcov_ros.settings.receiver import ReceiverSettings

_POLL_S = 0.1
_REPEAT_WARNING_S = 10.0
_NEXT_CONTROLLER = re.compile(r", *(?=hci\d|[\w-]+:)")  # serial:/dev/ttyACM0,115200 is one name


class Receiver(Node):
    def __init__(self) -> None:
        super().__init__("receiver")
        parameters.declare(self, ReceiverSettings, read_only=True)
        settings = parameters.read(self, ReceiverSettings)
        self._addresses = SearchAddresses(settings)
        self._listener = PacketListener(self._addresses.current(), settings.max_samples_hz)
        self._radios = Radios(list(self._open(settings)), self._listener)
        self._waiting = bool(settings.capture)  # a replay with no listener would be lost
        self._reported = (0, 0)
        self._publisher = self.create_publisher(RfSamples, "rf_samples", 100)
        self.create_timer(_POLL_S, self._poll)
        names = filter(None, (settings.interface, settings.bluetooth, settings.capture))
        self.get_logger().info(f"Listening to {' and '.join(names)}.")

    def destroy_node(self) -> None:
        self._radios.close()
        super().destroy_node()

    def _open(self, settings: ReceiverSettings) -> Iterator[Source]:
        interfaces, captures = _listed(settings.interface), _listed(settings.capture)
        controllers = (
            _NEXT_CONTROLLER.split(settings.bluetooth.strip()) if settings.bluetooth else []
        )
        if bool(interfaces or controllers) == bool(captures):
            raise BadInputError(
                "Set one of the parameters `interface` and `bluetooth`, or both; or else `capture`."
            )
        yield from map(MonitorInterface, interfaces)
        if controllers:
            from kcov_ros.rf.ble_scanner import BleScanner  # bumble is slow to import

            yield from map(BleScanner, controllers)
        if captures:
            files = [read_packets(Path(name), self.get_logger().warning) for name in captures]
            yield Replay(iter(heapq.merge(*files)), settings.replay_speed)

    def _poll(self) -> None:
        self._waiting = self._waiting and not self._publisher.get_subscription_count()
        if self._waiting:
            return
        now_s = self.get_clock().now().nanoseconds / 1e9
        self._listener.addresses = self._addresses.current()
        polled = self._radios.poll(now_s)
        if polled.samples is not None:
            self._publisher.publish(samples_to_msg(polled.samples, now_s))
        log, missed = self.get_logger(), (self._radios.lost, self._listener.crowded_out)
        if polled.problems:
            log.error(" ".join(polled.problems), throttle_duration_sec=_REPEAT_WARNING_S)
        if missed != self._reported and log.warning(
            f"So far {missed[0]} frames were lost from a full buffer, and {missed[1]} were over "
            "max_samples_hz.",
            throttle_duration_sec=_REPEAT_WARNING_S,
        ):
            self._reported = missed


def _listed(text: str) -> list[str]:
    """The names between commas, unless the whole is the name of a file."""
    names = [text] if os.path.isfile(text) else text.split(",")  # noqa: PTH113 (may be too long)
    return list(dict.fromkeys(filter(None, map(str.strip, names))))


def main() -> int:
    return run_node(Receiver)


if __name__ == "__main__":
    sys.exit(main())
