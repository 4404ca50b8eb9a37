"""How many bursts a phone sends while a receiver listens.

Recorded phones are far steadier than a Poisson process: twice the mean gap passes with no burst
4 % of the time, not 14 %. So a long silence says more than it would of random senders.
"""

import math

import numpy as np
from scipy.special import gammaln, ndtr

from kcov_ros.geo.frame import Floats

# Mean times between a phone's bursts, and the chance of each before anything is heard.
GAPS_S = np.array([3.5, 8.0, 18.0, 33.0, 55.0, 90.0, 150.0, 250.0, 450.0])
GAP_CHANCES = {
    "wifi": np.array([0.05, 0.04, 0.07, 0.12, 0.2, 0.17, 0.17, 0.13, 0.05]),
    "ble": np.array([0.75, 0.12, 0.05, 0.02, 0.02, 0.01, 0.01, 0.01, 0.01]),
}
# In this share of spells a phone is erratic, or some of its bursts are lost. The count is then
# Poisson, at a rate that is off by a gamma factor of this shape.
_ERRATIC_SHARE, _ERRATIC_SHAPE = 0.3, 4.0
# Otherwise its pace has this relative variance over one gap, and this over any number.
_JITTER, _DRIFT = 0.2, 0.03


def log_chance_of_bursts(bursts: Floats, expected: Floats) -> Floats:
    """The log chance of so many bursts in a spell that holds `expected` of them on average."""
    shape, odds = _ERRATIC_SHAPE, expected / _ERRATIC_SHAPE
    erratic = gammaln(shape + bursts) - gammaln(shape) - gammaln(bursts + 1)
    erratic = erratic + bursts * np.log(odds) - (shape + bursts) * np.log1p(odds)
    # A spell of x gaps holds the whole number of bursts below x or above, by where it begins.
    deviation = expected * np.sqrt(_DRIFT + _JITTER / (1 + expected))
    under, at, over = (_mean_excess(expected - bursts + step, deviation) for step in (1, 0, -1))
    steady = np.where(bursts == 0, 1 - at + over, under - 2 * at + over)
    log_steady = np.log(np.where(steady > 1e-9, steady, 1e-300))  # any less is rounding error
    return np.logaddexp(
        math.log(_ERRATIC_SHARE) + erratic, math.log(1 - _ERRATIC_SHARE) + log_steady
    )


def _mean_excess(mean: Floats, deviation: Floats) -> Floats:
    """The mean of max(x, 0) for a normal x."""
    score = mean / deviation
    return mean * ndtr(score) + deviation * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)
