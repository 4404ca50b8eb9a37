"""Enforce a limit on the HDOP with more cover rows, so that any solver can do it.

A place whose waypoints bunch or line up gets a row of the candidates that would each mend it.
The solver runs again from the repaired cover, until no place is left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from kcov_ros.coverage.hdop import hdop_of, moments, summed_moments
from kcov_ros.coverage.instance import Indices, Instance
from kcov_ros.coverage.reduce import drop_dominated_targets
from kcov_ros.errors import CannotBeMetError
from kcov_ros.geo.frame import Floats
from kcov_ros.geo.lattice import even_samples
from kcov_ros.geo.local import LocalSite, place_text
from kcov_ros.planning.problem import Problem, with_targets
from kcov_ros.progress import Monitor
from kcov_ros.settings.plan import PlanSettings

ROUNDS = 10
_SAMPLES_PER_RADIUS = 50
_FEWEST_SAMPLES, _MOST_SAMPLES = 5000, 150_000
_SLACK = 0.002  # of the samples may miss the limit, so that no waypoint is flown for a sliver
_MOST_HOPELESS = 0.005
_MOST_ROWS_A_ROUND = 20_000


@dataclass(eq=False)
class Spread:
    """The samples at which the limit is enforced, and the instance with the rows so far."""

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
        best = self.mended(selected, monitor)
        for done in range(ROUNDS):
            if monitor.expired() or len(best) == len(selected):
                break
            monitor.report(stage="spreading", detail=f"round {done + 1}")
            share = monitor.within(monitor.remaining_s() / (ROUNDS - done + 1))
            selected = solve(self.instance, share, best)
            best = min(best, self.mended(selected, monitor), key=len)
        monitor.report(detail="")
        return best

    def mended(self, selected: Indices, monitor: Monitor) -> Indices:
        """Add rows, and greedily the waypoints that they ask for, until the limit is met."""
        while (found := self.new_rows(selected)) is not None:
            monitor.raise_if_cancelled()
            self.instance = drop_dominated_targets(with_targets(self.instance, *found))
            selected = self._topped_up(selected, found[0])
        return selected

    def admits(self, selected: Indices, kept: Indices) -> bool:
        """Whether `selected` meets the limit. If not, adds those of its rows that `kept` meets."""
        if (found := self.new_rows(selected)) is None:
            return True
        rows, points_m = found
        met = np.flatnonzero(np.diff(rows[:, kept].indptr))
        self.instance = drop_dominated_targets(
            with_targets(self.instance, rows[met], points_m[met])
        )
        return False

    def _topped_up(self, selected: Indices, rows: sparse.csr_array) -> Indices:
        """Meet all but a sliver of the rows, the most useful waypoints first."""
        unmet = np.ones(rows.shape[0], np.int32)
        by_column = rows.T.tocsr()
        while True:
            best = int((by_column @ unmet).argmax())
            selected = np.append(selected, best)
            unmet[by_column.indices[by_column.indptr[best] : by_column.indptr[best + 1]]] = 0
            if unmet.sum() <= _SLACK * len(self.samples_m):
                return np.sort(selected)

    def new_rows(self, selected: Indices) -> tuple[sparse.csr_array, Floats] | None:
        """A row for each sample that misses the limit, and its place. None if it is met."""
        candidates, height_m = self.problem.candidates, self.settings.altitude_m
        flown = candidates[selected] + self.problem.measured
        sums = summed_moments(self.samples_m, flown, height_m)
        bad = np.flatnonzero(hdop_of(sums) > self.settings.max_hdop)
        if len(bad) <= _SLACK * len(self.samples_m):
            return None
        bad = bad[:: math.ceil(len(bad) / _MOST_ROWS_A_ROUND)]
        points_m = self.samples_m[bad]
        rows = candidates.over(points_m)
        row = np.repeat(np.arange(len(bad)), np.diff(rows.indptr))
        offsets_m = candidates.centres_m[rows.indices] - points_m[row]
        with_it = hdop_of(sums[bad][row] + moments(offsets_m, height_m))
        is_new = ~np.isin(rows.indices, selected)
        # Where no one candidate is enough, those that help most will do for now.
        best = np.full(len(bad), np.inf)
        np.minimum.at(best, row[is_new], with_it[is_new])
        limit = np.where(best <= self.settings.max_hdop, self.settings.max_hdop, best * 1.1)
        rows.data = (is_new & (with_it <= limit[row])).astype(np.int32)
        rows.eliminate_zeros()
        return rows, points_m
