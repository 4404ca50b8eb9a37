"""The phases of a mission. A phase's step returns the phase that comes next, or itself.

`TRANSITIONS` lists every move between them, and docs/architecture.md draws it.
"""

import math

from kcov_ros.errors import CancelledError, CannotBeMetError, KcovError
from kcov_ros.flight.authority import STALL_S, Authority, Loss
from kcov_ros.flight.battery import Gauge
from kcov_ros.flight.course import Route
from kcov_ros.flight.goal import Goal
from kcov_ros.flight.hover import Dwell, Miss
from kcov_ros.flight.itinerary import Itinerary
from kcov_ros.flight.link import HOLD, LAND, OFFBOARD, Command, Setpoint
from kcov_ros.flight.preflight import Preflight
from kcov_ros.flight.situation import (
    COMPLETED,
    FAILED,
    REFUSED,
    RETURNED,
    TAKEN_OVER,
    MissionEnding,
    Orders,
    Situation,
)

_PRESTREAM_S = 1.2
_LONGEST_STEP_S = 0.5
_AIRBORNE_M = 0.8
_TURN_HOME_S = 8.0  # to brake, find a route and speed up again
_STUCK_S = 30.0
_LANDING_S = 120.0
_WATCH_S = 900.0
_UNHEARD_S = 45.0
_ARMING_HINT = (
    "QGroundControl shows which check fails. Without a remote control or a ground station, see "
    "PX4's COM_RCL_EXCEPT, COM_RC_IN_MODE and NAV_DLL_ACT."
)


class Phase:
    """One state of a mission. `since_s` is when it began."""

    def __init__(self, goal: Goal) -> None:
        self.goal, self.since_s = goal, math.nan

    def step(self, now: Situation, step_s: float, orders: Orders) -> "Phase":
        return self

    def state(self, now_s: float) -> str:
        """The word for this phase in a MissionStatus."""
        return type(self).__name__.lower()


class Checking(Phase):
    """The checks before arming. Nothing is sent to the vehicle."""

    def __init__(self, goal: Goal) -> None:
        super().__init__(goal)
        self._preflight = Preflight(goal.course, goal.settings, goal.defer)

    def step(self, now: Situation, step_s: float, orders: Orders) -> Phase:
        goal = self.goal
        if not (hovers := goal.tally.choose_sortie(goal.course, now)):
            advice = " Set `restart` in the goal to fly it again." if goal.course.hovers else ""
            message = f"This vehicle has no waypoint left in the plan.{advice}"
            return Idle(goal, COMPLETED, 0, message)
        if goal.cancelled:
            return Idle(goal, REFUSED, CancelledError.code, "Cancelled before taking control.")
        if goal.paused:
            return Checking(goal)
        try:
            clearance = self._preflight.step(now, min(step_s, _LONGEST_STEP_S), hovers)
        except CannotBeMetError as error:
            return Idle(goal, REFUSED, error.code, str(error))
        goal.message = self._preflight.waits_for
        if not (clearance and (status := now.telemetry.status)):
            return self
        goal.airborne = status.armed
        authority = Authority(status, goal.settings.link_timeout_s)
        return Arming(goal, authority, clearance.gauge, clearance.route)


class InControl(Phase):
    """A phase in which the executor commands the vehicle, and may lose it at any step."""

    def __init__(self, goal: Goal, authority: Authority, gauge: Gauge) -> None:
        super().__init__(goal)
        self._authority, self._gauge = authority, gauge

    def step(self, now: Situation, step_s: float, orders: Orders) -> Phase:
        loss = self._authority.observe(now.now_s, step_s, now.telemetry)
        self.goal.airborne |= now.telemetry.armed and now.located()[0].alt_m > _AIRBORNE_M
        following = self._act(now, step_s, orders, loss)
        if isinstance(following, InControl):
            orders.command = self._authority.command(now.now_s, now.telemetry)
            orders.setpoint = following._setpoint(now)
        return following

    def _act(self, now: Situation, step_s: float, orders: Orders, loss: Loss | None) -> Phase:
        raise NotImplementedError

    def _setpoint(self, now: Situation) -> Setpoint | None:
        itinerary, is_offboard = self.goal.itinerary, self._authority.mode == OFFBOARD
        return itinerary.setpoint(now.located()[2]) if itinerary and is_offboard else None

    def _after(self, loss: Loss) -> Phase:
        if not loss.to_pilot:
            return Released(self.goal, loss.reason)
        outcome = TAKEN_OVER if self.goal.may_have_flown else REFUSED
        return Idle(self.goal, outcome, KcovError.code, loss.reason)

    def _check_battery(self, now: Situation, itinerary: Itinerary) -> None:
        goal, charge = self.goal, now.telemetry.charge
        self._gauge.update(charge)
        left = self._gauge.fraction_at(now.now_s + itinerary.committed_s + _TURN_HOME_S)
        critical = charge is not None and charge.critical
        goal.battery_low = critical or left < goal.course.settings.reserve_fraction
        if goal.battery_low:
            goal.paused = False


class Arming(InControl):
    """Setpoints at the vehicle's own place, then offboard mode, then arming."""

    def __init__(self, goal: Goal, authority: Authority, gauge: Gauge, route: Route) -> None:
        super().__init__(goal, authority, gauge)
        self._route, self._asked_to_arm = route, False

    def _act(self, now: Situation, step_s: float, orders: Orders, loss: Loss | None) -> Phase:
        goal, authority, armed = self.goal, self._authority, now.telemetry.armed
        request, may_be_armed = authority.request, self._asked_to_arm or goal.airborne
        is_held_back = goal.cancelled or goal.paused
        if loss and may_be_armed:
            return self._after(loss)
        if loss:
            return Idle(goal, REFUSED, KcovError.code, loss.reason)
        if armed and not may_be_armed:
            return Idle(goal, REFUSED, CannotBeMetError.code, "Someone else armed the vehicle.")
        if failure := authority.failure:
            hint = _ARMING_HINT if self._asked_to_arm else "Setpoints may not be reaching it."
            remark = f" It said '{now.telemetry.remark}'." if now.telemetry.remark else ""
            return Idle(goal, REFUSED, CannotBeMetError.code, f"{failure}{remark} {hint}")
        if request and request.attempts:  # what was sent may still take effect
            if is_held_back:
                request.withdraw()
            return Checking(goal) if authority.lapsed else self
        if armed and authority.mode == OFFBOARD:
            return Flying(goal, authority, self._gauge, self._set_out(now))
        if is_held_back or armed != goal.airborne:
            return Checking(goal)
        if step_s > STALL_S:  # PX4 wants an unbroken stream first
            self.since_s = now.now_s
        elif not request and now.now_s - self.since_s >= _PRESTREAM_S:
            self._asked_to_arm = authority.mode == OFFBOARD
            authority.ask(Command.ARM if self._asked_to_arm else Command.OFFBOARD)
        return self

    def _setpoint(self, now: Situation) -> Setpoint:
        fix = now.located()[1]
        return Setpoint(fix.lat, fix.lon, fix.amsl_m)

    def _set_out(self, now: Situation) -> Itinerary:
        goal, here = self.goal, now.located()[0]
        landing = goal.course.pad if goal.airborne else here
        goal.itinerary = Itinerary(goal.course, goal.settings, goal.defer, here, landing)
        goal.itinerary.follow(self._route)
        if goal.airborne:  # it may have moved since the route was found
            goal.itinerary.head_for(goal.course, goal.tally.choose_sortie(goal.course, now))
        return goal.itinerary


class Flying(InControl):
    """Offboard flight from waypoint to waypoint, and home. Any trouble turns it home early."""

    def __init__(
        self, goal: Goal, authority: Authority, gauge: Gauge, itinerary: Itinerary
    ) -> None:
        super().__init__(goal, authority, gauge)
        self.itinerary = itinerary

    def state(self, now_s: float) -> str:
        if self.goal.wait.is_on(now_s):
            return "waiting" if self.goal.tally.is_recorded else "measuring"
        return self.itinerary.activity

    def _act(self, now: Situation, step_s: float, orders: Orders, loss: Loss | None) -> Phase:
        goal, itinerary, (here, fix, _) = self.goal, self.itinerary, now.located()
        if not now.telemetry.armed:
            return Released(goal, "The vehicle disarmed before the end of its sortie.")
        if loss:
            return self._after(loss)
        self._steer(now)
        # PX4 would disarm a vehicle that is held on the ground.
        hold = (goal.paused and goal.airborne) or goal.wait.is_on(now.now_s)
        step_s = min(step_s, _LONGEST_STEP_S)
        if event := itinerary.advance(now.now_s, step_s, here, fix, hold=hold):
            orders.events.append(event)
            self._leave_hover(now, event)
        if itinerary.lagging_s > _STUCK_S:
            goal.trouble = KcovError("The vehicle could not follow its setpoints.")
            return self._hand_over(Command.RETURN if goal.airborne else Command.LAND)
        return self._hand_over(Command.LAND) if itinerary.finished and not hold else self

    def _steer(self, now: Situation) -> None:
        """Follow an estimator reset or a new plan, or turn home."""
        goal, itinerary = self.goal, self.itinerary
        if now.jump_m is not None:
            itinerary.absorb(now.jump_m)
        if goal.next_course is not goal.course:
            goal.course = goal.next_course
            goal.wait.end()
            if goal.course.plan.summary.get("look_again"):
                goal.wait.allow_again()
            hovers = [] if goal.trouble else goal.tally.choose_sortie(goal.course, now)
            itinerary.head_for(goal.course, hovers)
        self._check_battery(now, itinerary)
        goal.trouble = goal.trouble or self._find_trouble(now)
        if goal.trouble:
            goal.message = str(goal.trouble)
            goal.wait.end()
            itinerary.head_home()

    def _find_trouble(self, now: Situation) -> KcovError | None:
        if self.goal.cancelled:
            return CancelledError("Cancelled.")
        if self.itinerary.lost_way:
            return KcovError(self.itinerary.lost_way)
        if self.goal.battery_low:
            return KcovError("The battery would not have kept its reserve. Fit a full one.")
        if now.progress.problem:
            return KcovError(now.progress.problem)
        if not now.receiver_alive:
            return KcovError("The receiver stopped publishing on rf_samples. Restart it.")
        return None

    def _leave_hover(self, now: Situation, event: Dwell | Miss) -> None:
        goal = self.goal
        goal.tally.add(event)
        tried = goal.tally.tried(goal.course, now).union(goal.tally.sortie)
        if self.itinerary.next_hover is None and not goal.course.sorties_left(tried):
            goal.wait.begin(now.now_s)

    def _hand_over(self, command: Command) -> Phase:
        self._authority.ask(command)
        return Landing(self.goal, self._authority, self._gauge, command)


class Landing(InControl):
    """PX4's own land mode, or its return if the vehicle could not follow. A pause is its hold."""

    def __init__(self, goal: Goal, authority: Authority, gauge: Gauge, command: Command) -> None:
        super().__init__(goal, authority, gauge)
        self._command = command

    def _act(self, now: Situation, step_s: float, orders: Orders, loss: Loss | None) -> Phase:
        goal, authority = self.goal, self._authority
        if not now.telemetry.armed:
            is_overdue = now.now_s - goal.tally.last_dwell_s > _LANDING_S
            return self._conclude(now) if goal.tally.is_recorded or is_overdue else self
        if loss:
            return self._after(loss)
        assert goal.itinerary is not None
        self._check_battery(now, goal.itinerary)
        if now.telemetry.on_ground:
            goal.paused = False
        if goal.paused:
            self.since_s = now.now_s
        if authority.failure:
            return Released(goal, authority.failure)
        if now.now_s - self.since_s > (_LANDING_S if authority.mode == LAND else _WATCH_S):
            return Released(goal, "PX4 did not finish its landing.")
        if authority.request is None and goal.paused != (authority.mode == HOLD):
            authority.ask(Command.HOLD if goal.paused else self._command)
        return self

    def _conclude(self, now: Situation) -> Phase:
        goal, trouble = self.goal, self.goal.trouble
        tried = goal.tally.tried(goal.course, now)
        if not goal.airborne:
            cause = trouble or KcovError("The vehicle did not lift off.")
            return Idle(goal, REFUSED, cause.code, str(cause))
        if not goal.course.sorties_left(tried):
            return Idle(goal, COMPLETED, 0, "")
        if trouble:
            message = f"{trouble} The same goal resumes the mission."
            return Idle(goal, RETURNED, trouble.code, message)
        if not tried.issuperset(goal.tally.sortie):
            message = "Samples were lost. The same goal measures again."
            return Idle(goal, RETURNED, KcovError.code, message)
        return Idle(goal, RETURNED, 0, "The sortie is flown. Change the battery for the next one.")


class Released(Phase):
    """PX4's failsafe has the vehicle. The executor watches, and never sends anything again."""

    def __init__(self, goal: Goal, reason: str) -> None:
        super().__init__(goal)
        # From here on, a cancel ends only the watching.
        goal.trouble, goal.message, goal.cancelled = KcovError(reason), reason, False

    def step(self, now: Situation, step_s: float, orders: Orders) -> Phase:
        goal, status = self.goal, now.telemetry.status
        is_unheard = now.now_s - now.telemetry.heard_s > _UNHEARD_S
        if status and not status.armed and status.time_s > self.since_s:
            fate = "It is on the ground."
        elif goal.cancelled or is_unheard or now.now_s - self.since_s > _WATCH_S:
            fate = "It was left to PX4's failsafe, and was not seen to land."
        else:
            return self
        outcome = FAILED if goal.may_have_flown else REFUSED
        return Idle(goal, outcome, KcovError.code, f"{goal.trouble} {fate}")


class Idle(Phase):
    """The goal has ended, as `ending` says."""

    def __init__(self, goal: Goal, outcome: str, code: int, message: str) -> None:
        super().__init__(goal)
        self.ending, goal.message = MissionEnding(outcome, code, message), message


TRANSITIONS: dict[type[Phase], set[type[Phase]]] = {
    Checking: {Checking, Arming, Released, Idle},
    Arming: {Checking, Flying, Released, Idle},
    Flying: {Landing, Released, Idle},
    Landing: {Released, Idle},
    Released: {Idle},
    Idle: set(),
}
