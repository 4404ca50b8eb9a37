"""A solver's best cover and lower bound while it runs."""

import math
import time
from typing import Any

from kcov_ros.coverage.instance import Indices
from kcov_ros.progress import Monitor
from kcov_ros.solvers.contract import Solution

_REPORT_EVERY_S = 0.1


class Record:
    """Keeps the best cover and bound so far, and reports them to the monitor."""

    def __init__(self, monitor: Monitor) -> None:
        self.lower_bound = 0
        self.best: Indices
        self._monitor = monitor
        self._began_s = time.monotonic()
        self._allowed_s = monitor.remaining_s()
        self._reported_s = -math.inf
        self._history: list[tuple[float, int]] = []
        self._idle_since = (0, 0)  # the best count, and the work done when it was first seen

    @property
    def is_optimal(self) -> bool:
        return len(self.best) <= self.lower_bound

    def offer(self, cover: Indices) -> None:
        """Keep `cover` if it is the first, or smaller than the best."""
        if not self._history or len(cover) < len(self.best):
            self.best = cover
            self._history.append((time.monotonic() - self._began_s, len(cover)))

    def prove(self, lower_bound: int) -> None:
        self.lower_bound = max(self.lower_bound, lower_bound)

    def idle_for(self, work: int) -> int:
        """How much of the `work` done so far came after the last better cover."""
        if self._idle_since[0] != len(self.best):
            self._idle_since = (len(self.best), work)
        return work - self._idle_since[1]

    def should_stop(self, evaluations: int, energy: float | None = None) -> bool:
        """Report progress, and say whether the bound is met or the time is up."""
        now_s = time.monotonic()
        if now_s - self._reported_s >= _REPORT_EVERY_S:
            self._reported_s = now_s
            self._monitor.report(
                fraction=min(1.0, (now_s - self._began_s) / max(self._allowed_s, 1e-9)),
                evaluations=evaluations,
                energy=float(len(self.best) if energy is None else energy),
                best_count=len(self.best),
                lower_bound=self.lower_bound,
            )
        return self._monitor.expired() or self.is_optimal

    def solution(self, backend: str | None = None, stopped: str = "", **details: Any) -> Solution:
        if self.is_optimal:
            stopped = "optimal"
        elif not stopped:
            stopped = "time limit" if self._monitor.expired() else "no more progress"
        return Solution(
            self.best,
            self.lower_bound,
            backend=backend,
            history=tuple(self._history),
            details=details | {"stopped": stopped},
        )
