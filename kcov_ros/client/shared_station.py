"""A ground station that several threads can call at once, and that listens between calls."""

import math
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from action_msgs.srv import CancelGoal
from rcl_interfaces.msg import Parameter as ParameterMsg
from rcl_interfaces.srv import GetParameters
from rclpy.executors import TimeoutException
from rclpy.parameter import Parameter

from kcov_ros.action import PlanCoverage
from kcov_ros.client.caller import POLL_S
from kcov_ros.client.ground_station import GroundStation, progress_from_msg
from kcov_ros.progress import Progress
from kcov_ros.settings.base import Value

_STATUS = "/mission_status"


class SharedStation(GroundStation):
    """A thread-safe `GroundStation`. Make each call inside `with station.turn:`.

    A call that waits releases that lock meanwhile. Callbacks run on a thread of the station's own,
    and hold it too.
    """

    def __init__(self, namespace: str, timeout_s: float) -> None:
        super().__init__(namespace, timeout_s)
        self.turn = threading.Condition()
        self._cancel = self.node.create_client(
            CancelGoal, self.full_name("plan_coverage/_action/cancel_goal")
        )
        self._parameters = self.node.create_client(
            GetParameters, self.full_name("planner/get_parameters")
        )
        self._is_closing = False
        self._thread = threading.Thread(target=self._spin, name="ros", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_closing = True
        self._thread.join()
        with self.turn:
            super().close()

    def wait_until(self, condition: Callable[[], object], timeout_s: float = math.inf) -> bool:
        deadline_s = time.monotonic() + timeout_s
        with self.turn:
            self.turn.wait_for(lambda: condition() or time.monotonic() > deadline_s)
            return bool(condition())

    def executor_namespaces(self) -> list[str]:
        """The namespaces of the executors found in the station's namespace, or below it."""
        return [
            topic.removesuffix(_STATUS)
            for topic, _ in self.node.get_topic_names_and_types()
            if topic.endswith(_STATUS) and topic.startswith(self.full_name(""))
            if self.node.count_publishers(topic)
        ]

    def has_planner(self) -> bool:
        return bool(self._planner.server_is_ready())

    def planner_settings(self, names: list[str]) -> dict[str, Value]:
        """The values of these parameters of the planner."""
        values = self.call(self._parameters, GetParameters.Request(names=names)).values
        pairs = (ParameterMsg(name=n, value=v) for n, v in zip(names, values, strict=False))
        found = map(Parameter.from_parameter_msg, pairs)
        return {each.name: each.value for each in found if each.value is not None}

    def follow_planning(self, on_progress: Callable[[Progress], None]) -> None:
        """Hear the feedback of any planning goal, whoever sent it."""

        def hear(message: Any) -> None:
            on_progress(progress_from_msg(message.feedback))

        topic = self.full_name("plan_coverage/_action/feedback")
        self.node.create_subscription(PlanCoverage.Impl.FeedbackMessage, topic, hear, 1)

    def cancel_planning(self) -> None:
        """Cancel any planning goal, whoever sent it."""
        self.call(self._cancel, CancelGoal.Request())

    def _spin(self) -> None:
        while not self._is_closing:
            try:
                handler = self._executor.wait_for_ready_callbacks(timeout_sec=POLL_S)[0]
            except TimeoutException:
                handler = None
            with self.turn:
                try:
                    if handler is not None:
                        handler()
                        handler.result()
                except Exception:  # any node may send a bad message, and none may stop the orders
                    traceback.print_exc()
                self.turn.notify_all()
