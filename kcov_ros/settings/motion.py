"""How the vehicle moves. A plan carries these, so that it is flown as it was timed."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class Motion(Settings):
    speed_m_s: float = setting(8.0, "Cruise speed.", flag="--speed", within=(0.5, 30))
    dwell_s: float = setting(
        5.0, "Listening time at each waypoint.", flag="--dwell", within=(0.1, 3600)
    )
    acceleration_m_s2: float = setting(2.0, "Limit on acceleration.", within=(0.1, 10))
    climb_m_s: float = setting(2.5, "Rate of climb.", within=(0.2, 10))
    descent_m_s: float = setting(1.5, "Rate of descent.", within=(0.2, 10))
    settle_s: float = setting(
        1.0, "Time that a hover must be steady before listening.", within=(0, 60)
    )
