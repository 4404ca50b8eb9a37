"""A cover whose waypoints may lie anywhere, and the patches in which it is changed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kcov_ros.coverage.bands import holders
from kcov_ros.coverage.cells import SAFETY_M
from kcov_ros.coverage.discs import Discs
from kcov_ros.coverage.holes import Triangles
from kcov_ros.coverage.instance import Indices
from kcov_ros.geo.frame import Floats
from kcov_ros.planning.spread import HdopGuard

_WIDEST_PATCH = 6  # radii from its middle


@dataclass(frozen=True, eq=False)
class Patch:
    """Waypoints that may change, the discs round them, and the targets that those leave open.

    `free` are places in the flying order.
    """

    free: Indices
    fixed: Discs
    triangles: Triangles


@dataclass(eq=False)
class LooseCover:
    """A cover whose waypoints may lie anywhere, in flying order between `ends_m`.

    The `hovers` and `measured` together cover the `triangles`. `hovers_at` gives the discs of those
    points at which a vehicle may hover.
    """

    triangles: Triangles
    hovers: Discs
    measured: Discs
    k: int
    ends_m: Floats
    hovers_at: Callable[[Floats], Discs]
    guard: HdopGuard | None = None

    def route_m(self, hovers: Discs) -> Floats:
        return np.concatenate([self.ends_m[:1], hovers.centres_m, self.ends_m[1:]])

    def changed(self, places: Indices, discs: Discs) -> Discs:
        """The hovers with those at `places` replaced by `discs`. Any extra first ones go."""
        centres_m, radii_m = self.hovers.centres_m.copy(), self.hovers.radii_m.copy()
        gone, moved = np.split(places, [len(places) - len(discs)])
        centres_m[moved], radii_m[moved] = discs.centres_m, discs.radii_m
        return Discs(np.delete(centres_m, gone, axis=0), np.delete(radii_m, gone))

    def take(self, places: Indices, discs: Discs) -> bool:
        """Adopt `changed`, unless it breaks the HDOP limit. The caller checks coverage."""
        hovers = self.changed(places, discs)
        if self.guard and not self.guard.accepts(hovers, self.hovers[places] + discs):
            return False
        self.hovers = hovers
        return True

    def patch(self, middle_m: Floats, size: int) -> Patch:
        """The patch that frees the `size` waypoints nearest to a point, nearest first."""
        everyone, radius_m = self.hovers + self.measured, self.hovers.largest_m
        east_m, north_m = everyone.centres_m.T
        apart_m = np.sqrt((east_m - middle_m[0]) ** 2 + (north_m - middle_m[1]) ** 2)
        own_m = apart_m[: len(self.hovers)]
        free = np.flatnonzero(own_m <= own_m.min() + _WIDEST_PATCH * radius_m)
        free = free[own_m[free].argsort(kind="stable")[:size]]
        heard_m = own_m[free[-1]] + radius_m
        is_fixed = apart_m <= heard_m + 2 * self.triangles.reach_m + everyone.radii_m
        is_fixed[free] = False
        # The lattice's cover holds with SAFETY_M to spare, so this opens no hole.
        fixed = everyone[np.flatnonzero(is_fixed)].grown(-SAFETY_M / 2)
        triangles = self.triangles.near(middle_m, heard_m)
        return Patch(free, fixed, triangles[triangles.holes(fixed, self.k, roughly=True)[0]])

    def least_needed_first(self, rng: np.random.Generator) -> Floats:
        """The hovers' positions, roughly in order of how little of the targets needs them."""
        heard = holders(self.hovers + self.measured, self.triangles.centres_m)
        needs = ((np.diff(heard.indptr) <= self.k) @ heard)[: len(self.hovers)]
        return self.hovers.centres_m[np.argsort((needs + 1) * rng.uniform(1, 2, len(needs)))]
