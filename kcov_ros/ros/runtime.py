"""What every node shares: its life cycle and the QoS of latched topics."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from kcov_ros.errors import KcovError
from kcov_ros.ros.small_datagrams import use_small_datagrams
from kcov_ros.ros.timed_subscription import MessageTimes, TimedSubscription

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MAP_FRAME = "map"
_SIGNAL_POLL_S = 0.1


def subscribe_to_any(node: Node, kind: type, topic: str, callback: Callable[[Any], None]) -> None:
    """Hear latched, ordinary and best-effort publishers, and each message once.

    No single QoS matches them all, so one message may come by several subscriptions. Its source
    timestamp tells the copies, and an older latched message, from news.
    """
    newest_ns = [-1]

    def once(message: Any, times: MessageTimes) -> None:
        if times.sent_ns > newest_ns[0]:
            newest_ns[0] = times.sent_ns
            callback(message)

    best_effort = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    for qos in (LATCHED, QoSProfile(depth=1), best_effort):
        TimedSubscription(node, kind, topic, once, qos)


def run_node(make_node: Callable[[], Node]) -> int:
    """Spin a node on one thread until SIGINT or SIGTERM; return the process's exit status.

    ROS is still up while `destroy_node` runs, so that a node can still publish and log.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    use_small_datagrams(os.environ)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        with contextlib.ExitStack() as stack, contextlib.suppress(ExternalShutdownException):
            node = make_node()
            stack.callback(node.destroy_node)
            executor = SingleThreadedExecutor()
            executor.add_node(node)
            while not signals:
                executor.spin_once(timeout_sec=_SIGNAL_POLL_S)
    except KcovError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.code
    finally:
        rclpy.try_shutdown()
    return 0
