"""Which further hovers would shrink one emitter's region most.

Possible positions are drawn from the posterior. A hover is worth what it does to tell them
apart, beyond what the places so far predict of its signal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.localize import Belief
from kcov_ros.rf.places import correlation, squared_distances

_GUESSES = _CANDIDATES = 72
_LEAST_GAIN = 0.02  # of the expected error
_UNKNOWN = 1e4  # the variance of a power or an offset, relative to that of the noise
# What a radio is typically like. These rank the candidates, and do not enter any estimate.
_DB_PER_DECADE, _SHADOWING_DB, _SHADOWING_LENGTH_M, _RANGING_LENGTH_M = 27.0, 6.0, 30.0, 10.0


@dataclass
class _Forecast:
    """What is new in a measurement at each candidate, for each guess, in deviations of noise."""

    news: Floats
    covariance: Floats

    @classmethod
    def of(cls, signal: Floats, places_m: Floats, known: int, length_m: float) -> "_Forecast":
        """Condition on the first `known` places, already measured. The rest are candidates."""
        covariance = correlation(places_m, length_m) + _UNKNOWN + 0.1 * np.eye(len(places_m))
        gain = np.linalg.solve(covariance[:known, :known], covariance[:known, known:]).T
        return cls(
            signal[known:] - gain @ signal[:known],
            covariance[known:, known:] - gain @ covariance[:known, known:],
        )

    def contrast(self) -> np.ndarray:
        """For each candidate, the squared difference between each pair of guesses."""
        variance = np.maximum(self.covariance.diagonal(), 1e-3)
        scaled = (self.news / np.sqrt(variance)[:, None]).astype(np.float32)
        return np.square(scaled[:, :, None] - scaled[:, None, :])

    def visit(self, candidate: int) -> None:
        gain = self.covariance[:, candidate] / self.covariance[candidate, candidate]
        self.news = self.news - np.outer(gain, self.news[candidate])
        self.covariance = self.covariance - np.outer(gain, self.covariance[candidate])


def lookouts(
    belief: Belief,
    height_m: float,
    ground_m: Callable[[Floats], Floats],
    count: int,
    reach_m: float,
    range_error_m: float,
) -> Floats:
    """Up to `count` hovers as rows of (east, north, up), the most telling first.

    `ground_m` gives the ground's height at places, or NaN where the vehicle may not hover.
    """
    rng = np.random.default_rng(0)
    guesses_m = belief.posterior.draw(_GUESSES, rng)
    candidates_m = _candidates(guesses_m, height_m, ground_m, reach_m, rng)
    if not len(candidates_m):
        return candidates_m
    floor_m = np.full(len(guesses_m), np.median(candidates_m[:, 2]) - height_m)
    guesses_m = np.column_stack([guesses_m, floor_m])

    def forecast(known_m: Floats, signal: Callable[[Floats], Floats], length_m: float) -> _Forecast:
        places_m = np.concatenate([known_m, candidates_m])
        distance_m = np.sqrt(squared_distances(places_m, guesses_m))
        # Beyond its reach an emitter is not heard, wherever it is.
        distance_m[len(known_m) :] = np.minimum(distance_m[len(known_m) :], 1.5 * reach_m)
        return _Forecast.of(signal(distance_m), places_m, len(known_m), length_m)

    known_m = belief.strength.places_m if belief.strength else belief.places_m[:1]
    slope = _DB_PER_DECADE / _SHADOWING_DB
    forecasts = [forecast(known_m, lambda away_m: slope * np.log10(away_m), _SHADOWING_LENGTH_M)]
    if belief.ranging:
        known_m = belief.ranging.places_m
        forecasts.append(
            forecast(known_m, lambda away_m: away_m / range_error_m, _RANGING_LENGTH_M)
        )
    return candidates_m[_greedy(forecasts, cdist(guesses_m, guesses_m), count)]


def _candidates(
    guesses_m: Floats,
    height_m: float,
    ground_m: Callable[[Floats], Floats],
    reach_m: float,
    rng: np.random.Generator,
) -> Floats:
    """Random hovers near the guesses, about one flying height to the side.

    Strength changes fastest there. It looks farther only where the zones leave too few places.
    """
    found_m = np.empty((0, 3))
    for radius_m in (min(2 * height_m, reach_m), reach_m):
        turns = np.exp(2j * np.pi * rng.random(_CANDIDATES)) * radius_m * rng.random(_CANDIDATES)
        points_m = guesses_m + np.c_[turns.real, turns.imag]
        hovers_m = np.column_stack([points_m, ground_m(points_m) + height_m])
        found_m = np.concatenate([found_m, hovers_m[np.isfinite(hovers_m[:, 2])]])
        if len(found_m) >= _CANDIDATES // 2:
            break
    return found_m[:_CANDIDATES]


def _greedy(forecasts: list[_Forecast], apart_m: Floats, count: int) -> list[int]:
    chosen: list[int] = []
    confusion = np.ones(apart_m.shape, np.float32)  # Bhattacharyya-like, between guesses
    error_m, apart = apart_m.mean(), apart_m.astype(np.float32)
    while len(chosen) < count:
        contrast = sum(forecast.contrast() for forecast in forecasts)
        after = np.maximum(confusion, 1e-12) * np.exp(np.minimum(contrast, 100) / -4)
        errors_m = (np.einsum("cij,ij->ci", after, apart) / after.sum(axis=2)).mean(axis=1)
        errors_m[chosen] = np.inf
        best = int(errors_m.argmin())
        if errors_m[best] > (1 - _LEAST_GAIN) * error_m:
            break
        chosen.append(best)
        confusion, error_m = after[best], errors_m[best]
        for forecast in forecasts:
            forecast.visit(best)
    return chosen
