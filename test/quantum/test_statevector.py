import tracemalloc

import numpy as np
import pytest
from qiskit_aer import AerSimulator
from scipy.stats import chisquare

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import CancelledError, CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.aer import AerBackend
from kcov_ros.quantum.backends.builtin import BuiltinBackend
from kcov_ros.quantum.backends.contract import SamplingStoppedError
from kcov_ros.quantum.backends.uniform import UniformBackend
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.statevector import Simulator
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers.qaoa import window_circuits


def random_circuit(qubits, layers=3):
    rng = np.random.default_rng(qubits)
    pairs = np.column_stack(np.triu_indices(qubits, 1))
    pairs = pairs[rng.random(len(pairs)) < 6 / qubits]
    ising = Ising(rng.normal(size=qubits), pairs, rng.normal(size=len(pairs)))
    return QaoaCircuit(ising, rng.normal(size=layers), rng.uniform(-4, 4, layers))


def builtin_probabilities(circuit):
    simulator = Simulator()
    simulator.run(circuit, Monitor())
    return simulator.probabilities()


def distance_from_aer(circuit):
    gates = circuit.to_qiskit(measure=False)
    gates.save_probabilities()
    theirs = AerSimulator(max_parallel_threads=1).run(gates).result().data()["probabilities"]
    return np.abs(builtin_probabilities(circuit) - theirs).sum()


@pytest.mark.parametrize("qubits", [*range(1, 20), 21])
def test_builtin_and_aer_give_equal_probabilities(qubits):
    """The sizes reach every kernel: packets, blocks, slabs, passes over memory, and threads."""
    assert distance_from_aer(random_circuit(qubits, 3 if qubits < 19 else 2)) < 1e-5


def test_they_agree_on_the_solvers_own_circuits():
    circuits = window_circuits(rectangle(8, 8), SolverSettings(), 3)
    assert len(circuits) == 3
    assert max(map(distance_from_aer, circuits)) < 1e-5


@pytest.mark.parametrize("eighths", range(-4, 5))
def test_they_agree_where_the_mixers_tangent_is_one_or_infinite(eighths):
    circuit = random_circuit(6)
    betas = np.array([0.3, eighths * np.pi / 4, 0.2])
    assert distance_from_aer(QaoaCircuit(circuit.ising, circuit.gammas, betas)) < 1e-5


def test_large_energies_lose_no_precision():
    circuit = random_circuit(13)
    assert (
        distance_from_aer(QaoaCircuit(circuit.ising.scaled(1e6), circuit.gammas, circuit.betas))
        < 1e-5
    )


def test_no_layers_is_the_uniform_state():
    assert builtin_probabilities(random_circuit(5, 0)) == pytest.approx(np.full(32, 1 / 32))


@pytest.mark.parametrize("backend", [BuiltinBackend, AerBackend])
@pytest.mark.parametrize("qubits", [2, 7, 18])
def test_shots_follow_the_probabilities(backend, qubits):
    circuit = random_circuit(qubits, 2)
    (bits,) = backend().sample([circuit], 20_000, np.random.default_rng(0), Monitor())
    probabilities = builtin_probabilities(circuit)
    # Outcomes are pooled into bins by their rank, so that a wrong index lands in a wrong bin.
    order = np.argsort(probabilities)
    bins = np.empty(len(order), int)
    bins[order] = np.minimum(np.cumsum(probabilities[order]) * 10, 9)
    expected = np.bincount(bins, probabilities, 10)
    seen = np.bincount(bins[bits @ (1 << np.arange(qubits))], minlength=10)
    used = expected > 0
    assert chisquare(seen[used], expected[used] / expected.sum() * 20_000).pvalue > 1e-3


@pytest.mark.parametrize("backend", [BuiltinBackend, AerBackend, UniformBackend])
def test_a_batch_of_different_widths_repeats_with_its_seed(backend):
    circuits = [random_circuit(qubits) for qubits in (5, 9, 3)]
    first, again, other = (
        backend().sample(circuits, 50, np.random.default_rng(seed), Monitor()) for seed in (1, 1, 2)
    )
    assert [bits.shape for bits in first] == [(50, 5), (50, 9), (50, 3)]
    assert all(map(np.array_equal, first, again))
    assert not any(map(np.array_equal, first, other))


def test_coins_ignore_the_circuit():
    (bits,) = UniformBackend().sample(
        [random_circuit(4)], 8000, np.random.default_rng(0), Monitor()
    )
    assert chisquare(np.bincount(bits @ [1, 2, 4, 8])).pvalue > 1e-3


def test_an_amplitude_takes_under_nine_bytes():
    def run(qubits):
        BuiltinBackend().sample([random_circuit(qubits)], 100, np.random.default_rng(0), Monitor())

    run(20)  # the compiler's memory is not the simulator's
    tracemalloc.start()
    run(22)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8 <= peak / 2**22 < 9


@pytest.mark.parametrize("backend", [BuiltinBackend, AerBackend])
def test_too_wide_a_circuit_is_refused_before_anything_is_allocated(backend):
    with pytest.raises(CannotBeMetError, match="needs 50 qubits"):
        backend().sample([random_circuit(50)], 1, np.random.default_rng(0), Monitor())


@pytest.mark.parametrize(
    ("monitor", "error"),
    [
        (Monitor().within(0), SamplingStoppedError),
        (Monitor(is_cancelled=lambda: True), CancelledError),
    ],
)
def test_a_wide_circuit_stops_midway(monitor, error):
    with pytest.raises(error):
        Simulator().run(random_circuit(21), monitor)
