"""The coarse terrain grid that a plan carries, from which a vehicle finds safe heights."""

import base64
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kcov_ros.geo.frame import Floats, GeoPoint, LocalFrame

if TYPE_CHECKING:
    from kcov_ros.geo.terrain import Terrain

_MOST_CELLS_A_SIDE = 256
_UNKNOWN = -(2**15)


@dataclass(frozen=True)
class Ground:
    """The lowest and highest ground in each cell of a grid in the ENU frame at `origin`.

    Heights are the terrain file's, as are `pads_m`, the ground at each vehicle's pad. `cells`
    holds both bounds as [bound, east, north], in whole metres, as little-endian 16-bit integers.
    """

    origin: GeoPoint
    corner_m: tuple[float, float]
    cell_m: float
    size: tuple[int, int]
    pads_m: tuple[float, ...]
    cells: bytes

    @classmethod
    def of(cls, terrain: "Terrain", pads_enu_m: Floats) -> "Ground":
        block = math.ceil(max(terrain.low_m.shape) / _MOST_CELLS_A_SIDE)
        east, north = (math.ceil(cells / block) for cells in terrain.low_m.shape)

        def blocks(grid_m: Floats) -> Floats:
            spare = [(0, -cells % block) for cells in grid_m.shape]
            padded_m = np.pad(grid_m, spare, constant_values=np.nan)
            return padded_m.reshape(east, block, north, block)

        low_m = np.floor(blocks(terrain.low_m).min(axis=(1, 3)))
        high_m = np.ceil(blocks(terrain.high_m).max(axis=(1, 3)))
        return cls(
            terrain.frame.origin,
            (float(terrain.corner_m[0]), float(terrain.corner_m[1])),
            terrain.cell_m * block,
            (east, north),
            tuple(terrain.ground_at(pads_enu_m).round(3).tolist()),
            np.nan_to_num([low_m, high_m], nan=_UNKNOWN).astype("<i2").tobytes(),
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Ground":
        """Rebuild what `to_json` gave. Raises ValueError, LookupError or TypeError on damage."""
        (east, north), (west_m, south_m) = map(int, stored["size"]), map(float, stored["corner_m"])
        cell_m, pads_m = float(stored["cell_m"]), tuple(map(float, stored["pads_m"]))
        sized = min(east, north) > 0 and max(east, north) <= _MOST_CELLS_A_SIDE
        if not (sized and cell_m > 0 and math.isfinite(west_m + south_m + cell_m + sum(pads_m))):
            raise ValueError("the ground's grid has no size or place")
        try:  # one byte more than it should hold shows that there are too many
            packed = base64.b64decode(stored["cells"])
            cells = zlib.decompressobj().decompress(packed, 4 * east * north + 1)
        except zlib.error:
            cells = b""
        if len(cells) != 4 * east * north:
            raise ValueError("the ground's heights do not fill its grid")
        origin = GeoPoint(*stored["origin"])
        return cls(origin, (west_m, south_m), cell_m, (east, north), pads_m, cells)

    def to_json(self) -> dict[str, Any]:
        return {
            "origin": [self.origin.lat, self.origin.lon],
            "corner_m": list(self.corner_m),
            "cell_m": self.cell_m,
            "size": list(self.size),
            "pads_m": list(self.pads_m),
            "cells": base64.b64encode(zlib.compress(self.cells)).decode(),
        }

    def middle_m(self, lonlat: Floats, otherwise_m: Floats) -> Floats:
        """The likeliest height at each point, or `otherwise_m` where none is stored."""
        stored_m = self.bounds_m(lonlat, 0).mean(axis=1)
        return np.where(np.isnan(stored_m), otherwise_m, stored_m)

    def bounds_m(self, lonlat: Floats, vehicle: int) -> Floats:
        """The (lowest, highest) ground at each point, relative to the vehicle's pad, or NaN."""
        grid = np.frombuffer(self.cells, "<i2").reshape(2, *self.size)
        from_corner_m = LocalFrame(self.origin).to_enu(lonlat) - self.corner_m
        index = np.floor(from_corner_m / self.cell_m).astype(int)
        known = ((index >= 0) & (index < self.size)).all(axis=1) & (vehicle < len(self.pads_m))
        bounds_m = np.full((len(index), 2), np.nan)
        if known.any():
            found = grid[:, index[known, 0], index[known, 1]].T
            bounds_m[known] = np.where(found == _UNKNOWN, np.nan, found - self.pads_m[vehicle])
        return bounds_m


def known_bounds_m(grounds: Sequence[Ground], lonlat: Floats, vehicle: int) -> Floats:
    """As `Ground.bounds_m`, from the first of `grounds` that knows each point."""
    bounds_m = np.full((len(lonlat), 2), np.nan)
    for ground in grounds:
        if (unknown := np.isnan(bounds_m).any(axis=1)).any():
            bounds_m[unknown] = ground.bounds_m(lonlat[unknown], vehicle)
    return bounds_m
