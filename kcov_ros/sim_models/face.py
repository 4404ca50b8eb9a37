"""The interface of the simulated PX4's end of a link, and the timing of its reports."""

import math
from typing import Protocol

from kcov_ros.sim_models.px4 import Demand, KeepAlive, Order

Incoming = Order | Demand | KeepAlive


class Face(Protocol):
    def receive(self) -> list[Incoming]:
        """The messages that have arrived since the last call. It never blocks."""

    def answer(self, order: Order, result: int) -> None: ...

    def report(self) -> None:
        """Send the telemetry that is due."""

    def close(self) -> None: ...


class Rates:
    def __init__(self) -> None:
        self._sent_s: dict[str, float] = {}

    def due(self, name: str, now_s: float, period_s: float) -> bool:
        if now_s - self._sent_s.get(name, -math.inf) < period_s - 1e-6:
            return False
        self._sent_s[name] = now_s
        return True
