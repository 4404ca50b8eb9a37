"""Stand-ins for the shapes that the paper does not publish."""

import math

import numpy as np
import shapely
from shapely import affinity

from kcov_ros.coverage.instance import Instance
from kcov_ros.errors import CannotBeMetError
from kcov_ros.experiments.published import SCENARIOS
from kcov_ros.geo.frame import GeoPoint, LocalFrame
from kcov_ros.geo.lattice import lattice_near
from kcov_ros.geo.local import LocalSite
from kcov_ros.geo.site import Region, Site
from kcov_ros.quantum.qubo import slack_bits

_RADIUS_M = 35.0
_OUTLINE_QUBITS = 18
# Lattice rows from south to north; o is a candidate, and x is a target too. In each, the paper's
# selections are optimal when the candidates are numbered row by row. For (g) that leaves one shape.
_SHAPES = {
    "a": (" x x", "x x"),
    "b": (" x x", "x x x"),
    "c": (" x x", "x x x", " x x"),
    "d": ("x x x o", " x x x x", "    x x"),
    "e": (" x o", "x x o"),
    "f": ("x x o", " x x", "x x"),
    "g": (" x o", "x x x", " x x"),
    "h": (" x", "x x x x", " x x x x", "    o"),
}


def scenario(name: str) -> Instance:
    marks = [
        (column / 2, row * math.sqrt(3) / 2, mark == "x")
        for row, line in enumerate(_SHAPES[name])
        for column, mark in enumerate(line)
        if mark != " "
    ]
    points_m = SCENARIOS[name].spacing_m * np.array(marks)[:, :2]
    return Instance.from_points(points_m, points_m[[mark[2] for mark in marks]], _RADIUS_M, 3)


def outline_scenario(site: LocalSite) -> Instance:
    """The site's convex outline as a small scenario: the finest lattice that can be simulated."""
    outline, best = site.targets.convex_hull, None
    for spacing_m in math.sqrt(outline.area) * np.geomspace(1, 0.15, 200):
        points_m, radius_m = lattice_near(outline, spacing_m), 1.5 * spacing_m
        if len(points_m) < 3:
            continue
        heard = Instance.from_points(points_m, points_m, radius_m, 3).supply >= 3
        if heard.any():
            instance = Instance.from_points(points_m, points_m[heard], radius_m, 3)
            if instance.n_candidates + slack_bits(instance).sum() <= _OUTLINE_QUBITS:
                best = instance
    if best is None:
        raise CannotBeMetError("The site is too thin to make a small scenario. Give --instance.")
    return best


def invented_campus() -> Site:
    """Three irregular buildings, about as large as the paper's."""
    hall = shapely.box(-190, -20, -40, 50) | shapely.box(-190, 50, -130, 120)
    court = shapely.box(0, -30, 160, 100) - shapely.box(50, 20, 110, 100)
    wing = shapely.Polygon([(-120, -140), (40, -160), (60, -90), (-110, -80)])
    return _site([hall, court, wing])


def invented_town(rng: np.random.Generator) -> Site:
    """Sixty scattered blocks, to train on."""
    corners_m, sizes_m = rng.uniform(-600, 600, (60, 2)), rng.uniform(25, 110, (60, 2))
    blocks = shapely.box(*corners_m.T, *(corners_m + sizes_m).T)
    return _site([affinity.rotate(block, rng.uniform(0, 90)) for block in blocks])


def _site(shapes_enu: list[shapely.Geometry]) -> Site:
    frame = LocalFrame(GeoPoint(47.4, 8.55))
    return Site(tuple(Region(frame.shape_to_lonlat(shape)) for shape in shapes_enu))
