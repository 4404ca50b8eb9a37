import numpy as np
import pytest
from helpers.paper import radio_map

from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import CannotBeMetError
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.progress import Monitor
from kcov_ros.quantum.circuit import QaoaCircuit
from kcov_ros.quantum.ising import Ising
from kcov_ros.quantum.qubo import slack_qubo
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import qaoa_paper
from kcov_ros.solvers.registry import solve, solve_raw


def paper(**settings):
    return SolverSettings(solver="qaoa-paper", time_limit_s=300, **settings)


@pytest.mark.parametrize("backend", ["builtin", "aer"])
def test_it_finds_the_optimum_of_a_radio_map(backend):
    solution = solve_raw(radio_map(), paper(backend=backend))
    assert (solution.selected.tolist(), solution.backend) == ([1, 2, 3], backend)
    assert len(solution.details["gammas"]) == 2


def test_the_reported_masses_are_those_of_the_reported_angles():
    from qiskit.quantum_info import Statevector

    instance = scenario("e")
    details = solve_raw(instance, paper(paper_shots=50_000, paper_layers=3)).details
    angles = np.array(details["gammas"]), np.array(details["betas"])
    circuit = QaoaCircuit(Ising.from_qubo(slack_qubo(instance)), *angles)
    chances = Statevector(circuit.to_qiskit(measure=False)).probabilities(range(5))
    chosen = [np.flatnonzero(state >> np.arange(5) & 1) for state in range(32)]
    covers = np.array([instance.is_cover(selected) for selected in chosen])
    smallest = np.array([len(selected) == 3 for selected in chosen])
    assert details["p_feas"] == pytest.approx(chances[covers].sum(), abs=0.01)
    assert details["p_opt"] == pytest.approx(chances[covers & smallest].sum(), abs=0.01)


@pytest.mark.parametrize(
    ("optimizer", "budget", "made"),
    [("cobyla", 1, 1), ("cobyla", 3, 3), ("cobyla", 20, 20), ("spsa", 1, 0), ("spsa", 7, 6)],
)
def test_the_budget_counts_evaluations(optimizer, budget, made):
    settings = paper(paper_optimizer=optimizer, paper_evaluations=budget)
    assert len(solve_raw(scenario("e"), settings).details["energy_history"]) == made


@pytest.mark.parametrize("optimizer", ["cobyla", "spsa"])
def test_tuning_lowers_the_energy(optimizer):
    """With a small penalty the landscape is smooth at the optimisers' step sizes."""
    ratios = []
    for seed in range(5):
        settings = paper(paper_optimizer=optimizer, paper_evaluations=200, penalty=0.1, seed=seed)
        history = solve_raw(scenario("a"), settings).details["energy_history"]
        ratios.append(np.mean(history[-2:]) / history[0])
    assert np.mean(ratios) < 0.95  # shot noise alone moves it by 0.01


def test_cvar_is_the_mean_of_the_lowest_shots():
    def energy(share):
        settings = paper(backend="uniform", paper_cvar=share)
        return solve_raw(scenario("a"), settings).details["energy_history"][0]

    assert 4 == energy(0.001) < energy(0.25) < energy(1)


def test_measured_slack_ranks_the_same_shots_by_the_whole_qubo():
    refit, measured = (
        solve_raw(rectangle(2, 2), paper(backend="uniform", paper_slack=slack))
        for slack in ("refit", "measured")
    )
    assert refit.details["energy"] == len(refit.selected) < measured.details["energy"]
    assert refit.details["p_feas"] == measured.details["p_feas"]


def test_an_experiment_sees_a_short_answer_and_a_mission_does_not():
    instance, settings = scenario("g"), paper(penalty=0.25)
    raw, repaired = solve_raw(instance, settings), solve(instance, settings)
    assert not instance.is_cover(raw.selected)
    assert instance.is_cover(repaired.selected)
    assert repaired.details["added_by_repair"] == len(repaired.selected) - len(raw.selected) > 0


@pytest.mark.parametrize("backend", ["builtin", "aer", "fake:fez"])
def test_a_wide_circuit_is_refused_before_it_is_built(monkeypatch, backend):
    monkeypatch.delattr(qaoa_paper, "slack_qubo")
    with pytest.raises(CannotBeMetError, match=r"needs 101 qubits.*--solver qaoa"):
        solve(rectangle(5, 3), paper(backend=backend))


def test_with_no_time_for_a_circuit_no_back_end_gets_the_credit():
    solution = solve(scenario("g"), paper(), Monitor().within(0))
    assert scenario("g").is_cover(solution.selected)
    assert solution.backend is None
    assert "not a QAOA answer" in solution.details["notes"][0]
