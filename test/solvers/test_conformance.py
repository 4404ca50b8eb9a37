"""What every solver owes its caller."""

import json
import threading
import time

import numpy as np
import psutil
import pytest
from helpers.multicover import instances, optimum, random_map
from hypothesis import given
from hypothesis import settings as hypothesis_settings

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import BadInputError, CancelledError, CannotBeMetError
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import LAYOUTS, SOLVERS, SolverSettings
from kcov_ros.solvers import greedy, registry
from kcov_ros.solvers.contract import Solution

EXACT_WHEN_SMALL = ("qaoa", "auto", "ilp", "local")
SMALL = Instance.from_lists([[0, 1, 2], [1, 2, 3], [3, 4], [0, 1, 4], [2, 5]], [2, 3, 1, 1, 1], 7)
HARD = random_map(0, 300, 1500, 12)


@pytest.fixture(scope="module", autouse=True)
def compiled():
    registry.warm_up()


@pytest.fixture(params=[pytest.param(s, marks=[pytest.mark.torch] * (s == "ppo")) for s in SOLVERS])
def settings(request):
    return SolverSettings(solver=request.param, ppo_steps=1)


def test_the_answer_is_a_cover_with_a_valid_bound(settings):
    seen = []
    solution = registry.solve(SMALL, settings, Monitor(seen.append))
    selected = solution.selected.tolist()
    assert SMALL.is_cover(selected) and selected == sorted(set(selected))
    assert 3 <= solution.lower_bound <= optimum(SMALL) <= len(selected)
    assert solution.backend == ("builtin" if "qaoa" in settings.solver else None)
    assert solution.history[-1][1] == seen[-1].best_count == len(selected)
    assert sorted(solution.history) == list(solution.history)
    json.dumps(solution.details, allow_nan=False)
    assert registry.solve(SMALL, settings).selected.tolist() == selected


def test_with_no_time_the_answer_is_still_a_cover(settings):
    solution = registry.solve(SMALL, settings, Monitor().within(0))
    assert SMALL.is_cover(solution.selected) and solution.lower_bound <= optimum(SMALL)


def test_a_cancel_raises(settings):
    with pytest.raises(CancelledError):
        registry.solve(SMALL, settings, Monitor(is_cancelled=lambda: True))


def test_an_instance_with_no_cover_says_where(settings):
    instance = Instance.from_points(np.zeros((2, 2)), np.array([[0, 1.0], [0, 90]]), 10, 2)
    with pytest.raises(CannotBeMetError, match=r"1 of 2 .* Target 1 at \(0, 90\) m needs 2"):
        registry.solve(instance, settings)


@pytest.mark.parametrize("rows", [[], [[0, 1], []]])
def test_no_demand_takes_no_waypoint(settings, rows):
    assert not len(registry.solve(Instance.from_lists(rows, 0, 2), settings).selected)


@pytest.mark.parametrize("solver", EXACT_WHEN_SMALL)
@hypothesis_settings(max_examples=40)
@given(instances(candidates=14, targets=25))
def test_small_radio_maps_are_solved_exactly_from_a_poor_start(solver, instance):
    settings, start = SolverSettings(solver=solver), np.arange(instance.n_candidates)
    solution = registry.solve(instance, settings, start=start)
    assert "short_targets" not in solution.details
    assert solution.lower_bound <= len(solution.selected) == optimum(instance)


@pytest.mark.parametrize("solver", [*EXACT_WHEN_SMALL, "greedy"])
def test_a_good_start_is_never_lost_and_a_short_one_is_completed(solver):
    instance, settings = rectangle(8, 8), SolverSettings(solver=solver)
    best = registry.solve(instance, SolverSettings(solver="local")).selected
    assert len(registry.solve(instance, settings, Monitor().within(0), best).selected) == 42
    assert instance.is_cover(registry.solve_raw(instance, settings, None, best[:30]).selected)


@pytest.mark.parametrize("solver", EXACT_WHEN_SMALL)
def test_at_the_deadline_the_best_so_far_is_returned(solver):
    patient = SolverSettings(solver=solver, time_limit_s=100_000)
    solution = registry.solve(HARD, patient, Monitor().within(0.7))
    assert solution.details["stopped"] == "time limit" and "short_targets" not in solution.details
    assert solution.lower_bound < len(solution.selected) <= len(greedy.first_cover(HARD))


@pytest.mark.parametrize("solver", EXACT_WHEN_SMALL)
def test_a_cancel_midway_leaves_no_process_or_thread(solver):
    before = (set(psutil.Process().children()), threading.active_count())
    at_s, seen = time.monotonic() + 0.7, []
    monitor = Monitor(seen.append, lambda: time.monotonic() > at_s and seen[-1].best_count > 0)
    with pytest.raises(CancelledError):
        registry.solve(HARD, SolverSettings(solver=solver, time_limit_s=100_000), monitor)
    assert set(psutil.Process().children()) <= before[0] and threading.active_count() <= before[1]


def test_a_short_answer_is_repaired_and_said_to_be(monkeypatch):
    monkeypatch.setattr(greedy, "solve", lambda *_: Solution(np.array([1]), history=((0.0, 1),)))
    settings = SolverSettings(solver="greedy")
    assert registry.solve_raw(SMALL, settings).selected.tolist() == [1]
    solution = registry.solve(SMALL, settings)
    assert solution.selected.tolist() == [1, 2, 3] and solution.history[-1][1] == 3
    assert solution.details == {"short_targets": 4, "added_by_repair": 2}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_no_solver(layout):
    with pytest.raises(BadInputError, match="kcov plan"):
        registry.solve(SMALL, SolverSettings(solver=layout))
