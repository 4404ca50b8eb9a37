"""Let waypoints leave the lattice: slide them to shorten the route, and to free one another."""

import math

import numpy as np
import shapely

from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.instance import Indices
from kcov_ros.coverage.relaxation import Relaxation
from kcov_ros.geo.frame import Floats
from kcov_ros.planning.loose_cover import LooseCover, Patch
from kcov_ros.progress import Monitor
from kcov_ros.routing import timing
from kcov_ros.routing.airspace import Airspace
from kcov_ros.routing.legs import length_m
from kcov_ros.settings.plan import PlanSettings

_PATCH_WAYPOINTS, _TIGHTENED_WAYPOINTS = 40, 16
_PATIENCE = 8  # rounds in which the holes do not shrink
_FIRST_HOPE, _MORE_HOPE = 1.0, 2.0  # see `Relaxation.closed`; it grows with each sweep
_IDLE_SWEEPS_PER_S, _MOST_IDLE_SWEEPS = 0.1, 6  # without a gain, for each second of the time limit
_TENSION, _TENSE_ROUNDS = 0.01, 8
_WORTH_ANOTHER_SWEEP = 0.998  # of the route's length
_TRIES_OVER_TERRAIN, _SHRINK_M = 4, 0.5


class Slider:
    """Slides a cover's waypoints, patch by patch. It stays a cover, and gets no slower."""

    def __init__(
        self, cover: LooseCover, airspace: Airspace, settings: PlanSettings, apart_m: float
    ) -> None:
        self._cover, self._settings, self._apart_m = cover, settings, apart_m
        self._edge = airspace.free.boundary
        shapely.prepare(self._edge)
        self._rng = np.random.default_rng(settings.seed)
        self._longest_s = self._flight_s(cover.hovers)

    def thin(self, monitor: Monitor) -> None:
        """Remove each waypoint whose neighbours can slide to make up for it."""
        cover, idle, hope = self._cover, 0, _FIRST_HOPE
        patience = min(_IDLE_SWEEPS_PER_S * self._settings.time_limit_s, _MOST_IDLE_SWEEPS)
        while idle <= patience and not monitor.expired():
            before = len(cover.hovers)
            for middle_m in cover.least_needed_first(self._rng):
                if monitor.expired():
                    return
                if self._removed(cover.patch(middle_m, _PATCH_WAYPOINTS), hope):
                    monitor.report(best_count=len(cover.hovers))
            idle, hope = idle + 1 if len(cover.hovers) == before else 0, hope * _MORE_HOPE
            self.shorten(monitor, sweeps=1)  # the next tries then start from other places

    def shorten(self, monitor: Monitor, sweeps: int = 20) -> None:
        """Pull the route taut, until that gains little."""
        cover = self._cover
        for _ in range(sweeps):
            before_m = length_m(cover.route_m(cover.hovers))
            waiting = np.ones(len(cover.hovers), bool)
            for place in self._rng.permutation(len(waiting)):
                if monitor.expired():
                    return
                if waiting[place]:
                    patch = cover.patch(cover.hovers.centres_m[place], _TIGHTENED_WAYPOINTS)
                    waiting[patch.free[: _TIGHTENED_WAYPOINTS * 2 // 3]] = False
                    self._tighten(patch)
            if length_m(cover.route_m(cover.hovers)) > _WORTH_ANOTHER_SWEEP * before_m:
                return

    def _removed(self, patch: Patch, hope: float) -> bool:
        if len(patch.free) < 2 or len(patch.free) + len(patch.fixed) <= self._cover.k:
            return False
        discs = self._closed(self._relaxation(patch, patch.free[1:]), hope)
        return discs is not None and self._taken(patch, discs, self._longest_s)

    def _tighten(self, patch: Patch) -> None:
        relaxation = self._relaxation(patch, patch.free)
        relaxation.tighten(_TENSE_ROUNDS, _TENSION)
        if (discs := self._closed(relaxation, math.inf)) is not None:
            self._taken(patch, discs, self._flight_s(self._cover.hovers))

    def _taken(self, patch: Patch, discs: Discs, longest_s: float) -> bool:
        if self._flight_s(self._cover.changed(patch.free, discs)) > longest_s:
            return False
        return self._cover.take(patch.free, discs)

    def _closed(self, relaxation: Relaxation, hope: float) -> Discs | None:
        """The moved discs, if they come to cover their patch with the reach that they then have."""
        for _ in range(_TRIES_OVER_TERRAIN):
            if not relaxation.closed(_PATIENCE, hope):
                break
            discs = self._cover.hovers_at(relaxation.centres_m.copy())
            if len(discs) < len(relaxation.centres_m):
                break
            if not relaxation.shrunk_to(discs.radii_m, _SHRINK_M):
                return discs
        return None

    def _relaxation(self, patch: Patch, moving: Indices) -> Relaxation:
        cover, free = self._cover, self._cover.hovers[moving]
        # The relaxation numbers the route's points: its own discs first, and then these.
        beside_m = cover.route_m(cover.hovers)[moving[:, None] + (0, 2)].reshape(-1, 2)
        beside = np.arange(len(beside_m)).reshape(-1, 2) + len(free) + len(patch.fixed)
        disc, side, other = np.nonzero((moving[:, None] + (-1, 1))[..., None] == moving)
        beside[disc, side] = other
        return Relaxation(
            patch.triangles,
            free,
            patch.fixed,
            cover.k,
            self._leashes_m(free),
            self._apart_m,
            beside,
            beside_m,
        )

    def _leashes_m(self, discs: Discs) -> Floats:
        """How far each may slide: its radius at most, and not out of the airspace."""
        spread_m = np.hypot(*(discs.centres_m - discs.centres_m[0]).T)
        if self._room_m(discs.centres_m[:1])[0] >= (spread_m + discs.radii_m).max():
            return discs.radii_m.copy()
        return np.minimum(self._room_m(discs.centres_m), discs.radii_m)

    def _room_m(self, points_m: Floats) -> Floats:
        return shapely.length(shapely.shortest_line(self._edge, shapely.points(points_m)))

    def _flight_s(self, hovers: Discs) -> float:
        legs_m = np.hypot(*np.diff(self._cover.route_m(hovers), axis=0).T)
        flying_s = timing.leg_s(legs_m, 0.0, self._settings).sum()
        return float(flying_s) + len(hovers) * timing.hover_s(self._settings)
