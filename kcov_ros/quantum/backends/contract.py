"""The interface of a quantum back end."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.circuit import QaoaCircuit

Bits = NDArray[np.uint8]  # a row for each shot; column q is qubit q


class SamplingStoppedError(KcovError):
    """No more samples will come: a cap on jobs or shots is spent, or the time is up.

    A solver that catches it returns its best so far, and gives the message as the reason.
    """


class Backend(ABC):
    """Runs circuits. `name` is what --backend calls it, and what results are credited to."""

    name: str
    max_qubits: int
    batch_size: int = 1  # circuits that it would like in one call, such as to share a job

    def check_width(self, n_qubits: int) -> None:
        if n_qubits > self.max_qubits:
            raise CannotBeMetError(
                f"The circuit needs {n_qubits} qubits and the back end {self.name} has room for "
                f"{self.max_qubits}. Use --solver qaoa, which works on windows of "
                "window_qubits qubits, or a larger back end."
            )

    def side_by_side(self, qubits: int) -> int:
        """How many `LineCircuit`s of this width a device runs at once. 0 for a simulator."""
        return 0

    @abstractmethod
    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        """`shots` measurements of each circuit, or SamplingStoppedError."""

    def details(self) -> dict[str, Any]:
        """JSON values for the summary, such as the ids of the jobs that ran."""
        return {}
