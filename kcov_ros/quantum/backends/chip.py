"""Circuits as a device gets them: in its gates, and with windows side by side on its lines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, generate_preset_pass_manager

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.calibration import Calibration, Qubits
from kcov_ros.quantum.backends.chip_lines import Line, choose_lines
from kcov_ros.quantum.backends.devices import compile_for, interruptibly, snapshot
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.line import LineCircuit

IDLE = "idle"
_GATES = get_standard_gate_name_mapping()
_REST_S = 250e-6  # between shots, on a device that does not give its own


class Step(NamedTuple):
    name: str  # a gate's, or IDLE
    qubits: Qubits
    values: Sequence[float]  # the gate's angles, or the seconds of a wait

    def gate(self) -> Gate:
        return _GATES[self.name].base_class(*self.values)


@dataclass(frozen=True, eq=False)
class Part:
    """What a device does for one QAOA circuit. No gate joins it to another part."""

    line: Line  # empty if the transpiler placed it
    steps: list[Step]
    reads: list[int]  # the physical qubit that gives each bit
    clean_chance: float  # of a shot with no fault in any gate, wait or measurement

    @property
    def two_qubit_gates(self) -> int:
        return sum(len(step.qubits) == 2 for step in self.steps)

    def alone(self, device: BackendV2) -> QuantumCircuit:
        """The same gates on the same qubits, as a circuit that is narrow enough to simulate."""
        circuit = _blank(device, len(self.reads))
        for step in self.steps:
            if step.name != IDLE:
                circuit.append(step.gate(), step.qubits, copy=False)
        circuit.barrier(self.reads)
        circuit.measure(self.reads, range(len(self.reads)))
        return circuit


@dataclass(frozen=True, eq=False)
class Compiled:
    """A circuit to send. Its register `meas` holds the bits of its parts, one after another."""

    circuit: QuantumCircuit
    parts: list[Part]
    shot_s: float  # with the measurement, and the rest before the next shot


class Chip:
    def __init__(self, device: BackendV2) -> None:
        self.device, self.calibration = device, Calibration(device.target)
        self.lines = cache(partial(choose_lines, device.target))

    def groups(self, circuits: Sequence[QaoaCircuit]) -> list[Sequence[QaoaCircuit]]:
        """A job's circuits, in the runs that share the chip."""
        size = len(self._lines_for(circuits)) or 1
        return [circuits[at : at + size] for at in range(0, len(circuits), size)]

    def compile_job(self, circuits: Sequence[QaoaCircuit], monitor: Monitor) -> list[Compiled]:
        """One compiled circuit for each of the groups."""
        lines = self._lines_for(circuits)
        compile_one = partial(self._side_by_side, lines) if lines else self._routed
        return [interruptibly(partial(compile_one, g), monitor) for g in self.groups(circuits)]

    def _lines_for(self, circuits: Sequence[QaoaCircuit]) -> list[Line]:
        if not all(isinstance(circuit, LineCircuit) for circuit in circuits):
            return []
        return self.lines(max(circuit.n_qubits for circuit in circuits))

    def _routed(self, group: Sequence[QaoaCircuit]) -> Compiled:
        (circuit,) = group
        return self._read(compile_for(self.device, circuit), [()], [circuit.n_qubits])

    def _side_by_side(self, lines: list[Line], group: Sequence[QaoaCircuit]) -> Compiled:
        widths = [circuit.n_qubits for circuit in group]
        lines = [line[:width] for line, width in zip(lines, widths, strict=False)]
        packed = _blank(self.device, sum(widths))
        for circuit, line in zip(group, lines, strict=True):
            _lay(circuit, line, packed)
        reads = [qubit for line in lines for qubit in line]
        packed.barrier(reads)
        packed.measure(reads, range(len(reads)))
        return self._read(self._to_own_gates.run(packed), lines, widths)

    @cached_property
    def _to_own_gates(self) -> PassManager:
        passes = generate_preset_pass_manager(
            2, target=self.device.target, routing_method="none", seed_transpiler=0
        )
        passes.init = passes.layout = passes.routing = None  # the qubits are physical already
        return passes

    def _read(self, circuit: QuantumCircuit, lines: list[Line], widths: list[int]) -> Compiled:
        """Split a compiled circuit into its parts, scheduled as late as possible, as IBM does.

        It is read backwards. A qubit's wait before its first gate does no harm, and is left out.
        """
        calibration = self.calibration
        index = {qubit: at for at, qubit in enumerate(circuit.qubits)}
        owner = {qubit: part for part, line in enumerate(lines) for qubit in line}
        steps: list[list[Step]] = [[] for _ in lines]
        faults, reads = [0.0] * len(lines), [0] * circuit.num_clbits
        busy_s = [0.0] * circuit.num_qubits  # from a qubit's next gate to the measurement
        for gate in reversed(circuit.data):
            name, qubits = gate.name, tuple([index[qubit] for qubit in gate.qubits])
            if name == "barrier":
                continue
            part = owner.get(qubits[0], 0)
            faults[part] += calibration.faults(name, qubits)
            if name == "measure":
                reads[circuit.find_bit(gate.clbits[0]).index] = qubits[0]
                continue
            end_s = max(busy_s[qubits[0]], busy_s[qubits[-1]])
            for qubit in qubits:
                if wait_s := round(end_s - busy_s[qubit], 12):
                    steps[part].append(Step(IDLE, (qubit,), (wait_s,)))
                    faults[part] += calibration.idle_faults(qubit, wait_s)
                busy_s[qubit] = end_s + calibration.duration_s(name, qubits)
            steps[part].append(Step(name, qubits, gate.params))
        ends = np.cumsum([0, *widths])
        parts = [
            Part(line, steps[i][::-1], reads[ends[i] : ends[i + 1]], math.exp(-faults[i]))
            for i, line in enumerate(lines)
        ]
        read_s = max(calibration.duration_s("measure", (qubit,)) for qubit in reads)
        return Compiled(circuit, parts, max(busy_s) + read_s + self._rest_s)

    @cached_property
    def _rest_s(self) -> float:
        return getattr(self.device, "default_rep_delay", None) or _REST_S


@cache
def snapshot_chip(name: str) -> Chip:
    """The chip of a device's snapshot. It is cached, since choosing its lines is slow."""
    return Chip(snapshot(name))


def _blank(device: BackendV2, bits: int) -> QuantumCircuit:
    return QuantumCircuit(QuantumRegister(device.num_qubits, "q"), ClassicalRegister(bits, "meas"))


def _lay(circuit: QaoaCircuit, line: Line, packed: QuantumCircuit) -> None:
    """Append a circuit to `packed`, on the qubits of `line`.

    Every other layer runs backwards, so that the compiler can merge gates across the mixer.
    """
    fields, couplings = circuit.ising.fields, circuit.ising.couplings
    places = [*range(0, len(couplings), 2), *range(1, len(couplings), 2)]
    packed.h(line)
    for gamma, beta in zip(circuit.gammas, circuit.betas, strict=True):
        for qubit, field in zip(line, fields, strict=True):
            packed.rz(2 * gamma * field, qubit)
        for place in places:
            packed.rzz(2 * gamma * couplings[place], line[place], line[place + 1])
        packed.rx(2 * beta, line)
        places.reverse()
