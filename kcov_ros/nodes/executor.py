"""The executor node: flies a plan on PX4 when a goal asks it to, and records what is heard."""

import contextlib
import gc
import math
import os
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import rclpy.task
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType, JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.action import ExecuteMission
from kcov_ros.errors import BadInputError, CannotBeMetError, KcovError
from kcov_ros.flight.course import Course
from kcov_ros.flight.intake import Batch
from kcov_ros.flight.journal import read_journal
from kcov_ros.flight.link import Link
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.loop import Loop
from kcov_ros.flight.mission import Mission
from kcov_ros.flight.recorder import Recorder
from kcov_ros.flight.situation import REFUSED, Ending
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.nodes import parameters
from kcov_ros.nodes.convert import plan_from_msg
from kcov_ros.nodes.executor_reports import Reports
from kcov_ros.nodes.rf_convert import measurement_to_msg, samples_from_msg
from kcov_ros.nodes.runtime import run_node, subscribe_to_any
from kcov_ros.rf.measurement import Measurement, Sample
from kcov_ros.settings.executor import ExecutorSettings

_T = TypeVar("_T")
_UPKEEP_S = 0.1
_LONGEST_HOLD_S = 86_400.0
_THREAD_SWITCH_S = 0.001  # so that the setpoint thread never waits long for the interpreter


class ExecutorNode(Node):
    """Its own thread only converts and publishes. Flying, routing and writing have theirs."""

    def __init__(self) -> None:
        super().__init__("executor")
        parameters.declare(self, ExecutorSettings, read_only=True)
        self._settings = settings = parameters.read(self, ExecutorSettings)
        self._simulated = self.get_parameter("use_sim_time").value
        if settings.sim_fault and not self._simulated:
            raise BadInputError("sim_fault is for simulations. Unset it, or set use_sim_time.")
        self._link = self._open_link()
        self._recorder = Recorder(settings, _decode, self._publish_row)
        self._logbook = Logbook(self._recorder, *self._journal_places())
        self._loop = Loop(settings, self._link, self._recorder, self._now_s)
        self._reports = Reports(self, settings, self._link, self._loop, self._recorder, self._now_s)
        self._chores, self._routes = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._course: Future[Course] | None = None  # of the last plan received
        self._goal: Any = None
        self._waits: list[tuple[Callable[[], object], rclpy.task.Future]] = []
        self._recent_samples: deque[int] = deque(maxlen=256)
        self._create_interface()
        self._start_threads()

    def destroy_node(self) -> None:
        self._loop.stop()
        self._logbook.close()
        self._link.close()
        for pool in (self._chores, self._routes):
            pool.shutdown(wait=False, cancel_futures=True)
        super().destroy_node()

    def _now_s(self) -> float:
        """Monotonic unless simulated, so that setting the system's time changes no time-out."""
        return self._stamp_s() if self._simulated else time.monotonic()

    def _stamp_s(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _open_link(self) -> Link:
        if self._settings.link == "dds":
            from kcov_ros.nodes.dds_link import DdsLink

            return DdsLink(self, self._settings, self._now_s)
        from kcov_ros.flight.mavsdk_link import MavsdkLink

        return MavsdkLink(self._settings.mavlink_url, self._settings.system_id, self._now_s)

    def _journal_places(self) -> tuple[Path | None, Path]:
        if self._settings.journal:
            return Path(self._settings.journal).expanduser().absolute(), Path()
        if self._simulated:  # a rehearsal must never count towards the real search
            return None, Path(tempfile.mkdtemp(prefix="kcov-journal-"))
        return None, Path(os.environ.get("ROS_HOME", "~/.ros")).expanduser().absolute() / "kcov"

    def _create_interface(self) -> None:
        waiting = ReentrantCallbackGroup()
        self._rows = self.create_publisher(msg.RfMeasurement, "rf_measurements", 1000)
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._on_plan)
        for reliability in (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT):
            qos = QoSProfile(depth=100, reliability=reliability)
            self.create_subscription(msg.RfSamples, "rf_samples", self._on_samples, qos, raw=True)
        self.create_service(Trigger, "pause", self._order(Mission.pause, "Pausing."))
        self.create_service(Trigger, "resume", self._order(Mission.resume, "Resuming."))
        self.create_service(Trigger, "change_plan", self._change_plan, callback_group=waiting)
        self._action = ActionServer(
            self,
            ExecuteMission,
            "execute_mission",
            self._execute,
            callback_group=waiting,
            cancel_callback=self._on_cancel,
        )
        self.create_timer(_UPKEEP_S, self._upkeep, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _start_threads(self) -> None:
        sys.setswitchinterval(_THREAD_SWITCH_S)
        gc.freeze()  # a full collection would otherwise walk every imported module
        clock_moved = threading.Event()
        tick = Duration(nanoseconds=1)
        threshold = JumpThreshold(min_forward=tick, min_backward=Duration(nanoseconds=-1))
        self._on_tick = self.get_clock().create_jump_callback(
            threshold, post_callback=lambda _: clock_moved.set()
        )
        self._logbook.start()
        self._loop.start(clock_moved if self._simulated else None)

    def _on_plan(self, message: msg.CoveragePlan) -> None:
        settings = self._settings
        self._course = self._chores.submit(
            lambda: Course(plan_from_msg(message), settings.vehicle, settings.ceiling_m)
        )
        self._reports.offer(message.id, self._course)

    def _on_samples(self, data: bytes, info: dict[str, Any]) -> None:
        """A reliable publisher is heard by both subscriptions. Decoding is the recorder's job."""
        if info["source_timestamp"] not in self._recent_samples:
            self._recent_samples.append(info["source_timestamp"])
            now_s = self._now_s()
            ahead_s = 0.0 if self._simulated else self._stamp_s() - now_s
            self._recorder.intake.offer(Batch(now_s, ahead_s, data))

    def _publish_row(self, row: Measurement) -> None:
        mission = self._loop.mission
        self._rows.publish(measurement_to_msg(row, mission.course.plan_id if mission else ""))

    def _upkeep(self) -> None:
        self._link.connect()
        self._loop.watch()
        while self._loop.errors:
            self.get_logger().error(self._loop.errors.pop())
        status = self._reports.publish(busy=self._goal is not None)
        if status and self._goal:
            self._goal.publish_feedback(ExecuteMission.Feedback(status=status))
        for wait in [wait for wait in self._waits if wait[0]()]:
            self._waits.remove(wait)
            wait[1].set_result(None)

    async def _until(self, condition: Callable[[], object]) -> None:
        if not condition():
            self._waits.append((condition, waiter := rclpy.task.Future(executor=self.executor)))
            await waiter

    async def _result_of(self, job: Future[_T]) -> _T:
        await self._until(job.done)
        try:
            return job.result()
        except KcovError:
            raise
        except Exception as error:  # any node may publish a plan, and none may bring this down
            raise BadInputError(f"The plan cannot be used ({error!r}). Plan again.") from None

    async def _last_course(self) -> Course:
        if self._course is None:
            raise CannotBeMetError("No plan has arrived on the topic `plan`. Plan first.")
        return await self._result_of(self._course)

    def _running_mission(self) -> Mission | None:
        mission = self._loop.mission
        return mission if mission and not mission.ending else None

    def _order(self, order: Callable[[Mission], None], answer: str) -> Callable[[Any, Any], Any]:
        def serve(_request: Any, _response: Any) -> Trigger.Response:
            try:
                if (mission := self._running_mission()) is None:
                    raise CannotBeMetError("No mission is running. A goal starts or resumes one.")
                order(mission)
            except KcovError as error:
                return Trigger.Response(success=False, message=str(error))
            return Trigger.Response(success=True, message=answer)

        return serve

    async def _change_plan(self, _request: Any, _response: Any) -> Trigger.Response:
        try:
            course = await self._last_course()
            mission = self._running_mission()
            if mission and mission.course.plan_id == course.plan_id:
                raise CannotBeMetError(
                    f"Plan {course.plan_id} is the last one, and is being flown."
                )
            if mission:
                mission.check_change(course)
            await self._result_of(self._chores.submit(self._logbook.open, course, carry_on=True))
            if mission:
                mission.change(course)
        except KcovError as error:
            return Trigger.Response(success=False, message=str(error))
        return Trigger.Response(success=True, message=f"Changed to plan {course.plan_id}.")

    def _on_cancel(self, goal: Any) -> CancelResponse:
        if goal is self._goal and (mission := self._running_mission()):
            mission.cancel()
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> ExecuteMission.Result:
        if self._goal is not None:
            goal.abort()
            busy = "A mission is running. Cancel it, or wait for its end."
            return self._reports.result(Ending(REFUSED, ExecuteMission.Result.BUSY, busy))
        self._goal, self._loop.mission = goal, None
        try:
            ending = await self._fly(goal)
        except KcovError as error:
            ending = Ending(REFUSED, error.code, str(error))
        self._goal = None
        self._reports.conclude(ending)
        if goal.is_cancel_requested:
            goal.canceled()
        elif ending.code:
            goal.abort()
        else:
            goal.succeed()
        return self._reports.result(ending)

    async def _fly(self, goal: Any) -> Ending:
        request, course = goal.request, await self._last_course()
        if request.plan_id not in ("", course.plan_id):
            raise BadInputError(f"The last plan is {course.plan_id}, not {request.plan_id}.")
        if not (math.isfinite(request.hold_s) and 0 <= request.hold_s <= _LONGEST_HOLD_S):
            raise BadInputError(f"hold_s is {request.hold_s}. Give 0 to {_LONGEST_HOLD_S:g}.")
        await self._result_of(
            self._chores.submit(self._logbook.open, course, restart=request.restart)
        )
        journal, locator = self._recorder.journal, self._loop.locator
        assert journal is not None
        if locator.ground_amsl_m is None:  # this executor was started in flight
            locator.ground_amsl_m = journal.contents.ground_amsl_m
        mission = Mission(course, self._settings, self._routes.submit, request.hold_s)
        if goal.is_cancel_requested:
            mission.cancel()
        self._loop.mission = mission
        await self._until(lambda: mission.ending)
        await self._until(self._chores.submit(_write_table, journal.path).done)
        assert mission.ending is not None
        return mission.ending


def _decode(data: bytes) -> list[Sample]:
    return samples_from_msg(deserialize_message(data, msg.RfSamples))


def _write_table(journal: Path) -> None:
    """A convenience beside the journal, which stays the record if this cannot be written."""
    with contextlib.suppress(KcovError, OSError):
        if rows := read_journal(journal).rows:
            write_measurements(rows, journal.with_name(f"{journal.name}.csv"))


def main() -> int:
    return run_node(ExecutorNode)


if __name__ == "__main__":
    sys.exit(main())
