"""How long flying takes. The vehicle comes to rest at every stop."""

import numpy as np
from numpy.typing import ArrayLike

from kcov_ros.geo.frame import Floats
from kcov_ros.settings.motion import Motion

# PX4's defaults: it slows to MPC_LAND_SPEED below MPC_LAND_ALT2, and disarms COM_DISARM_LAND later.
_TOUCHDOWN_M_S = 0.7
_TOUCHDOWN_FROM_M = 5.0
_DISARM_S = 2.0


def leg_s(across_m: ArrayLike, up_m: ArrayLike, motion: Motion) -> Floats:
    """Time of a straight leg from rest to rest, within the horizontal and vertical limits."""
    across, up = np.asarray(across_m, float), np.asarray(up_m, float)
    length_m = np.hypot(across, up)
    vertical_s = np.where(up > 0, up / motion.climb_m_s, -up / motion.descent_m_s)
    cruise_s = np.maximum(np.maximum(across / motion.speed_m_s, vertical_s), 1e-9)
    ramp_s = length_m / cruise_s / motion.acceleration_m_s2
    never_cruises = ramp_s > cruise_s
    return np.where(
        never_cruises, 2 * np.sqrt(length_m / motion.acceleration_m_s2), cruise_s + ramp_s
    )


def hover_s(motion: Motion) -> float:
    return motion.settle_s + motion.dwell_s


def takeoff_s(alt_m: float, motion: Motion) -> float:
    return float(leg_s(0.0, alt_m, motion))


def landing_s(alt_m: float, motion: Motion) -> float:
    slow_m = min(max(alt_m, 0.0), _TOUCHDOWN_FROM_M)
    return float(leg_s(0.0, slow_m - alt_m, motion)) + slow_m / _TOUCHDOWN_M_S + _DISARM_S
