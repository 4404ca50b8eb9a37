"""A first fit of many ranges, which shows how good the receiver really is."""

from typing import NamedTuple

import numpy as np

from kcov_ros.geo.frame import Floats

ENOUGH_RANGES = 12
_UNKNOWNS = 5  # east, north, up, offset and scale
_LEAST_STEPS, _STEPS = 5, 14
_SETTLED = 0.1  # of the error: a shorter step ends the fit
_HEIGHT_M, _SCALE = 5.0, 0.05  # deviations that hold the fit where the ranges do not
_LEAST_ERROR_M = 0.01
_SIGNIFICANT = 2.0  # standard errors
_TURNS = np.exp(2j * np.pi * (np.arange(5) + 0.3) / 5)


class RangeFit(NamedTuple):
    """The share by which ranges run long, or 0 if chance explains it, and their deviation."""

    scale: float
    error_m: float


def fit_ranges(places_m: Floats, range_m: Floats, up_m: float) -> RangeFit:
    """The best of robust Gauss-Newton fits, begun at height `up_m` round the shortest ranges."""
    count = len(range_m)
    nearest = places_m[np.argsort(range_m)[: count // 6], :2].mean(axis=0) @ [1, 1j]
    spread_m = max(float(np.hypot(*places_m[:, :2].std(axis=0))), 1.0)
    starts = nearest + spread_m * np.append(0.3 * _TURNS, -1.2 * _TURNS)
    fits = np.zeros((len(starts), _UNKNOWNS))
    fits[:, 0], fits[:, 1], fits[:, 2] = starts.real, starts.imag, up_m
    expected = fits[0] * [0, 0, 1, 0, 0]
    stiffness = np.array([0, 0, _HEIGHT_M**-2, 0, _SCALE**-2])
    damping = np.diag(stiffness + np.array([1, 1, 0, 1e-6, 0]) / spread_m**2)
    slopes = np.ones((len(starts), count, _UNKNOWNS))
    middle = (count + _UNKNOWNS) // 2  # the unknowns can make that many residuals vanish
    for step in range(_STEPS):
        away_m = fits[:, None, :3] - places_m
        distance_m = np.sqrt(np.einsum("spx,spx->sp", away_m, away_m) + 1e-2)
        residual_m = range_m - (1 + fits[:, 4:]) * distance_m - fits[:, 3:4]
        if step == 0:
            fits[:, 3] = np.median(residual_m, axis=1)
            residual_m -= fits[:, 3:4]
        error_m = 1.48 * np.sort(np.abs(residual_m))[:, middle] + _LEAST_ERROR_M
        slopes[..., :3], slopes[..., 4] = away_m / distance_m[..., None], distance_m
        weighted = slopes.transpose(0, 2, 1) / (error_m[:, None] ** 2 + residual_m**2 / 3)[:, None]
        pull = weighted @ residual_m[..., None] - (stiffness * (fits - expected))[..., None]
        moves = np.linalg.solve(weighted @ slopes + damping, pull)[..., 0]
        fits += moves
        best = error_m.argmin()
        if step >= _LEAST_STEPS and np.abs(moves[best, :2]).max() < _SETTLED * error_m[best]:
            break
    scale = float(np.clip(fits[best, 4], -0.5, 0.5))
    doubt = np.linalg.inv(weighted[best] @ slopes[best] + damping)[4, 4] ** 0.5
    return RangeFit(scale if abs(scale) > _SIGNIFICANT * doubt else 0.0, float(error_m[best]))
