"""Tracks who controls the vehicle: retries commands, and detects every loss of control."""

import math
from dataclasses import dataclass

from kcov_ros.flight.link import OFFBOARD, Command, Status, Telemetry

ATTEMPTS = 6
STALL_S = 1.0  # PX4's default COM_OF_LOSS_T

_RETRY_S = 0.8
_EFFECT_S = 2.5
_STATUS_TIMEOUT_S = 8.0  # MAVLink's status comes once a second, and several may be lost in a row
_ACCEPTED, _IN_PROGRESS = 0, 5
_REFUSALS = {1: "rejected for now", 2: "denied", 3: "unsupported", 4: "failed", 6: "cancelled"}


@dataclass(frozen=True)
class Loss:
    """A loss of control: it has passed to the pilot, or else to PX4's failsafe."""

    reason: str
    to_pilot: bool = False


class CommandRequest:
    """A command that is repeated until PX4 reports its effect, a bounded number of times.

    It goes out only as a status arrives that still calls for it, so that it cannot undo a mode
    change that is already on its way to us. Once acknowledged it is never sent again.
    """

    def __init__(self, command: Command) -> None:
        self.command = command
        self.attempts = 0
        self._sent_s = -math.inf
        self._result: int | None = None
        self._withdrawn = False

    def withdraw(self) -> None:
        """Stop resending. What was already sent may still take effect."""
        self._withdrawn = True

    def met_by(self, status: Status) -> bool:
        if self.command in (Command.ARM, Command.DISARM):
            return status.armed == (self.command is Command.ARM)
        return status.mode == self.command.value

    def due(self, now_s: float, telemetry: Telemetry, status_is_new: bool) -> bool:
        answer = telemetry.answer
        ours = answer and answer.number == self.command.number and answer.time_s >= self._sent_s
        if answer and ours and self.attempts:
            self._result = answer.result
        if self._spent or not status_is_new or now_s - self._sent_s < _RETRY_S:
            return False
        self.attempts += 1
        self._sent_s = now_s
        return True

    def lapsed(self, status: Status) -> bool:
        return self._spent and status.time_s - self._sent_s >= _EFFECT_S

    def failure(self, status: Status) -> str:
        """Why the command failed, or "" while it may still take effect."""
        if self._withdrawn or not self.lapsed(status):
            return ""
        if self._result in _REFUSALS:
            verdict = f"it answered '{_REFUSALS[self._result]}'"
        else:
            verdict = "it did not answer" if self._result is None else "it agreed, to no effect"
        return f"PX4 did not obey '{self.command.value}' in {self.attempts} tries: {verdict}."

    @property
    def _spent(self) -> bool:
        answered = self._result in (_ACCEPTED, _IN_PROGRESS)
        return answered or self._withdrawn or self.attempts >= ATTEMPTS


Request = CommandRequest  # its name in release 0.1


class Authority:
    """Tracks the mode that we asked for, and takes any other as a pilot's or a failsafe's."""

    def __init__(self, status: Status, link_timeout_s: float) -> None:
        self.mode = status.mode
        self.request: CommandRequest | None = None
        self._status = status
        self._link_timeout_s = link_timeout_s
        self._status_is_new = False

    def ask(self, command: Command) -> None:
        self.request = CommandRequest(command)

    def observe(self, now_s: float, step_s: float, telemetry: Telemetry) -> Loss | None:
        status, request = telemetry.status or self._status, self.request
        self._status_is_new, self._status = status is not self._status, status
        # A mode that comes before we have asked for it is the pilot's, even if we meant to ask.
        if request and request.attempts and request.met_by(status):
            self.request = None
            if request.command.value == status.mode:
                self.mode = status.mode
        # Once PX4 lands as it was asked to, it needs no setpoints, and a stall does no harm.
        offboard = self.mode == OFFBOARD or (request and request.command is Command.OFFBOARD)
        if offboard and step_s > STALL_S:
            return Loss(f"The executor stalled for {step_s:.1f} s, which ended its setpoints.")
        if status.mode != self.mode:
            if status.failsafe:
                return Loss(f"PX4's failsafe took over, in {status.mode} mode.")
            return Loss(f"The pilot took over, in {status.mode} mode.", to_pilot=True)
        silent_s = now_s - telemetry.heard_s
        if silent_s > self._link_timeout_s or now_s - status.time_s > _STATUS_TIMEOUT_S:
            return Loss("The link to PX4 was lost.")
        if telemetry.fix is None or now_s - telemetry.fix.time_s > self._link_timeout_s + 0.5:
            return Loss("PX4 lost its global position.")
        return None

    def command(self, now_s: float, telemetry: Telemetry) -> Command | None:
        """The command to send in this step, if any."""
        if self.request and self.request.due(now_s, telemetry, self._status_is_new):
            return self.request.command
        return None

    @property
    def failure(self) -> str:
        return self.request.failure(self._status) if self.request else ""

    @property
    def lapsed(self) -> bool:
        return self.request is not None and self.request.lapsed(self._status)
