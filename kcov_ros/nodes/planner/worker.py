"""Runs the planner's jobs in a child process.

The node then answers whatever a solver does with the interpreter, can end a solver that does not
heed a cancel, and outlives one that crashes or runs out of memory.
"""

import contextlib
import os
import queue
import signal
import subprocess
import threading
import time
import traceback
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, Pipe

from rclpy.serialization import serialize_message
from std_msgs.msg import Header

from kcov_ros.errors import CancelledError, KcovError
from kcov_ros.interpreter import python_command
from kcov_ros.nodes.planner.plan_request import PlanRequest
from kcov_ros.progress import Monitor, Progress
from kcov_ros.ros.convert import plan_to_msg
from kcov_ros.ros.markers import plan_markers, waypoint_path
from kcov_ros.types.plan import Plan

_POLL_S = 0.05
_GRACE_S = 20.0  # for a cancelled solver to withdraw a paid job
_EXIT_GRACE_S = 3.0
_CANCEL = "cancel"


@dataclass(frozen=True)
class PlanResult:
    """A finished plan, and its messages, serialised in the child so as not to stall the node."""

    plan: Plan
    messages: dict[str, bytes]  # by topic
    warnings: list[str]


Answer = PlanResult  # its name in release 0.1


@dataclass(eq=False)
class Job:
    """A planning request in the queue. The worker's thread writes `progress` and `outcome`."""

    request: PlanRequest
    header: Header
    progress: Progress = field(default_factory=Progress)
    outcome: PlanResult | KcovError | None = None
    is_cancelled: bool = False


class Worker:
    """Runs jobs one after another. No method waits for a job."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._is_closing = False
        self._launch()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def close(self) -> None:
        self._is_closing = True
        self._jobs.put(None)
        self._thread.join(_EXIT_GRACE_S)
        self._process.kill()
        self._process.wait()

    def _launch(self) -> None:
        self._pipe, theirs = Pipe()
        self._is_warm = False
        code = f"from {__name__} import serve; serve({theirs.fileno()})"
        self._process = subprocess.Popen(python_command(code), pass_fds=[theirs.fileno()])
        theirs.close()

    def _serve(self) -> None:
        while job := self._jobs.get():
            try:
                job.outcome = self._run(job)
            except (EOFError, OSError):
                self._process.kill()
                job.outcome = KcovError(
                    f"The solver's process ended with status {self._process.wait()}. If memory ran "
                    "out, give a larger spacing or a smaller area."
                )
                self._pipe.close()
                if not self._is_closing:
                    self._launch()

    def _run(self, job: Job) -> PlanResult | KcovError:
        if self._process.poll() is not None:  # it died while idle, which is not this job's fault
            self._pipe.close()
            self._launch()
        while not self._is_warm and not (job.is_cancelled or self._is_closing):
            job.progress = Progress(detail="loading the solvers; the first time, compiling them")
            self._is_warm = self._pipe.poll(_POLL_S) and self._pipe.recv()
        if job.is_cancelled or self._is_closing:
            return CancelledError("Cancelled.")
        job.progress = Progress()
        self._pipe.send((job.request, job.header))
        give_up_s = None
        while give_up_s is None or time.monotonic() < give_up_s:
            if give_up_s is None and (job.is_cancelled or self._is_closing):
                self._pipe.send(_CANCEL)
                give_up_s = time.monotonic() + _GRACE_S
            if self._pipe.poll(_POLL_S):
                news = self._pipe.recv()
                if not isinstance(news, Progress):
                    return news
                job.progress = news
        raise TimeoutError


def serve(descriptor: int) -> None:
    """The child process's main loop. It ends when the node does, however that happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the node's to handle
    pipe, cancelled, idle = Connection(descriptor), threading.Event(), threading.Event()
    requests: queue.SimpleQueue[tuple[PlanRequest, Header]] = queue.SimpleQueue()
    idle.set()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                if (order := pipe.recv()) == _CANCEL:
                    cancelled.set()
                else:
                    cancelled.clear()
                    idle.clear()
                    requests.put(order)
        cancelled.set()
        idle.wait(_EXIT_GRACE_S)
        os._exit(0)

    def tell(news: object) -> None:
        with contextlib.suppress(OSError):  # the node is gone, and `listen` ends the process
            pipe.send(news)

    threading.Thread(target=listen, daemon=True).start()
    from kcov_ros.planning.pipeline import warm_up

    warm_up()
    tell(True)
    while True:
        outcome = _outcome(*requests.get(), Monitor(tell, cancelled.is_set))
        idle.set()
        tell(outcome)


def _outcome(request: PlanRequest, header: Header, monitor: Monitor) -> PlanResult | KcovError:
    """Plan, and return the result or the error. Any other exception becomes a KcovError."""
    try:
        plan = request.answer(monitor)
        message = plan_to_msg(plan)
        message.header = header
        messages = {
            "plan": message,
            "waypoint_path": waypoint_path(plan, header),
            "markers": plan_markers(plan, header),
        }
        serialised = {topic: serialize_message(each) for topic, each in messages.items()}
        return PlanResult(plan, serialised, request.warnings)
    except KcovError as error:
        return error
    except Exception as error:
        traceback.print_exc()
        return KcovError(f"Planning failed with {error!r}. The planner's log has the details.")
