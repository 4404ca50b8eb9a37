import numpy as np
import pytest
from helpers.paper import PATTERN, pattern_circuit, radio_map
from qiskit_aer import AerSimulator
from qiskit_aer.noise.device import basic_device_gate_errors

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends import fake
from kcov_ros.quantum.backends.chip import snapshot_chip
from kcov_ros.quantum.backends.devices import compile_for, snapshot
from kcov_ros.quantum.backends.registry import one_backend, open_backend
from kcov_ros.settings.backend import BackendSettings
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers.registry import solve


def shots(name, count=20_000, monitor=None, **settings):
    backend = open_backend(BackendSettings(backend=name, **settings))
    rng = np.random.default_rng(0)
    return backend.sample([pattern_circuit()], count, rng, monitor or Monitor())[0]


def distribution(bits):
    return np.bincount(bits @ 2 ** np.arange(5), minlength=32) / len(bits)


@pytest.mark.parametrize("name", ["fake:FakeSherbrooke", "fake:fez"])
def test_each_exposure_is_noisier_and_none_is_ideal(name):
    right = [np.all(shots(name, noise_exposure=e) == PATTERN, axis=1).mean() for e in range(4)]
    assert right[0] == pytest.approx(np.all(shots("aer") == PATTERN, axis=1).mean(), abs=0.005)
    assert np.all(np.diff(right) < -0.02)


@pytest.mark.parametrize("exact_qubits", [8, 0], ids=["density matrix", "trajectories"])
def test_exposure_one_is_aers_own_model_of_the_device(monkeypatch, exact_qubits):
    monkeypatch.setattr(fake, "_MAX_EXACT_QUBITS", exact_qubits)
    device = snapshot("manila")
    simulator = AerSimulator.from_backend(device, method="density_matrix", seed_simulator=0)
    counts = (
        simulator.run(compile_for(device, pattern_circuit()), shots=50_000).result().get_counts()
    )
    theirs = np.array([counts.get(f"{outcome:05b}", 0) for outcome in range(32)]) / 50_000
    ours = distribution(shots("fake:manila", 50_000, noise_trajectories=3000))
    assert theirs.max() < 0.8
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize("name", ["manila", "lima"])
def test_each_gates_channel_is_aers(name):
    chip = snapshot_chip(name)
    for gate, qubits, error in basic_device_gate_errors(target=chip.device.target):
        if gate != "reset" and qubits[0] == 1:
            ours = fake._gate_error(chip.calibration, gate, tuple(qubits))
            assert np.abs(ours - error.to_quantumchannel().data).max() < 1e-9


@pytest.mark.parametrize("solver", ["qaoa", "qaoa-paper"])
def test_both_solvers_run_on_it(solver):
    instance = rectangle(4, 4) if solver == "qaoa" else scenario("a")
    settings = SolverSettings(
        solver=solver, backend="fake:ibm_fez", window_qubits=6, max_windows=2, time_limit_s=300
    )
    solution = solve(instance, settings)
    assert (solution.backend, solution.details["noise_exposure"]) == ("fake:fez", 1)
    assert solution.details["qubits"] == 6


def test_a_cancel_is_heard():
    with pytest.raises(CancelledError):
        shots("fake:manila", monitor=Monitor(is_cancelled=lambda: True))


def test_a_small_device_refuses_a_wide_circuit():
    with pytest.raises(CannotBeMetError, match=r"needs 11 qubits.*room for 5"):
        solve(radio_map(), SolverSettings(solver="qaoa-paper", backend="fake:manila"))


@pytest.mark.parametrize(
    ("name", "message"),
    [("fake:sherbroke", "Did you mean sherbrooke"), ("fake", "Unknown backend"), ("gpu", "aer")],
)
def test_an_unknown_name_is_explained(name, message):
    with pytest.raises(BadInputError, match=message):
        open_backend(BackendSettings(backend=name))


def test_a_back_end_is_shared_only_within_one_run():
    with one_backend():
        first = open_backend(SolverSettings(backend="uniform", seed=1))
        with one_backend():
            assert open_backend(SolverSettings(backend="uniform", seed=2)) is first
    assert open_backend(SolverSettings(backend="uniform", seed=1)) is not first
