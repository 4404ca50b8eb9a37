"""The executor node: flies a plan on PX4 when a goal asks it to, and records what is heard."""

import contextlib
import gc
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from diagnostic_msgs.srv import SelfTest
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
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError, KcovError
from kcov_ros.flight.checklist import FAILED, Checklist, Finding
from kcov_ros.flight.course import Course
from kcov_ros.flight.intake import Batch
from kcov_ros.flight.journal import read_journal
from kcov_ros.flight.link import Link
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.loop import Loop
from kcov_ros.flight.mission import Mission
from kcov_ros.flight.preflight import NOT_HEARD
from kcov_ros.flight.recorder import Recorder
from kcov_ros.flight.situation import REFUSED, MissionEnding
from kcov_ros.formats.measurements import write_measurements
from kcov_ros.geo.site import not_covered
from kcov_ros.nodes.executor.reports import Reports
from kcov_ros.nodes.executor.search_sharing import SearchSharing
from kcov_ros.ros import parameters
from kcov_ros.ros.convert import plan_from_msg
from kcov_ros.ros.rf_convert import measurement_to_msg, samples_from_msg
from kcov_ros.ros.runtime import run_node, subscribe_to_any
from kcov_ros.ros.search_topic import folder_of
from kcov_ros.ros.timed_subscription import MessageTimes, TimedSubscription
from kcov_ros.ros.waiting import Waits
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.measurement import Measurement, Sample
from kcov_ros.types.plan import Plan

_T = TypeVar("_T")
_UPKEEP_S = 0.1
_LONGEST_HOLD_S = 86_400.0
_KEEP_RESULT_S = 900  # for a ground station that is out of reach; Kilted's default is 10
_CLOCK_WAIT_S = 5.0  # of real time, to discover a simulator that has just started
_SHOWS_ITSELF_S = 2.5
_NO_PLAN = "No plan has arrived on the topic `plan`. Plan first."
_BUSY = "A mission is running. Cancel it, or wait for its end."
_THREAD_SWITCH_S = 0.001  # so that the setpoint thread never waits long for the interpreter


class ExecutorNode(Node):
    """The executor's ROS interface. Flying, routing and writing run on other threads."""

    def __init__(self) -> None:
        super().__init__("executor")
        parameters.declare(self, ExecutorSettings, read_only=True)
        self._settings = settings = parameters.read(self, ExecutorSettings)
        self._simulated = self.get_parameter("use_sim_time").value
        if settings.sim_fault and not self._simulated:
            raise BadInputError("sim_fault is for simulations. Unset it, or set use_sim_time.")
        self._link = self._open_link()
        self._recorder = Recorder(settings, _decode, self._publish_row)
        self._logbook = Logbook(self._recorder, *self._journal_places(), self._known_stamp_s)
        self._loop = Loop(settings, self._link, self._recorder, self._now_s)
        self._reports = Reports(
            self, settings, self._link, self._loop, self._recorder, self._now_s, self._logbook
        )
        self._chores, self._routes, self._checks = (ThreadPoolExecutor(1) for _ in range(3))
        self._course: Future[Course] | None = None  # of the last plan received, or the stored one
        self._goal: Any = None
        self._waits = Waits(self)
        self._sharing = SearchSharing(self, self._logbook, settings.vehicle, self._waits)
        self._reloaded_as: bool | None = None  # whether the last reload was of a rehearsal
        self._reloading: Future[Plan | None] | None = None
        self._linked_at_s = math.inf
        self._recent_samples: deque[int] = deque(maxlen=256)
        self._create_interface()
        self._start_threads()

    def destroy_node(self) -> None:
        self._loop.stop()
        self._logbook.close()
        self._link.close()
        self._sharing.close()
        for pool in (self._chores, self._routes, self._checks):
            pool.shutdown(wait=False, cancel_futures=True)
        super().destroy_node()

    def _now_s(self) -> float:
        """The executor's clock: monotonic, so that setting the time is harmless, or simulated."""
        return self._stamp_s() if self._simulated else time.monotonic()

    def _stamp_s(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _known_stamp_s(self) -> float | None:
        """A simulated clock reads 0 until /clock is first heard."""
        return self._stamp_s() or None

    def _open_link(self) -> Link:
        if self._settings.link == "dds":
            from kcov_ros.nodes.executor.dds_link import DdsLink

            return DdsLink(self, self._settings, self._now_s)
        from kcov_ros.flight.mavsdk_link import MavsdkLink

        return MavsdkLink(self._settings.mavlink_url, self._settings.system_id, self._now_s)

    def _journal_places(self) -> tuple[Path | None, Path]:
        settings = self._settings
        journal = Path(settings.journal).expanduser().absolute() if settings.journal else None
        if journal and self._simulated and not settings.search_folder:
            return journal, journal.with_name(f"{journal.name}.search")
        return journal, folder_of(self, settings.search_folder)

    def _is_rehearsal(self) -> bool:
        return self._settings.rehearsal or self._simulated or self._link.telemetry.simulated

    def _create_interface(self) -> None:
        waiting = ReentrantCallbackGroup()
        self._rows = self.create_publisher(msg.RfMeasurement, "rf_measurements", 1000)
        subscribe_to_any(self, msg.CoveragePlan, "plan", self._on_plan)
        for reliability in (ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT):
            qos = QoSProfile(depth=100, reliability=reliability)
            TimedSubscription(self, msg.RfSamples, "rf_samples", self._on_samples, qos, raw=True)
        self.create_service(Trigger, "pause", self._order(Mission.pause, "Pausing."))
        self.create_service(Trigger, "resume", self._order(Mission.resume, "Resuming."))
        self.create_service(Trigger, "change_plan", self._change_plan, callback_group=waiting)
        self.create_service(SelfTest, "check", self._check, callback_group=waiting)
        self._action = ActionServer(
            self,
            ExecuteMission,
            "execute_mission",
            self._execute,
            callback_group=waiting,
            cancel_callback=self._on_cancel,
            result_timeout=_KEEP_RESULT_S,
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
        self._offer(message.id, lambda: plan_from_msg(message))

    def _offer(self, plan_id: str, plan: Callable[[], Plan]) -> None:
        def course() -> Course:
            try:
                found = Course(plan(), self._settings.vehicle, self._settings.ceiling_m)
            except KcovError:
                raise
            except Exception as error:  # any node may publish a plan, and none may bring this down
                raise BadInputError(f"The plan cannot be used ({error!r}). Plan again.") from None
            self._loop.pad = found.pad
            return found

        self._course = self._chores.submit(course)
        self._reports.offer(plan_id, self._course)

    def _reload(self) -> None:
        """Reload the stored search at start-up, and again if the vehicle proves simulated."""
        if self._reloading and self._reloading.done():
            job, self._reloading = self._reloading, None
            if error := job.exception():
                self.get_logger().error(f"The stored search was not reloaded. {error}")
            elif plan := job.result():
                self.get_logger().info(f"Reloaded the search, with plan {plan.id}.")
                if self._course is None:
                    self._offer(plan.id, lambda: plan)
        if self._reloaded_as != self._is_rehearsal() and not (self._goal or self._reloading):
            self._reloaded_as = rehearsal = self._is_rehearsal()
            vehicle = self._settings.vehicle
            self._reloading = self._chores.submit(self._logbook.reload, vehicle, rehearsal)

    def _on_samples(self, data: bytes, times: MessageTimes) -> None:
        """Queue a message for the recorder, once, though both subscriptions may deliver it."""
        if times.sent_ns not in self._recent_samples:
            self._recent_samples.append(times.sent_ns)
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
        if not self._reports.is_linked:
            self._linked_at_s = math.inf
        elif math.isinf(self._linked_at_s):
            self._linked_at_s = self._now_s()
        self._reload()
        self._sharing.tick()
        status = self._reports.publish(busy=self._goal is not None, rehearsal=self._is_rehearsal())
        if status and self._goal:
            self._goal.publish_feedback(ExecuteMission.Feedback(status=status))
        self._waits.poll()

    async def _result_of(self, job: Future[_T]) -> _T:
        try:
            return await self._waits.result_of(job)
        except KcovError:
            raise
        except Exception as error:  # the vehicle may be flying, so this node must live on
            raise KcovError(f"The executor failed: {error!r}.") from None

    async def _last_course(self) -> Course:
        await self._waits.until(lambda: self._course or not self._reloading)
        if self._course is None:
            raise CannotBeMetError(_NO_PLAN)
        return await self._result_of(self._course)

    async def _open(self, course: Course, cancelled: Callable[[], bool], **how: bool) -> Course:
        """Open the plan's search, once it is known whether the vehicle is real or simulated.

        A simulated PX4 says so just after its first status.
        """
        clock_due_s = time.monotonic() + _CLOCK_WAIT_S
        await self._waits.until(
            lambda: self._known_stamp_s() or cancelled() or time.monotonic() > clock_due_s
        )
        until_s = self._now_s() + self._settings.preflight_timeout_s

        def is_known() -> bool:
            return self._is_rehearsal() or self._now_s() - self._linked_at_s >= _SHOWS_ITSELF_S

        await self._waits.until(lambda: is_known() or cancelled() or self._now_s() > until_s)
        if not is_known():
            if cancelled():
                raise CancelledError("Cancelled before taking control.")
            raise CannotBeMetError(NOT_HEARD)
        rehearsal = self._is_rehearsal()
        job = self._chores.submit(lambda: self._logbook.open(course, rehearsal=rehearsal, **how))
        return await self._result_of(job)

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
            course, search = await self._last_course(), self._logbook.search
            notes = []
            if search and (lifted := not_covered(search.zones, course.zones)):
                notes.append(f"{len(lifted)} no-fly zone(s) of the search no longer hold.")
            if mission := self._running_mission():
                notes += await self._change_in_flight(mission, course)
            elif self._goal:
                raise CannotBeMetError("A goal is starting or ending. Try again in a moment.")
            else:
                await self._open(course, lambda: False, carry_on=True)
        except KcovError as error:
            return Trigger.Response(success=False, message=str(error))
        message = " ".join([f"Changed to plan {course.plan_id}.", *notes])
        return Trigger.Response(success=True, message=message)

    async def _change_in_flight(self, mission: Mission, course: Course) -> list[str]:
        if mission.course.plan.flight_id == course.plan.flight_id:
            raise CannotBeMetError(f"Plan {course.plan_id} is the last one, and is being flown.")
        mission.check_change(course)
        course, here = course.over(mission.course.grounds), self._loop.locator.here
        assert here is not None and self._logbook.search is not None
        await self._result_of(self._chores.submit(course.home, here))  # is there a safe way?
        mission.change(course)  # its zones bind even if the disk is full
        notes = ["The vehicle still returns, now within its zones."] * mission.is_cut_short
        how = {"carry_on": True, "rehearsal": self._logbook.search.rehearsal}
        try:
            await self._result_of(self._chores.submit(self._logbook.open, course, **how))
        except KcovError as error:
            notes.append(f"It was not stored: {error}")
        return notes

    async def _check(self, _request: Any, _response: Any) -> SelfTest.Response:
        with contextlib.suppress(KcovError):
            await self._last_course()
        offered, now = self._course, self._loop.situation()

        def course() -> Course:
            if offered is None:
                raise CannotBeMetError(_NO_PLAN)
            return offered.result()

        others, rehearsal = self._sharing.vehicles(), self._is_rehearsal()
        checklist = Checklist(self._settings, self._link, self._logbook, rehearsal, others)
        try:
            if self._goal:
                raise KcovError(_BUSY)
            findings = await self._result_of(self._checks.submit(checklist.run, course, now))
        except KcovError as error:
            findings = [Finding("executor", FAILED, str(error))]
        return self._reports.checks(findings)

    def _on_cancel(self, goal: Any) -> CancelResponse:
        if goal is self._goal and (mission := self._running_mission()):
            mission.cancel()
        return CancelResponse.ACCEPT

    async def _execute(self, goal: Any) -> ExecuteMission.Result:
        if self._goal is not None:
            goal.abort()
            return self._reports.result(MissionEnding(REFUSED, ExecuteMission.Result.BUSY, _BUSY))
        self._goal, self._loop.mission = goal, None
        try:
            ending = await self._fly(goal)
        except KcovError as error:
            ending = MissionEnding(REFUSED, error.code, str(error))
        self._goal = None
        self._reports.conclude(ending)
        if goal.is_cancel_requested:
            goal.canceled()
        elif ending.code:
            goal.abort()
        else:
            goal.succeed()
        return self._reports.result(ending)

    async def _fly(self, goal: Any) -> MissionEnding:
        request, course = goal.request, await self._last_course()
        if request.plan_id not in ("", course.plan_id, course.plan.route_id):
            raise BadInputError(f"The last plan is {course.plan_id}, not {request.plan_id}.")
        if not (math.isfinite(request.hold_s) and 0 <= request.hold_s <= _LONGEST_HOLD_S):
            raise BadInputError(f"hold_s is {request.hold_s}. Give 0 to {_LONGEST_HOLD_S:g}.")
        course = await self._open(course, lambda: goal.is_cancel_requested, restart=request.restart)
        journal = self._recorder.journal
        assert journal is not None
        mission = Mission(course, self._settings, self._routes.submit, request.hold_s)
        if goal.is_cancel_requested:
            mission.cancel()
        self._loop.mission = mission
        await self._waits.until(lambda: mission.ending)
        await self._waits.until(self._chores.submit(_write_table, journal.path).done)
        assert mission.ending is not None
        return mission.ending


def _decode(data: bytes) -> list[Sample]:
    return samples_from_msg(deserialize_message(data, msg.RfSamples))


def _write_table(journal: Path) -> None:
    """Write the journal's rows as a CSV file beside it. A failure is ignored: it is a copy."""
    with contextlib.suppress(KcovError, OSError):
        if rows := read_journal(journal).rows:
            write_measurements(rows, journal.with_name(f"{journal.name}.csv"))


def main() -> int:
    return run_node(ExecutorNode)
