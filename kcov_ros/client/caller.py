"""A ROS node with blocking calls, which say what is missing when they time out."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from rclpy.client import Client
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from typing_extensions import Self

from kcov_ros.errors import KcovError
from kcov_ros.ros.small_datagrams import use_small_datagrams

POLL_S = 0.05
STATION_PREFIX = "kcov_station_"


class Caller:
    """A node for blocking calls. Callbacks run on the caller's thread while a call waits."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        use_small_datagrams(os.environ)
        self._context = rclpy.Context()
        try:
            rclpy.init(
                args=["--ros-args", "--disable-external-lib-logs"],
                context=self._context,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.node = rclpy.create_node(
                f"{STATION_PREFIX}{os.getpid()}",
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        except RuntimeError as error:
            raise KcovError(f"ROS did not start. Check the ROS_* variables. {error}") from None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Shut the node down. A flight that it started goes on."""
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def call(self, client: Client, request: Any) -> Any:
        """Call a service and return its answer. `client` is from `node.create_client`."""
        self.expect(client.service_is_ready, f"No node offers {client.srv_name}")
        return self.answer(client.call_async(request), client.srv_name)

    def wait_until(self, condition: Callable[[], object], timeout_s: float = float("inf")) -> bool:
        """Run callbacks until `condition()` holds. False at the time-out."""
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline_s:
                return False
            with _interrupt_held():
                self._executor.spin_once(timeout_sec=POLL_S)
        return True

    def expect(self, condition: Callable[[], object], missing: str) -> None:
        if self.wait_until(condition, self.timeout_s):
            return
        nodes = [
            f"{namespace.rstrip('/')}/{name}"
            for name, namespace in self.node.get_node_names_and_namespaces()
            if not name.startswith((STATION_PREFIX, "_"))
        ]
        raise KcovError(
            f"{missing} after {self.timeout_s:g} s. Nodes in ROS domain "
            f"{self._context.get_domain_id()}: {', '.join(sorted(nodes)[:20]) or 'none'}. "
            "Start the node, or check ROS_DOMAIN_ID and the namespace."
        )

    def answer(self, future: Future, name: str) -> Any:
        if not self.wait_until(future.done, self.timeout_s):
            raise KcovError(
                f"{name} did not answer in {self.timeout_s:g} s. It may have acted all the same: "
                "check with `kcov send status`."
            )
        return future.result()

    def accepted(self, future: Future, name: str) -> Any:
        handle = self.answer(future, name)
        if not handle.accepted:
            raise KcovError(f"{name} rejected the goal. See the node's log.")
        return handle


@contextlib.contextmanager
def _interrupt_held() -> Iterator[None]:
    """Raise Ctrl-C only afterwards. While rclpy takes a message it turns into a RuntimeError."""
    heard: list[int] = []

    def hold(number: int, _frame: object) -> None:
        heard.append(number)
        if len(heard) > 1:  # a callback may be stuck
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if is_main else ()
    held = [each for each in numbers if signal.getsignal(each) is signal.default_int_handler]
    try:
        for number in held:
            signal.signal(number, hold)
        yield
    finally:
        for number in held:
            signal.signal(number, signal.default_int_handler)
    if heard:
        raise KeyboardInterrupt
