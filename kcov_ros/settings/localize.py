"""Settings of the estimator: its priors and limits. The defaults assume little."""

from dataclasses import dataclass

from kcov_ros.errors import BadInputError
from kcov_ros.settings.base import Settings, setting
from kcov_ros.settings.search import SearchSettings


@dataclass(frozen=True, kw_only=True)
class LocalizeSettings(Settings):
    exponent_min: float = setting(1.6, "Least path-loss exponent considered.", within=(0.5, 12))
    exponent_max: float = setting(9.0, "Greatest path-loss exponent considered.", within=(0.5, 12))
    range_error_m: float = setting(
        3.0,
        "Expected deviation of a hover's time-of-arrival range; the data can overrule it.",
        flag="--range-error",
        within=(0.05, 1000),
    )
    emitter_height_m: float = setting(
        20.0, "Greatest height of an emitter above the ground.", within=(0, 500)
    )
    outside_fraction: float = setting(
        0.05, "With a plan, the chance that an emitter is outside its targets.", within=(1e-6, 1)
    )
    max_emitters: int = setting(
        1000, "Emitters kept; those heard at the fewest places go first.", within=(1, 100_000)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exponent_min > self.exponent_max:
            raise BadInputError(
                f"exponent_min ({self.exponent_min:g}) is above exponent_max "
                f"({self.exponent_max:g}). Exchange them."
            )


@dataclass(frozen=True, kw_only=True)
class LocalizerSettings(SearchSettings, LocalizeSettings):
    update_s: float = setting(1.0, "Least time between two updates.", within=(0.05, 3600))
    measurement_topics: str = setting(
        "", "Other vehicles' topics to hear besides rf_measurements, separated by commas."
    )
    emitters_file: str = setting("", "A .geojson or .kml file to rewrite at each update.")
