"""Nodes as child processes that cannot outlive their parent."""

import contextlib
import ctypes
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from kcov_ros.interpreter import python_command
from kcov_ros.settings.base import Value

_PR_SET_PDEATHSIG, _PR_CAPBSET_DROP, _CAP_SYS_NICE = 1, 24, 23
_GRACE_S = 5.0
_RUN_MODULE = "import runpy; runpy.run_module(sys.argv.pop(1), None, '__main__', alter_sys=True)"


@dataclass(frozen=True)
class NodeSpec:
    """One node, as `kcov sim` and the launch files both start it."""

    executable: str
    parameters: Mapping[str, Value] = field(default_factory=dict)
    namespace: str = ""
    remappings: Mapping[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return "_".join(
            filter(None, [self.namespace.replace("/", "_").strip("_"), self.executable])
        )


class Process:
    """A child in a process group of its own, so that Ctrl-C reaches only the parent.

    Start it from a thread that outlives it: the kernel kills it when that thread ends.
    """

    def __init__(self, command: Sequence[str], environment: Mapping[str, str], log: Path) -> None:
        self.log = log
        with log.open("ab") as stream:
            self._log_start = stream.tell()
            self.popen = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=subprocess.STDOUT,
                start_new_session=True,
                preexec_fn=_child_set_up(),
            )

    @property
    def alive(self) -> bool:
        return self.popen.poll() is None

    def output(self) -> str:
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def why_it_ended(self) -> str:
        status = self.popen.wait()
        last_line = self.output().strip().rpartition("\n")[2][:500]
        cause = f"by signal {-status}." if status < 0 else f"with status {status} ({last_line})."
        return f"The node {self.log.stem} ended {cause} Its log is {self.log}."

    def kill(self) -> None:
        """SIGKILL it and its own children."""
        if self.alive:
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()


def start_node(
    spec: NodeSpec, environment: Mapping[str, str], logs: Path, config: Path | None = None
) -> Process:
    """Start a node, with `spec.parameters` over the file `config`. Its output goes in `logs`."""
    logs.mkdir(parents=True, exist_ok=True)
    # In a file, unlike after -p, any path or text survives ROS's parsing of arguments.
    overrides = logs / f"{spec.label}.yaml"
    overrides.write_text(_parameter_file(spec.parameters), encoding="utf-8")
    arguments = ["--ros-args", "--disable-external-lib-logs"]
    for file in filter(None, [config, overrides if spec.parameters else None]):
        arguments += ["--params-file", str(file)]
    for name, target in {"__ns": f"/{spec.namespace.strip('/')}", **spec.remappings}.items():
        arguments += ["-r", f"{name}:={target}"]
    command = python_command(_RUN_MODULE, f"kcov_ros.nodes.{spec.executable}", *arguments)
    return Process(command, {**environment, "PYTHONUNBUFFERED": "1"}, logs / f"{spec.label}.log")


def stop(processes: Iterable[Process]) -> None:
    """Ask them all to end, and kill those that do not."""
    running = [process for process in processes if process.alive]
    try:
        for process in running:
            process.popen.terminate()
        deadline_s = time.monotonic() + _GRACE_S
        for process in running:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.popen.wait(max(0.0, deadline_s - time.monotonic()))
    finally:
        for process in running:
            process.kill()


def _parameter_file(parameters: Mapping[str, Value]) -> str:
    """The parameters as a ROS YAML file.

    Text is always quoted, since ROS takes more bare words for numbers than YAML does.
    """
    lines = ["/**:", "  ros__parameters:"]
    for name, value in parameters.items():
        style = '"' if isinstance(value, str) else None
        text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=sys.maxsize)
        lines.append(f"    {name}: {text.splitlines()[0]}")
    return "\n".join(lines) + "\n"


def _child_set_up() -> Callable[[], None] | None:
    """Makes a child die with this process, and denies it real-time priority.

    PX4 takes that priority where it may, and would then starve the nodes that it waits for.
    """
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def in_child() -> None:
        resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
        prctl(_PR_CAPBSET_DROP, ctypes.c_ulong(_CAP_SYS_NICE))
        prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
        if os.getppid() != parent:  # it died before the request
            os._exit(1)

    return in_child
