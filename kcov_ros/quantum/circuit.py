"""The QAOA circuit that every back end runs."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from kcov_ros.geo.frame import Floats
from kcov_ros.quantum.ising import Ising

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class QaoaCircuit:
    """A QAOA circuit: from |+…+>, each layer applies exp(-i gamma H), then exp(-i beta ΣX)."""

    ising: Ising
    gammas: Floats
    betas: Floats

    def __post_init__(self) -> None:
        if len(self.gammas) != len(self.betas):
            raise ValueError("Each layer needs one gamma and one beta.")

    @property
    def n_qubits(self) -> int:
        return self.ising.n_qubits

    def to_qiskit(self, measure: bool = True) -> "QuantumCircuit":
        """The same circuit in H, RZ, RZZ and RX gates. It measures into the register `meas`."""
        from qiskit import QuantumCircuit  # slow to import, and the builtin back end needs none

        ising, qubits = self.ising, range(self.n_qubits)
        circuit = QuantumCircuit(self.n_qubits)
        circuit.h(qubits)
        for gamma, beta in zip(self.gammas, self.betas, strict=True):
            for qubit, field in enumerate(ising.fields):
                if field:
                    circuit.rz(2 * gamma * field, qubit)
            for (first, second), coupling in zip(
                ising.pairs.tolist(), ising.couplings, strict=True
            ):
                if coupling:
                    circuit.rzz(2 * gamma * coupling, first, second)
            circuit.rx(2 * beta, qubits)
        if measure:
            circuit.measure_all()
        return circuit
