"""The likelihood of signal strengths.

    strength = power - exponent * 10 log10(distance) + shadowing

Power, exponent and the size of the shadowing are integrated out. Shadowing is a Gaussian
process over the receiver's place, so neither more packets nor a second visit average it away.
"""

import numpy as np
from scipy.linalg import solve_triangular

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.places import correlation, log_sum, squared_distances, telling
from kcov_ros.settings.localize import LocalizeSettings


def _by_deviation(*values: float) -> np.ndarray:
    """The likelihood's arrays are indexed by exponent, deviation, covariance and cell."""
    return np.array(values, np.float32)[:, None, None]


_MAX_PLACES = 48
_MOST_WEIGHT = 60  # what the model gets wrong does not average out over any number of places
_LENGTHS_M = (8.0, 25.0, 75.0)
# Air-to-ground exponents are mostly 2 to 4; an antenna's pattern can make one look far higher.
_EXPONENT, _EXPONENT_SPREAD = 2.7, 0.4  # median, and deviation of the logarithm
# The shadowing's deviation is known as if from this many observations of one of two values.
_SHADOWING_WEIGHT = 6.0
_SHADOWING_DB, _OPEN_GROUND_DB, _OPEN_GROUND_CHANCE = 6.0, 2.0, 0.1
_PRIOR_MISFIT = _SHADOWING_WEIGHT * _by_deviation(_SHADOWING_DB, _OPEN_GROUND_DB) ** 2
_LOG_PRIOR = np.log(_by_deviation(1 - _OPEN_GROUND_CHANCE, _OPEN_GROUND_CHANCE))
_LOG_PRIOR += _SHADOWING_WEIGHT / 2 * np.log(_PRIOR_MISFIT)
# Shares of the shadowing's variance that belong to one visit, and to one packet.
_VISIT_SHARE, _PACKET_SHARE = 0.05, 0.15
_OUTLIER_CHANCE, _OUTLIER_VARIANCE, _OUTLIER_FROM = 0.02, 25.0, 3.0
_NODES = ((np.arange(6) + 0.5) / 6)[:, None, None, None].astype(np.float32)


def _loss_db(places_m: Floats, cells_m: Floats) -> np.ndarray:
    """Path loss for an exponent of 1: a row for each place, a column for each cell."""
    return 5 * np.log10(squared_distances(places_m, cells_m).astype(np.float32))


class Strength:
    """`trial_cells_m` are where to look for a fit that shows which places are outliers."""

    def __init__(
        self,
        places_m: Floats,
        rss_db: Floats,
        packets: Floats,
        trial_cells_m: Floats,
        settings: LocalizeSettings,
    ) -> None:
        self.places_m, rss_db, packets = telling(places_m, rss_db, packets, _MAX_PLACES)
        self._exponents = settings.exponent_min, settings.exponent_max
        rss_db = rss_db - np.median(rss_db)
        own = _VISIT_SHARE + _PACKET_SHARE / packets
        suspects = self._suspects(rss_db, trial_cells_m)
        doubts = [np.zeros_like(suspects), suspects] if suspects.any() else [suspects]
        models = [
            _whitened(
                correlation(self.places_m, length_m) + np.diag(own + _OUTLIER_VARIANCE * doubted),
                doubted.sum() * np.log(_OUTLIER_CHANCE),
            )
            for length_m in _LENGTHS_M
            for doubted in doubts
        ]
        self._whiteners = np.array([whitener for whitener, _ in models], np.float32)
        self._log_weights = np.array([[log_weight] for _, log_weight in models], np.float32)
        self._white_rss = (self._whiteners @ rss_db).astype(np.float32)[:, None, :]

    def log_likelihood(self, cells_m: Floats) -> Floats:
        loss = _loss_db(self.places_m, cells_m)
        white_loss = self._whiteners @ (loss - loss.mean(axis=0))
        # The misfit is a parabola in the exponent: floor + curvature * (exponent - best)².
        curvature = np.einsum("mpc,mpc->mc", white_loss, white_loss) + 1e-6
        best = -(self._white_rss @ white_loss)[:, 0] / curvature
        floor = np.maximum((self._white_rss**2).sum(axis=2) - curvature * best**2, 0)
        floor = floor + _PRIOR_MISFIT
        freedom = len(self.places_m) - 1 + _SHADOWING_WEIGHT
        low, high = self._exponents
        centre, reach = np.clip(best, low, high), 3.5 * np.sqrt(floor / curvature / freedom)
        start = np.maximum(centre - reach, low)
        width = np.minimum(centre + reach, high) - start + 1e-6
        exponent = start + width * _NODES
        misfit = floor + curvature * (exponent - best) ** 2
        unusual = np.log(exponent / _EXPONENT) / _EXPONENT_SPREAD
        logs = _LOG_PRIOR + self._log_weights - freedom / 2 * np.log(misfit)
        logs += np.log(width / exponent) - unusual * unusual / 2
        return log_sum(logs.reshape(-1, len(cells_m))) / np.hypot(1, freedom / _MOST_WEIGHT)

    def _suspects(self, rss_db: Floats, cells_m: Floats) -> np.ndarray:
        """Places far from the fit of least absolute error, which no outlier can drag."""
        if len(rss_db) < 6:
            return np.zeros(len(rss_db), bool)
        exponents = np.geomspace(*self._exponents, 4, dtype=np.float32)[:, None, None]
        power = rss_db.astype(np.float32) + exponents * _loss_db(self.places_m, cells_m).T
        power = power.reshape(-1, len(rss_db))
        errors = np.abs(power - np.sort(power, axis=1)[:, len(rss_db) // 2, None])
        error = errors[np.minimum(errors, 2 * _SHADOWING_DB).sum(axis=1).argmin()]
        return error > _OUTLIER_FROM * max(1.48 * np.median(error), _SHADOWING_DB / 2)


def _whitened(covariance: Floats, log_prior: float) -> tuple[Floats, float]:
    """The map to independent residuals with the unknown power taken out, and its log weight."""
    root = np.linalg.cholesky(covariance)
    inverse = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
    power = inverse.sum(axis=1)
    whitener = inverse - np.outer(power, power @ inverse) / (power @ power)
    return whitener, log_prior - np.log(root.diagonal()).sum() - np.log(power @ power) / 2
