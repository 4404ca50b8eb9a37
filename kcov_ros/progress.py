"""Deadlines, cancellation and progress reports for long computations."""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from kcov_ros.errors import CancelledError


@dataclass(frozen=True)
class Progress:
    """The latest state of a piece of work. A count of 0 or a NaN energy means not known yet."""

    stage: str = "starting"
    fraction: float = 0.0
    evaluations: int = 0
    energy: float = math.nan
    best_count: int = 0
    lower_bound: int = 0
    detail: str = ""  # such as a quantum job's id and queue state
    notice: str = ""  # the latest `detail` that a display must not skip


class Monitor:
    """A deadline, a cancel flag and a progress sink. The default never stops and says nothing."""

    def __init__(
        self,
        on_progress: Callable[[Progress], None] = lambda _: None,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> None:
        self.is_cancelled = is_cancelled
        self._on_progress = on_progress
        self._deadline_s = math.inf
        self._latest = [Progress()]  # a cell, so that copies made by `within` share it

    def within(self, seconds: float) -> "Monitor":
        """The same monitor, but expiring in `seconds` at the latest."""
        inner = copy.copy(self)
        inner._deadline_s = min(self._deadline_s, time.monotonic() + seconds)
        return inner

    def share(self, fraction: float) -> "Monitor":
        """The same monitor, but expiring after this fraction of the time that is left."""
        return self.within(fraction * self.remaining_s())

    def leaving(self, seconds: float) -> "Monitor":
        """The same monitor, but expiring so many seconds sooner."""
        return self.within(self.remaining_s() - seconds)

    def remaining_s(self) -> float:
        return max(0.0, self._deadline_s - time.monotonic())

    def raise_if_cancelled(self) -> None:
        if self.is_cancelled():
            raise CancelledError("Cancelled.")

    def expired(self) -> bool:
        """Whether the deadline has passed. Raises CancelledError on a cancel."""
        self.raise_if_cancelled()
        return time.monotonic() >= self._deadline_s

    def report(self, **changes: Any) -> None:
        """Change some fields of `Progress`; the others keep their last value."""
        self._latest[0] = replace(self._latest[0], **changes)
        self._on_progress(self._latest[0])
