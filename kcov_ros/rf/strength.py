"""The likelihood of signal strengths.

    strength = power - exponent * 10 log10(distance) + antenna gain(elevation) + shadowing

Power, exponent, antenna pattern and the size of the shadowing are integrated out. Shadowing is a
Gaussian process over the receiver's place, so neither more packets nor a second visit average it
away. Weak signals vary more than loud ones: they are blocked, or lost in the noise floor.
"""

import itertools
import math

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.places import log_sum, nearest_of_few, squared_distances
from kcov_ros.settings.localize import LocalizeSettings


def _by_deviation(*values: float) -> np.ndarray:
    """Values as an array along the deviation axis of (exponent, deviation, model, cell)."""
    return np.array(values, np.float32)[:, None, None]


_MAX_PLACES = 40
_FOCUS_M = 20.0  # places are pooled over twice the width this far from the loudest
_AMPLITUDE_DB = 20 / np.log(10)
_MOST_WEIGHT = 40  # what the model gets wrong does not average out over any number of places
# Pooling removes noise and leaves those faults, so each place pooled away still counts a little.
_POOLED_WEIGHT = 1 / 60
# Air-to-ground exponents are mostly 2 to 4; an antenna's pattern can make one look far higher.
_EXPONENT, _EXPONENT_SPREAD = 2.7, 0.4  # median, and deviation of the logarithm
# A receiver near saturation reports strengths that hardly fall with distance.
_FLAT_EXPONENT, _FLAT_CHANCE = 0.6, 0.02
# The shadowing's deviation is known as if from this many observations of one of two values.
_SHADOWING_WEIGHT = 6.0
_SHADOWING_DB, _OPEN_GROUND_DB, _OPEN_GROUND_CHANCE = 6.0, 2.0, 0.1
_PRIOR_MISFIT = _SHADOWING_WEIGHT * _by_deviation(_SHADOWING_DB, _OPEN_GROUND_DB) ** 2
_LOG_PRIOR = np.log(_by_deviation(1 - _OPEN_GROUND_CHANCE, _OPEN_GROUND_CHANCE))
_LOG_PRIOR += _SHADOWING_WEIGHT / 2 * np.log(_PRIOR_MISFIT)
# Kinds of shadowing: a correlation length, and the share of the variance that is one visit's own.
_SHADOWINGS = ((8.0, 0.05), (25.0, 0.05), (75.0, 0.1), (200.0, 0.1))
_KEPT_SHADOWINGS = 3
_PACKET_SHARE = 0.15
_DOUBLING_DB = 40.0  # a signal this far under the loudest varies twice as much
_LOUDEST_SPREAD = 0.78  # the loudest place's deviation over the mean, in a usual sweep
_OUTLIER_CHANCE, _OUTLIER_VARIANCE, _OUTLIER_FROM = 0.02, 25.0, 3.0
# The antennas are even, or have a null overhead and a tilt, each of unknown size. The tilt is a
# gain that goes smoothly from the horizon to overhead, as from an airframe or the ground's echo.
_PATTERN_CHANCE = 0.4
_NULL_FILLING = 0.01  # scattering keeps a null from being deeper than 20 dB
_NULLS, _NULLS_SPREAD = 1.0, 0.7  # the null's mean and deviation, in upright dipoles
_TILT = 1.0  # its deviation, in those of the shadowing
# Where the exponent is tried, across its likely span. One more is the flat one.
_NODES = ((np.arange(5) + 0.5) / 4)[:, None, None, None].astype(np.float32)


def _loss_db(places_m: Floats, cells_m: Floats) -> np.ndarray:
    """Path loss for an exponent of 1: a row for each place, a column for each cell."""
    return 5 * np.log10(squared_distances(places_m, cells_m).astype(np.float32))


def _terms_db(places_m: Floats, cells_m: Floats) -> np.ndarray:
    """By place and cell: one deviation of the null and of the tilt, and the loss at exponent 1."""
    squared = squared_distances(places_m, cells_m).astype(np.float32)
    sine = (places_m[:, 2:] - cells_m[:, 2]).astype(np.float32) / np.sqrt(squared)
    dipole_db = 10 * np.log10(_NULL_FILLING + np.abs(1 - sine * sine) ** 1.25)
    null = dipole_db * (_NULLS_SPREAD / _SHADOWING_DB)
    return np.array([null, _TILT * np.cos(np.pi * sine), 5 * np.log10(squared)])


class Strength:
    """The likelihood of a position, given signal strengths.

    `trial_cells_m` are where to look for a fit that shows the outliers and the shadowing. The log
    likelihood is divided by `caution`, for what no model here gets right.
    """

    def __init__(
        self,
        places_m: Floats,
        rss_db: Floats,
        packets: Floats,
        trial_cells_m: Floats,
        settings: LocalizeSettings,
    ) -> None:
        count = len(places_m)
        self.places_m, rss_db, packets = _pooled(places_m, rss_db, packets)
        self._exponents = settings.exponent_min, settings.exponent_max
        self._freedom = len(rss_db) - 1 + _SHADOWING_WEIGHT
        weight = self._freedom + _POOLED_WEIGHT * (count - len(rss_db))
        self.caution = math.hypot(1, weight / _MOST_WEIGHT)
        rss_db = rss_db - np.median(rss_db)
        suspects = self._suspects(rss_db, trial_cells_m)
        doubts = [np.zeros_like(suspects), suspects] if suspects.any() else [suspects]
        apart_m = cdist(self.places_m, self.places_m)
        spread = 1 + np.maximum(rss_db[~suspects].max() - rss_db, 0) / _DOUBLING_DB
        spread /= np.exp(np.log(spread).mean())
        # The loud places lead the position, but the region must not count on their varying less.
        self.caution *= max(_LOUDEST_SPREAD / float(spread.min()), 1) ** 2
        covariances, log_priors = [], []
        for (length_m, own), doubted in itertools.product(_SHADOWINGS, doubts):
            alone = own + _PACKET_SHARE / packets + _OUTLIER_VARIANCE * doubted
            covariances.append(np.exp(-apart_m / length_m) + np.diag(alone))
            log_priors.append(doubted.sum() * np.log(_OUTLIER_CHANCE))
        self._whiteners, log_sizes = _whitened(np.array(covariances) * np.outer(spread, spread))
        self._log_weights = (log_sizes + log_priors).astype(np.float32)[:, None]
        self._white_rss = (self._whiteners @ rss_db).astype(np.float32)[:, None, :]
        if len(covariances) > _KEPT_SHADOWINGS:
            self._keep_likeliest(trial_cells_m)

    def log_likelihood(self, cells_m: Floats) -> Floats:
        return log_sum(self._by_model(cells_m).reshape(-1, len(cells_m))) / self.caution

    def _keep_likeliest(self, cells_m: Floats) -> None:
        """Keep only the likeliest models of shadowing. The rest cost time and add little."""
        near = np.argsort(cdist(cells_m, self.places_m).min(axis=1), kind="stable")[:40]
        logs = self._by_model(cells_m[near]).reshape(-1, len(self._whiteners), len(near))
        kept = np.argsort(-log_sum(log_sum(logs).T))[:_KEPT_SHADOWINGS]
        self._whiteners, self._white_rss = self._whiteners[kept], self._white_rss[kept]
        self._log_weights = self._log_weights[kept]

    def _by_model(self, cells_m: Floats) -> np.ndarray:
        """Log likelihoods. The models are each shadowing with even antennas, then with uneven."""
        constant, slope, curvature, log_weights = self._misfits(cells_m)
        curvature = np.maximum(curvature, 0) + 1e-6
        best = -slope / curvature
        floor = np.maximum(constant + slope * best, 0) + _PRIOR_MISFIT
        freedom = self._freedom
        low, high = self._exponents
        centre, reach = np.clip(best, low, high), 3.0 * np.sqrt(floor / curvature / freedom)
        start = np.maximum(centre - reach, low)
        width = np.minimum(centre + reach, high) - start + 1e-6
        exponent = start + width * _NODES
        log_ratio = np.log(exponent / _EXPONENT)
        logs = np.log(width / ((len(_NODES) - 1) * 2.5066 * _EXPONENT_SPREAD * _EXPONENT))
        logs = logs - log_ratio * (1 + log_ratio / (2 * _EXPONENT_SPREAD**2))
        exponent[-1], logs[-1] = _FLAT_EXPONENT, np.log(_FLAT_CHANCE)
        misfit = floor + curvature * (exponent - best) ** 2
        return logs + (_LOG_PRIOR + log_weights) - freedom / 2 * np.log(misfit)

    def _misfits(self, cells_m: Floats) -> np.ndarray:
        """By model and cell: a, b, c of the misfit a + 2bn + cn² at exponent n, and log weight."""
        terms = _terms_db(self.places_m, cells_m)
        white = self._whiteners @ (terms - terms[:, :1])[:, None]
        # Products of each pair of: null, tilt, path loss and the measured strengths.
        sums = np.empty((4, 4, len(self._whiteners), len(cells_m)), np.float32)
        for one, other in itertools.combinations_with_replacement(range(3), 2):
            sums[one, other] = sums[other, one] = np.einsum("mpc,mpc->mc", white[one], white[other])
        sums[3, :3] = sums[:3, 3] = (self._white_rss @ white)[:, :, 0]
        sums[3, 3] = (self._white_rss**2).sum(axis=2)
        log_weight = self._log_weights + np.zeros_like(sums[0, 0])
        even = np.array([sums[3, 3], sums[2, 3], sums[2, 2], log_weight])
        even[3] += math.log(1 - _PATTERN_CHANCE)
        usual_null = _NULLS / _NULLS_SPREAD * _SHADOWING_DB  # the mean null leaves the strengths
        sums[3] -= usual_null * sums[0]
        sums[:, 3] -= usual_null * sums[:, 0]
        for _ in range(2):  # integrates out one term of the pattern, whose size is standard normal
            pivot = 1 + sums[0, 0]
            log_weight = log_weight - np.log(pivot) / 2
            sums = sums[1:, 1:] - sums[1:, :1] * (sums[:1, 1:] / pivot)
        uneven = sums[1, 1], sums[0, 1], sums[0, 0], log_weight + math.log(_PATTERN_CHANCE)
        return np.concatenate([even, uneven], axis=1)

    def _suspects(self, rss_db: Floats, cells_m: Floats) -> np.ndarray:
        """A mask of outliers: places far from a fit of least absolute error."""
        if len(rss_db) < 6:
            return np.zeros(len(rss_db), bool)
        exponents = np.geomspace(*self._exponents, 4, dtype=np.float32)[:, None, None]
        power = rss_db.astype(np.float32) + exponents * _loss_db(self.places_m, cells_m).T
        power = power.reshape(-1, len(rss_db))
        errors = np.abs(power - np.sort(power, axis=1)[:, len(rss_db) // 2, None])
        error = errors[np.minimum(errors, 2 * _SHADOWING_DB).sum(axis=1).argmin()]
        return error > _OUTLIER_FROM * max(1.48 * np.median(error), _SHADOWING_DB / 2)


def _pooled(places_m: Floats, rss_db: Floats, packets: Floats) -> tuple[Floats, Floats, Floats]:
    """The places merged into a few pools, averaged in amplitude so that deep fades matter less."""
    loudest = rss_db.argmax()
    merit = 1 / (_FOCUS_M + np.linalg.norm(places_m - places_m[loudest], axis=1))
    pool = nearest_of_few(places_m, merit, _MAX_PLACES)
    weights = np.sqrt(np.minimum(packets, 4))
    amplitudes = np.exp((rss_db - rss_db[loudest]) / _AMPLITUDE_DB)
    sums = np.array([np.bincount(pool, weights * each) for each in (*places_m.T, amplitudes)]).T
    means = sums / np.bincount(pool, weights)[:, None]
    counts = np.bincount(pool, packets).astype(float)
    return means[:, :3], _AMPLITUDE_DB * np.log(means[:, 3]), counts


def _whitened(covariances: Floats) -> tuple[np.ndarray, Floats]:
    """Maps to independent residuals with the unknown power taken out, and their log weights."""
    inverses = np.array([dtrtri(root, lower=1)[0] for root in np.linalg.cholesky(covariances)])
    power = inverses.sum(axis=2, keepdims=True)
    size = (power * power).sum(axis=1, keepdims=True)
    whiteners = inverses - power * (power.transpose(0, 2, 1) @ inverses) / size
    log_weights = np.log(inverses.diagonal(axis1=1, axis2=2)).sum(axis=1) - np.log(size.ravel()) / 2
    return whiteners.astype(np.float32), log_weights
