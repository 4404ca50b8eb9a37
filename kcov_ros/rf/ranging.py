"""The likelihood of time-of-arrival ranges.

    range = (1 + scale) * distance + offset + error

Offset, scale and the emitter's exact height are integrated out. An error is Gaussian, or a detour
round something in the way, which only lengthens a range, or wild.
"""

import numpy as np
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.places import SAME_M, independence, log_sum, telling
from kcov_ros.rf.range_fit import ENOUGH_RANGES, RangeFit, fit_ranges

_MAX_PLACES, _MAX_CROWDED_PLACES = 28, 96
_FINEST_M = 0.5
_SHARED_WITHIN = 4.0  # an error changes over a few times its own size
_MOST_WEIGHT = 40  # what the model gets wrong does not average out over any number of places
_BLOCKED_CHANCE, _DETOUR_M = 0.2, 30.0
_WILD_DENSITY = 0.02 / 1000  # per metre
_STATED_WEIGHT = 4  # the stated error counts as much as this many ranges
# The receiver may be this many times worse than expected, with this chance.
_WORSE, _WORSE_CHANCE = np.array([1.0, 3.0, 10.0]), np.array([0.9, 0.08, 0.02])
_GOOD_SCALE, _POOR_SCALE = 0.01, 0.05  # deviations of the scale, at first and in a worse receiver


class Ranging:
    """The likelihood of a position, given ranges.

    `error_m` is the stated error. With many places it is learnt, from a fit at the height `up_m`.
    """

    def __init__(
        self, places_m: Floats, range_m: Floats, packets: Floats, error_m: float, up_m: float = 0.0
    ) -> None:
        many_m, range_m, packets = telling(
            places_m, range_m, packets, _MAX_CROWDED_PLACES, _FINEST_M
        )
        range_m, kinds, fit = range_m - np.median(range_m), len(_WORSE), RangeFit(0.0, error_m)
        if len(many_m) >= ENOUGH_RANGES:  # then the worst kind would have shown
            kinds, fit = kinds - 1, fit_ranges(many_m, range_m, up_m)
        trust = 1 / (1 + _STATED_WEIGHT / max(len(many_m) - ENOUGH_RANGES + 1, 1))
        learnt_m = fit.error_m**trust * error_m ** (1 - trust)
        # Detours may have spoilt a poor fit, so its error goes to the second kind of receiver.
        self.error_m = max(min(learnt_m, error_m), learnt_m / _WORSE[1])
        most = _MAX_CROWDED_PLACES if self.error_m < error_m / 2 else _MAX_PLACES
        same_m = min(self.error_m, SAME_M)
        self.places_m, self._range_m, _ = telling(many_m, range_m, packets, most, same_m)
        weights = independence(self.places_m, _SHARED_WITHIN * self.error_m)
        self._weights = (weights / np.hypot(1, weights.sum() / _MOST_WEIGHT)).astype(np.float32)
        self._spread_m = float(np.hypot(*self.places_m[:, :2].std(axis=0)))
        self._errors_m = self.error_m * _WORSE[:kinds, None]
        self._scale = np.float32(fit.scale)
        deviations = np.where(_WORSE[:kinds, None] == 1, _GOOD_SCALE, _POOR_SCALE)
        self._scale_deviations = np.maximum(deviations, abs(fit.scale)).astype(np.float32)

    def log_likelihood(self, cells_m: Floats, blur_m: Floats, height_m: float = 0.0) -> Floats:
        """The log likelihood of each cell.

        `blur_m` widens the error, so that a large cell is not judged by its centre alone.
        `height_m` is the deviation of the emitter's height about that of the cells. Arrays here are
        indexed by place, kind of receiver and cell.
        """
        distance_m = np.sqrt(cdist(self.places_m, cells_m, "sqeuclidean") + 1e-2)
        offsets_m = self._range_m[:, None] - distance_m
        # Blocked paths are long, so the clear ones gather below the middle.
        low = (len(offsets_m) - 1) * 2 // 5
        far_m = distance_m.mean(axis=0)
        by_scale = (distance_m - far_m).astype(np.float32)[:, None]
        by_height = ((cells_m[:, 2] - self.places_m[:, 2:]) / distance_m).astype(np.float32)[
            :, None
        ]
        measured_m = (offsets_m + far_m).astype(np.float32)[:, None]
        # From far away a step across the cell changes all ranges alike, as the offset does.
        blur_m = blur_m * np.minimum(1, 1.5 * self._spread_m / far_m)
        error_m = np.hypot(self._errors_m, blur_m).astype(np.float32)
        residual_m = measured_m - self._scale * by_scale
        residual_m -= np.sort(residual_m, axis=0)[low]
        by_scale, by_height = by_scale * self._scale_deviations, by_height * np.float32(height_m)
        doubt_m = np.hypot(error_m, by_height.std(axis=0))
        trust = self._trust(residual_m, doubt_m)
        residual_m = residual_m - (trust * residual_m).sum(axis=0) / trust.sum(axis=0)
        trust = self._trust(residual_m, doubt_m)
        residual_m, log_volume = _regressed(measured_m, by_scale, by_height, trust, error_m)
        # A large cell may hide a narrow peak. It gets the benefit of the doubt, and so is divided.
        peak_m = np.minimum(error_m, 1.1 * self._errors_m, dtype=np.float32)
        densities = np.add(*_densities(residual_m * (peak_m / error_m), peak_m))
        fit = np.tensordot(self._weights, np.log(densities), 1)
        return log_sum(np.log(_WORSE_CHANCE[: len(fit), None]) + fit + log_volume)

    def _trust(self, residual_m: np.ndarray, error_m: np.ndarray) -> np.ndarray:
        """Each place's weight, times the chance that its path is clear."""
        clear, other = _densities(residual_m, error_m)
        return clear / (clear + other) * self._weights[:, None, None] + np.float32(1e-9)


def _regressed(
    values: np.ndarray, first: np.ndarray, second: np.ndarray, trust: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of a fit, and the logarithm of the prior's share that allows it.

    The fit is a free constant plus multiples of `first` and `second` that are standard normal.
    """
    total = trust.sum(axis=0)

    def centred(each: np.ndarray) -> np.ndarray:
        return each - (trust * each).sum(axis=0) / total

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.einsum("pkc,pkc->kc", one, other).astype(float) / error**2

    values, first, second = centred(values), centred(first), centred(second)
    trusted_first, trusted_second = trust * first, trust * second
    a, b, c = dot(trusted_first, first), dot(trusted_first, second), dot(trusted_second, second)
    u, v = dot(trusted_first, values), dot(trusted_second, values)
    determinant = 1 + a + c + np.maximum(a * c - b * b, 0)
    x, y = ((c + 1) * u - b * v) / determinant, ((a + 1) * v - b * u) / determinant
    log_volume = np.log(error**2 / np.maximum(total, 0.5) / determinant) - x * x - y * y
    return values - x.astype(np.float32) * first - y.astype(np.float32) * second, log_volume / 2


def _densities(residual_m: np.ndarray, error_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals' probability densities for a clear path, and for a blocked or wild one."""
    scaled = np.clip(residual_m / error_m, -9, 9)
    clear = np.exp(-0.5 * scaled * scaled) * ((1 - _BLOCKED_CHANCE) / 2.5066 / error_m)
    detour_m = np.maximum(error_m * 2, _DETOUR_M)
    tail = 1 + np.abs(residual_m) / (2 * detour_m)
    blocked = np.clip(0.5 + scaled / 3, 0, 1) * (_BLOCKED_CHANCE / detour_m) / (tail * tail * tail)
    return clear, blocked + _WILD_DENSITY
