"""Back ends that take a device's place: they get its windows, in its jobs, and under its caps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.chip import snapshot_chip
from kcov_ros.quantum.backends.contract import Backend, Bits
from kcov_ros.quantum.backends.devices import short_name
from kcov_ros.quantum.backends.ledger import JobLedger
from kcov_ros.quantum.backends.uniform import UniformBackend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.line import LineCircuit
from kcov_ros.settings.backend import BackendSettings


class DeviceStandIn(Backend):
    def __init__(self, kind: str, device: str, caps: BackendSettings) -> None:
        self.chip, self.ledger = snapshot_chip(short_name(device)), JobLedger(caps)
        self.name = f"{kind}:{short_name(device)}"
        self.max_qubits = self.chip.device.num_qubits

    def side_by_side(self, qubits: int) -> int:
        return len(self.chip.lines(qubits))

    def details(self) -> dict[str, Any]:
        return self.ledger.details() if self.ledger.jobs else {}


class CoinsForDevice(DeviceStandIn):
    """The coin-flip control for a device. It compiles nothing, so it has no device time."""

    def __init__(self, device: str, caps: BackendSettings) -> None:
        super().__init__("uniform", device, caps)

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        if isinstance(circuits[0], LineCircuit):
            groups = self.chip.groups(circuits)
            self.ledger.check_caps(len(groups) * shots)
            self.ledger.enter(groups, shots)
        return UniformBackend().sample(circuits, shots, rng, monitor)
