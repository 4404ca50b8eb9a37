"""A local back end that takes over when a remote one fails, and says that it did."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits
from kcov_ros.quantum.circuit import QaoaCircuit


class ServiceError(KcovError):
    """A remote back end has no account or no network, or its job failed."""


class Fallback(Backend):
    def __init__(self, open_remote: Callable[[], Backend], spare: Backend) -> None:
        self._spare = spare
        self._remote: Backend | None = None
        self._remote_answered = False
        self._reason = ""
        try:
            self._remote = open_remote()
            self._use(self._remote)
        except ServiceError as error:
            self._fall_back(error)

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        if self._remote and not self._reason:
            try:
                samples = self._remote.sample(circuits, shots, rng, monitor)
                self._remote_answered = True
                return samples
            except ServiceError as error:
                self._fall_back(error)
                monitor.report(detail=f"fell back to {self._spare.name}: {error}")
        try:
            return self._spare.sample(circuits, shots, rng, monitor)
        except CannotBeMetError as error:
            raise CannotBeMetError(f"{self._reason} The fall-back failed too. {error}") from None

    def side_by_side(self, qubits: int) -> int:
        return self._remote.side_by_side(qubits) if self._remote and not self._reason else 0

    def details(self) -> dict[str, Any]:
        details = self._remote.details() if self._remote else {}
        if not self._reason:
            return details
        note = f"The back end fell back to {self._spare.name}. {self._reason}"
        return details | {"fell_back": True, "notes": [*details.get("notes", []), note]}

    def _use(self, backend: Backend) -> None:
        self.name, self.batch_size = backend.name, backend.batch_size
        self.max_qubits = backend.max_qubits

    def _fall_back(self, error: ServiceError) -> None:
        self._reason = str(error)
        self._use(self._spare)
        if self._remote and self._remote_answered:
            self.name = f"{self._remote.name}+{self._spare.name}"
