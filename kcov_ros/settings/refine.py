"""Settings of the closer look that follows a sweep."""

from dataclasses import dataclass

from kcov_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class RefineSettings(Settings):
    refine_hovers: int = setting(
        6, "Most hovers that a closer look adds for each emitter.", within=(1, 50)
    )
    refine_emitters: int = setting(5, "Most emitters that get a closer look.", within=(1, 100))
    refine_looks: int = setting(
        4, "Most closer looks in a row at phones that are seldom heard.", within=(1, 50)
    )
    refine_listen_s: float = setting(
        1200.0, "Most time that one closer look listens for such phones.", within=(10, 36_000)
    )
    refine_floor_m: float = setting(
        0.0,
        "Lowest safe height above the ground for a closer look; 0 keeps the sweep's height.",
        flag="--refine-floor",
        within=(0, 5000),
    )
    refine_radius_m: float = setting(
        10.0, "An emitter with a smaller 95 % radius needs no closer look.", within=(0, 10_000)
    )
