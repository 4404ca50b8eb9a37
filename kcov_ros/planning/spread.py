"""Enforce a limit on the HDOP with more cover rows, so that any solver can do it.

A place whose waypoints bunch or line up gets a row: one more must come from off that line. The
solver runs again, until its cover meets the limit. Each cover is also completed greedily, so that
there is always an answer when time runs out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from kcov_ros.coverage.bands import bands_of, holders, numbers_near
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.hdop import hdop_of, moments, off_line
from kcov_ros.coverage.hdop_sums import summed_moments
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.coverage.reduce import drop_dominated_targets
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite, place_text
from kcov_ros.planning.problem import Problem, with_targets
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings

_ROUNDS, _ROUND_SHARES = 40, 15
# Three directions give an HDOP of H once one is 1.22 / H from the line of the other two. Asking a
# little more settles in fewer rounds.
_STRIP_TIMES_HDOP = 1.5
_SAMPLES_PER_RADIUS = 50
_FEWEST_SAMPLES, _MOST_SAMPLES = 5000, 150_000
_SLACK = 0.002  # of the samples may miss the limit, so that no waypoint is flown for a sliver
_MOST_HOPELESS = 0.005
_FEWEST_FAULTS, _FAULTS_PER_WAYPOINT = 1000, 40


@dataclass(eq=False)
class Spread:
    """Enforces the HDOP limit at sample points, by adding rows to the instance."""

    problem: Problem
    settings: PlanSettings
    samples_m: Floats
    instance: Instance

    @classmethod
    def of(cls, site: LocalSite, problem: Problem, settings: PlanSettings) -> "Spread":
        count = site.targets.area * (_SAMPLES_PER_RADIUS / settings.radius_m) ** 2
        samples_m = even_samples(site.targets, int(np.clip(count, _FEWEST_SAMPLES, _MOST_SAMPLES)))
        # A region smaller than the samples' spacing must have its say too.
        parts = shapely.point_on_surface(shapely.get_parts(site.targets))
        samples_m = np.concatenate([samples_m, shapely.get_coordinates(parts)])
        everyone = problem.candidates + problem.measured
        best = hdop_of(summed_moments(samples_m, everyone, settings.altitude_m))
        hopeless = best > settings.max_hdop
        if hopeless.mean() > _MOST_HOPELESS and not settings.allow_partial:
            raise CannotBeMetError(
                f"Even with every candidate, {hopeless.mean():.1%} of the target area has an HDOP "
                f"over {settings.max_hdop:g}, worst at "
                f"{place_text(site.frame, samples_m[best.argmax()])}. Raise --max-hdop, give room "
                "to fly all round it, or use --allow-partial."
            )
        return cls(problem, settings, samples_m[~hopeless], problem.instance)

    def improved(
        self,
        selected: Indices,
        solve: Callable[[Instance, Monitor, Indices], Indices],
        monitor: Monitor,
    ) -> Indices:
        """The smallest cover found that meets the limit."""
        best = self._mended(selected, monitor)
        for done in range(_ROUNDS):
            if monitor.expired() or len(best) <= len(selected):
                break
            monitor.report(stage="spreading", detail=f"round {done + 1}")
            self.admits(selected)
            share = monitor.within(monitor.remaining_s() / min(_ROUNDS - done + 1, _ROUND_SHARES))
            selected = solve(self.instance, share, selected)
            best = min(best, self._mended(selected, monitor), key=len)
        return best

    def admits(self, selected: Indices) -> bool:
        """Whether `selected` meets the limit. If not, rows are added that rule it out."""
        if (faults := self._faults(selected)) is None:
            return True
        width = _STRIP_TIMES_HDOP / self.settings.max_hdop
        rows = faults.rows(faults.mends | (faults.off_line > width))
        self.instance = drop_dominated_targets(with_targets(self.instance, rows, faults.points_m))
        return False

    def met_by(self, selected: Indices) -> Instance:
        """The instance without the added rows that `selected` fails while within the limit."""
        instance = self.instance
        assert instance.targets_m is not None
        met = np.flatnonzero(instance.depth(selected) >= instance.demand)
        return Instance(
            instance.covers[met],
            instance.demand[met],
            instance.candidates_m,
            instance.targets_m[met],
        )

    def _mended(self, selected: Indices, monitor: Monitor) -> Indices:
        """`selected`, with waypoints added greedily until it meets the limit."""
        while (faults := self._faults(selected)) is not None:
            monitor.raise_if_cancelled()
            by_column = faults.rows(faults.mends).T.tocsr()
            unmet = np.ones(len(faults.points_m), np.int32)
            # A new waypoint changes the faults round it, so a pass adds only a few.
            for _ in range(1 + len(selected) // 20):
                if unmet.sum() > _SLACK * len(self.samples_m):
                    best = int((by_column @ unmet).argmax())
                    selected = np.append(selected, best)
                    unmet[by_column[[best]].indices] = 0
        return np.sort(selected)

    def _faults(self, selected: Indices) -> "_Faults | None":
        candidates, height_m = self.problem.candidates, self.settings.altitude_m
        flown = candidates[selected] + self.problem.measured
        sums = summed_moments(self.samples_m, flown, height_m)
        bad = np.flatnonzero(hdop_of(sums) > self.settings.max_hdop)
        if len(bad) <= _SLACK * len(self.samples_m):
            return None
        bad = bad[:: math.ceil(len(bad) / max(_FEWEST_FAULTS, _FAULTS_PER_WAYPOINT * len(flown)))]
        points_m = self.samples_m[bad]
        heard = holders(candidates, points_m)
        place = np.repeat(np.arange(len(bad)), np.diff(heard.indptr))
        added = moments(candidates.centres_m[heard.indices] - points_m[place], height_m)
        with_it = hdop_of(sums[bad][place] + added)
        is_new = ~np.isin(heard.indices, selected)
        # Where no one candidate is enough, those that help most will do for now.
        best = np.full(len(bad), np.inf)
        np.minimum.at(best, place[is_new], with_it[is_new])
        limit = np.where(best <= self.settings.max_hdop, self.settings.max_hdop, best * 1.1)
        mends = is_new & (with_it <= limit[place])
        return _Faults(points_m, heard, mends, is_new * off_line(sums[bad][place], added))


class HdopGuard:
    """Keeps a cover within the limit, on the same samples, while a few waypoints move at a time."""

    def __init__(self, spread: Spread, hovers: Discs) -> None:
        self._settings, self._measured = spread.settings, spread.problem.measured
        self._samples_m, self._bands = spread.samples_m, bands_of(Discs.of(spread.samples_m, 0))
        self._is_bad = self._misses(spread.samples_m, hovers)

    def accepts(self, hovers: Discs, changed: Discs) -> bool:
        """Whether to go on from `hovers`. `changed` has the discs that came and that went."""
        middle_m = changed.centres_m.mean(axis=0)
        reach_m = (np.hypot(*(changed.centres_m - middle_m).T) + changed.radii_m).max()
        near = numbers_near(self._bands, middle_m, reach_m)
        is_bad = self._is_bad.copy()
        is_bad[near] = self._misses(self._samples_m[near], hovers)
        if is_bad.mean() > _SLACK:
            return False
        self._is_bad = is_bad
        return True

    def _misses(self, points_m: Floats, hovers: Discs) -> np.ndarray:
        sums = summed_moments(points_m, hovers + self._measured, self._settings.altitude_m)
        return hdop_of(sums) > self._settings.max_hdop


@dataclass(frozen=True, eq=False)
class _Faults:
    """Places that miss the limit. `mends` and `off_line` have a value for each entry of `heard`."""

    points_m: Floats
    heard: sparse.csr_array
    mends: np.ndarray
    off_line: Floats

    def rows(self, kept: np.ndarray) -> sparse.csr_array:
        rows = self.heard.copy()
        rows.data = kept.astype(np.int32)
        rows.eliminate_zeros()
        return rows
