"""One goal's state machine. It does no I/O and reads no clock: each step is told everything."""

import math
from enum import Enum

from kcov_ros.errors import CancelledError, CannotBeMetError, KcovError
from kcov_ros.flight.authority import STALL_S, Authority, Loss
from kcov_ros.flight.course import Course, Defer
from kcov_ros.flight.hover import Dwell, Miss
from kcov_ros.flight.itinerary import Itinerary
from kcov_ros.flight.link import HOLD, LAND, OFFBOARD, Command, Setpoint
from kcov_ros.flight.preflight import Clearance, Preflight
from kcov_ros.flight.projection import across_m
from kcov_ros.flight.situation import (
    COMPLETED,
    FAILED,
    REFUSED,
    RETURNED,
    TAKEN_OVER,
    Ending,
    Orders,
    Situation,
)
from kcov_ros.planning.plan import Stop
from kcov_ros.settings.executor import ExecutorSettings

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


class _Phase(Enum):
    CHECKING = "checking"  # nothing is sent
    ENGAGING = "arming"  # setpoints, then offboard mode, then arming
    FLYING = "flying"
    LANDING = "landing"  # in PX4's land mode
    RELEASED = "released"  # PX4 flies, and nothing is sent ever again
    ENDED = "idle"


class Mission:
    """Flies the next sortie of `course`. The operator's calls only set flags, from any thread."""

    # Set when the checks pass.
    _clearance: Clearance
    _authority: Authority

    def __init__(
        self, course: Course, settings: ExecutorSettings, defer: Defer, hold_s: float = 0.0
    ) -> None:
        self.course = course
        self.ending: Ending | None = None
        self.message = ""
        self.paused = False
        self._settings, self._defer, self._hold_s = settings, defer, hold_s
        self._asked_hold_s = hold_s
        self._phase = _Phase.CHECKING
        self._cancelled = self._airborne = self._arming = self._battery_low = False
        self._next_course = course
        self._trouble: KcovError | None = None  # why the sortie is being cut short
        self._missed: set[Stop] = set()
        self._sortie_hovers: list[Stop] = []
        self._preflight = Preflight(course, settings, defer)
        self._finale = Command.LAND
        self._itinerary: Itinerary | None = None
        self._since_s = self._last_s = math.nan
        self._dwelt_s = self._wait_until_s = -math.inf
        self._recorded = True

    @property
    def state(self) -> str:
        if self.paused and self._phase not in (_Phase.RELEASED, _Phase.ENDED):
            return "paused"
        if self._phase is not _Phase.FLYING or self._itinerary is None:
            return self._phase.value
        if self._last_s < self._wait_until_s:
            return "waiting" if self._recorded else "measuring"
        return self._itinerary.activity

    @property
    def is_cut_short(self) -> bool:
        return bool(self._trouble or self._cancelled)

    @property
    def has_set_out(self) -> bool:
        return self._itinerary is not None

    @property
    def next_hover(self) -> Stop | None:
        return self._itinerary.next_hover if self._itinerary else None

    @property
    def listening_from_s(self) -> float | None:
        flying = self._phase is _Phase.FLYING
        return self._itinerary.listening_from_s if self._itinerary and flying else None

    def pause(self) -> None:
        if self._phase in (_Phase.RELEASED, _Phase.ENDED):
            raise CannotBeMetError("The executor is not in control of the vehicle.")
        if self._battery_low:
            raise CannotBeMetError("The battery allows no pause. The pilot can still take over.")
        self.paused = True

    def resume(self) -> None:
        """It also ends the wait for a follow-on plan."""
        if not self.paused and self.state != "waiting":
            raise CannotBeMetError("The mission is not paused.")
        if not self.paused:
            self._wait_until_s = -math.inf
        self.paused = False

    def cancel(self) -> None:
        self._cancelled, self.paused = True, False

    def check_change(self, course: Course) -> None:
        """A sortie that is cut short takes a new plan only for the sake of its zones."""
        is_pointless = self.is_cut_short and course.limits == self._next_course.limits
        if self._phase is not _Phase.FLYING or is_pointless:
            raise CannotBeMetError(
                f"The plan cannot be changed now ({self.state}). Change it on the ground."
            )
        if not course.has_route:
            raise CannotBeMetError(
                f"The new plan has no route for vehicle {course.vehicle}. Replan, which gives "
                "every vehicle in the air a way home."
            )
        if across_m(course.pad, self.course.pad) > self._settings.start_tolerance_m:
            raise CannotBeMetError("The new plan has another launch point. Plan from the same one.")

    def change(self, course: Course) -> None:
        self.check_change(course)
        self._next_course = course.over(self._next_course.grounds)

    def abandon(self, reason: str) -> None:
        """Never send anything again, which leaves the vehicle to PX4's failsafe."""
        if self._phase not in (_Phase.RELEASED, _Phase.ENDED):
            self._trouble, self.message, self._cancelled = KcovError(reason), reason, False
            self._enter(_Phase.RELEASED)

    def step(self, now: Situation) -> Orders:
        if math.isnan(self._last_s):
            self._since_s = self._last_s = now.now_s
        step_s, self._last_s = now.now_s - self._last_s, now.now_s
        self._recorded = now.progress.decided_s >= self._dwelt_s or bool(now.progress.problem)
        orders = Orders()
        if self._phase is _Phase.CHECKING:
            self._check(now, min(step_s, _LONGEST_STEP_S))
        elif self._phase is _Phase.RELEASED:
            self._watch(now)
        elif self._phase is not _Phase.ENDED:
            self._control(now, step_s, orders)
        return orders

    def _check(self, now: Situation, step_s: float) -> None:
        hovers = self._hovers_left(now)
        if not hovers:
            advice = " Set `restart` in the goal to fly it again." if self.course.hovers else ""
            self._end(COMPLETED, 0, f"This vehicle has no waypoint left in the plan.{advice}")
        elif self._cancelled:
            self._end(REFUSED, CancelledError.code, "Cancelled before taking control.")
        elif self.paused:
            self._check_again()
        else:
            try:
                clearance = self._preflight.step(now, step_s, hovers)
            except CannotBeMetError as error:
                self._end(REFUSED, error.code, str(error))
                return
            self.message = self._preflight.waits_for
            if clearance and (status := now.telemetry.status):
                self._clearance, self._airborne, self._arming = clearance, status.armed, False
                self._authority = Authority(status, self._settings.link_timeout_s)
                self._enter(_Phase.ENGAGING)

    def _check_again(self) -> None:
        self._preflight = Preflight(self.course, self._settings, self._defer)
        self._enter(_Phase.CHECKING)

    def _control(self, now: Situation, step_s: float, orders: Orders) -> None:
        here, fix, ground_amsl_m = now.located()
        loss = self._authority.observe(now.now_s, step_s, now.telemetry)
        self._airborne |= now.telemetry.armed and here.alt_m > _AIRBORNE_M
        if self._phase is not _Phase.ENGAGING and not now.telemetry.armed:
            self._disarmed(now)
        elif loss:
            self._lose(loss)
        elif self._phase is _Phase.ENGAGING:
            self._engage(now, step_s, here)
        elif self._phase is _Phase.FLYING:
            self._fly(now, min(step_s, _LONGEST_STEP_S), orders)
        else:
            self._land(now)
        if self._phase in (_Phase.ENGAGING, _Phase.FLYING, _Phase.LANDING):
            orders.command = self._authority.command(now.now_s, now.telemetry)
            if self._phase is _Phase.ENGAGING:
                orders.setpoint = Setpoint(fix.lat, fix.lon, fix.amsl_m)
            elif self._itinerary and self._authority.mode == OFFBOARD:
                orders.setpoint = self._itinerary.setpoint(ground_amsl_m)

    def _engage(self, now: Situation, step_s: float, here: Stop) -> None:
        authority, armed = self._authority, now.telemetry.armed
        request = authority.request
        if armed and not (self._arming or self._airborne):
            self._end(REFUSED, CannotBeMetError.code, "Someone else armed the vehicle.")
        elif failure := authority.failure:
            hint = _ARMING_HINT if self._arming else "Setpoints may not be reaching it."
            remark = f" It said '{now.telemetry.remark}'." if now.telemetry.remark else ""
            self._end(REFUSED, CannotBeMetError.code, f"{failure}{remark} {hint}")
        elif request and request.attempts:
            if self._cancelled or self.paused:
                request.withdraw()
            if authority.lapsed:
                self._check_again()
        elif armed and authority.mode == OFFBOARD:
            self._set_out(now, here)
        elif self._cancelled or self.paused or armed != self._airborne:
            self._check_again()
        elif step_s > STALL_S:
            self._since_s = now.now_s
        elif not request and now.now_s - self._since_s >= _PRESTREAM_S:
            self._arming = authority.mode == OFFBOARD
            authority.ask(Command.ARM if self._arming else Command.OFFBOARD)

    def _set_out(self, now: Situation, here: Stop) -> None:
        landing = self.course.pad if self._airborne else here
        self._itinerary = Itinerary(self.course, self._settings, self._defer, here, landing)
        self._itinerary.follow(self._clearance.route)
        if self._airborne:  # it may have moved since the route was found
            self._itinerary.head_for(self.course, self._hovers_left(now))
        self._enter(_Phase.FLYING)

    def _fly(self, now: Situation, step_s: float, orders: Orders) -> None:
        itinerary, (here, fix, _) = self._itinerary, now.located()
        assert itinerary is not None
        if now.jump_m is not None:
            itinerary.absorb(now.jump_m)
        if self._next_course is not self.course:
            self.course, self._wait_until_s = self._next_course, -math.inf
            if self.course.plan.summary.get("look_again"):
                self._hold_s = self._asked_hold_s
            itinerary.head_for(self.course, [] if self._trouble else self._hovers_left(now))
        self._check_battery(now, itinerary)
        self._trouble = self._trouble or self._find_trouble(now, itinerary)
        if self._trouble:
            self.message, self._wait_until_s = str(self._trouble), -math.inf
            itinerary.head_home()
        # PX4 would disarm a vehicle that is held on the ground.
        hold = (self.paused and self._airborne) or now.now_s < self._wait_until_s
        if event := itinerary.advance(now.now_s, step_s, here, fix, hold=hold):
            orders.events.append(event)
            self._leave_hover(now, event)
        if itinerary.lagging_s > _STUCK_S:
            self._trouble = KcovError("The vehicle could not follow its setpoints.")
            self._hand_over(Command.RETURN if self._airborne else Command.LAND)
        elif itinerary.finished and not hold:
            self._hand_over(Command.LAND)

    def _leave_hover(self, now: Situation, event: Dwell | Miss) -> None:
        if isinstance(event, Dwell):
            self._dwelt_s, self._recorded = event.to_s, False
        else:
            self._missed.add(event.stop)
        tried = self._tried(now).union(self._sortie_hovers)
        if self.next_hover is None and not self.course.sorties_left(tried):
            self._wait_until_s, self._hold_s = now.now_s + self._hold_s, 0.0

    def _find_trouble(self, now: Situation, itinerary: Itinerary) -> KcovError | None:
        if self._cancelled:
            return CancelledError("Cancelled.")
        if itinerary.lost_way:
            return KcovError(itinerary.lost_way)
        if self._battery_low:
            return KcovError("The battery would not have kept its reserve. Fit a full one.")
        if now.progress.problem:
            return KcovError(now.progress.problem)
        if not now.receiver_alive:
            return KcovError("The receiver stopped publishing on rf_samples. Restart it.")
        return None

    def _check_battery(self, now: Situation, itinerary: Itinerary) -> None:
        charge, gauge = now.telemetry.charge, self._clearance.gauge
        gauge.update(charge)
        left = gauge.fraction_at(now.now_s + itinerary.committed_s + _TURN_HOME_S)
        critical = charge is not None and charge.critical
        self._battery_low = critical or left < self.course.settings.reserve_fraction
        if self._battery_low:
            self.paused = False

    def _hand_over(self, command: Command) -> None:
        self._finale = command
        self._authority.ask(command)
        self._enter(_Phase.LANDING)

    def _land(self, now: Situation) -> None:
        authority = self._authority
        assert self._itinerary is not None
        self._check_battery(now, self._itinerary)
        if now.telemetry.on_ground:
            self.paused = False
        if self.paused:
            self._since_s = now.now_s
        if authority.failure:
            self.abandon(authority.failure)
        elif now.now_s - self._since_s > (_LANDING_S if authority.mode == LAND else _WATCH_S):
            self.abandon("PX4 did not finish its landing.")
        elif authority.request is None and self.paused != (authority.mode == HOLD):
            authority.ask(Command.HOLD if self.paused else self._finale)

    def _disarmed(self, now: Situation) -> None:
        if self._phase is _Phase.FLYING:
            self.abandon("The vehicle disarmed before the end of its sortie.")
        elif self._recorded or now.now_s - self._dwelt_s > _LANDING_S:
            self._conclude(now)

    def _conclude(self, now: Situation) -> None:
        left = self.course.sorties_left(self._tried(now))
        trouble = self._trouble
        if not self._airborne:
            cause = trouble or KcovError("The vehicle did not lift off.")
            self._end(REFUSED, cause.code, str(cause))
        elif not left:
            self._end(COMPLETED, 0, "")
        elif trouble:
            self._end(RETURNED, trouble.code, f"{trouble} The same goal resumes the mission.")
        elif not self._tried(now).issuperset(self._sortie_hovers):
            self._end(RETURNED, KcovError.code, "Samples were lost. The same goal measures again.")
        else:
            self._end(RETURNED, 0, "The sortie is flown. Change the battery for the next one.")

    def _lose(self, loss: Loss) -> None:
        if not self._airborne and not self._arming:
            self._end(REFUSED, KcovError.code, loss.reason)
        elif loss.to_pilot:
            self._end(TAKEN_OVER if self._may_have_flown else REFUSED, KcovError.code, loss.reason)
        else:
            self.abandon(loss.reason)

    def _watch(self, now: Situation) -> None:
        status, waited_s = now.telemetry.status, now.now_s - self._since_s
        unheard_s = now.now_s - now.telemetry.heard_s
        if status and not status.armed and status.time_s > self._since_s:
            fate = "It is on the ground."
        elif self._cancelled or unheard_s > _UNHEARD_S or waited_s > _WATCH_S:
            fate = "It was left to PX4's failsafe, and was not seen to land."
        else:
            return
        outcome = FAILED if self._may_have_flown else REFUSED
        self._end(outcome, KcovError.code, f"{self._trouble} {fate}")

    @property
    def _may_have_flown(self) -> bool:
        """Once it was told to climb, it may have done so unseen."""
        return self._airborne or self.has_set_out

    def _hovers_left(self, now: Situation) -> list[Stop]:
        self._sortie_hovers = self.course.next_hovers(self._measured(now), now.progress.missed)
        return self._sortie_hovers

    def _tried(self, now: Situation) -> set[Stop]:
        return {*self._measured(now), *self._missed, *now.progress.missed}

    def _measured(self, now: Situation) -> set[Stop]:
        return self.course.counted(now.progress.measured, now.progress.listened_s)

    def _enter(self, phase: _Phase) -> None:
        self._phase, self._since_s = phase, self._last_s

    def _end(self, outcome: str, code: int, message: str) -> None:
        self._phase, self.message = _Phase.ENDED, message
        self.ending = Ending(outcome, code, message)
