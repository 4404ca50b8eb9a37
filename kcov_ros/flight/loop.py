"""The setpoint thread, and the watchdog over it."""

import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable

from kcov_ros.flight.link import Link, Telemetry
from kcov_ros.flight.locator import Locator, is_at
from kcov_ros.flight.mission import Mission
from kcov_ros.flight.projection import Vector
from kcov_ros.flight.recorder import Note, Recorder
from kcov_ros.flight.situation import Situation
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.plan import Stop

_PERIOD_S = 1 / 30
_HUNG_S = 1.5
_HUNG_CHECKS = 15
_TELEMETRY_LAG_S = 0.95
_TELEMETRY_WAIT_S = 1.0  # in real time


class Loop:
    """Steps the mission: read the link, decide, send. Nothing here waits on a disk or on ROS."""

    def __init__(
        self, settings: ExecutorSettings, link: Link, recorder: Recorder, now_s: Callable[[], float]
    ) -> None:
        self.mission: Mission | None = None
        self.pad: Stop | None = None  # of the last plan, for when no mission runs
        self.locator = Locator()
        self.armed_at_s: float | None = None
        self.longest_gap_s = 0.0
        self.errors: list[str] = []
        self._settings, self._link, self._recorder, self._now_s = settings, link, recorder, now_s
        self._thread: threading.Thread | None = None
        self._clock_moved: threading.Event | None = None
        self._stepped_s = -math.inf
        self._streamed_s: float | None = None
        self._watched_s, self._stale_checks = -math.inf, 0
        self._least_delay_s, self._given_up_on_s = math.inf, -math.inf
        self._last_sent_s = -math.inf
        self._sim_fault = settings.sim_fault
        self._battery_used_s: float | None = None

    def start(self, clock_moved: threading.Event | None = None) -> None:
        """Start the thread. With `clock_moved`, it steps once for each simulated tick."""
        self._clock_moved = clock_moved
        self._thread = threading.Thread(target=self._run, name="setpoints", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            thread.join(timeout=_HUNG_S)

    def watch(self) -> None:
        """Check that the setpoint thread is alive. Call at 10 Hz from another thread.

        A hung thread is disowned, so that it can never send again, and a new one reports on
        what PX4's failsafe does.
        """
        stale = self._stepped_s == self._watched_s
        self._stale_checks = self._stale_checks + 1 if stale else 0
        self._watched_s = self._stepped_s
        overdue = 0 < self._stepped_s < self._now_s() - _HUNG_S
        if overdue and self._stale_checks >= _HUNG_CHECKS:
            self._stale_checks = 0
            self._give_up("The executor's control loop hung, which ended its setpoints.")
            self.start(self._clock_moved)

    def receiver_alive(self, now_s: float) -> bool:
        return now_s - self._recorder.intake.heard_s <= self._settings.receiver_timeout_s

    def step(self, may_send: Callable[[], bool] = lambda: True) -> None:
        telemetry, mission, locator = self._link.telemetry, self.mission, self.locator
        now_s = self._now_s()
        mission = mission if mission and not mission.ending else None
        pad = mission.course.pad if mission else self.pad
        if pad and telemetry.armed and (mission is None or mission.state == "checking"):
            locator.recall(pad, self._recorder.progress.pad, self._settings.start_tolerance_m)
        jump_m = locator.update(telemetry)
        self._count_battery(now_s, telemetry, mission)
        self.armed_at_s = (self.armed_at_s or now_s) if telemetry.armed else None
        note = Note(now_s)
        if mission:
            orders = mission.step(self._situation(now_s, telemetry, jump_m))
            if orders.setpoint and may_send():
                self._link.stream(orders.setpoint)
            if orders.command and may_send():
                self._link.command(orders.command)
            self._time_stream(streamed=orders.setpoint is not None)
            if telemetry.armed and telemetry.fix and self._is_from_pad(mission):
                place_s, from_s = telemetry.fix.time_s, mission.listening_from_s
                here, ground_m, ground_at = locator.here, locator.ground_amsl_m, locator.ground_at
                note = Note(now_s, place_s, here, ground_m, from_s, tuple(orders.events), ground_at)
        self._recorder.note(note)
        self._stepped_s = now_s

    def situation(self) -> Situation:
        return self._situation(self._now_s(), self._link.telemetry, None)

    def _situation(self, now_s: float, telemetry: Telemetry, jump_m: Vector | None) -> Situation:
        return Situation(
            now_s,
            telemetry,
            self.locator.here,
            self.locator.ground_amsl_m,
            jump_m,
            self.receiver_alive(now_s),
            self._recorder.progress,
            self.locator.ground_at,
            self._battery_used_s,
        )

    def _is_from_pad(self, mission: Mission) -> bool:
        """Whether heights count from the plan's pad. Rows with any other would be misplaced."""
        pad, within_m = mission.course.pad, self._settings.start_tolerance_m
        return mission.has_set_out or is_at(self.locator.ground_at, pad, within_m)

    def _count_battery(self, now_s: float, telemetry: Telemetry, mission: Mission | None) -> None:
        """Add up the time armed. It restarts only when a mission arms from the ground."""
        used_s = self._battery_used_s
        if telemetry.armed:
            if used_s is not None:
                self._battery_used_s = used_s + max(0.0, now_s - self._stepped_s)
        elif telemetry.status and (used_s is None or (mission and mission.state == "arming")):
            self._battery_used_s = 0.0

    def _run(self) -> None:
        thread = threading.current_thread()
        while self._thread is thread:
            if not self._wait_for_step():
                continue
            try:
                self.step(lambda: self._thread is thread)
            except Exception as error:  # a fault here must end the stream, and be reported
                self.errors[:] = [traceback.format_exc()]
                self._give_up(f"The executor failed, and ended its setpoints: {error!r}.")
            self._rehearse_fault()

    def _wait_for_step(self) -> bool:
        if self._clock_moved is None:
            time.sleep(min(_PERIOD_S, max(0.001, self._stepped_s + _PERIOD_S - self._now_s())))
            return True
        self._clock_moved.wait(timeout=0.2)
        self._clock_moved.clear()
        if 0 <= self._now_s() - self._stepped_s < 0.9 * _PERIOD_S:
            return False
        self._await_telemetry()
        return True

    def _await_telemetry(self) -> None:
        """Wait for telemetry to catch up with a fast simulation, in which it ages quickly."""
        if self._link.telemetry.sent_s == self._given_up_on_s:
            return
        deadline_s = time.monotonic() + _TELEMETRY_WAIT_S
        while self._telemetry_is_late():
            if time.monotonic() > deadline_s:
                self._least_delay_s, self._given_up_on_s = math.inf, self._link.telemetry.sent_s
                return
            time.sleep(0.002)

    def _telemetry_is_late(self) -> bool:
        """Whether telemetry lags the simulated clock by more than a few lost packets would.

        Waiting for those would be futile, since the simulator waits for us in turn.
        """
        sent_s = self._link.telemetry.sent_s
        if sent_s < self._last_sent_s - _TELEMETRY_LAG_S:  # PX4 was restarted, and its clock too
            self._least_delay_s = math.inf
        self._last_sent_s = sent_s
        delay_s = self._now_s() - sent_s  # includes the clocks' offset
        self._least_delay_s = min(self._least_delay_s, delay_s)
        return delay_s - self._least_delay_s > _TELEMETRY_LAG_S

    def _give_up(self, reason: str) -> None:
        if self.mission:
            self.mission.abandon(reason)

    def _time_stream(self, *, streamed: bool) -> None:
        sent_s = self._now_s()
        if streamed and self._streamed_s is not None:
            self.longest_gap_s = max(self.longest_gap_s, sent_s - self._streamed_s)
        self._streamed_s = sent_s if streamed else None

    def _rehearse_fault(self) -> None:
        if self._sim_fault and self._streamed_s and self._recorder.progress.measured:
            fault, self._sim_fault = self._sim_fault, ""
            if fault == "executor-kill":
                os.kill(os.getpid(), signal.SIGKILL)
            threading.Event().wait()
