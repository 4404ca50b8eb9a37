import subprocess
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest
from helpers.multicover import instances, random_map
from hypothesis import given
from scipy import sparse

from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.errors import KcovError
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import greedy, local
from kcov_ros.solvers._highs import HighsProcess, problem
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers.registry import solve, solve_raw


def greedy_as_the_paper_words_it(instance):
    matrix, chosen = instance.covers.toarray(), np.zeros(instance.n_candidates, int)
    while np.any(short := matrix @ chosen < instance.demand):
        chosen[np.argmax(np.where(chosen, -1, short @ matrix))] = 1
    for column in sorted(np.flatnonzero(chosen), key=lambda i: matrix[:, i].sum()):
        chosen[column] = 0
        chosen[column] = np.any(matrix @ chosen < instance.demand)
    return np.flatnonzero(chosen)


@given(instances(candidates=25, targets=40, row_size=8))
def test_greedy_is_the_papers(instance):
    assert np.array_equal(greedy.first_cover(instance), greedy_as_the_paper_words_it(instance))


def test_repair_does_what_it_can_where_there_is_no_cover():
    assert greedy.repair(Instance.from_lists([[0], [], [1, 2]], 2, 4), []).tolist() == [0, 1, 2]


def test_highs_proves_an_optimum_above_the_relaxation_in_its_own_process():
    triangles = [[i, (i + 1) % 3] for i in range(3)] + [[3 + i, 3 + (i + 1) % 3] for i in range(3)]
    instance = Instance.from_lists([*triangles, [0, 3]] * 100, 1, 6)
    solution = solve(instance, SolverSettings(solver="ilp", time_limit_s=200))
    assert (len(solution.selected), solution.lower_bound) == (4, 4)


def test_the_death_of_highs_is_an_error_with_a_remedy():
    with closing(HighsProcess()) as highs, pytest.raises(KcovError, match="--solver local"):
        highs._process.kill()
        highs.submit(problem(rectangle(8, 8), None))
        list(highs.news(60))


def test_highs_does_not_outlive_a_killed_parent():
    code = (
        "import time; from kcov_ros.solvers._highs import *\n"
        "from kcov_ros.coverage.rectangles import rectangle\n"
        "highs = HighsProcess(); highs.submit(problem(rectangle(40, 45), None))\n"
        "next(highs.news(100)); print(highs._process.pid, flush=True); time.sleep(100)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as parent:
        assert psutil.Process(int(parent.stdout.readline())).is_running()
        parent.kill()
        assert parent.communicate(timeout=60)[1] == b""  # HiGHS holds this pipe until it ends


def test_local_search_comes_within_two_per_cent_of_the_bound_and_repeats():
    settings = SolverSettings(solver="local", time_limit_s=5)
    first, again = (local.solve(rectangle(19, 21), settings, Monitor(), None) for _ in range(2))
    assert first.lower_bound == 202 and len(first.selected) <= 206
    assert first.details == again.details and first.details["stopped"] == "no more progress"
    assert np.array_equal(first.selected, again.selected)


def test_a_longer_limit_buys_more_patience():
    instance = random_map(1, 60, 200, 8)
    brief, long = (
        local.solve(instance, SolverSettings(time_limit_s=limit), Monitor(), None)
        for limit in (1, 10)
    )
    assert long.details["steps"] > 4 * brief.details["steps"]


def test_auto_proves_what_the_relaxation_cannot():
    instance = random_map(2, 30, 90, 6)
    exact = solve(instance, SolverSettings(solver="ilp", time_limit_s=200))
    assert solve(instance, SolverSettings(solver="greedy")).lower_bound < len(exact.selected)
    solution = solve(instance, SolverSettings(solver="auto", time_limit_s=200))
    assert len(solution.selected) == solution.lower_bound == len(exact.selected)


@pytest.mark.parametrize("solver", ["local", "auto", "qaoa"])
def test_separate_sites_each_reach_their_optimum(solver):
    covers = sparse.block_diag([rectangle(4, 4).covers, rectangle(3, 3).covers] * 20, "csr")
    instance = Instance(sparse.csr_array(covers), np.full(covers.shape[0], 3))
    solution = solve_raw(instance, SolverSettings(solver=solver, time_limit_s=200))
    assert instance.is_cover(solution.selected)
    assert len(solution.selected) == solution.lower_bound == 20 * (15 + 11)


def test_regions_that_overlap_can_be_pasted_in_any_order():
    instance, rng = rectangle(12, 12), np.random.default_rng(0)
    patchwork = Patchwork(instance, Monitor(), np.arange(instance.n_candidates), rng)
    count = len(patchwork.waypoints)
    for _ in range(25):
        regions = [patchwork.cut(25) for _ in range(4)]
        for region in regions:
            assert len(region.cover) <= 25 and region.instance.is_cover(region.cover)
            start = rng.choice(len(region.columns), 3)
            cover = greedy.prune(region.instance, greedy.repair(region.instance, start))
            patchwork.paste(region, cover)
            assert patchwork.instance.is_cover(patchwork.waypoints)
            assert len(patchwork.waypoints) <= count
            count = len(patchwork.waypoints)
    assert instance.is_cover(patchwork.record.best)
    assert len(patchwork.record.best) < instance.n_candidates / 2


def test_after_warm_up_no_solver_compiles():
    code = """
from numba.core import event
from kcov_ros.coverage.rectangles import rectangle
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import registry
registry.warm_up()
with event.install_recorder("numba:compiler_lock") as recorder:
    for solver in ("greedy", "ilp", "local", "auto", "qaoa"):
        registry.solve(rectangle(19, 21), SolverSettings(solver=solver, time_limit_s=0.3))
assert not recorder.buffer
"""
    subprocess.run([sys.executable, "-c", code], check=True)
