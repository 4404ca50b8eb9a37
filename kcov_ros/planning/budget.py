"""Maximum coverage for --max-waypoints: a classical local search, weighted by priority."""

import numpy as np
import shapely
from scipy import sparse

from kcov_ros.coverage.bands import holders
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite
from kcov_ros.planning.problem import Problem
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings

_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLES_PER_WAYPOINT = 4000, 40_000, 60
_STEPS, _HURRIED_STEPS = 200, 10  # a step takes away one waypoint, and 1 in so many of the excess
_TRIES_PER_WAYPOINT = 40
_PARTLY_HEARD = 0.01  # a tie-breaker: what is heard at all is better than what is not


def within_budget(
    site: LocalSite, problem: Problem, cover: Indices, settings: PlanSettings, monitor: Monitor
) -> Indices:
    """The `max_waypoints` candidates that cover the most, found from the full `cover`."""
    count = np.clip(len(cover) * _SAMPLES_PER_WAYPOINT, _FEWEST_SAMPLES, _MOST_SAMPLES)
    samples_m, weights = _weighted_samples(site, int(count))
    search = _Search(problem, samples_m, weights, settings.k)
    budget = settings.max_waypoints
    for candidate in cover:
        search.switch(candidate)
    while (excess := search.chosen.sum() - budget) > 0:
        at_once = 1 + excess // (_HURRIED_STEPS if monitor.expired() else _STEPS)
        for candidate in search.least_missed(at_once):
            search.switch(candidate)

    rng = np.random.default_rng(settings.seed)
    centres_m = problem.candidates.centres_m
    for _ in range(_TRIES_PER_WAYPOINT * budget + 100):
        if monitor.expired():
            break
        before, worth = search.chosen.copy(), search.worth()
        chosen = np.flatnonzero(before)
        # A place counts only once k waypoints hear it, so waypoints move in groups.
        apart_m = np.hypot(*(centres_m[chosen] - centres_m[rng.choice(chosen)]).T)
        group = chosen[apart_m.argsort()[: rng.integers(1, 2 * settings.k + 1)]]
        for candidate in group:
            search.switch(candidate)
        for left in range(len(group), 0, -1):
            search.switch(search.most_wanted(left, rng))
        if search.worth() < worth:
            for candidate in np.flatnonzero(search.chosen != before).tolist():
                search.switch(candidate)
    return np.flatnonzero(search.chosen)


def _weighted_samples(site: LocalSite, count: int) -> tuple[Floats, Floats]:
    """Sample points of the targets, and their weights.

    Each level of priority is sampled on its own, so that no small, likely region is missed.
    """
    levels = np.unique(site.priorities)[::-1]
    regions = np.array(site.regions, dtype=object)
    samples, weights, likelier = [], [], shapely.Polygon()
    total = float(shapely.area(regions) @ site.priorities) or 1.0
    for level in levels:
        ground = shapely.disjoint_subset_union_all(regions[site.priorities == level])
        ground = ground - likelier if likelier else ground
        if ground.area > 0:
            likelier = likelier | ground if likelier else ground
            share = (ground.area * level / total + ground.area / site.targets.area) / 2
            samples.append(even_samples(ground, int(count * share) + 3))
            weight = ground.area * max(level, 1e-6 * (levels[0] or 1.0))
            weights.append(np.full(len(samples[-1]), weight / len(samples[-1])))
    return np.concatenate(samples), np.concatenate(weights)


class _Search:
    def __init__(self, problem: Problem, samples_m: Floats, weights: Floats, k: int) -> None:
        self._hears = sparse.csr_array(holders(problem.candidates, samples_m).T, dtype=float)
        self._weights, self._k = weights, k
        self._depth = problem.measured.depth(samples_m)
        self.chosen = np.zeros(len(problem.candidates), bool)

    def switch(self, candidate: int) -> None:
        begin, end = self._hears.indptr[candidate : candidate + 2]
        self._depth[self._hears.indices[begin:end]] += -1 if self.chosen[candidate] else 1
        self.chosen[candidate] ^= True

    def _credit(self, depth: Indices) -> Floats:
        return self._weights * ((depth >= self._k) + _PARTLY_HEARD * np.minimum(depth, self._k))

    def worth(self) -> float:
        return float(self._credit(self._depth).sum())

    def least_missed(self, count: int) -> Indices:
        chosen = np.flatnonzero(self.chosen)
        loss = self._hears[chosen] @ (self._credit(self._depth) - self._credit(self._depth - 1))
        return chosen[loss.argsort(kind="stable")[:count]]

    def most_wanted(self, left: int, rng: np.random.Generator) -> int:
        """The best candidate to add. Places that `left` more can complete count in part."""
        missing = self._k - self._depth
        share = (missing > 0) * ((missing <= left) / np.maximum(missing, 1) + _PARTLY_HEARD)
        gain = self._hears @ (self._weights * share)
        if left > 1:
            gain *= rng.uniform(0.8, 1.0, len(gain))
        return int(np.where(self.chosen, -1, gain).argmax())
