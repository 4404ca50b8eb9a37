"""The `planner` node: areas in, plans out, and one goal at a time."""

import math
import time
from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from rclpy.task import Future
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from kcov_ros import msg
from kcov_ros.action import PlanCoverage
from kcov_ros.errors import CancelledError, CannotBeMetError, KcovError
from kcov_ros.missing_packages import require_planning
from kcov_ros.nodes.planner.plan_request import PlanRequest, underway_from
from kcov_ros.nodes.planner.worker import Job, PlanResult, Worker
from kcov_ros.rf.evidence import Evidence
from kcov_ros.rf.search_log import SearchLog
from kcov_ros.ros import parameters
from kcov_ros.ros.convert import plan_from_msg
from kcov_ros.ros.markers import plan_markers, waypoint_path
from kcov_ros.ros.runtime import LATCHED, MAP_FRAME, run_node, subscribe_to_any
from kcov_ros.ros.search_feed import SearchFeed
from kcov_ros.settings.planner import PlannerSettings
from kcov_ros.types.measurement import Measurement
from kcov_ros.types.plan import Plan

_TICK_S = 0.05
_FEEDBACK_S = 0.25
_SETTLE_S = 0.3  # an area and its targets come as two messages, and make one automatic plan
_STALE_S = 5.0
_PLANS_KEPT = 8


class _BusyError(KcovError):
    code = PlanCoverage.Result.BUSY


@dataclass
class _Running:
    """The planning job in progress. `goal` is None for an automatic plan."""

    job: Job
    goal: ServerGoalHandle | None
    ended: Future
    began_s: float
    told_s: float = -math.inf


class Planner(Node):
    def __init__(self) -> None:
        super().__init__("planner")
        parameters.declare(self, PlannerSettings)
        settings = parameters.read(self, PlannerSettings)
        self._heard: dict[str, tuple[float, Any]] = {}  # when, and the last message, by topic
        self._statuses: dict[int, tuple[float, msg.MissionStatus]] = {}
        self._plans: deque[tuple[float, Plan]] = deque(maxlen=_PLANS_KEPT)  # with when it was asked
        self._evidence, self._log = Evidence(), SearchLog()
        self._running: _Running | None = None
        self._auto_at_s = 0.0 if settings.auto_plan and settings.targets_file else math.inf

        outputs = {"plan": msg.CoveragePlan, "waypoint_path": Path, "markers": MarkerArray}
        self._outputs = {
            topic: self.create_publisher(kind, topic, LATCHED) for topic, kind in outputs.items()
        }
        self._feed = SearchFeed(self, settings, self._collect, self._remember, self._forget)
        subscribe_to_any(self, msg.MissionArea, "mission_area", lambda m: self._hear("area", m))
        subscribe_to_any(
            self, msg.TargetRegions, "target_regions", lambda m: self._hear("targets", m)
        )
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._adopt)
        others = filter(None, map(str.strip, settings.executor_namespaces.split(",")))
        for prefix in ["", *(f"{namespace.rstrip('/')}/" for namespace in others)]:
            self.create_subscription(
                msg.MissionStatus, f"{prefix}mission_status", self._note, qos_profile_sensor_data
            )
            self.create_subscription(
                msg.RfMeasurement, f"{prefix}rf_measurements", self._feed.hear, 1000
            )
        # Steady time, so that feedback and cancels do not wait on a simulation's clock.
        self.create_timer(_TICK_S, self._tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._worker = Worker()
        self._server = ActionServer(
            self,
            PlanCoverage,
            "plan_coverage",
            self._execute,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        changed = settings.as_dict().items() - PlannerSettings().as_dict().items()
        self.get_logger().info(f"Ready. Settings not at their defaults: {dict(sorted(changed))}")

    def destroy_node(self) -> None:
        self._worker.close()
        super().destroy_node()

    def _hear(self, name: str, message: object) -> None:
        self._heard[name] = time.monotonic(), message
        if self.get_parameter("auto_plan").value:
            self._auto_at_s = time.monotonic() + _SETTLE_S

    def _note(self, status: msg.MissionStatus) -> None:
        self._statuses[status.vehicle] = time.monotonic(), status

    def _collect(self, row: Measurement) -> None:
        self._evidence.add(row)
        self._log.add(row)

    def _forget(self) -> None:
        self._evidence, self._log = Evidence(), self._log.without_rows()

    def _adopt(self, message: msg.CoveragePlan) -> None:
        """Remember a plan that another node published, so that it can be replanned or refined."""
        if any(plan.id == message.id for _, plan in self._plans):
            return
        try:
            plan = plan_from_msg(message)
        except KcovError as error:
            self.get_logger().warning(f"Ignored a plan from elsewhere: {error}")
            return
        self._remember(plan)

    def _remember(self, plan: Plan) -> None:
        if any(known.id == plan.id for _, known in self._plans):
            return
        self._plans.append((time.monotonic(), plan))
        self._log.add_plan(plan)
        self._outputs["waypoint_path"].publish(waypoint_path(plan, self._header()))
        self._outputs["markers"].publish(plan_markers(plan, self._header()))

    async def _execute(self, goal: ServerGoalHandle) -> PlanCoverage.Result:
        began_s = time.monotonic()
        outcome: PlanResult | KcovError
        if goal.request.replan or goal.request.refine:
            await self._feed.caught_up()
        try:
            (outcome,) = await self._begin(goal.request, goal)
        except KcovError as error:
            outcome = error
        result = PlanCoverage.Result(planning_time_s=time.monotonic() - began_s)
        if isinstance(outcome, PlanResult):
            result.plan = deserialize_message(outcome.messages["plan"], msg.CoveragePlan)
            goal.succeed()
            return result
        result.error_code, result.error_message = outcome.code, str(outcome)
        if goal.is_cancel_requested:
            goal.canceled()
        else:
            goal.abort()
        return result

    def _begin(self, goal: PlanCoverage.Goal, handle: ServerGoalHandle | None) -> Future:
        if self._running and self._running.goal:
            raise _BusyError("The planner is busy with another goal. Wait for it, or cancel it.")
        job = Job(self._request(goal), self._header())
        if self._running:
            self._end(self._running, CancelledError("A newer request replaced the automatic plan."))
        self._auto_at_s = math.inf
        self._running = _Running(job, handle, Future(), time.monotonic())
        self._worker.submit(job)
        return self._running.ended

    def _request(self, goal: PlanCoverage.Goal) -> PlanRequest:
        request = PlanRequest(goal, parameters.values(self, PlannerSettings))
        if not (goal.replan or goal.refine):
            return replace(request, **{name: last for name, (_, last) in self._heard.items()})
        if not self._plans or not self._statuses:
            raise CannotBeMetError(
                "There is no mission to follow on from: the planner has heard no "
                f"{'mission_status from an executor' if self._plans else 'plan'}."
            )
        for heard_s, status in self._statuses.values():
            if status.armed and time.monotonic() - heard_s > _STALE_S:
                raise CannotBeMetError(
                    f"Vehicle {status.vehicle} was last heard {time.monotonic() - heard_s:.0f} s "
                    "ago, in flight, so its position is unknown. Restore the link to its executor."
                )
        statuses = [status for _, status in self._statuses.values()]
        flown = {status.plan_id for status in statuses}
        plans = sorted(self._plans, key=lambda entry: entry[1].id in flown)
        since_s, before = plans[-1]
        return replace(
            request,
            before=before,
            underway=underway_from(statuses, [plan for _, plan in plans], self._feed.copy),
            evidence=self._evidence.copy() if goal.refine else None,
            log=self._log.copy() if goal.refine else None,
            **{name: last for name, (at_s, last) in self._heard.items() if at_s > since_s},
        )

    def _tick(self) -> None:
        now_s, running = time.monotonic(), self._running
        if now_s >= self._auto_at_s and not (running and running.goal):
            self._auto_at_s = math.inf
            if "targets" in self._heard or self.get_parameter("targets_file").value:
                self._begin(PlanCoverage.Goal(), None)
        elif running and running.goal and running.goal.is_cancel_requested:
            self._end(running, CancelledError("Cancelled. The last good plan stands."))
        elif running and running.job.outcome is not None:
            self._end(running, running.job.outcome)
        elif running and running.goal and now_s - running.told_s >= _FEEDBACK_S:
            running.told_s, progress = now_s, running.job.progress
            running.goal.publish_feedback(
                PlanCoverage.Feedback(
                    stage=progress.stage,
                    progress=float(progress.fraction),
                    evaluations=int(progress.evaluations),
                    energy=float(progress.energy),
                    best_count=int(progress.best_count),
                    lower_bound=int(progress.lower_bound),
                    detail=progress.detail,
                )
            )

    def _end(self, running: _Running, outcome: PlanResult | KcovError) -> None:
        running.job.is_cancelled, self._running = True, None
        if isinstance(outcome, PlanResult):
            plan = outcome.plan
            self._plans.append((running.began_s, plan))
            self._log.add_plan(plan)
            for topic, message in outcome.messages.items():
                self._outputs[topic].publish(message)
            for warning in outcome.warnings:
                self.get_logger().warning(warning)
            self.get_logger().info(
                f"Plan {plan.id}: {len(plan.waypoints)} waypoints, {plan.summary['length_m']:.0f} m"
            )
        else:
            self.get_logger().warning(f"No new plan: {outcome}")
        running.ended.set_result((outcome,))

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=MAP_FRAME)


def main() -> int:
    require_planning()
    return run_node(Planner)
