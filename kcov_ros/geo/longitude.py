"""Wraps longitudes to within 180° of a reference."""

import numpy as np
from numpy.typing import NDArray


def wrapped(lon: float, about_lon: float = 0.0) -> float:
    """`lon`, moved by full turns to within 180° of `about_lon`."""
    return lon - 360 * round((lon - about_lon) / 360, 0)


def all_wrapped(lons: NDArray[np.float64], about_lon: float = 0.0) -> NDArray[np.float64]:
    return lons - 360 * np.round((lons - about_lon) / 360)
