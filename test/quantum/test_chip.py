"""Windows side by side: where they lie, what is sent, and its noise against Aer's own model."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDelay
from qiskit_aer import AerSimulator

from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.chip import IDLE, snapshot_chip
from kcov_ros.quantum.backends.registry import open_backend
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.line import LineCircuit, best_order, neighbours
from kcov_ros.settings.backend import BackendSettings

SHOTS = 30_000


def random_line(qubits, seed=0, layers=3):
    rng = np.random.default_rng(seed)
    ising = Ising(rng.normal(size=qubits), neighbours(qubits), rng.normal(size=qubits - 1))
    return LineCircuit(ising, np.linspace(0.3, 0.8, layers), np.linspace(-0.7, -0.2, layers))


def distribution(bits):
    width = bits.shape[1]
    return np.bincount(bits @ 2 ** np.arange(width), minlength=2**width) / len(bits)


def distance(first, second):
    return np.abs(first - second).sum() / 2


@pytest.mark.parametrize(("device", "least"), [("fez", 8), ("marrakesh", 8), ("sherbrooke", 4)])
def test_a_full_chip_is_in_the_devices_gates_with_idle_qubits_between_windows(device, least):
    chip = snapshot_chip(device)
    lines, target = chip.lines(12), chip.device.target
    (compiled,) = chip.compile_job([random_line(12, seed) for seed in range(len(lines))], Monitor())
    owner = {qubit: line for line in lines for qubit in line}
    assert len(owner) == 12 * len(lines) >= 12 * least
    for first, second in target.build_coupling_map().get_edges():
        assert first not in owner or second not in owner or owner[first] == owner[second]
    for gate in compiled.circuit.data:
        qubits = tuple(compiled.circuit.find_bit(qubit).index for qubit in gate.qubits)
        if gate.name != "barrier":
            assert target[gate.name][qubits].error < 0.5 and qubits[0] in owner
    gates = [part.two_qubit_gates for part in compiled.parts]
    assert sum(gates) == compiled.circuit.num_nonlocal_gates() and 33 <= max(gates) <= 66


@pytest.mark.parametrize("device", ["fez", "sherbrooke"])
def test_without_noise_each_window_of_a_job_gives_its_own_circuits_distribution(device):
    backend = open_backend(BackendSettings(backend=f"fake:{device}", noise_exposure=0))
    circuits = [random_line(qubits, qubits) for qubits in (5, 1, 2, 4)]
    samples = backend.sample(circuits, SHOTS, np.random.default_rng(0), Monitor())
    for circuit, bits in zip(circuits, samples, strict=True):
        exact = Statevector(circuit.to_qiskit(measure=False)).probabilities()
        assert distance(distribution(bits), exact) < 0.015
    assert backend.details()["shots_sent"] == SHOTS


def test_the_noise_with_its_idle_decay_is_aers_own_on_the_scheduled_circuit():
    backend, rng = open_backend(BackendSettings(backend="fake:manila")), np.random.default_rng(0)
    (compiled,) = backend.chip.compile_job([random_line(4, layers=6)], Monitor())
    device, (part,) = backend.chip.device, compiled.parts
    passes = [ALAPScheduleAnalysis(target=device.target), PadDelay(target=device.target)]
    simulator = AerSimulator.from_backend(device, method="density_matrix", seed_simulator=0)
    job = simulator.run(PassManager(passes).run(compiled.circuit), shots=10 * SHOTS)
    counts = job.result().get_counts()
    theirs = np.array([counts.get(f"{outcome:04b}", 0) for outcome in range(16)]) / (10 * SHOTS)
    busy = replace(part, steps=[step for step in part.steps if step.name != IDLE])
    ours, without = (
        distribution(backend.sample_part(p, SHOTS, rng, Monitor())) for p in (part, busy)
    )
    assert distance(ours, theirs) < 0.012 < 0.024 < distance(without, theirs)


def test_a_hidden_chain_is_put_in_line():
    rng = np.random.default_rng(0)
    chain, worth = rng.permutation(12), rng.uniform(0, 0.2, (12, 12))
    for pair in itertools.pairwise(chain):
        worth[pair] = 1
    assert best_order(worth + worth.T).tolist() in (chain.tolist(), chain[::-1].tolist())


def test_a_line_circuit_refuses_other_couplings():
    with pytest.raises(ValueError, match="to the next"):
        LineCircuit(Ising(np.ones(3), np.array([[0, 2]]), np.ones(1)), np.ones(1), np.ones(1))
