"""Divides a search's targets into places, with sample points where a phone may be."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from kcov_ros.geo.frame import Floats
from kcov_ros.geo.local import LocalSite, polygons_of
from kcov_ros.rf.latest import Latest
from kcov_ros.rf.prior import Prior
from kcov_ros.settings.localize import LocalizeSettings
from kcov_ros.types.plan import Plan

IN_TARGET, OUTSIDE, AT_PAD = range(3)

# A target up to this size is one place: a team searches a building as a whole.
_WHOLE_M2, _WHOLE_M = 20_000.0, 300.0
_CELL_M, _MOST_CELLS = 100.0, 5000
_MOST_POINTS = 30_000
# Spacings of the points, as shares of the radio range.
_FINE, _FINE_OUTSIDE, _COARSE, _COARSE_OUTSIDE = 0.08, 0.3, 0.22, 0.5
_OUTSIDE_RANGES = 1.3
_LEAST_PRIORITY = 0.01  # of the highest: a target that was given none may still hold someone
_HEIGHT_SHARE = 0.25  # of the greatest height: most people are near the ground


@dataclass(frozen=True)
class Points:
    """Possible phone positions, as rows of (east, north, up), with their prior `shares`.

    The shares add up to 1 within each of the `kinds`: in a target, outside, or at the pad.
    """

    enu_m: Floats
    shares: Floats
    kinds: np.ndarray
    spacing_m: float


class PlaceGrid:
    """A plan's places, and coarse and fine points at which a phone may be.

    `inside` has a row for each place and a column for each of the `fine` points.
    """

    @classmethod
    def of(cls, plan: Plan, settings: LocalizeSettings) -> "PlaceGrid":
        return _latest(plan, settings)

    def __init__(self, plan: Plan, settings: LocalizeSettings) -> None:
        site, prior = (
            LocalSite.of(plan.site, plan.origin),
            Prior.of(plan, settings.outside_fraction),
        )
        self.frame, self.range_m = site.frame, prior.reach_m
        self.names, shapes, priorities = zip(*_places(plan, site), strict=True)
        self.shapes_m = np.array(shapes)
        self.shapes_lonlat = self.frame.shape_to_lonlat(self.shapes_m)
        centres = shapely.centroid(self.shapes_m)
        beside = ~shapely.contains(self.shapes_m, centres)
        centres[beside] = shapely.point_on_surface(self.shapes_m[beside])
        self.centres_m = shapely.get_coordinates(centres)

        def points(kinds: list[tuple[Floats, Floats]], spacing_m: float) -> Points:
            flat_m = np.vstack([each_m for each_m, _ in kinds])
            up_m = prior.ground_m(flat_m) + _HEIGHT_SHARE * settings.emitter_height_m
            return Points(
                np.column_stack([flat_m, up_m]),
                np.concatenate([weights / weights.sum() for _, weights in kinds]),
                np.repeat(np.arange(len(kinds)), [len(weights) for _, weights in kinds]),
                spacing_m,
            )

        spacing_m = max(_FINE * self.range_m, math.sqrt(site.targets.area / _MOST_POINTS))
        within_m, areas_m2, owners = _sampled(self.shapes_m, spacing_m)
        priority = np.array(priorities) / (max(priorities) or 1)
        within = within_m, areas_m2 * np.maximum(priority, _LEAST_PRIORITY)[owners]
        around = _around(site, within_m, self.range_m, spacing_m / _FINE * _FINE_OUTSIDE)
        pads_m = self.frame.points_to_enu(plan.pads or [plan.site.start or plan.origin])
        pads = pads_m, np.ones(len(pads_m))
        self.fine = points([within, around, pads], spacing_m)
        coarse_m, outside_m = (spacing_m / _FINE * share for share in (_COARSE, _COARSE_OUTSIDE))
        self.coarse = points(
            [_thinned(*within, coarse_m), _thinned(*around, outside_m), pads], coarse_m
        )

        # Targets may overlap, and a phone in the overlap is in both.
        point, place = shapely.STRtree(self.shapes_m).query(shapely.points(within_m), "within")
        point, place = np.append(point, np.arange(len(owners))), np.append(place, owners)
        size = len(shapes), len(self.fine.shares)
        self.inside = sparse.csr_array((np.ones(len(point), bool), (place, point)), shape=size)


_latest = Latest(PlaceGrid)


def _places(plan: Plan, site: LocalSite) -> Iterator[tuple[str, BaseGeometry, float]]:
    """Each target with its priority, or its cells, named by column and by row from the north."""
    cell_m = max(_CELL_M, math.sqrt(site.targets.area / _MOST_CELLS))
    for index, (target, shape) in enumerate(zip(plan.site.targets, site.regions, strict=True)):
        name = target.name or f"target {index + 1}"
        west, south, east, north = shape.bounds
        if shape.area <= _WHOLE_M2 and max(east - west, north - south) <= _WHOLE_M:
            yield name, shape, target.priority
            continue
        for piece, column, row in zip(*_cut(shape, cell_m), strict=True):
            yield f"{name}, cell {_letters(column)}{row + 1}", piece, target.priority


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _parts(length_m: float, most_m: float) -> int:
    """How many parts of at most `most_m` a length needs, forgiving a rounding error."""
    return math.ceil(0.999 * length_m / most_m)


def _cut(shape: BaseGeometry, most_m: float) -> tuple[list[BaseGeometry], list[int], list[int]]:
    """A shape cut by an even grid over its bounds: the pieces, their columns and rows."""
    west, south, east, north = shape.bounds
    if max(east - west, north - south) <= most_m:
        return [shape], [0], [0]
    easts = np.linspace(west, east, 1 + _parts(east - west, most_m))
    norths = np.linspace(north, south, 1 + _parts(north - south, most_m))
    pieces, columns, rows = [], [], []
    for row in range(len(norths) - 1):
        # By strips, so that a long thin target costs no more than its length.
        strip = shape.intersection(shapely.box(west, norths[row + 1], east, norths[row]))
        if not strip.area:
            continue
        first, last = np.searchsorted(easts, strip.bounds[::2]).clip(1, len(easts) - 1)
        boxes = shapely.box(easts[first - 1 : last], south, easts[first : last + 1], north)
        cells = shapely.intersection(strip, boxes)
        for column in np.flatnonzero(shapely.area(cells) > 1e-6 * min(most_m**2, shape.area)):
            piece = cells[column]
            if isinstance(piece, shapely.GeometryCollection):
                piece = shapely.MultiPolygon(polygons_of(piece))
            pieces.append(piece)
            columns.append(int(first - 1 + column))
            rows.append(row)
    return pieces, columns, rows


def _sampled(shapes: np.ndarray, spacing_m: float) -> tuple[Floats, Floats, np.ndarray]:
    """Points that stand for the shapes: each one's position, area and shape."""
    pieces = [_cut(shape, spacing_m)[0] or [shape] for shape in shapes]
    flat = [piece for own in pieces for piece in own]
    owners = np.repeat(np.arange(len(shapes)), [len(own) for own in pieces])
    return shapely.get_coordinates(shapely.centroid(flat)), shapely.area(flat), owners


def _around(
    site: LocalSite, within_m: Floats, range_m: float, spacing_m: float
) -> tuple[Floats, Floats]:
    """Points between and about the targets, from which a bystander may be heard."""
    reach = math.ceil(_OUTSIDE_RANGES * range_m / spacing_m)
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    cells = np.unique(np.round(within_m / spacing_m), axis=0)
    points_m = spacing_m * np.unique((cells[:, None] + steps).reshape(-1, 2), axis=0)
    is_near = KDTree(within_m).query(points_m)[0] <= max(_OUTSIDE_RANGES * range_m, 2 * spacing_m)
    shapely.prepare(site.targets)
    points_m = points_m[is_near & ~shapely.contains_xy(site.targets, points_m)]
    return points_m, np.ones(len(points_m))


def _thinned(points_m: Floats, weights: Floats, spacing_m: float) -> tuple[Floats, Floats]:
    return by_cell(points_m, weights, spacing_m)[:2]


def by_cell(points_m: Floats, weights: Floats, cell_m: float) -> tuple[Floats, Floats, np.ndarray]:
    """The mean point and the total weight in each cell of a grid, and each point's cell."""
    cell = np.unique(np.round(points_m / cell_m), axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(cell, weights).astype(float)
    sums_m = np.column_stack([np.bincount(cell, weights * axis) for axis in points_m.T])
    return sums_m / totals[:, None], totals, cell
