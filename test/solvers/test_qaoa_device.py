import numpy as np
import pytest
from helpers.multicover import random_map

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.builtin import BuiltinBackend
from kcov_ros.quantum.backends.registry import open_backend
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _walk, _windows, qaoa
from kcov_ros.solvers._job_walk import JobWalk
from kcov_ros.solvers._line_windows import Recipe
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers.registry import solve_raw


def settings(**changes):
    return SolverSettings(time_limit_s=250, **changes)


class PerfectDevice(BuiltinBackend):
    def side_by_side(self, qubits):
        return 8


class StuckAtOne(PerfectDevice):
    def sample(self, circuits, shots, rng, monitor):
        return [np.ones((shots, circuit.n_qubits), np.uint8) for circuit in circuits]


def job_walk(instance, qubits=12):
    rng = np.random.default_rng(0)
    return JobWalk(Patchwork(instance, Monitor(), None, rng), qubits, rng), rng


def test_without_useful_samples_even_a_wasteful_start_stays_as_it_is():
    instance = rectangle(4, 4)
    start = np.arange(instance.n_candidates)
    solution = qaoa.solve_on(StuckAtOne(), instance, settings(max_windows=200), Monitor(), start)
    assert np.array_equal(solution.selected, start)
    assert [solution.details[key] for key in ("windows", "moves", "layers")] == [200, 0, 3]


@pytest.mark.parametrize("qubits", [4, 12])
def test_every_change_is_a_measured_shot_and_the_books_balance(qubits):
    search, rng = job_walk(random_map(3, 70, 200, 7), qubits)
    walk, instance, made = search.walk, search._patchwork.instance, 0
    for _ in range(40):
        before = walk.chosen.copy()
        windows = list(search.windows(2))
        assert np.array_equal(walk.chosen, before)
        assert all(np.array_equal(before[w.columns], w.present) for w in windows)
        shots = [w.present ^ (rng.random((3, len(w.columns))) < 0.2) for w in windows]
        made += search.take(windows, shots, Monitor())
        changed = set(np.flatnonzero(walk.chosen != before))
        flips = [
            set(w.columns[s != w.present]) for w, b in zip(windows, shots, strict=True) for s in b
        ]
        assert changed == set().union(*(flip for flip in flips if flip <= changed))
        assert np.array_equal(walk.depth, instance.depth(np.flatnonzero(walk.chosen)))
        assert instance.is_cover(_walk.best_cover(walk))
    assert made


def test_under_fezs_noise_a_shot_is_an_optimum_ten_times_as_often_as_with_coins():
    backend = open_backend(settings(backend="fake:fez"))
    (search, rng), optima, windows = job_walk(random_map(3, 150, 400, 9)), [], []
    for window in search.windows(18):
        strings = range(2 ** len(window.columns))
        costs = np.array([_windows.cost(search.window, x, _windows.REFUSED) for x in strings])
        bit_of = {column: 1 << bit for bit, column in enumerate(search.window.columns)}
        optima.append((costs == costs.min(), [bit_of[column] for column in window.columns]))
        windows.append(window.circuit(3, Recipe()))
    samples = backend.sample(windows, 64, rng, Monitor())
    hits = [
        best[bits @ values].mean() for (best, values), bits in zip(optima, samples, strict=True)
    ]
    assert np.mean(hits) > 10 * np.mean([best.mean() for best, _ in optima])
    assert "notes" not in backend.details()


def test_circuits_beat_the_devices_control_which_gets_the_same_jobs():
    instance = rectangle(19, 21)
    coins = solve_raw(instance, settings(backend="uniform:fez", ibm_max_jobs=3, device_windows=64))
    assert (coins.backend, coins.details["stopped"]) == (
        "uniform:fez",
        "cap of 3 jobs (--max-jobs)",
    )
    assert (coins.details["windows"], coins.details["qubits"]) == (192, 12)
    assert coins.details["shots_sent"] <= 3 * 8 * 64
    same = settings(max_windows=192, device_windows=64)
    circuits = qaoa.solve_on(PerfectDevice(), instance, same, Monitor())
    assert instance.is_cover(circuits.selected) and len(circuits.selected) < len(coins.selected)


def test_a_problem_that_fits_is_solved_whole():
    ring = Instance.from_lists([[i, (i + 1) % 10] for i in range(10)], 1, 10)
    solution = qaoa.solve_on(PerfectDevice(), ring, settings(), Monitor(), np.arange(10))
    assert solution.details["whole_problem"] and len(solution.selected) == 5


@pytest.mark.parametrize(
    ("changes", "size"),
    [
        ({}, (5, 3)),
        ({"window_layers": 1, "window_qubits": 4}, (4, 1)),
        ({"device_windows": 0}, (5, 8)),
    ],
)
def test_the_window_follows_the_device_and_the_settings(changes, size):
    details = solve_raw(
        rectangle(8, 8), settings(backend="uniform:manila", max_windows=1, **changes)
    ).details
    assert (details["qubits"], details["layers"]) == size
