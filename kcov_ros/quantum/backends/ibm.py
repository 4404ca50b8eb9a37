"""IBM's devices through Qiskit Runtime. Jobs go singly, since the open plan has no sessions."""

import hashlib
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_ibm_runtime import SamplerV2

from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends import ibm_service
from kcov_ros.quantum.backends.contract import Backend, Bits, SamplingStoppedError
from kcov_ros.quantum.backends.devices import (
    MAX_NOISY_QUBITS,
    compile_for,
    interruptibly,
    short_name,
)
from kcov_ros.quantum.backends.fallback import ServiceError
from kcov_ros.quantum.backends.ibm_service import explained, quoted
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.settings.backend import BackendSettings

_MAX_EXECUTIONS = 10_000_000  # circuits times shots in one job: IBM's limit
_SEQUENCES = {"xx": "XX", "xpxm": "XpXm", "xy4": "XY4"}
_POLL_S = 2.0
_NAP_S = 0.05
_CANCEL_S = 5.0


class IbmBackend(Backend):
    def __init__(self, settings: BackendSettings, monitor: Monitor) -> None:
        self._settings = settings
        self._earlier_ids = settings.ibm_jobs.replace(",", " ").split()
        if self._earlier_ids and settings.ibm_local:
            raise BadInputError("Local mode keeps no jobs to pick up. Leave out --pick-up.")
        monitor.report(detail="local mode" if settings.ibm_local else "connecting to IBM Quantum")
        connect = partial(ibm_service.connect, settings.backend[4:], settings.ibm_local)
        if settings.fallback_backend:  # a network that swallows packets must leave it some time
            monitor = monitor.within(monitor.remaining_s() / 2)
        try:
            self._service, self._device = interruptibly(connect, monitor)
        except SamplingStoppedError:
            raise ServiceError(
                "IBM Quantum did not answer within the time limit. Check the network, or raise "
                "--time-limit."
            ) from None
        finally:
            monitor.report(detail="")
        self.name = f"ibm:{short_name(self._device.name)}"
        self.max_qubits = self._device.num_qubits
        if settings.ibm_local:
            self.name += " (local mode)"
            self.max_qubits = min(self.max_qubits, MAX_NOISY_QUBITS)
        self.batch_size = settings.ibm_circuits_per_job
        self._job_ids: list[str] = []
        self._jobs_sent = self._shots_sent = 0
        self._unfinished = ""

    def details(self) -> dict[str, Any]:
        details = {
            "job_ids": list(self._job_ids),
            "jobs_sent": self._jobs_sent,
            "shots_sent": self._shots_sent,
            "max_jobs": self._settings.ibm_max_jobs,
            "max_shots": self._settings.ibm_max_shots,
        }
        return details | ({"notes": [self._unfinished]} if self._unfinished else {})

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        for circuit in circuits:
            self.check_width(circuit.n_qubits)
        if self._unfinished:  # another job would only queue behind it, and be paid for
            raise SamplingStoppedError("time limit")
        seed = int(rng.integers(2**31))  # drawn either way, so that a pick-up repeats the run
        picked_up = bool(self._earlier_ids)
        job = self._pick_up(monitor) if picked_up else self._send(circuits, shots, seed, monitor)
        self._job_ids.append(job.job_id())
        try:
            results = self._wait(job, monitor)
        except SamplingStoppedError:
            self._unfinished = f"IBM job {job.job_id()} outlasted the time limit. {self._resume()}"
            raise
        except (CancelledError, KeyboardInterrupt):
            self._cancel(job)
            raise
        marks = [result.metadata.get("circuit_metadata", {}).get("kcov") for result in results]
        if picked_up and marks != [_mark(circuit, shots) for circuit in circuits]:
            raise BadInputError(
                f"IBM job {job.job_id()} ran other circuits than this run needs. Pick it up with "
                "the same input, settings and --seed, and give the ids in their order."
            )
        # Twirling rounds the shots up.
        return [r.data.meas.to_bool_array("little")[:shots].astype(np.uint8) for r in results]

    def _pick_up(self, monitor: Monitor) -> Any:
        job_id = self._earlier_ids.pop(0)
        with explained(f"Picking up IBM job {job_id}"):
            return interruptibly(partial(self._service.job, job_id), monitor)

    def _send(
        self, circuits: Sequence[QaoaCircuit], shots: int, seed: int, monitor: Monitor
    ) -> Any:
        executions = len(circuits) * shots
        self._check_caps(executions)
        monitor.report(detail=f"compiling {len(circuits)} circuits for {self.name}")
        with explained(f"Sending a job to {self.name}"):
            compiled = [interruptibly(partial(self._compile, c, shots), monitor) for c in circuits]
            sampler = SamplerV2(mode=self._device, options=self._options(seed))
            if monitor.expired():
                raise SamplingStoppedError("time limit")
            self._jobs_sent += 1
            self._shots_sent += executions
            # Not interruptible: a job whose id never came back could not be cancelled.
            return sampler.run(compiled, shots=shots)

    def _check_caps(self, executions: int) -> None:
        settings = self._settings
        if self._jobs_sent >= settings.ibm_max_jobs:
            raise SamplingStoppedError(f"cap of {settings.ibm_max_jobs} jobs (--max-jobs)")
        room = min(settings.ibm_max_shots, _MAX_EXECUTIONS)
        if executions > room:
            raise CannotBeMetError(
                f"One job would take {executions:,} shots, and --max-shots and IBM's limit allow "
                f"{room:,}. Raise --max-shots, or lower the shots or ibm_circuits_per_job."
            )
        if self._shots_sent + executions > settings.ibm_max_shots:
            raise SamplingStoppedError(f"cap of {settings.ibm_max_shots} shots (--max-shots)")

    def _compile(self, circuit: QaoaCircuit, shots: int) -> QuantumCircuit:
        compiled = compile_for(self._device, circuit)
        compiled.metadata = {"kcov": _mark(circuit, shots)}
        return compiled

    def _options(self, seed: int) -> dict[str, Any]:
        settings = self._settings
        options: dict[str, Any] = {
            "twirling": dict.fromkeys(("enable_gates", "enable_measure"), settings.ibm_twirling),
            "environment": {"job_tags": ["kcov_ros"]},
        }
        if sequence := _SEQUENCES.get(settings.ibm_decoupling):
            options["dynamical_decoupling"] = {"enable": True, "sequence_type": sequence}
        if settings.ibm_local:
            options["simulator"] = {"seed_simulator": seed}
        return options

    def _wait(self, job: Any, monitor: Monitor) -> Any:
        title = f"IBM job {job.job_id()} on {self.name}"
        place = f"job {self._jobs_sent} of at most {self._settings.ibm_max_jobs}"
        monitor.report(detail=f"{title}: sent ({place})")
        with explained(f"Waiting for {title}", self._resume()):
            while (state := interruptibly(job.status, monitor)) not in job.JOB_FINAL_STATES:
                monitor.report(detail=f"{title}: {state.lower()} ({place})")
                _pause(_NAP_S if self._settings.ibm_local else _POLL_S, monitor)
            monitor.report(detail=f"{title}: {state.lower()} ({place})")
            if state == "DONE":
                return interruptibly(job.result, monitor)
            reason = job.error_message() if state == "ERROR" else "someone cancelled it"
        raise ServiceError(
            f"{title} failed: {quoted(reason) or 'no reason was given'}. Try again or on another "
            "device, or add --fallback builtin."
        )

    def _resume(self) -> str:
        return (
            "It stays with IBM: cancel it there, or repeat this run with --pick-up "
            f"{','.join(self._job_ids)}"
        )

    def _cancel(self, job: Any) -> None:
        def cancel() -> None:
            if not job.in_final_state():
                job.cancel()

        try:
            interruptibly(cancel, Monitor().within(_CANCEL_S))
        except Exception:
            raise CancelledError(
                f"Cancelled, but IBM job {job.job_id()} could not be. {self._resume()}"
            ) from None


def _pause(seconds: float, monitor: Monitor) -> None:
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        if monitor.expired():
            raise SamplingStoppedError("time limit")
        time.sleep(_NAP_S)


def _mark(circuit: QaoaCircuit, shots: int) -> str:
    """A digest that travels with the job, and shows a later run whose results these are."""
    ising = circuit.ising
    parts = ising.fields, ising.pairs.ravel(), ising.couplings, circuit.gammas, circuit.betas
    return hashlib.sha256(np.hstack([*parts, shots]).astype("<f4").tobytes()).hexdigest()[:16]
