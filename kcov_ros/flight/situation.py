"""What goes into a step of the mission, and what comes out of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from kcov_ros.flight.hover import Dwell, Miss
from kcov_ros.flight.journal import JournalContents
from kcov_ros.flight.link import Command, Fix, Setpoint, Telemetry
from kcov_ros.flight.projection import Vector
from kcov_ros.types.plan import Stop

COMPLETED, RETURNED, TAKEN_OVER = "completed", "returned", "taken_over"
REFUSED, FAILED = "refused", "failed"


@dataclass(frozen=True)
class MissionProgress:
    """The hovers that are safely on disk. `problem` says why nothing more can be written.

    `decided_s` is the end of the last dwell that was either recorded or found unusable. `pad` is
    where the vehicle last took off, at its height above the sea.
    """

    measured: frozenset[Stop] = frozenset()
    missed: frozenset[Stop] = frozenset()
    decided_s: float = float("-inf")
    problem: str = ""
    listened_s: Mapping[Stop, float] = field(default_factory=dict)
    pad: Stop | None = None

    @classmethod
    def of(
        cls, contents: JournalContents, decided_s: float = float("-inf"), problem: str = ""
    ) -> "MissionProgress":
        measured, missed = frozenset(contents.measured), frozenset(contents.missed)
        return cls(measured, missed, decided_s, problem, dict(contents.listened_s), contents.pad)


Progress = MissionProgress  # its name in release 0.1


@dataclass(frozen=True)
class Situation:
    """The inputs of one step of the mission.

    `jump_m` is set in the one step in which an estimator reset is first seen. `ground_at` is the
    place whose height `ground_amsl_m` is. `battery_used_s` is the time armed on this battery, if
    the executor has seen all of it.
    """

    now_s: float
    telemetry: Telemetry
    here: Stop | None
    ground_amsl_m: float | None
    jump_m: Vector | None
    receiver_alive: bool
    progress: MissionProgress
    ground_at: Stop | None = None
    battery_used_s: float | None = None

    def located(self) -> tuple[Stop, Fix, float]:
        """`here`, the fix and the ground's height, which stay known once the checks pass."""
        assert self.here and self.telemetry.fix and self.ground_amsl_m is not None
        return self.here, self.telemetry.fix, self.ground_amsl_m


@dataclass
class Orders:
    setpoint: Setpoint | None = None
    command: Command | None = None
    events: list[Dwell | Miss] = field(default_factory=list)


@dataclass(frozen=True)
class MissionEnding:
    """How a mission ended. `code` is 0 for a whole sortie, or else an error's code."""

    outcome: str
    code: int
    message: str


Ending = MissionEnding  # its name in release 0.1
