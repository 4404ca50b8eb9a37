"""What people do on a real search: start each sortie, change batteries, ask for a closer look."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from kcov_ros import msg
from kcov_ros.client.ground_station import GroundStation
from kcov_ros.errors import CancelledError, CannotBeMetError, KcovError
from kcov_ros.ros.processes import Process
from kcov_ros.ros.runtime import LATCHED
from kcov_ros.types.plan import Plan

_HOLD_S = 600.0  # for the closer look's plan; the executor's battery reserve still applies
_LONGEST_FAILSAFE_S = 1800.0
_BATTERY_REPORT_S, _FULL_FRACTION = 10.0, 0.985
_NextLook = Callable[[], Plan | None]


@dataclass(frozen=True)
class RunEnding:
    outcome: str
    message: str = ""


Ending = RunEnding  # its name in release 0.1


class Aircraft:
    """One executor and its simulated vehicle. `ending` is None while it has flying to do.

    `power_cycle` is called once, after the first sortie, and returns the executor that it starts.
    """

    def __init__(self, station: GroundStation, namespace: str, executor: Process) -> None:
        self.vehicle = station.vehicle(namespace)
        self.ending: RunEnding | None = None
        self.has_flown = False
        self.power_cycle: Callable[[], Process] | None = None
        self.truth: msg.MissionStatus | None = None
        self._station, self._executor = station, executor
        self._plan_id, self._hold_s = "", 0.0
        self._abort_after = math.inf  # so many waypoints
        prefix = f"/{namespace}".rstrip("/")
        station.node.create_subscription(
            msg.MissionStatus, f"{prefix}/true_status", self._see, LATCHED
        )
        self._battery = station.node.create_client(Trigger, f"{prefix}/swap_battery")

    @property
    def landed(self) -> bool:
        return self.truth is None or (self.truth.landed and not self.truth.armed)

    @property
    def time_s(self) -> float:
        return self.truth.header.stamp.sec if self.truth else -math.inf

    @property
    def _is_to_abort(self) -> bool:
        return bool(self.vehicle.latest.waypoints_measured >= self._abort_after)

    @property
    def _shows_used_battery(self) -> bool:
        """False where PX4 reports no level, which shows as NaN."""
        return bool(self.vehicle.latest.battery_fraction < _FULL_FRACTION)

    def is_waiting(self) -> bool:
        return self.ending is None and self.vehicle.latest.state == "waiting"

    def await_executor(self) -> None:
        self._station.wait_until(
            lambda: self.vehicle.latest or not self._executor.alive, self._station.timeout_s
        )
        if not self._executor.alive:
            raise KcovError(self._executor.why_it_ended())

    def start(self, plan: Plan, hold_s: float = 0.0) -> None:
        # A fast flight could end before the simulator is discovered, and pass for a landing.
        self._station.expect(lambda: self.truth, "The simulator has published no true_status")
        self.ending, self._plan_id, self._hold_s = None, plan.id, hold_s
        self.vehicle.start(plan.id, hold_s=hold_s)
        sorties = [each for each in plan.sorties if each.vehicle == self.vehicle.latest.vehicle]
        if self.power_cycle and len(sorties) == 1:  # a power cycle comes between two
            self._abort_after = max(1, sum(stop.is_hover for stop in sorties[0].stops) // 2)

    def await_plan(self, plan: Plan) -> None:
        self._station.wait_until(
            lambda: self.vehicle.latest.plan_id == plan.id, self._station.timeout_s
        )

    def change_plan(self, plan: Plan) -> None:
        self.vehicle.change_plan(plan.id)
        self._plan_id, self._hold_s = plan.id, 0.0

    def swap_battery(self) -> None:
        self._station.wait_until(lambda: self.landed, self._station.timeout_s)
        answer = self._station.call(self._battery, Trigger.Request())
        if not answer.success:
            raise KcovError(f"The battery was not changed: {answer.message}")
        # PX4 reports it once a second, and until then a goal would be judged by the old one.
        self._station.wait_until(lambda: not self._shows_used_battery, _BATTERY_REPORT_S)

    def needs_tending(self) -> bool:
        stopped = not self._executor.alive or self.vehicle.is_silent()
        has_news = stopped or self._is_to_abort or self.vehicle.result is not None
        return self.ending is None and has_news

    def tend(self) -> None:
        result = self.vehicle.result
        if self._is_to_abort:
            self._abort_after = math.inf
            with contextlib.suppress(CannotBeMetError):  # it has landed already
                self.vehicle.abort()
        elif result is None:
            self._executor.kill()  # if it is only silent, so that PX4's failsafe is sure to act
            self.ending = RunEnding("failed", self._executor.why_it_ended())
        elif self.power_cycle and result.error_code in (0, CancelledError.code):
            self._executor, self.power_cycle = self.power_cycle(), None
            self.swap_battery()
            self.vehicle.start(self._plan_id, hold_s=self._hold_s)
        elif result.sorties_left and not result.error_code:
            self.swap_battery()
            self.vehicle.start(self._plan_id, hold_s=self._hold_s)
        else:
            self.ending = RunEnding(
                result.outcome, result.error_message if result.error_code else ""
            )

    def _see(self, truth: msg.MissionStatus) -> None:
        self.truth = truth
        self.has_flown |= not truth.landed


class Crew:
    def __init__(self, station: GroundStation, fleet: Sequence[Aircraft], speedup: float) -> None:
        self._station, self._fleet, self._speedup = station, fleet, speedup
        self._clock = station.node.create_client(SetParameters, "/sim_vehicle/set_parameters")

    def fly(self, plan: Plan, closer_look: _NextLook | None = None) -> None:
        """Fly the plan until every vehicle has finished or given up, and is on the ground."""
        flying = self._of(plan)
        # One vehicle can wait in the air. Several would wait for the slowest, so they land.
        hold_s = _HOLD_S if closer_look and len(flying) == 1 else 0.0
        for craft in flying:
            craft.start(plan, hold_s)
        closer_look = self._see_through(flying, closer_look)
        swept = all(craft.ending and craft.ending.outcome == "completed" for craft in flying)
        if swept and closer_look and (closer := closer_look()):  # a fresh battery may allow one
            self.follow_on(closer, closer_look)

    def carry_on(self, plan: Plan) -> None:
        """Confirm, as an operator would, that the journals count, however old they are."""
        for craft in self._of(plan):
            craft.await_plan(plan)
            craft.change_plan(plan)

    def follow_on(self, plan: Plan, closer_look: _NextLook | None = None) -> None:
        """Take off for a closer look, and fly any further ones on the same battery."""
        closer_look = closer_look if plan.summary.get("look_again") else None
        for craft in self._of(plan):
            craft.change_plan(plan)
            craft.swap_battery()
            craft.start(plan, _HOLD_S if closer_look else 0.0)
        self._see_through(self._of(plan), closer_look)

    def _see_through(
        self, flying: Sequence[Aircraft], closer_look: _NextLook | None
    ) -> _NextLook | None:
        """Fly closer looks without landing, then land. Returns None if no more are wanted."""
        first = flying[0]
        while closer_look:
            self._tend(flying, until=first.is_waiting)
            if not (first.is_waiting() and (look := self._change_aloft(first, closer_look))):
                break
            closer_look = closer_look if look.summary.get("look_again") else None
            # Its status still says that it waits.
            self._station.wait_until(lambda: not first.is_waiting(), self._station.timeout_s)
        self._see_down(flying)
        return closer_look

    def _of(self, plan: Plan) -> list[Aircraft]:
        return [self._fleet[index] for index in sorted({sortie.vehicle for sortie in plan.sorties})]

    def _tend(self, flying: Sequence[Aircraft], until: Callable[[], bool] = lambda: False) -> None:
        while not (until() or all(craft.ending for craft in flying)):
            self._station.wait_until(lambda: until() or any(map(Aircraft.needs_tending, flying)))
            for craft in filter(Aircraft.needs_tending, flying):
                craft.tend()

    def _see_down(self, flying: Sequence[Aircraft]) -> None:
        self._tend(flying)
        give_up_s = flying[0].time_s + _LONGEST_FAILSAFE_S
        self._station.wait_until(
            lambda: all(craft.landed for craft in flying) or flying[0].time_s > give_up_s
        )

    def _change_aloft(self, craft: Aircraft, next_plan: _NextLook) -> Plan | None:
        self._set_speedup(min(1.0, self._speedup))  # planning takes real time, and so battery
        plan = next_plan()
        try:
            if plan is None:
                craft.vehicle.resume()
            else:
                craft.change_plan(plan)
        except CannotBeMetError:  # it has turned home meanwhile
            plan = None
        self._set_speedup(self._speedup)
        return plan

    def _set_speedup(self, speedup: float) -> None:
        parameter = Parameter("speedup", value=speedup).to_parameter_msg()
        self._station.call(self._clock, SetParameters.Request(parameters=[parameter]))
