"""The package's own noise-free simulator."""

from collections.abc import Sequence

import numpy as np
import psutil

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.statevector import BYTES_PER_AMPLITUDE, Simulator

_MEMORY_SHARE = 0.9


class BuiltinBackend(Backend):
    name = "builtin"

    def __init__(self) -> None:
        amplitudes = int(_MEMORY_SHARE * psutil.virtual_memory().available / BYTES_PER_AMPLITUDE)
        self.max_qubits = amplitudes.bit_length() - 1
        self._simulator = Simulator()

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        monitor.raise_if_cancelled()
        samples = []
        for circuit in circuits:
            self.check_width(circuit.n_qubits)
            self._simulator.run(circuit, monitor)
            samples.append(self._simulator.sample(shots, rng, monitor))
        return samples
