"""The likelihood of which hovers heard an emitter and which did not.

A hover hears it if it is on the air and within its reach. The reach, how sharply that ends, and
how seldom the emitter is on the air are all unknown, and are summed over. So silence counts for
much against a talkative phone, and for little against one that is seldom heard even from close by.
"""

import numpy as np

from kcov_ros.geo.frame import Floats
from kcov_ros.rf.places import independence, log_sum, spread_out, squared_distances

_MAX_HEARD, _MAX_SILENT, _MAX_PASSING = 24, 40, 8
_SHARED_WITHIN_M = 20.0
_FREAK_CHANCE = 1e-3  # of being heard from any distance, as after a wrong position fix

# Distances and reaches are natural logarithms, in units of the expected reach.
_DISTANCES = np.linspace(-2.5, 3.0, 45)
_REACHES = np.arange(-1.2, 2.7, 0.3)
_EDGES = np.array([0.1, 0.25])
_OFF_AIR, _OFF_AIR_CHANCE = np.array([0.03, 0.25, 0.6, 0.9]), np.array([0.5, 0.25, 0.15, 0.1])
_BRIEF_CHANCE = 0.2  # that an address lives only from its first hearing to its last


def _tables() -> tuple[np.ndarray, ...]:
    """A row for each hypothesis: its log prior, and by distance the log chance of each outcome."""
    reach, edge, kind = (
        each.reshape(-1, 1) for each in np.meshgrid(_REACHES, _EDGES, np.arange(len(_OFF_AIR)))
    )
    in_reach = _FREAK_CHANCE + (1 - _FREAK_CHANCE) / (1 + np.exp((_DISTANCES - reach) / edge))
    heard = (1 - _OFF_AIR[kind]) * in_reach
    # The prior is of the emitters that get heard, so a long reach earns nothing for its area.
    prior = _OFF_AIR_CHANCE[kind] / np.cosh(1.5 * reach) ** 2 * np.exp(-2 * np.maximum(reach, 0))
    return tuple(np.log(each).astype(np.float32) for each in (prior, heard, 1 - heard, in_reach))


_LOG_PRIOR, _LOG_HEARD, _LOG_SILENT, _LOG_IN_REACH = _tables()


def log_in_reach(distance_m: Floats, reach_m: float) -> Floats:
    """The log likelihood of being heard once from each distance, if silence says nothing."""
    return np.interp(np.log(distance_m / reach_m), _DISTANCES, log_sum(_LOG_PRIOR + _LOG_IN_REACH))


class HearingLikelihood:
    """The likelihood of an emitter's position, given which hovers heard it and which not.

    `passing_m` are places in transit that heard it, for which no silence is on record.
    """

    def __init__(
        self,
        hovers_m: Floats,
        times_s: Floats,
        heard: np.ndarray,
        passing_m: Floats,
        reach_m: float,
    ) -> None:
        self._reach_m = reach_m
        weights = independence(hovers_m, _SHARED_WITHIN_M)
        passing_m = passing_m[spread_out(passing_m, np.ones(len(passing_m)), _MAX_PASSING)]
        during = np.zeros_like(heard)
        if heard.any():
            during = (times_s[heard].min() <= times_s) & (times_s <= times_s[heard].max())
        groups = [
            _few(hovers_m[heard], weights[heard], _MAX_HEARD),
            (passing_m, np.full(len(passing_m), 1 / max(len(passing_m), 1))),
            _few(hovers_m[~heard & during], weights[~heard & during], _MAX_SILENT),
            _few(hovers_m[~heard & ~during], weights[~heard & ~during], _MAX_SILENT),
        ]
        self._places_m, self._weights = (np.concatenate(each) for each in zip(*groups, strict=True))
        self._groups = np.repeat(np.arange(len(groups)), [len(each) for each, _ in groups])
        lifetimes = max(len(hovers_m), 1) * max(during.sum(), 1)
        self._log_brief = np.float32(np.log(_BRIEF_CHANCE / lifetimes))

    def log_likelihood(self, cells_m: Floats) -> Floats:
        heard, passing, silent_during, silent_beyond = self._counts(cells_m)
        logs = _LOG_PRIOR + _LOG_HEARD @ heard + _LOG_IN_REACH @ passing
        logs += _LOG_SILENT @ silent_during
        lasting = log_sum(logs + _LOG_SILENT @ silent_beyond)
        return np.logaddexp(lasting, log_sum(logs) + self._log_brief).astype(float)

    def _counts(self, cells_m: Floats) -> np.ndarray:
        """For each of the four groups of places and each cell, the weight at each distance."""
        count, bins = len(cells_m), len(_DISTANCES)
        squared = (squared_distances(self._places_m, cells_m) / self._reach_m**2).astype(np.float32)
        first, step = float(_DISTANCES[0]), float(_DISTANCES[1] - _DISTANCES[0])
        where = np.clip((np.log(squared) / 2 - first) / step, 0, bins - 1.001)
        below = where.astype(np.intp)
        index = ((below + bins * self._groups[:, None]) * count + np.arange(count)).ravel()
        upper = (where - below) * self._weights[:, None]
        counts = np.bincount(index, (self._weights[:, None] - upper).ravel(), 4 * bins * count)
        counts += np.bincount(index + count, upper.ravel(), 4 * bins * count)
        return counts.reshape(4, bins, count).astype(np.float32)


Hearing = HearingLikelihood  # its name in release 0.1


def _few(places_m: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """An even sample of the places, with the weight of them all."""
    if len(places_m) <= count:
        return places_m, weights
    chosen = np.linspace(0, len(places_m) - 1, count).round().astype(int)
    return places_m[chosen], weights[chosen] * min(weights.sum() / weights[chosen].sum(), 2)
