"""What the executor tells its operator: status, results, diagnostics, the pose and /tf."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from diagnostic_msgs.srv import SelfTest
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, TransformStamped, Vector3
from rclpy.node import Node
from std_msgs.msg import Header

from kcov_ros import msg
from kcov_ros.action import ExecuteMission
from kcov_ros.flight import checklist
from kcov_ros.flight.course import Course
from kcov_ros.flight.link import Link
from kcov_ros.flight.logbook import Logbook
from kcov_ros.flight.loop import Loop
from kcov_ros.flight.preflight import NOT_HEARD
from kcov_ros.flight.recorder import Recorder
from kcov_ros.flight.situation import MissionEnding
from kcov_ros.ros.convert import stop_to_msg
from kcov_ros.ros.runtime import LATCHED, MAP_FRAME
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.plan import TRANSIT, Stop

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # every system ROS has it, but no wheel does
    TFMessage = None

_STATUS_S, _DIAGNOSTICS_S = 0.5, 1.0
_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_SLOW_SETPOINTS_S = 0.5
_LEVELS = {
    checklist.PASSED: _OK,
    checklist.WARNING: _WARN,
    checklist.FAILED: _ERROR,
    checklist.SKIPPED: DiagnosticStatus.STALE,
}


class Reports:
    def __init__(
        self,
        node: Node,
        settings: ExecutorSettings,
        link: Link,
        loop: Loop,
        recorder: Recorder,
        now_s: Callable[[], float],
        logbook: Logbook | None = None,
    ) -> None:
        """Without a `logbook` to say which search is meant, all that was recorded counts."""
        self._node, self._settings, self._now_s = node, settings, now_s
        self._link, self._loop, self._recorder = link, loop, recorder
        self._logbook = logbook
        self._status = node.create_publisher(msg.MissionStatus, "mission_status", LATCHED)
        self._pose = node.create_publisher(PoseStamped, "pose", 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None
        self._plan_id = ""
        self._offered: Future[Course] | None = None
        self._ending: MissionEnding | None = None
        self._busy = self._rehearsal = False
        self._news: tuple[object, ...] = ()
        self._logged = ""
        self._status_s = self._diagnostics_s = -math.inf

    def offer(self, plan_id: str, course: Future[Course]) -> None:
        self._plan_id, self._offered = plan_id, course

    def conclude(self, ending: MissionEnding) -> None:
        self._ending = ending
        self._node.get_logger().info(f"{ending.outcome}. {self._explained(ending.message)}")

    def publish(self, *, busy: bool, rehearsal: bool = False) -> msg.MissionStatus | None:
        """Publish the pose, the diagnostics and the status. Returns the status if it was sent.

        The status goes out when it changes, and at least twice a second.
        """
        self._busy, self._rehearsal, real_s = busy, rehearsal, time.monotonic()
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=MAP_FRAME)
        self._publish_pose(header)
        status = self._describe(header)
        if real_s - self._diagnostics_s >= _DIAGNOSTICS_S:
            self._diagnostics_s = real_s
            self._diagnostics.publish(DiagnosticArray(header=header, status=self._health(status)))
        progress = (status.waypoint, status.waypoints_measured, status.outcome)
        news = (status.plan_id, status.state, status.ready, status.armed, progress)
        if news == self._news and real_s - self._status_s < _STATUS_S:
            return None
        self._news, self._status_s = news, real_s
        if busy and status.message not in ("", self._logged):
            self._node.get_logger().warning(status.message)
        self._logged = status.message
        measured = sorted(self._measured(self._course), key=lambda stop: stop.waypoint)
        status.measured = [stop_to_msg(stop) for stop in measured]
        self._status.publish(status)
        return status

    def result(self, ending: MissionEnding) -> ExecuteMission.Result:
        result = ExecuteMission.Result(
            error_code=ending.code,
            error_message=self._explained(ending.message),
            outcome=ending.outcome,
            landed=self._link.telemetry.on_ground,
        )
        mission, journal = self._loop.mission, self._recorder.journal
        if course := mission.course if mission else self._course:
            measured = self._measured(course)
            causes = dict(journal.contents.missed) if journal else {}
            missed = [stop for stop in course.hovers if stop in causes]
            result.waypoints = len(course.hovers)
            result.measured = len(measured.intersection(course.hovers))
            result.sorties_left = course.sorties_left(measured.union(missed))
            result.missed = [stop.waypoint for stop in missed]
            result.missed_causes = [causes[stop] for stop in missed]
        return result

    def checks(self, findings: list[checklist.Finding]) -> SelfTest.Response:
        passed = all(finding.verdict != checklist.FAILED for finding in findings)
        return SelfTest.Response(
            id=f"vehicle {self._settings.vehicle}",
            passed=bytes([passed]),
            status=[
                DiagnosticStatus(level=_LEVELS[each.verdict], name=each.name, message=each.message)
                for each in findings
            ],
        )

    @property
    def _course(self) -> Course | None:
        if self._busy and self._loop.mission:
            return self._loop.mission.course
        offered = self._offered
        return offered.result() if offered and offered.done() and not offered.exception() else None

    @property
    def is_linked(self) -> bool:
        telemetry = self._link.telemetry
        fresh = self._now_s() - telemetry.heard_s <= self._settings.link_timeout_s
        return fresh and telemetry.status is not None

    @property
    def _here(self) -> Stop | None:
        fix = self._link.telemetry.fix
        fresh = fix and self._now_s() - fix.time_s <= self._settings.link_timeout_s
        return self._loop.locator.here if fresh else None

    def _measured(self, course: Course | None) -> set[Stop]:
        if course is None:
            return set()
        if self._logbook is None:
            return {*self._recorder.progress.measured, *course.inherited}
        return self._logbook.measured(course, self._rehearsal)

    def _explained(self, message: str) -> str:
        return f"{message} {self._link.explain_silence()}" if message == NOT_HEARD else message

    def _describe(self, header: Header) -> msg.MissionStatus:
        telemetry, course, journal = self._link.telemetry, self._course, self._recorder.journal
        armed_at_s, here = self._loop.armed_at_s, self._here
        status = msg.MissionStatus(
            header=header,
            plan_id=course.plan_id if course else self._plan_id,
            state="checking" if self._busy else "idle",
            vehicle=self._settings.vehicle,
            ready=self.is_linked and self._offered is not None and not self._busy,
            armed=telemetry.armed,
            landed=telemetry.on_ground,
            position=[stop_to_msg(here)] if here else [],
            battery_fraction=float(telemetry.charge.fraction) if telemetry.charge else math.nan,
            flown_s=0.0 if armed_at_s is None else self._now_s() - armed_at_s,
            journal=str(journal.path) if journal else "",
        )
        if course:
            status.waypoints = len(course.hovers)
            status.waypoints_measured = len(
                self._measured(self._course).intersection(course.hovers)
            )
        if self._busy and (mission := self._loop.mission):
            hover = None if mission.ending else mission.next_hover
            status.state, status.message = mission.state, self._explained(mission.message)
            status.waypoint = hover.waypoint if hover else TRANSIT
            status.outcome = mission.ending.outcome if mission.ending else ""
        elif not self._busy:
            status.outcome = self._ending.outcome if self._ending else ""
            status.message = self._idle_message()
        return status

    def _idle_message(self) -> str:
        if self._offered and self._offered.done() and (error := self._offered.exception()):
            return str(error)
        if self._ending:
            return self._explained(self._ending.message)
        return "" if self.is_linked else self._explained(NOT_HEARD)

    def _publish_pose(self, header: Header) -> None:
        course, here, fix = self._course, self._here, self._link.telemetry.fix
        if course is None or here is None or fix is None:
            return
        east_m, north_m = map(float, course.frame.point_to_enu(here.point))
        half_yaw_rad = (math.pi / 2 - fix.heading_rad) / 2  # NED to ENU
        turn = Quaternion(z=math.sin(half_yaw_rad), w=math.cos(half_yaw_rad))
        position = Point(x=east_m, y=north_m, z=here.alt_m)
        self._pose.publish(
            PoseStamped(header=header, pose=Pose(position=position, orientation=turn))
        )
        if self._tf:
            body = f"{self._node.get_namespace()}/base_link".lstrip("/")
            transform = TransformStamped(header=header, child_frame_id=body)
            transform.transform.translation = Vector3(x=east_m, y=north_m, z=here.alt_m)
            transform.transform.rotation = turn
            self._tf.publish(TFMessage(transforms=[transform]))

    def _health(self, status: msg.MissionStatus) -> list[DiagnosticStatus]:
        telemetry, recorder, gap_s = self._link.telemetry, self._recorder, self._loop.longest_gap_s
        mode = telemetry.status.mode if telemetry.status else ""
        low = telemetry.charge is None or telemetry.charge.critical
        dropped = recorder.intake.dropped or recorder.ration.dropped
        return [
            self._item(
                "link",
                (_ERROR, "" if self.is_linked else self._link.explain_silence()),
                (_WARN, "Setpoints were late." if gap_s > _SLOW_SETPOINTS_S else ""),
                mode=mode,
                longest_setpoint_gap_s=f"{gap_s:.3f}",
            ),
            self._item("position", (_ERROR, "" if status.position else "No valid position.")),
            self._item(
                "battery",
                (_WARN, "The level is unknown or critical." if low else ""),
                fraction=f"{status.battery_fraction:.2f}",
            ),
            self._item(
                "receiver",
                (_ERROR, "" if self._loop.receiver_alive(self._now_s()) else "It is not heard."),
                (_WARN, "Samples were dropped in a flood." if dropped else ""),
                (_WARN, "Its stamps are of another clock." if recorder.restamped else ""),
                dropped_messages=recorder.intake.dropped,
                dropped_samples=recorder.ration.dropped,
                restamped_samples=recorder.restamped,
            ),
            self._item("journal", (_ERROR, recorder.progress.problem), path=status.journal),
        ]

    def _item(self, part: str, *faults: tuple[bytes, str], **values: object) -> DiagnosticStatus:
        level, message = next((fault for fault in faults if fault[1]), (_OK, "OK"))
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()}: {part}",
            message=message,
            hardware_id=f"vehicle {self._settings.vehicle}",
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
