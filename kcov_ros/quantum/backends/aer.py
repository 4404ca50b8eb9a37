"""Qiskit Aer's noise-free state-vector simulator."""

from collections.abc import Mapping, Sequence
from concurrent.futures import TimeoutError as StillRunning
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator

from kcov_ros.errors import KcovError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits, SamplingStoppedError
from kcov_ros.quantum.circuit import QaoaCircuit

_POLL_S = 0.05


class AerBackend(Backend):
    name = "aer"

    def __init__(self) -> None:
        self._simulator = AerSimulator(method="statevector", precision="single")
        self.max_qubits = self._simulator.num_qubits

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        for circuit in circuits:
            self.check_width(circuit.n_qubits)
        job = self._simulator.run(
            [circuit.to_qiskit() for circuit in circuits],
            shots=shots,
            seed_simulator=int(rng.integers(2**31)),
        )
        result = _wait(job, monitor)
        if not result.success:
            raise KcovError(f"Aer failed: {result.status}")
        return [_bits(result.get_counts(i), rng) for i in range(len(circuits))]


def _wait(job: Any, monitor: Monitor) -> Any:
    while True:
        try:
            return job.result(timeout=_POLL_S)
        except StillRunning:
            if monitor.expired():
                raise SamplingStoppedError("time limit") from None


def _bits(counts: Mapping[str, int], rng: np.random.Generator) -> Bits:
    """Qiskit's counts as a row of bits for each shot, shuffled, with qubit 0 first."""
    outcomes = sorted(counts)
    digits = np.frombuffer("".join(outcomes).encode(), np.uint8).reshape(len(outcomes), -1)
    shots = np.repeat(digits[:, ::-1] - ord("0"), [counts[key] for key in outcomes], axis=0)
    return np.ascontiguousarray(rng.permutation(shots), np.uint8)
