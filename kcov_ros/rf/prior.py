"""Where emitters are likely to be before anything is heard: mostly where the search is."""

import numpy as np
import shapely
from scipy.ndimage import map_coordinates, uniform_filter
from scipy.spatial import KDTree

from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.rf.latest import Latest
from kcov_ros.types.plan import Plan

_MAX_PIXELS = 1500
_MAP_ERROR_M = 2.0
_LEAST_PRIORITY = 0.01  # of the highest: a target that was given none may still hold someone
_LEAST_VIEW_M = 20.0
_BEARINGS = np.array([f(np.linspace(0, 2 * np.pi, 24, endpoint=False)) for f in (np.cos, np.sin)])


def near_flight(places_m: Floats, centres_m: Floats) -> Floats:
    """Each centre's prior weight when there is no plan: highest over the area flown.

    It is 1 within the hull of the places flown, and a half one flying height outside it. Farther
    out, each doubling of the distance is as likely as the last.
    """
    extents_m = (places_m[:, :2] @ _BEARINGS).max(axis=0)
    beyond_m = (centres_m @ _BEARINGS - extents_m).max(axis=1, initial=0)
    return 1 / (1 + (beyond_m / max(float(np.median(places_m[:, 2])), _LEAST_VIEW_M)) ** 2)


class Prior:
    """The prior over an emitter's position, from a plan's targets, in the plan's `frame`."""

    @classmethod
    def of(cls, plan: Plan, outside_fraction: float) -> "Prior":
        return _latest(plan, outside_fraction)

    def __init__(self, plan: Plan, outside_fraction: float) -> None:
        self.frame = LocalFrame(plan.origin)
        self.reach_m = float(plan.settings.get("range_m", 150.0))
        targets = plan.site.targets
        shapes = np.array([self.frame.shape_to_enu(each.shape_lonlat) for each in targets])
        priority = np.array([each.priority for each in targets])
        priority = np.maximum(priority / (priority.max() or 1), _LEAST_PRIORITY)
        bounds_m = shapely.total_bounds(shapes).reshape(2, 2)
        self._pixel_m = max(_MAP_ERROR_M, np.ptp(bounds_m, axis=0).max() / _MAX_PIXELS)
        self._corner_m = bounds_m[0] - 3 * self._pixel_m
        size = np.ceil((bounds_m[1] - self._corner_m) / self._pixel_m).astype(int) + 3
        mass = uniform_filter(self._painted(shapes, priority, size), 3)
        mass *= (1 - outside_fraction) / mass.sum()
        self._cumulative = np.pad(mass.cumsum(axis=0).cumsum(axis=1), (1, 0))
        around = shapely.buffer(shapely.envelope(shapes), self.reach_m, quad_segs=2)
        self._outside_density = outside_fraction / shapely.union_all(around).area
        self._ground, self._stored = _ground_samples(plan, self.frame), plan.ground

    def mass(self, centres_m: Floats, size_m: Floats) -> Floats:
        """The probability of each square."""
        signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])[:, None, :]
        corners = (centres_m + signs * size_m[:, None] / 2 - self._corner_m) / self._pixel_m
        sums = map_coordinates(
            self._cumulative, corners.transpose(2, 0, 1), order=1, mode="nearest"
        )
        inside = np.maximum(sums[0] + sums[1] - sums[2] - sums[3], 0)
        return inside + self._outside_density * size_m**2

    def ground_m(self, centres_m: Floats) -> Floats:
        """The height of the ground above the launch point."""
        if self._ground is None:
            return np.zeros(len(centres_m))
        tree, heights_m = self._ground
        apart_m, nearest = tree.query(centres_m, k=list(range(1, min(4, tree.n) + 1)))
        guessed_m = np.average(heights_m[nearest], axis=1, weights=1 / (1 + apart_m**2))
        if self._stored is None:  # as in format 1
            return guessed_m
        return self._stored.middle_m(self.frame.to_lonlat(centres_m), guessed_m)

    def _painted(self, shapes: np.ndarray, priority: Floats, size: np.ndarray) -> Floats:
        mass = np.zeros(size)
        parts, owners = shapely.get_parts(shapes, return_index=True)
        shapely.prepare(parts)
        for part, owner in zip(parts, owners, strict=True):
            box = (np.reshape(part.bounds, (2, 2)) - self._corner_m) / self._pixel_m
            (left, bottom), (right, top) = box.astype(int)
            pixels = np.mgrid[left : right + 1, bottom : top + 1].reshape(2, -1).T
            pixels = pixels[
                shapely.contains_xy(part, self._corner_m + (pixels + 0.5) * self._pixel_m)
            ]
            if not len(pixels):  # smaller than a pixel
                pixels = box.mean(axis=0, keepdims=True).astype(int)
            where = tuple(pixels.T)
            mass[where] = np.maximum(mass[where], priority[owner] * part.area / len(pixels))
        return mass


_latest = Latest(Prior)


def _ground_samples(plan: Plan, frame: LocalFrame) -> tuple[KDTree, Floats] | None:
    """The ground's height under each hover, with a tree of their positions. None if flat.

    The hovers follow the ground, so they map it without the terrain's file.
    """
    hovers = plan.waypoints
    if plan.summary.get("ground") != "terrain" or not hovers:
        return None
    # A sortie ends above its pad, at the height that it keeps above the ground.
    heights_m = np.array(
        [s.alt_m - each.stops[-1].alt_m for each in plan.sorties for s in each.stops if s.is_hover]
    )
    return KDTree(frame.points_to_enu(hovers)), heights_m
