"""IBM's devices through Qiskit Runtime. Jobs go singly, since the open plan has no sessions."""

import hashlib
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit_ibm_runtime import SamplerV2

from kcov_ros.errors import BadInputError, CancelledError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends import ibm_service
from kcov_ros.quantum.backends.chip import Chip
from kcov_ros.quantum.backends.contract import Backend, Bits, SamplingStoppedError
from kcov_ros.quantum.backends.devices import (
    MAX_NOISY_QUBITS,
    interruptibly,
    short_name,
)
from kcov_ros.quantum.backends.fallback import ServiceError
from kcov_ros.quantum.backends.ibm_service import explained, quoted
from kcov_ros.quantum.backends.ledger import JobLedger
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.line import LineCircuit
from kcov_ros.settings.backend import BackendSettings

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
        self._chip, self._ledger = Chip(self._device), JobLedger(settings)
        self._unfinished = ""

    def side_by_side(self, qubits: int) -> int:
        return len(self._chip.lines(qubits))

    def details(self) -> dict[str, Any]:
        details = {"job_ids": list(self._job_ids)} | self._ledger.details()
        notes = list(filter(None, [self._unfinished, *self._ledger.notes]))
        return details | ({"notes": notes} if notes else {})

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
        if picked_up and marks != _marks(circuits, shots, len(marks)):
            raise BadInputError(
                f"IBM job {job.job_id()} ran other circuits than this run needs. Pick it up with "
                "the same input, settings and --seed, and give the ids in their order."
            )
        # Twirling rounds the shots up.
        bits = np.hstack([result.data.meas.to_bool_array("little")[:shots] for result in results])
        ends = np.cumsum([circuit.n_qubits for circuit in circuits])
        return [part.astype(np.uint8) for part in np.split(bits, ends[:-1], axis=1)]

    def _pick_up(self, monitor: Monitor) -> Any:
        job_id = self._earlier_ids.pop(0)
        with explained(f"Picking up IBM job {job_id}"):
            return interruptibly(partial(self._service.job, job_id), monitor)

    def _send(
        self, circuits: Sequence[QaoaCircuit], shots: int, seed: int, monitor: Monitor
    ) -> Any:
        groups = self._chip.groups(circuits)
        self._ledger.check_caps(len(groups) * shots)
        monitor.report(detail=f"compiling {len(groups)} circuits for {self.name}")
        with explained(f"Sending a job to {self.name}"):
            job = self._chip.compile_job(circuits, monitor)
            sent = [compiled.circuit for compiled in job]
            if self._settings.ibm_local:  # no simulator holds a full chip
                sent = [part.alone(self._device) for compiled in job for part in compiled.parts]
            for circuit, mark in zip(sent, _marks(circuits, shots, len(sent)), strict=True):
                circuit.metadata = {"kcov": mark}
            device_s = self._ledger.announce(job, shots, monitor)
            sampler = SamplerV2(mode=self._device, options=self._options(seed))
            if monitor.expired():
                raise SamplingStoppedError("time limit")
            self._ledger.enter(groups, shots, device_s)
            # Not interruptible: a job whose id never came back could not be cancelled.
            return sampler.run(sent, shots=shots)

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
        place = f"job {self._ledger.jobs} of at most {self._settings.ibm_max_jobs}"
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


def _marks(circuits: Sequence[QaoaCircuit], shots: int, count: int) -> list[str]:
    """Digests that travel with a job's `count` circuits, and tell a later run whose they are."""
    own = [_mark(circuit, shots) for circuit in circuits]
    if not isinstance(circuits[0], LineCircuit):
        return own
    # One for the whole job, since a new calibration may group the same windows in another way.
    return [hashlib.sha256("".join(own).encode()).hexdigest()[:16]] * count


def _mark(circuit: QaoaCircuit, shots: int) -> str:
    ising = circuit.ising
    parts = ising.fields, ising.pairs.ravel(), ising.couplings, circuit.gammas, circuit.betas
    return hashlib.sha256(np.hstack([*parts, shots]).astype("<f4").tobytes()).hexdigest()[:16]
