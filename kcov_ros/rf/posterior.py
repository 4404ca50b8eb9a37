"""A probability over the ground, on squares that are small where it is high."""

from collections.abc import Callable
from dataclasses import dataclass

import contourpy
import numpy as np
import shapely
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import Floats

_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
_FIRST_SQUARES = 8
_SMALLEST_M = 0.5
_LARGEST_SHARE = 1 / 200
_LEVEL = 0.95
_CIRCLE_LEVEL = 0.98  # islands beyond this circle are traded for a wider edge within it
_MAX_PIXELS = 200

Squares = tuple[Floats, Floats]  # centres and sides, in metres


def first_squares(places_m: Floats, reach_m: float) -> Squares:
    """Eight reaches each way from the places: fine among them, and coarser with distance."""
    half_m = 8 * reach_m
    steps_m = ((np.arange(_FIRST_SQUARES) + 0.5) / _FIRST_SQUARES * 2 - 1) * half_m
    centres_m = np.median(places_m, axis=0) + np.dstack(np.meshgrid(steps_m, steps_m)).reshape(
        -1, 2
    )
    sides_m = np.full(len(centres_m), 2 * half_m / _FIRST_SQUARES)
    while True:
        away_m = cdist(centres_m, places_m).min(axis=1)
        coarse = sides_m > np.maximum(away_m / 2, reach_m / 3.9)
        if not coarse.any():
            return centres_m, sides_m
        quarters_m, halves_m = _quartered(centres_m[coarse], sides_m[coarse])
        centres_m = np.concatenate([centres_m[~coarse], quarters_m])
        sides_m = np.concatenate([sides_m[~coarse], halves_m])


@dataclass(frozen=True)
class Posterior:
    """`hunch` weights the squares for the best position, and never for the region."""

    centres_m: Floats
    sides_m: Floats
    mass: Floats
    hunch: Floats | None = None

    @classmethod
    def explore(cls, squares: Squares, log_mass: Callable[[Floats, Floats], Floats]) -> "Posterior":
        """Quarter the squares until none holds much of the probability."""
        centres_m, sides_m = squares
        logs = log_mass(centres_m, sides_m)
        while True:
            mass = np.exp(logs - logs.max())
            mass /= mass.sum()
            divisible = sides_m > _SMALLEST_M
            if not (divisible & (mass > _LARGEST_SHARE)).any():
                return cls(centres_m, sides_m, mass)
            split = divisible & (mass > _LARGEST_SHARE / 3)
            quarters_m, halves_m = _quartered(centres_m[split], sides_m[split])
            centres_m = np.concatenate([centres_m[~split], quarters_m])
            sides_m = np.concatenate([sides_m[~split], halves_m])
            logs = np.concatenate([logs[~split], log_mass(quarters_m, halves_m)])

    def summary(self) -> tuple[Floats, float, BaseGeometry]:
        """The best position, the radius about it that holds the 95 % region, and that region."""
        middle_m = self._geometric_median(self.mass)
        away_m = np.linalg.norm(self.centres_m - middle_m, axis=1)
        circle = self._first(np.argsort(away_m), _CIRCLE_LEVEL)
        density = self.mass[circle] / self.sides_m[circle] ** 2
        inside = self._first(circle[np.argsort(-density)], _LEVEL)
        region = _outline(self.centres_m[inside], self.sides_m[inside])
        if self.hunch is not None:
            middle_m = self._geometric_median(self.mass * self.hunch)
        if not shapely.contains_xy(region, *middle_m):  # as between two candidates
            within_m = self.centres_m[inside]
            middle_m = within_m[np.linalg.norm(within_m - middle_m, axis=1).argmin()]
        radius_m = np.linalg.norm(shapely.get_coordinates(region) - middle_m, axis=1).max()
        return middle_m, float(radius_m), region

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        cumulative = self.mass.cumsum()
        chosen = cumulative.searchsorted((np.arange(count) + 0.5) / count * cumulative[-1])
        within = rng.uniform(-0.5, 0.5, (count, 2))
        return self.centres_m[chosen] + within * self.sides_m[chosen, None]

    def _first(self, order: np.ndarray, level: float) -> np.ndarray:
        return order[: self.mass[order].cumsum().searchsorted(level) + 1]

    def _geometric_median(self, mass: Floats) -> Floats:
        """The point with the shortest expected walk to the emitter, by Weiszfeld's iteration."""
        points = self.centres_m @ [1, 1j]
        middle = mass @ points / mass.sum()
        for _ in range(20):
            pull = mass / (np.abs(points - middle) + self.sides_m / 4)
            middle = pull @ points / pull.sum()
        return np.array([middle.real, middle.imag])


def _quartered(centres_m: Floats, sides_m: Floats) -> Squares:
    quarters_m = centres_m[:, None] + _QUARTERS * sides_m[:, None, None]
    return quarters_m.reshape(-1, 2), np.repeat(sides_m / 2, 4)


def _outline(centres_m: Floats, sides_m: Floats) -> BaseGeometry:
    """The squares' union, traced on a raster, which is many times faster than a polygon union."""
    low_m, high_m = centres_m - sides_m[:, None] / 2, centres_m + sides_m[:, None] / 2
    pixel_m = sides_m.min() / 2
    while (high_m.max(axis=0) - low_m.min(axis=0)).max() > _MAX_PIXELS * pixel_m:
        pixel_m *= 2
    anchor_m = low_m[sides_m.argmax()]
    corner_m = anchor_m + (np.floor((low_m.min(axis=0) - anchor_m) / pixel_m) - 1) * pixel_m
    low = np.floor((low_m - corner_m) / pixel_m + 1e-6).astype(int)
    high = np.ceil((high_m - corner_m) / pixel_m - 1e-6).astype(int)
    steps = np.zeros(high.max(axis=0)[::-1] + 1)
    for columns, rows, sign in ((low, low, 1), (high, high, 1), (low, high, -1), (high, low, -1)):
        np.add.at(steps, (rows[:, 1], columns[:, 0]), sign)
    covered = np.minimum(steps.cumsum(axis=0).cumsum(axis=1), 1)
    tracer = contourpy.contour_generator(z=covered, fill_type="ChunkCombinedOffsetOffset")
    (points,), (rings,), (parts,) = tracer.filled(0.45, 2)  # type: ignore[misc]
    points_m = corner_m + (np.asarray(points) + 0.5) * pixel_m
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, points_m, (rings, parts))
    region = polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)
    return shapely.simplify(region, pixel_m / 100, preserve_topology=False)
