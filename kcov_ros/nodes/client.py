"""The ground station: the ROS interface as plain calls that return a result or raise a KcovError.

with GroundStation() as station:
    plan = station.plan(site)
    vehicle = station.vehicle()
    vehicle.start(plan.id)
    print(vehicle.wait().outcome)
"""

import contextlib
import os
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

import rclpy
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.client import Client
from rclpy.duration import Duration
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.validate_namespace import validate_namespace
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.action import ExecuteMission, PlanCoverage
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError, KcovError
from kcov_ros.geo.site import Site
from kcov_ros.nodes.convert import plan_from_msg, plan_to_msg, site_to_msgs
from kcov_ros.nodes.runtime import LATCHED
from kcov_ros.planning.plan import Plan
from kcov_ros.progress import Progress
from kcov_ros.settings.base import Value
from kcov_ros.settings.nodes import NODES

_ERRORS = {kind.code: kind for kind in (BadInputError, CannotBeMetError, CancelledError)}
_POLL_S = 0.05
_DELIVERY_S = 5.0
_DISCOVERY_S = 3.5  # Fast DDS repeats a lost announcement after 3 s
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # a node's name is discovered after its subscriptions


class GroundStation:
    """Talks to the planner and the localizer in `namespace`, and through `vehicle` to executors.

    Callbacks run on the caller's thread, while a call waits. `timeout_s` bounds a node's silence,
    not the length of its work.
    """

    def __init__(self, namespace: str = "", timeout_s: float = 10.0) -> None:
        self.timeout_s = timeout_s
        self._namespace = _absolute(namespace)
        self._context = rclpy.Context()
        try:
            rclpy.init(
                args=["--ros-args", "--disable-external-lib-logs"],
                context=self._context,
                signal_handler_options=SignalHandlerOptions.NO,
            )
            self.node = rclpy.create_node(
                f"kcov_station_{os.getpid()}",
                context=self._context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        except RuntimeError as error:
            raise KcovError(f"ROS did not start. Check the ROS_* variables. {error}") from None
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._planner = ActionClient(self.node, PlanCoverage, self._name("plan_coverage"))
        self._publishers: dict[str, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A flight goes on without its ground station."""
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()

    def linger(self) -> None:
        """Stay until every listener has had time to find what was published."""
        self.wait_until(lambda: False, _DISCOVERY_S)
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=self.timeout_s))

    def vehicle(self, namespace: str | None = None) -> "Vehicle":
        """The executor in `namespace`; by default, in the station's own."""
        return Vehicle(self, self._namespace if namespace is None else _absolute(namespace))

    def publish_site(self, site: Site) -> None:
        area, targets = site_to_msgs(site)
        self._publish("mission_area", area, "planner")
        self._publish("target_regions", targets, "planner")

    def publish_plan(self, plan: Plan) -> None:
        """Hand the executors a plan from a file, with no planner."""
        self._publish("plan", plan_to_msg(plan), "executor")

    def plan(
        self,
        site: Site | None = None,
        settings: Mapping[str, Value] | None = None,
        *,
        replan: bool = False,
        refine: bool = False,
        on_progress: Callable[[Progress], None] = lambda _: None,
    ) -> Plan:
        """Plan `site`, or the planner's last one. Leaving early, as on Ctrl-C, cancels the goal."""
        goal = PlanCoverage.Goal(replan=replan, refine=refine)
        goal.settings = [f"{name}={value}" for name, value in (settings or {}).items()]
        if site is not None:
            goal.area, goal.targets = site_to_msgs(site)
        name = self._name("plan_coverage")
        self._expect(self._planner.server_is_ready, f"No planner offers {name}")
        heard_s = time.monotonic()

        def hear(message: Any) -> None:
            nonlocal heard_s
            heard_s = time.monotonic()
            on_progress(_progress(message.feedback))

        handle = self._accepted(self._planner.send_goal_async(goal, hear), name)
        future = handle.get_result_async()
        try:
            self.wait_until(lambda: future.done() or time.monotonic() > heard_s + self.timeout_s)
        except BaseException:
            with contextlib.suppress(KcovError):
                self.wait_until(handle.cancel_goal_async().done, 2.0)
            raise
        if not future.done():
            raise KcovError(f"The planner sent nothing for {self.timeout_s:g} s. See its log.")
        result = future.result().result
        if result.error_code:
            raise _ERRORS.get(result.error_code, KcovError)(result.error_message)
        return plan_from_msg(result.plan)

    def emitters(self) -> list[msg.EmitterEstimate]:
        """The localizer's latest estimates."""
        name = self._name("emitters")
        heard: list[msg.EmitterEstimates] = []
        listener = self.node.create_subscription(msg.EmitterEstimates, name, heard.append, LATCHED)
        try:
            self._expect(lambda: heard, f"No localizer has published {name}")
        finally:
            self.node.destroy_subscription(listener)
        return list(heard[-1].emitters)

    def call(self, client: Client, request: Any) -> Any:
        """The answer of a service, through a client made with `node.create_client`."""
        self._expect(client.service_is_ready, f"No node offers {client.srv_name}")
        return self._answer(client.call_async(request), client.srv_name)

    def wait_until(self, condition: Callable[[], object], timeout_s: float = float("inf")) -> bool:
        """Run callbacks until `condition()` holds. False at the time-out."""
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline_s:
                return False
            self._executor.spin_once(timeout_sec=_POLL_S)
        return True

    def _name(self, name: str) -> str:
        return f"{self._namespace}/{name}"

    def _publish(self, topic: str, message: Any, listener: str) -> None:
        name = self._name(topic)
        if name not in self._publishers:
            self._publishers[name] = self.node.create_publisher(type(message), name, LATCHED)
        publisher = self._publishers[name]
        # Nodes are discovered one by one, and the first to be found may not be the one meant.
        bystanders = {*NODES, _UNNAMED} - {listener}

        def is_heard() -> bool:
            found = {each.node_name for each in self.node.get_subscriptions_info_by_topic(name)}
            return bool(found - bystanders and publisher.get_subscription_count())

        self._expect(is_heard, f"No {listener} listens to {name}")
        publisher.publish(message)
        publisher.wait_for_all_acked(Duration(seconds=self.timeout_s))

    def _expect(self, condition: Callable[[], object], missing: str) -> None:
        if self.wait_until(condition, self.timeout_s):
            return
        nodes = [
            f"{namespace.rstrip('/')}/{name}"
            for name, namespace in self.node.get_node_names_and_namespaces()
            if not name.startswith(("kcov_station_", "_"))
        ]
        raise KcovError(
            f"{missing} after {self.timeout_s:g} s. Nodes in ROS domain "
            f"{self._context.get_domain_id()}: {', '.join(sorted(nodes)[:20]) or 'none'}. "
            "Start the node, or check ROS_DOMAIN_ID and the namespace."
        )

    def _answer(self, future: Future, name: str) -> Any:
        if not self.wait_until(future.done, self.timeout_s):
            raise KcovError(
                f"{name} did not answer in {self.timeout_s:g} s. It may have acted all the same: "
                "check with `kcov send status`."
            )
        return future.result()

    def _accepted(self, future: Future, name: str) -> Any:
        handle = self._answer(future, name)
        if not handle.accepted:
            raise KcovError(f"{name} rejected the goal. See the node's log.")
        return handle


class Vehicle:
    """One executor. `latest` is the last status heard, and `result` that of the last `start`."""

    def __init__(self, station: GroundStation, namespace: str) -> None:
        self.latest: Any = None
        self.result: ExecuteMission.Result | None = None
        self.on_status: Callable[[msg.MissionStatus], None] = lambda _: None
        self._station, self._namespace = station, namespace
        self._heard_s, self._received_ns = time.monotonic(), 0
        self.started = self._was_idle = False
        node = station.node
        node.create_subscription(msg.MissionStatus, f"{namespace}/mission_status", self._hear, 10)
        self._mission = ActionClient(node, ExecuteMission, f"{namespace}/execute_mission")
        self._cancel = node.create_client(
            CancelGoal, f"{namespace}/execute_mission/_action/cancel_goal"
        )
        self._triggers = {
            name: node.create_client(Trigger, f"{namespace}/{name}")
            for name in ("pause", "resume", "change_plan")
        }

    def status(self) -> msg.MissionStatus:
        """A status that arrives after this call began."""
        asked_ns = time.time_ns()
        missing = f"No executor has published {self._namespace}/mission_status"
        self._station._expect(lambda: self._received_ns > asked_ns, missing)
        return self.latest

    def start(self, plan_id: str = "", *, hold_s: float = 0.0, restart: bool = False) -> None:
        """Send the goal that arms and flies the next sortie. See ExecuteMission.action."""
        name = f"{self._namespace}/execute_mission"
        self._station._expect(self._mission.server_is_ready, f"No executor offers {name}")
        self.status()
        # An executor that has only just started needs a moment; if not, its refusal says why.
        self._station.wait_until(lambda: self._can_start(plan_id), self._station.timeout_s)
        self.result, self.started, self._heard_s = None, True, time.monotonic()
        self._was_idle = self.latest.state == "idle"  # if not, the flight is another goal's
        goal = ExecuteMission.Goal(plan_id=plan_id, hold_s=float(hold_s), restart=restart)
        sent = self._mission.send_goal_async(goal)
        self._station._accepted(sent, name).get_result_async().add_done_callback(self._finish)

    def wait(self) -> ExecuteMission.Result:
        """The end of the flight that `start` began. Leaving early does not end the flight."""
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
        """None if the goal ended first, or the executor fell silent: `wait` then tells which."""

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
            self._station.wait_until(lambda: False, 4 * _POLL_S)

    def abort(self) -> str:
        """Send the vehicle home, whoever started the flight."""
        if not self._station.call(self._cancel, CancelGoal.Request()).goals_canceling:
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

    def _hear(self, status: msg.MissionStatus, info: dict[str, Any]) -> None:
        self._received_ns = info["received_timestamp"]  # it may have waited in the queue
        self.latest = status
        if status.state != "idle":  # a restarted executor is idle, and never sends the result
            self._heard_s = time.monotonic()
        self.on_status(status)

    def _finish(self, future: Future) -> None:
        self.result = future.result().result


def _absolute(namespace: str) -> str:
    """With a leading slash and no trailing one, so that the root is empty."""
    absolute = f"/{namespace.strip('/')}"
    try:
        validate_namespace(absolute)
    except (InvalidNamespaceException, TypeError, ValueError):
        raise BadInputError(
            f"{namespace!r} is not a ROS namespace. Use letters, digits and _, such as vehicle_1."
        ) from None
    return absolute.rstrip("/")


def _progress(feedback: PlanCoverage.Feedback) -> Progress:
    return Progress(
        feedback.stage,
        feedback.progress,
        feedback.evaluations,
        feedback.energy,
        feedback.best_count,
        feedback.lower_bound,
        feedback.detail,
    )
