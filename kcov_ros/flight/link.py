"""The interface to PX4 that both links share: telemetry in, commands and setpoints out.

Times are those of arrival on the executor's own clock, so PX4's clock cannot make them stale.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from kcov_ros.flight.projection import ZERO, Vector, project, unproject

ARM_DISARM, SET_MODE = 400, 176
OFFBOARD, HOLD, LAND, RETURN = "offboard", "hold", "land", "return"
# The hardware id of SITL's system 1: eight letters of its serial number, "SIMULATIONID0000".
SITL_UID = int.from_bytes(b"ONIDLATI", "little")
SIMULATED_BUS = 4  # in the lowest three bits of a sensor's device id


class Mode(NamedTuple):
    """A flight mode's numbers: `main` and `sub` in MAVLink and commands, `nav_state` in DDS."""

    main: int
    sub: int
    nav_state: int


MODES = {
    "manual": Mode(1, 0, 0),
    "altitude": Mode(2, 0, 1),
    "position": Mode(3, 0, 2),
    "takeoff": Mode(4, 2, 17),
    HOLD: Mode(4, 3, 4),
    "mission": Mode(4, 4, 3),
    RETURN: Mode(4, 5, 5),
    LAND: Mode(4, 6, 18),
    "acro": Mode(5, 0, 10),
    OFFBOARD: Mode(6, 0, 14),
    "stabilized": Mode(7, 0, 15),
}


class Command(Enum):
    """A command to PX4. A mode's command has the mode's name as its value."""

    ARM = "arm"
    DISARM = "disarm"
    OFFBOARD = OFFBOARD
    HOLD = HOLD
    LAND = LAND
    RETURN = RETURN

    @property
    def number(self) -> int:
        return SET_MODE if self.value in MODES else ARM_DISARM

    @property
    def parameters(self) -> tuple[float, float, float]:
        """The command's first three parameters. A disarm is never a forced one."""
        if mode := MODES.get(self.value):
            return 1.0, float(mode.main), float(mode.sub)
        return float(self is Command.ARM), 0.0, 0.0


@dataclass(frozen=True)
class Status:
    time_s: float
    armed: bool
    mode: str
    failsafe: bool = False


@dataclass(frozen=True)
class Fix:
    """A valid global position. `resets` changes whenever the estimate may have jumped."""

    time_s: float
    lat: float
    lon: float
    amsl_m: float
    velocity_m_s: Vector = ZERO
    heading_rad: float = 0.0
    resets: int = 0


@dataclass(frozen=True)
class Charge:
    time_s: float
    fraction: float
    remaining_s: float = math.nan
    critical: bool = False


@dataclass(frozen=True)
class CommandAck:
    """PX4's acknowledgement of a command. `result` is a MAV_RESULT."""

    time_s: float
    number: int
    result: int


Answer = CommandAck  # its name in release 0.1


@dataclass(frozen=True)
class Telemetry:
    """The latest of each kind of report from PX4.

    `heard_s` is the time of the last position, valid or not. `sent_s` is its time on PX4's clock,
    which serves only to pace a simulation. `simulated` is true once the firmware has shown that
    it is SITL, or flies a simulated airframe on a real board.
    """

    status: Status | None = None
    fix: Fix | None = None
    heard_s: float = -math.inf
    sent_s: float = -math.inf
    charge: Charge | None = None
    landed: bool | None = None
    answer: CommandAck | None = None
    remark: str = ""
    simulated: bool = False

    @property
    def armed(self) -> bool:
        return self.status is not None and self.status.armed

    @property
    def on_ground(self) -> bool:
        """Whether the vehicle is disarmed or has landed. Some firmware reports no landing."""
        return self.status is not None and (not self.status.armed or bool(self.landed))


@dataclass(frozen=True)
class Setpoint:
    """An offboard position setpoint, with feed-forward velocity and acceleration.

    It is geodetic, so that it stays valid when PX4's local origin moves.
    """

    lat: float
    lon: float
    amsl_m: float
    velocity_m_s: Vector = ZERO
    acceleration_m_s2: Vector = ZERO

    def __post_init__(self) -> None:
        numbers = (self.lat, self.lon, self.amsl_m, *self.velocity_m_s, *self.acceleration_m_s2)
        if not all(map(math.isfinite, numbers)):
            raise ValueError(f"PX4 would take part of {self} as uncontrolled.")


class Origin(NamedTuple):
    """The place of PX4's local (0, 0, 0), which need not be near the launch point."""

    lat: float
    lon: float
    amsl_m: float

    def to_local(self, lat: float, lon: float, amsl_m: float) -> Vector:
        return (*project(self.lat, self.lon, lat, lon), self.amsl_m - amsl_m)

    def to_global(self, local_m: Vector) -> tuple[float, float, float]:
        return (*unproject(self.lat, self.lon, local_m[0], local_m[1]), self.amsl_m - local_m[2])


class Link(Protocol):
    """A connection to PX4. Only `parameters` blocks.

    A link never repeats a setpoint or a command, so the stream ends when the calls do.
    """

    telemetry: Telemetry

    def connect(self) -> None:
        """Attach to a vehicle once it is heard. Call this periodically."""

    def stream(self, setpoint: Setpoint) -> None: ...

    def command(self, command: Command) -> None: ...

    def parameters(self, names: Iterable[str]) -> dict[str, float] | None:
        """The values of those parameters that PX4 reports, or None if this link reads none."""

    def explain_silence(self) -> str:
        """A message that says which telemetry is missing, and what to check."""

    def close(self) -> None: ...
