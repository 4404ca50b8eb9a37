"""A device's calibration noise on Aer, at the paper's exposures: each channel acts eta times.

Aer's own device simulator runs the circuit gate by gate for every shot, which takes minutes at 15
qubits. For a routed circuit, the same channels are multiplied out into one for each run of gates on
a pair of qubits, and the shots are drawn from the mean distribution of a few trajectories. Windows
on lines have a simulator of their own.
"""

from collections.abc import Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.quantum_info import Kraus, SuperOp
from qiskit_aer import AerSimulator

from kcov_ros.errors import CannotBeMetError, KcovError
from kcov_ros.geo.frame import Floats
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.calibration import Calibration, Qubits
from kcov_ros.quantum.backends.chip import IDLE, Part, Step
from kcov_ros.quantum.backends.contract import Bits
from kcov_ros.quantum.backends.devices import MAX_NOISY_QUBITS, interruptibly
from kcov_ros.quantum.backends.line_noise import LineSimulator
from kcov_ros.quantum.backends.stand_in import DeviceStandIn
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.line import LineCircuit
from kcov_ros.settings.backend import BackendSettings

_MAX_EXACT_QUBITS = 8  # a density matrix this small is cheaper than trajectories
_ROUTING_QUBITS = 2  # room for qubits that the compiler only swaps through
_WORK_PER_CALL = 2**27  # channels times amplitudes; Aer cannot be stopped within a call


class FakeBackend(DeviceStandIn):
    def __init__(
        self, device: str, exposure: int, trajectories: int, caps: BackendSettings | None = None
    ) -> None:
        super().__init__("fake", device, caps or BackendSettings())
        self._exposure, self._trajectories = exposure, trajectories
        self.max_qubits = min(self.max_qubits, MAX_NOISY_QUBITS)
        self._lines = LineSimulator(self._channel)

    def details(self) -> dict[str, Any]:
        notes = {"notes": self.ledger.notes} if self.ledger.notes and self._exposure else {}
        return {"noise_exposure": self._exposure} | super().details() | notes

    def sample(
        self,
        circuits: Sequence[QaoaCircuit],
        shots: int,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> list[Bits]:
        for circuit in circuits:
            self.check_width(circuit.n_qubits)
        if isinstance(circuits[0], LineCircuit):
            groups = self.chip.groups(circuits)
            self.ledger.check_caps(len(groups) * shots)
            job = self.chip.compile_job(circuits, monitor)
            self.ledger.enter(groups, shots, self.ledger.announce(job, shots, monitor))
        else:  # the paper's experiments take more evaluations than the caps allow
            job = self.chip.compile_job(circuits, monitor)
            if self._exposure:
                self.ledger.warn_if_deep(job, monitor)
        parts = [part for compiled in job for part in compiled.parts]
        return [self.sample_part(part, shots, rng, monitor) for part in parts]

    def sample_part(
        self, part: Part, shots: int, rng: np.random.Generator, monitor: Monitor
    ) -> Bits:
        if part.line:
            bits = self._lines.sample(part, shots, rng, monitor)
        else:
            noisy = interruptibly(partial(self._noisy, part), monitor)
            chances = self._distribution(noisy, min(shots, self._trajectories), rng, monitor)
            outcomes = rng.choice(len(chances), shots, p=chances)
            bits = (outcomes[:, None] >> np.arange(len(part.reads)) & 1).astype(np.uint8)
        wrong = [self.chip.calibration.error("measure", (qubit,)) for qubit in part.reads]
        for _ in range(self._exposure):
            bits ^= rng.random(bits.shape) < wrong
        return bits

    def _noisy(self, part: Part) -> QuantumCircuit:
        """The channels on the qubits in use. As in the paper's model, a wait has none."""
        gates = [(step.qubits, self._channel(step)) for step in part.steps if step.name != IDLE]
        measured = part.reads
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
        return noisy

    def _channel(self, step: Step) -> np.ndarray:
        """The gate and then its error, or the decay in a wait, as a superoperator's matrix."""
        calibration = self.chip.calibration
        if step.name == IDLE:
            return _decay(calibration, step.qubits[0], self._exposure * step.values[0])
        unitary = step.gate().to_matrix()
        error = _gate_error(calibration, step.name, step.qubits)
        return np.linalg.matrix_power(error, self._exposure) @ np.kron(unitary.conj(), unitary)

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


def _decay(calibration: Calibration, qubit: int, seconds: float) -> np.ndarray:
    excited, coherent = np.exp(-seconds / np.array(calibration.decay_times_s(qubit)))
    decay = np.diag([1, coherent, coherent, excited])
    decay[0, 3] = 1 - excited
    return decay


@cache
def _gate_error(calibration: Calibration, gate: str, qubits: Qubits) -> np.ndarray:
    """Aer's model: decay while the gate lasts, after depolarising that makes up its listed error.

    Aer itself takes many seconds to turn the errors of a whole chip into matrices.
    """
    size, seconds = 2 ** len(qubits), calibration.duration_s(gate, qubits)
    decay = reduce(SuperOp.expand, [SuperOp(_decay(calibration, q, seconds)) for q in qubits]).data
    fidelity = (np.trace(decay).real / size + 1) / (size + 1)
    missing = min(calibration.error(gate, qubits), size / (size + 1)) - (1 - fidelity)
    share = (
        min(size * missing / (size * fidelity - 1), size**2 / (size**2 - 1)) if missing > 0 else 0
    )
    mixed = np.outer(np.eye(size), np.eye(size)) / size
    return decay @ ((1 - share) * np.eye(size**2) + share * mixed)


def _merged(gates: list[tuple[Qubits, np.ndarray]]) -> list[tuple[Qubits, SuperOp]]:
    """The same evolution with one channel for each unbroken run of gates on a pair of qubits."""
    blocks: list[tuple[Qubits, SuperOp]] = []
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
