"""One goal's state machine. It does no I/O and reads no clock: each step is told everything."""

import math

from kcov_ros.errors import CannotBeMetError
from kcov_ros.flight.course import Course, Defer
from kcov_ros.flight.goal import FollowOnWait, Goal
from kcov_ros.flight.phases import TRANSITIONS, Checking, Flying, Idle, Phase, Released
from kcov_ros.flight.projection import across_m
from kcov_ros.flight.situation import MissionEnding, Orders, Situation
from kcov_ros.settings.executor import ExecutorSettings
from kcov_ros.types.plan import Stop


class Mission:
    """Flies the next sortie of `course`, through the phases in phases.py.

    The operator's calls may come from any thread: they only set what the next step acts on.
    """

    def __init__(
        self, course: Course, settings: ExecutorSettings, defer: Defer, hold_s: float = 0.0
    ) -> None:
        self._goal = Goal(course, settings, defer, course, FollowOnWait(hold_s))
        self._phase: Phase = Checking(self._goal)
        self._last_s = math.nan

    @property
    def course(self) -> Course:
        return self._goal.course

    @property
    def ending(self) -> MissionEnding | None:
        phase = self._phase
        return phase.ending if isinstance(phase, Idle) else None

    @property
    def message(self) -> str:
        return self._goal.message

    @property
    def paused(self) -> bool:
        return self._goal.paused

    @property
    def state(self) -> str:
        return "paused" if self.paused and not self._has_let_go else self._phase.state(self._last_s)

    @property
    def is_cut_short(self) -> bool:
        return bool(self._goal.trouble or self._goal.cancelled)

    @property
    def has_set_out(self) -> bool:
        return self._goal.itinerary is not None

    @property
    def next_hover(self) -> Stop | None:
        return self._goal.itinerary.next_hover if self._goal.itinerary else None

    @property
    def listening_from_s(self) -> float | None:
        phase = self._phase
        return phase.itinerary.listening_from_s if isinstance(phase, Flying) else None

    @property
    def _has_let_go(self) -> bool:
        return isinstance(self._phase, Released | Idle)

    def pause(self) -> None:
        if self._has_let_go:
            raise CannotBeMetError("The executor is not in control of the vehicle.")
        if self._goal.battery_low:
            raise CannotBeMetError("The battery allows no pause. The pilot can still take over.")
        self._goal.paused = True

    def resume(self) -> None:
        """End a pause, or else the wait for a follow-on plan."""
        if self.paused:
            self._goal.paused = False
        elif self.state == "waiting":
            self._goal.wait.end()
        else:
            raise CannotBeMetError("The mission is not paused.")

    def cancel(self) -> None:
        self._goal.cancelled, self._goal.paused = True, False

    def check_change(self, course: Course) -> None:
        """Raise CannotBeMetError unless the vehicle can change over to `course` now.

        A sortie that is cut short takes a new plan only for the sake of its zones.
        """
        is_pointless = self.is_cut_short and course.limits == self._goal.next_course.limits
        if not isinstance(self._phase, Flying) or is_pointless:
            raise CannotBeMetError(
                f"The plan cannot be changed now ({self.state}). Change it on the ground."
            )
        if not course.has_route:
            raise CannotBeMetError(
                f"The new plan has no route for vehicle {course.vehicle}. Replan, which gives "
                "every vehicle in the air a way home."
            )
        if across_m(course.pad, self.course.pad) > self._goal.settings.start_tolerance_m:
            raise CannotBeMetError("The new plan has another launch point. Plan from the same one.")

    def change(self, course: Course) -> None:
        self.check_change(course)
        self._goal.next_course = course.over(self._goal.next_course.grounds)

    def abandon(self, reason: str) -> None:
        """Never send anything again, which leaves the vehicle to PX4's failsafe."""
        if not self._has_let_go:
            self._enter(Released(self._goal, reason))

    def step(self, now: Situation) -> Orders:
        phase, orders = self._phase, Orders()
        if math.isnan(self._last_s):
            phase.since_s = self._last_s = now.now_s
        step_s, self._last_s = now.now_s - self._last_s, now.now_s
        self._goal.tally.update(now)
        following = phase.step(now, step_s, orders)
        if self._phase is not phase:  # the watchdog abandoned the flight during this step
            return Orders()
        if following is not phase:
            self._enter(following)
        return orders

    def _enter(self, phase: Phase) -> None:
        assert type(phase) in TRANSITIONS[type(self._phase)]
        phase.since_s, self._phase = self._last_s, phase
