"""HiGHS in a process of its own.

It can go for many seconds without looking at its time limit or at an interrupt, above all in
presolve and at the root. A process can be ended at any moment, and it runs on a second core.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.errors import KcovError
from kcov_ros.interpreter import python_command
from kcov_ros.solvers import _highs_worker

_RUN_FILE = "import runpy; runpy.run_path(sys.argv[1], run_name='__main__')"


class News(NamedTuple):
    finished: bool
    cover: Indices | None
    bound: int
    nodes: int


def problem(instance: Instance, start: Indices | None, **options: Any) -> dict[str, Any]:
    return {
        "row_start": instance.covers.indptr,
        "row_columns": instance.covers.indices,
        "demand": instance.demand,
        "n_columns": instance.n_candidates,
        "start": start,
        "options": options,
    }


class HighsProcess:
    """Solves the submitted problems in turn. No method blocks for longer than it is told."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            python_command(_RUN_FILE, _highs_worker.__file__),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends this one
        )
        self._problems: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._news: queue.SimpleQueue[News | None] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=f, daemon=True) for f in (self._send, self._hear)]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._process.kill()
        self._problems.put(None)
        self._process.wait()
        for thread in self._threads:
            thread.join()

    def submit(self, problem: dict[str, Any]) -> None:
        self._problems.put(problem)

    def news(self, wait_s: float = 0.0) -> Iterator[News]:
        """Yield the updates so far, up to the end of one problem. Waits for the first only."""
        with contextlib.suppress(queue.Empty):
            while news := self._news.get(timeout=wait_s):
                yield news
                if news.finished:
                    return
                wait_s = 0.0
            raise KcovError(
                f"HiGHS ended with status {self._process.wait()}, perhaps for lack of memory. "
                "Try --solver local."
            )

    def _send(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while problem := self._problems.get():
                pickle.dump(problem, pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()

    def _hear(self) -> None:
        assert self._process.stdout
        with contextlib.suppress(EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                self._news.put(News(*pickle.load(pipe)))
        self._news.put(None)
