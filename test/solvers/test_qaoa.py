import numpy as np
import pytest
from helpers.multicover import all_strings, random_map

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.progress import Monitor
from kcov_ros.quantum.backends.builtin import BuiltinBackend
from kcov_ros.quantum.backends.contract import Backend, SamplingStoppedError
from kcov_ros.quantum.statevector import Simulator
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _walk, _windows, qaoa
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers.greedy import first_cover
from kcov_ros.solvers.registry import solve_raw

OPTIMA = {
    (2, 2): 6,
    (3, 2): 8,
    (3, 3): 11,
    (4, 2): 10,
    (4, 3): 13,
    (4, 4): 15,
    (5, 2): 11,
    (5, 3): 15,
}


def settings(**changes):
    return SolverSettings(time_limit_s=250, **changes)


class Batched(BuiltinBackend):
    """Wants several circuits in a job, and has a cap on jobs."""

    batch_size = 8

    def __init__(self, cap):
        super().__init__()
        self.cap, self.jobs = cap, []

    def sample(self, circuits, shots, rng, monitor):
        if len(self.jobs) == self.cap:
            raise SamplingStoppedError("the cap is spent")
        self.jobs.append(len(circuits))
        return super().sample(circuits, shots, rng, monitor)

    def details(self):
        return {"jobs": len(self.jobs)}


class AllOnes(Backend):
    name, max_qubits = "ones", 6

    def sample(self, circuits, shots, rng, monitor):
        return [np.ones((shots, circuit.n_qubits), np.uint8) for circuit in circuits]


@pytest.mark.parametrize(("size", "optimum"), OPTIMA.items())
def test_the_papers_rectangles_are_solved_on_every_seed(size, optimum):
    instance = rectangle(*size)
    for seed in range(20):
        solution = solve_raw(instance, settings(seed=seed))
        assert instance.is_cover(solution.selected) and len(solution.selected) == optimum


def test_without_useful_samples_even_a_wasteful_start_stays_as_it_is():
    """Any pruning, reduction or search behind the name would shrink it."""
    instance = rectangle(4, 4)
    start = np.arange(instance.n_candidates)
    solution = qaoa.solve_on(AllOnes(), instance, settings(max_windows=200), Monitor(), start)
    assert np.array_equal(solution.selected, start)
    assert [solution.details[key] for key in ("windows", "moves")] == [200, 0]


def test_circuits_beat_coins_at_equal_shots_and_a_seed_repeats():
    instance = rectangle(19, 21)
    circuit, again, coins = (
        solve_raw(instance, settings(backend=name, max_windows=800))
        for name in ("builtin", "builtin", "uniform")
    )
    assert np.array_equal(circuit.selected, again.selected)
    assert (
        coins.backend == "uniform" and coins.details["shots"] == circuit.details["shots"] == 51200
    )
    assert circuit.details["start_count"] == len(first_cover(instance)) == 228
    assert circuit.details["final_count"] == len(circuit.selected) < len(coins.selected)


def test_it_runs_on_aer():
    solution = solve_raw(rectangle(4, 4), settings(backend="aer"))
    assert (solution.backend, solution.details["start_count"], len(solution.selected)) == (
        "aer",
        16,
        15,
    )


def test_a_problem_that_fits_is_one_circuit():
    ring = Instance.from_lists([[i, (i + 1) % 10] for i in range(10)], 1, 10)
    solution = solve_raw(ring, settings(), start=np.arange(10))
    assert solution.details["whole_problem"] and solution.details["qubits"] == 10
    assert len(solution.selected) == 5


def test_it_says_when_no_circuit_ran():
    details = solve_raw(rectangle(2, 2), settings()).details
    assert details["windows"] == 0 and "No circuit ran" in details["notes"][0]
    assert len(qaoa.window_circuits(rectangle(2, 2), settings(), 2)) == 2


def test_it_stops_by_itself_where_the_bound_cannot_be_met():
    solution = qaoa.solve(random_map(2, 30, 90, 6), SolverSettings(time_limit_s=1), Monitor(), None)
    assert solution.details["stopped"] == "no more progress"


@pytest.mark.parametrize("cap", [0, 6])
def test_windows_share_a_job_and_a_spent_cap_ends_the_search(cap):
    instance, backend = rectangle(19, 21), Batched(cap)
    solution = qaoa.solve_on(backend, instance, settings(), Monitor())
    assert backend.jobs == [8] * cap and solution.details["jobs"] == cap
    assert solution.details["stopped"] == "the cap is spent"
    assert instance.is_cover(solution.selected) and (len(solution.selected) < 228) == (cap > 0)


def test_max_windows_cuts_the_last_job_short():
    backend = Batched(100)
    qaoa.solve_on(backend, rectangle(19, 21), settings(max_windows=11), Monitor())
    assert backend.jobs == [8, 3]


def lane_on(instance, **changes):
    rng = np.random.default_rng(0)
    return qaoa.Lane(Patchwork(instance, Monitor(), None, rng).cut(1000), settings(**changes), rng)


@pytest.mark.parametrize("qubits", [4, 9, 60])
def test_the_walks_books_balance_and_opening_a_window_changes_nothing(qubits):
    lane, rng = lane_on(random_map(3, 70, 200, 7), window_qubits=qubits), np.random.default_rng(0)
    walk, instance = lane.walk, lane.region.instance
    matrix = instance.covers.toarray()
    for _ in range(150):
        chosen, ages = walk.chosen.copy(), walk.flipped_at.copy()
        ising = lane.circuit().ising
        assert np.array_equal(walk.chosen, chosen) and np.array_equal(walk.flipped_at, ages)
        assert len(set(lane.window.columns[: ising.n_qubits])) == ising.n_qubits <= qubits
        assert ising.deviation == pytest.approx(1)
        lane.move(rng.random((64, ising.n_qubits)) < 0.35)
        surplus = matrix @ walk.chosen - instance.demand
        assert sorted(walk.short[: walk.counts[_walk.N_SHORT]]) == list(np.flatnonzero(surplus < 0))
        assert np.array_equal(walk.gain, (walk.weight * (surplus < 0)) @ matrix)
        loss = (walk.weight * (surplus <= 0)) @ matrix
        assert np.array_equal(walk.loss[walk.chosen], loss[walk.chosen])
        assert instance.is_cover(_walk.best_cover(walk))


def test_a_circuit_finds_a_windows_true_optimum_fifty_times_as_often_as_coins():
    lane, simulator, rng = lane_on(rectangle(15, 15)), Simulator(), np.random.default_rng(0)
    instance, chances = lane.region.instance, []
    for step in range(400):
        circuit = lane.circuit()
        simulator.run(circuit, Monitor())
        if step % 10 == 9:
            columns, bits = lane.window.columns[: circuit.n_qubits], all_strings(circuit.n_qubits)
            costs = [_windows.cost(lane.window, x, _windows.REFUSED) for x in range(len(bits))]
            optimal = np.array(costs) == min(costs)
            chances.append((simulator.probabilities()[optimal].sum(), optimal.mean()))
            chosen = lane.walk.chosen.copy()
            chosen[columns] = bits[optimal][0]
            shortfall = np.maximum(instance.demand - instance.depth(np.flatnonzero(chosen)), 0)
            assert min(costs) // 64 == lane.walk.weight @ shortfall
        lane.move(simulator.sample(64, rng, Monitor()))
    circuit_chance, coin_chance = np.mean(chances, axis=0)
    assert circuit_chance > 50 * coin_chance
