"""The likelihood of time-of-arrival ranges.

    range = distance + offset + error

The offset is unknown and is integrated out. An error is Gaussian, or a detour round something
in the way, which only lengthens a range, or wild.
"""

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.places import independence, log_sum, squared_distances, telling

_MAX_PLACES = 24
_SHARED_WITHIN_M = 12.0
_MOST_WEIGHT = 24  # what the model gets wrong does not average out over any number of places
_BLOCKED_CHANCE, _DETOUR_M = 0.2, 30.0
_WILD_DENSITY = 0.02 / 1000  # per metre
# The receiver may be this many times worse than stated, with this chance.
_WORSE, _WORSE_CHANCE = np.array([1.0, 3.0, 10.0]), np.array([0.9, 0.08, 0.02])


class Ranging:
    def __init__(self, places_m: Floats, range_m: Floats, packets: Floats, error_m: float) -> None:
        self.places_m, range_m, _ = telling(places_m, range_m, packets, _MAX_PLACES)
        self._range_m = range_m - np.median(range_m)
        weights = independence(self.places_m, _SHARED_WITHIN_M)
        self._weights = (weights / np.hypot(1, len(weights) / _MOST_WEIGHT)).astype(np.float32)
        self._error_m = error_m

    def log_likelihood(self, cells_m: Floats, blur_m: Floats) -> Floats:
        """`blur_m` widens the error, so that a large cell is not judged by its centre alone."""
        distance_m = np.sqrt(squared_distances(self.places_m, cells_m))
        offsets_m = (self._range_m[:, None] - distance_m).astype(np.float32)
        error_m = np.hypot(self._error_m * _WORSE[:, None], blur_m).astype(np.float32)[:, None]
        # Blocked paths are long, so the clear ones gather below the middle.
        offset_m = np.sort(offsets_m, axis=0)[(len(offsets_m) - 1) * 2 // 5]
        for _ in range(2):
            clear, other = _densities(offsets_m - offset_m, error_m)
            trust = self._weights[:, None] * clear / (clear + other) + 1e-12
            total = trust.sum(axis=1, keepdims=True)
            offset_m = (trust * offsets_m).sum(axis=1, keepdims=True) / total
        fit = self._weights @ np.log(np.add(*_densities(offsets_m - offset_m, error_m)))
        offset_width_m = (error_m / np.sqrt(np.maximum(total, 0.5)))[:, 0]
        return log_sum(np.log(_WORSE_CHANCE)[:, None] + fit + np.log(offset_width_m))


def _densities(residual_m: np.ndarray, error_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a clear path, and of a blocked or wild one."""
    scaled = np.clip(residual_m / error_m, -9, 9)
    clear = np.exp(-0.5 * scaled * scaled) * ((1 - _BLOCKED_CHANCE) / 2.5066 / error_m)
    detour_m = np.maximum(error_m * 2, _DETOUR_M)
    tail = 1 + np.abs(residual_m) / (2 * detour_m)
    blocked = np.clip(0.5 + scaled / 3, 0, 1) * (_BLOCKED_CHANCE / detour_m) / (tail * tail * tail)
    return clear, blocked + _WILD_DENSITY
