"""Runs the desk in a process of its own, where neither its work nor its crash delays an order."""

import asyncio
import contextlib
import itertools
import os
import signal
import subprocess
import threading
import traceback
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe
from typing import Any

from kcov_ros.errors import KcovError
from kcov_ros.geo.site import Site
from kcov_ros.interpreter import python_command
from kcov_ros.settings.base import Value

_THREADS = 16
_ENDED = "The station's map process ended, and is started again. If memory ran out, use less data."


@dataclass(frozen=True)
class DeskSetup:
    """How the desk starts: `site` is on the map, and `settings` count as typed in the page."""

    namespace: str = ""
    search_folder: str = ""
    site: Site | None = None
    settings: Mapping[str, Value] = field(default_factory=dict)


class DeskProcess:
    """The server's handle on the desk's process. `call` runs a method of `Desk` there."""

    def __init__(self, setup: DeskSetup) -> None:
        self._pipe, theirs = Pipe()
        command = python_command(f"from {__name__} import serve; serve({theirs.fileno()})")
        self.popen = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        theirs.close()
        self.has_ended = False
        self._numbers = itertools.count()
        self._waiting: dict[int, Future[Any]] = {}
        self._sender = ThreadPoolExecutor(1)  # a full pipe must not block the server
        self._sender.submit(self._pipe.send, setup)
        threading.Thread(target=self._receive, name="desk", daemon=True).start()

    async def call(self, method: str, *arguments: Any) -> Any:
        number, answer = next(self._numbers), Future[Any]()
        answer.set_running_or_notify_cancel()  # so that a page that leaves cannot cancel it
        self._waiting[number] = answer
        if self.has_ended:
            raise KcovError(_ENDED)
        self._sender.submit(self._pipe.send, (number, method, arguments))
        return await asyncio.wrap_future(answer)

    def close(self) -> None:
        self.popen.kill()
        self.popen.wait()
        self._sender.shutdown(cancel_futures=True)

    def _receive(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                number, outcome = self._pipe.recv()
                answer = self._waiting.pop(number)
                is_error = isinstance(outcome, KcovError)
                (answer.set_exception if is_error else answer.set_result)(outcome)
        self.has_ended = True
        for answer in list(self._waiting.values()):
            answer.set_exception(KcovError(_ENDED))


def serve(descriptor: int) -> None:
    """The desk process's main loop. It ends when the server does, however that happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    from kcov_ros.station.desk import Desk

    pipe, sending, threads = Connection(descriptor), threading.Lock(), ThreadPoolExecutor(_THREADS)

    def answer(number: int, method: str, arguments: tuple[Any, ...]) -> None:
        try:
            outcome = getattr(desk, method)(*arguments)
        except KcovError as error:
            outcome = error
        except Exception as error:
            traceback.print_exc()
            outcome = KcovError(f"That failed with {error!r}. The station's terminal has details.")
        with sending:
            pipe.send((number, outcome))

    with contextlib.suppress(EOFError, OSError):
        desk = Desk(pipe.recv())
        while True:
            threads.submit(answer, *pipe.recv())
    os._exit(0)
