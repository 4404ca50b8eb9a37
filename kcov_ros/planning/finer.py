"""Saves waypoints by choosing again, patch by patch, from a lattice finer than the solver's.

A patch's instance has only the fine points near its waypoints, and gains a row only where a trial
cover leaves a hole. So it stays small at any spacing. The search is classical.
"""

import math

import numpy as np
import scipy  # which loads `optimize` only once it is used
import shapely
from scipy import sparse
from scipy.spatial.distance import cdist

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Instance
from kcov_ros.coverage.relaxation import SPARE_M
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.planning.hearing import LEAST_HOVER_GAP_M
from kcov_ros.planning.loose_cover import LooseCover, Patch
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings
from kcov_ros.solvers import local
from kcov_ros.solvers.greedy import repair

_PATCH_WAYPOINTS = 24
_NEAR, _FINEST = 1 / 3, 1 / 16  # of the radius: the candidates' reach, and their least spacing
_ROUNDS, _STEPS = 150, 10_000
_IDLE_SWEEPS = 2


def refine(cover: LooseCover, settings: PlanSettings, fine_m: float, monitor: Monitor) -> None:
    """Remove waypoints from `cover` by solving its patches on a lattice of spacing `fine_m`."""
    rng, idle = np.random.default_rng(settings.seed), 0
    while idle < _IDLE_SWEEPS and not monitor.expired():
        before, tried = len(cover.hovers), Discs.of([], 0)
        for middle_m in cover.least_needed_first(rng):
            if monitor.expired() or len(cover.hovers) == 1:
                return
            if tried.depth(middle_m[None])[0]:
                continue
            patch = cover.patch(middle_m, _PATCH_WAYPOINTS)
            free = cover.hovers[patch.free]
            candidates = _candidates(cover, free, fine_m, rng)
            if _spared_one(cover, patch, free + candidates, monitor, rng):
                monitor.report(best_count=len(cover.hovers))
            else:
                tried += Discs.of(free.centres_m[: _PATCH_WAYPOINTS // 2], LEAST_HOVER_GAP_M)
        idle = idle + 1 if len(cover.hovers) == before else 0


def _candidates(cover: LooseCover, free: Discs, fine_m: float, rng: np.random.Generator) -> Discs:
    """Candidates near the `free` discs: a randomly offset subset of the fine lattice."""
    every = math.ceil(_FINEST * free.largest_m / fine_m)
    shift_m = fine_m * rng.integers(every, size=2) @ [[1, 0], [0.5, math.sqrt(3) / 2]]
    middles = shapely.multipoints(free.centres_m - shift_m)
    points_m = lattice_near(middles, every * fine_m, _NEAR * free.largest_m) + shift_m
    taken = Discs.of((cover.hovers + cover.measured).centres_m, LEAST_HOVER_GAP_M)
    return cover.hovers_at(points_m[taken.depth(points_m) == 0])


def _spared_one(
    cover: LooseCover, patch: Patch, candidates: Discs, monitor: Monitor, rng: np.random.Generator
) -> bool:
    """Try to cover the patch with one waypoint fewer. Its own come first in `candidates`."""
    count = len(patch.free)
    # Those may hold a place with less to spare than is asked of new ones.
    safe = Discs(candidates.centres_m, candidates.radii_m - SPARE_M)
    safe.radii_m[:count] += SPARE_M - 0.001
    rows, demand = sparse.csr_array((0, len(safe)), dtype=np.int32), np.empty(0, np.int64)
    chosen = np.arange(1, count)
    for _ in range(_ROUNDS):
        holes_m = patch.triangles.holes(safe[chosen] + patch.fixed, cover.k)[1][:, :2]
        if not len(holes_m):
            return _taken(cover, patch, candidates[chosen])
        heard = sparse.csr_array(_holding(safe, holes_m), dtype=np.int32)
        rows = sparse.vstack([rows, heard], format="csr")
        demand = np.append(demand, cover.k - _holding(patch.fixed, holes_m).sum(axis=1))
        instance = Instance(rows, demand)
        if monitor.expired() or not instance.is_cover(mended := repair(instance, chosen)):
            break
        chosen = local.shrunk(instance, mended, count - 1, _STEPS, rng)
        if len(chosen) >= count:
            break
    return False


def _holding(discs: Discs, points_m: Floats) -> np.ndarray:
    return cdist(points_m, discs.centres_m) <= discs.radii_m


def _taken(cover: LooseCover, patch: Patch, discs: Discs) -> bool:
    """Replace the patch's waypoints by `discs`, each in a nearby old one's turn, if allowed."""
    if not len(discs) and len(patch.free) == len(cover.hovers):
        return False
    apart_m2 = cdist(discs.centres_m, cover.hovers.centres_m[patch.free], "sqeuclidean")
    kept = patch.free[scipy.optimize.linear_sum_assignment(apart_m2)[1]]
    return cover.take(np.concatenate([np.setdiff1d(patch.free, kept), kept]), discs)
