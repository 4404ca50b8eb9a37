"""A device's calibration noise on Aer, at the paper's exposures: each channel acts eta times.

Aer's own device simulator runs the circuit gate by gate for every shot, which takes minutes at 15
qubits. Here the same channels are multiplied out into one for each run of gates on a pair of
qubits, and the shots are drawn from the mean distribution of a few trajectories.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors

from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.contract import Backend, Bits
from kcov_ros.quantum.backends.devices import (
    MAX_NOISY_QUBITS,
    compile_for,
    interruptibly,
    short_name,
    snapshot,
)
from kcov_ros.quantum.circuit import QaoaCircuit

_MAX_EXACT_QUBITS = 8  # a density matrix this small is cheaper than trajectories
_ROUTING_QUBITS = 2  # room for qubits that the compiler only swaps through
_WORK_PER_CALL = 2**27  # channels times amplitudes; Aer cannot be stopped within a call

_Qubits = tuple[int, ...]


class FakeBackend(Backend):
    def __init__(self, device: str, exposure: int, trajectories: int) -> None:
        self._device = snapshot(device)
        self._exposure, self._trajectories = exposure, trajectories
        self.name = f"fake:{short_name(device)}"
        self.max_qubits = min(self._device.num_qubits, MAX_NOISY_QUBITS)

    def details(self) -> dict[str, Any]:
        return {"noise_exposure": self._exposure}

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        for circuit in circuits:
            self.check_width(circuit.n_qubits)
        return [self._sample(circuit, shots, rng, monitor) for circuit in circuits]

    def _sample(
        self, circuit: QaoaCircuit, shots: int, rng: np.random.Generator, monitor: Monitor
    ) -> Bits:
        noisy, measured = interruptibly(partial(self._noisy, circuit), monitor)
        chances = self._distribution(noisy, min(shots, self._trajectories), rng, monitor)
        outcomes = rng.choice(len(chances), shots, p=chances)
        bits = (outcomes[:, None] >> np.arange(len(measured)) & 1).astype(np.uint8)
        readout = self._device.target["measure"]
        wrong = [getattr(readout[qubit,], "error", None) or 0.0 for qubit in measured]
        for _ in range(self._exposure):
            bits ^= rng.random(bits.shape) < wrong
        return bits

    def _noisy(self, circuit: QaoaCircuit) -> tuple[QuantumCircuit, list[int]]:
        """The channels on the qubits in use, and the physical qubit that gives each bit."""
        compiled = compile_for(self._device, circuit)
        gates, reads = [], {}
        for step in compiled.data:
            qubits = tuple(compiled.find_bit(qubit).index for qubit in step.qubits)
            if step.name == "measure":
                reads[compiled.find_bit(step.clbits[0]).index] = qubits[0]
            elif step.name != "barrier":
                gates.append((qubits, self._channel(step.name, qubits, step.matrix)))
        measured = [reads[bit] for bit in range(circuit.n_qubits)]
        used = measured + sorted({q for qubits, _ in gates for q in qubits} - set(measured))
        if len(used) > MAX_NOISY_QUBITS + _ROUTING_QUBITS:
            raise CannotBeMetError(
                f"On {self.name} the circuit is routed over {len(used)} qubits, too many to "
                "simulate with noise. Use a narrower circuit, or another device."
            )
        noisy = QuantumCircuit(len(used))
        for qubits, channel in _merged(gates):
            # Aer tries the operators in turn, so the likeliest goes first.
            operators = sorted(Kraus(channel).data, key=np.linalg.norm, reverse=True)
            noisy.append(
                Instruction("kraus", len(qubits), 0, operators), [*map(used.index, qubits)]
            )
        noisy.save_probabilities(range(len(measured)))
        return noisy, measured

    def _channel(self, name: str, qubits: _Qubits, unitary: np.ndarray) -> np.ndarray:
        """The gate and then its error, as a superoperator's matrix."""
        ideal = np.kron(unitary.conj(), unitary)
        error = _exposed_error(self._device.name, name, qubits, self._exposure)
        return ideal if error is None else error @ ideal

    def _distribution(
        self, noisy: QuantumCircuit, trajectories: int, rng: np.random.Generator, monitor: Monitor
    ) -> Floats:
        exact = noisy.num_qubits <= _MAX_EXACT_QUBITS
        method = "density_matrix" if exact else "statevector"
        simulator = AerSimulator(method=method, fusion_enable=False)
        left = 1 if exact or not self._exposure else trajectories
        per_call = max(1, _WORK_PER_CALL // (len(noisy.data) << noisy.num_qubits))
        total: Any = 0.0
        while left:
            count = min(left, per_call)
            job = simulator.run(noisy, shots=count, seed_simulator=int(rng.integers(2**31)))
            result = interruptibly(job.result, monitor)
            if not result.success:
                raise KcovError(f"Aer failed: {result.status}")
            total += count * np.maximum(result.data()["probabilities"], 0)
            left -= count
        return total / total.sum()


@cache
def _gate_errors(device: str) -> dict[tuple[str, _Qubits], Any]:
    errors = basic_device_gate_errors(target=snapshot(device).target)
    return {(name, tuple(qubits)): error for name, qubits, error in errors}


@cache
def _exposed_error(device: str, gate: str, qubits: _Qubits, exposure: int) -> np.ndarray | None:
    error = _gate_errors(device).get((gate, qubits)) if exposure else None
    if error is None:
        return None
    return np.linalg.matrix_power(error.to_quantumchannel().data, exposure)


def _merged(gates: list[tuple[_Qubits, np.ndarray]]) -> list[tuple[_Qubits, SuperOp]]:
    """The same evolution with one channel for each unbroken run of gates on a pair of qubits."""
    blocks: list[tuple[_Qubits, SuperOp]] = []
    waiting: dict[int, np.ndarray] = {}  # one-qubit channels since the qubit's last block
    last_block: dict[int, int] = {}
    idle = np.eye(4)
    for qubits, matrix in gates:
        if len(qubits) == 1:
            waiting[qubits[0]] = matrix @ waiting.get(qubits[0], idle)
            continue
        first, second = (SuperOp(waiting.pop(qubit, idle)) for qubit in qubits)
        channel = first.expand(second).compose(SuperOp(matrix))
        at = last_block.get(qubits[0], -1)
        if at == last_block.get(qubits[1]):
            pair, before = blocks[at]
            blocks[at] = pair, before.compose(channel, None if pair == qubits else [1, 0])
        else:
            last_block |= dict.fromkeys(qubits, len(blocks))
            blocks.append((qubits, channel))
    return blocks + [((qubit,), SuperOp(matrix)) for qubit, matrix in waiting.items()]
