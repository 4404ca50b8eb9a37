"""The interface that our model of PX4 and the real firmware share in a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from kcov_ros.flight.link import HOLD
from kcov_ros.flight.projection import Vector
from kcov_ros.types.plan import Stop

PAD_AMSL_M = 120.0
STREAM_LOSS_S = 1.0  # COM_OF_LOSS_T


class SimulatedPx4(ABC):
    """The state of a simulated autopilot. `log` gets each command and event."""

    def __init__(self, system_id: int, log: Callable[..., None]) -> None:
        self.system_id, self.log = system_id, log
        self.now_s = 0.0  # since the simulation began
        self.pad: Stop | None = None
        self.has_gps = self.may_arm = True
        self.armed = self.failsafe = False
        self.mode = HOLD
        self.battery_fraction, self.full_battery_s = 1.0, 3600.0
        self.drain = 1.0  # relative to what the battery claims
        self.armed_at_s = 0.0
        self._stream_from_s: float | None = None
        self._stream_last_s = 0.0

    @property
    @abstractmethod
    def landed(self) -> bool: ...

    @property
    @abstractmethod
    def true_place(self) -> Stop | None:
        """The vehicle's true position, or None until it is placed on a pad."""

    @property
    @abstractmethod
    def holding_at(self) -> Stop | None:
        """The estimated position while the vehicle holds still, or else None."""

    @abstractmethod
    def switch(self, mode: str, by: str) -> None: ...

    def place(self, pad: Stop, origin_m: Vector) -> None:
        self.pad = pad

    def swap_battery(self) -> None:
        self.battery_fraction = self.drain = 1.0

    @property
    def is_streamed_to(self) -> bool:
        """Whether setpoints have come, and have not yet timed out."""
        return self._stream_from_s is not None

    def keep_alive(self) -> None:
        if self._stream_from_s is None:
            self._stream_from_s = self.now_s
            self.log("stream-start")
        self._stream_last_s = self.now_s

    def advance(self, step_s: float) -> None:
        self.now_s += step_s
        if self._stream_from_s is not None and self.now_s - self._stream_last_s > STREAM_LOSS_S:
            self._stream_from_s = None
            self.log("stream-end", silent_s=self.now_s - self._stream_last_s)
