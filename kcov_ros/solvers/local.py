"""Row-weighting local search (Gao, Yao, Weise and Li, 2015), for multicover, region by region."""

import sys
from collections.abc import Iterator

import numpy as np

from kcov_ros.compiled import kernel
from kcov_ros.coverage.instance import Incidence, Indices, Instance
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import _walk
from kcov_ros.solvers._regions import Patchwork
from kcov_ros.solvers._walk import N_BEST, N_CHOSEN, N_SHORT, STEP, Walk
from kcov_ros.solvers.contract import Solution

_PATIENCE = 6e4  # work without a better cover, for each waypoint and second of the time limit
_FIRST_STEPS = 20  # for each waypoint of a region; every later visit doubles it
_MOST_DOUBLINGS = 7
_WHOLE_SWEEPS = 2  # the first gains come fastest when waypoints can go anywhere
_REGION_WAYPOINTS = (60, 400, 400)
_WORK_PER_CALL = 5e5  # some milliseconds


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    rng = np.random.default_rng(settings.seed)
    patchwork = Patchwork(instance, monitor, start, rng)
    record, steps, allowed = patchwork.record, 0, patience(patchwork, settings)
    for steps in search(patchwork, rng):
        if record.should_stop(steps) or record.idle_for(steps) > allowed:
            break
    return record.solution(steps=steps)


def patience(patchwork: Patchwork, settings: SolverSettings) -> float:
    """How many steps without a better cover end the search."""
    waypoints = len(patchwork.open_waypoints)
    work = _PATIENCE * settings.time_limit_s * waypoints
    return work / _step_work(patchwork.instance, min(waypoints, max(_REGION_WAYPOINTS)))


def search(patchwork: Patchwork, rng: np.random.Generator) -> Iterator[int]:
    """Improve the patchwork until it meets its bound. Often yields the steps taken so far."""
    record, steps = patchwork.record, 0
    while not record.is_optimal:
        whole = patchwork.sweeps < _WHOLE_SWEEPS
        region = patchwork.cut(sys.maxsize if whole else int(rng.choice(_REGION_WAYPOINTS)))
        walk = _walk.begin(region.instance, region.cover, rng)
        left = _FIRST_STEPS * len(region.cover) << min(region.visits, _MOST_DOUBLINGS)
        batch = int(_WORK_PER_CALL / _step_work(region.instance, len(region.cover))) + 1
        while left:
            taken, before = min(left, batch), walk.counts[N_BEST]
            _search(region.instance.incidence, walk, taken, region.bound)
            steps += taken
            left = left - taken if walk.counts[N_BEST] > region.bound else 0
            if not left or walk.counts[N_BEST] < before:
                patchwork.paste(region, _walk.best_cover(walk))
            count = len(record.best)
            yield steps
            if len(record.best) < count:  # the caller found better, so go on from there
                break


def shrunk(
    instance: Instance, cover: Indices, count: int, steps: int, rng: np.random.Generator
) -> Indices:
    """The smallest cover met in so many steps from `cover`. One of `count` ends the search."""
    walk = _walk.begin(instance, cover, rng)
    _search(instance.incidence, walk, steps, count)
    return _walk.best_cover(walk)


def _step_work(instance: Instance, waypoints: int) -> float:
    return instance.covers.nnz / max(instance.n_candidates, 1) + waypoints / 8 + 20


@kernel
def _search(matrix: Incidence, walk: Walk, steps: int, bound: int) -> None:
    """Run steps: each covers a random short target, then drops the least needed waypoint."""
    for _ in range(steps):
        now = walk.counts[STEP]
        if walk.counts[N_SHORT]:
            row = _walk.random_short(walk, np.intp(0))
            _walk.add(matrix, walk, _walk.richest(matrix, walk, row, now - 1 - now % 3))
            _walk.keep_if_cover(walk)
        if walk.counts[N_BEST] <= bound:
            return
        if walk.counts[N_CHOSEN] >= walk.counts[N_BEST]:
            _walk.remove(matrix, walk, _walk.cheapest(walk, now))
        _walk.end_step(matrix, walk)
