"""Ground heights from a GeoTIFF, on a grid in the ENU frame."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy  # which loads `ndimage` only once it is used
import shapely
from shapely.geometry.base import BaseGeometry

from kcov_ros.errors import BadInputError
from kcov_ros.geo.frame import Floats, LocalFrame
from kcov_ros.geo.heights import height_coding
from kcov_ros.geo.local import place_text
from kcov_ros.geo.raster import touched_cells

_FINEST_CELL_M = 3.0
_MOST_CELLS = 4_000_000
_ON_EARTH_M = (-500, 9000)  # beyond these a value is an undeclared marker for "no data"


@dataclass(frozen=True, eq=False)
class Terrain:
    """The lowest and highest ground in and next to each cell, as [east, north]; NaN if unknown."""

    frame: LocalFrame
    corner_m: Floats
    cell_m: float
    ground_m: Floats
    low_m: Floats
    high_m: Floats

    @classmethod
    def read(
        cls,
        path: Path,
        frame: LocalFrame,
        within_enu: BaseGeometry,
        unit: str = "",
        most_cells: float = _MOST_CELLS,
    ) -> "Terrain":
        """Read the part of a GeoTIFF under `within_enu`. `unit` is the user's --terrain-unit."""
        west, south, east, north = within_enu.bounds
        cell_m2 = (east - west) * (north - south) / min(most_cells, _MOST_CELLS)
        cell_m = max(_FINEST_CELL_M, math.sqrt(cell_m2))
        corner_m = np.floor(np.array([west, south]) / cell_m) * cell_m
        size = np.ceil((np.array([east, north]) - corner_m) / cell_m).astype(int)
        ground_m, low_m, high_m = _resampled(path, frame, corner_m, cell_m, size, unit)
        unknown = np.isnan(ground_m)
        low_m = scipy.ndimage.minimum_filter(np.nan_to_num(np.fmin(low_m, ground_m), nan=np.inf), 3)
        high_m = scipy.ndimage.maximum_filter(
            np.nan_to_num(np.fmax(high_m, ground_m), nan=-np.inf), 3
        )
        low_m[unknown] = high_m[unknown] = np.nan
        return cls(frame, corner_m, cell_m, ground_m, low_m, high_m)

    def cells(self, points_m: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The points' grid indices. A place with no height is an error, never taken as flat."""
        index, is_known = self._look_up(points_m)
        if not is_known.all():
            place = place_text(self.frame, points_m[~is_known][0])
            raise BadInputError(
                f"The terrain file has no height at {place}. Give one that covers the targets, "
                "the start and the routes between them, or keep the vehicle on it with --area."
            )
        return index

    def knows(self, points_m: Floats) -> np.ndarray:
        return self._look_up(points_m)[1]

    def ground_at(self, points_m: Floats) -> Floats:
        points_m = np.reshape(points_m, (-1, 2))
        in_cell_m = self.ground_m[self.cells(points_m)]
        at = ((points_m - self.corner_m) / self.cell_m - 0.5).T
        smooth_m = scipy.ndimage.map_coordinates(self.ground_m, at, order=1, mode="nearest")
        return np.where(np.isnan(smooth_m), in_cell_m, smooth_m)

    def under(self, shape_enu: BaseGeometry) -> np.ndarray:
        """A mask of the cells that touch a shape. One with no height is an error."""
        is_under = self._touching(shape_enu)
        self.cells(self._centres_m(is_under & np.isnan(self.ground_m)))
        return is_under

    def centres_on(self, shape_enu: BaseGeometry) -> Floats:
        """The centres of all cells that touch a shape."""
        return self._centres_m(self._touching(shape_enu))

    @property
    def steepest(self) -> float:
        """The steepest slope in the grid, as rise over run."""
        slope = np.hypot(*np.gradient(self.ground_m, self.cell_m))
        return float(np.nan_to_num(slope).max())

    def _look_up(self, points_m: Floats) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """The nearest cell of each point, and whether it holds the point and has a height."""
        east, north = np.floor((points_m - self.corner_m) / self.cell_m).astype(int).T
        columns, rows = self.ground_m.shape
        index = (
            np.minimum(np.maximum(east, 0), columns - 1),
            np.minimum(np.maximum(north, 0), rows - 1),
        )
        return index, (index[0] == east) & (index[1] == north) & ~np.isnan(self.ground_m[index])

    def _touching(self, shape_enu: BaseGeometry) -> np.ndarray:
        in_cells = shapely.transform(shape_enu, lambda at_m: (at_m - self.corner_m) / self.cell_m)
        return touched_cells(in_cells, self.ground_m.shape)

    def _centres_m(self, mask: np.ndarray) -> Floats:
        return self.corner_m + (np.argwhere(mask) + 0.5) * self.cell_m


@contextlib.contextmanager
def _no_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _resampled(
    path: Path, frame: LocalFrame, corner_m: Floats, cell_m: float, size: np.ndarray, unit: str
) -> list[Floats]:
    """The interpolated, lowest and highest height of each cell."""
    try:
        import rasterio
        from rasterio.warp import Resampling, reproject
    except ImportError:
        raise BadInputError(
            "Terrain needs rasterio. Install kcov_ros with its extra 'terrain'."
        ) from None
    # Only a local GeoTIFF: GDAL would fetch a URL, or the sources that other formats can name.
    if not path.is_file():
        raise BadInputError(f"The terrain file {path} does not exist.")
    origin = frame.origin
    # GDAL sees no sidecar, since one may name other files. `height_coding` reads them instead.
    options = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
    grids = []
    try:
        with (
            _no_warnings(),
            rasterio.Env(PROJ_NETWORK="OFF", GTIFF_REPORT_COMPD_CS="YES", **options),
            rasterio.open(path.resolve(), driver="GTiff") as source,
        ):
            if source.crs is None or source.count > 2:
                raise BadInputError(
                    f"{path} is not an elevation model. Give a GeoTIFF with its coordinate system "
                    "inside, and one band of heights in metres or feet."
                )
            coding = height_coding(source, path, unit)
            for resampling in (Resampling.bilinear, Resampling.min, Resampling.max):
                grid = np.full(size[::-1], np.nan)
                reproject(
                    rasterio.band(source, 1),
                    grid,
                    dst_transform=rasterio.Affine(
                        cell_m, 0, corner_m[0], 0, -cell_m, corner_m[1] + size[1] * cell_m
                    ),
                    dst_crs=f"+proj=aeqd +lat_0={origin.lat} +lon_0={origin.lon} +datum=WGS84",
                    src_nodata=coding.no_data,
                    dst_nodata=np.nan,
                    resampling=resampling,
                )
                grids.append(grid[::-1].T * coding.scale_m + coding.offset_m)
    except rasterio.errors.RasterioError as error:
        raise BadInputError(f"{path} cannot be read as a GeoTIFF: {error}") from None
    void = (grids[1] < _ON_EARTH_M[0]) | (grids[2] > _ON_EARTH_M[1])
    if void.any():  # interpolation has spread the marker, by up to a pixel of the file
        void = scipy.ndimage.maximum_filter(void, 2 * math.ceil(100 / cell_m) + 1)
    return [np.where(void, np.nan, grid) for grid in grids]
