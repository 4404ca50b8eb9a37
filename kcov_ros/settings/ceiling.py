"""The limit on height, which the planner keeps to and the executor enforces."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class CeilingSettings(Settings):
    ceiling_m: float = setting(
        120.0,
        "Greatest height above the ground. Legs over terrain keep under it, and the executor "
        "refuses a plan that does not.",
        within=(1, 10_000),
    )
