"""A device's calibration figures, with those that it does not give taken as perfect."""

import math
from functools import cache

from qiskit.transpiler import Target

Qubits = tuple[int, ...]

_SURE_FAULT = 0.999  # a dead gate is listed with an error of 1


class Calibration:
    def __init__(self, target: Target) -> None:
        self.target = target
        self._listed = cache(self._look_up)
        self.faults = cache(self._faults)
        self.decay_times_s = cache(self._decay_times_s)

    def couplers(self) -> list[tuple[str, Qubits]]:
        """The two-qubit gates, each with its qubits."""
        names = [name for name in ("cz", "ecr", "cx") if name in self.target]
        return [(name, pair) for name in names for pair in self.target[name]]

    def error(self, name: str, qubits: Qubits) -> float:
        return self._listed(name, qubits)[0]

    def duration_s(self, name: str, qubits: Qubits) -> float:
        return self._listed(name, qubits)[1]

    def _faults(self, name: str, qubits: Qubits) -> float:
        """Minus the logarithm of the chance that this gate or measurement goes without a fault."""
        # A gate's listed error is an average over states, some of which a fault leaves alone.
        scale = 1 if name == "measure" else 1 + 0.5 ** len(qubits)
        return -math.log1p(-min(scale * self.error(name, qubits), _SURE_FAULT))

    def idle_faults(self, qubit: int, seconds: float) -> float:
        """As `faults`, for a qubit that waits this long."""
        t1_s, t2_s = self.decay_times_s(qubit)
        return -math.log((1 + math.exp(-seconds / t1_s) + 2 * math.exp(-seconds / t2_s)) / 4)

    def _decay_times_s(self, qubit: int) -> tuple[float, float]:
        """T1 and T2. They are measured apart, so T2 is cut to its physical limit."""
        listed = self.target.qubit_properties and self.target.qubit_properties[qubit]
        t1_s, t2_s = (getattr(listed, name, None) or math.inf for name in ("t1", "t2"))
        return t1_s, min(t2_s, 2 * t1_s)

    def _look_up(self, name: str, qubits: Qubits) -> tuple[float, float]:
        listed = self.target[name].get(qubits) if name in self.target else None
        return getattr(listed, "error", None) or 0.0, getattr(listed, "duration", None) or 0.0
