"""Coin flips: the control that shows what the circuits add."""

import sys
from collections.abc import Sequence

import numpy as np

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits
from kcov_ros.quantum.circuit import QaoaCircuit


class UniformBackend(Backend):
    name = "uniform"
    max_qubits = sys.maxsize

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        monitor.raise_if_cancelled()
        return [rng.integers(0, 2, (shots, circuit.n_qubits), np.uint8) for circuit in circuits]
