"""The ground station's handle on one executor."""

import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from diagnostic_msgs.srv import SelfTest
from rclpy.action import ActionClient
from rclpy.task import Future
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.action import ExecuteMission
from kcov_ros.client.caller import POLL_S, Caller
from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.ros.timed_subscription import MessageTimes, TimedSubscription

_DELIVERY_S = 5.0
_ASK_AGAIN_S = 2.0
_PARAMETERS_S = 30.0  # each that PX4 does not answer for takes seconds
_VERDICTS = ("ok", "warning", "failed", "skipped")  # by a DiagnosticStatus's level


class Vehicle:
    """A client of one executor. `latest` is its last status; `result` ends the last `start`."""

    def __init__(self, station: Caller, namespace: str) -> None:
        self.latest: Any = None
        self.result: ExecuteMission.Result | None = None
        self.on_status: Callable[[msg.MissionStatus], None] = lambda _: None
        self._station, self._namespace = station, namespace
        self._heard_s, self._received_ns = time.monotonic(), 0
        self.started = self._was_idle = False
        self._goal: Any = None
        self._asked_s = 0.0
        node = station.node
        TimedSubscription(node, msg.MissionStatus, f"{namespace}/mission_status", self._hear, 10)
        self._mission = ActionClient(node, ExecuteMission, f"{namespace}/execute_mission")
        self._cancel = node.create_client(
            CancelGoal, f"{namespace}/execute_mission/_action/cancel_goal"
        )
        self._check = node.create_client(SelfTest, f"{namespace}/check")
        self._triggers = {
            name: node.create_client(Trigger, f"{namespace}/{name}")
            for name in ("pause", "resume", "change_plan")
        }

    def status(self) -> msg.MissionStatus:
        """Wait for a status that arrives after this call began, and return it."""
        asked_ns = time.time_ns()
        missing = f"No executor has published {self._namespace}/mission_status"
        self._station.expect(lambda: self._received_ns > asked_ns, missing)
        return self.latest

    def check(self) -> list[dict[str, str]]:
        """Run the pre-arm checks without arming. Each gives a `name`, `verdict` and `message`.

        A verdict is ok, warning, failed (a goal would be refused) or skipped.
        """
        station, name = self._station, self._check.srv_name
        station.expect(self._check.service_is_ready, f"No executor offers {name}")
        future = self._check.call_async(SelfTest.Request())
        station.wait_until(future.done, _PARAMETERS_S)
        return [
            {"name": each.name, "verdict": _VERDICTS[each.level[0]], "message": each.message}
            for each in station.answer(future, name).status
        ]

    def start(self, plan_id: str = "", *, hold_s: float = 0.0, restart: bool = False) -> None:
        """Send the goal that arms and flies the next sortie. See ExecuteMission.action."""
        name = f"{self._namespace}/execute_mission"
        self._station.expect(self._mission.server_is_ready, f"No executor offers {name}")
        self.status()
        # An executor that has only just started needs a moment; if not, its refusal says why.
        self._station.wait_until(lambda: self._can_start(plan_id), self._station.timeout_s)
        sent = self.send_goal(plan_id, hold_s, restart)
        self._goal = self._station.accepted(sent, name)
        self._ask_for_result()

    def send_goal(self, plan_id: str, hold_s: float, restart: bool) -> Future:
        """Send the goal as `start` does, without waiting. The future gives its handle."""
        if not self._mission.server_is_ready():
            raise KcovError(f"No executor offers {self._namespace}/execute_mission.")
        self.result, self.started, self._heard_s = None, True, time.monotonic()
        self._goal = None
        self._was_idle = self.latest.state == "idle"  # if not, the flight is another goal's
        goal = ExecuteMission.Goal(plan_id=plan_id, hold_s=float(hold_s), restart=restart)
        return self._mission.send_goal_async(goal)

    def wait(self) -> ExecuteMission.Result:
        """Wait for the result of the flight that `start` began. Leaving does not end it."""
        if not self.started:
            raise KcovError("There is no flight to wait for. Call start() first.")
        self._wait_for(lambda: False)
        if self.result is None:
            raise KcovError(
                f"Nothing was heard of the flight for {self._station.timeout_s:g} s. The vehicle "
                "may still be flying: watch it, and try `kcov send status`."
            )
        return self.result

    def wait_until_armed(self) -> msg.MissionStatus | None:
        """Wait until the vehicle is armed, and return its status.

        None if the goal ended first, or the executor fell silent: `wait` then tells which.
        """

        def is_flying() -> bool:
            return self._was_idle and self.latest.armed and self.latest.state != "idle"

        self._wait_for(is_flying)
        return self.latest if self.result is None and is_flying() else None

    def is_silent(self) -> bool:
        return time.monotonic() - self._heard_s > self._station.timeout_s

    def pause(self) -> str:
        return self._trigger("pause")

    def resume(self) -> str:
        return self._trigger("resume")

    def change_plan(self, plan_id: str = "") -> str:
        """Change over to the newest plan. With `plan_id`, allow that plan a moment to arrive."""
        deadline_s = time.monotonic() + (_DELIVERY_S if plan_id else 0.0)
        while True:
            answer = self._station.call(self._triggers["change_plan"], Trigger.Request())
            if answer.success and plan_id in answer.message:
                return str(answer.message)
            if time.monotonic() >= deadline_s:
                other = f" That is not plan {plan_id}." if answer.success else ""
                raise CannotBeMetError(answer.message + other)
            self._station.wait_until(lambda: False, 4 * POLL_S)

    def abort(self) -> str:
        """Send the vehicle home, whoever started the flight."""
        call = self._station.call
        # A goal can be cancelled only once, so a pause on the way home has to be lifted instead.
        if not (
            call(self._cancel, CancelGoal.Request()).goals_canceling
            or call(self._triggers["resume"], Trigger.Request()).success
        ):
            raise CannotBeMetError("No flight is under way, or it is being aborted already.")
        return "Returning home."

    def _wait_for(self, condition: Callable[[], bool]) -> None:
        self._heard_s = time.monotonic()  # nothing is heard while the caller does other things
        self._station.wait_until(lambda: self.result or condition() or self.is_silent())

    def _trigger(self, name: str) -> str:
        answer = self._station.call(self._triggers[name], Trigger.Request())
        if not answer.success:
            raise CannotBeMetError(answer.message)
        return str(answer.message)

    def _can_start(self, plan_id: str) -> bool:
        status = self.latest
        return status.state != "idle" or (status.ready and plan_id in ("", status.plan_id))

    def _hear(self, status: msg.MissionStatus, times: MessageTimes) -> None:
        self._received_ns = times.received_ns  # it may have waited in the queue
        self.latest = status
        if status.state != "idle":  # a restarted executor is idle, and never sends the result
            self._heard_s = time.monotonic()
        elif self._goal and time.monotonic() - self._asked_s > _ASK_AGAIN_S:
            self._ask_for_result()  # DDS forgets a request over an outage of the link
        self.on_status(status)

    def _ask_for_result(self) -> None:
        goal, self._asked_s = self._goal, time.monotonic()

        def finish(future: Future) -> None:
            if goal is self._goal:
                self._goal = None
                if (answer := future.result()).status != GoalStatus.STATUS_UNKNOWN:
                    self.result = answer.result

        goal.get_result_async().add_done_callback(finish)
