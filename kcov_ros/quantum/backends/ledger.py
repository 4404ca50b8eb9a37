"""The jobs of one run: their caps, the device time they take, and whether they can work."""

from collections.abc import Sequence, Sized
from typing import Any

from kcov_ros.errors import CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.chip import Compiled, Part
from kcov_ros.quantum.backends.contract import SamplingStoppedError
from kcov_ros.settings.backend import BackendSettings

_MAX_EXECUTIONS = 10_000_000  # circuits times shots in one job: IBM's limit
_JOB_OVERHEAD_S = 2.0  # by IBM's guide to usage
_LEAST_CLEAN_CHANCE = 0.01


def job_device_s(job: Sequence[Compiled], shots: int) -> float:
    """A job's seconds of device time, by IBM's formula for usage."""
    return _JOB_OVERHEAD_S + shots * sum(compiled.shot_s for compiled in job)


def depth_warning(parts: Sequence[Part]) -> str:
    """A sentence if the median circuit is too deep for its device, and else nothing."""
    part = sorted(parts, key=lambda part: part.clean_chance)[len(parts) // 2]
    if part.clean_chance >= _LEAST_CLEAN_CHANCE:
        return ""
    chance = "under 0.001" if part.clean_chance < 1e-5 else f"{100 * part.clean_chance:.2g}"
    return (
        f"A circuit of {part.two_qubit_gates:,} two-qubit gates is too deep for this device: "
        f"{chance} % of its shots escape every fault, so expect little more than coin flips."
    )


class JobLedger:
    def __init__(self, settings: BackendSettings) -> None:
        self._settings = settings
        self.jobs = self._shots = self._most_side_by_side = 0
        self._device_s = 0.0
        self._warning = ""

    def check_caps(self, executions: int) -> None:
        settings = self._settings
        if self.jobs >= settings.ibm_max_jobs:
            raise SamplingStoppedError(f"cap of {settings.ibm_max_jobs} jobs (--max-jobs)")
        room = min(settings.ibm_max_shots, _MAX_EXECUTIONS)
        if executions > room:
            raise CannotBeMetError(
                f"One job would take {executions:,} shots, and --max-shots and IBM's limit allow "
                f"{room:,}. Raise --max-shots, or lower the shots or ibm_circuits_per_job."
            )
        if self._shots + executions > settings.ibm_max_shots:
            raise SamplingStoppedError(f"cap of {settings.ibm_max_shots} shots (--max-shots)")

    def warn_if_deep(self, job: Sequence[Compiled], monitor: Monitor) -> None:
        if not self._warning and (warning := depth_warning([p for c in job for p in c.parts])):
            self._warning = warning
            monitor.report(detail=warning, notice=warning)

    def announce(self, job: Sequence[Compiled], shots: int, monitor: Monitor) -> float:
        """Tell the user of a job before it is sent, and return its device time."""
        self.warn_if_deep(job, monitor)
        device_s = job_device_s(job, shots)
        notice = f"job {self.jobs + 1} will take about {device_s:.1f} s of device time"
        monitor.report(detail=notice, notice=notice)
        return device_s

    def enter(self, groups: Sequence[Sized], shots: int, device_s: float = 0.0) -> None:
        """Count a job, which has a circuit for each group."""
        self.jobs += 1
        self._shots += len(groups) * shots
        self._most_side_by_side = max(self._most_side_by_side, *map(len, groups))
        self._device_s += device_s

    @property
    def notes(self) -> list[str]:
        return [self._warning] if self._warning else []

    def details(self) -> dict[str, Any]:
        return {
            "jobs_sent": self.jobs,
            "shots_sent": self._shots,
            "max_jobs": self._settings.ibm_max_jobs,
            "max_shots": self._settings.ibm_max_shots,
            "windows_per_circuit": self._most_side_by_side,
            "estimated_device_s": round(self._device_s, 1),
        }
