"""A probability over the ground, on squares that are small where it is high."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import contourpy
import numpy as np
import shapely
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import Floats

_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
_FIRST_SQUARES = 8
_SMALLEST_M = 0.2
LARGEST_SHARE = 1 / 100
_NEGLIGIBLE = 1e-6
_LEVEL = 0.95
_CIRCLE_LEVEL = 0.98  # islands beyond this circle are traded for a wider edge within it
_TRACK_ERROR_M = 1.5  # an error of the whole track moves every estimate, and no data show it
_MAX_PIXELS = 200

Squares = tuple[Floats, Floats]  # centres and sides, in metres
LogOfSquares = Callable[[Floats, Floats], Floats]


class Term(NamedTuple):
    """One term of the log posterior, as a function of squares.

    It hardly changes within `smooth_m`, so smaller quarters take their square's value. It judges
    squares over `generous_m` by their best point, so that no narrow peak is lost; those that are
    left undivided are judged again with a side of 0. For the best position, though not for the
    region, it counts `boldness` times.
    """

    log: LogOfSquares
    smooth_m: float = 0.0
    generous_m: float = math.inf
    boldness: float = 1.0


def first_squares(places_m: Floats, reach_m: float) -> Squares:
    """The starting grid: eight reaches each way, fine near the places and coarser beyond."""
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
    """The probability `mass` of each square of an adaptive grid.

    `hunch` weights the squares for the best position, and never for the region.
    """

    centres_m: Floats
    sides_m: Floats
    mass: Floats
    hunch: Floats | None = None

    @classmethod
    def explore(
        cls,
        squares: Squares,
        log_mass: LogOfSquares,
        terms: Sequence[Term] = (),
        largest_share: float = LARGEST_SHARE,
    ) -> "Posterior":
        """Quarter the squares until none holds more than `largest_share` of the probability."""
        terms = [Term(log_mass), *terms]
        centres_m, sides_m = squares
        logs = np.array([term.log(centres_m, sides_m) for term in terms])
        while True:
            mass, divisible = _shares(logs.sum(axis=0)), sides_m > _SMALLEST_M
            heavy = divisible & (mass > largest_share / 3)
            # A large square beside a heavy one may hold part of its peak, which its centre misses.
            oversize = _oversize(centres_m, sides_m, heavy)
            if not (divisible & (mass > largest_share)).any() and oversize.max() < 3:
                break
            split = (oversize > 1.5) | heavy & (mass[heavy].max() > largest_share)
            quarters_m, halves_m = _quartered(centres_m[split], sides_m[split])
            new_logs = np.repeat(logs[:, split], 4, axis=1)
            for row, term in zip(new_logs, terms, strict=True):
                if (large := halves_m >= term.smooth_m).any():
                    row[large] = term.log(quarters_m[large], halves_m[large])
            centres_m = np.concatenate([centres_m[~split], quarters_m])
            sides_m = np.concatenate([sides_m[~split], halves_m])
            logs = np.concatenate([logs[:, ~split], new_logs], axis=1)
        for row, term in zip(logs, terms, strict=True):
            if (flattered := (sides_m > term.generous_m) & (mass > _NEGLIGIBLE)).any():
                at_centres = term.log(centres_m[flattered], np.zeros(flattered.sum()))
                row[flattered] = np.minimum(row[flattered], at_centres)
        total, boldness = logs.sum(axis=0), np.array([term.boldness for term in terms])
        mass = _shares(total)
        return cls(centres_m, sides_m, mass, _shares(boldness @ logs) / np.maximum(mass, 1e-300))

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
        if self.sides_m[inside].min() < _TRACK_ERROR_M / 2:
            region = region.union(shapely.Point(middle_m).buffer(_TRACK_ERROR_M, quad_segs=4))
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
        for _ in range(12):
            pull = mass / (np.abs(points - middle) + self.sides_m / 4)
            middle = pull @ points / pull.sum()
        return np.array([middle.real, middle.imag])


def _oversize(centres_m: Floats, sides_m: Floats, heavy: np.ndarray) -> Floats:
    """Each square's side over that of the smallest heavy square that it touches, or else 0."""
    gaps_m = cdist(centres_m[heavy], centres_m, "chebyshev") - sides_m / 2
    heavy_m = sides_m[heavy, None]
    return sides_m / np.where(gaps_m < 0.51 * heavy_m, heavy_m, np.inf).min(axis=0, initial=np.inf)


def _shares(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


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
