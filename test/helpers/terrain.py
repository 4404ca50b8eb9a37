"""Invented ground, as a GeoTIFF, in the metres of helpers.sites."""

from itertools import pairwise

import numpy as np
import pyproj
import rasterio
from helpers.sites import PROJECTION, places


def ground_m(east_m, north_m):
    """A slope with a ridge across it, over the launch point's height."""
    return 0.12 * east_m + 0.05 * north_m + 110 * np.exp(-(((east_m - 260) / 70) ** 2))


def write_dem(path, height=ground_m, crs="EPSG:32635", pixel=5.0, unit_m=1.0, hole=None):
    to_file = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    west, north = to_file.transform(*PROJECTION(-500, 600, inverse=True))
    column, row = np.meshgrid(np.arange(340) + 0.5, np.arange(260) + 0.5)
    lonlat = to_file.transform(west + column * pixel, north - row * pixel, direction="INVERSE")
    east_m, north_m = PROJECTION(*lonlat)
    heights = (400 + height(east_m, north_m)) / unit_m
    if hole is not None:
        heights[np.hypot(east_m - 600, north_m) < 20] = hole
    layout = {"width": 340, "height": 260, "count": 1, "dtype": "float32", "crs": crs}
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    with rasterio.open(path, "w", "GTiff", transform=transform, nodata=-9999, **layout) as file:
        file.write(heights.astype(np.float32), 1)
        file.units = ["m" if unit_m == 1 else "ft"]
    return str(path)


def along(stops):
    return np.concatenate([np.linspace(a, b, 300) for a, b in pairwise(places(stops))])


def heights_m(points_m):
    return points_m[:, 2] - ground_m(*points_m[:, :2].T)
