"""The ground station: the ROS interface as plain calls that return a result or raise a KcovError.

with GroundStation() as station:
    plan = station.plan(site)
    vehicle = station.vehicle()
    vehicle.start(plan.id)
    print(vehicle.wait().outcome)
"""

import contextlib
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.exceptions import InvalidNamespaceException
from rclpy.validate_namespace import validate_namespace

from kcov_ros import msg
from kcov_ros.action import PlanCoverage
from kcov_ros.client.caller import STATION_PREFIX, Caller
from kcov_ros.client.vehicle import Vehicle
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError, KcovError
from kcov_ros.geo.site import Site
from kcov_ros.progress import Progress
from kcov_ros.ros.convert import plan_from_msg, plan_to_msg, site_to_msgs
from kcov_ros.ros.rf_convert import places_from_msg
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.settings.base import Value
from kcov_ros.settings.nodes import NODES
from kcov_ros.types.likely_place import LikelyPlace
from kcov_ros.types.plan import Plan

_ERRORS = {kind.code: kind for kind in (BadInputError, CannotBeMetError, CancelledError)}
_DISCOVERY_S = 3.5  # Fast DDS repeats a lost announcement after 3 s
_UNNAMED = "_NODE_NAME_UNKNOWN_"  # a node's name is discovered after its subscriptions


class GroundStation(Caller):
    """Talks to the planner and the localizer in `namespace`, and through `vehicle` to executors.

    Callbacks run on the caller's thread, while a call waits. `timeout_s` bounds a node's silence,
    not the length of its work.
    """

    def __init__(self, namespace: str = "", timeout_s: float = 10.0) -> None:
        self._namespace = absolute_namespace(namespace)
        super().__init__(timeout_s)
        self._planner = ActionClient(self.node, PlanCoverage, self.full_name("plan_coverage"))
        self._publishers: dict[str, Any] = {}
        self._listeners: dict[str, str] = {}  # the node that each topic is meant for

    def linger(self) -> bool:
        """Wait until subscribers have had time to discover and receive what was published.

        False if only other stations listen, and no node that would act on it starts in time.
        """

        def is_taken() -> bool:
            return all(
                any(not node.startswith(STATION_PREFIX) for node in self._hearers(name))
                for name in self._publishers
            )

        was_taken = self.wait_until(is_taken, self.timeout_s)
        self.wait_until(lambda: False, _DISCOVERY_S)
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=self.timeout_s))
        return was_taken or is_taken()

    def vehicle(self, namespace: str | None = None) -> Vehicle:
        """The executor in `namespace`; by default, in the station's own."""
        return Vehicle(
            self, self._namespace if namespace is None else absolute_namespace(namespace)
        )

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
        name = self.full_name("plan_coverage")
        self.expect(self._planner.server_is_ready, f"No planner offers {name}")
        heard_s = time.monotonic()

        def hear(message: Any) -> None:
            nonlocal heard_s
            heard_s = time.monotonic()
            on_progress(progress_from_msg(message.feedback))

        handle = self.accepted(self._planner.send_goal_async(goal, hear), name)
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
        return list(self._latest("emitters", msg.EmitterEstimates).emitters)

    def places(self) -> list[LikelyPlace]:
        """The localizer's latest list of places to look, likeliest first. Empty without a plan."""
        return places_from_msg(self._latest("places", msg.SearchPlaces))

    def _latest(self, topic: str, kind: type) -> Any:
        name, heard = self.full_name(topic), list[Any]()
        listener = self.node.create_subscription(kind, name, heard.append, LATCHED)
        try:
            self.expect(lambda: heard, f"No localizer has published {name}")
        finally:
            self.node.destroy_subscription(listener)
        return heard[-1]

    def full_name(self, name: str) -> str:
        """The absolute name of a topic or a service in the station's namespace."""
        return f"{self._namespace}/{name}"

    def _publish(self, topic: str, message: Any, listener: str) -> None:
        name = self.full_name(topic)
        if name not in self._publishers:
            self._publishers[name] = self.node.create_publisher(type(message), name, LATCHED)
        publisher, self._listeners[name] = self._publishers[name], listener
        self.expect(
            lambda: self._hearers(name) and publisher.get_subscription_count(),
            f"No {listener} listens to {name}",
        )
        publisher.publish(message)
        publisher.wait_for_all_acked(Duration(seconds=self.timeout_s))

    def _hearers(self, name: str) -> set[str]:
        """The nodes that subscribe to a topic, but for those of ours that it is not meant for."""
        # Nodes are discovered one by one, and the first to be found may not be the one meant.
        bystanders = {*NODES, _UNNAMED} - {self._listeners[name]}
        found = {each.node_name for each in self.node.get_subscriptions_info_by_topic(name)}
        return found - bystanders


def absolute_namespace(namespace: str) -> str:
    """The namespace with a leading slash and no trailing one. The root is ""."""
    absolute = f"/{namespace.strip('/')}"
    try:
        validate_namespace(absolute)
    except (InvalidNamespaceException, TypeError, ValueError):
        raise BadInputError(
            f"{namespace!r} is not a ROS namespace. Use letters, digits and _, such as vehicle_1."
        ) from None
    return absolute.rstrip("/")


def progress_from_msg(feedback: PlanCoverage.Feedback) -> Progress:
    return Progress(
        feedback.stage,
        feedback.progress,
        feedback.evaluations,
        feedback.energy,
        feedback.best_count,
        feedback.lower_bound,
        feedback.detail,
    )
