"""The vehicles as the page shows them, and the operator's orders to them."""

import math
import threading
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from kcov_ros import msg
from kcov_ros.client.shared_station import SharedStation
from kcov_ros.errors import BadInputError, CannotBeMetError, KcovError

ANSWER_S = 3.0  # how long an executor may take to answer, and how old its status may be
_ORDER_KEEPS_S = 10.0
_LOOK_S = 0.5
_USE_THE_REMOTE = "Use the remote control."


class FieldVehicle:
    """The station's handle on one executor. Every order but `return_home` blocks."""

    def __init__(self, station: SharedStation, namespace: str) -> None:
        self.namespace = namespace
        self.faults: dict[str, str] = {}  # by the part that the executor's diagnostics name
        self._station, self._vehicle = station, station.vehicle(namespace)
        self._vehicle.on_status = self._hear
        self._heard_s = self._home_pressed_s = self._home_answered_s = -math.inf
        self._home_answer = ""
        self._position: dict[str, float] | None = None
        self._placed_s = self._started_s = -math.inf
        self._is_homing = False
        self._homing = threading.Lock()

    def state(self) -> dict[str, Any] | None:
        """The vehicle's state as JSON values, or None until it is heard."""
        if (status := self._vehicle.latest) is None:
            return None
        now_s = time.monotonic()
        plain = ("vehicle", "state", "message", "outcome", "plan_id", "armed", "flown_s")
        home = {"is_sending": self._is_homing, "answer": self._home_answer}
        home["age_s"] = now_s - (self._home_pressed_s if self._is_homing else self._home_answered_s)
        return {name: getattr(status, name) for name in plain} | {
            "namespace": self.namespace,
            "age_s": now_s - self._heard_s,
            "waypoints": status.waypoints,
            "measured": status.waypoints_measured,
            "battery_fraction": status.battery_fraction,
            "position": self._position,
            "position_age_s": now_s - self._placed_s,
            "faults": self.faults,
            "home": home,
        }

    def return_home(self) -> None:
        """Order the vehicle home without blocking, and repeat until the executor answers."""
        with self._homing:
            self._home_pressed_s = time.monotonic()
            if not self._is_homing:
                self._is_homing = True
                threading.Thread(target=self._insist, name="home", daemon=True).start()

    def check(self) -> list[dict[str, str]]:
        with self._station.turn:
            self._fresh_status()
            return self._vehicle.check()

    def start(self, seen_s: float, plan_id: str, hold_s: float, restart: bool) -> str:
        """Start a flight. `seen_s` is the station's clock in the state the operator saw."""

        def withdraw_if_unwanted(_: object) -> None:
            if self._home_pressed_s > seen_s or time.monotonic() - self._started_s > ANSWER_S:
                self.return_home()

        with self._station.turn:
            status = self._may_order(seen_s)
            if status.state != "idle":
                raise CannotBeMetError("A flight is under way already.")
            if not plan_id or status.plan_id != plan_id:
                raise CannotBeMetError(
                    f"The vehicle has plan {status.plan_id or 'none'}, not {plan_id or 'none'}."
                )
            self._started_s = time.monotonic()
            sent = self._vehicle.send_goal(plan_id, hold_s, restart)
            # A goal that waits out a lost link must not arm a vehicle that someone has walked to.
            sent.add_done_callback(withdraw_if_unwanted)
            if not self._station.wait_until(sent.done, ANSWER_S):
                raise KcovError("No answer. A start that arrives late is cancelled. Keep clear.")
            self._home_answer = ""
        return "Starting."

    def pause(self, seen_s: float) -> str:
        with self._station.turn:
            self._may_order(seen_s)
            return self._vehicle.pause()

    def resume(self, seen_s: float) -> str:
        with self._station.turn:
            self._may_order(seen_s)
            return self._vehicle.resume()

    def change_plan(self, seen_s: float, plan_id: str) -> str:
        with self._station.turn:
            self._may_order(seen_s)
            return self._vehicle.change_plan(plan_id)

    def _hear(self, status: msg.MissionStatus) -> None:
        self._heard_s = time.monotonic()
        for here in status.position:
            self._position = {"lat": here.latitude, "lon": here.longitude, "alt_m": here.alt_m}
            self._placed_s = self._heard_s

    def _fresh_status(self) -> msg.MissionStatus:
        if time.monotonic() - self._heard_s > ANSWER_S:
            raise KcovError("There is no link to the vehicle, so nothing was sent.")
        return self._vehicle.latest

    def _may_order(self, seen_s: float) -> msg.MissionStatus:
        """The latest status. Refuses an order that is stale, or older than a Return home."""
        if self._is_homing or self._home_pressed_s > seen_s:
            raise CannotBeMetError("Return home was pressed meanwhile, so nothing was sent.")
        if not 0 <= time.monotonic() - seen_s <= _ORDER_KEEPS_S:
            raise CannotBeMetError("The order was too old when it came, so nothing was sent.")
        return self._fresh_status()

    def _insist(self) -> None:
        while True:
            pressed_s = self._home_pressed_s
            answer = self._ask_home()
            with self._homing:
                if answer and pressed_s == self._home_pressed_s:
                    self._home_answer, self._home_answered_s = answer, time.monotonic()
                    self._is_homing = False
                    return

    def _ask_home(self) -> str:
        """Send Return home once. Returns what to tell the operator, or "" to try again."""
        with self._station.turn:
            try:
                self._vehicle.abort()
                was_flying = True
            except CannotBeMetError:
                was_flying = False
            except KcovError:
                last = self._vehicle.latest
                is_parked = last and last.state == "idle" and not last.armed
                is_parked = is_parked and self._heard_s > self._started_s + ANSWER_S
                return "No answer. It was last heard on the ground." if is_parked else ""
            status = self._vehicle.latest
        if status and status.state == "released":
            return f"PX4's failsafe is flying it, and takes no orders from here. {_USE_THE_REMOTE}"
        if status and status.armed and status.state == "idle" and not was_flying:
            return f"It is not under the station's control. {_USE_THE_REMOTE}"
        if was_flying or (status and status.state != "idle"):
            return "Return home is confirmed."
        return "It is on the ground."


class FieldVehicles:
    """Every executor that has been found. One that falls silent stays, to be shown as lost."""

    def __init__(self, station: SharedStation) -> None:
        self._station = station
        self._found: dict[str, FieldVehicle] = {}
        with station.turn:
            station.node.create_timer(_LOOK_S, self._look)
            station.node.create_subscription(DiagnosticArray, "/diagnostics", self._diagnose, 50)

    def __getitem__(self, namespace: str) -> FieldVehicle:
        if namespace not in self._found:
            raise BadInputError(f"No vehicle has been heard in the namespace {namespace!r}.")
        return self._found[namespace]

    def state(self) -> list[dict[str, Any]]:
        states = filter(None, (vehicle.state() for vehicle in self._found.values()))
        return sorted(states, key=lambda state: (state["vehicle"], state["namespace"]))

    def return_home(self, namespace: str | None) -> None:
        """Order one vehicle home, or with None all of them."""
        for vehicle in self._found.values() if namespace is None else [self[namespace]]:
            vehicle.return_home()

    def _look(self) -> None:
        for namespace in set(self._station.executor_namespaces()) - self._found.keys():
            # A new dictionary, since other threads read this one without a turn.
            self._found = self._found | {namespace: FieldVehicle(self._station, namespace)}

    def _diagnose(self, message: DiagnosticArray) -> None:
        for item in message.status:
            node, _, part = item.name.partition(": ")
            vehicle = self._found.get(node.rpartition("/")[0])
            if vehicle and node.startswith("/") and item.hardware_id.startswith("vehicle "):
                faults = {name: text for name, text in vehicle.faults.items() if name != part}
                is_ok = item.level == DiagnosticStatus.OK
                vehicle.faults = faults if is_ok else faults | {part: item.message}
