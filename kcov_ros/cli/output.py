"""What a command prints: its result on stdout, and progress and warnings on stderr."""

import math
import sys
import time
from dataclasses import dataclass
from typing import Any

from kcov_ros.progress import Progress

_REPEAT_S = 1.0


@dataclass(frozen=True)
class Output:
    """A command's result: `data`, with no NaN in it, is printed with --json, else `text`."""

    data: dict[str, Any]
    text: str
    exit_code: int = 0


def warn(message: str) -> None:
    print(f"kcov: warning: {message}", file=sys.stderr)


class ProgressPrinter:
    """Prints each new stage or notice, and otherwise a line a second at most."""

    def __init__(self) -> None:
        self._news = ("", "")
        self._began_s = time.monotonic()
        self._printed_s = -math.inf

    def __call__(self, progress: Progress) -> None:
        now_s = time.monotonic()
        news = progress.stage, progress.notice
        if news == self._news and now_s - self._printed_s < _REPEAT_S:
            return
        self._news, self._printed_s = news, now_s
        facts = [
            (progress.fraction > 0, f"{progress.fraction:.0%}"),
            (progress.best_count > 0, f"best {progress.best_count}"),
            (progress.lower_bound > 0, f"bound {progress.lower_bound}"),
            (progress.evaluations > 0, f"{progress.evaluations} evaluations"),
            (bool(progress.detail), progress.detail),
        ]
        line = ", ".join([progress.stage, *(text for known, text in facts if known)])
        print(f"[{now_s - self._began_s:5.1f} s] {line}", file=sys.stderr, flush=True)
