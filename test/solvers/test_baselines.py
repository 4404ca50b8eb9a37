"""anneal and genetic, and what they share with qaoa-paper and ppo."""

import numpy as np
import pytest
from helpers.paper import radio_map

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import CancelledError
from kcov_ros.experiments.stand_ins import scenario
from kcov_ros.progress import Monitor
from kcov_ros.quantum.qubo import slack_qubo
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers._slack import SlackSquares
from kcov_ros.solvers.registry import solve, solve_raw

PPO = pytest.param("ppo", marks=pytest.mark.torch)
LONG_RUNS = {"paper_evaluations": 1000, "ppo_steps": 10**8}


def named(solver, **settings):
    return SolverSettings(solver=solver, time_limit_s=300, **settings)


@pytest.mark.parametrize(
    "instance", [radio_map(), rectangle(3, 2), Instance.from_lists([[0]], 1, 1)]
)
def test_the_sum_of_squares_is_the_slack_qubo(instance):
    qubo = slack_qubo(instance, 3.5)
    bits = np.random.default_rng(0).integers(0, 2, (50, qubo.n_variables), np.uint8)
    assert SlackSquares(instance, 3.5).energy(bits) == pytest.approx(qubo.energy(bits))


def test_anneal_follows_the_papers_schedule():
    """From 78 by 0.95 to 0.001 is 220 temperatures, each of three moves for each of 101 bits."""
    details = solve_raw(rectangle(5, 3), named("anneal")).details
    assert (details["penalty"], details["moves"]) == (78, 220 * 3 * 101)


def test_anneal_reaches_the_ground_state_from_random_bits():
    settings = [named("anneal", anneal_start="random", penalty=1.5, seed=seed) for seed in range(5)]
    assert all(solve_raw(radio_map(), s).selected.tolist() == [1, 2, 3] for s in settings)


def test_evolution_finds_what_its_first_generation_lacks():
    """At this penalty the lowest energy is far below that of any cover, such as the greedy one."""
    instance, energies = rectangle(4, 4), []
    monitor = Monitor(lambda progress: energies.append(progress.energy))
    details = solve_raw(instance, named("genetic", penalty=0.02), monitor).details
    assert details["generations"] == len(energies) == 300
    assert np.all(np.diff(energies) <= 0)
    assert energies[0] > 10
    assert energies[-1] == pytest.approx(0.02 * 9 * instance.n_targets)


@pytest.mark.parametrize("solver", ["anneal", "genetic"])
def test_the_answer_covers_and_repeats_with_its_seed(solver):
    for instance in (radio_map(), rectangle(5, 3)):
        first, second = (solve_raw(instance, named(solver, seed=3)) for _ in range(2))
        assert instance.is_cover(first.selected)
        assert first.selected.tolist() == second.selected.tolist()
        assert first.details["energy"] == len(first.selected)


@pytest.mark.parametrize("solver", ["anneal", "genetic", "qaoa-paper", PPO])
def test_a_cancel_ends_the_run_at_the_next_step(solver):
    if solver == "ppo":
        pytest.importorskip("sb3_contrib")
    steps = []
    monitor = Monitor(lambda progress: steps.append(progress.evaluations), lambda: any(steps))
    with pytest.raises(CancelledError):
        solve_raw(scenario("g"), named(solver, **LONG_RUNS), monitor)
    assert len(steps) == 1


@pytest.mark.parametrize("solver", ["anneal", "genetic", PPO])
def test_with_no_time_there_is_still_a_cover(solver):
    if solver == "ppo":
        pytest.importorskip("sb3_contrib")
    solution = solve(rectangle(4, 4), named(solver, **LONG_RUNS), Monitor().within(0))
    assert rectangle(4, 4).is_cover(solution.selected)
