"""The strongest classical solver: local search on one core, and HiGHS on the other.

Both work on one cover. HiGHS solves regions of it exactly. Its regions grow while it is quick,
up to whole components, where it also proves bounds.
"""

import contextlib
import math
import time

import numpy as np

from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.coverage.reduce import Reduced, reduce
from kcov_ros.progress import Monitor
from kcov_ros.settings.solver import SolverSettings
from kcov_ros.solvers import local
from kcov_ros.solvers._highs import HighsProcess, problem
from kcov_ros.solvers._regions import CoverRegion, Patchwork
from kcov_ros.solvers.contract import Solution

_PATIENCE = 2.5  # times that of the local search alone
_HEAD_START = 100  # steps for each waypoint; an easy instance is done before a process could start
_FIRST_WAYPOINTS, _LEAST_WAYPOINTS = 30.0, 8.0
_GROWTH = 1.3
_REGION_SHARE = 0.05  # of the time limit, for one region
_COMPONENT_SHARE = 0.25
_LEAST_REGION_S = 1.0


def solve(
    instance: Instance, settings: SolverSettings, monitor: Monitor, start: Indices | None
) -> Solution:
    rng = np.random.default_rng(settings.seed)
    patchwork = Patchwork(instance, monitor, start, rng)
    record, steps = patchwork.record, 0
    patience = _PATIENCE * local.patience(patchwork, settings)
    head_start = _HEAD_START * len(patchwork.open_waypoints)
    with contextlib.closing(_ExactRegions(patchwork, settings, monitor)) as exact:
        for steps in local.search(patchwork, rng):
            if steps > head_start:
                exact.tend()
            if record.should_stop(steps) or record.idle_for(steps) > patience:
                break
    return record.solution(steps=steps, highs_regions=exact.regions, saved_by_highs=exact.saved)


class _ExactRegions:
    """Feeds regions of the cover to HiGHS, and pastes back only smaller covers.

    Since it changes nothing else, most runs repeat exactly.
    """

    def __init__(self, patchwork: Patchwork, settings: SolverSettings, monitor: Monitor) -> None:
        self.regions = self.saved = 0
        self._patchwork, self._monitor = patchwork, monitor
        self._limit_s = settings.time_limit_s
        self._rng = np.random.default_rng([settings.seed, 1])
        self._highs: HighsProcess | None = None
        self._task: tuple[CoverRegion, Reduced] | None = None
        self._waypoints = _FIRST_WAYPOINTS
        self._began_s = self._allowed_s = math.nan

    def close(self) -> None:
        if self._highs:
            self._highs.close()

    def tend(self) -> None:
        self._highs = self._highs or HighsProcess()
        if self._task:
            self._collect(self._highs, *self._task)
        if not self._task and not self._patchwork.record.is_optimal:
            self._submit(self._highs)

    def _submit(self, highs: HighsProcess) -> None:
        seed = self._rng.choice(self._patchwork.open_waypoints)
        region = self._patchwork.cut_at(seed, round(self._waypoints))
        reduced = reduce(region.instance, self._monitor, region.cover)
        share = _COMPONENT_SHARE if region.is_component else _REGION_SHARE
        self._allowed_s = max(_LEAST_REGION_S, share * self._limit_s)
        options = {"time_limit": self._allowed_s, "random_seed": int(self._rng.integers(2**31))}
        highs.submit(problem(reduced.instance, reduced.project(region.cover), **options))
        self._task, self._began_s = (region, reduced), time.monotonic()

    def _collect(self, highs: HighsProcess, region: CoverRegion, reduced: Reduced) -> None:
        record = self._patchwork.record
        for news in highs.news():
            self._patchwork.prove(region, len(reduced.forced) + news.bound)
            if news.cover is not None:
                cover = reduced.lift(news.cover)
                if len(cover) < len(region.cover) and region.instance.is_cover(cover):
                    before = len(record.best)
                    self._patchwork.paste(region, cover)
                    self.saved += before - len(record.best)
            if news.finished:
                self._task, self.regions = None, self.regions + 1
                self._resize(region, time.monotonic() - self._began_s)

    def _resize(self, region: CoverRegion, took_s: float) -> None:
        if took_s > 0.9 * self._allowed_s:
            self._waypoints = max(_LEAST_WAYPOINTS, len(region.cover) / _GROWTH)
        elif took_s < 0.4 * self._allowed_s and not region.is_component:
            self._waypoints *= _GROWTH
